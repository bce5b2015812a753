"""Replacing isolated hot and dead pixels, which no real object can be as sharp as."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import Array
from ..noise.model import Noise

_SIGMAS = 4.5  # beyond all neighbours
# A spot as narrow as the optics allow still lifts its neighbours by more than this share of its
# own height above them.
_SHOULDER = 0.3


def halo(ndim: int, plane: Sequence[int]) -> tuple[int, ...]:
    return tuple(2 * (axis in plane) for axis in range(ndim))


def repaired(image: Array, noise: Noise, plane: Sequence[int]) -> Array:
    """Replace hot pixels from their neighbours in the camera's `plane` alone."""
    if not noise.sigma:
        return image
    valid = np.where(np.isfinite(image), image, np.nan)
    padded = np.pad(valid, [(r, r) for r in halo(image.ndim, plane)], constant_values=np.nan)

    def ring(distance: int) -> Array:
        shifts = [(axis, sign * distance) for axis in plane for sign in (1, -1)]
        index = [slice(r, r + n) for r, n in zip(halo(image.ndim, plane), image.shape, strict=True)]
        return np.array([np.roll(padded, shift, axis)[tuple(index)] for axis, shift in shifts])

    def mean(values: Array) -> Array:
        return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0, dtype=values.dtype)

    with np.errstate(invalid="ignore", divide="ignore"):
        near = ring(1)
        level, surroundings = mean(near), mean(ring(2))
        beyond = np.maximum(valid - np.fmax.reduce(near), np.fmin.reduce(near) - valid)
        # The gain is one photon, which is no outlier however dark the background is.
        sigma = np.sqrt(noise.variance(level) + noise.gain**2)
        shoulder = (level - surroundings) / (valid - level)
        return np.where((beyond > _SIGMAS * sigma) & ~(shoulder > _SHOULDER), level, image)
