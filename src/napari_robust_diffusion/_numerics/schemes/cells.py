"""Tensor diffusion, discretised on the cells between 2ⁿ pixels.

Along axis a a cell has 2ⁿ⁻¹ pixel pairs with differences e, whose mean is the gradient ḡ_a. The
step descends the energy

    ḡᵀ D ḡ + Σ_a κ_a · variance(e along a),    κ_a = c · max(0, D_aa − Σ_b≠a |D_ab|).

The first term is nearly isotropic but blind to a checkerboard. The second damps that, and
vanishes where flow is purely along an axis or a diagonal. As 0 ≤ D ≤ I, the energy lies between 0
and the plain Laplacian's, so the scalar scheme's step is stable here too. A cell that lacks a
pixel, as on the border, takes κ_a = D_aa and no mixed terms, which is what a mirror would give.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..blocks import Array, Block
from ..compiling import INF, ONE, ZERO, inlined, kernel
from ..smoothing import radii
from ..stencils import or_zero
from . import eigen
from .flow import Geometry, Group

_CHECKERBOARD_DAMPING = np.float32(0.25)  # c above
_QUARTER = np.float32(0.25)
_STEEPEST = np.float32(1e8)  # beyond this t, the tensor's powers would overflow


@inlined
def _present(value: Any) -> Any:
    return ONE if abs(value) < INF else ZERO


@kernel
def _sensed_gradient(u: Array, along: int, p: int, q: int, gain: Any, out: Array) -> None:
    """The mean over a cell's valid pairs; no data only where the cell has no pixel at all."""
    u1, u2, u3 = u[p:], u[q:], u[p + q :]
    v0, v1, v2, v3 = u[along:], u1[along:], u2[along:], u3[along:]
    for i in range(v3.size):
        a, b, c, d = v0[i] - u[i], v1[i] - u1[i], v2[i] - u2[i], v3[i] - u3[i]
        count = _present(a) + _present(b) + _present(c) + _present(d)
        t = or_zero(gain * (or_zero(a) + or_zero(b) + or_zero(c) + or_zero(d)) / count)
        near = _present(u[i]) + _present(u1[i]) + _present(u2[i]) + _present(u3[i])
        far = _present(v0[i]) + _present(v1[i]) + _present(v2[i]) + _present(v3[i])
        t = t if t < _STEEPEST else _STEEPEST
        t = t if t > -_STEEPEST else -_STEEPEST
        out[i] = t if near + far > ZERO else np.float32(np.nan)
    for i in range(v3.size, u.size):
        out[i] = np.nan


@kernel
def _gradient(u: Array, along: int, p: int, q: int, gain: Any, out: Array) -> None:
    """The mean over a cell's pairs; no data where the cell lacks any pixel."""
    u1, u2, u3 = u[p:], u[q:], u[p + q :]
    v0, v1, v2, v3 = u[along:], u1[along:], u2[along:], u3[along:]
    for i in range(v3.size):
        total = (v0[i] - u[i]) + (v1[i] - u1[i]) + (v2[i] - u2[i]) + (v3[i] - u3[i])
        out[i] = _QUARTER * gain * total
    for i in range(v3.size, u.size):
        out[i] = np.nan


@kernel
def _cell_flux(row: Any, gradient: Any, shared: Array, kappa: Array) -> None:
    """A pair's flux is shared + κ·e. `row` is D's row and both start with the pair's axis."""
    (own, mixed1, mixed2), (g0, g1, g2) = row, gradient
    for i in range(shared.size):
        excess = own[i] - abs(mixed1[i]) - abs(mixed2[i])
        k = _CHECKERBOARD_DAMPING * (excess if excess > ZERO else ZERO)
        flux = (own[i] - k) * g0[i] + mixed1[i] * g1[i] + mixed2[i] * g2[i]
        whole = abs(flux) < INF
        shared[i], kappa[i] = (flux if whole else ZERO), (k if whole else own[i])


@kernel
def _add_pair_flow(
    u: Array, along: int, p: int, q: int, gain: Any, cell: Array, flux: Array, change: Array
) -> None:
    """Average each pair's flux over the cells around it, and add the net inflow."""
    first = p + q
    s, k, here, ahead, out = cell[0], cell[1], u[first:], u[first + along :], change[first + along :]
    s1, s2, s3, k1, k2, k3 = s[p:], s[q:], s[first:], k[p:], k[q:], k[first:]
    for i in range(ahead.size):
        own = (k[i] + k1[i] + k2[i] + k3[i]) * gain * (ahead[i] - here[i])
        flux[i] = or_zero(s[i] + s1[i] + s2[i] + s3[i] + own)
    onward = flux[along : ahead.size]
    for i in range(onward.size):
        out[i] += _QUARTER * gain * (onward[i] - flux[i])


def _offsets(block: Block, axis: int) -> tuple[int, int, int]:
    """The stride along an axis and the two across it; 0 stands in for an axis that is not there."""
    across = [*block.strides[:axis], *block.strides[axis + 1 :], 0, 0]
    return block.strides[axis], across[0], across[1]


@dataclass(frozen=True)
class Cells:
    def reach(self, geometry: Geometry) -> tuple[int, ...]:
        both = zip(radii(geometry.guide), radii(geometry.tensor), strict=True)
        return tuple(guide + tensor + 1 for guide, tensor in both)

    def supports(self, block: Block) -> list[tuple[int, ...]]:
        return [tuple(map(sum, product(*((0, s) for s in block.strides))))] * block.ndim

    def representative(self, geometry: Geometry) -> list[int]:
        return [0]

    def sense(self, group: Group) -> Array:
        block, lengths = group.block, group.geometry.lengths
        gradient = block.scratch("gradient", block.ndim)
        tensor = block.scratch("tensor", len(eigen.pairs(block.ndim)))
        tensor.fill(0)
        for plane, gain in zip(group.guide(), group.gains(), strict=True):
            for axis, out in enumerate(gradient):
                factor = group.number(gain / lengths[axis])
                _sensed_gradient(plane, *_offsets(block, axis), factor, out)
            eigen.add_outer_product(block, gradient, tensor)
        return eigen.eigenvalues(block, tensor, group.geometry.tensor)

    def flow(self, group: Group, sensed: Array, g: Array, change: Array) -> None:
        block, ndim = group.block, group.block.ndim
        gains = [group.number(1 / length) for length in group.geometry.lengths]
        pairs = eigen.pairs(ndim)
        tensor = block.scratch("tensor", len(pairs))
        eigen.to_diffusion_tensor(tensor, sensed, g)
        gradient = block.scratch("gradient", ndim)
        cell, (flux,) = block.scratch("smoothing", 2), block.scratch("flux")
        absent = [g[0]] * (3 - ndim)  # zeros for the axes that are not there; g is used up
        if absent:
            g[0].fill(0)
        for plane, out in zip(group.planes, change, strict=True):
            for axis in range(ndim):
                _gradient(plane, *_offsets(block, axis), gains[axis], gradient[axis])
            for a in range(ndim):
                order = [a, *(b for b in range(ndim) if b != a)]
                row = [tensor[pairs.index((min(a, b), max(a, b)))] for b in order]
                _cell_flux((*row, *absent), (*(gradient[b] for b in order), *absent), *cell)
                _add_pair_flow(plane, *_offsets(block, a), gains[a], cell, flux, out)
