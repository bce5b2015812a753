"""The schemes on Scharr's 3×3 derivative filters: 3×3, ST1, ST3 and AD3 (equations 9 and 17).

A derivative is a central difference, blended across the other axes with (3, 10, 3) / 16; the
divergence is its transpose. In a volume the same recipe gives 3×3×3 filters.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...engine.blocks import Array, Block
from ...engine.compiling import HALF, INF, ZERO, kernel
from ...filters.smoothing import BINOMIAL, radii
from ...filters.stencils import add_laplacian, add_product, or_zero
from . import eigen
from .flow import Geometry, Group, Sensed, eigenvalue_names, fine_axes

_CROSS_BLEND = 3 / 16


@kernel
def _central_difference(u: Array, stride: int, gain: Any, limit: bool, out: Array) -> None:
    here, after, inner = u[stride:], u[2 * stride :], out[stride:]
    for i in range(stride):
        out[i] = out[u.size - 1 - i] = np.nan
    for i in range(after.size):
        slope = HALF * gain * (or_zero(after[i] - here[i]) + or_zero(here[i] - u[i]))
        slope = eigen.limited(slope) if limit else slope
        inner[i] = slope if abs(here[i]) < INF else np.float32(np.nan)


@kernel
def _add_divergence(flux: Array, stride: int, gain: Any, change: Array) -> None:
    here, after, out = flux[stride:], flux[2 * stride :], change[stride:]
    for i in range(after.size):
        out[i] += HALF * gain * (or_zero(after[i] + here[i]) - or_zero(here[i] + flux[i]))


@kernel
def _weigh(values: Array, weights: Array, u: Array) -> None:
    for i in range(u.size):
        values[i] = weights[i] * values[i] + ZERO * u[i]  # no data wherever u has none


def _blend(block: Block, plane: Array, axes: list[int], weight: float) -> None:
    """The filter (w, 1 − 2w, w) in place. As a diffusion step it is its own transpose."""
    (before,) = block.scratch()
    for axis in axes:
        before[:] = plane
        add_laplacian(before, block.strides[axis], block.dtype.type(weight), plane)


def _others(block: Block, axis: int) -> list[int]:
    return [other for other in range(block.ndim) if other != axis]


def _gradient(group: Group, plane: Array, gain: float, limit: bool) -> Array:
    block = group.block
    gradient = block.scratch(block.ndim)
    for axis, (stride, length) in enumerate(
        zip(block.strides, group.geometry.relative_spacing, strict=True)
    ):
        factor = group.number(gain / length)
        _central_difference(plane, stride, factor, limit, gradient[axis])
        _blend(block, gradient[axis], _others(block, axis), _CROSS_BLEND)
    return gradient


@dataclass(frozen=True)
class ScharrFilters:
    """`senses` is what g is applied to: each derivative, their magnitude, or J's eigenvalues."""

    senses: Literal["axes", "magnitude", "eigenvalues"]
    smoothed_flux: bool = False  # ST3 carries the binomial filter over to the gradient

    @property
    def is_squared(self) -> bool:
        return self.senses != "axes"

    def names(self, spatial_axes: str) -> list[str]:
        if self.senses == "axes":
            return list(spatial_axes)
        return eigenvalue_names(1 if self.senses == "magnitude" else len(spatial_axes))

    def halo(self, geometry: Geometry) -> tuple[int, ...]:
        both = zip(radii(geometry.guide), radii(geometry.tensor), strict=True)
        return tuple(2 + max(guide + tensor, self.smoothed_flux) for guide, tensor in both)

    def supports(self, block: Block) -> list[tuple[int, ...]]:
        return [(0,)] * (1 if self.senses == "magnitude" else block.ndim)

    def representative(self, geometry: Geometry) -> list[int]:
        return fine_axes(geometry.relative_spacing) if self.senses == "axes" else [0]

    def sense(self, group: Group) -> Sensed:
        block = group.block
        gradients = (
            _gradient(group, plane, gain, limit=True)
            for plane, gain in zip(group.guide(), group.gains(), strict=True)
        )
        if self.senses == "eigenvalues":
            tensor = eigen.StructureTensor(block, block.ndim)
            tensor.products.fill(0)
            for gradient in gradients:
                eigen.add_outer_product(block, gradient, tensor.products)
            return tensor.decomposed(group.geometry.tensor)
        total = block.scratch(len(self.supports(block)))
        total.fill(0)
        for gradient in gradients:
            for axis, slope in enumerate(gradient):
                add_product(slope, slope, group.number(1), total[axis % len(total)])
        return Sensed(total)

    def flow(self, group: Group, sensed: Sensed, g: Array, change: Array) -> None:
        block = group.block
        axes = range(group.block.ndim)
        if self.senses == "eigenvalues":
            tensor = eigen.diffusion_tensor(sensed, g)
            entries = dict(zip(eigen.pairs(block.ndim), tensor, strict=True))
        else:
            entries = {(a, a): g[a % len(g)] for a in axes}
        flux, blurred = block.scratch(2)
        for plane, out in zip(group.planes, change, strict=True):
            blurred[:] = plane
            if self.smoothed_flux:
                _blend(block, blurred, list(axes), BINOMIAL[1])
            gradient = _gradient(group, blurred, 1, limit=False)
            for a in axes:
                flux.fill(0)
                for b in axes:
                    if (entry := entries.get((min(a, b), max(a, b)))) is not None:
                        add_product(entry, gradient[b], group.number(1), flux)
                _blend(block, flux, _others(block, a)[::-1], _CROSS_BLEND)
                gain = group.number(1 / group.geometry.relative_spacing[a])
                _add_divergence(flux, block.strides[a], gain, out)


def add_fourth_order(group: Group, g: Array, share: float, change: Array) -> None:
    """Add −share · Δ(w Δu), which damps the checkerboards that the 3×3 filters cannot see.

    w is the least of the conductances, so the term does not ring at edges.
    """
    block = group.block
    weights = [length**-2 for length in group.geometry.relative_spacing]
    curvature, least = block.scratch(2)
    np.minimum.reduce(g, axis=0, out=least)
    for plane, out in zip(group.planes, change, strict=True):
        curvature.fill(0)
        for stride, weight in zip(block.strides, weights, strict=True):
            add_laplacian(plane, stride, group.number(weight), curvature)
        _weigh(curvature, least, plane)
        for stride, weight in zip(block.strides, weights, strict=True):
            add_laplacian(curvature, stride, group.number(-share * weight), out)
