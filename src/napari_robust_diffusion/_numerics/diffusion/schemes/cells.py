"""Tensor diffusion, discretised on the cells between 2ⁿ pixels.

Along axis a a cell has 2ⁿ⁻¹ pixel pairs with differences e, whose mean is the gradient ḡ_a. The
step descends the energy

    ḡᵀ D ḡ + Σ_a κ_a · variance(e along a),    κ_a = c · max(0, D_aa − Σ_b≠a |D_ab|).

The first term is nearly isotropic but blind to a checkerboard. The second damps that, and
vanishes where flow is purely along an axis or a diagonal. As 0 ≤ D ≤ I, the energy lies between 0
and the plain Laplacian's, so the scalar scheme's step is stable here too. A cell that lacks a
pixel, as on the border, takes κ_a = D_aa and no mixed terms, which is what a mirror would give.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...engine.blocks import Array, Block
from ...engine.compiling import HALF, INF, ONE, ZERO, inlined, kernel, mul_add
from ...filters.smoothing import Taps, radii
from ...filters.stencils import or_zero
from . import eigen
from .flow import Geometry, Group, Sensed, eigenvalue_names

_DAMPING = np.float32(0.25)  # c above
_QUARTER = np.float32(0.25)
_NAN = np.float32(np.nan)
_CHUNK = 512  # cells whose corner flows wait in the first-level cache


@inlined
def _present(value: Any) -> Any:
    return ONE if abs(value) < INF else ZERO


@inlined
def _slope(total: Any, count: Any, gain: Any) -> Any:
    return eigen.limited(gain * total / (count if count > ONE else ONE))


@inlined
def _slope_of_four(a: Any, b: Any, c: Any, d: Any, gain: Any) -> tuple[Any, Any]:
    count = (_present(a) + _present(b)) + (_present(c) + _present(d))
    return _slope((or_zero(a) + or_zero(b)) + (or_zero(c) + or_zero(d)), count, gain), count


@kernel
def _structure_2d(u: Array, sy: int, gains: Array, tensor: Array) -> None:
    """The outer product of the mean over each cell's valid pairs; no data if it has none."""
    u01, u10, u11 = u[1:], u[sy:], u[sy + 1 :]
    yy, xx, yx, gain_y, gain_x = tensor[0], tensor[1], tensor[2], gains[0], gains[1]
    for i in range(u11.size):
        a, b, c, d = u10[i] - u[i], u11[i] - u01[i], u01[i] - u[i], u11[i] - u10[i]
        ny, nx = _present(a) + _present(b), _present(c) + _present(d)
        none = ZERO if ny + nx > ZERO else _NAN
        y = _slope(or_zero(a) + or_zero(b), ny, gain_y) + none
        x = _slope(or_zero(c) + or_zero(d), nx, gain_x) + none
        yy[i], xx[i], yx[i] = y * y, x * x, y * x


@kernel
def _structure_3d(u: Array, sz: int, sy: int, gains: Array, tensor: Array) -> None:
    u1, u2, u3, u4 = u[1:], u[sy:], u[sy + 1 :], u[sz:]
    u5, u6, u7 = u4[1:], u4[sy:], u4[sy + 1 :]
    zz, yy, xx, zy, zx, yx = tensor[0], tensor[1], tensor[2], tensor[3], tensor[4], tensor[5]
    gain_z, gain_y, gain_x = gains[0], gains[1], gains[2]
    for i in range(u7.size):
        a, b, c, d, e, f, g, h = u[i], u1[i], u2[i], u3[i], u4[i], u5[i], u6[i], u7[i]
        z, nz = _slope_of_four(e - a, f - b, g - c, h - d, gain_z)
        y, ny = _slope_of_four(c - a, d - b, g - e, h - f, gain_y)
        x, nx = _slope_of_four(b - a, d - c, f - e, h - g, gain_x)
        none = ZERO if nz + ny + nx > ZERO else _NAN
        z, y, x = z + none, y + none, x + none
        zz[i], yy[i], xx[i], zy[i], zx[i], yx[i] = z * z, y * y, x * x, z * y, z * x, y * x


@inlined
def _pair_terms(own: Any, mixed: Any, slope: Any, cross: Any, gain: Any, share: Any) -> Any:
    """(s, k) such that a pair with the difference e gets the flux s + k·e from this cell.

    `own` is D_aa, `mixed` Σ|D_ab|, `slope` ḡ_a and `cross` Σ D_ab ḡ_b.
    """
    excess = own - mixed
    kappa = _DAMPING * (excess if excess > ZERO else ZERO)
    shared = mul_add(own - kappa, slope, cross)
    whole = abs(shared) < INF
    return share * gain * (shared if whole else ZERO), share * gain * gain * (
        kappa if whole else own
    )


@kernel
def _flow_2d(u: Array, sy: int, gains: Array, tensor: Array, taus: Array, change: Array) -> None:
    """Add the flow to `change`; or, given `taus`, take steps of those lengths."""
    gain_y, gain_x = gains[0], gains[1]
    corners = np.zeros((4, _CHUNK + 1), u.dtype)
    c00, c01, c10, c11 = corners[0], corners[1, 1:], corners[2], corners[3, 1:]
    cells = u.size - sy - 1
    for step in range(max(taus.size, 1)):
        for start in range(0, cells, _CHUNK):
            n = min(_CHUNK, cells - start)
            u00, u01, u10, u11 = u[start:], u[start + 1 :], u[start + sy :], u[start + sy + 1 :]
            yy, xx, yx = tensor[0, start:], tensor[1, start:], tensor[2, start:]
            for i in range(n):
                a, b, c, d = u10[i] - u00[i], u11[i] - u01[i], u01[i] - u00[i], u11[i] - u10[i]
                y, x, mixed = HALF * gain_y * (a + b), HALF * gain_x * (c + d), yx[i]
                s, k = _pair_terms(yy[i], abs(mixed), y, mixed * x, gain_y, HALF)
                a, b = or_zero(s + k * a), or_zero(s + k * b)
                s, k = _pair_terms(xx[i], abs(mixed), x, mixed * y, gain_x, HALF)
                c, d = or_zero(s + k * c), or_zero(s + k * d)
                c00[i], c01[i], c10[i], c11[i] = a + c, b - c, d - a, -b - d
            _deposit(corners, 2, n, change[start + sy :])
            _deposit(corners, 0, n, change[start:])
        if taus.size:
            _apply(change, taus[step], u)


@inlined
def _deposit(corners: Array, row: int, n: int, change: Array) -> None:
    """Add the flows into two corners side by side. The right one is stored one place on.

    Called for the furthest corners first, so that a pixel's sum has one order in any chunk.
    """
    left, right = corners[row], corners[row + 1]
    for i in range(n):
        change[i] += left[i] + right[i]
    right[0] = right[n]  # belongs to the next chunk's first pixel


@kernel
def _flow_3d(
    u: Array, sz: int, sy: int, gains: Array, tensor: Array, taus: Array, change: Array
) -> None:
    """Add the flow to `change`; or, given `taus`, take steps of those lengths."""
    gain_z, gain_y, gain_x = gains[0], gains[1], gains[2]
    corners = np.zeros((8, _CHUNK + 1), u.dtype)
    c0, c2, c4, c6 = corners[0], corners[2], corners[4], corners[6]
    c1, c3, c5, c7 = corners[1, 1:], corners[3, 1:], corners[5, 1:], corners[7, 1:]
    cells = u.size - sz - sy - 1
    for step in range(max(taus.size, 1)):
        for start in range(0, cells, _CHUNK):
            n = min(_CHUNK, cells - start)
            u0, u2, u4, u6 = u[start:], u[start + sy :], u[start + sz :], u[start + sz + sy :]
            u1, u3, u5, u7 = u0[1:], u2[1:], u4[1:], u6[1:]
            zz, yy, xx = tensor[0, start:], tensor[1, start:], tensor[2, start:]
            zy, zx, yx = tensor[3, start:], tensor[4, start:], tensor[5, start:]
            for i in range(n):
                a, b, c, d, e, f, g, h = u0[i], u1[i], u2[i], u3[i], u4[i], u5[i], u6[i], u7[i]
                z0, z1, z2, z3 = e - a, f - b, g - c, h - d
                y0, y1, y2, y3 = c - a, d - b, g - e, h - f
                x0, x1, x2, x3 = b - a, d - c, f - e, h - g
                z = _QUARTER * gain_z * ((z0 + z1) + (z2 + z3))
                y = _QUARTER * gain_y * ((y0 + y1) + (y2 + y3))
                x = _QUARTER * gain_x * ((x0 + x1) + (x2 + x3))
                p, q, r = zy[i], zx[i], yx[i]
                s, k = _pair_terms(zz[i], abs(p) + abs(q), z, p * y + q * x, gain_z, _QUARTER)
                z0, z1, z2, z3 = _four_fluxes(s, k, z0, z1, z2, z3)
                s, k = _pair_terms(yy[i], abs(p) + abs(r), y, p * z + r * x, gain_y, _QUARTER)
                y0, y1, y2, y3 = _four_fluxes(s, k, y0, y1, y2, y3)
                s, k = _pair_terms(xx[i], abs(q) + abs(r), x, q * z + r * y, gain_x, _QUARTER)
                x0, x1, x2, x3 = _four_fluxes(s, k, x0, x1, x2, x3)
                c0[i], c1[i], c2[i], c3[i] = z0 + y0 + x0, z1 + y1 - x0, z2 - y0 + x1, z3 - y1 - x1
                c4[i], c5[i], c6[i], c7[i] = y2 - z0 + x2, y3 - z1 - x2, x3 - z2 - y2, -z3 - y3 - x3
            for row in range(3, -1, -1):
                _deposit(corners, 2 * row, n, change[start + row // 2 * sz + row % 2 * sy :])
        if taus.size:
            _apply(change, taus[step], u)


@inlined
def _four_fluxes(s: Any, k: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return (
        or_zero(mul_add(k, a, s)),
        or_zero(mul_add(k, b, s)),
        or_zero(mul_add(k, c, s)),
        or_zero(mul_add(k, d, s)),
    )


@kernel
def _divide_by_cell_variance(variance: Array, diagonal: int, inverse: Array, tensor: Array) -> None:
    opposite = variance[diagonal:]
    for i in range(opposite.size):
        a, b = variance[i], opposite[i]  # on the border, only one of them is there
        inverse[i] = (_present(a) + _present(b)) / (or_zero(a) + or_zero(b))
    for k in range(len(tensor)):
        entry = tensor[k]
        for i in range(opposite.size):
            entry[i] *= inverse[i]


def _grid(block: Block, relative_spacing: Sequence[float]) -> tuple[tuple[int, ...], Array]:
    """The strides other than the last, and 1 / spacing. A line is a plane whose rows coincide."""
    if block.ndim == 1:
        return (0,), np.ones(2, block.dtype)
    return block.strides[:-1], 1 / np.array(relative_spacing, block.dtype)


def sense(
    block: Block,
    guide: Array,
    relative_spacing: Sequence[float],
    gains: Sequence[float],
    filters: tuple[Taps, ...],
    variances: Array | None = None,
) -> Sensed:
    """The eigenvalues of the components' summed structure tensor, each over its variance."""
    strides, inverse = _grid(block, relative_spacing)
    total = eigen.StructureTensor(block, len(inverse))
    tensor = total.products
    further = block.scratch(len(tensor)) if len(guide) > 1 else tensor
    structure: Any = _structure_2d if len(inverse) == 2 else _structure_3d
    for index, (plane, gain) in enumerate(zip(guide, gains, strict=True)):
        own = further if index else tensor
        structure(plane, *strides, inverse * block.dtype.type(gain), own)
        own[:, -sum(strides) - 1 :] = np.nan
        if variances is not None:
            _divide_by_cell_variance(variances[index], sum(block.strides), block.scratch()[0], own)
        if index:
            tensor += own
    return total.decomposed(filters)


@inlined
def _apply(change: Array, tau: Any, u: Array) -> None:
    for i in range(u.size):
        u[i] += tau * change[i]
        change[i] = ZERO


def advance(
    block: Block,
    plane: Array,
    relative_spacing: Sequence[float],
    tensor: Array,
    taus: Sequence[float],
) -> None:
    """Steps of the lengths `taus` under one tensor, in one call."""
    (strides, inverse) = _grid(block, relative_spacing)
    (change,) = block.scratch()
    change.fill(0)
    flow: Any = _flow_2d if len(inverse) == 2 else _flow_3d
    flow(plane, *strides, inverse, tensor, np.array(taus, block.dtype), change)


@dataclass(frozen=True)
class Cells:
    is_squared = True

    def names(self, spatial_axes: str) -> list[str]:
        return eigenvalue_names(max(len(spatial_axes), 2))

    def halo(self, geometry: Geometry) -> tuple[int, ...]:
        both = zip(radii(geometry.guide), radii(geometry.tensor), strict=True)
        return tuple(guide + tensor + 1 for guide, tensor in both)

    def supports(self, block: Block) -> list[tuple[int, ...]]:
        return [tuple(map(sum, product(*((0, s) for s in block.strides))))] * max(block.ndim, 2)

    def representative(self, geometry: Geometry) -> list[int]:
        return [0]

    def sense(self, group: Group) -> Sensed:
        geometry = group.geometry
        return sense(
            group.block, group.guide(), geometry.relative_spacing, group.gains(), geometry.tensor
        )

    def flow(self, group: Group, sensed: Sensed, g: Array, change: Array) -> None:
        tensor = eigen.diffusion_tensor(sensed, g)
        strides, inverse = _grid(group.block, group.geometry.relative_spacing)
        flow: Any = _flow_2d if len(inverse) == 2 else _flow_3d
        for plane, out in zip(group.planes, change, strict=True):
            flow(plane, *strides, inverse, tensor, inverse[:0], out)
