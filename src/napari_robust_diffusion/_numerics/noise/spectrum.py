"""How noise is correlated within a plane, from the spectrum of the flattest windows.

Correlated noise and fine texture both raise the middle frequencies above the finest. Two things
tell them apart. Noise is the same in every window, while texture comes with coarser structure.
And the spectrum of noise levels off towards low frequencies, while that of texture keeps rising.
"""

from functools import cache
from itertools import product

import numpy as np

from ..engine.blocks import Array
from .model import LAGS, cosines, lag_sums, response_variances

COARSE, FINEST = 3, 9  # the orders up to and from which frequencies count as such
FEWEST_WINDOWS = 100

# Noise is a mixture of white noise under these filters, one along each axis, and of noise cut off
# at these frequencies, as by interpolation or compression.
_FILTERS = ((1,), (1, 1), (1, 2, 1), (1, 4, 6, 4, 1), (1, -1))
_CUTOFFS = (1.3, 1.6, 1.9, 2.3, 2.8)

_QUADRATURE_POINTS = 32
_NARROWEST_WINDOW = 6

# The fit of the mixture.
_ERROR_FLOOR = 0.2  # of the mean spectrum
_LEAST_CLEAN = 1e-3
_RIDGE = 0.05  # makes the solution unique, and so continuous in the data
_CEILING_WEIGHT = 30

# By their coarse structure, windows fade from flat to busy, and out, between these quantiles.
_STRUCTURE_QUANTILES = (0.1, 0.2, 0.4, 0.55)
_LIT_WINDOWS = 0.95  # the share that must hold a photon
_BURST_ENERGY = 6  # over the noise; a window with this much counts half

# Each pair gives the values at which a piece of evidence counts fully, and not at all.
_RAISED = (1.7, 1.25)  # the middle frequencies over the finest
_FAR_RAISED = (3.5, 2.5)
_SAME_WHEN_BUSY = (1.2, 1.4)  # the middle frequencies of busy windows over flat ones
_CLEAN_WHEN_BUSY = (1.25, 1.6)  # and a low ring's
_NOT_FALLING = (0.9, 0.6)  # the low frequencies over the middle ones

# That slope may be this steep, and steeper the deeper the spectrum falls beyond the usual.
_STEEPEST, _STEEPER_PER_DEPTH, _STEEPEST_EVER, _SLOPE_FADE = 1.75, 0.8, 4.5, 1.2
_USUAL_DEPTH, _LOWEST_FLOOR = 10, 1e-4


def _fade(value: float, full: float, gone: float) -> float:
    return float(np.clip((value - gone) / (full - gone), 0, 1))


@cache
def _shapes(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The autocorrelations that make up a mixture, and their spectra in a window."""
    profiles = np.array([lag_sums(np.array([taps], float))[0] for taps in _FILTERS])
    profiles[:, 1:] /= 2
    tables = [np.outer(a, b) for a, b in product(profiles, repeat=2)]
    frequencies = np.pi * (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    waves = np.cos(np.outer(range(LAGS), frequencies))
    radius = np.hypot(*np.meshgrid(*[frequencies] * 2))
    tables += [waves @ np.exp(-((radius / cutoff) ** 4)) @ waves.T for cutoff in _CUTOFFS]
    tables = [table / table[0, 0] for table in tables]
    banks = [cosines(n) for n in shape]
    return np.array(tables), np.transpose([response_variances(t, banks).ravel() for t in tables])


def _mixture(spectrum: Array, clean: Array, order: Array, shape: tuple[int, int]) -> Array:
    """The autocorrelation, among mixtures of the shapes, whose spectrum fits best.

    Each frequency counts as far as it is `clean`. The two lowest orders hold the image too, so they
    only set a ceiling.
    """
    from scipy.optimize import nnls

    tables, design = _shapes(shape)
    used = order >= COARSE
    unit = spectrum[order >= COARSE].mean()
    error = (spectrum[used] + _ERROR_FLOOR * unit) / (clean[used] + _LEAST_CLEAN)
    rows = np.vstack([design[used] / error[:, None], _RIDGE * np.eye(len(tables)) / unit])
    wanted = np.r_[spectrum[used] / error, np.zeros(len(tables))]
    amounts = nnls(rows, wanted)[0]
    lowest = (order > 0) & ~used
    modelled = design[lowest].mean(axis=0)
    ceiling = spectrum[lowest].mean()
    if modelled @ amounts > ceiling:
        amounts = nnls(
            np.vstack([rows, _CEILING_WEIGHT * modelled / ceiling]), np.r_[wanted, _CEILING_WEIGHT]
        )[0]
    return np.tensordot(amounts, tables, 1) / amounts.sum()


def _flat_and_busy(energies: Array, coarse: Array, priors: Array) -> Array:
    """Mean spectra of the windows with the least coarse structure, and of the next ones."""
    structure = energies[:, coarse].mean(axis=1)
    marks = np.quantile(structure, _STRUCTURE_QUANTILES) * (1 + 1e-3 * np.arange(4))
    weights = np.array(
        [priors * np.interp(structure, marks, p) for p in ((1, 0, 0, 0), (0, 1, 1, 0))]
    )
    weights = (weights + 1e-9).astype(np.float32)
    return np.einsum("gw,wk->gk", weights, energies) / weights.sum(axis=1, keepdims=True)


def autocorrelation(energies: Array, order: Array, shape: tuple[int, int]) -> Array:
    """`energies` is (windows, frequencies), each window over the variance at its brightness."""
    white = np.outer(*np.eye(LAGS)[[0, 0]])
    coarse, middle = (order > 0) & (order <= COARSE), (order > COARSE) & (order <= COARSE + 2)
    if len(energies) < FEWEST_WINDOWS or min(shape) < _NARROWEST_WINDOW:
        return white
    if np.mean(energies[:, coarse].any(axis=1)) < _LIT_WINDOWS:
        return white
    # Hot pixels and bursts of photons would swamp the means.
    priors = 1 / (1 + (energies[:, order >= FINEST].mean(axis=1) / _BURST_ENERGY) ** 4)
    flat, busy = _flat_and_busy(energies, coarse, priors)
    # Medians, because a grating fills a few frequencies and leaves the rest to the noise.
    floor, level = np.median(flat[order >= FINEST]), np.median(flat[middle])
    if level <= _RAISED[1] * floor:
        return white
    # A frequency that helps to choose the windows comes out too low, so each sits out in turn.
    for k in np.flatnonzero(coarse):
        others = coarse & (np.arange(len(order)) != k)
        flat[k], busy[k] = _flat_and_busy(energies, others, priors)[:, k]
    # Blurred noise falls steeply and keeps falling. Texture over white noise meets a floor.
    depth = level / max(flat[order >= FINEST + 3].mean(), _LOWEST_FLOOR * level)
    steepest = min(
        _STEEPEST + _STEEPER_PER_DEPTH * np.log(max(depth / _USUAL_DEPTH, 1)), _STEEPEST_EVER
    )
    low = coarse & (order > 1)
    slope = flat[low].mean() / flat[middle].mean()
    # Coarse structure that varies from window to window is just the image, and says nothing
    # against middle frequencies that stand well above the floor.
    slope /= max(busy[low].mean() / flat[low].mean(), 1) ** _fade(level / floor, *_FAR_RAISED)
    trust = (
        _fade(level / floor, *_RAISED)
        * _fade(busy[middle].mean() / flat[middle].mean(), *_SAME_WHEN_BUSY)
        * _fade(slope, steepest, _SLOPE_FADE * steepest)
        * _fade(slope, *_NOT_FALLING)
    )
    if not trust:
        return white
    clean = [
        _fade(busy[order == ring].sum() / flat[order == ring].sum(), *_CLEAN_WHEN_BUSY)
        if ring in (COARSE, COARSE + 1)
        else float(ring > COARSE)
        for ring in order
    ]
    return _mixture(floor * (flat / floor) ** trust, np.array(clean), order, shape)
