"""Separable smoothing that leaves out pixels without data."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .blocks import Array, Block
from .compiling import INF, ZERO, kernel

Taps = tuple[float, ...]  # a symmetric filter, from its centre outwards
BINOMIAL: Taps = (0.5, 0.25)

_CHUNK = 1024  # the running sums stay in the first-level cache


@lru_cache(maxsize=256)
def gaussian(sigma: float) -> Taps:
    """A Gaussian cut at about 2.5 σ, or below σ = 0.7 the three taps with that variance."""
    if sigma < 0.05:
        return (1.0,)
    if sigma**2 <= 0.5:
        return (1 - sigma**2, sigma**2 / 2)
    # Not a plain rounding: round widths must not sit on the boundary between two radii.
    taps = np.exp(-0.5 * (np.arange(math.floor(2.5 * sigma + 0.47) + 1) / sigma) ** 2)
    return tuple((taps / (2 * taps.sum() - 1)).tolist())


def gaussians(sigma: float, lengths: Sequence[float]) -> tuple[Taps, ...]:
    """Per axis, the taps of one physical width. `sigma` counts pixels of the finest axis."""
    return tuple(gaussian(sigma / length) for length in lengths)


def radii(filters: Sequence[Taps]) -> tuple[int, ...]:
    return tuple(len(taps) - 1 for taps in filters)


@kernel
def _smooth_axis(u: Array, stride: int, taps: Array, out: Array) -> None:
    margin = (taps.size - 1) * stride
    for i in range(margin):
        out[i] = out[u.size - 1 - i] = np.nan
    sums, weights = np.empty(_CHUNK, u.dtype), np.empty(_CHUNK, u.dtype)
    for start in range(margin, u.size - margin, _CHUNK):
        n = min(_CHUNK, u.size - margin - start)
        centre, result = u[start:], out[start:]
        for i in range(n):
            sums[i], weights[i] = ZERO, taps[0]
        for k in range(1, taps.size):
            tap, before, after = taps[k], u[start - k * stride :], u[start + k * stride :]
            for i in range(n):
                # Summing differences keeps constants exact and large offsets harmless.
                a, b = before[i] - centre[i], after[i] - centre[i]
                has_a, has_b = abs(a) < INF, abs(b) < INF
                sums[i] += tap * ((a if has_a else ZERO) + (b if has_b else ZERO))
                weights[i] += (tap if has_a else ZERO) + (tap if has_b else ZERO)
        for i in range(n):
            result[i] = centre[i] + sums[i] / weights[i]


def smooth(block: Block, plane: Array, filters: Sequence[Taps], out: Array) -> None:
    """The weighted mean of each pixel's valid neighbours. `out` may be `plane`."""
    passes = [(s, t) for s, t in zip(block.strides, filters, strict=True) if len(t) > 1]
    spare = block.scratch("smoothing", 2)
    current = plane
    for index, (stride, taps) in enumerate(passes):
        last = index == len(passes) - 1 and (index > 0 or not np.may_share_memory(plane, out))
        target = out if last else spare[index % 2]
        _smooth_axis(current, stride, np.array(taps, block.dtype), target)
        current = target
    if current is not out:
        out[:] = current


def smoothed(block: Block, planes: Array, filters: Sequence[Taps], name: str) -> Array:
    """Smoothed planes in the scratch `name`, or the planes themselves if there is nothing to do."""
    if not any(radii(filters)):
        return planes
    result = block.scratch(name, len(planes))
    for plane, out in zip(planes, result, strict=True):
        smooth(block, plane, filters, out)
    return result
