"""Steps: local operations on blocks, and all that the tiling knows of a method."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .blocks import IMAGE, SOURCE, Array, Block
from .workspace import Workspace

Part = tuple[tuple[slice, ...], dict[str, Array]]  # a box, and its fields


class SweptTile(Protocol):
    planes: range  # those that the wanted box depends on

    def filter(self, plane: int, workspace: Workspace, check: Callable[[], None], /) -> Any:
        """The work on one plane, in any thread and order. `check` may raise to stop it."""

    def join(self, filtered: Iterator[Any], /) -> Iterator[Part]:
        """Turn what `filter` gave, in order, into the finished parts of the wanted box."""


class Demands(NamedTuple):
    """What the planner must know of a sweep. Its memory is counted in planes of the tile."""

    stacked: tuple[int, ...]  # the axes along which the planes are stacked
    worked_halo: tuple[float, ...]  # a halo this wide, at the full cost, would take as long
    seen_halo: tuple[int, ...]  # of the planes that it holds
    held: float  # by the pipeline through the stack
    per_thread: float
    grid: tuple[int, ...]  # the sides of the cells in which it is quickest, or 0
    off_grid_halo: int = 0  # what a cut within a cell adds to the halos
    needs_whole_cells: bool = False  # to give any part of one; its halo then lies around them


class Sweep(Protocol):
    """A step that needs too much memory for a block, so it takes the source plane by plane."""

    @property
    def halo(self) -> tuple[int, ...]: ...

    @property
    def demands(self) -> Demands: ...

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
    halo: tuple[int, ...]  # per axis, how far one application looks
    _: KW_ONLY
    reads: tuple[str, ...] = (IMAGE,)
    writes: Mapping[str, int] = field(default_factory=dict)  # planes of each field it leaves
    repeats: int = 1
    pad_width: int = 1
    cost: float = 1.0  # rough nanoseconds per pixel and application; weighs halos and progress
    planes: int = 1  # rough number of planes in use at once; sizes the tiles
    sweep: Sweep | None = None  # the same operation, in the form that the tiling is to run
    halves: tuple["Step", ...] = ()  # the same as two sweeps, of which the costly one has less halo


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

    return Step(run, sweep.halo, reads=reads, writes=writes, cost=cost, sweep=sweep)


def unchanged(ndim: int, components: int) -> Step:
    return Step(_do_nothing, (0,) * ndim, writes={IMAGE: components}, planes=components)


def _do_nothing(block: Block, count: int) -> None:
    return None


def run_whole(steps: Sequence[Step], values: Array, workspace: Workspace | None = None) -> Block:
    """Run steps on a small array of shape (components, *space), as one block."""
    pad_width = max((step.pad_width for step in steps), default=1)
    block = Block(values.shape[1:], values.dtype, pad_width, workspace=workspace)
    block.load(SOURCE, values)
    block.load(IMAGE, values)
    for step in steps:
        step.run(block, step.repeats)
    return block
