"""Changes of brightness that a whole cell of a frame shares: bleaching, flicker, a stimulus.

They may be too faint to see around any one pixel, so the network would average them away.
"""

from itertools import pairwise

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel

_BLOCK = 4  # pixels that are averaged along each side
_FEWEST_BLOCKS = 8  # in a group
_BRIGHTNESS_BOUNDS = (0.5, 0.8, 0.95)  # quantiles; the bright things are few
_TRIMMED = 0.1  # at each end, so that the events of single objects do not count
_STANDS_OUT = 2.0  # standard errors

Curve = tuple[Array, Array]  # rising levels of brightness, and the change at each


@kernel
def _block_means(earlier: Array, later: Array) -> tuple[Array, Array]:
    """Return the two planes' mean and their change, in the blocks that have data."""
    rows, columns = max(earlier.shape[0] // _BLOCK, 1), max(earlier.shape[1] // _BLOCK, 1)
    height, width = earlier.shape[0] // rows, earlier.shape[1] // columns
    levels, changes = np.empty(rows * columns), np.empty(rows * columns)
    count = 0
    for row, column in np.ndindex(rows, columns):
        first = second = 0.0
        for y in range(row * height, (row + 1) * height):
            for x in range(column * width, (column + 1) * width):
                first += earlier[y, x]
                second += later[y, x]
        if np.isfinite(first + second):
            levels[count] = (first + second) / (2 * height * width)
            changes[count] = (second - first) / (height * width)
            count += 1
    return levels[:count], changes[:count]


@kernel
def _shared(ranked: Array) -> float:
    """The trimmed mean, shrunk to 0 as its standard error (Tukey and McLaughlin) nears it."""
    cut = int(_TRIMMED * len(ranked))
    kept = ranked[cut : len(ranked) - cut]
    mean = kept.mean()
    winsorised = np.minimum(np.maximum(ranked, kept[0]), kept[-1])
    doubt = _STANDS_OUT * winsorised.std() * np.sqrt(len(ranked)) / len(kept)
    return mean * (1 - (doubt / mean) ** 2) if abs(mean) > doubt else 0.0


def change_between(earlier: Array, later: Array) -> Curve | None:
    """Return the change between two registered planes, or None if nothing stands out."""
    levels, changes = _block_means(earlier, later)
    if len(levels) < _FEWEST_BLOCKS:
        return None
    inner = [int(share * len(levels)) for share in _BRIGHTNESS_BOUNDS]
    bounds = [0, *(bound for bound in inner if bound <= len(levels) - _FEWEST_BLOCKS), len(levels)]
    order = np.argsort(levels, kind="stable")
    groups = [order[start:stop] for start, stop in pairwise(bounds)]
    shared = [_shared(np.sort(changes[group])) for group in groups]
    if not any(shared):
        return None
    return np.array([levels[group].mean() for group in groups]), np.array(shared)
