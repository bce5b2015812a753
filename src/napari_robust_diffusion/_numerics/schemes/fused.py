"""The plain scalar step as one loop: the fast form of `Neighbours` for one unsmoothed component.

Each flux is computed once and kept for the pixel on its other side. A row needs only the rows
after it, so it is updated in place. For the same reason step k + 1 can follow one slice (a row, or
in 3-D a plane) behind step k, and all steps pass over a slice while it is still in the cache.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..blocks import Array, Block
from ..compiling import INF, ZERO, inlined, kernel
from ..edge_stopping import Curve, conductance

_STEPS_IN_CACHE = 1 << 19  # bytes of slices that may be in flight
_FEWEST_STEPS = 4  # even for slices too large for that, this spares trips to main memory


@inlined
def _flux(curve: Curve, difference: Any, gain: Any) -> Any:
    t = difference * gain
    t2 = t * t
    flux = conductance(curve, t2) * difference
    return flux if t2 < INF else ZERO


@kernel
def _sweep_2d(
    u: Array, width: int, curves: Any, gains: Array, weights: Array, carried: Array, along: Array
) -> None:
    steps, rows = len(carried), u.size // width - 1
    gain_y, gain_x, weight_y, weight_x = gains[0], gains[1], weights[0], weights[1]
    right = along[1:]
    for front in range(rows + steps - 1):
        for step in range(max(0, front - rows + 1), min(steps, front + 1)):
            start = (front - step) * width
            here, beside, below = u[start:], u[start + 1 :], u[start + width :]
            above = carried[step]
            for x in range(width):
                right[x] = _flux(curves[1], beside[x] - here[x], gain_x)
            for x in range(width):
                down = _flux(curves[0], below[x] - here[x], gain_y)
                here[x] += weight_x * (right[x] - along[x]) + weight_y * (down - above[x])
                above[x] = down


@kernel
def _sweep_3d(
    u: Array, width: int, curves: Any, gains: Array, weights: Array, carried: Array, along: Array
) -> None:
    steps, area = carried.shape
    slices = u.size // area - 1
    gain_z, gain_y, gain_x = gains[0], gains[1], gains[2]
    weight_z, weight_y, weight_x = weights[0], weights[1], weights[2]
    right, above = along[1:], np.zeros(width, u.dtype)
    for front in range(slices + steps - 1):
        for step in range(max(0, front - slices + 1), min(steps, front + 1)):
            for row in range(0, area, width):
                start = (front - step) * area + row
                here, beside, below = u[start:], u[start + 1 :], u[start + width :]
                behind, before = u[start + area :], carried[step, row:]
                for x in range(width):
                    right[x] = _flux(curves[2], beside[x] - here[x], gain_x)
                for x in range(width):
                    down = _flux(curves[1], below[x] - here[x], gain_y)
                    back = _flux(curves[0], behind[x] - here[x], gain_z)
                    here[x] += (
                        weight_x * (right[x] - along[x])
                        + weight_y * (down - above[x])
                        + weight_z * (back - before[x])
                    )
                    above[x], before[x] = down, back


def take_steps(
    block: Block,
    plane: Array,
    curves: Sequence[Curve],
    scale: float,
    lengths: Sequence[float],
    tau: float,
    count: int,
) -> None:
    """`count` steps of length `tau` on one plane of a 2-D or 3-D block, with a curve per axis."""
    sweep = _sweep_2d if block.ndim == 2 else _sweep_3d
    gains = np.array([1 / max(scale * length, 1e-37) for length in lengths], block.dtype)
    weights = np.array([tau / length**2 for length in lengths], block.dtype)
    area, width = block.strides[0], block.shape[-1]
    together = max(_FEWEST_STEPS, _STEPS_IN_CACHE // (2 * area * block.dtype.itemsize))
    along = np.zeros(width + 1, block.dtype)
    for done in range(0, count, together):
        carried = block.workspace.take("carried", (min(together, count - done), area), block.dtype)
        carried.fill(0)
        sweep(plane, width, tuple(curves), gains, weights, carried, along)
