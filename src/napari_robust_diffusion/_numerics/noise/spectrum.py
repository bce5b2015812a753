"""How noise is correlated within a plane, from the spectrum of the flattest windows.

Correlated noise and fine texture both raise the middle frequencies above the finest. Two things
tell them apart. Noise is the same in every window, while texture comes with coarser structure.
And the spectrum of noise levels off towards low frequencies, while that of texture keeps rising.
"""

from itertools import product

import numpy as np

from ..blocks import Array
from .model import LAGS, cosines, lag_sums

COARSE, FINEST = 3, 9  # the orders up to and from which frequencies count as such

FEWEST_WINDOWS = 100
_FLATTEST_SHARE = 0.38  # of pure noise's coarse energy that the flattest windows show
# Noise is a mixture of white noise under these filters, one along each axis.
_FILTERS = ((1,), (1, 1), (1, 2, 1), (-1, 4, 10, 4, -1), (1, 4, 6, 4, 1), (1, -1))


def _fade(value: float, full: float, gone: float) -> float:
    return float(np.clip((value - gone) / (full - gone), 0, 1))


def _mixture(spectrum: Array, order: Array, shape: tuple[int, int], ceiling: float) -> Array:
    """The autocorrelation, among mixtures of the filters, whose spectrum fits best.

    The coarse frequencies hold the image too, so they only set a `ceiling`.
    """
    from scipy.optimize import nnls

    profiles = np.array([lag_sums(np.array([taps], float))[0] for taps in _FILTERS])
    profiles[:, 1:] /= 2
    profiles /= profiles[:, :1]
    along_y, along_x = (profiles @ lag_sums(cosines(n)).T for n in shape)
    pairs = list(product(range(len(_FILTERS)), repeat=2))
    design = np.array([np.outer(along_y[a], along_x[b]).ravel() for a, b in pairs]).T
    used, unit = order > COARSE, spectrum[order > COARSE].mean()
    error = spectrum[used] + 0.2 * unit
    # The slight ridge makes the solution unique, and so continuous in the data.
    rows = np.vstack([design[used] / error[:, None], 0.05 * np.eye(len(pairs)) / unit])
    wanted = np.r_[spectrum[used] / error, np.zeros(len(pairs))]
    amounts = nnls(rows, wanted)[0]
    coarse = design[(order > 0) & ~used].mean(axis=0)
    if coarse @ amounts > ceiling:
        amounts = nnls(np.vstack([rows, 30 * coarse / ceiling]), np.r_[wanted, 30])[0]
    table = sum(w * np.outer(profiles[a], profiles[b]) for w, (a, b) in zip(amounts, pairs, strict=True))
    return table / table[0, 0]


def autocorrelation(energies: Array, order: Array, shape: tuple[int, int]) -> Array:
    """`energies` is (windows, frequencies), each window over the variance at its brightness."""
    white = np.outer(*np.eye(LAGS)[[0, 0]])
    coarse, middle = (order > 0) & (order <= COARSE), (order > COARSE) & (order <= COARSE + 2)
    if len(energies) < FEWEST_WINDOWS or min(shape) < 6:
        return white
    # Windows are ranked by their coarse frequencies, whose noise is independent of the others'.
    structure = energies[:, coarse].mean(axis=1)
    marks = np.quantile(structure, (0.1, 0.2, 0.4, 0.55))
    if marks[0] <= 0:  # windows without a single photon
        return white
    marks *= 1 + 1e-3 * np.arange(4)
    # Hot pixels and bursts of photons would swamp the means.
    calm = 1 / (1 + (energies[:, order >= FINEST].mean(axis=1) / 6) ** 4)
    flat, busy = (
        np.einsum("w,wk->k", weights, energies) / weights.sum()
        for profile in ((1, 0, 0, 0), (0, 1, 1, 0))
        for weights in [calm * np.interp(structure, marks, profile) + 1e-9]
    )
    # Medians, because a grating fills a few frequencies and leaves the rest to the noise.
    floor, level = np.median(flat[order >= FINEST]), np.median(flat[middle])
    # Blurred noise falls steeply and keeps falling. Texture over white noise meets a floor.
    depth = level / max(flat[order >= FINEST + 3].mean(), 1e-4 * level)
    steepest = 1.35 + 0.3 * np.log(max(depth / 10, 1))
    trust = (
        _fade(level / floor, 1.7, 1.25)
        * _fade(busy[middle].mean() / flat[middle].mean(), 1.2, 1.4)
        * _fade(flat[coarse].mean() / flat[middle].mean(), steepest, 1.25 * steepest)
        * _fade(flat[coarse].mean() / flat[middle].mean(), 0.45, 0.3)
    )
    if not trust:
        return white
    ceiling = floor * (flat[coarse].mean() / _FLATTEST_SHARE / floor) ** trust
    return _mixture(floor * (flat / floor) ** trust, order, shape, ceiling)
