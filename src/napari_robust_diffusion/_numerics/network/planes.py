"""What the sweeps through volumes and through movies both do with a plane."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..engine.blocks import Array
from ..engine.workspace import Workspace
from ..filters.colour import keep_in_gamut, transformed
from ..noise.robust_statistics import flat_halo
from . import defects, features, unet
from .areas import Area
from .channel import OPPONENT, Channel
from .conduction import Plane, stacked, unfiltered, within_plane
from .weights import Weights

T = TypeVar("T")
Check = Callable[[], None]

_THIN = 16  # pixels; the network learned thinner images with no data on either side of them


def entry_halo(ndim: int) -> int:
    """Return the halo that finding padding and defects needs."""
    return max(flat_halo(min(ndim, 2)), 2 * defects.HALO)


def plane_halo(weights: Weights, ndim: int) -> int:
    """Return how far within a plane a result depends on the input."""
    return entry_halo(ndim) + features.HALO + weights.halo + weights.halo_of_passes


@dataclass(frozen=True)
class Canvas:
    """A tile's plane, padded so that the network's cells lie on one grid over the whole image."""

    size: tuple[int, ...]
    inside: Area  # the tile's plane
    kept: Area  # the part of it that is wanted

    @classmethod
    def around(cls, tile: Area, kept: Area, weights: Weights) -> "Canvas":
        """Make the canvas for a tile. Both areas are counted in the whole image."""
        cell = weights.alignment
        margins = [cell if side < _THIN else 0 for side in tile.size]
        top = tile.top - tile.top % weights.grid - margins[0]
        left = tile.left - tile.left % weights.grid - margins[1]
        bottom = tile.bottom + -tile.bottom % cell + margins[0]
        right = tile.right + -tile.right % cell + margins[1]
        whole = Area(top, left, bottom, right)
        return cls(whole.size, tile.within(whole), kept.within(whole))

    def holding(self, planes: Array) -> Array:
        padded = np.full((len(planes), *self.size), np.nan, planes.dtype)
        padded[(..., *self.inside.slices)] = planes
        return padded


class SlidingWindow(Generic[T]):
    """Makes something of each plane once, and keeps it while any plane nearby is to be filtered."""

    def __init__(self, planes: range, halo: int, depth: int) -> None:
        self._halo = halo
        self._depth = depth
        self._made: dict[int, T] = {}
        self._first_waiting = planes.start
        self._served: set[int] = set()
        self._lock = threading.Lock()

    def around(self, z: int, make: Callable[[int], T]) -> dict[int, T]:
        """Return the planes near plane z, by their distance from it. Each z asks just once."""
        near = range(max(z - self._halo, 0), min(z + self._halo + 1, self._depth))
        with self._lock:
            oldest = self._first_waiting - self._halo
            self._made = {k: each for k, each in self._made.items() if k >= oldest}
            self._made |= {k: make(k) for k in near if k not in self._made}
            self._served.add(z)
            while self._first_waiting in self._served:
                self._served.remove(self._first_waiting)
                self._first_waiting += 1
            return {k - z: self._made[k] for k in near}

    def clear(self) -> None:
        self._made.clear()


@dataclass(frozen=True)
class PlaneFilter:
    """The network and the passes within a plane. `role` says what a stack of planes is."""

    weights: Weights
    channel: Channel
    role: str | None
    canvas: Canvas

    def __call__(
        self,
        window: Sequence[Array],
        place: int,
        workspace: Workspace,
        check: Check,
        filtered: Array | None = None,
    ) -> Plane:
        """The kept part of `window[place]`; each plane is (components, *canvas).

        If that part comes already `filtered`, just the gates for the passes across are added.
        """
        values = window[place]
        own = features.OWN_FEATURES
        count = own + len(features.NEIGHBOURS) if self.role else own
        shape = (len(values), count, *self.canvas.size)
        seen = workspace.take(shape, np.dtype(np.float32))
        bands = [
            features.describe([each[c] for each in window], place, floor, seen[c], workspace.take)
            for c, floor in enumerate(self.channel.floors)
        ]
        kept = self.canvas.kept
        halo = self.weights.halo_of_passes if filtered is None else 0
        side = self.weights.square
        area = kept.grown(halo, self.canvas.size).coarsened(side).refined(side)
        planes = []
        for c in range(len(values)):
            inputs = self._inputs(seen, c)
            outputs = unet.run(self.weights, inputs, self._roles(c), area, workspace, check)
            bounds = None
            if self.channel.is_bounded:
                bounds = self.channel.bounds(c, values[c], bands[c].smooth - bands[c].middle)
            if filtered is None:
                plane = within_plane(
                    values[c],
                    bands[c],
                    bounds,
                    outputs,
                    self.weights,
                    areas=(area, kept),
                    across=self.role is not None,
                    workspace=workspace,
                )
            else:
                plane = unfiltered(values[c], bands[c], outputs, self.weights, areas=(area, kept))
                plane.values = filtered[c]
            if bounds is not None and self.role:
                plane.bounds = bounds[(..., *kept.slices)]
            planes.append(plane)
        return stacked(planes)

    def _inputs(self, seen: Array, component: int) -> dict[str, Array]:
        inputs = {"own": seen[component, : features.OWN_FEATURES]}
        if self.role:
            inputs["neighbours"] = seen[component, features.OWN_FEATURES :]
        others = [c for c, has in enumerate(self.channel.has_data) if has and c != component]
        if others:
            inputs["companions"] = features.companions([seen[c] for c in others])
        return inputs

    def _roles(self, component: int) -> list[str]:
        return [*([self.role] if self.role else []), *self.channel.roles(component)]


def image_and_noise(
    channel: Channel, repaired: Array, before: Array, after: Array, share: float, grain: float = 0
) -> tuple[Array, Array]:
    """Return the result and the noise of a plane. `before` and `after` are in the working basis.

    A `grain` of what was removed does not count as noise, and a `share` of the noise is taken away.
    """
    noise = before - after
    if channel.is_opponent:
        noise = transformed(OPPONENT.T, noise)
    if channel.ranges:
        keep_in_gamut(repaired, noise, np.array(channel.ranges, noise.dtype))
    if grain:
        noise *= 1 - grain
    if channel.is_opponent or grain or share < 1:
        after = repaired - share * noise
    return np.where(np.isnan(noise), repaired, after), noise
