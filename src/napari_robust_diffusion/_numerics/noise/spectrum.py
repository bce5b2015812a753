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


def _fade(value: float, full: float, gone: float) -> float:
    return float(np.clip((value - gone) / (full - gone), 0, 1))


@cache
def _shapes(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The autocorrelations that make up a mixture, and their spectra in a window."""
    profiles = np.array([lag_sums(np.array([taps], float))[0] for taps in _FILTERS])
    profiles[:, 1:] /= 2
    tables = [np.outer(a, b) for a, b in product(profiles, repeat=2)]
    frequencies = np.pi * (np.arange(32) + 0.5) / 32
    waves, radius = (
        np.cos(np.outer(range(LAGS), frequencies)),
        np.hypot(*np.meshgrid(*[frequencies] * 2)),
    )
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
    used, unit = order >= COARSE, spectrum[order >= COARSE].mean()
    error = (spectrum[used] + 0.2 * unit) / (clean[used] + 1e-3)
    # The slight ridge makes the solution unique, and so continuous in the data.
    rows = np.vstack([design[used] / error[:, None], 0.05 * np.eye(len(tables)) / unit])
    wanted = np.r_[spectrum[used] / error, np.zeros(len(tables))]
    amounts = nnls(rows, wanted)[0]
    lowest = (order > 0) & ~used
    modelled, ceiling = design[lowest].mean(axis=0), spectrum[lowest].mean()
    if modelled @ amounts > ceiling:
        amounts = nnls(np.vstack([rows, 30 * modelled / ceiling]), np.r_[wanted, 30])[0]
    return np.tensordot(amounts, tables, 1) / amounts.sum()


def _flat_and_busy(energies: Array, coarse: Array, calm: Array) -> Array:
    """Mean spectra of the windows with the least coarse structure, and of the next ones."""
    structure = energies[:, coarse].mean(axis=1)
    marks = np.quantile(structure, (0.1, 0.2, 0.4, 0.55)) * (1 + 1e-3 * np.arange(4))
    weights = np.array(
        [calm * np.interp(structure, marks, p) for p in ((1, 0, 0, 0), (0, 1, 1, 0))]
    )
    weights = (weights + 1e-9).astype(np.float32)
    return np.einsum("gw,wk->gk", weights, energies) / weights.sum(axis=1, keepdims=True)


def autocorrelation(energies: Array, order: Array, shape: tuple[int, int]) -> Array:
    """`energies` is (windows, frequencies), each window over the variance at its brightness."""
    white = np.outer(*np.eye(LAGS)[[0, 0]])
    coarse, middle = (order > 0) & (order <= COARSE), (order > COARSE) & (order <= COARSE + 2)
    if len(energies) < FEWEST_WINDOWS or min(shape) < 6:
        return white
    if np.mean(energies[:, coarse].any(axis=1)) < 0.95:  # windows without a single photon
        return white
    # Hot pixels and bursts of photons would swamp the means.
    calm = 1 / (1 + (energies[:, order >= FINEST].mean(axis=1) / 6) ** 4)
    flat, busy = _flat_and_busy(energies, coarse, calm)
    # Medians, because a grating fills a few frequencies and leaves the rest to the noise.
    floor, level = np.median(flat[order >= FINEST]), np.median(flat[middle])
    if level <= 1.25 * floor:
        return white
    # A frequency that helps to choose the windows comes out too low, so each sits out in turn.
    for k in np.flatnonzero(coarse):
        others = coarse & (np.arange(len(order)) != k)
        flat[k], busy[k] = _flat_and_busy(energies, others, calm)[:, k]
    # Blurred noise falls steeply and keeps falling. Texture over white noise meets a floor.
    depth = level / max(flat[order >= FINEST + 3].mean(), 1e-4 * level)
    steepest = min(1.75 + 0.8 * np.log(max(depth / 10, 1)), 4.5)
    low = coarse & (order > 1)
    slope = flat[low].mean() / flat[middle].mean()
    # Coarse structure that varies from window to window is just the image, and says nothing
    # against middle frequencies that stand well above the floor.
    slope /= max(busy[low].mean() / flat[low].mean(), 1) ** _fade(level / floor, 3.5, 2.5)
    trust = (
        _fade(level / floor, 1.7, 1.25)
        * _fade(busy[middle].mean() / flat[middle].mean(), 1.2, 1.4)
        * _fade(slope, steepest, 1.2 * steepest)
        * _fade(slope, 0.9, 0.6)
    )
    if not trust:
        return white
    clean = [
        _fade(busy[order == ring].sum() / flat[order == ring].sum(), 1.25, 1.6)
        if ring in (COARSE, COARSE + 1)
        else float(ring > COARSE)
        for ring in order
    ]
    return _mixture(floor * (flat / floor) ** trust, np.array(clean), order, shape)
