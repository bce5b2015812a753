"""Estimating stripes from the cells of lines, in one band of width after another.

In each band a stripe is a value that drifts slowly along its line (an Ornstein-Uhlenbeck process).
A Kalman smoother follows it, and trusts each cell less the busier the specimen is there.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array
from ..engine.compiling import ONE, ZERO, inlined, kernel
from ..filters.stencils import copy, nan_to_zero
from .lines import CELL

BANDS = 6  # each is twice as wide as the one before
NARROW_BANDS, _BORDER_BANDS = 2, 3
_NARROW_SHARE, _SIDE_LOBES = 0.83, 6  # of one line in the narrow bands: its height, and their reach
_FRAME = 1 << BANDS
_BINOMIAL = (np.float32(4 / 16), np.float32(1 / 16))

_RESIDUAL_GAIN = np.float32(1.5)


class Band(NamedTuple):
    """What was measured of one band. Sizes are standard deviations."""

    stripes: float
    quietest: float  # the least that a cell's own noise is taken to be
    redundancy: float = 1.0  # so many cells of a line tell as much as one independent cell


@kernel
def _blur(source: Array, step: int, takes_lone: bool, out: Array) -> None:
    """Blur flat values, which begin and end with NaN. A neighbour without its opposite is lone."""
    copy(source, out)
    for k in range(2):
        reach = (k + 1) * step
        before, here, after, result = source, source[reach:], source[2 * reach :], out[reach:]
        for i in range(len(after)):
            a, b = before[i] - here[i], after[i] - here[i]
            pair = nan_to_zero(a) + nan_to_zero(b) if takes_lone else nan_to_zero(a + b)
            result[i] += _BINOMIAL[k] * pair


@kernel
def _mean_nearby(source: Array, step: int, out: Array) -> None:
    """Average flat values with their neighbours at this distance, where those have data."""
    copy(source, out)
    before, after = out[: len(out) - step], out[step:]
    first, second = source[: len(out) - step], source[step:]
    third = np.float32(1 / 3)
    for i in range(len(first)):
        before[i] += third * nan_to_zero(second[i] - first[i])
    for i in range(len(first)):
        after[i] += third * nan_to_zero(first[i] - second[i])


def _blurred(cells: Array, number: int) -> Array:
    """At a border, wide blurs leave lone neighbours out. Otherwise a ramp would be a stripe."""
    out = np.empty_like(cells)
    _blur(cells.ravel(), 1 << number, number < _BORDER_BANDS, out.ravel())
    return out


def _framed(cells: Array) -> Array:
    return np.pad(cells, [(0, 0), (_FRAME, _FRAME)], constant_values=np.nan)


def bands_of(cells: Array) -> Iterator[Array]:
    """Yield the band-passes across the lines, finest first, with NaN on both sides."""
    smooth = _framed(cells)
    for number in range(BANDS):
        smoother = _blurred(smooth, number)
        yield smooth - smoother
        smooth = smoother


def cells_apart(number: int) -> int:
    """Return the distance along a line at which the specimen in this band is unrelated."""
    return max((2 << number) // CELL, 1)


def cells_per_sample(number: int) -> float:
    """Return about how many cells of this band it takes to make one independent sample."""
    return 1.5 * (1 << number) * cells_apart(number)


def _nearby(energy: Array, number: int) -> Array:
    """Average an energy over about the band's own width, both across and along."""
    across = 1 << number
    along = max(cells_apart(number) // 2, 1) * energy.shape[1]
    for step in (across, 2 * across, along):
        if step < energy.size:
            energy, source = np.empty_like(energy), energy
            _mean_nearby(source.ravel(), step, energy.ravel())
    return energy


@kernel
def _change_along(band: Array, distance: int, out: Array) -> None:
    for j in range(len(band)):
        here = band[j]
        before = band[j - distance] if j >= distance else here
        after = band[j + distance] if j + distance < len(band) else here
        is_inside = ONE if j >= distance else ZERO, ONE if j + distance < len(band) else ZERO
        for i in range(len(here)):
            a, b = before[i] - here[i], after[i] - here[i]
            count = (is_inside[0] if a == a else ZERO) + (is_inside[1] if b == b else ZERO)
            out[j, i] = (nan_to_zero(a * a) + nan_to_zero(b * b)) / (count + count)


def busyness(band: Array, number: int) -> Array:
    """Return the variance of all that is not stripes, from how the band changes along the lines."""
    energy = np.empty_like(band)
    _change_along(band, cells_apart(number), energy)
    return _nearby(energy, number)


@inlined
def _follow(values: Array, weights: Array, decay: Any, mean: Array, variance: Array) -> None:
    """Take in one cell of each line, and predict the next. The stripes' own variance is 1."""
    for i in range(len(mean)):
        shrunk = variance[i] / (ONE + variance[i] * weights[i])
        mean[i] = decay * (mean[i] + shrunk * weights[i] * (values[i] - mean[i]))
        variance[i] = ONE + decay * decay * (shrunk - ONE)


@kernel
def _smooth(values: Array, weights: Array, decay: Any, out: Array) -> None:
    """Join a filter that runs forwards along each line with one that runs backwards."""
    count, width = values.shape
    mean, variance = np.zeros(width, values.dtype), np.ones(width, values.dtype)
    precisions = np.empty_like(values)
    for j in range(count):
        for i in range(width):
            precisions[j, i] = ONE / variance[i] + weights[j, i] - ONE
            out[j, i] = mean[i] / variance[i] + weights[j, i] * values[j, i]
        _follow(values[j], weights[j], decay, mean, variance)
    mean[:], variance[:] = 0, 1
    for j in range(count - 1, -1, -1):
        for i in range(width):
            precision = precisions[j, i] + ONE / variance[i]
            out[j, i] = (out[j, i] + mean[i] / variance[i]) / precision
        _follow(values[j], weights[j], decay, mean, variance)


@kernel
def _weigh(band: Array, energy: Array, least: Any, share: Any, values: Array, out: Array) -> None:
    """Give each flat cell its weight. One without data has none."""
    for i in range(len(band)):
        values[i] = nan_to_zero(band[i])
        out[i] = nan_to_zero(share / (energy[i] + least)) if band[i] == band[i] else ZERO


def _in_band(band: Array, number: int, found: Band, length: float) -> Array:
    kind = band.dtype.type
    band = band / kind(found.stripes)
    least, share = kind((found.quietest / found.stripes) ** 2), kind(1 / found.redundancy)
    values, weights, stripes = (np.empty_like(band) for _ in range(3))

    def estimate(energy: Array) -> None:
        _weigh(band.ravel(), energy.ravel(), least, share, values.ravel(), weights.ravel())
        _smooth(values, weights, kind(math.exp(-CELL / length)), stripes)

    busy = busyness(band, number)
    estimate(busy)
    # What the first estimate leaves shows the edges that run along the lines.
    left = _nearby(np.square(band - stripes), number)
    estimate(np.fmax(busy, busy + _RESIDUAL_GAIN * (left - busy)))
    return stripes[:, _FRAME:-_FRAME] * kind(found.stripes)


def narrow_stripes(cells: Array, found: Sequence[Band], length: float) -> Array:
    """Return the stripes in the narrow bands alone."""
    parts = zip(found[:NARROW_BANDS], bands_of(cells), strict=False)
    total = np.zeros_like(cells)
    for number, (own, band) in enumerate(parts):
        if own.stripes:
            total += _in_band(band, number, own, length)
    return total


def lone_lines(narrow: Array, least: float) -> Array:
    """Return the whole height of the narrow stripes that stand far out, such as dead columns."""
    sizes = np.abs(narrow)
    peaks = ndimage.maximum_filter1d(sizes, 2 * _SIDE_LOBES + 1, axis=1)
    shares = np.clip(2 * sizes / least - 1, 0, 1) * (2 * sizes > peaks)
    return narrow * shares / _NARROW_SHARE


def stripes_in(
    cells: Array, found: Sequence[Band], length: float, least_lone: float | None
) -> Array:
    """Return the stripes' part of each cell. `length` is that of their correlation, in pixels."""
    total = narrow_stripes(cells, found, length)
    if least_lone is not None:
        # The specimen would hide what these add to the wide bands.
        lone = np.pad(lone_lines(total, least_lone), [(0, 0), (_FRAME, _FRAME)])
        cells = cells - lone[:, _FRAME:-_FRAME]
        for number in range(NARROW_BANDS):
            lone = _blurred(lone, number)
        total += lone[:, _FRAME:-_FRAME]
    for number, (own, band) in enumerate(zip(found, bands_of(cells), strict=False)):
        if own.stripes and number >= NARROW_BANDS:
            total += _in_band(band, number, own, length)
    return total
