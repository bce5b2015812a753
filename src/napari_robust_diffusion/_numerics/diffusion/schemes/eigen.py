"""From gradients to the structure tensor J, and from its eigenvalues to the diffusion tensor D.

D = Σ d_j e_j e_jᵀ (Scharr et al., equation 14) is built from projectors, which are polynomials in
J. No eigenvector is computed, so the loops have no branches and vectorise. A symmetric tensor is
stored as planes in the order of `pairs`; eigenvalues run from the largest down.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ...engine.blocks import Array, Block
from ...engine.compiling import HALF, inlined, kernel
from ...filters.smoothing import Taps, blur_down
from ...filters.stencils import add_product, or_zero
from .flow import Sensed

_TINY = np.float32(1e-30)
_STEEPEST = np.float32(1e8)


@inlined
def limited(t: Any) -> Any:
    """A slope in units of the scale, cut where the tensor's powers would overflow."""
    t = t if t < _STEEPEST else _STEEPEST
    return t if t > -_STEEPEST else -_STEEPEST


def pairs(ndim: int) -> list[tuple[int, int]]:
    return [(a, a) for a in range(ndim)] + list(combinations(range(ndim), 2))


def add_outer_product(block: Block, gradient: Array, tensor: Array) -> None:
    for (a, b), entry in zip(pairs(block.ndim), tensor, strict=True):
        add_product(gradient[a], gradient[b], block.dtype.type(1), entry)


class StructureTensor:
    """The gradients' outer products are summed in `products`, and then smoothed and decomposed."""

    def __init__(self, block: Block, ndim: int) -> None:
        self._block = block
        self._ndim = ndim
        self._storage = block.scratch(len(pairs(ndim)) + 1)
        self.products = self._storage[1:]

    def decomposed(self, filters: tuple[Taps, ...]) -> Sensed:
        blur_down(self._block, self._storage, filters)
        tensor = self._storage[:-1]
        values = self._block.scratch(self._ndim)
        if len(values) == 1:
            values[:] = tensor
        else:
            (_eigenvalues_2d if len(values) == 2 else _eigenvalues_3d)(tensor, values)
        return Sensed(values, tensor)


def diffusion_tensor(sensed: Sensed, diffusivities: Array) -> Array:
    """The structure tensor, turned in place into one whose eigenvalues are these."""
    values, tensor = sensed
    assert tensor is not None
    if len(values) == 1:
        tensor[:] = diffusivities
    elif len(values) == 2:
        _assemble_2d(tensor, diffusivities)
    else:
        _assemble_3d(tensor, values, diffusivities)
    return tensor


@kernel
def _eigenvalues_2d(tensor: Array, values: Array) -> None:
    yy, xx, yx, first, second = tensor[0], tensor[1], tensor[2], values[0], values[1]
    for i in range(yy.size):
        mean, half = HALF * (yy[i] + xx[i]), HALF * (yy[i] - xx[i])
        radius = np.sqrt(half * half + yx[i] * yx[i])
        first[i], second[i] = mean + radius, abs(mean - radius)


@kernel
def _assemble_2d(tensor: Array, d: Array) -> None:
    yy, xx, yx, first, second = tensor[0], tensor[1], tensor[2], d[0], d[1]
    for i in range(yy.size):
        half, mixed = HALF * (yy[i] - xx[i]), yx[i]
        lean = HALF * (first[i] - second[i]) / np.sqrt(half * half + mixed * mixed + _TINY)
        mean, skew = HALF * (first[i] + second[i]), or_zero(lean * half)
        yy[i], xx[i], yx[i] = mean + skew, mean - skew, or_zero(lean * mixed)


@kernel
def _eigenvalues_3d(tensor: Array, values: Array) -> None:
    """Cardano's solution, in float64 because it loses half the digits at a double root."""
    zz, yy, xx, zy, zx, yx = tensor[0], tensor[1], tensor[2], tensor[3], tensor[4], tensor[5]
    first, second, third = values[0], values[1], values[2]
    for i in range(zz.size):
        mean = (np.float64(zz[i]) + yy[i] + xx[i]) * (1 / 3)
        a, b, c = zz[i] - mean, yy[i] - mean, xx[i] - mean
        d, e, f = np.float64(zy[i]), np.float64(zx[i]), np.float64(yx[i])
        p2 = (a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) * (1 / 6)
        p = np.sqrt(p2)
        determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
        r = abs(determinant) / (2 * p2 * p + 1e-200)
        # cos(acos(r) / 3), the root of 4x³ − 3x = r that stands apart: a guess, exact at the
        # double root r = 1, and one step of Newton.
        x = 0.8661 + r * (0.1616 - 0.0277 * r)
        x = (8 * x * x * x + r) / (12 * x * x - 3)
        apart = (2 if determinant > 0 else -2) * p * x
        gap = p * np.sqrt(abs(3 - 3 * x * x))
        upper, lower = -0.5 * apart + gap, -0.5 * apart - gap
        first[i] = mean + (apart if determinant > 0 else upper)
        second[i] = abs(mean + (upper if determinant > 0 else lower))
        third[i] = abs(mean + (lower if determinant > 0 else apart))


@kernel
def _assemble_3d(tensor: Array, values: Array, d: Array) -> None:
    """D = d₂·I + (d₁ − d₂)·P₁ + (d₃ − d₂)·P₃, written in powers of K = J − μ₂·I."""
    zz, yy, xx, zy, zx, yx = tensor[0], tensor[1], tensor[2], tensor[3], tensor[4], tensor[5]
    first, second, third, d1, d2, d3 = values[0], values[1], values[2], d[0], d[1], d[2]
    # Where eigenvalues meet, to within their rounding, the projectors fade out.
    blur = np.float32(1e-4)
    for i in range(zz.size):
        middle, base = second[i], d2[i]
        unit = np.float32(1) / (first[i] - third[i] + blur * first[i] + _TINY)
        above, below = abs(first[i] - middle) * unit, abs(middle - third[i]) * unit
        w1, w3 = (d1[i] - base) / (above + blur), (d3[i] - base) / (below + blur)
        square, linear = w1 + w3, w1 * below - w3 * above
        a, b, c = (zz[i] - middle) * unit, (yy[i] - middle) * unit, (xx[i] - middle) * unit
        e, f, g = zy[i] * unit, zx[i] * unit, yx[i] * unit
        zz[i] = base + or_zero(linear * a + square * (a * a + e * e + f * f))
        yy[i] = base + or_zero(linear * b + square * (e * e + b * b + g * g))
        xx[i] = base + or_zero(linear * c + square * (f * f + g * g + c * c))
        zy[i] = or_zero(linear * e + square * (a * e + e * b + f * g))
        zx[i] = or_zero(linear * f + square * (a * f + e * g + f * c))
        yx[i] = or_zero(linear * g + square * (e * f + b * g + g * c))
