"""Noise whose variance follows the brightness and whose neighbours may be correlated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine.blocks import Array
from ..engine.compiling import ZERO, kernel

LAGS = 5  # correlations are kept for the distances 0 to 4
MOST_LEVELS = 64

_CHUNK = 1024
_EVEN = (0.8, 1.25)  # noise whose ends have a ratio within these is described by one figure
_NOTABLE_CORRELATION = 0.05


@kernel
def piecewise_linear(x: Array, knots: Array, values: Array, slopes: Array, out: Array) -> None:
    """A sum of clamped ramps, which vectorises where a table look-up would not."""
    for start in range(0, x.size, _CHUNK):
        part, result = x[start : start + _CHUNK], out[start : start + _CHUNK]
        for i in range(part.size):
            below, above = knots[0] - part[i], part[i] - knots[-1]
            ends = slopes[0] * (below if below > ZERO else ZERO)
            ends += slopes[1] * (above if above > ZERO else ZERO)
            result[i] = values[0] + ends + ZERO * part[i]
        for k in range(knots.size - 1):
            low, width = knots[k], knots[k + 1] - knots[k]
            slope = (values[k + 1] - values[k]) / width if width > ZERO else ZERO
            for i in range(part.size):
                rise = part[i] - low
                rise = rise if rise > ZERO else ZERO
                result[i] += slope * (rise if rise < width else width)


@dataclass(frozen=True, repr=False)
class Noise:
    """The noise of one channel, in the image's own units.

    The variance is piecewise linear through `levels` and `variances`, so it follows read noise,
    offset, clipping and quantisation alike. `gain` is its overall slope: for shot noise, the
    counts per photon. `sigma` is the root of the mean variance, 0 if no noise was found.
    """

    levels: tuple[float, ...]
    variances: tuple[float, ...]
    gain: float
    sigma: float
    # Correlation by distance: a table over the two `plane` axes, times a row along a third axis.
    axes: str
    plane: str
    in_plane: tuple[tuple[float, ...], ...] = ((1.0,),)
    across: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if not 1 <= len(self.levels) == len(self.variances) <= MOST_LEVELS:
            raise ValueError(f"levels and variances must both have 1 to {MOST_LEVELS} entries.")
        for value in (*self.variances, self.sigma):
            checks.number("variances and sigma", value, 0, math.inf)
        if self.sigma and not min(self.variances):
            raise ValueError("variances must be above 0, unless sigma is 0.")
        if not np.isfinite([*self.levels, self.gain]).all() or (np.diff(self.levels) < 0).any():
            raise ValueError("levels must be finite and rise, and gain must be finite.")
        for row in (*self.in_plane, self.across):
            if not (1 <= len(row) <= LAGS and (np.abs(row) <= 1 + 1e-6).all()):
                raise ValueError(f"Correlations must be rows of 1 to {LAGS} numbers from -1 to 1.")
        if not 1 <= len(self.in_plane) <= LAGS or len(set(map(len, self.in_plane))) != 1:
            raise ValueError(f"in_plane must have 1 to {LAGS} rows of equal length.")

    def variance(self, brightness: ArrayLike) -> Array:
        """The noise variance at each brightness."""
        values = np.array(brightness, float, order="C")
        out = np.zeros(values.shape)
        if self.sigma:
            self.relative_variance(values.reshape(-1), out.reshape(-1))
        return out * self.sigma**2

    def relative_variance(self, brightness: Array, out: Array) -> None:
        """The variance over sigma², which stays in float32's range whatever the unit."""
        kind = brightness.dtype
        unit = self.sigma**2
        # Beyond the brightness that was seen, the variance may rise but never falls.
        slopes = np.array([max(-self.gain, 0) / unit, max(self.gain, 0) / unit], kind)
        values = np.array([variance / unit for variance in self.variances], kind)
        piecewise_linear(brightness, np.array(self.levels, kind), values, slopes, out)

    @property
    def correlation(self) -> dict[str, float]:
        """The correlation between direct neighbours, per axis."""
        table = self.autocorrelation(self.axes)
        steps = np.eye(len(self.axes), dtype=int)
        return {a: float(table[tuple(step)]) for a, step in zip(self.axes, steps, strict=True)}

    def autocorrelation(self, axes: str) -> Array:
        """Correlation by distance along `axes`; along an axis that was not measured, none."""
        table = np.zeros((LAGS,) * 3)
        known = np.multiply.outer(self.across, self.in_plane)
        table[tuple(map(slice, known.shape))] = known
        third = [a for a in self.axes if a not in self.plane]
        names = [*(third or "?"), *self.plane.rjust(2, "?")]
        table = table[tuple(slice(None) if name in axes else 0 for name in names)]
        names = [name for name in names if name in axes]
        for letter in axes:
            if letter not in names:
                table = np.multiply.outer(table, np.eye(LAGS)[0])
                names.append(letter)
        return table.transpose([names.index(letter) for letter in axes])

    def __repr__(self) -> str:
        if not self.sigma:
            return "no noise found"
        low, high = np.sqrt([self.variances[0], self.variances[-1]])
        text = f"σ {self.sigma:.3g}"
        if not _EVEN[0] < high / low < _EVEN[1]:
            text += f" ({low:.3g} at {self.levels[0]:.4g} to {high:.3g} at {self.levels[-1]:.4g})"
        related = [
            f"{a} {value:.2f}"
            for a, value in self.correlation.items()
            if abs(value) > _NOTABLE_CORRELATION
        ]
        return text + (f", neighbours correlated {', '.join(related)}" if related else "")


def lag_sums(filters: Array) -> Array:
    """Return the weight of each distance in the variance of each row of taps' response."""
    width = filters.shape[1]
    padded = np.pad(filters, ((0, 0), (0, LAGS)))
    sums = [(filters * padded[:, lag : lag + width]).sum(axis=1) for lag in range(LAGS)]
    return np.transpose(sums) * np.r_[1, [2] * (LAGS - 1)]


def response_variances(autocorrelation: Array, banks: Sequence[Array]) -> Array:
    """The variance that unit noise has after each separable filter: one bank of rows per axis."""
    return reduce(
        lambda table, bank: np.tensordot(table, lag_sums(bank), (0, 1)), banks, autocorrelation
    )


def cosines(size: int) -> Array:
    """The orthonormal cosine basis: the mean, then derivatives of rising order."""
    rows = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def simulated(autocorrelation: Array, white: Array) -> Array:
    """White noise, filtered over its last axes to have this autocorrelation."""
    if np.count_nonzero(autocorrelation) == 1:
        return white
    shape = white.shape[-autocorrelation.ndim :]
    spectrum = autocorrelation
    for axis, n in enumerate(shape):
        frequencies = (np.fft.rfftfreq if axis == len(shape) - 1 else np.fft.fftfreq)(n)
        waves = np.cos(2 * np.pi * np.outer(np.arange(LAGS), frequencies))
        waves[1:] *= 2
        spectrum = np.tensordot(spectrum, waves, (0, 0))
    axes = tuple(range(-len(shape), 0))
    shaped = np.fft.rfftn(white, axes=axes) * np.sqrt(np.maximum(spectrum, 0)).astype(white.dtype)
    return np.fft.irfftn(shaped, shape, axes=axes).astype(white.dtype)
