"""The coordinates in which the filter works: decorrelated components, in units of the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..engine.blocks import Array, Block
from ..filters.colour import Basis, transformed
from .model import Noise, response_variances

# Where a few photons make the local brightness uncertain, the variance is raised by this many
# photons' worth, much as Anscombe's transform adds 3/8.
_SPARE_PHOTONS = 0.3
_SLOPE, _BLEND = np.array([[-1, -4, 0, 4, 1]]), np.array([[1, 5, 8, 5, 1]])
_LEAST_SHARE = 0.01  # of the noise that a component is taken to have


@dataclass(frozen=True)
class NoiseSpace:
    noises: tuple[Noise, ...]
    mixing: Basis  # the correlation between the components' noise
    basis: Basis
    axes: str
    relative_spacing: tuple[float, ...]

    @cached_property
    def sigmas(self) -> Array:
        return np.array([noise.sigma for noise in self.noises])

    @cached_property
    def _zeros(self) -> list[float]:
        return [noise.levels[len(noise.levels) // 2] for noise in self.noises]

    @cached_property
    def _shares(self) -> Array:
        """How much of each original component's noise variance ends up in each new one."""
        basis = np.array(self.basis)
        related = np.einsum("ic,cd,id->i", basis, self.mixing, basis)
        return np.square(basis) * np.maximum(related, _LEAST_SHARE)[:, None]

    @cached_property
    def autocorrelations(self) -> Array:
        tables = np.array([noise.autocorrelation(self.axes) for noise in self.noises])
        return np.tensordot(np.square(self.basis), tables, 1)

    @cached_property
    def noise_gain(self) -> list[float]:
        """Each component's noise in a smoothed gradient, relative to white noise."""
        ndim = len(self.axes)
        found = []
        white = np.zeros(self.autocorrelations.shape[1:])
        white.flat[0] = 1
        for table in (white, *self.autocorrelations):
            banks = [[_SLOPE if a == b else _BLEND for b in range(ndim)] for a in range(ndim)]
            found.append(sum(response_variances(table, bank).item() for bank in banks))
        return [max(value / found[0], _LEAST_SHARE) for value in found[1:]]

    def rotated(self, planes: Array, back: bool = False) -> Array:
        if len(planes) == 1:
            return planes
        return transformed(np.transpose(self.basis) if back else self.basis, planes)

    def enter(self, planes: Array, out: Array) -> None:
        """A component without noise becomes 0, and so takes no part."""
        for plane, zero, sigma, result in zip(planes, self._zeros, self.sigmas, out, strict=True):
            np.subtract(plane, zero, out=result)
            result *= 1 / sigma.item() if sigma else 0
        with np.errstate(invalid="ignore"):
            out[np.isinf(out)] = np.nan
        if len(out) > 1:
            out[:] = self.rotated(out)

    def own_variances(self, block: Block, planes: Array) -> Array:
        """Each original component's variance over its mean, at the brightness of `planes`."""
        variances, (brightness,) = block.scratch(len(planes)), block.scratch()
        parts = zip(
            self.noises, self._zeros, self.rotated(planes, back=True), variances, strict=True
        )
        for noise, zero, plane, out in parts:
            if noise.sigma:
                np.multiply(plane, noise.sigma, out=brightness)
                noise.relative_variance(np.add(brightness, zero, out=brightness), out)
            else:
                out.fill(1)
        return variances

    def variances(self, block: Block, planes: Array) -> Array:
        """The variance of each new component where the image is about `planes`."""
        variances = self.own_variances(block, planes)
        for noise, plane in zip(self.noises, variances, strict=True):
            if noise.sigma:
                plane += _SPARE_PHOTONS * (noise.gain / noise.sigma) ** 2
        return variances if len(planes) == 1 else transformed(self._shares, variances)
