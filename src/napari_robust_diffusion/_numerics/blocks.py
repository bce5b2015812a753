"""The block of pixels that kernels work on, and the step that transforms it.

A block stores each plane flat, inside a frame of NaN. NaN means "no data" everywhere: nothing
flows to or from it. So one rule gives closed borders and tolerance of missing pixels, and a
kernel is a single loop in which a neighbour is a fixed offset away.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .workspace import Workspace

Array = NDArray[Any]

SOURCE = "source"  # the input, which no step changes
IMAGE = "image"  # starts as the input and ends as the filtered image
NOISE = "noise"  # what denoising removes at full strength; NaN where it does not act

_LANES = 16  # rows are a whole number of the widest vectors


class Block:
    """Named fields over one box of an image, each an array of shape (planes, flat pixels).

    `guard` is the furthest that any kernel looks along an axis in one pass. `origin` is the
    box's corner in the whole image.
    """

    def __init__(
        self,
        size: Sequence[int],
        dtype: DTypeLike,
        guard: int = 1,
        origin: Sequence[int] | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self.size = tuple(size)
        self.ndim = len(self.size)
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.origin = tuple(origin or (0,) * self.ndim)
        self.workspace = workspace or Workspace()
        # The frame after one row also lies before the next, so only the first axis needs both.
        self._before = (guard + 1, *(1,) * (self.ndim - 1))
        shape = [low + n + guard for low, n in zip(self._before, self.size, strict=True)]
        shape[-1] += -shape[-1] % _LANES
        self.shape = tuple(shape)
        self.strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(self.ndim))
        self.fields: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]

    def scratch(self, planes: int = 1) -> Array:
        """Planes with arbitrary content, which nothing else shares."""
        return self.workspace.take((planes, math.prod(self.shape)), self.dtype)

    def create(self, name: str, planes: int) -> Array:
        """A field with arbitrary content; or the one that has this name and shape already."""
        if name not in self.fields or len(self.fields[name]) != planes:
            self.fields[name] = self.scratch(planes)
        return self.fields[name]

    def inside(self, planes: Array) -> Array:
        """A view of flat planes in the shape of the box, without the frame."""
        box: list[Any] = [
            slice(low, low + n) for low, n in zip(self._before, self.size, strict=True)
        ]
        return planes.reshape(*planes.shape[:-1], *self.shape)[(..., *box)]

    def load(self, name: str, values: Array) -> Array:
        """Make a field of `values`, which has the shape (planes, *size)."""
        planes = self.create(name, len(values))
        framed = planes.reshape(len(values), *self.shape)
        for axis, (low, n) in enumerate(zip(self._before, self.size, strict=True), start=1):
            others = (slice(None),) * axis
            framed[(*others, slice(low))] = framed[(*others, slice(low + n, None))] = np.nan
        self.inside(planes)[...] = values
        return planes


Part = tuple[tuple[slice, ...], dict[str, Array]]  # a box, and its fields


class SweptTile(Protocol):
    planes: range  # those that the wanted box depends on

    def filter(self, plane: int, workspace: Workspace, check: Callable[[], None], /) -> Any:
        """The work on one plane, in any thread and order. `check` may raise to stop it."""

    def join(self, filtered: Iterator[Any], /) -> Iterator[Part]:
        """From what `filter` gave, in order, to the finished parts of the wanted box."""


class Sweep(Protocol):
    """A step that needs too much memory for a block, so it takes the source plane by plane."""

    @property
    def stacked(self) -> tuple[int, ...]:
        """The axes along which the planes are stacked."""

    @property
    def reach(self) -> tuple[int, ...]: ...

    @property
    def sides(self) -> tuple[int, ...]:
        """If tiles are quickest on a fixed grid, its sides, with 0 along the stack; else empty."""

    @property
    def tile_pixels(self) -> float:
        """The largest plane of a tile, with its halo."""

    @property
    def held_bytes(self) -> float:
        """What the planes in flight take, for the largest tile."""

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> SweptTile:
        """`fields` are (components, *space) and lie at `origin`; `wanted` counts from there."""


@dataclass(frozen=True)
class Step:
    """A local operation: all that the tiling needs to know of a method."""

    run: Callable[[Block, int], None]  # applies the step so many times to the block's fields
    reach: tuple[int, ...]  # per axis, how far one application looks
    reads: tuple[str, ...] = (IMAGE,)
    writes: Mapping[str, int] = field(default_factory=dict)  # planes of each field it leaves
    repeats: int = 1
    guard: int = 1
    cost: float = 1.0  # rough nanoseconds per pixel and application; weighs halos and progress
    planes: int = 1  # rough number of planes in use at once; sizes the tiles
    is_wide: bool = False  # its reach is so long that it is worth tiles of its own
    sweep: Sweep | None = None  # the same operation, in the form that the tiling is to run


def swept(sweep: Sweep, reads: tuple[str, ...], writes: Mapping[str, int], cost: float) -> Step:
    def run(block: Block, _: int) -> None:
        whole = tuple(slice(0, n) for n in block.size)
        given = {name: block.inside(block[name]) for name in reads}
        tile = sweep.begin(given, block.origin, whole, block.dtype)
        fields = {name: np.empty((n, *block.size), block.dtype) for name, n in writes.items()}
        filtered = (tile.filter(plane, block.workspace, lambda: None) for plane in tile.planes)
        for box, parts in tile.join(filtered):
            for name, values in parts.items():
                fields[name][(slice(None), *box)] = values
        for name, values in fields.items():
            block.load(name, values)

    return Step(run, sweep.reach, reads, writes, cost=cost, sweep=sweep)


def unchanged(ndim: int, components: int) -> Step:
    return Step(_do_nothing, (0,) * ndim, writes={IMAGE: components}, planes=components)


def _do_nothing(block: Block, count: int) -> None:
    return None


def run_whole(steps: Sequence[Step], values: Array, workspace: Workspace | None = None) -> Block:
    """Run steps on a small array of shape (components, *space), as one block."""
    guard = max((step.guard for step in steps), default=1)
    block = Block(values.shape[1:], values.dtype, guard, workspace=workspace)
    block.load(SOURCE, values)
    block.load(IMAGE, values)
    for step in steps:
        step.run(block, step.repeats)
    return block
