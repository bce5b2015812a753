"""Separable smoothing that leaves out pixels without data."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..engine.blocks import Array, Block
from ..engine.compiling import INF, ONE, ZERO, inlined, kernel, mul_add
from .stencils import or_zero

Taps = tuple[float, ...]  # a symmetric filter, from its centre outwards
BINOMIAL: Taps = (0.5, 0.25)

_MEAN, _EXCHANGE, _SUM = range(3)
_SLAB = 2048  # pixels, rounded up to whole slices

_NARROWEST = 0.05  # σ
_TRUNCATION = 2.5  # in σ
# Not a plain rounding: round widths must not sit on the boundary between two radii.
ROUNDING = 0.47


@lru_cache(maxsize=256)
def gaussian(sigma: float) -> Taps:
    """A Gaussian cut at about 2.5 σ, or below σ = 0.7 the three taps with that variance."""
    if sigma < _NARROWEST:
        return (1.0,)
    if sigma**2 <= 0.5:
        return (1 - sigma**2, sigma**2 / 2)
    taps = np.exp(-0.5 * (np.arange(math.floor(_TRUNCATION * sigma + ROUNDING) + 1) / sigma) ** 2)
    return tuple((taps / (2 * taps.sum() - 1)).tolist())


def gaussians(sigma: float, relative_spacing: Sequence[float]) -> tuple[Taps, ...]:
    """Return each axis's taps for one physical width. `sigma` is in the finest pixels."""
    return tuple(gaussian(sigma / length) for length in relative_spacing)


def radii(filters: Sequence[Taps]) -> tuple[int, ...]:
    return tuple(len(taps) - 1 for taps in filters)


@inlined
def _mean_line(
    u: Array, start: int, stride: int, taps: Array, mode: int, weights: Array, out: Array
) -> None:
    """The weighted mean of valid pixels. Summing differences keeps constants exact."""
    centre = u[start:]
    if taps.size == 2:  # in one pass; a missing neighbour counts as the pixel, as in a mirror
        tap, before, after = taps[1], u[start - stride :], u[start + stride :]
        for i in range(out.size):
            here = centre[i]
            out[i] = here + tap * (or_zero(before[i] - here) + or_zero(after[i] - here))
        return
    for i in range(out.size):
        out[i], weights[i] = ZERO, taps[0]
    for k in range(1, taps.size):
        tap, before, after = taps[k], u[start - k * stride :], u[start + k * stride :]
        for i in range(out.size):
            a, b = before[i] - centre[i], after[i] - centre[i]
            has_a, has_b = abs(a) < INF, abs(b) < INF
            out[i] += tap * ((a if has_a else ZERO) + (b if has_b else ZERO))
            weights[i] += (tap if has_a else ZERO) + (tap if has_b else ZERO)
    for i in range(out.size):
        out[i] = centre[i] + out[i] / (weights[i] if mode == _MEAN else ONE)


@inlined
def _sum_line(u: Array, start: int, stride: int, taps: Array, out: Array) -> None:
    """The weighted sum of valid pixels, two taps on either side in each pass."""
    own, so_far = taps[0], u[start:]
    for k in range(1, taps.size, 2):
        j = min(k + 1, taps.size - 1)
        near, far = taps[k], taps[j] if j > k else ZERO
        a, b = u[start - k * stride :], u[start + k * stride :]
        c, d = u[start - j * stride :], u[start + j * stride :]
        if k == 1:
            for i in range(out.size):
                out[i] = mul_add(own, so_far[i], _outer(near, a[i], b[i], far, c[i], d[i]))
        else:
            for i in range(out.size):
                out[i] += _outer(near, a[i], b[i], far, c[i], d[i])


@inlined
def _outer(near: Any, a: Any, b: Any, far: Any, c: Any, d: Any) -> Any:
    return mul_add(near, or_zero(a) + or_zero(b), far * (or_zero(c) + or_zero(d)))


@kernel
def _filter(
    planes: Array,
    strides: Array,
    taps: Array,
    sizes: Array,
    mode: int,
    slab: int,
    buffers: Array,
    out: Array,
) -> None:
    """All axes pass over one slab while it is in the cache. Only the first looks outside it."""
    margin = (buffers.shape[1] - slab) // 2
    first = (sizes[0] - 1) * strides[0]
    last = planes.shape[1] - first
    for p in range(len(planes)):
        for i in range(first):
            out[p, i] = out[p, last + i] = np.nan
        for position in range(first, last, slab):
            n = min(slab, last - position)
            source, start = planes[p], position
            for axis in range(len(sizes)):
                target = buffers[axis % 2, margin : margin + n]
                if axis == len(sizes) - 1:
                    target = out[p, position : position + n]
                line = taps[axis, : sizes[axis]]
                if mode != _SUM:
                    _mean_line(source, start, strides[axis], line, mode, buffers[2], target)
                else:
                    _sum_line(source, start, strides[axis], line, target)
                source, start = buffers[axis % 2], margin


@lru_cache(maxsize=256)
def _tables(filters: tuple[Taps, ...], dtype: np.dtype[Any]) -> tuple[list[int], Array, Array]:
    axes = [axis for axis, taps in enumerate(filters) if len(taps) > 1]
    sizes = np.array([len(filters[axis]) for axis in axes], np.intp)
    table = np.zeros((len(axes), max(sizes, default=0)), dtype)
    for row, axis in zip(table, axes, strict=True):
        row[: len(filters[axis])] = filters[axis]
    return axes, table, sizes


def _separably(block: Block, planes: Array, filters: Sequence[Taps], mode: int, out: Array) -> None:
    axes, table, sizes = _tables(tuple(filters), block.dtype)
    if not axes:
        out[:] = planes
        return
    strides = np.array([block.strides[axis] for axis in axes], np.intp)
    slab = -(-_SLAB // int(strides[0])) * int(strides[0])
    margin = int(max((sizes[1:] - 1) * strides[1:], default=0))
    buffers = np.full((3, slab + 2 * margin), np.nan, block.dtype)
    _filter(np.atleast_2d(planes), strides, table, sizes, mode, slab, buffers, np.atleast_2d(out))


def smooth(block: Block, planes: Array, filters: Sequence[Taps], out: Array) -> None:
    """The weighted mean of each pixel's valid neighbours, in one plane or several."""
    _separably(block, planes, filters, _MEAN, out)


def exchange(block: Block, planes: Array, filters: Sequence[Taps], out: Array) -> None:
    """Smooth, and keep the sum exactly. The price is less smoothing at the border."""
    _separably(block, planes, filters, _EXCHANGE, out)


def blur_down(block: Block, planes: Array, filters: Sequence[Taps]) -> None:
    """Smooth planes 1, 2, … into planes 0, 1, …, which needs just one spare plane.

    Missing pixels count as 0: that is twice as fast as `smooth`, and a little low beside them.
    """
    _separably(block, planes[1:], filters, _SUM, planes[:-1])


def smoothed(block: Block, planes: Array, filters: Sequence[Taps]) -> Array:
    """Smoothed planes in scratch memory, or the planes themselves if there is nothing to do."""
    if not any(radii(filters)):
        return planes
    result = block.scratch(len(planes))
    smooth(block, planes, filters, result)
    return result
