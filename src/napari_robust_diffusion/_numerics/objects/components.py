"""The connected components of the links within one tile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .level_sets import root
from .watershed import FIRST_LINK, IS_CERTAIN, IS_INSIDE


class Components(NamedTuple):
    """Numbered from 1, in the order of their first pixels. The tables have no row for 0."""

    labels: Array
    firsts: Array  # flat indexes in the tile
    sizes: Array
    certain: Array


@kernel
def _union_find(links: Array, strides: Array, labels: Array) -> Array:
    """Returns the first pixel of each component."""
    parents = np.arange(len(links))
    for i in range(len(links)):
        for k in range(len(strides)):
            if links[i] & (FIRST_LINK << k):
                first, second = root(parents, i), root(parents, i + strides[k])
                parents[max(first, second)] = min(first, second)
    count = 0
    for i in range(len(links)):
        if not links[i] & IS_INSIDE:
            labels[i], parents[i] = 0, -1
        elif parents[i] == i:
            count += 1
            labels[i] = count
        else:
            labels[i] = labels[parents[i]]  # which comes earlier
    return np.flatnonzero(parents == np.arange(len(links)))


def face(array: Array, axis: int, side: int) -> Array:
    """A view of the first (0) or last (-1) pixels along an axis."""
    return np.moveaxis(array, axis, 0)[side]


def components(links: Array, axes: Sequence[int]) -> Components:
    """`axes` are the array's spatial ones."""
    own = np.array(links, np.uint8, order="C")
    for k, axis in enumerate(axes):
        face(own, axis, -1)[...] &= ~np.uint8(FIRST_LINK << k)
    labels = np.empty(own.shape, np.int32)
    strides = np.array([own.strides[axis] for axis in axes])
    firsts = _union_find(own.ravel(), strides, labels.ravel())
    sizes = np.bincount(labels[labels > 0], minlength=len(firsts) + 1)[1:]
    certain = np.zeros(len(firsts) + 1, bool)
    certain[labels[own & IS_CERTAIN > 0]] = True
    return Components(labels, firsts, sizes, certain[1:])
