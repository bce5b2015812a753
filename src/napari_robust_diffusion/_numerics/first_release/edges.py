"""Thin edges at a threshold from the recipe's noise model."""

from collections.abc import Sequence

import numpy as np

from ..edges.thin_edges import SMOOTHING, ridge_step
from ..engine.blocks import IMAGE, Array, Block
from ..engine.steps import Step
from ..filters.smoothing import gaussians, smoothed
from ..filters.stencils import add_central_difference
from ..noise.model import Noise, response_variances

_STANDS_OUT = 5.0  # times the noise that is left in the gradient
# The little that is left of heavy noise is far from Gaussian. In volumes it is so little that the
# camera's fixed pattern, which recurs in every slice, would stand out of it.
_LEAST_LEFT = {1: 0.1, 2: 0.1, 3: 0.3}
_SPARE_PHOTONS = 0.3
_PROMINENCE = 0.3


def linear_noise(autocorrelation: Array, relative_spacing: Sequence[float]) -> float:
    """The variance that unit noise has in the smoothed gradient, summed over the axes."""
    blurs = [np.array([*taps[:0:-1], *taps]) for taps in gaussians(SMOOTHING, relative_spacing)]
    total = 0.0
    for axis, length in enumerate(relative_spacing):
        rows = [
            np.convolve(b, [0.5, 0, -0.5]) / length if a == axis else b for a, b in enumerate(blurs)
        ]
        total += response_variances(autocorrelation, [row[None] for row in rows]).item()
    return max(total, 1e-6)


def thresholds(
    noises: Sequence[Noise], noise_left: float, axes: str, relative_spacing: Sequence[float]
) -> list[float]:
    """Return each component's slope that stands out of the noise at its usual brightness."""
    left = _STANDS_OUT * max(noise_left, _LEAST_LEFT[len(relative_spacing)])
    variances = [
        linear_noise(noise.autocorrelation(axes), relative_spacing) / len(relative_spacing)
        for noise in noises
    ]
    return [left * noise.sigma * v**0.5 for noise, v in zip(noises, variances, strict=True)]


def thin_edge_step(
    noises: Sequence[Noise],
    faintest: Sequence[float],
    noise_left: float,
    threshold: float,
    axes: str,
    relative_spacing: tuple[float, ...],
) -> Step:
    """Components count jointly, each in units of its own threshold."""
    blur = gaussians(SMOOTHING, relative_spacing)
    noisy = thresholds(noises, noise_left, axes, relative_spacing)
    units = [threshold * max(pair) for pair in zip(noisy, faintest, strict=True)]

    def sense(block: Block, gradients: Array, limit: Array) -> Array:
        guide = smoothed(block, block[IMAGE], blur)
        variance = np.empty_like(limit)
        limit.fill(0)
        for c in np.flatnonzero(units).tolist():
            for stride, length, out in zip(
                block.strides, relative_spacing, gradients[c], strict=True
            ):
                gain = block.dtype.type(1 / (units[c] * length))
                add_central_difference(guide[c], stride, gain, out)
            variance.fill(1)
            if noisy[c] > faintest[c]:
                noises[c].relative_variance(guide[c], variance)
                variance += _SPARE_PHOTONS * (noises[c].gain / noises[c].sigma) ** 2
            limit += variance / np.count_nonzero(units)
        np.sqrt(limit, out=limit)
        return np.isfinite(guide.sum(axis=0))

    return ridge_step(sense, len(noises), relative_spacing, _PROMINENCE)
