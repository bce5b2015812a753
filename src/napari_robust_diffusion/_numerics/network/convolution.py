"""Convolution of (Y, X, channels) arrays, near the processor's limit and the same in every tile.

A strip of pixels times a panel of channels stays in the vector registers while the products add up.
numba cannot be made to do that, so the inner loop is written in LLVM's own language. Each sum has
one order whatever the strip, the panel and the tile are.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .vectors import Vectors, prefetch_rows


def _has_wide_registers() -> bool:
    """Whether numba uses wide registers. It keeps compiled code by these features."""
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:
            return False
    return "+avx512f" in features


# 24 of AVX-512's 32 registers hold sums, or 12 of AVX2's 16.
PANEL, STRIP = (32, 12) if _has_wide_registers() else (16, 6)
SLACK = 2 * STRIP  # columns after a row, into which its last strip may run


@intrinsic
def strip(
    typing_context: Any,
    source: Any,
    weights: Any,
    start: Any,
    out: Any,
    places: Any,
    steps: Any,
    counts: Any,
    rectify: Any,
) -> Any:
    """out[p] = start[p] + Σ source[p, row, k] · weights[row, k], for the pixels p of a strip.

    `places` is where the four arrays begin. `steps` goes from pixel to pixel in `source`, `start`
    and `out`, and from row to row in `source`. `counts` gives the rows and their length.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(builder, PANEL)
        moved = vectors.moved
        source, weights, start, out = vectors.starts(
            context, signature.args[:4], arguments[:4], arguments[4]
        )
        source_step, start_step, out_step, row_step = cgutils.unpack_tuple(builder, arguments[5])
        rows, length = cgutils.unpack_tuple(builder, arguments[6])
        firsts = [vectors.load(moved(start, p, start_step)) for p in range(STRIP)]
        sums = [cgutils.alloca_once_value(builder, first) for first in firsts]
        with cgutils.for_range(builder, rows) as row:
            first_value = moved(source, row.index, row_step)
            values = [moved(first_value, p, source_step) for p in range(STRIP)]
            taps = moved(weights, builder.mul(row.index, length), PANEL)
            with cgutils.for_range(builder, length) as k:
                weight = vectors.load(moved(taps, k.index, PANEL))
                for pointer, total in zip(values, sums, strict=True):
                    value = vectors.repeated(builder.gep(pointer, [k.index]))
                    builder.store(vectors.mul_add(value, weight, builder.load(total)), total)
        for p, total in enumerate(sums):
            result = vectors.rectified(builder.load(total), arguments[7])
            vectors.store(result, moved(out, p, out_step))
        return context.get_dummy_value()

    whole = types.int64
    tuples = [types.UniTuple(whole, count) for count in (4, 4, 2)]
    return types.void(source, weights, start, out, *tuples, types.boolean), generate


def panels(weights: Array) -> Array:
    """(outputs, rows, columns, inputs) as (panels, rows, columns · inputs, PANEL)."""
    weights = np.pad(weights, [(0, -len(weights) % PANEL), (0, 0), (0, 0), (0, 0)])
    grouped = weights.reshape(-1, PANEL, weights.shape[1], weights.shape[2] * weights.shape[3])
    return aligned(grouped.transpose(0, 2, 3, 1))


def aligned(values: Array) -> Array:
    """A float32 copy that begins on a cache line, lest every load touch two."""
    spare = np.empty(values.size + 16, np.float32)
    copy = spare[-spare.ctypes.data % 64 // 4 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


@kernel
def convolve(
    source: Array,
    corner: tuple[int, int],
    stride: int,
    weights: Array,
    bias: Array,
    rectify: bool,
    out: Array,
    out_corner: tuple[int, int],
    out_stride: int,
    size: tuple[int, int],
) -> None:
    """Fill `size` pixels of `out`, `out_stride` apart. With an empty `bias`, add to them.

    The first pixel's window in `source` begins at `corner`, and the next lie `stride` apart.
    """
    channels, outputs = source.shape[2], out.shape[2]
    row_step, out_step = source.shape[1] * channels, out_stride * outputs
    counts = (weights.shape[1], weights.shape[2])
    values, taps, results = source.reshape(-1), weights.reshape(-1), out.reshape(-1)
    start, start_step = (bias, 0) if len(bias) else (results, out_step)
    steps = (stride * channels, start_step, out_step, row_step)
    share = -(-STRIP * steps[0] // len(weights))  # of a strip's source, for each panel to fetch
    for y in range(size[0]):
        source_row = (corner[0] + stride * y) * row_step + corner[1] * channels
        out_row = ((out_corner[0] + out_stride * y) * out.shape[1] + out_corner[1]) * outputs
        for p in range(len(weights)):
            for x in range(0, size[1], STRIP):
                here = out_row + x * out_step + p * PANEL
                first_tap = p * counts[0] * counts[1] * PANEL
                first = p * PANEL if len(bias) else here
                places = (source_row + x * steps[0], first_tap, first, here)
                if y + 1 < size[0]:
                    below = places[0] + stride * row_step + p * share
                    prefetch_rows(values, below, below + share, counts[0], row_step)
                    below = here + out_step * out.shape[1]
                    prefetch_rows(results, below, below + PANEL, STRIP, out_step)
                strip(values, taps, start, results, places, steps, counts, rectify)  # type: ignore[call-arg]
