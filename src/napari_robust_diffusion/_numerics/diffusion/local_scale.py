"""A scale per pixel: the MAD within a window around it (Mémoli et al., section 3).

Sorting every window would cost its volume per pixel. Instead a box filter counts the differences
below each rung of a geometric ladder, and the median is interpolated where the count passes half.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine.blocks import Array, Block
from ..engine.compiling import HALF, INF, ONE, ZERO, kernel
from ..filters.smoothing import ROUNDING, Taps, smooth
from ..filters.stencils import add_squared_differences
from ..noise.robust_statistics import MAD_TO_SIGMA

CLAMPS = ("plain", "min", "max")

_RUNGS = range(-16, 17)  # log₂ of the squared difference, relative to the global median
_MAJORITY = np.float32(0.5001)  # counts are often exactly half, and rounding must not decide


def window(radius: int, relative_spacing: Sequence[float]) -> tuple[Taps, ...]:
    """Box filters of one physical radius."""
    halves = [math.floor(radius / length + ROUNDING) for length in relative_spacing]
    return tuple((1 / (2 * half + 1),) * (half + 1) for half in halves)


@kernel
def _count_below(levels: Array, stride: int, rung: Any, count: Array) -> None:
    """Count a pixel's two pairs along an axis, softly, so that the result is continuous."""
    after, out = levels[stride:], count[stride:]
    for i in range(after.size):
        a, b = rung - levels[i] + HALF, rung - after[i] + HALF
        a, b = (a if a > ZERO else ZERO), (b if b > ZERO else ZERO)
        out[i] += (a if a < ONE else ONE) + (b if b < ONE else ONE)


@kernel
def _note_crossing(before: Array, share: Array, rung: Any, median: Array) -> None:
    for i in range(median.size):
        crossing = rung - (share[i] - _MAJORITY) / (share[i] - before[i])
        found = (median[i] == INF) & (share[i] > _MAJORITY)
        median[i] = crossing if found else median[i]
        before[i] = share[i]


def relative_mad(
    block: Block,
    planes: Array,
    gains: Sequence[float],
    axes: Sequence[int],
    box: tuple[Taps, ...],
    out: Array,
) -> None:
    """The local MAD over the global one, whose inverses for the components are `gains`.

    Where most neighbours are equal the window has no MAD, and the ratio is 1.
    """
    number = block.dtype.type
    strides = [block.strides[axis] for axis in axes]
    levels = block.scratch(len(strides))
    levels.fill(0)
    for plane, gain in zip(planes, gains, strict=True):
        for stride, level in zip(strides, levels, strict=True):
            add_squared_differences(plane, stride, number(gain * MAD_TO_SIGMA), level)
    pairs, below, share, before = block.scratch(4)

    def count_below(rung: float, count: Array) -> None:
        count.fill(0)
        for stride, level in zip(strides, levels, strict=True):
            _count_below(level, stride, number(rung), count)

    with np.errstate(divide="ignore", invalid="ignore"):
        np.log2(levels, out=levels)
        count_below(np.inf, pairs)
        out.fill(np.inf)
        before.fill(np.nan)
        for rung in _RUNGS:
            count_below(rung, below)
            smooth(block, np.divide(below, pairs, out=below), box, share)
            _note_crossing(before, share, number(rung), out)
    np.nan_to_num(out, copy=False, nan=0, posinf=_RUNGS[-1])
    out[pairs == 0] = 0
    np.exp2(out / 2, out=out)
