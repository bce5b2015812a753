"""Thin, connected edges of a denoised image, at a threshold set by the noise that is left.

As in Canny's detector, an edge is a ridge of the gradient's size that reaches a high threshold
somewhere nearby and stays above a lower one. "Nearby" is a bounded distance, so edges tile exactly.
"""

from collections.abc import Sequence

import numpy as np

from .blocks import IMAGE, Array, Block, Step
from .compiling import kernel
from .noise.model import Noise, response_variances
from .outliers import EDGES
from .smoothing import gaussians, radii, smooth, smoothed
from .stencils import add_central_difference

SMOOTHING = 1.0

_STANDS_OUT = 5.0  # times the noise that is left in the gradient
# The little that is left of heavy noise is far from Gaussian. In volumes it is so little that the
# camera's fixed pattern, which recurs in every slice, would stand out of it.
_LEAST_LEFT = {1: 0.1, 2: 0.1, 3: 0.3}
_WEAK = 0.5
_SURROUNDINGS = 2.0  # σ of the neighbourhood above which a ridge must rise; a ramp does not
_PROMINENCE = 0.3  # by this share of the threshold
_TIE = 1.0001  # a step between two pixels gives both the same gradient; only one is marked
_CONNECTED_WITHIN = {1: 0, 2: 10, 3: 4}


def linear_noise(autocorrelation: Array, lengths: Sequence[float]) -> float:
    """The variance that unit noise has in the smoothed gradient, summed over the axes."""
    blurs = [np.array([*taps[:0:-1], *taps]) for taps in gaussians(SMOOTHING, lengths)]
    total = 0.0
    for axis, length in enumerate(lengths):
        rows = [
            np.convolve(b, [0.5, 0, -0.5]) / length if a == axis else b for a, b in enumerate(blurs)
        ]
        total += response_variances(autocorrelation, [row[None] for row in rows]).item()
    return max(total, 1e-6)


@kernel
def _keep_ridges(
    candidates: Array, size: Array, gradients: Array, strides: Array, inverse: Array
) -> None:
    """Drop candidates whose gradient is not the largest along its own direction."""
    components, ndim = gradients.shape[0], gradients.shape[1]
    direction = np.zeros(ndim)
    for i in range(candidates.size):
        if not candidates[i]:
            continue
        # Components may rise or fall across an edge, so each is turned to agree with the others.
        for a in range(ndim):
            direction[a] = 0
        for c in range(components):
            agreement = weight = 0.0
            for a in range(ndim):
                agreement += direction[a] * gradients[c, a, i]
                weight += gradients[c, a, i] ** 2
            for a in range(ndim):
                direction[a] += (-weight if agreement < 0 else weight) * gradients[c, a, i]
        largest = 0.0
        for a in range(ndim):
            direction[a] *= inverse[a]
            if abs(direction[a]) > abs(largest) * _TIE:
                largest = direction[a]
        for sign in (1, -1):
            beside = 0.0
            for corner in range(1 << ndim):
                share, offset = 1.0, 0
                for a in range(ndim):
                    step = sign * direction[a] / largest
                    if corner >> a & 1:
                        share *= min(abs(step), 1.0)
                        offset += strides[a] if step > 0 else -strides[a]
                    else:
                        share *= 1 - min(abs(step), 1.0)
                value = size[i + offset]
                beside += share * (value if np.isfinite(value) else size[i])
            if size[i] * _TIE**sign <= beside:
                candidates[i] = False


def _connected(strong: Array, weak: Array, strides: Sequence[int], steps: int) -> Array:
    for _ in range(steps):
        for stride in strides:
            grown = strong.copy()
            grown[stride:] |= strong[:-stride]
            grown[:-stride] |= strong[stride:]
            strong = grown
        strong &= weak
    return strong


def thresholds(
    noises: Sequence[Noise], noise_left: float, axes: str, lengths: Sequence[float]
) -> list[float]:
    """Per component, the slope that stands out of the noise at its usual brightness."""
    left = _STANDS_OUT * max(noise_left, _LEAST_LEFT[len(lengths)])
    variances = [
        linear_noise(noise.autocorrelation(axes), lengths) / len(lengths) for noise in noises
    ]
    return [left * noise.sigma * v**0.5 for noise, v in zip(noises, variances, strict=True)]


def thin_edge_step(
    noises: Sequence[Noise],
    faintest: Sequence[float],
    noise_left: float,
    threshold: float,
    axes: str,
    lengths: tuple[float, ...],
) -> Step:
    """Components count jointly, each in units of its own threshold."""
    blur, around = gaussians(SMOOTHING, lengths), gaussians(_SURROUNDINGS, lengths)
    count, ndim = len(noises), len(lengths)
    noisy = thresholds(noises, noise_left, axes, lengths)
    units = [threshold * max(pair) for pair in zip(noisy, faintest, strict=True)]

    def run(block: Block, _: int) -> None:
        guide = smoothed(block, block[IMAGE], blur, "guide")
        gradients = block.scratch("gradient", count * ndim).reshape(count, ndim, -1)
        size, limit, surroundings = block.scratch("edge size", 3)
        gradients.fill(0)
        limit.fill(0)
        with np.errstate(invalid="ignore", over="ignore"):
            for c in np.flatnonzero(units).tolist():
                for stride, length, out in zip(block.strides, lengths, gradients[c], strict=True):
                    add_central_difference(
                        guide[c], stride, block.dtype.type(1 / (units[c] * length)), out
                    )
                surroundings.fill(1)
                if noisy[c] > faintest[c]:
                    noises[c].relative_variance(guide[c], surroundings)
                    surroundings += 0.3 * (noises[c].gain / noises[c].sigma) ** 2
                limit += surroundings / np.count_nonzero(units)
            np.sqrt(np.square(gradients).sum(axis=(0, 1)), out=size)
            size += 0 * guide.sum(axis=0)
            np.sqrt(limit, out=limit)
            smooth(block, size, around, surroundings)
            weak = (size > _WEAK * limit) & (size - surroundings > _PROMINENCE * _WEAK * limit)
            _keep_ridges(weak, size, gradients, np.array(block.strides), 1 / np.array(lengths))
            strong = weak & (size > limit) & (size - surroundings > _PROMINENCE * limit)
        block.create(EDGES, 1)[0] = _connected(strong, weak, block.strides, _CONNECTED_WITHIN[ndim])

    reach = zip(radii(blur), radii(around), strict=True)
    return Step(
        run,
        tuple(a + 1 + max(b, 1) + _CONNECTED_WITHIN[ndim] for a, b in reach),
        writes={EDGES: 1},
        guard=max(radii(around)),
        cost=15.0 + 3 * ndim * count,
        planes=count * (ndim + 2) + 6,
    )
