"""The little that the learned diffusion must know of a whole channel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..edges.thin_edges import faintest_edge
from ..engine.blocks import Array
from ..filters.colour import transformed
from ..noise.model import Noise
from ..noise.robust_statistics import differences, finite, flat_regions
from . import defects
from .features import Floor, floor_of
from .grain import Grain
from .spikes import least_hit

# Luminance, red against blue, and green against both; orthonormal.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

_GREATEST_CHANGE = 4 / 0.71  # four deviations of the noise, in sizes of its finest band

_THINNEST_PLANE = 8
_UNRELATED = 40.0  # planes this many pixels apart are separate images

# Colours are turned to luminance and chrominance if their detail is related and of a like size.
_RELATED_COLOURS, _LIKE_SIZE = 0.3, 3.0
_COLOUR_BLOCK = 8  # pixels that are averaged, so that the scene counts and not its noise


@dataclass(frozen=True)
class Channel:
    """The tuples have an entry per component."""

    noises: tuple[Noise, ...]  # to be shown, and for Black's edges; the diffusion does without
    floors: tuple[Floor, ...]
    least_hits: tuple[float, ...]
    faintest_edges: tuple[float, ...]
    has_data: tuple[bool, ...]  # a component without guides no other
    has_padding: bool
    is_opponent: bool
    # Recipes before format 4 have neither of these.
    grains: tuple[Grain, ...] = ()  # the floor of one that is kept is that of the noise alone
    ranges: tuple[tuple[float, float], ...] = ()  # of opponent colours, which results keep within

    def __post_init__(self) -> None:
        count = len(self.noises)
        for name in ("floors", "least_hits", "faintest_edges", "has_data"):
            if len(getattr(self, name)) != count:
                raise ValueError(f"{name} must have {count} entries, one per component.")
        for name in ("grains", "ranges"):
            if len(getattr(self, name)) not in (0, count):
                raise ValueError(
                    f"{name} must be empty or have {count} entries, one per component."
                )
        if not all(-np.inf < low <= high < np.inf for low, high in self.ranges):
            raise ValueError("ranges must be pairs of finite numbers, the lower one first.")
        for value in (*self.least_hits, *self.faintest_edges):
            checks.number("least_hits and faintest_edges", value, 0, np.inf)
        if self.is_opponent and count != 3:
            raise ValueError(f"is_opponent needs three colours, not {count}.")

    @property
    def components(self) -> int:
        return len(self.noises)

    @property
    def is_bounded(self) -> bool:
        return any(grain.why.bounds_change for grain in self.grains)

    def bounds(self, component: int, values: Array, brightness: Array) -> Array:
        """Return the least and the greatest value that each pixel may take, as (2, Y, X)."""
        room = np.full_like(values, np.finfo(values.dtype).max / 4)
        if self.grains[component].why.bounds_change:
            room = _GREATEST_CHANGE * self.floors[component].at(brightness)[0]
        return np.array([values - room, values + room])

    def roles(self, component: int) -> list[str]:
        """Return what the network is told about a component."""
        roles = self.grains[component].roles if self.grains else []
        if self.is_opponent:
            roles = [*roles, "chrominance" if component else "luminance"]
        return roles

    def entered(self, planes: Array, repair: bool) -> tuple[Array, Array]:
        """One plane of all components: with its hits repaired, and as the diffusion is to see it.

        That is in the working basis, with NaN for all that takes no part.
        """
        known = np.isfinite(planes)
        repaired = planes.copy()
        seen = np.where(known, planes, np.nan)
        flat = np.zeros(planes.shape, bool)
        for c, least in enumerate(self.least_hits):
            if self.has_padding:
                flat[c] = flat_regions(seen[c, 0] if planes.shape[1] == 1 else seen[c])
            if repair:
                seen[c] = defects.repaired(seen[c], least)
                np.copyto(repaired[c], seen[c], where=known[c])
            seen[c][defects.extremes(seen[c], least)] = np.nan
        if not self.is_opponent:
            seen[flat] = np.nan
            return repaired, seen
        seen[:, flat.all(axis=0)] = np.nan
        return repaired, transformed(OPPONENT, seen)


def stack_axis(axes: str, size: Sequence[int], relative_spacing: Sequence[float]) -> int | None:
    """The axis across a volume's planes: a very short one, else the coarsest, else Z."""
    if len(axes) < 3:
        return None
    return max(
        range(len(axes)),
        key=lambda a: (size[a] < _THINNEST_PLANE, round(relative_spacing[a], 1), axes[a] == "Z"),
    )


def are_related(axis: int | None, relative_spacing: Sequence[float]) -> bool:
    return axis is not None and relative_spacing[axis] < _UNRELATED


def planes_of(patches: Sequence[Array], component: int) -> list[Array]:
    """One component of 1-D or 2-D patches as planes, with NaN for all that is not finite."""
    return [
        np.atleast_2d(np.where(np.isfinite(p[component]), p[component], np.nan)) for p in patches
    ]


def _coarse_steps(planes: Sequence[Array]) -> Array:
    steps = []
    for plane in planes:
        sides = [min(n, _COLOUR_BLOCK) for n in plane.shape]
        rows, columns = (n // side for n, side in zip(plane.shape, sides, strict=True))
        blocks = plane[: rows * sides[0], : columns * sides[1]].reshape(rows, sides[0], columns, -1)
        means = blocks.mean(axis=(1, 3), dtype=float)
        steps += [np.diff(means, axis=axis).ravel() for axis in (0, 1)]
    return np.concatenate(steps)


def _suits_opponent_basis(colours: Sequence[Sequence[Array]]) -> bool:
    """True of photographs and stains. Three dyes shown as red, green and blue would be mixed up."""
    fine = [differences(planes, [-1]) for planes in colours]
    sizes = [float(np.sqrt(each).mean()) ** 2 if each.size else 0.0 for each in fine]
    if not 0 < max(sizes) <= _LIKE_SIZE * min(sizes):
        return False
    steps = np.array([_coarse_steps(planes) for planes in colours])
    steps = steps[:, np.isfinite(steps).all(axis=0)]
    products = steps @ steps.T
    norms = np.sqrt(products.diagonal())
    return bool((products > _RELATED_COLOURS * np.outer(norms, norms)).all())


def _range_of(planes: Sequence[Array]) -> tuple[float, float]:
    values = finite(np.concatenate([plane.ravel() for plane in planes]))
    return float(values.min()), float(values.max())


def measured(patches: Sequence[Array], are_colours: bool, noises: Sequence[Noise]) -> Channel:
    """Measure all but the floors and grains. The `patches` are (components, *plane)."""
    components = [planes_of(patches, c) for c in range(len(patches[0]))]
    has_data = [any(np.isfinite(plane).any() for plane in planes) for planes in components]
    has_padding = defects.has_padding([plane for planes in components for plane in planes])
    is_opponent = are_colours and len(components) == 3 and _suits_opponent_basis(components)
    return Channel(
        noises=tuple(noises),
        floors=(floor_of(np.empty((3, 0))),) * len(components),
        least_hits=tuple(least_hit(planes) for planes in components),
        faintest_edges=tuple(faintest_edge(planes) for planes in components),
        has_data=tuple(has_data),
        has_padding=has_padding,
        is_opponent=is_opponent,
        ranges=tuple(map(_range_of, components)) if is_opponent else (),
    )
