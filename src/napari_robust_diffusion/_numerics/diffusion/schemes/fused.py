"""The plain scalar step as one loop: the fast form of `Neighbours` without smoothing.

Each flux is computed once and kept for the pixel on its other side. A row needs only the rows
after it, so it is updated in place. For the same reason step k + 1 can follow one slice (a row, or
in 3-D a plane) behind step k, and all steps pass over a slice while it is still in the cache.
A volume's planes are too large for that, so it is swept in bands of rows, and each step's band lies
one row behind that of the step before (time skewing).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...engine.blocks import LANES, Array
from ...engine.compiling import INF, ZERO, kernel, mul_add
from ...filters.stencils import or_zero
from ..edge_stopping import Curve, conductance, flux
from .flow import Group

_STEPS_IN_CACHE = 1 << 19  # bytes of slices that may be in flight
_BAND = 4096  # pixels of a plane
_STEPS_PER_BAND = 20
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
    u: Array,
    curves: Any,
    gains: Array,
    weights: Array,
    seams: Array,
    carried: Array,
    along: Array,
    across: Array,
) -> None:
    """`seams` is (steps, planes, X), and keeps the fluxes from one band of rows to the next."""
    steps, slices, width = seams.shape
    area = u.size // (slices + 1)
    rows = area // width
    gain_z, gain_y, gain_x = gains[0], gains[1], gains[2]
    weight_z, weight_y, weight_x = weights[0], weights[1], weights[2]
    band = carried.shape[1] // width
    right, down = along[1:], across[width:]
    for top in range(0, rows + steps - 1, band):
        for front in range(slices + steps - 1):
            for step in range(max(0, front - slices + 1), min(steps, front + 1)):
                first_row, z = max(top - step, 0), front - step
                n = (min(top - step + band, rows) - first_row) * width
                if n <= 0:
                    continue
                start = z * area + first_row * width
                here, beside, below = u[start:], u[start + 1 :], u[start + width :]
                behind, before, seam = u[start + area :], carried[step], seams[step, z]
                for x in range(n):
                    right[x] = flux(curves[2], beside[x] - here[x], gain_x)
                    down[x] = flux(curves[1], below[x] - here[x], gain_y)
                last_row = across[n:]
                for x in range(width):
                    across[x] = seam[x]
                    seam[x] = last_row[x]
                for x in range(n):
                    back = flux(curves[0], behind[x] - here[x], gain_z)
                    value = mul_add(weight_x, right[x] - along[x], here[x])
                    value = mul_add(weight_y, down[x] - across[x], value)
                    here[x] = mul_add(weight_z, back - before[x], value)
                    before[x] = back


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
    terms = (tuple(curves), gains.ravel(), weights)
    is_banded = block.ndim == 3 and len(planes) == 1
    together = max(_FEWEST_STEPS, _STEPS_IN_CACHE // (2 * area * planes[:, 0].nbytes))
    if is_banded:  # with few rows, the seams of many steps would outweigh the block
        together = min(_STEPS_PER_BAND, max(block.size[1] // 2, 1))

    def zeros(*shape: int) -> Array:
        fluxes = block.workspace.take(shape, block.dtype)
        fluxes.fill(0)
        return fluxes

    def from_the_left(pixels: int) -> Array:
        """Its second value begins a cache line. Stores that straddle two take twice as long."""
        return zeros(LANES + pixels)[LANES - 1 :]

    for done in range(0, count, together):
        steps = min(together, count - done)
        if is_banded:
            band = width * -(-_BAND // width)
            seams, carried = zeros(steps, block.shape[0] - 1, width), zeros(steps, band)
            _sweep_3d(planes[0], *terms, seams, carried, from_the_left(band), zeros(width + band))
        elif len(planes) > 1:
            strides, carried = np.array(block.strides), zeros(steps, len(planes), area)
            _sweep_joint(planes, strides, width, tuple(curves), gains, weights, carried)
        else:
            _sweep_2d(planes[0], width, *terms, zeros(steps, area), from_the_left(width))
