"""The regions that the level lines of a plane enclose, for all levels in one pass.

Pixels join in the order of their height, as in the union-find construction of a max-tree.
"""

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import inlined, kernel

_AREA, _RIM, _SEEN_RIM, _SLOPES = range(4)
_NO_DATA = -1


@inlined
def root(parents: Array, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@kernel
def _join(pixels: Array, width: int, owners: Array, parents: Array, sums: Array, count: int) -> int:
    """Add the pixels of one rank to the regions. Return how many regions have been begun."""
    for i in pixels:
        own = 0
        for j in (i - width, i - 1, i + 1, i + width):
            if owners[j]:
                other = root(parents, owners[j])
                if own and other != own:
                    own, other = min(own, other), max(own, other)
                    parents[other] = own
                    sums[own, _AREA] += sums[other, _AREA]
                    sums[other, _AREA] = 0
                else:
                    own = other
        if not own:
            count += 1
            own = parents[count] = count
        owners[i] = own
        sums[own, _AREA] += 1
    return count


@kernel
def _add_rims(
    rim: Array,
    rank: int,
    ranks: Array,
    width: int,
    steepness: Array,
    owners: Array,
    parents: Array,
    sums: Array,
) -> int:
    """Sum the outlines at this rank. Move their pixels to the front of `rim`, and count them."""
    count = 0
    for i in rim:
        is_rim, is_seen = False, False
        for j in (i - width, i - 1, i + 1, i + width):
            is_rim |= ranks[j] < rank
            is_seen |= _NO_DATA < ranks[j] < rank
        if is_rim:
            rim[count] = i
            count += 1
            own = root(parents, owners[i])
            sums[own, _RIM] += 1
            if is_seen:
                sums[own, _SEEN_RIM] += 1
                sums[own, _SLOPES] += steepness[i]
    return count


def regions(plane: Array, levels: Array, steepness: Array) -> Array:
    """Measure each connected region above each of the `levels`. NaN is no data.

    Return four rows: the areas, the pixels of the rims, those of them that lie beside data, and the
    sums of the steepness at the latter.
    """
    ranks: Array = np.zeros(plane.shape, np.int8)
    for level in levels:
        ranks += plane > level
    ranks[np.isnan(plane)] = _NO_DATA
    ranks = np.pad(ranks, 1, constant_values=_NO_DATA).ravel()
    steepness, width = np.pad(steepness, 1).ravel(), plane.shape[1] + 2
    owners, parents = np.zeros((2, len(ranks)), np.int32)
    sums = np.zeros((len(ranks), 4))
    count, rim, found = 0, np.empty(0, np.intp), [np.empty((0, 4))]
    for rank in range(len(levels), 0, -1):
        pixels = np.flatnonzero(ranks == rank)
        count = _join(pixels, width, owners, parents, sums, count)
        begun = sums[: count + 1]
        begun[:, _RIM:] = 0
        rim = np.append(rim, pixels)
        rim = rim[: _add_rims(rim, rank, ranks, width, steepness, owners, parents, sums)]
        found.append(begun[begun[:, _AREA] > 0])
    return np.vstack(found).T
