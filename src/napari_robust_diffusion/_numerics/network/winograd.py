"""Convolution of 3 × 3 by Winograd's F(2 × 2, 3 × 3): 16 products for a square, in place of 36.

See A. Lavin and S. Gray, "Fast algorithms for convolutional neural networks". Even in its rounding,
a result depends only on its own nine inputs and its place in its square. So all tiles whose squares
lie on one grid agree exactly, which the larger F(4 × 4, 3 × 3) would not allow.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .convolution import PANEL, STRIP, aligned, panels, strip
from .vectors import Vectors

_SIDE = 4  # of a square's window
_TERMS = _SIDE**2
_LANES = PANEL // 2  # one register
_KERNEL_TRANSFORM = np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]]) / 2
_SKEW = 16  # values between the terms, lest they all fall into the same sets of the cache


def transformed(weights: Array) -> Array:
    """(outputs, 3, 3, inputs) as (terms, panels, 1, inputs, PANEL)."""
    terms = np.einsum("ay,bx,oyxi->aboi", _KERNEL_TRANSFORM, _KERNEL_TRANSFORM, weights)
    each_term = terms.reshape(_TERMS, len(weights), 1, 1, -1)
    return aligned(np.array([panels(term) for term in each_term]))


def _along_both(transform: Callable[..., Sequence[Any]], rows: Sequence[Sequence[Any]]) -> Any:
    columns = [transform(*column) for column in zip(*rows, strict=True)]
    return [transform(*row) for row in zip(*columns, strict=True)]


@intrinsic
def _spread(typing_context: Any, source: Any, terms: Any, places: Any, steps: Any) -> Any:
    """Transform one register of channels in a window into its terms.

    `steps` goes from row to row and from column to column in `source`, and from term to term.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(builder, _LANES)
        source, terms = vectors.starts(context, signature.args[:2], arguments[:2], arguments[2])
        row_step, column_step, term_step = cgutils.unpack_tuple(builder, arguments[3])
        add, subtract = builder.fadd, builder.fsub

        def transform(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
            return [subtract(a, c), add(b, c), subtract(c, b), subtract(b, d)]

        rows = [vectors.moved(source, y, row_step) for y in range(_SIDE)]
        window = [
            [vectors.load(vectors.moved(row, x, column_step)) for x in range(_SIDE)] for row in rows
        ]
        found = _along_both(transform, window)
        for y, x in np.ndindex(_SIDE, _SIDE):
            vectors.store(found[y][x], vectors.moved(terms, _SIDE * y + x, term_step))
        return context.get_dummy_value()

    tuples = [types.UniTuple(types.int64, count) for count in (2, 3)]
    return types.void(source, terms, *tuples), generate


@intrinsic
def _gather(
    typing_context: Any, products: Any, start: Any, out: Any, places: Any, steps: Any, rectify: Any
) -> Any:
    """Transform one register of the terms' products into a square, added to `start`.

    `steps` goes from term to term, and then by row and by column in `start` and in `out`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(builder, _LANES)
        products, start, out = vectors.starts(
            context, signature.args[:3], arguments[:3], arguments[3]
        )
        term_step, *steps = cgutils.unpack_tuple(builder, arguments[4])
        add, subtract = builder.fadd, builder.fsub

        def transform(a: Any, b: Any, c: Any, d: Any) -> list[Any]:
            return [add(a, add(b, c)), subtract(subtract(b, c), d)]

        terms = [vectors.load(vectors.moved(products, k, term_step)) for k in range(_TERMS)]
        square = _along_both(transform, [terms[k : k + _SIDE] for k in range(0, _TERMS, _SIDE)])
        for y, x in np.ndindex(2, 2):
            first = vectors.load(vectors.moved(vectors.moved(start, y, steps[0]), x, steps[1]))
            value = vectors.rectified(add(first, square[y][x]), arguments[5])
            vectors.store(value, vectors.moved(vectors.moved(out, y, steps[2]), x, steps[3]))
        return context.get_dummy_value()

    tuples = [types.UniTuple(types.int64, count) for count in (3, 5)]
    return types.void(products, start, out, *tuples, types.boolean), generate


def scratch_size(weights: Array) -> int:
    channels = weights.shape[3] + _LANES + weights.shape[1] * PANEL
    return int(_TERMS * (STRIP * channels + 2 * _SKEW))


@kernel
def convolve(
    source: Array,
    weights: Array,
    bias: Array,
    rectify: bool,
    out: Array,
    squares: tuple[int, int, int, int],
    scratch: Array,
) -> None:
    """Fill the `squares` of `out` from top, left to bottom, right. With an empty `bias`, add.

    Both arrays have a frame of one pixel, and two or more below and to the right.
    """
    top, left, bottom, right = squares
    channels, outputs = source.shape[2], out.shape[2]
    room = channels + -channels % _LANES  # a last register runs on into the next pixel
    term_step, product_step = STRIP * room + _SKEW, STRIP * outputs + _SKEW
    terms, products = scratch, scratch[_TERMS * term_step :]
    values, taps, results = source.reshape(-1), weights.reshape(-1), out.reshape(-1)
    zeros = np.zeros(PANEL, np.float32)
    source_steps = (source.shape[1] * channels, channels, term_step)
    out_row = out.shape[1] * outputs
    start = bias if len(bias) else results
    start_steps = (0, 0) if len(bias) else (out_row, outputs)
    out_steps = (product_step, start_steps[0], start_steps[1], out_row, outputs)
    across = right - left
    count = (bottom - top) * across
    for first in range(0, count, STRIP):
        taken = min(STRIP, count - first)
        for k in range(taken):
            y, x = 2 * (top + (first + k) // across), 2 * (left + (first + k) % across)
            corner = y * source_steps[0] + x * channels
            for c in range(0, channels, _LANES):
                _spread(values, terms, (corner + c, k * room + c), source_steps)  # type: ignore[call-arg]
        for term in range(_TERMS):
            for p in range(outputs // PANEL):
                first_tap = (term * outputs + p * PANEL) * channels
                places = (term * term_step, first_tap, 0, term * product_step + p * PANEL)
                steps = (room, 0, outputs, 0)
                strip(terms, taps, zeros, products, places, steps, (1, channels), False)  # type: ignore[call-arg]
        for k in range(taken):
            y, x = 2 * (top + (first + k) // across), 2 * (left + (first + k) % across)
            corner = (y + 1) * out_row + (x + 1) * outputs
            for c in range(0, outputs, _LANES):
                ends = (k * outputs + c, c if len(bias) else corner + c, corner + c)
                _gather(products, start, results, ends, out_steps, rectify)  # type: ignore[call-arg]
