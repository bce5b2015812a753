"""The iteration of Richardson and of Lucy, with Nesterov's momentum.

    estimate ← estimate · Bᵀ(counts / B estimate)

It keeps the light and the sign. At a gap the ratio is 1, and at a saturated pixel at least 1, so
neither pulls the estimate towards a value that was not measured. Long runs send the ratio back
through a Wiener filter, which saves most of their steps (Guo et al., "Rapid image deconvolution and
multiview fusion for optical microscopy").
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .convolution import Blur

_PLAIN_STEPS = 10  # up to so many iterations take one step each
_GREATEST_STRIDE = 2.5  # iterations a step
_BOOSTED_RATIOS = (1 / 1.2, 1.2)  # with more, bright spots on a dark ground would oscillate
_LEAST_CORRECTION, _LEAST_LEAP = 0.2, 0.25  # one step leaves at least these shares of a value
_LIFT = 1e-6  # of the brightest count; it keeps the ratio above the rounding of the transforms
_REACHED = 1e-3  # the share of a gap's blur that must come from data, for it to be filled
_WORTH_PADDING = 1 << 20  # pixels; lengths with large prime factors transform slowly


def step_count(iterations: float) -> int:
    return math.ceil(max(min(iterations, _PLAIN_STEPS), iterations / _GREATEST_STRIDE))


def momentum(step: int) -> float:
    return step / (step + 3)


@kernel
def _divide(counts: Array, is_saturated: Array, blurred: Array, least: float) -> None:
    for i in range(blurred.size):
        ratio = counts[i] / max(blurred[i], least)
        is_met = np.isnan(ratio) | (is_saturated[i] & (ratio < 1))
        blurred[i] = 1 if is_met else ratio


@kernel
def _advance(estimate: Array, ahead: Array, factors: Array, least: float, push: float) -> None:
    """Take one step from `ahead`, look ahead again, and leave a copy of that in `factors`."""
    for i in range(estimate.size):
        new = ahead[i] * max(factors[i], least)
        ahead[i] = factors[i] = max(new + push * (new - estimate[i]), _LEAST_LEAP * new)
        estimate[i] = new


def _filled(counts: Array, blur: Blur) -> Array:
    """Return a copy with the gaps filled from their surroundings."""
    is_gap = np.isnan(counts)
    if not is_gap.any():
        return counts.copy()
    weights = blur.forward((~is_gap).astype(counts.dtype))
    filled = blur.forward(np.nan_to_num(counts))
    filled /= np.maximum(weights, _REACHED)
    filled[weights < _REACHED] = np.mean(counts, where=~is_gap, dtype=float)
    np.copyto(filled, counts, where=~is_gap)
    return np.maximum(filled, _LIFT, out=filled)


def restored(
    counts: Array,
    is_saturated: Array,
    psf: Array,
    iterations: float,
    workers: int = 1,
    check: Callable[[], None] = lambda: None,
) -> Array:
    """Return the deconvolved counts. They are not negative, and NaN at gaps."""
    inside = tuple(map(slice, counts.shape))
    brightest = float(np.fmax.reduce(counts, axis=None))
    if not (brightest > 0 and iterations):
        return counts
    size = counts.shape
    if counts.size > _WORTH_PADDING:
        size = tuple(fft.next_fast_len(n, real=True) for n in size)
    pads = [(0, padded - n) for padded, n in zip(size, counts.shape, strict=True)]
    counts = np.ascontiguousarray(np.pad(counts, pads, constant_values=np.nan))
    counts /= brightest
    counts += _LIFT
    is_saturated = np.pad(is_saturated, pads).ravel()
    steps = step_count(iterations)
    blur = Blur(psf, size, counts.dtype, workers, boost=(iterations / steps) ** 2)
    seen = None if blur.is_symmetric else blur.backward(np.ones_like(counts))
    estimate = _filled(counts, blur)
    ahead, work = estimate.copy(), estimate.copy()
    real = counts.dtype.type
    for step in range(steps):
        check()
        work = blur.forward(work)
        _divide(counts.ravel(), is_saturated, work.ravel(), real(_LIFT / 2))
        is_last = step == steps - 1  # a plain step, which brings the total back
        if iterations > steps and not is_last:
            np.clip(work, *_BOOSTED_RATIOS, out=work)
        work = blur.backward(work, is_boosted=not is_last)
        if seen is not None:
            work /= seen
        least = real(0 if is_last else _LEAST_CORRECTION)
        _advance(estimate.ravel(), ahead.ravel(), work.ravel(), least, real(momentum(step)))
    estimate -= _LIFT
    estimate *= brightest
    return np.maximum(estimate, 0, out=estimate)[inside]
