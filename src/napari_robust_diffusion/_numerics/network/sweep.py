"""The learned diffusion of an image or a volume, one plane after another."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array
from ..engine.steps import Demands, Part, Step, SweptTile, swept
from ..engine.workspace import Workspace
from . import features, passes, weights
from .areas import Area
from .channel import Channel
from .conduction import Plane, across_planes
from .planes import Canvas, Check, PlaneFilter, SlidingWindow, image_and_noise, plane_halo

T = TypeVar("T")

# Real specimens have grain as fine as the noise, which nothing can tell from it. In a volume so
# little else is left that it pays to keep this share of what would be removed.
_GRAIN = 0.02

# For the planner. Costs are nanoseconds per pixel, and memory was measured in planes of a tile.
_COST_BESIDE_NETWORK = 90.0
_COST_PER_MULTIPLY_ADD = 0.018
WORKED_SHARE = 0.5  # of the halo in a plane, as each layer computes only what the next one needs
ENTERING = 0.1  # the planes' worth of time for those beyond a tile that the network only sees
_NETWORK_PLANES = 32
_PLANES_PER_COMPONENT = {False: 23, True: 36}  # by whether the network sees a stack
_PIPELINE_PLANES, _PLANES_OF_BOUNDS = 96, 24  # per component
_ROWS_OF_A_LINE = 17  # the canvas around it


def planes_per_thread(channel: Channel, is_stack: bool) -> int:
    return _NETWORK_PLANES + _PLANES_PER_COMPONENT[is_stack] * channel.components


def planes_in_pipeline(channel: Channel) -> int:
    return (_PIPELINE_PLANES + _PLANES_OF_BOUNDS * channel.is_bounded) * channel.components


def cost(name: str) -> float:
    """Return the cost of one component, with the weights of this name."""
    return _COST_BESIDE_NETWORK + _COST_PER_MULTIPLY_ADD * weights.load(name).multiply_adds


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

    def _by_axis(self, across: T, in_plane: T) -> tuple[T, ...]:
        return tuple(across if axis == self.axis else in_plane for axis in range(self.ndim))

    @property
    def halo(self) -> tuple[int, ...]:
        depth = features.DEPTH_HALO + passes.DEPTH_HALO if self.role else 0
        return self._by_axis(depth, plane_halo(weights.load(self.weights), self.ndim))

    @property
    def demands(self) -> Demands:
        in_plane = plane_halo(weights.load(self.weights), self.ndim)
        depth = passes.DEPTH_HALO + ENTERING if self.role else 0
        rows = _ROWS_OF_A_LINE if self.ndim == 1 else 1
        return Demands(
            stacked=() if self.axis is None else (self.axis,),
            worked_halo=self._by_axis(depth, WORKED_SHARE * in_plane),
            seen_halo=self._by_axis(0, in_plane),
            held=planes_in_pipeline(self.channel) if self.role else 0,
            per_thread=rows * planes_per_thread(self.channel, self.role is not None),
            grid=(0,) * self.ndim,
        )

    def step(self) -> Step:
        count = self.channel.components
        return swept(self, (SOURCE,), dict.fromkeys(self.writes, count), cost(self.weights) * count)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> SweptTile:
        return Tile(self, Slab(self.axis, fields[SOURCE], origin, wanted), np.dtype(dtype))


class Slab:
    """A tile's field as (components, planes, Y, X), whatever its axes are."""

    def __init__(
        self, axis: int | None, field: Array, origin: tuple[int, ...], wanted: tuple[slice, ...]
    ) -> None:
        self._axis = axis
        self._box = wanted
        corner, parts = [*origin], [*wanted]
        if axis is None:
            self.values = field.reshape(len(field), *(1,) * (3 - len(origin)), *field.shape[1:])
            corner = [0, 0, *corner][-3:]
            parts = [slice(0, 1), slice(0, 1), *parts][-3:]
        else:
            self.values = np.moveaxis(field, 1 + axis, 1)
            corner.insert(0, corner.pop(axis))
            parts.insert(0, parts.pop(axis))
        self.corner = corner[1:]  # of its planes, in the whole image
        self.wanted_planes = range(parts[0].start, parts[0].stop)
        self.wanted = Area.of(*parts[1:])

    def planes_within(self, halo: int) -> range:
        wanted = self.wanted_planes
        return range(max(wanted.start - halo, 0), min(wanted.stop + halo, self.values.shape[1]))

    def placed(self, z: int, fields: Mapping[str, Array]) -> Part:
        box = list(self._box)
        if self._axis is not None:
            box[self._axis] = slice(z, z + 1)
        shape = [part.stop - part.start for part in box]
        return tuple(box), {name: field.reshape(-1, *shape) for name, field in fields.items()}


class _Entered(NamedTuple):
    """One plane of all components, as (components, Y, X)."""

    repaired: Array  # over the wanted area
    seen: Array  # in the working basis, with NaN for all that takes no part, on the canvas


class Filtered(NamedTuple):
    """The wanted area of a plane, once all is done that can be within it."""

    repaired: Array
    before: Array  # in the working basis
    plane: Plane


class Tile:
    """`reach` is how many planes beyond the wanted ones are filtered; by default all that count."""

    def __init__(
        self, sweep: LearnedSweep, slab: Slab, dtype: np.dtype[Any], reach: int = passes.DEPTH_HALO
    ) -> None:
        self._sweep = sweep
        self._slab = slab
        self._dtype = dtype
        network = weights.load(sweep.weights)
        depth, height, width = slab.values.shape[1:]
        self.planes = slab.planes_within(reach if sweep.role else 0)
        given = Area(0, 0, height, width).moved(*slab.corner)
        self._canvas = Canvas.around(given, slab.wanted.moved(*slab.corner), network)
        self._filter = PlaneFilter(network, sweep.channel, sweep.role, self._canvas)
        seen = features.DEPTH_HALO if sweep.role else 0
        self._window: SlidingWindow[_Entered] = SlidingWindow(self.planes, seen, depth)

    def _enter(self, z: int) -> _Entered:
        values = np.array(self._slab.values[:, z], self._dtype, order="C")
        repaired, seen = self._sweep.channel.entered(values, self._sweep.repair)
        return _Entered(repaired[(..., *self._slab.wanted.slices)], self._canvas.holding(seen))

    def filter(self, z: int, workspace: Workspace, check: Check) -> Filtered:
        window = self._window.around(z, self._enter)
        planes = [each.seen for each in window.values()]
        plane = self._filter(planes, list(window).index(0), workspace, check)
        repaired, seen = window[0]
        return Filtered(repaired, seen[(..., *self._canvas.kept.slices)], plane)

    def join(self, filtered: Iterator[Filtered]) -> Iterator[Part]:
        yield from finished(self._sweep, self._slab, self.planes, filtered)
        self._window.clear()


def finished(
    sweep: LearnedSweep, slab: Slab, planes: range, filtered: Iterator[Filtered]
) -> Iterator[Part]:
    """Turn these `planes`, filtered and in order, into the fields of each wanted one."""
    waiting: deque[tuple[Array, Array]] = deque()

    def arriving() -> Iterator[Plane]:
        for repaired, before, plane in filtered:
            waiting.append((repaired, before))
            yield plane

    diffused = across_planes(arriving(), weights.load(sweep.weights)) if sweep.role else arriving()
    grain = _GRAIN if sweep.role else 0
    for z, plane in zip(planes, diffused, strict=True):
        repaired, before = waiting.popleft()
        if z in slab.wanted_planes:
            image, noise = image_and_noise(
                sweep.channel, repaired, before, plane.values, sweep.share, grain
            )
            yield slab.placed(z, {name: image if name == IMAGE else noise for name in sweep.writes})
