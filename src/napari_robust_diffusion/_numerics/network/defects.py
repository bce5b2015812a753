"""Pixels that do not show the specimen: hot, dead and stuck ones, cosmic rays, and padding."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel
from ..noise.robust_statistics import flat_regions

HALO = 2

# A hit lies beyond its 24 neighbours, but for a few companions, by some times their own spread.
# A spot as narrow as the optics allow lifts its neighbours too much for that.
_HIT = (2, 2.0)  # companions, spreads
_EXTREME = (4, 12.0)  # this takes in a stuck row or column
_EXTREME_SPIKES = 3.0  # and it is so many times as high as the least hit

_DENSE_NOISE = 0.6  # the share of pixels that differ from both neighbours in their row


@kernel
def _find(plane: Array, least: float, companions: int, spreads: float, out: Array) -> None:
    """Give each outlier's place in `out` the median of its neighbours."""
    height, width = plane.shape
    around = np.empty((2 * HALO + 1) ** 2, plane.dtype)
    suspect = np.empty(width, np.bool_)
    for y in range(height):
        row, above, below = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)]
        suspect[0] = suspect[-1] = True
        left, here, right, out_of_line = row[:-2], row[1:-1], row[2:], suspect[1:-1]
        upper, lower = above[1:-1], below[1:-1]
        for x in range(len(here)):
            out_of_line[x] = (
                (abs(here[x] - left[x]) > least)
                + (abs(here[x] - right[x]) > least)
                + (abs(here[x] - upper[x]) > least)
                + (abs(here[x] - lower[x]) > least)
            ) > 0
        for x in range(width):
            if not suspect[x]:
                continue
            count = 0
            for j in range(max(y - HALO, 0), min(y + HALO + 1, height)):
                for i in range(max(x - HALO, 0), min(x + HALO + 1, width)):
                    value = plane[j, i]
                    if value == value and (j != y or i != x):
                        place = count
                        while place and around[place - 1] > value:
                            around[place] = around[place - 1]
                            place -= 1
                        around[place] = value
                        count += 1
            if count < 2:
                continue
            spared = min(companions, (count - 2) // 3)
            low, high = around[spared], around[count - 1 - spared]
            if max(row[x] - high, low - row[x]) > max(least, spreads * (high - low)):
                out[y, x] = (around[count // 2] + around[(count - 1) // 2]) / 2


def _outliers(plane: Array, least: float, rule: tuple[int, float]) -> Array:
    found = np.full_like(plane, np.nan)
    _find(plane, plane.dtype.type(least), *rule, found)
    return found


def repaired(plane: Array, least_hit: float) -> Array:
    """Replace hits of up to three pixels. A hot pixel recurs in every plane of a stack."""
    found = _outliers(plane, least_hit, _HIT)
    return np.where(np.isnan(found), plane, found)


def extremes(plane: Array, least_hit: float) -> Array:
    """Pixels so far out that the network would see nothing else around them."""
    return ~np.isnan(_outliers(plane, _EXTREME_SPIKES * least_hit, _EXTREME))


def has_padding(planes: Sequence[Array]) -> bool:
    """Whether exactly constant patches are padding, as against the gaps between sparse photons.

    They are if, outside them, three pixels in a row are seldom equal.
    """
    live = varied = 0
    for plane in planes:
        rest = np.where(flat_regions(plane[0] if len(plane) == 1 else plane), np.nan, plane)
        steps = np.abs(np.diff(rest))
        live += int(np.isfinite(rest).sum())
        varied += int((np.minimum(steps[:, 1:], steps[:, :-1]) > 0).sum())
    return varied > _DENSE_NOISE * live
