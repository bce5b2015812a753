"""Thin, connected edges of a denoised image, at a threshold set by the noise around them.

As in Canny's detector, an edge is a ridge of the gradient's size that reaches a high threshold
somewhere nearby and stays above a lower one. "Nearby" is a bounded distance, so edges tile exactly.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..diffusion.flattening import NOISE_WINDOW
from ..engine.blocks import IMAGE, NOISE, Array, Block
from ..engine.compiling import kernel
from ..engine.steps import Step
from ..filters.smoothing import gaussians, radii, smooth, smoothed
from ..filters.stencils import add_central_difference
from ..noise.robust_statistics import differences, finite
from .outliers import EDGES

SMOOTHING = 1.0

# An edge's slope exceeds this share of the slopes of the noise that was removed around it.
# In volumes the camera's fixed pattern recurs in every slice, so more of the noise is left.
_STANDS_OUT = {1: 1.8, 2: 0.85, 3: 1.5}
# Beside strong edges less noise is removed. A slope must also stand out of what is left there: the
# slopes that the noise floor implies, less those removed.
_SLOPE_OF_FLOOR = {1: 0.4, 2: 0.33, 3: 0.2}
_STANDS_OUT_OF_LEFT = 2.0
_FAINTEST = 0.004  # of the image's range, per pixel: the threshold where there is no noise
_FAINTEST_GIVES_WAY = 8.0  # times the usual difference between neighbours
_WEAK = 0.5
_SURROUNDINGS = 2.0  # σ of the neighbourhood above which a ridge must rise; a ramp does not
_PROMINENCE = 0.45  # by this share of the threshold
_TIE = 1.0001  # a step between two pixels gives both the same gradient; only one is marked
_CONNECTED_WITHIN = {1: 0, 2: 10, 3: 4}


@kernel
def _suppress_non_maxima(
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


def _hysteresis(strong: Array, weak: Array, strides: Sequence[int], steps: int) -> Array:
    for _ in range(steps):
        for stride in strides:
            grown = strong.copy()
            grown[stride:] |= strong[:-stride]
            grown[:-stride] |= strong[stride:]
            strong = grown
        strong &= weak
    return strong


def ridge_step(
    sense: Callable[[Block, Array, Array], Array],
    components: int,
    relative_spacing: tuple[float, ...],
    prominence: float,
    reads: tuple[str, ...] = (IMAGE,),
    further: Sequence[int] = (),
) -> Step:
    """Mark the ridges of gradients, whose components count jointly.

    `sense` adds the gradients under the blur of `SMOOTHING` to its first argument, fills the second
    with the high threshold, and returns where there is data. It may look `further` along each axis.
    """
    blur = gaussians(SMOOTHING, relative_spacing)
    around = gaussians(_SURROUNDINGS, relative_spacing)
    ndim = len(relative_spacing)
    further = further or (0,) * ndim

    def run(block: Block, _: int) -> None:
        gradients = block.scratch(components * ndim).reshape(components, ndim, -1)
        size, limit, surroundings = block.scratch(3)
        gradients.fill(0)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            known = sense(block, gradients, limit)
            np.sqrt(np.square(gradients).sum(axis=(0, 1)), out=size)
            size[~known] = np.nan
            smooth(block, size, around, surroundings)
            weak = (size > _WEAK * limit) & (size - surroundings > prominence * _WEAK * limit)
            strides = np.array(block.strides)
            inverse = 1 / np.array(relative_spacing)
            _suppress_non_maxima(weak, size, gradients, strides, inverse)
            strong = weak & (size > limit) & (size - surroundings > prominence * limit)
        block.create(EDGES, 1)[0] = _hysteresis(
            strong, weak, block.strides, _CONNECTED_WITHIN[ndim]
        )

    halo = zip(radii(blur), radii(around), further, strict=True)
    return Step(
        run,
        tuple(a + 1 + max(b, 1) + c + _CONNECTED_WITHIN[ndim] for a, b, c in halo),
        reads=reads,
        writes={EDGES: 1},
        pad_width=max(*radii(around), *further),
        cost=15.0 + (3 * ndim + sum(further)) * components,
        planes=components * (ndim + 3) + 8,
    )


def faintest_edge(planes: Sequence[Array]) -> float:
    """Return the threshold for an image without noise, from its range. Noise lowers it."""
    values = finite(np.concatenate([plane.ravel() for plane in planes]))
    steps = differences(planes, [-1])
    if not steps.size:
        return 0.0
    span = float(values.max()) - float(values.min())
    return max(_FAINTEST * span - _FAINTEST_GIVES_WAY * float(np.median(steps)), 0.0)


def _add_gradient(
    block: Block, plane: Array, relative_spacing: Sequence[float], out: Array
) -> None:
    (guide,) = smoothed(block, plane[None], gaussians(SMOOTHING, relative_spacing))
    for stride, length, along in zip(block.strides, relative_spacing, out, strict=True):
        add_central_difference(guide, stride, block.dtype.type(1 / length), along)


def window_halo(relative_spacing: Sequence[float]) -> int:
    return max(radii(gaussians(NOISE_WINDOW[len(relative_spacing)], relative_spacing)))


def local_thresholds(
    block: Block, noise: Array, relative_spacing: Sequence[float], floor: float = 0
) -> Array:
    """The slope that stands out of the removed `noise` around each pixel; NaN where that is."""
    slopes = np.zeros((len(relative_spacing), len(noise)), noise.dtype)
    _add_gradient(block, noise, relative_spacing, slopes)
    # Squares of the slopes themselves could leave float32's range.
    sizes = np.hypot.reduce(slopes, axis=0, initial=0) + 0 * noise
    window = gaussians(NOISE_WINDOW[len(relative_spacing)], relative_spacing)
    smooth(block, sizes, window, slopes[0])
    removed = slopes[0]
    expected = _SLOPE_OF_FLOOR[len(relative_spacing)] * floor
    left = np.sqrt(np.maximum(expected - removed, 0)) * np.sqrt(expected + removed)
    return np.maximum(_STANDS_OUT[len(relative_spacing)] * removed, _STANDS_OUT_OF_LEFT * left)


def thin_edge_step(
    faintest: Sequence[float],
    floors: Sequence[float],
    unremoved: float,
    threshold: float,
    relative_spacing: tuple[float, ...],
) -> Step:
    """Find the edges at full strength, though the image holds `unremoved` of its noise."""

    def sense(block: Block, gradients: Array, limit: Array) -> Array:
        known = np.zeros(len(limit), bool)
        for image, noise, least, floor, out in zip(
            block[IMAGE], block[NOISE], faintest, floors, gradients, strict=True
        ):
            if unremoved:
                image = image - unremoved * np.nan_to_num(noise)
            _add_gradient(block, image, relative_spacing, out)
            unit = threshold * np.maximum(
                local_thresholds(block, noise, relative_spacing, floor), least
            )
            out /= unit
            out[:, ~(unit > 0)] = 0
            known |= np.isfinite(noise)
        limit.fill(1)
        return known

    window = radii(gaussians(NOISE_WINDOW[len(relative_spacing)], relative_spacing))
    return ridge_step(sense, len(faintest), relative_spacing, _PROMINENCE, (IMAGE, NOISE), window)
