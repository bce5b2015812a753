"""The noise at the finest frequencies, where optics pass nothing of a specimen."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..engine.blocks import Array
from ..noise.robust_statistics import finite
from .features import Floor, band_sizes, floor_of, local_sizes, on_grid

MEDIAN = 0.5

# The orders of the differences that are taken along both axes. The higher sees only the corner of
# the spectrum.
_CORNER, _NEAR_CORNER = 6, 2
# The sizes of the fine and the middle band-pass of white noise, over its own size.
_WHITE_BANDS = (0.891, 0.234)
_MEAN_SIZE = math.sqrt(2 / math.pi)  # of Gaussian noise, over its deviation
_GAP_QUANTILE, _GAUSSIAN_AT_GAP_QUANTILE = 0.1, 0.1257

FLAT = 1.2  # the `slope` up to which the spectrum has levelled off
_LEAK_POWER = 1.5
_MOST_NOISE = 0.25  # of the image's variance, for noise that is only assumed
_SIGNIFICANT = 4.0  # standard errors
_SAMPLES_PER_FREE_VALUE = 2.0  # neighbours on the grid share most of their pixels
_UPPER_DECILE, _EVEN = 0.9, 1.7


def _differences(plane: Array, order: int) -> Array:
    """Return differences along both axes, scaled so that white noise keeps its deviation."""
    orders = [min(order, side - 1) for side in plane.shape]
    for axis, count in enumerate(orders):
        plane = np.diff(plane, count, axis) / math.sqrt(math.comb(2 * count, count))
    return np.pad(plane, [(n // 2, n - n // 2) for n in orders], constant_values=np.nan)


def scaled(floor: Floor, factor: float) -> Floor:
    fine, middle = (tuple(factor * size for size in band) for band in (floor.fine, floor.middle))
    return Floor(floor.levels, fine, middle)


class WhiteFloor:
    """The white noise that the finest frequencies of some planes imply. NaN is no data."""

    def __init__(self, planes: Sequence[Array], brightness: Array) -> None:
        """`brightness` is the first row of the planes' `band_sizes`."""
        self._planes = planes
        self._brightness = brightness
        self._corners = [_differences(plane, _CORNER) for plane in planes]
        self._sizes = np.hstack([local_sizes(each) for each in self._corners])
        bands = np.outer(_WHITE_BANDS, self._sizes)
        self.floor = floor_of(np.vstack([brightness, bands]), MEDIAN)

    @cached_property
    def _expected(self) -> Array:
        """The mean size of the white noise at each place of the grid; NaN where it is 0."""
        sizes = self.floor.at(self._brightness)[0] / _WHITE_BANDS[0]
        return np.where(sizes > 0, sizes, np.nan)

    @cached_property
    def slope(self) -> float:
        """How much larger the next coarser frequencies are. For white noise it is 1."""
        near = np.hstack([local_sizes(_differences(each, _NEAR_CORNER)) for each in self._planes])
        ratios = finite(near / np.where(self._sizes > 0, self._sizes, np.nan))
        return float(np.median(ratios)) if ratios.size else math.inf

    @property
    def is_even(self) -> bool:
        """Whether the noise depends on the brightness alone, and not on the place."""
        ratios = finite(self._sizes / self._expected)
        return bool(ratios.size and np.quantile(ratios, _UPPER_DECILE) <= _EVEN)

    @cached_property
    def rises_with_light(self) -> bool:
        """Whether the noise is stronger in brighter pixels, as shot noise is."""
        light = np.hstack([on_grid(each) for each in self._planes])
        sizes = np.abs(np.hstack([on_grid(each) for each in self._corners]))
        known = np.isfinite(sizes)
        if np.count_nonzero(known) < 2 or not sizes[known].any():
            return False
        # A pixel's own noise is in both, but its sign does not bear on its size.
        darker = light[known] < np.median(light[known])
        if not darker.any():
            return False
        groups = sizes[known][darker].astype(float), sizes[known][~darker].astype(float)
        error = math.sqrt(_SAMPLES_PER_FREE_VALUE * sum(g.var() / len(g) for g in groups))
        return bool(groups[1].mean() - groups[0].mean() > _SIGNIFICANT * error)

    def _between_particles(self) -> float:
        """Return the noise of the most alike neighbours, over that of the floor.

        Between particles, however sharp, there is only noise.
        """
        steps = [np.diff(plane, append=np.nan) for plane in self._planes]
        steps = np.abs(np.hstack([on_grid(each) for each in steps]))
        known = np.isfinite(steps / self._expected)
        steps, expected = steps[known], self._expected[known]
        if not steps.size or not np.median(steps):
            return 0.0
        # Equal integers stand for any difference of under half a count.
        equal = steps == 0
        steps[equal] = np.linspace(0, steps[~equal].min() / 2, np.count_nonzero(equal))
        usual = _GAUSSIAN_AT_GAP_QUANTILE * math.sqrt(2) / _MEAN_SIZE
        return float(np.quantile(steps / expected, _GAP_QUANTILE)) / usual

    def cautious(self) -> Floor:
        """Return a floor that holds no specimen, even if that reaches the finest frequencies."""
        if not (between := self._between_particles()):
            return scaled(self.floor, 0)
        # If the spectrum still falls, its end is mostly specimen.
        leak = (FLAT / max(self.slope, FLAT)) ** _LEAK_POWER
        contrast = np.nanstd([on_grid(each) for each in self._planes], dtype=float)
        deviation = math.sqrt(np.nanmean(np.square(self._expected, dtype=float))) / _MEAN_SIZE
        most = math.sqrt(_MOST_NOISE) * float(contrast) / deviation
        return scaled(self.floor, min(between, leak, most))


def floor_between(firsts: Sequence[Array], seconds: Sequence[Array]) -> Floor:
    """Return the floor of the noise by which pairs of registered exposures differ."""
    sizes = []
    for first, second in zip(firsts, seconds, strict=True):
        noise = band_sizes((first - second) / math.sqrt(2))
        noise[0] = band_sizes((first + second) / 2)[0]
        sizes.append(noise)
    return floor_of(np.hstack(sizes), MEDIAN)
