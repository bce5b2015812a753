"""The learned diffusion of a tile, one plane after another."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..blocks import IMAGE, NOISE, Array, Part, Step, Workspace, swept
from ..colour import transformed
from ..robust_statistics import flat_reach
from . import defects, features, passes, unet, weights
from .channel import OPPONENT, Channel
from .conduction import Plane, across_planes, within_plane
from .unet import Area

_THIN = 16  # pixels; the network learned thinner images with no data on either side of them

# Real specimens have grain as fine as the noise, which nothing can tell from it. In a volume so
# little else is left that it pays to keep this share of what would be removed.
_GRAIN = 0.02

# For the tiling: nanoseconds per pixel, and the size of a tile's planes.
_COST = 750.0
_TILE_PIXELS = {1: 1 << 14, 2: 660_000, 3: 400_000}
_HELD_PER_PIXEL = {1: 2000, 2: 100, 3: 500}  # bytes


@dataclass(frozen=True)
class LearnedSweep:
    weights: str
    channel: Channel
    ndim: int
    axis: int | None  # along which planes are stacked, if there are three axes
    role: str | None  # what the stack is, for the network; None if its planes are unrelated
    repair: bool
    share: float  # of the noise to remove
    writes_noise: bool

    @property
    def reach(self) -> tuple[int, ...]:
        network = weights.load(self.weights).reach
        entry = max(flat_reach(min(self.ndim, 2)), 2 * defects.REACH)
        in_plane = entry + features.REACH + network + passes.PLANE_REACH
        depth = features.DEPTH_REACH + passes.DEPTH_REACH if self.role else 0
        return tuple(depth if axis == self.axis else in_plane for axis in range(self.ndim))

    @property
    def tile_pixels(self) -> float:
        return _TILE_PIXELS[self.ndim] / len(self.channel.least_hits) ** 0.7

    @property
    def held_bytes(self) -> float:
        return self.tile_pixels * len(self.channel.least_hits) * _HELD_PER_PIXEL[self.ndim]

    def step(self) -> Step:
        count = len(self.channel.least_hits)
        names = (IMAGE, NOISE) if self.writes_noise else (IMAGE,)
        return swept(self, dict.fromkeys(names, count), _COST * count)

    def begin(
        self, source: Array, origin: tuple[int, ...], wanted: tuple[slice, ...], dtype: Any
    ) -> "_Tile":
        return _Tile(self, source, origin, wanted, np.dtype(dtype))


class _Entered(NamedTuple):
    """One plane of all components, as (components, Y, X)."""

    repaired: Array  # over the wanted area
    seen: Array  # in the working basis, with NaN for all that takes no part, and aligned


class _Tile:
    def __init__(
        self,
        sweep: LearnedSweep,
        source: Array,
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: np.dtype[Any],
    ) -> None:
        self._sweep, self._channel, self._dtype = sweep, sweep.channel, dtype
        self._weights = weights.load(sweep.weights)
        self._box = wanted
        corner, parts = [*origin], [*wanted]
        if sweep.axis is None:
            self._source = source.reshape(len(source), *(1,) * (3 - sweep.ndim), *source.shape[1:])
            corner, parts = [0, 0, *corner][-3:], [slice(0, 1), slice(0, 1), *parts][-3:]
        else:
            self._source = np.moveaxis(source, 1 + sweep.axis, 1)
            corner.insert(0, corner.pop(sweep.axis))
            parts.insert(0, parts.pop(sweep.axis))
        self._wanted_planes, *self._wanted = parts
        depth, *size = self._source.shape[1:]
        self._seen_planes = features.DEPTH_REACH if sweep.role else 0
        met = passes.DEPTH_REACH if sweep.role else 0
        self.planes = range(max(parts[0].start - met, 0), min(parts[0].stop + met, depth))
        # The network's cells lie on one grid over the whole image, so every tile sees the same.
        cell = self._weights.alignment
        margins = [cell * (n < _THIN) for n in size]
        top, left = (at % cell + margin for at, margin in zip(corner[1:], margins, strict=True))
        self._inside = Area(top, left, top + size[0], left + size[1])
        self._size = [n + -n % cell + m for n, m in zip(self._inside[2:], margins, strict=True)]
        rows, columns = self._wanted
        self._kept = Area(
            top + rows.start, left + columns.start, top + rows.stop, left + columns.stop
        )
        self._entered: dict[int, _Entered] = {}
        self._unfinished = set(self.planes)
        self._lock = threading.Lock()

    def _enter(self, z: int) -> _Entered:
        values = np.array(self._source[:, z], self._dtype, order="C")
        repaired, seen = self._channel.entered(values, self._sweep.repair)
        aligned = np.full((len(values), *self._size), np.nan, self._dtype)
        aligned[(..., *self._inside.slices)] = seen
        return _Entered(repaired[:, self._wanted[0], self._wanted[1]], aligned)

    def _window(self, z: int) -> tuple[list[_Entered], int]:
        """The planes that plane z sees, and its place among them."""
        near = range(
            max(z - self._seen_planes, 0),
            min(z + self._seen_planes + 1, self._source.shape[1]),
        )
        with self._lock:
            oldest = min(self._unfinished) - self._seen_planes
            self._unfinished.remove(z)
            self._entered = {k: plane for k, plane in self._entered.items() if k >= oldest}
            self._entered |= {k: self._enter(k) for k in near if k not in self._entered}
            return [self._entered[k] for k in near], near.index(z)

    def filter(
        self, z: int, workspace: Workspace, check: Callable[[], None]
    ) -> tuple[Array, Array, list[Plane]]:
        """All that can be done within plane z."""
        window, place = self._window(z)
        entered, is_stack = window[place], self._sweep.role is not None
        own, count = features.OWN_FEATURES, len(entered.seen)
        shape = (count, own + is_stack * len(features.NEIGHBOURS), *self._size)
        seen = workspace.take("features", shape, np.dtype(np.float32))
        bands = [
            features.describe(
                [each.seen[c] for each in window], place, self._channel.floors[c], seen[c]
            )
            for c in range(count)
        ]
        area = self._kept.grown(passes.PLANE_REACH, self._size).halved().doubled()
        planes = []
        for c in range(count):
            inputs, roles = {"own": seen[c, :own]}, []
            if self._sweep.role:
                inputs["neighbours"] = seen[c, own:]
                roles.append(self._sweep.role)
            others = [k for k in range(count) if k != c and self._channel.has_data[k]]
            if others:
                inputs["companions"] = features.companions([seen[k] for k in others])
            if self._channel.is_opponent:
                roles.append("chrominance" if c else "luminance")
            outputs = unet.run(self._weights, inputs, roles, area, workspace, check)
            planes.append(
                within_plane(
                    entered.seen[c],
                    bands[c],
                    outputs,
                    self._weights,
                    (area, self._kept),
                    is_stack,
                    workspace,
                )
            )
        return entered.repaired, entered.seen[(..., *self._kept.slices)], planes

    def join(self, filtered: Iterator[Any]) -> Iterator[Part]:
        """From what `filter` gave, in order, to the finished fields of each wanted plane."""
        inputs: list[tuple[Array, Array]] = []
        queues: list[list[Plane]] = [[] for _ in self._channel.least_hits]

        def component(queue: list[Plane]) -> Iterator[Plane]:
            for _ in self.planes:
                if not queue:
                    repaired, before, planes = next(filtered)
                    inputs.append((repaired, before))
                    for each, plane in zip(queues, planes, strict=True):
                        each.append(plane)
                yield queue.pop(0)

        streams = [component(queue) for queue in queues]
        if self._sweep.role:
            streams = [across_planes(stream, self._weights) for stream in streams]
        for z, *planes in zip(self.planes, *streams, strict=True):
            repaired, before = inputs.pop(0)
            if self._wanted_planes.start <= z < self._wanted_planes.stop:
                after = np.array([plane.values for plane in planes])
                yield self._placed(z, self._left(repaired, before, after))
        self._entered.clear()

    def _left(self, repaired: Array, before: Array, after: Array) -> dict[str, Array]:
        noise, share = before - after, self._sweep.share
        if self._channel.is_opponent:
            noise = transformed(OPPONENT.T, noise)
        if self._sweep.role:
            noise *= 1 - _GRAIN
        if self._channel.is_opponent or self._sweep.role or share < 1:
            after = repaired - share * noise
        image = np.where(np.isnan(noise), repaired, after)
        return {IMAGE: image, NOISE: noise} if self._sweep.writes_noise else {IMAGE: image}

    def _placed(self, z: int, fields: dict[str, Array]) -> Part:
        axis, box = self._sweep.axis, list(self._box)
        if axis is not None:
            box[axis] = slice(z, z + 1)
        shape = [part.stop - part.start for part in box]
        return tuple(box), {name: field.reshape(-1, *shape) for name, field in fields.items()}
