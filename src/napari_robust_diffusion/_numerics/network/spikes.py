"""Telling photons from defects. In a dark frame both are lone bright pixels."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import Array

# For Gaussian noise, this quantile of the spikes' heights is 0.9 σ.
# A hit stands so many times as high.
_NOISE_QUANTILE, _ABOVE_NOISE = 0.95, 4.5
_ABOVE_PHOTON = 8.0  # times the median photon; the pulses of a photomultiplier vary widely

_SIDE = 8  # of the blocks in which brightness and spikes are compared
_TRIMMED = 3  # pixels of each block, which may be hits
_BRIGHT_BLOCKS = 0.05
# Shot noise has spikes whose mean square is at least 0.13 · photon · brightness.
_PHOTON_PER_SHOT_NOISE = 25.0
_TOO_MANY_DEFECTS = 0.005  # of the pixels of a blank frame
_REGIONS, _CLUSTERED = 16, 2.5  # photons follow the specimen: their counts vary this much more
_BACKGROUND_QUANTILE = 0.25


def _heights(plane: Array) -> tuple[Array, Array]:
    """Return each pixel's height above or below all four neighbours, and their lowest."""
    padded = np.pad(plane, 1, constant_values=np.nan)
    ring = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    high = np.fmax(np.fmax(ring[0], ring[1]), np.fmax(ring[2], ring[3]))
    low = np.fmin(np.fmin(ring[0], ring[1]), np.fmin(ring[2], ring[3]))
    return np.maximum(np.maximum(plane - high, low - plane), 0), low


def _blocks(planes: Array) -> Array:
    """(blocks, pixels), each block sorted."""
    count, height, width = planes.shape
    rows = min(height, _SIDE)
    columns = min(width, _SIDE**2 // rows)
    whole = planes[:, : height - height % rows, : width - width % columns]
    cut = whole.reshape(count, -1, rows, width // columns, columns).swapaxes(2, 3)
    return np.sort(cut.reshape(-1, rows * columns), axis=1)


def _are_clustered(spikes: Array) -> bool:
    height, width = spikes.shape[1:]
    side = round(_REGIONS**0.5)
    y, x = np.nonzero(spikes.any(axis=0))  # a hot pixel recurs in every plane
    counts = np.bincount(y * side // height * side + x * side // width, minlength=_REGIONS)
    return bool(counts.sum() >= 2 * _REGIONS and counts.var() > _CLUSTERED * counts.mean())


def _are_photons(planes: Array, heights: Array, noise: float, usual: float) -> bool:
    """Whether the spikes above the `noise`, which are `usual` in height, are light."""
    values, spikes = (_blocks(each)[:, :-_TRIMMED] for each in (planes, heights))
    if not values.size:
        return False
    brightness = values.mean(axis=1, dtype=float)
    shot = np.square(spikes, dtype=float).mean(axis=1)
    known = np.isfinite(brightness + shot)
    if not known.any():
        return False
    brightness = brightness[known]
    shot = shot[known]
    bright = brightness >= np.quantile(brightness, 1 - _BRIGHT_BLOCKS)
    contrast = np.median(brightness[bright]) - np.quantile(brightness, _BACKGROUND_QUANTILE)
    if contrast > noise / _ABOVE_NOISE:
        # A specimen shows, and its shot noise tells a photon's height.
        return bool(usual * contrast < _PHOTON_PER_SHOT_NOISE * np.median(shot[bright]))
    return bool(np.mean(heights > noise) > _TOO_MANY_DEFECTS) or _are_clustered(heights > noise)


def least_hit(planes: Sequence[Array]) -> float:
    """Return how far beyond its neighbours a pixel must lie to be a defect.

    It is measured on the darker half of the image. In brighter parts the neighbours' spread rules.
    """
    heights, lows = (np.array(each) for each in zip(*map(_heights, planes), strict=True))
    if not (heights > 0).any():
        return 0.0
    darker = heights[(lows <= np.median(lows[heights > 0])) & (heights >= 0)]
    noise = _ABOVE_NOISE * float(np.quantile(darker, _NOISE_QUANTILE))
    outstanding = darker[darker > noise]
    if not outstanding.size:
        return noise
    usual = float(np.median(outstanding))
    if not noise or _are_photons(np.array(planes), heights, noise, usual):
        return _ABOVE_PHOTON * usual
    return noise
