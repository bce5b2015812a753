"""The noise as what the learned diffusion removes, which needs no assumption about its form."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from ..engine.blocks import Array
from .model import LAGS, Noise
from .robust_statistics import finite
from .variance import between_levels, levels_of, sums_per_level

# The diffusion leaves the slowest noise. Its spectrum there is taken to be as in this ring.
_SLOWEST_SEEN = (0.09, 0.14)  # cycles a pixel
_BUSY_SLOPE = 0.25  # per pixel, in deviations of the noise; there a pixel counts half
_LEAST_NOISE = 0.003  # of the range; the diffusion moves a noise-free image less than this
_DETAIL_WINDOW = 7
_PRIOR_PIXELS = 30.0
_NO_CORRELATION = 0.06  # filtering alone correlates what it removes by about this much

# The spectral estimate is the more exact, if it lies within these factors of the removed noise.
_AGREEING, _AGREEING_IF_WHITE = (0.9, 2.0), (0.9, np.inf)
_AGREEING_CORRELATION = 0.15


def _flatness(result: Array, sigma: Array) -> Array:
    squares = np.zeros(result.shape)
    for axis in np.flatnonzero(np.array(result.shape) > 1):
        squares += np.nan_to_num(np.square(np.gradient(result, axis=axis) / sigma))
    return 1 / (1 + squares / _BUSY_SLOPE**2)


def _detail(result: Array) -> Array:
    known = np.isfinite(result)
    values = np.where(known, result, 0).astype(float)
    total, count = (ndimage.uniform_filter(each, _DETAIL_WINDOW) for each in (values, 1.0 * known))
    return values - total / np.maximum(count, 1e-9)


def _variances(levels: Array, brightness: Array, squares: Array, weights: Array) -> Array:
    per_level = partial(sums_per_level, *between_levels(levels, brightness), len(levels))
    prior = _PRIOR_PIXELS * weights.mean()
    return (per_level(weights * squares) + prior * squares.mean()) / (per_level(weights) + prior)


def _with_spectrum(noise: Noise, scaled: Sequence[Array]) -> Noise:
    """Add the correlations of `scaled`, which has 0 for no data, and the slow noise."""
    in_plane = [noise.axes.index(letter) for letter in noise.plane]
    stack = np.moveaxis(np.array(scaled), [1 + a for a in in_plane], range(-len(in_plane), 0))
    height, width = (1, *stack.shape[-len(in_plane) :])[-2:]
    stack = stack.reshape(len(scaled), -1, height, width)
    power = np.square(np.abs(fft.fft2(stack))).mean(axis=(0, 1), dtype=float)
    radius = np.hypot(fft.fftfreq(height)[:, None], fft.fftfreq(width))
    slow = radius < _SLOWEST_SEEN[0]
    seen = ~slow & (radius < _SLOWEST_SEEN[1])
    removed = power.mean()
    if not removed:
        return noise
    if seen.any():
        power[slow] += max(power[seen].mean() - power[slow].mean(), 0)
    table = fft.ifft2(power).real / power.mean()
    table = (table + np.roll(table[::-1], 1, axis=0))[:LAGS, :LAGS] / 2  # both diagonals
    across = [
        np.mean(stack[:, k:] * stack[:, : stack.shape[1] - k]) / np.mean(np.square(stack))
        for k in range(min(LAGS, stack.shape[1]))
    ]

    def significant(correlations: ArrayLike) -> list[Any]:
        return np.where(
            np.abs(correlations) > _NO_CORRELATION, np.clip(correlations, -1, 1), 0
        ).tolist()

    factor = float(power.mean() / removed)
    return replace(
        noise,
        variances=tuple(factor * variance for variance in noise.variances),
        gain=factor * noise.gain,
        sigma=factor**0.5 * noise.sigma,
        in_plane=tuple(map(tuple, significant(table))),
        across=tuple(significant(across)),
    )


def _from_removed(results: Sequence[Array], removed: Sequence[Array], like: Noise) -> Noise | None:
    known = [np.isfinite(each) for each in removed]

    def gathered(patches: Sequence[Array]) -> Array:
        return np.concatenate([p[k] for p, k in zip(patches, known, strict=True)]).astype(float)

    brightness = gathered(results)
    squares = np.square(gathered(removed))
    if not squares.any():
        return None
    span = np.ptp(finite(np.concatenate([result.ravel() for result in results])))
    if not like.sigma and np.sqrt(squares.mean()) < _LEAST_NOISE * span:
        return None
    levels = levels_of(brightness, np.sqrt(squares.mean()))
    variances = _variances(levels, brightness, squares, np.ones_like(squares))
    sigmas = [np.sqrt(np.interp(result, levels, variances)) for result in results]
    flatness = [_flatness(*pair) for pair in zip(results, sigmas, strict=True)]
    # A filter that is unsure takes a share of each frequency. What it takes, times what was there,
    # is the noise's power, as for Wiener's filter.
    products = squares + gathered([r * _detail(u) for r, u in zip(removed, results, strict=True)])
    variances = np.maximum(
        *(_variances(levels, brightness, each, gathered(flatness)) for each in (squares, products))
    )
    expected = np.interp(brightness, levels, variances)
    spread = brightness.var()
    gain = np.mean(expected * (brightness - brightness.mean())) / spread if spread else 0.0
    noise = Noise(
        tuple(levels.tolist()),
        tuple(variances.tolist()),
        float(gain),
        float(np.sqrt(expected.mean())),
        like.axes,
        like.plane,
    )
    parts = zip(removed, sigmas, flatness, strict=True)
    scaled = [
        np.nan_to_num(r / sigma * np.sqrt(flat)).astype(np.float32) for r, sigma, flat in parts
    ]
    return _with_spectrum(noise, scaled)


def _agrees(spectral: Noise, removed: Noise) -> bool:
    """Whether two estimates agree. Amid much detail, less noise is removed than there is."""
    low, high = _AGREEING if any(spectral.correlation.values()) else _AGREEING_IF_WHITE
    usual = removed.levels[1:-3]
    ratios = np.sqrt(spectral.variance(usual) / removed.variance(usual))
    pairs = zip(spectral.correlation.values(), removed.correlation.values(), strict=True)
    return (
        low <= spectral.sigma / removed.sigma <= high
        and low <= np.median(ratios) <= high
        and all(max(b, 0) - a < _AGREEING_CORRELATION for a, b in pairs)
    )


def checked(spectral: Noise, results: Sequence[Array], removed: Sequence[Array]) -> Noise:
    """The `spectral` estimate if what was `removed` from the patches bears it out, else that."""
    found = _from_removed(results, removed, spectral)
    return spectral if found is None or _agrees(spectral, found) else found
