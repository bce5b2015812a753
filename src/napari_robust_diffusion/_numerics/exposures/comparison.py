"""A filter's error, from two exposures a and b whose noise is independent.

Their noise has the summed variance mean((a − b)²). With f the filter, the two results have the
summed error mean((f(a) − b)² + (f(b) − a)² − (a − b)²). What is removed from both, and so recurs,
is specimen.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array
from .alignment import filled

_FITTING_SIGMA = 2.0  # brightness is matched under this blur, where there is little noise
_DETAIL_SIGMA = 8.0  # contrast is measured against this blur
_CHANGE_SIGMA = 4.0
_MAP_SIGMA, _MAP_DEVIATIONS = 4.0, 3.5
_BLOCKS, _SMALLEST_BLOCK = 256, 8  # whose spread gives the uncertainty
_DB_PER_NEPER = 10 / math.log(10)


class Exposure(NamedTuple):
    """One component on the grid of the first exposure, with NaN for no data."""

    raw: Array
    filtered: Array


@dataclass(frozen=True)
class Sums:
    """Each array has an entry per block of pixels."""

    noise: Array
    error: Array
    contrast: Array  # the covariance of the exposures' detail
    lost: Array  # the part of it that was removed


class Pair:
    """Two exposures, with the second at the brightness of the first."""

    def __init__(self, first: Exposure, second: Exposure, spacing: Sequence[float]) -> None:
        self._spacing = np.array(spacing)
        self.known = np.isfinite(sum(first) + sum(second))
        a, b = (self._blurred(each.raw, _FITTING_SIGMA)[self.known] for each in (first, second))
        level_a, level_b = a.mean(), b.mean()
        a, b = a - level_a, b - level_b
        # Both are equally noisy, so both are regressed on their sum.
        both = a / (a.std() or 1) + b / (b.std() or 1)
        is_related = a @ b > 0.5 * math.sqrt((a @ a) * (b @ b))
        factor = (a @ both) / (b @ both) if is_related else 1.0
        self.first = Exposure(*(self._masked(each - level_a) for each in first))
        self.second = Exposure(*(self._masked(factor * (each - level_b)) for each in second))
        self._difference = self.first.raw - self.second.raw

    def _masked(self, image: Array) -> Array:
        return np.where(self.known, image, np.nan)

    def _blurred(self, image: Array, sigma: float) -> Array:
        return ndimage.gaussian_filter(filled(self._masked(image)), sigma / self._spacing)

    def _detail(self, image: Array) -> Array:
        return image - self._blurred(image, _DETAIL_SIGMA)

    def _in_blocks(self, values: Array) -> Array:
        count = _BLOCKS ** (1 / values.ndim)
        sums = np.nan_to_num(values)
        for axis, length in enumerate(values.shape):
            side = max(math.ceil(length / count), _SMALLEST_BLOCK)
            sums = np.add.reduceat(sums, range(0, length, side), axis)
        return sums.ravel()

    @property
    def differing_share(self) -> float:
        """The variance of the difference, over that of the first exposure."""
        return float(np.nanvar(self._difference) / (np.nanvar(self.first.raw) or 1))

    @property
    def roughness_ratio(self) -> float:
        """How many times larger the finest detail is in one exposure than in the other."""
        sizes = []
        for finest in (self.first.raw, self.second.raw):
            for axis in np.flatnonzero(np.array(finest.shape) > _SMALLEST_BLOCK)[-2:]:
                finest = np.diff(finest, 2, axis)
            sizes.append(np.nansum(np.abs(finest)))
        return float(max(sizes) / min(sizes)) if min(sizes) else math.inf

    @property
    def coarse_change(self) -> float:
        """The coarse part of the difference, over what white noise of its size would have."""
        impulse = np.zeros(self.known.shape)
        impulse[tuple(n // 2 for n in impulse.shape)] = 1
        kernel = ndimage.gaussian_filter(impulse, _CHANGE_SIGMA / self._spacing)
        difference = np.nan_to_num(self._difference)
        coarse = ndimage.gaussian_filter(difference, _CHANGE_SIGMA / self._spacing)
        white = np.square(kernel).sum() * np.square(difference).sum()
        return float(np.square(coarse).sum() / white) if white else 0.0

    def sums(self) -> Sums:
        (a, filtered_a), (b, filtered_b) = self.first, self.second
        noise = np.square(self._difference)
        error = np.square(filtered_a - b) + np.square(filtered_b - a) - noise
        detail_a, detail_b = self._detail(a), self._detail(b)
        lost = self._detail(a - filtered_a) * detail_b + self._detail(b - filtered_b) * detail_a
        return Sums(*map(self._in_blocks, (noise, error, detail_a * detail_b, lost / 2)))

    def lost_detail(self) -> Array:
        """Return the local size of what was removed from both; 0 where that may be chance."""
        removed = [np.nan_to_num(each.raw - each.filtered) for each in (self.first, self.second)]
        shared, power = (
            ndimage.gaussian_filter(product, _MAP_SIGMA / self._spacing)
            for product in (removed[0] * removed[1], np.square(removed[0] - removed[1]) / 2)
        )
        scores = np.divide(shared, power, out=np.zeros_like(shared), where=power > 0)
        # Only chance gives negative scores, so they show how far it reaches.
        chance = math.sqrt(np.square(scores[scores < 0]).mean()) if (scores < 0).any() else 0.0
        return np.sqrt(np.where(self.known & (scores > _MAP_DEVIATIONS * chance), shared, 0))


def figures(parts: Sequence[Sums]) -> tuple[float, float, float]:
    """Return the gain in dB, its standard error, and the share of the contrast that was lost."""
    noise, error, contrast, lost = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("noise", "error", "contrast", "lost")
    )
    ratio = error.sum() / noise.sum()
    blocks = np.count_nonzero(noise)
    spread = np.square(error - ratio * noise).sum() * blocks / max(blocks - 1, 1)
    deviation = math.sqrt(spread) / noise.sum()
    # An error that is too small to measure is given as the least that could be.
    ratio = max(ratio, deviation, np.finfo(float).eps)
    share = min(max(lost.sum() / contrast.sum(), 0), 1) if contrast.sum() > 0 else 0
    return -_DB_PER_NEPER * math.log(ratio), float(_DB_PER_NEPER * deviation / ratio), float(share)
