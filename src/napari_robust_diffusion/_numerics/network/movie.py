"""The learned diffusion over time. Frames take the place of a volume's planes, once registered."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array
from ..engine.compiling import HALF, ZERO, kernel
from ..engine.steps import Demands, Part, Step, swept
from ..engine.workspace import Workspace
from ..filters.colour import transformed
from ..filters.stencils import or_zero
from . import features, likeness, passes, registration, weights
from .areas import Area
from .channel import OPPONENT, Channel
from .conduction import Plane, across_planes
from .illumination import Curve, change_between
from .planes import (
    Canvas,
    Check,
    PlaneFilter,
    SlidingWindow,
    entry_halo,
    image_and_noise,
    plane_halo,
)
from .registration import Motion, Texture
from .sweep import ENTERING, WORKED_SHARE, cost, planes_in_pipeline, planes_per_thread

NOISE_OF_VOLUMES = "noise of volumes"  # what was removed from each time point on its own

# Each pass between frames may follow a shift.
_WANDERING = len(passes.ACROSS) * registration.LARGEST_SHIFT
_DISTANCES = {offset[0] for offset in passes.ACROSS}  # which include those of their gates
# No light moves between districts from frame to frame, so a tile that is one needs no more halo
# than a picture's. Their sides are at most the first, or the second if one covers the frame.
_DISTRICT_SIDE, _WHOLE_SIDE, _SMALLEST_DISTRICT = 512, 720, 192
_WIDEST_CELL = 192
_DISTRICT_SHRINKING = 0.35  # the power of the number of components by which their sides shrink
_WINDOW_PLANES, _WINDOW_PLANES_PER_COMPONENT = 80, 25  # the memory for registering frames


@dataclass(frozen=True)
class MovieSweep:
    """A sweep over an array whose first axis is time, and whose frames have this `size`."""

    weights: str
    channel: Channel
    size: tuple[int, ...]
    repair: bool
    share: float  # of the noise to remove
    writes: tuple[str, ...]  # IMAGE, and perhaps NOISE
    follows_volumes: bool = False  # if so, they took the place of the passes within frames

    @property
    def halo(self) -> tuple[int, ...]:
        filtered = _WANDERING + plane_halo(weights.load(self.weights), len(self.size))
        in_plane = (filtered + _WIDEST_CELL,) * len(self.size)
        return (features.DEPTH_HALO + passes.DEPTH_HALO, *in_plane)

    @property
    def sides(self) -> tuple[int, ...]:
        """The sides of the districts."""
        shrinking = self.channel.components**_DISTRICT_SHRINKING
        side = max(_DISTRICT_SIDE / shrinking, _SMALLEST_DISTRICT)
        counts = (1 if n * shrinking <= _WHOLE_SIDE else math.ceil(n / side) for n in self.size)
        return (0, *(math.ceil(n / count) for n, count in zip(self.size, counts, strict=True)))

    @property
    def demands(self) -> Demands:
        in_plane = (plane_halo(weights.load(self.weights), len(self.size)),) * len(self.size)
        window = _WINDOW_PLANES + _WINDOW_PLANES_PER_COMPONENT * self.channel.components
        return Demands(
            stacked=(0,),
            worked_halo=(passes.DEPTH_HALO + ENTERING, *(WORKED_SHARE * h for h in in_plane)),
            seen_halo=(0, *in_plane),
            held=planes_in_pipeline(self.channel) + window,
            per_thread=planes_per_thread(self.channel, is_stack=True),
            grid=self.sides,
            off_grid_halo=_WANDERING,
        )

    def step(self) -> Step:
        count = self.channel.components
        reads = (SOURCE, NOISE_OF_VOLUMES) if self.follows_volumes else (SOURCE,)
        return swept(self, reads, dict.fromkeys(self.writes, count), cost(self.weights) * count)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_Tile":
        return _Tile(self, fields, origin, wanted, np.dtype(dtype))


@dataclass(frozen=True)
class _Frame:
    repaired: Array  # over the wanted area
    seen: Array  # in the working basis, with NaN for all that takes no part
    textures: list[Texture]  # by cell
    surroundings: Array | None  # if frames that are unlike are to be hidden from each other
    motions: dict[int, Motion] = field(default_factory=dict)  # to later frames, once known


@kernel
def _spare_shared_change(values: Array, partners: Array, shared: Array, fluxes: Array) -> None:
    """No flux may run against d − `shared`, so one that runs with `shared` is cut back to match.

    Then as much flows each way, and still no more than half of d.
    """
    for i in range(len(fluxes)):
        beyond = or_zero(HALF * (partners[i] - values[i]) - shared[i])
        if shared[i] > ZERO:
            fluxes[i] = min(fluxes[i], max(beyond, ZERO))
        elif shared[i] < ZERO:
            fluxes[i] = max(fluxes[i], min(beyond, ZERO))


@dataclass(frozen=True)
class _Following:
    """Pairs each pixel with the one that shows the same spot, within an area."""

    motion: Motion
    area: Area
    changes: list[list[Curve | None]]  # by component and cell
    unlike: Array | None  # where no light may pass

    def pulled(self, later: Array) -> Array:
        return self.motion.pulled(later, self.area, self.area)

    def settled(self, fluxes: Array, plane: Plane, partners: Array) -> Array:
        if self.unlike is not None:
            fluxes[self.unlike] = 0
        for c, curves in enumerate(self.changes):
            if any(curves):
                shared = self._shared_change(curves, plane.guide[c])
                flat = (each.ravel() for each in (plane.values[c], partners[c], shared, fluxes[c]))
                _spare_shared_change(*flat)
        if not self.motion.largest:
            return fluxes
        fluxes[..., self.motion.outbid(self.area)] = 0
        return self.motion.pushed(fluxes, self.area)

    def _shared_change(self, curves: list[Curve | None], brightness: Array) -> Array:
        shared = np.zeros_like(brightness)
        for cell, curve in zip(self.motion.cells, curves, strict=True):
            part = cell.overlap(self.area)
            if curve is not None and min(part.size) > 0:
                box = part.within(self.area).slices
                shared[box] = np.interp(brightness[box], *curve)
        return shared


def _districts(area: Area, size: tuple[int, ...], sides: tuple[int, ...]) -> list[Area]:
    """Return the districts that meet an area, in raster order."""
    tops = range(area.top - area.top % sides[0], area.bottom, sides[0])
    lefts = range(area.left - area.left % sides[1], area.right, sides[1])
    frame = Area(0, 0, *size)
    return [Area(0, 0, *sides).moved(*corner).overlap(frame) for corner in product(tops, lefts)]


class _Tile:
    """Its areas are in the whole frame."""

    def __init__(
        self,
        sweep: MovieSweep,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: np.dtype[Any],
    ) -> None:
        self._sweep = sweep
        self._dtype = dtype
        self._weights = weights.load(sweep.weights)
        self._box = wanted
        self._fields = dict(fields)
        size = sweep.size
        sides = sweep.sides[1:]
        if len(size) == 1:  # a line is a frame of one row
            self._fields = {name: each[:, :, None] for name, each in fields.items()}
            origin = (origin[0], 0, origin[1])
            wanted = (wanted[0], slice(0, 1), wanted[1])
            size, sides = (1, *size), (1, *sides)
        count, height, width = self._fields[SOURCE].shape[1:]
        first, stop = wanted[0].start, wanted[0].stop
        self._wanted_frames = range(first, stop)
        self.planes = range(max(first - passes.DEPTH_HALO, 0), min(stop + passes.DEPTH_HALO, count))
        self._window: SlidingWindow[_Frame] = SlidingWindow(self.planes, features.DEPTH_HALO, count)

        self._given = Area(0, 0, height, width).moved(*origin[1:])
        self._wanted = Area.of(*wanted[1:]).moved(*origin[1:])
        touched = _districts(self._wanted, size, sides)
        hull = Area(*touched[0][:2], *touched[-1][2:])
        self._met = self._wanted.grown(_WANDERING, size).overlap(hull).overlap(self._given)
        halo = plane_halo(self._weights, len(sweep.size))
        self._seen = self._met.grown(halo, size).overlap(self._given)
        self._cells = []
        self._fences = []
        for district in _districts(self._seen, size, sides):
            for cell in registration.cells_in(district):
                if min(cell.overlap(self._seen).size) > 0:
                    self._cells.append(cell.overlap(self._given))
                    self._fences.append(district)
        self._look_no_further(size, margin=entry_halo(len(sweep.size)) + features.HALO_OF_ACTIVITY)
        self._canvas = Canvas.around(self._seen, self._met, self._weights)
        self._filter = PlaneFilter(self._weights, sweep.channel, "movie", self._canvas)

    def _look_no_further(self, size: tuple[int, ...], margin: int) -> None:
        """The halo allows for the widest cells in the worst place."""
        shifted = self._seen.grown(registration.LARGEST_SHIFT, size)
        areas = np.array([shifted, *self._cells])
        needed = Area(*areas[:, :2].min(axis=0).tolist(), *areas[:, 2:].max(axis=0).tolist())
        needed = needed.grown(margin, size).overlap(self._given)
        self._fields = {name: self._cut(each, needed) for name, each in self._fields.items()}
        self._given = needed

    def _cut(self, planes: Array, area: Area) -> Array:
        return planes[(..., *area.within(self._given).slices)]

    def _enter(self, t: int) -> _Frame:
        values = np.array(self._fields[SOURCE][:, t], self._dtype, order="C")
        repaired, seen = self._sweep.channel.entered(values, self._sweep.repair)
        textures = [Texture.of(self._cut(seen, cell)) for cell in self._cells]
        surroundings = likeness.surroundings(seen) if self._weights.hides_unlike_frames else None
        return _Frame(self._cut(repaired, self._wanted).copy(), seen, textures, surroundings)

    def _shown(self, own: _Frame, other: _Frame, motion: Motion) -> tuple[Array, Array | None]:
        """Return the other frame as the network is to see it, and where it is too unlike."""
        planes = motion.pulled(other.seen, self._given, self._seen)
        if own.surroundings is None or other.surroundings is None:
            return planes, None
        here = self._cut(own.surroundings, self._seen)
        there = motion.pulled(other.surroundings, self._given, self._seen)
        if not (unlike := likeness.are_unlike(here, there)).any():
            return planes, None
        return likeness.toned_down(planes, here, there, unlike), unlike

    def _motion(self, window: Mapping[int, _Frame], distance: int) -> Motion:
        """Return the motion from the window's middle frame to another."""
        earlier, later = window[min(distance, 0)], window[max(distance, 0)]
        if abs(distance) not in earlier.motions:
            shifts = list(map(registration.shift_between, earlier.textures, later.textures))
            earlier.motions[abs(distance)] = Motion(self._cells, shifts)
        motion = earlier.motions[abs(distance)]
        return motion if distance > 0 else motion.reversed()

    def _changes(self, window: Mapping[int, _Frame], distance: int) -> list[list[Curve | None]]:
        """Return the changes from the middle frame to a later one, by component and cell."""
        shifts = self._motion(window, distance).shifts
        found = []
        for cell, (dy, dx) in zip(self._cells, shifts, strict=True):
            common = cell.overlap(cell.moved(-dy, -dx))
            earlier = self._cut(window[0].seen, common)
            later = self._cut(window[distance].seen, common.moved(dy, dx))
            found.append(map(change_between, earlier, later))
        return [list(curves) for curves in zip(*found, strict=True)]

    def _without_noise_of_volumes(self, t: int, seen: Array) -> Array:
        noise = self._cut(self._fields[NOISE_OF_VOLUMES][:, t], self._met)
        if self._sweep.channel.is_opponent:
            noise = transformed(OPPONENT, np.ascontiguousarray(noise))
        return self._cut(seen, self._met) - noise

    def filter(self, t: int, workspace: Workspace, check: Check) -> tuple[Array, Array, Plane]:
        """All that can be done within frame t."""
        window = self._window.around(t, self._enter)
        motions = {distance: self._motion(window, distance) for distance in window if distance}
        own = window[0]
        registered = []
        blocked = {}
        for distance, frame in window.items():
            if distance:
                planes, unlike = self._shown(own, frame, motions[distance])
                if unlike is not None:
                    blocked[distance] = unlike[(..., *self._met.within(self._seen).slices)]
            else:
                planes = self._cut(frame.seen, self._seen)
            registered.append(self._canvas.holding(planes))
        filtered = None
        if self._sweep.follows_volumes:
            filtered = self._without_noise_of_volumes(t, own.seen)
        plane = self._filter(registered, list(window).index(0), workspace, check, filtered)
        plane.pairings = {
            distance: _Following(
                replace(motions[distance], fences=self._fences),
                self._met,
                self._changes(window, distance),
                blocked.get(distance),
            )
            for distance in _DISTANCES & motions.keys()
        }
        return own.repaired, self._cut(own.seen, self._wanted).copy(), plane

    def join(self, filtered: Iterator[tuple[Array, Array, Plane]]) -> Iterator[Part]:
        """Turn what `filter` gave, in order, into the fields of each wanted frame."""
        sweep = self._sweep
        waiting: deque[tuple[Array, Array]] = deque()

        def arriving() -> Iterator[Plane]:
            for repaired, before, plane in filtered:
                waiting.append((repaired, before))
                yield plane

        core = (..., *self._wanted.within(self._met).slices)
        shape = (-1, 1, *(part.stop - part.start for part in self._box[1:]))
        for t, plane in zip(self.planes, across_planes(arriving(), self._weights), strict=True):
            repaired, before = waiting.popleft()
            if t in self._wanted_frames:
                image, noise = image_and_noise(
                    sweep.channel, repaired, before, plane.values[core], sweep.share
                )
                fields = {n: (image if n == IMAGE else noise).reshape(shape) for n in sweep.writes}
                yield (slice(t, t + 1), *self._box[1:]), fields
        self._window.clear()
