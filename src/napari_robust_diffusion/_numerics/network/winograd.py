"""Convolution of 3 × 3 by Winograd's method, for squares of 2 × 2 or 4 × 4 results.

They take 16 products in place of 36, or 36 in place of 144. See A. Lavin and S. Gray, "Fast
algorithms for convolutional neural networks". In its rounding, a result depends on all inputs in
its square, and on those beside the square only if it lies at that edge. So all tiles whose squares
lie on one grid agree exactly, if they hold what `Area.seen_by_squares` names.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .convolution import PANEL, STRIP, aligned, panels, strip
from .vectors import Vectors, prefetch_rows

SMALL, LARGE = 2, 4  # the sides of a square; its window has two more

_LANES = PANEL // 2  # one register
_AT_ONCE = 24  # squares, which share each reading of the weights; STRIP divides it
# A large square interpolates at 0, ±_NEAR, ±_FAR and infinity. These round less than ±1 and ±2.
_NEAR, _FAR = 0.5**0.5, 2**0.5
_SKEW = 16  # values between the terms, lest they all fall into the same sets of the cache

Transform = Callable[[Vectors, Sequence[Any]], list[Any]]


def _kernel_transform(side: int) -> Array:
    if side == SMALL:
        return np.array([[2, 0, 0], [1, 1, 1], [1, -1, 1], [0, 0, 2]]) / 2
    points = np.array([0, _NEAR, -_NEAR, _FAR, -_FAR])
    distances = np.subtract.outer(points, points) + np.eye(len(points))
    rows = np.vander(points, 3, increasing=True) / distances.prod(axis=1, keepdims=True)
    return np.vstack([rows, [0, 0, 1]])


def transformed(weights: Array, side: int) -> Array:
    """(outputs, 3, 3, inputs) as (terms, panels, 1, inputs, PANEL)."""
    matrix = _kernel_transform(side)
    terms = np.einsum("ay,bx,oyxi->aboi", matrix, matrix, weights)
    each_term = terms.reshape(len(matrix) ** 2, len(weights), 1, 1, -1)
    return aligned(np.array([panels(term) for term in each_term]))


def _terms_of(v: Vectors, d: Sequence[Any]) -> list[Any]:
    """Transform a row or a column of a window."""
    if len(d) == SMALL + 2:
        return [v.minus(d[0], d[2]), v.plus(d[1], d[2]), v.minus(d[2], d[1]), v.minus(d[1], d[3])]
    middle = -(_NEAR**2 + _FAR**2)
    terms = [v.plus(v.plus(d[0], d[4]), d[2], middle)]
    for point, other in ((_NEAR, _FAR), (_FAR, _NEAR)):
        even, odd = v.plus(d[4], d[2], -(other**2)), v.plus(d[3], d[1], -(other**2))
        terms += [v.plus(even, odd, point), v.plus(even, odd, -point)]
    return [*terms, v.plus(v.plus(d[1], d[5]), d[3], middle)]


def _results_of(v: Vectors, m: Sequence[Any]) -> list[Any]:
    """Transform a row or a column of the terms' products."""
    if len(m) == SMALL + 2:
        return [v.plus(m[0], v.plus(m[1], m[2])), v.minus(v.minus(m[1], m[2]), m[3])]
    near_sum, near_difference = v.plus(m[1], m[2]), v.minus(m[1], m[2])
    far_sum, far_difference = v.plus(m[3], m[4]), v.minus(m[3], m[4])
    return [
        v.plus(v.plus(near_sum, far_sum), m[0]),
        v.plus(v.times(near_difference, _NEAR), far_difference, _FAR),
        v.plus(v.times(near_sum, _NEAR**2), far_sum, _FAR**2),
        v.plus(v.plus(m[5], near_difference, _NEAR**3), far_difference, _FAR**3),
    ]


def _along_both(
    vectors: Vectors,
    transform: Transform,
    count: int,
    load: Callable[[int, int], Any],
    store: Callable[[int, int, Any], None],
) -> None:
    """Transform the columns and then the rows of a square of `count` vectors a side."""
    columns = [transform(vectors, [load(y, x) for y in range(count)]) for x in range(count)]
    for y, row in enumerate(zip(*columns, strict=True)):
        for x, value in enumerate(transform(vectors, row)):
            store(y, x, value)


def _for_each_side(builder: Any, side: Any, write: Callable[[int], None]) -> None:
    """Write the code for both sides, of which the running kernel takes one."""
    with builder.if_else(builder.icmp_signed("==", side, side.type(SMALL))) as (small, large):
        with small:
            write(SMALL)
        with large:
            write(LARGE)


@intrinsic
def _spread(
    typing_context: Any, source: Any, terms: Any, places: Any, steps: Any, side: Any
) -> Any:
    """Transform one register of channels in a window into its terms.

    `steps` goes from row to row and from column to column in `source`, and from term to term.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(builder, _LANES)
        moved = vectors.moved
        source, terms = vectors.starts(context, signature.args[:2], arguments[:2], arguments[2])
        row_step, column_step, term_step = cgutils.unpack_tuple(builder, arguments[3])

        def write(side: int) -> None:
            def load(y: int, x: int) -> Any:
                return vectors.load(moved(moved(source, y, row_step), x, column_step))

            def store(y: int, x: int, term: Any) -> None:
                vectors.store(term, moved(terms, (side + 2) * y + x, term_step))

            _along_both(vectors, _terms_of, side + 2, load, store)

        _for_each_side(builder, arguments[4], write)
        return context.get_dummy_value()

    tuples = [types.UniTuple(types.int64, count) for count in (2, 3)]
    return types.void(source, terms, *tuples, types.int64), generate


@intrinsic
def _gather(
    typing_context: Any,
    products: Any,
    start: Any,
    out: Any,
    places: Any,
    steps: Any,
    rectify: Any,
    side: Any,
) -> Any:
    """Transform one register of the terms' products into a square, added to `start`.

    `steps` goes from term to term, and then by row and by column in `start` and in `out`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = Vectors(builder, _LANES)
        moved = vectors.moved
        products, start, out = vectors.starts(
            context, signature.args[:3], arguments[:3], arguments[3]
        )
        term_step, *steps = cgutils.unpack_tuple(builder, arguments[4])

        def write(side: int) -> None:
            def load(y: int, x: int) -> Any:
                return vectors.load(moved(products, (side + 2) * y + x, term_step))

            def store(y: int, x: int, result: Any) -> None:
                first = vectors.load(moved(moved(start, y, steps[0]), x, steps[1]))
                value = vectors.rectified(vectors.plus(first, result), arguments[5])
                vectors.store(value, moved(moved(out, y, steps[2]), x, steps[3]))

            _along_both(vectors, _results_of, side + 2, load, store)

        _for_each_side(builder, arguments[6], write)
        return context.get_dummy_value()

    tuples = [types.UniTuple(types.int64, count) for count in (3, 5)]
    return types.void(products, start, out, *tuples, types.boolean, types.int64), generate


def scratch_size(weights: Array) -> int:
    channels = weights.shape[3] + _LANES + weights.shape[1] * PANEL
    return int(len(weights) * (_AT_ONCE * channels + 2 * _SKEW))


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

    Both arrays have a frame of one pixel around whole squares.
    """
    top, left, bottom, right = squares
    side = SMALL if len(weights) == (SMALL + 2) ** 2 else LARGE
    channels, outputs = source.shape[2], out.shape[2]
    room = channels + -channels % _LANES  # a last register runs on into the next pixel
    term_step, product_step = _AT_ONCE * room + _SKEW, _AT_ONCE * outputs + _SKEW
    terms, products = scratch, scratch[len(weights) * term_step :]
    values, taps, results = source.reshape(-1), weights.reshape(-1), out.reshape(-1)
    zeros = np.zeros(PANEL, np.float32)
    source_steps = (source.shape[1] * channels, channels, term_step)
    out_row = out.shape[1] * outputs
    start = bias if len(bias) else results
    start_steps = (0, 0) if len(bias) else (out_row, outputs)
    out_steps = (product_step, start_steps[0], start_steps[1], out_row, outputs)
    across = right - left
    count = (bottom - top) * across
    windows, corners = np.empty(2 * _AT_ONCE, np.int64), np.empty(2 * _AT_ONCE, np.int64)
    for first in range(0, count, _AT_ONCE):
        taken = min(_AT_ONCE, count - first)
        for k in range(2 * _AT_ONCE):
            y, x = side * (top + (first + k) // across), side * (left + (first + k) % across)
            windows[k] = y * source_steps[0] + x * channels
            corners[k] = (y + 1) * out_row + (x + 1) * outputs
        for k in range(taken):
            for c in range(0, channels, _LANES):
                _spread(values, terms, (windows[k] + c, k * room + c), source_steps, side)  # type: ignore[call-arg]
        for term in range(len(weights)):
            for p in range(outputs // PANEL):
                first_tap = (term * outputs + p * PANEL) * channels
                for k in range(0, taken, STRIP):
                    # The transforms would wait for memory, so their next lines are fetched now.
                    if term < _AT_ONCE:
                        low = side * PANEL * p + side * PANEL * k // _AT_ONCE
                        high = low + side * PANEL * STRIP // _AT_ONCE
                        ahead, own = windows[_AT_ONCE + term] + 2 * channels, corners[term]
                        prefetch_rows(values, ahead + low, ahead + high, side + 2, source_steps[0])
                        prefetch_rows(results, own + low, own + high, side, out_row)
                    product = term * product_step + k * outputs + p * PANEL
                    places = (term * term_step + k * room, first_tap, 0, product)
                    steps = (room, 0, outputs, 0)
                    strip(terms, taps, zeros, products, places, steps, (1, channels), False)  # type: ignore[call-arg]
        for k in range(taken):
            for c in range(0, outputs, _LANES):
                place = corners[k] + c
                ends = (k * outputs + c, c if len(bias) else place, place)
                _gather(products, start, results, ends, out_steps, rectify, side)  # type: ignore[call-arg]
