"""Following drift and shaking from frame to frame, by cross-correlation.

Each cell of a fixed grid is registered on its own, so that a tile finds what the whole image does,
and a tissue may bend. Shifts are whole pixels: nothing is interpolated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import fft, ndimage

from ..blocks import Array
from .unet import Area

LARGEST_SHIFT = 16  # pixels, between any two frames that are compared

_CELL_SIDE = 128
_SMOOTHING = 1.0  # σ of the band-pass's blur
_BACKGROUND_SIDE = 13  # of the mean that it subtracts
_STRONGEST_DETAIL = 3.0  # in mean sizes, so that a few bright things that move are outvoted
# A shift must stand out by the √(2 ln n) deviations that the best of n chance ones does, less this.
_BENEFIT_OF_DOUBT = 0.7
_LEAST_UNEXPLAINED = 0.01  # share of the variance

Shift = tuple[int, int]


def cell_edges(length: int) -> list[int]:
    count = max(round(length / _CELL_SIDE), 1)
    return [length * k // count for k in range(count + 1)]


def cells_in(area: Area, size: Sequence[int]) -> list[Area]:
    """The cells of a frame of this `size`, cut to an area of it."""
    rows, columns = (pairwise(cell_edges(length)) for length in size)
    cells = (Area(y[0], x[0], y[1], x[1]).overlap(area) for y, x in product(rows, columns))
    return [cell for cell in cells if min(cell.size) > 0]


@dataclass(frozen=True)
class Texture:
    """The detail in one cell of one frame, with a variance of 1, as a spectrum per component."""

    size: tuple[int, ...]
    spectra: Array

    @classmethod
    def of(cls, planes: Array) -> "Texture":
        detail = np.array([_detail(plane) for plane in planes])
        if power := np.square(detail).sum(axis=0).mean():
            detail /= np.sqrt(power)
        size = planes.shape[1:]
        return cls(size, fft.rfft2(detail.astype(np.float32), _padded(size)))


def _limits(size: Sequence[int]) -> list[int]:
    return [min(LARGEST_SHIFT, side // 3) for side in size]


def _padded(size: Sequence[int]) -> list[int]:
    return [fft.next_fast_len(n + k, real=True) for n, k in zip(size, _limits(size), strict=True)]


def _detail(plane: Array) -> Array:
    known = np.isfinite(plane)
    if not known.any():
        return np.zeros(plane.shape)
    centred = np.where(known, plane - plane.mean(where=known, dtype=float), 0.0)
    smooth = ndimage.gaussian_filter(centred, _SMOOTHING, truncate=2)
    band = (smooth - ndimage.uniform_filter(smooth, _BACKGROUND_SIDE)) * known
    size = np.abs(band).mean()
    return np.clip(band / size, -_STRONGEST_DETAIL, _STRONGEST_DETAIL) if size else band


def shift_between(first: Texture, second: Texture) -> Shift:
    """Where in the second frame the first one's pixels are; no shift without good evidence."""
    padded, pixels = _padded(first.size), np.prod(first.size)
    dy, dx = np.ix_(*(np.arange(-limit, limit + 1) for limit in _limits(first.size)))
    zero = (len(dy) // 2, dx.size // 2)
    cross = (first.spectra.conj() * second.spectra).sum(axis=0)
    overlap = (first.size[0] - abs(dy)) * (first.size[1] - abs(dx))
    correlation = fft.irfft2(cross, padded)[dy, dx] / overlap
    # Bartlett's formula, for how the correlations of unrelated frames vary together.
    covariance = fft.irfft2(np.square(np.abs(cross)), padded)[dy, dx] / float(pixels) ** 3
    unexplained = max(1 - correlation.max() ** 2, _LEAST_UNEXPLAINED)
    deviation = np.sqrt(2 * unexplained * np.maximum(covariance[zero] - covariance, 0))
    rivals = 1 + np.pi * (dy**2 + dx**2)
    score = correlation - (np.sqrt(2 * np.log(rivals)) - _BENEFIT_OF_DOUBT) * deviation
    best = np.unravel_index(score.argmax(), score.shape)
    if score[best] <= score[zero]:
        return 0, 0
    return int(best[0]) - zero[0], int(best[1]) - zero[1]


@dataclass(frozen=True)
class Motion:
    """For each cell of one frame, how far off its pixels lie in another."""

    cells: Sequence[Area]
    shifts: Sequence[Shift]

    @cached_property
    def largest(self) -> int:
        return int(np.abs(self.shifts).max())

    def reversed(self) -> "Motion":
        return Motion(self.cells, [(-dy, -dx) for dy, dx in self.shifts])

    def _moves(self, here: Area, there: Area) -> Iterator[tuple[int, tuple, tuple]]:
        """Each cell's number, and the indexes of its pixels and their partners in two areas."""
        for number, (cell, (dy, dx)) in enumerate(zip(self.cells, self.shifts, strict=True)):
            own = cell.overlap(here).overlap(there.moved(-dy, -dx))
            if min(own.size) > 0:
                partners = own.moved(dy, dx).within(there)
                yield number, (..., *own.within(here).slices), (..., *partners.slices)

    def pulled(self, other: Array, there: Area, here: Area) -> Array:
        """The `other` frame, which covers `there`, as it would lie on this one over `here`."""
        if not self.largest:
            return other[(..., *here.within(there).slices)]
        result = np.full((*other.shape[:-2], *here.size), np.nan, other.dtype)
        for _, own, partners in self._moves(here, there):
            result[own] = other[partners]
        return result

    def pushed(self, own_values: Array, area: Area) -> Array:
        """Sends each value to its pixel's partner, where they add up."""
        result = np.zeros_like(own_values)
        for _, own, partners in self._moves(area, area):
            result[partners] += own_values[own]
        return result

    def outbid(self, area: Area) -> Array:
        """The pixels whose partner a later cell claims too. Nobody may have two partners."""
        claims = np.full(area.size, -1)
        for number, (cell, shift) in enumerate(zip(self.cells, self.shifts, strict=True)):
            claimed = cell.moved(*shift).overlap(area)
            if min(claimed.size) > 0:
                claims[claimed.within(area).slices] = number
        lost = np.zeros(area.size, bool)
        for number, own, partners in self._moves(area, area):
            lost[own] = claims[partners] != number
        return lost
