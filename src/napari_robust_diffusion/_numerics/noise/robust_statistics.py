"""Estimates of the scale σe that hold up on quantised, padded and sparse images."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..engine.blocks import Array

MAD_TO_SIGMA = 1.4826
RULES = ("mad", "percentile")

_FLAT_SQUARE, _FLAT_RUN = 7, 48  # no noise, even of 0.2 photons a pixel, stays constant so long
_TIE = 0.01

_PERCENTILE = 0.9
# Smooth data has about 1% of its values within `_TIE` of any quantile. Quantised data has more.
_TIED_SHARE, _FEWEST_TIED = 0.03, 8


def _along(array: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return array[(slice(None),) * axis + (slice(start, stop),)]


def _all_of_next(mask: Array, axis: int, count: int) -> Array:
    """Whether entries i to i + count − 1 all hold; the axis shrinks by count − 1."""
    covered = 1
    while covered < count:
        shift = min(covered, count - covered)
        mask = _along(mask, axis, None, -shift) & _along(mask, axis, shift, None)
        covered += shift
    return mask


def flat_halo(ndim: int) -> int:
    return (_FLAT_SQUARE if ndim > 1 else _FLAT_RUN) - 1


def flat_regions(plane: Array) -> Array:
    """Pixels in exactly constant patches: padding, masks and saturation, which are not data."""
    flat = np.zeros(plane.shape, bool)
    side = flat_halo(plane.ndim) + 1
    same = [_along(plane, a, 1, None) == _along(plane, a, None, -1) for a in range(plane.ndim)]
    if np.count_nonzero(same[-1]) < side - 1 and np.count_nonzero(same[0]) < side - 1:
        return flat
    for axes in combinations(range(plane.ndim), min(2, plane.ndim)):
        if min(plane.shape[axis] for axis in axes) < side:
            continue
        corners: Array = np.array(True)
        for along in axes:
            level = same[along]
            for axis in axes:
                level = _all_of_next(level, axis, side - (axis == along))
            corners = corners & level
        if corners.any():
            margins = [(side - 1,) * 2 if axis in axes else (0, 0) for axis in range(plane.ndim)]
            outside = ~np.pad(corners, margins)
            for axis in axes:
                outside = _all_of_next(outside, axis, side)
            flat |= ~outside
    return flat


def without_flat_regions(patch: Array) -> Array:
    """A patch of shape (components, *space), with no data in its flat regions."""
    flat = np.array([flat_regions(plane) for plane in patch])
    return np.where(flat, np.nan, patch) if flat.any() else patch


def differences(planes: Sequence[Array], axes: Sequence[int]) -> Array:
    """The size of every difference between valid neighbours along `axes`."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = np.concatenate([np.diff(plane, axis=a).ravel() for plane in planes for a in axes])
    return finite(np.abs(found, out=found))


def finite(values: Array) -> Array:
    valid = np.isfinite(values)
    return values if valid.all() else values[valid]


def quantile(sizes: Array, share: float) -> float:
    """A quantile that moves smoothly on quantised data: tied values spread over their bin."""
    if not sizes.size:
        return 0.0
    rank = min(int(share * sizes.size), sizes.size - 1)
    parted = np.partition(sizes, rank)
    value = float(parted[rank])
    below, above = parted[:rank], parted[rank:]
    lower, higher = below < value * (1 - _TIE), above > value * (1 + _TIE)
    first = np.count_nonzero(lower)
    past = sizes.size - np.count_nonzero(higher)
    if value == 0 or past - first < max(_TIED_SHARE * sizes.size, _FEWEST_TIED):
        return value
    step_down = value - below[lower].max() if first else None
    step_up = above[higher].min() - value if past < sizes.size else None
    step = min((float(s) for s in (step_down, step_up) if s is not None), default=0.0)
    return value + step * ((share * sizes.size - first) / (past - first) - 0.5)


def by_rule(sizes: Array, rule: str) -> float:
    """Black's MAD (equation 12), or the 90% rule of Cantón-Ferrer et al.

    Each pair of neighbours has the differences d and −d, so their median is 0 and the MAD is the
    median of the sizes.
    """
    return MAD_TO_SIGMA * quantile(sizes, 0.5) if rule == "mad" else quantile(sizes, _PERCENTILE)


def is_sparse(sizes: Array) -> bool:
    """Whether most neighbours are equal, so that the MAD is 0."""
    return 2 * int(np.count_nonzero(sizes)) <= sizes.size


def spike_heights(plane: Array) -> Array:
    """Return by how much spikes stand above all their neighbours, or below them all.

    Noise and single photons make such pixels. The steps of a noise-free drawing do not.
    """
    rise, fall = np.full((2, *plane.shape), np.inf, plane.dtype)
    for axis in range(plane.ndim):
        with np.errstate(invalid="ignore", over="ignore"):
            step = np.diff(plane, axis=axis)
        for start, stop, slope in ((1, None, step), (None, -1, -step)):
            above, below = _along(rise, axis, start, stop), _along(fall, axis, start, stop)
            np.fmin(above, slope, out=above)
            np.fmin(below, -slope, out=below)
    height = np.maximum(rise, fall)
    return finite(height[height > 0])


def spike_scale(planes: Sequence[Array]) -> float:
    """A scale for sparse images, whose MAD is 0."""
    found = np.concatenate([spike_heights(plane) for plane in planes])
    return MAD_TO_SIGMA * float(np.median(found)) if found.size else 0.0
