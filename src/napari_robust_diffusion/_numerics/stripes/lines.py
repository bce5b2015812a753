"""Following the stripes: from a plane to cells along slanted lines, and back.

A plane is (along, across), and a line moves `slope` pixels across for each pixel along.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import ONE, ZERO, inlined, kernel
from ..filters.stencils import copy

CELL = 4  # pixels along a line
_HALO = 2  # of the interpolation across


@inlined
def _cubic_weights(t: Any) -> Any:
    """Return Catmull and Rom's weights for a point at `t` between the middle two of four."""
    half = np.float32(0.5)
    return (
        half * t * (t * (2 - t) - ONE),
        half * t * (t * (4 - 3 * t) + ONE),
        half * t * t * (t - ONE),
    )


@inlined
def _interpolate(row: Array, fraction: Any, out: Array) -> None:
    """Fill out[i] from row[i : i + 4]. A neighbour without data counts as the nearest pixel."""
    before, after, beyond = _cubic_weights(fraction)
    own = ONE - before - after - beyond
    a, b, c, d = row, row[1:], row[2:], row[3:]
    nearest = b if fraction < 0.5 else c
    for i in range(len(out)):
        centre = nearest[i]
        first, second, third, fourth = a[i] - centre, b[i] - centre, c[i] - centre, d[i] - centre
        change = before * (first if first == first else ZERO)
        change += own * (second if second == second else ZERO)
        change += after * (third if third == third else ZERO)
        change += beyond * (fourth if fourth == fourth else ZERO)
        out[i] = centre + change


@kernel
def _gather(plane: Array, starts: Array, fractions: Array, cells: Array) -> None:
    """Line `starts[u]` meets row u at `fractions[u]` beyond its first pixel."""
    width = plane.shape[1]
    framed = np.full(width + 4, np.nan, plane.dtype)
    row = np.empty(width + 1, plane.dtype)
    counts = np.zeros_like(cells)
    cells[:] = 0
    for u in range(len(plane)):
        copy(plane[u], framed[2:-2])
        _interpolate(framed, fractions[u], row)
        cell = u // CELL
        sums, taken = cells[cell, starts[u] - 1 :], counts[cell, starts[u] - 1 :]
        for i in range(width + 1):
            is_known = row[i] == row[i]
            sums[i] += row[i] if is_known else ZERO
            taken[i] += ONE if is_known else ZERO
    cells /= counts


@kernel
def _scatter(cells: Array, starts: Array, fractions: Array, plane: Array) -> None:
    """Interpolate linearly between the cells' middles, and by a cubic between the lines."""
    width = plane.shape[1]
    row = np.empty(width + 3, plane.dtype)
    for u in range(len(plane)):
        place = u - CELL // 2
        share = np.float32((place % CELL + 0.5) / CELL)
        earlier = cells[max(place // CELL, 0), starts[u] - 2 :]
        later = cells[min(place // CELL + 1, len(cells) - 1), starts[u] - 2 :]
        for i in range(len(row)):
            row[i] = earlier[i] + share * (later[i] - earlier[i])
        _interpolate(row, ONE - fractions[u], plane[u])


@dataclass(frozen=True)
class Lines:
    """The lines through a plane of this `size`."""

    slope: float
    size: tuple[int, ...]

    def _places(self, dtype: Any) -> tuple[Array, Array]:
        shifts = self.slope * np.arange(self.size[0])
        whole = np.floor(shifts)
        starts = (whole.max() - whole).astype(np.int64) + _HALO
        return starts, (shifts - whole).astype(dtype)

    def cells(self, plane: Array) -> Array:
        """Return the mean of each cell of each line, with NaN where there are no data."""
        starts, fractions = self._places(plane.dtype)
        count = math.ceil(self.size[0] / CELL)
        cells = np.empty((count, starts.max() + self.size[1] + _HALO), plane.dtype)
        _gather(np.ascontiguousarray(plane), starts, fractions, cells)
        return cells

    def plane(self, cells: Array) -> Array:
        out = np.empty(self.size, cells.dtype)
        _scatter(cells, *self._places(cells.dtype), out)
        return out
