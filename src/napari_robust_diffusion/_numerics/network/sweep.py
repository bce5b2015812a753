"""The learned diffusion of an image or a volume, one plane after another."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array
from ..engine.steps import Part, Step, swept
from ..engine.workspace import Workspace
from . import features, passes, weights
from .channel import Channel
from .conduction import Plane, across_planes
from .planes import Canvas, Check, PlaneFilter, SlidingWindow, image_and_noise, plane_halo
from .unet import Area

# Real specimens have grain as fine as the noise, which nothing can tell from it. In a volume so
# little else is left that it pays to keep this share of what would be removed.
_GRAIN = 0.02

# For the tiling: nanoseconds per pixel, and the size of a tile's planes.
COST = 750.0
_TILE_PIXELS = {1: 1 << 14, 2: 660_000, 3: 400_000}
_HELD_PER_PIXEL = {1: 2000, 2: 100, 3: 500}  # bytes
TILE_SHRINKING = 0.7  # the power of the number of components by which a tile is smaller


@dataclass(frozen=True)
class LearnedSweep:
    weights: str
    channel: Channel
    ndim: int
    axis: int | None  # along which planes are stacked, if there are three axes
    role: str | None  # what the stack is, for the network; None if its planes are unrelated
    repair: bool
    share: float  # of the noise to remove
    writes: tuple[str, ...]  # IMAGE, and a name for the noise; or either

    sides = ()

    @property
    def stacked(self) -> tuple[int, ...]:
        return () if self.axis is None else (self.axis,)

    @property
    def halo(self) -> tuple[int, ...]:
        in_plane = plane_halo(weights.load(self.weights), self.ndim)
        depth = features.DEPTH_HALO + passes.DEPTH_HALO if self.role else 0
        return tuple(depth if axis == self.axis else in_plane for axis in range(self.ndim))

    @property
    def tile_pixels(self) -> float:
        return _TILE_PIXELS[self.ndim] / self.channel.components**TILE_SHRINKING

    @property
    def held_bytes(self) -> float:
        return self.tile_pixels * self.channel.components * _HELD_PER_PIXEL[self.ndim]

    def step(self) -> Step:
        count = self.channel.components
        return swept(self, (SOURCE,), dict.fromkeys(self.writes, count), COST * count)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_Tile":
        return _Tile(self, fields[SOURCE], origin, wanted, np.dtype(dtype))


class _Entered(NamedTuple):
    """One plane of all components, as (components, Y, X)."""

    repaired: Array  # over the wanted area
    seen: Array  # in the working basis, with NaN for all that takes no part, on the canvas


class _Tile:
    def __init__(
        self,
        sweep: LearnedSweep,
        source: Array,
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: np.dtype[Any],
    ) -> None:
        self._sweep = sweep
        self._dtype = dtype
        self._weights = weights.load(sweep.weights)
        self._box = wanted
        corner, parts = [*origin], [*wanted]
        if sweep.axis is None:
            self._source = source.reshape(len(source), *(1,) * (3 - sweep.ndim), *source.shape[1:])
            corner = [0, 0, *corner][-3:]
            parts = [slice(0, 1), slice(0, 1), *parts][-3:]
        else:
            self._source = np.moveaxis(source, 1 + sweep.axis, 1)
            corner.insert(0, corner.pop(sweep.axis))
            parts.insert(0, parts.pop(sweep.axis))
        self._wanted_planes = range(parts[0].start, parts[0].stop)
        self._wanted = Area.of(*parts[1:])
        depth, height, width = self._source.shape[1:]
        met = passes.DEPTH_HALO if sweep.role else 0
        self.planes = range(max(parts[0].start - met, 0), min(parts[0].stop + met, depth))
        self._canvas = Canvas.around(
            Area(0, 0, height, width).moved(*corner[1:]),
            self._wanted.moved(*corner[1:]),
            self._weights,
        )
        self._filter = PlaneFilter(self._weights, sweep.channel, sweep.role, self._canvas)
        seen = features.DEPTH_HALO if sweep.role else 0
        self._window: SlidingWindow[_Entered] = SlidingWindow(self.planes, seen, depth)

    def _enter(self, z: int) -> _Entered:
        values = np.array(self._source[:, z], self._dtype, order="C")
        repaired, seen = self._sweep.channel.entered(values, self._sweep.repair)
        return _Entered(repaired[(..., *self._wanted.slices)], self._canvas.holding(seen))

    def filter(self, z: int, workspace: Workspace, check: Check) -> tuple[_Entered, Plane]:
        """All that can be done within plane z."""
        window = self._window.around(z, self._enter)
        planes = [each.seen for each in window.values()]
        return window[0], self._filter(planes, list(window).index(0), workspace, check)

    def join(self, filtered: Iterator[tuple[_Entered, Plane]]) -> Iterator[Part]:
        """From what `filter` gave, in order, to the finished fields of each wanted plane."""
        sweep = self._sweep
        waiting: deque[_Entered] = deque()

        def arriving() -> Iterator[Plane]:
            for entered, plane in filtered:
                waiting.append(entered)
                yield plane

        planes = across_planes(arriving(), self._weights) if sweep.role else arriving()
        for z, plane in zip(self.planes, planes, strict=True):
            repaired, seen = waiting.popleft()
            if z in self._wanted_planes:
                before = seen[(..., *self._canvas.kept.slices)]
                grain = _GRAIN if sweep.role else 0
                image, noise = image_and_noise(
                    sweep.channel, repaired, before, plane.values, sweep.share, grain
                )
                yield self._placed(z, {n: image if n == IMAGE else noise for n in sweep.writes})
        self._window.clear()

    def _placed(self, z: int, fields: dict[str, Array]) -> Part:
        axis = self._sweep.axis
        box = list(self._box)
        if axis is not None:
            box[axis] = slice(z, z + 1)
        shape = [part.stop - part.start for part in box]
        return tuple(box), {name: field.reshape(-1, *shape) for name, field in fields.items()}
