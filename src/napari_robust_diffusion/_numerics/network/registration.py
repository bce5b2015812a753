"""Following drift and shaking from frame to frame, by cross-correlation.

Each cell of a fixed grid is registered on its own, so that a tile finds what the whole image does,
and a tissue may bend. Shifts are whole pixels: nothing is interpolated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..engine.blocks import Array
from .areas import Area
from .features import middle_band

LARGEST_SHIFT = 16  # pixels, between any two frames that are compared

_CELL_SIDE = 128
_STRONGEST_DETAIL = 3.0  # in mean sizes, so that a few bright things that move are outvoted
# A shift must stand out by the √(2 ln n) deviations that the best of n chance ones does, less this.
_BENEFIT_OF_DOUBT = 0.7
_LEAST_UNEXPLAINED = 0.01  # share of the variance

Shift = tuple[int, int]


def cells_in(district: Area) -> list[Area]:
    edges = []
    for start, length in zip(district[:2], district.size, strict=True):
        count = max(round(length / _CELL_SIDE), 1)
        edges.append(pairwise([start + length * k // count for k in range(count + 1)]))
    return [Area(y[0], x[0], y[1], x[1]) for y, x in product(*edges)]


class _Search(NamedTuple):
    """The shifts that are tried for cells of one size."""

    padded: tuple[int, ...]
    rows: Array
    columns: Array
    overlaps: Array  # how many pixels each compares
    deviations: Array  # by how many each must beat no shift

    def at_shifts(self, spectrum: Array) -> Array:
        rows = fft.ifft(spectrum, axis=0)[self.rows]
        return fft.irfft(rows, self.padded[1])[:, self.columns]


@lru_cache(maxsize=64)
def _search(size: tuple[int, ...]) -> _Search:
    limits = [min(LARGEST_SHIFT, side // 3) for side in size]
    rows, columns = (np.arange(-limit, limit + 1) for limit in limits)
    rivals = 1 + np.pi * np.add.outer(rows**2, columns**2)
    return _Search(
        padded=tuple(
            fft.next_fast_len(n + k, real=True) for n, k in zip(size, limits, strict=True)
        ),
        rows=rows,
        columns=columns,
        overlaps=np.outer(size[0] - abs(rows), size[1] - abs(columns)),
        deviations=np.sqrt(2 * np.log(rivals)) - _BENEFIT_OF_DOUBT,
    )


@dataclass(frozen=True)
class Texture:
    """The detail in one cell of one frame, with a variance of 1, as a spectrum per component."""

    size: tuple[int, ...]
    spectra: Array

    @classmethod
    def of(cls, planes: Array) -> "Texture":
        detail = np.array([_detail(plane) for plane in planes], np.float32)
        if power := np.square(detail).sum(axis=0).mean():
            detail /= np.sqrt(power)
        size = planes.shape[1:]
        return cls(size, fft.rfft2(detail, _search(size).padded))


def _detail(plane: Array) -> Array:
    band = middle_band(plane)
    band = np.where(np.isfinite(band), band, 0)
    size = np.abs(band).mean(dtype=float).astype(band.dtype)
    return np.clip(band / size, -_STRONGEST_DETAIL, _STRONGEST_DETAIL) if size else band


def shift_between(first: Texture, second: Texture) -> Shift:
    """Find where the first frame's pixels lie in the second. Without evidence it is 0."""
    search = _search(first.size)
    zero = (len(search.rows) // 2, len(search.columns) // 2)
    cross = (first.spectra.conj() * second.spectra).sum(axis=0)
    correlation = search.at_shifts(cross) / search.overlaps
    best = correlation.max()
    if best <= correlation[zero]:
        return 0, 0
    # Bartlett's formula, for how the correlations of unrelated frames vary together.
    pixels = float(search.overlaps[zero])
    covariance = search.at_shifts(np.square(cross.real) + np.square(cross.imag)) / pixels**3
    unexplained = max(1 - best**2, _LEAST_UNEXPLAINED)
    deviation = np.sqrt(2 * unexplained * np.maximum(covariance[zero] - covariance, 0))
    score = correlation - search.deviations * deviation
    row, column = divmod(int(score.argmax()), len(search.columns))
    if score[row, column] <= score[zero]:
        return 0, 0
    return row - zero[0], column - zero[1]


@dataclass(frozen=True)
class Motion:
    """The shift of each cell of one frame to another frame."""

    cells: Sequence[Area]
    shifts: Sequence[Shift]
    fences: Sequence[Area] = ()  # if given, each cell's pixels have no partners beyond its own

    @cached_property
    def largest(self) -> int:
        return max(max(abs(dy), abs(dx)) for dy, dx in self.shifts)

    def reversed(self) -> "Motion":
        return Motion(self.cells, [(-dy, -dx) for dy, dx in self.shifts])

    def _moves(self, here: Area, there: Area) -> Iterator[tuple[int, tuple, tuple]]:
        """Each cell's number, and the indexes of its pixels and their partners in two areas."""
        for number, (cell, (dy, dx)) in enumerate(zip(self.cells, self.shifts, strict=True)):
            reachable = there.overlap(self.fences[number]) if self.fences else there
            own = cell.overlap(here).overlap(reachable.moved(-dy, -dx))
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
        claims = np.full(area.size, -1, np.int32)
        for number, (cell, shift) in enumerate(zip(self.cells, self.shifts, strict=True)):
            claimed = cell.moved(*shift).overlap(area)
            if self.fences:
                claimed = claimed.overlap(self.fences[number])
            if min(claimed.size) > 0:
                claims[claimed.within(area).slices] = number
        lost = np.zeros(area.size, bool)
        for number, own, partners in self._moves(area, area):
            lost[own] = claims[partners] != number
        return lost
