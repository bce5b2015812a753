"""The noise variance as a function of brightness, from the fine detail of many small windows.

Fine detail is noise plus a little texture, and texture shows more strongly in the next coarser
frequencies. Windows count less the more of those they hold, and what still leaks is removed by
regression. Energies are averaged, not ranked, so the estimate holds for sparse photons too. All
weights are smooth, so the result does not jump with the image's unit or rounding.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..engine.blocks import Array

QUANTILES = (0.001, 0.05, 0.2, 0.4, 0.6, 0.78, 0.9, 0.96, 0.985, 0.995, 0.9995)
_PRIOR_WINDOWS = 6.0  # how many windows it takes to pull a level halfway off the straight line
_TEXTURED = 2.0  # coarser energy, over the noise, at which a window counts half
_FLOOR = 1e-5  # of the mean energy

_LEVEL_GAP, _LEAST_LEVEL_GAP = 1e-4, 1e-6  # of the levels' range, and of the noise
_ITERATIONS = 6
_SIGNIFICANT = 9  # the squared t-statistic at which a slope counts half
_LARGEST_LEAK = 0.4
_LINE_FLOOR, _DEEPEST_BEND = 0.25, 0.1  # shares of the last estimate, and of the line


@dataclass(frozen=True)
class VarianceCurve:
    levels: Array
    variances: Array
    gain: float
    weights: Array  # how far each window was trusted

    def __call__(self, brightness: Array) -> Array:
        return np.interp(brightness, self.levels, self.variances)


def _line(x: Array, y: Array, weights: Array) -> tuple[float, float, float]:
    """Weighted least squares: the centre's x and y, and a slope that is 0 unless significant."""
    total = weights.sum()
    centre, height = (weights * x).sum() / total, (weights * y).sum() / total
    lever = weights * (x - centre)
    spread = (lever * (x - centre)).sum()
    if spread <= 0:
        return centre, height, 0.0
    slope = (lever * (y - height)).sum() / spread
    error = np.square(lever * (y - height - slope * (x - centre))).sum() / spread**2
    return centre, height, slope * slope**2 / (slope**2 + _SIGNIFICANT * error + 1e-300)


def levels_of(brightness: Array, sigma: float) -> Array:
    """They keep a little apart, so that tied brightnesses still give a function."""
    levels = np.quantile(brightness, QUANTILES)
    levels += np.arange(len(levels)) * (_LEVEL_GAP * np.ptp(levels) + _LEAST_LEVEL_GAP * sigma)
    return levels


def between_levels(levels: Array, brightness: Array) -> tuple[Array, Array]:
    """The level below each brightness, and how far it lies towards the next."""
    position = np.interp(brightness, levels, np.arange(len(levels)))
    lower = np.minimum(position.astype(int), len(levels) - 2)
    return lower, position - lower


def sums_per_level(lower: Array, share: Array, count: int, values: Array) -> Array:
    below = np.bincount(lower, values * (1 - share), count)
    return below + np.bincount(lower + 1, values * share, count)


def fit(means: Array, fine: Array, coarser: Array) -> VarianceCurve:
    """`fine` and `coarser` are each window's energies, scaled to the variance of pure noise."""
    levels = levels_of(means, np.sqrt(fine.mean()))
    lower, share = between_levels(levels, means)
    per_level = partial(sums_per_level, lower, share, len(levels))
    floor = _FLOOR * fine.mean()
    variances = (per_level(fine) + fine.mean()) / (per_level(np.ones_like(fine)) + 1) + floor
    for _ in range(_ITERATIONS):
        expected = variances[lower] * (1 - share) + variances[lower + 1] * share
        h, c = fine / expected, coarser / expected
        c2, h2 = np.square(c / _TEXTURED), np.square(h / (2 * _TEXTURED))
        weights = 1 / ((1 + c2 * c2) * (1 + h2 * h2))
        leak = float(np.clip(_line(c, h, weights)[2], 0, _LARGEST_LEAK))
        noise = (fine - leak * coarser) / (1 - leak)
        centre, height, gain = _line(means, noise, weights / expected**2)
        line = height + gain * (levels - centre)
        line = np.maximum(line, np.maximum(_LINE_FLOOR * variances, floor))
        along = line[lower] * (1 - share) + line[lower + 1] * share
        found = per_level(weights * noise / expected)
        predicted = per_level(weights * along / expected)
        # A level keeps to the line if it has few windows, or mostly textured ones.
        prior = _PRIOR_WINDOWS + per_level(np.square(1 - weights))
        bend = (found + prior) / (predicted + prior)
        variances = np.maximum(line * np.maximum(bend, _DEEPEST_BEND), floor)
    return VarianceCurve(levels, variances, float(gain), weights)
