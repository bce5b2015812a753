"""The maximum and the median within a wide box, at a cost that hardly grows with the box."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import Array, Block
from ..engine.compiling import INF, inlined, kernel

_TAPS = 7  # of a median, on either side
_COLUMNS = 256  # that are sorted at once, within the first cache


def _running_maximum(values: Array, radius: int, axis: int) -> Array:
    """Return the maximum within `radius` along an axis. Each pass doubles the window."""
    radius = min(radius, values.shape[axis] - 1)
    margins = [(radius * (each == axis),) * 2 for each in range(values.ndim)]
    highest = np.pad(values, margins, constant_values=-np.inf).swapaxes(0, axis)
    covered, side = 1, 2 * radius + 1
    while covered < side:
        shift = min(covered, side - covered)
        highest = np.maximum(highest[:-shift], highest[shift:])
        covered += shift
    return highest.swapaxes(0, axis)


def dilated(block: Block, plane: Array, halo: Sequence[int]) -> Array:
    values = block.inside(plane)
    result = plane.copy()
    known = np.isfinite(values)
    highest = np.where(known, values, -np.inf)
    for axis, radius in enumerate(halo):
        highest = _running_maximum(highest, radius, axis)
    np.copyto(block.inside(result), highest, where=known)
    return result


@inlined
def _order(low: Array, high: Array) -> None:
    for x in range(len(low)):
        a, b = low[x], high[x]
        low[x] = np.fmin(a, b)
        high[x] = np.fmax(a, b)


@kernel
def _sparse_medians(rows: Array, step: int, taps: int, out: Array) -> None:
    """Take the median of every `step`th row. Of two middle values it is the lower."""
    window = np.zeros((2 * taps + 1, _COLUMNS), rows.dtype)
    spare = np.empty(_COLUMNS, rows.dtype)
    for start in range(0, rows.shape[1], _COLUMNS):
        width = min(_COLUMNS, rows.shape[1] - start)
        for y in range(len(rows)):
            # Missing values count as lowest and highest in turn, which leaves the median alone.
            spare[:] = -INF
            for k in range(len(window)):
                j, line = y + (k - taps) * step, window[k]
                is_within = 0 <= j < len(rows)
                source = rows[j if is_within else y, start:]
                for x in range(width):
                    is_data = is_within & (abs(source[x]) < INF)
                    line[x] = source[x] if is_data else spare[x]
                    spare[x] = spare[x] if is_data else -spare[x]
            for last in range(2 * taps, taps - 1, -1):  # a selection sort, down to the middle
                for k in range(last):
                    _order(window[k], window[last])
            own, middle, target = rows[y, start:], window[taps], out[y, start:]
            for x in range(width):
                target[x] = middle[x] if abs(own[x]) < INF else np.nan


def median(block: Block, plane: Array, halo: Sequence[int]) -> Array:
    """Return the median along each axis in turn. It skips pixels, so the plane must be smooth."""
    values = block.inside(plane)
    for axis, radius in enumerate(halo):
        turned = np.ascontiguousarray(values.swapaxes(0, axis))
        rows = turned.reshape(len(turned), -1)
        medians = np.empty_like(rows)
        _sparse_medians(rows, max(radius // _TAPS, 1), min(radius, _TAPS), medians)
        values = medians.reshape(turned.shape).swapaxes(0, axis)
    result = plane.copy()
    block.inside(result)[...] = values
    return result
