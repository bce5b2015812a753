"""The plain scalar step as one loop: the fast form of `Neighbours` without smoothing.

Each flux is computed once and kept for the pixel on its other side. A row needs only the rows
after it, so it is updated in place. For the same reason step k + 1 can follow one slice (a row, or
in 3-D a plane) behind step k, and all steps pass over a slice while it is still in the cache.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.blocks import Array
from ...engine.compiling import INF, ZERO, kernel, mul_add
from ...filters.stencils import or_zero
from ..edge_stopping import Curve, conductance, flux
from .flow import Group

_STEPS_IN_CACHE = 1 << 19  # bytes of slices that may be in flight
_CHUNK = 2048
_FEWEST_STEPS = 6  # even for slices too large for that, this spares trips to main memory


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
                right[x] = flux(curves[1], beside[x] - here[x], gain_x)
            for x in range(width):
                down = flux(curves[0], below[x] - here[x], gain_y)
                value = mul_add(weight_x, right[x] - along[x], here[x])
                here[x] = mul_add(weight_y, down - above[x], value)
                above[x] = down


@kernel
def _sweep_3d(
    u: Array, width: int, curves: Any, gains: Array, weights: Array, carried: Array, along: Array
) -> None:
    steps, area = carried.shape
    slices = u.size // area - 1
    gain_z, gain_y, gain_x = gains[0], gains[1], gains[2]
    weight_z, weight_y, weight_x = weights[0], weights[1], weights[2]
    # Rows of a volume are short, so several go through each loop together.
    chunk = along.size - 1
    across = np.zeros(width + chunk, u.dtype)
    right, down = along[1:], across[width:]
    for front in range(slices + steps - 1):
        for step in range(max(0, front - slices + 1), min(steps, front + 1)):
            for row in range(0, area, chunk):
                start, n = (front - step) * area + row, min(chunk, area - row)
                here, beside, below = u[start:], u[start + 1 :], u[start + width :]
                behind, before = u[start + area :], carried[step, row:]
                for x in range(n):
                    right[x] = flux(curves[2], beside[x] - here[x], gain_x)
                    down[x] = flux(curves[1], below[x] - here[x], gain_y)
                for x in range(n):
                    back = flux(curves[0], behind[x] - here[x], gain_z)
                    value = mul_add(weight_x, right[x] - along[x], here[x])
                    value = mul_add(weight_y, down[x] - across[x], value)
                    here[x] = mul_add(weight_z, back - before[x], value)
                    before[x] = back
                last_row = across[n:]
                for x in range(width):
                    across[x] = last_row[x]


@kernel
def _sweep_joint(
    u: Array, strides: Array, width: int, curves: Any, gains: Array, weights: Array, carried: Array
) -> None:
    """The same for components that share a conductance. `gains` is (axes, components)."""
    steps, area, last = len(carried), strides[0], len(strides) - 1
    slices = u.shape[1] // area - 1
    g, along = np.zeros((len(strides), width), u.dtype), np.zeros(width + 1, u.dtype)
    above, right = np.zeros((len(u), width), u.dtype), along[1:]
    for front in range(slices + steps - 1):
        for step in range(max(0, front - slices + 1), min(steps, front + 1)):
            for row in range(0, area, width):
                start = (front - step) * area + row
                for axis in range(last + 1):
                    t2 = g[axis]
                    for x in range(width):
                        t2[x] = ZERO
                    for c in range(len(u)):
                        here, other, gain = (
                            u[c, start:],
                            u[c, start + strides[axis] :],
                            gains[axis, c],
                        )
                        for x in range(width):
                            t = (other[x] - here[x]) * gain
                            t2[x] = mul_add(t, t, t2[x])
                    curve, weight = curves[axis], weights[axis]
                    for x in range(width):
                        value = weight * conductance(curve, t2[x])
                        t2[x] = value if t2[x] < INF else ZERO
                for c in range(len(u)):
                    here, beside, behind = u[c, start:], u[c, start + 1 :], u[c, start + area :]
                    g_first, g_last, before = g[0], g[last], carried[step, c, row:]
                    for x in range(width):
                        right[x] = or_zero(g_last[x] * (beside[x] - here[x]))
                    if last == 2:
                        below, g_middle, earlier = u[c, start + width :], g[1], above[c]
                        for x in range(width):
                            down = or_zero(g_middle[x] * (below[x] - here[x]))
                            back = or_zero(g_first[x] * (behind[x] - here[x]))
                            here[x] += (
                                (right[x] - along[x]) + (down - earlier[x]) + (back - before[x])
                            )
                            earlier[x], before[x] = down, back
                    else:
                        for x in range(width):
                            back = or_zero(g_first[x] * (behind[x] - here[x]))
                            here[x] += (right[x] - along[x]) + (back - before[x])
                            before[x] = back


def take_steps(group: Group, curves: Sequence[Curve], tau: float, count: int) -> None:
    """`count` steps of length `tau` on a 2-D or 3-D block, with a curve per axis."""
    block = group.block
    planes = group.planes
    relative_spacing = np.array(group.geometry.relative_spacing)
    gains = np.outer(1 / relative_spacing, group.gains()).astype(block.dtype)
    weights = (tau / relative_spacing**2).astype(block.dtype)
    area = block.strides[0]
    width = block.shape[-1]
    together = max(_FEWEST_STEPS, _STEPS_IN_CACHE // (2 * area * planes[:, 0].nbytes))
    for done in range(0, count, together):
        shape = (min(together, count - done), len(planes), area)
        carried = block.workspace.take(shape, block.dtype)
        carried.fill(0)
        if len(planes) > 1:
            _sweep_joint(
                planes, np.array(block.strides), width, tuple(curves), gains, weights, carried
            )
        else:
            sweep, rows = (_sweep_2d, 1) if block.ndim == 2 else (_sweep_3d, -(-_CHUNK // width))
            along = np.zeros(rows * width + 1, block.dtype)
            sweep(
                planes[0],
                width,
                tuple(curves),
                gains.ravel(),
                weights,
                carried.reshape(-1, area),
                along,
            )
