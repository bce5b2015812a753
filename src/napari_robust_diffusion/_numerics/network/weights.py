"""The trained weights that ship with the package, each file named by its hash."""

import hashlib
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ..engine.blocks import Array
from . import winograd
from .areas import Area, through
from .convolution import panels
from .features import OWN_FEATURES
from .passes import IN_PLANE, Offset

# What new recipes use. The others in the folder stay for the recipes that name them.
FOR_PICTURES = "98c4afa8b751c36f"
FOR_STACKS = "552a15e7b8635463"  # volumes and movies
FAST_FOR_PICTURES = "737e661404893ee0"
FAST_FOR_STACKS = "850dae0961ca714a"
FORMAT_3_FOR_PICTURES = "af0e349df60d69d5"

# Each size of Winograd's squares rounds differently, so these keep the one they were released with.
_RELEASED_SIDES = {
    "4ebe3bed6275e0b8": 1,
    **dict.fromkeys((FORMAT_3_FOR_PICTURES, "75cc60ba4a76df42"), winograd.SMALL),
    **dict.fromkeys(("af546bcaf62d4d72", "a922a01d6cb30892"), winograd.SMALL),
}
# In pixels. A result depends on whole squares, so wider ones would widen the halo too much.
_WIDEST_SQUARE = 16

_FAR_INSIDE = 1024  # cells from the border of a layer

HASH_DIGITS = 16
STEMS = ("own", "neighbours", "companions")
# The last two are the decisions on texture, which the older weights lack.
ROLES = ("luminance", "chrominance", "volume", "movie", "keep", "remove")


class Kernel(NamedTuple):
    """The weights of a convolution within a level."""

    taps: Array
    radius: int
    side: int  # of Winograd's squares; 1 for a plain convolution

    def inputs_for(self, area: Area, size: Sequence[int]) -> Area:
        if self.side > 1:
            return area.seen_by_squares(self.side, size)
        return area.grown(self.radius, size)


class Residual(NamedTuple):
    first: Kernel
    bias: Array
    second: Kernel


def kernels_of(blocks: Sequence[Residual]) -> list[Kernel]:
    return [kernel for block in blocks for kernel in (block.first, block.second)]


class Extents(NamedTuple):
    """The area that each level must hold: at first, before the next level, and at last."""

    entering: list[Area]
    descending: list[Area]
    leaving: list[Area]


class Level(NamedTuple):
    """One resolution of the U-Net. The last has nothing below it, and no blocks after."""

    width: int
    before: tuple[Residual, ...]
    after: tuple[Residual, ...] = ()
    down: Array = np.empty(0)
    up: tuple[Array, ...] = ()  # one for each pixel of a square of 2 × 2


@dataclass(frozen=True, eq=False)
class Weights:
    square: int  # the side in pixels of the first level's cells
    stems: dict[str, Kernel]  # from each kind of features to the first level
    shortcuts: dict[str, Array]  # and to the second; the oldest and the fast weights have none
    bias: Array
    roles: dict[str, Array]  # further biases
    levels: tuple[Level, ...]
    head: Array  # a row for each output and phase: its bias, then its weights
    in_plane: tuple[Offset, ...]  # the passes before those across planes
    following: Array  # per pass, how far it follows the guide
    stopping: Array  # per pass, the factor of t² in its Lorentzian
    hides_unlike_frames: bool  # whether it was trained with `likeness`; the older weights were not

    @property
    def alignment(self) -> int:
        """The side of a cell of the coarsest level, in pixels."""
        return self.square * 2 ** (len(self.levels) - 1)

    @property
    def grid(self) -> int:
        """The side in pixels on which the squares of all convolutions repeat."""
        return max(self.alignment * winograd.SMALL, *(k.side * c for k, c in self._convolutions()))

    def extents(self, wanted: Area, sizes: Sequence[Sequence[int]]) -> Extents:
        """Return all that the `wanted` cells of the first level depend on."""
        leaving = [wanted]
        for level, size in zip(self.levels[:-1], sizes, strict=False):
            leaving.append(through(kernels_of(level.after), leaving[-1], size)[0].coarsened(2))
        entering: list[Area] = []
        descending: list[Area] = []
        for level, size in zip(self.levels[::-1], sizes[::-1], strict=True):
            descending.insert(0, entering[0].refined(2) if entering else leaving[-1])
            entering.insert(0, through(kernels_of(level.before), descending[0], size)[0])
        return Extents(entering, descending, leaving)

    @cached_property
    def halo(self) -> int:
        """How many pixels away a feature can be and still count, if only in the rounding."""
        sizes = [(2 * _FAR_INSIDE, 2 * _FAR_INSIDE)] * len(self.levels)
        reaches = []
        for cell in range(_FAR_INSIDE, _FAR_INSIDE + self.grid // self.square):
            first = self.extents(Area(cell, cell, cell + 1, cell + 1), sizes).entering[0]
            seen = self.stems["own"].inputs_for(first, sizes[0])
            reaches += [cell + 1 - seen.top, seen.bottom - cell]
        return self.square * max(reaches) - 1

    @property
    def halo_of_passes(self) -> int:
        """How far the passes reach within a plane."""
        return max(sum(abs(offset[axis]) for offset in self.in_plane) for axis in (1, 2))

    @property
    def multiply_adds(self) -> float:
        """The network's multiply-adds for each pixel of a grey picture."""
        total = sum(
            kernel.taps.size / (kernel.side * cell) ** 2 for kernel, cell in self._convolutions()
        )
        for depth, level in enumerate(self.levels):
            crossing = [level.down, *level.up]
            if depth == 0 and self.shortcuts:
                crossing.append(self.shortcuts["own"])
            total += sum(each.size for each in crossing) / (self.square * 2 ** (depth + 1)) ** 2
        return total + self.head.size / self.square**2

    def _convolutions(self) -> Iterator[tuple[Kernel, int]]:
        """The kernels within levels, each with the side in pixels of the cells that it works on."""
        yield self.stems["own"], self.square
        for depth, level in enumerate(self.levels):
            for kernel in kernels_of((*level.before, *level.after)):
                yield kernel, self.square * 2**depth


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:HASH_DIGITS]


def _content(name: str) -> bytes:
    file = resources.files(__package__) / "trained" / f"{name}.npz"
    if not (re.fullmatch(f"[0-9a-f]{{{HASH_DIGITS}}}", name) and file.is_file()):
        raise ValueError(
            f"The weights {name!r} are not part of this release. Upgrade napari-robust-diffusion."
        )
    content = file.read_bytes()
    if fingerprint(content) != name:
        raise OSError(f"{file} is damaged. Install napari-robust-diffusion again.")
    return content


@cache
def load(name: str) -> Weights:
    with np.load(io.BytesIO(_content(name)), allow_pickle=False) as file:
        arrays = {key: file[key].astype(np.float32) for key in file}
    return assembled(arrays, _RELEASED_SIDES.get(name, winograd.LARGE))


def assembled(arrays: dict[str, Array], largest_side: int = winograd.LARGE) -> Weights:
    """Build the weights from arrays with the names and shapes that PyTorch gives them."""

    def taps(name: str) -> Array:
        return arrays[f"{name}.weight"].transpose(0, 2, 3, 1)

    square = math.isqrt(taps("own").shape[3] // OWN_FEATURES)

    def kernel(name: str, depth: int = 0) -> Kernel:
        radius = taps(name).shape[1] // 2
        fits = winograd.LARGE * square * 2**depth <= _WIDEST_SQUARE
        side = min(largest_side, winograd.LARGE if fits else winograd.SMALL) if radius == 1 else 1
        arranged = winograd.transformed(taps(name), side) if side > 1 else panels(taps(name))
        return Kernel(arranged, radius, side)

    def blocks(place: str, depth: int) -> tuple[Residual, ...]:
        prefix = f"{place}.{depth}"
        names = takewhile(lambda n: f"{n}.first.bias" in arrays, (f"{prefix}.{i}" for i in count()))
        return tuple(
            Residual(
                kernel(f"{n}.first", depth), arrays[f"{n}.first.bias"], kernel(f"{n}.second", depth)
            )
            for n in names
        )

    levels: list[Level] = []
    width = len(arrays["roles.bias"])
    while (up := arrays.get(f"up.{len(levels)}.weight")) is not None:
        depth = len(levels)
        phases = tuple(panels(up[:, :, y, x].T[:, None, None]) for y, x in np.ndindex(2, 2))
        before, after = blocks("before", depth), blocks("after", depth)
        levels.append(Level(width, before, after, panels(taps(f"down.{depth}")), phases))
        width = len(up)
    levels.append(Level(width, blocks("before", len(levels))))
    return Weights(
        square=square,
        stems={name: kernel(name) for name in STEMS},
        shortcuts={
            name: panels(taps(f"shortcuts.{name}"))
            for name in STEMS
            if f"shortcuts.{name}.weight" in arrays
        },
        bias=arrays["roles.bias"],
        roles=dict(zip(ROLES, arrays["roles.weight"].T, strict=False)),
        levels=tuple(levels),
        head=np.column_stack([arrays["head.bias"], arrays["head.weight"]]),
        in_plane=tuple((int(z), int(y), int(x)) for z, y, x in arrays.get("in_plane", IN_PLANE)),
        following=arrays["following"],
        stopping=np.exp(arrays["log_stopping"].astype(float)).astype(np.float32),
        hides_unlike_frames="hides_unlike_frames" in arrays,
    )
