"""Laying one exposure on another. Images are (components, *space), with NaN for no data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft, ndimage

from ..engine.blocks import Array

LARGEST_DRIFT = 32  # pixels, and at most a quarter of the side

_DETAIL_SIGMAS = (1.0, 6.0)  # the band in which two fields are matched
_STRONGEST_DETAIL = 4.0  # in mean sizes, so that one bright spot cannot match another by chance
_SURE_DEVIATIONS, _SURE_CORRELATION = 5.5, 0.9  # either shows that the field is the same
_NEAREST_PEAK = 0.98  # a lattice matches at many shifts, and the least of the good ones is taken

_SHORTEST_AXIS = 16  # that is shifted by fractions of a pixel
_RINGS = 24  # of frequencies, each weighted by how well the exposures agree in it
_CHANCE = 2.0  # standard errors of that agreement
_MOST_AGREEMENT = 0.999
_GRID_POINTS, _GRID_REACHES = 21, (1.0, 0.1, 0.01)  # pixels
_NEGLIGIBLE = 0.005  # pixels
_RINGING = 3  # pixels beside a border or a gap that a fractional shift spoils


@dataclass(frozen=True)
class Match:
    shift: tuple[float, ...]  # where in the second exposure the first one's pixels are
    correlation: float  # of their detail, at that shift
    is_sure: bool


def filled(image: Array) -> Array:
    """Return the image with the nearest data in its gaps."""
    missing = np.isnan(image)
    if not missing.any() or missing.all():
        return np.nan_to_num(image)
    nearest = ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def _detail(image: Array, relative_spacing: Sequence[float]) -> Array:
    bands = []
    for plane in image:
        complete = filled(plane)
        fine, coarse = (
            ndimage.gaussian_filter(complete, sigma / np.array(relative_spacing))
            for sigma in _DETAIL_SIGMAS
        )
        band = np.where(np.isnan(plane), 0, fine - coarse)
        limit = _STRONGEST_DETAIL * np.abs(band).mean()
        band = np.clip(band, -limit, limit)
        bands.append((band - band.mean()) / (band.std() or 1))
    return np.array(bands, np.float32)


def _whole_pixels(first: Array, second: Array, relative_spacing: Sequence[float]) -> Match:
    size = first.shape[1:]
    reaches = [min(LARGEST_DRIFT, side // 4) for side in size]
    padded = [fft.next_fast_len(n + k, real=True) for n, k in zip(size, reaches, strict=True)]
    details = [_detail(image, relative_spacing) for image in (first, second)]
    power = math.sqrt(
        np.square(details[0]).sum(dtype=float) * np.square(details[1]).sum(dtype=float)
    )
    if not power:
        return Match((0.0,) * len(size), 0.0, False)
    spectra = [fft.rfftn(detail, padded, axes=range(1, first.ndim)) for detail in details]
    sums = fft.irfftn((spectra[0].conj() * spectra[1]).sum(axis=0), padded) / power
    shifts = np.ix_(*(np.arange(-reach, reach + 1) for reach in reaches))
    overlaps = reduce(np.multiply, (1 - abs(k) / n for k, n in zip(shifts, size, strict=True)))
    correlations = sums[shifts] / overlaps
    peaks = correlations == ndimage.maximum_filter(correlations, 3)
    peaks &= correlations >= min(_NEAREST_PEAK * correlations.max(), correlations.max())
    distances = np.where(peaks, sum(k**2 for k in shifts), np.inf)
    best = np.unravel_index(distances.argmin(), distances.shape)
    # Bartlett's formula: unrelated fields with these spectra would correlate so much by chance.
    chance = math.sqrt(np.square(sums).sum() / math.prod(size) / overlaps[best])
    correlation = float(correlations[best])
    is_sure = correlation > min(_SURE_DEVIATIONS * chance, _SURE_CORRELATION)
    return Match(tuple(np.subtract(best, reaches, dtype=float).tolist()), correlation, is_sure)


def _spectrum(image: Array) -> Array:
    tapers = [np.hanning(n + 2)[1:-1] ** 0.5 for n in image.shape[1:]]
    complete = np.array([filled(plane) for plane in image])
    complete -= complete.mean(axis=tuple(range(1, image.ndim)), keepdims=True)
    tapered = np.float32(complete / (complete.std() or 1) * reduce(np.multiply.outer, tapers))
    return fft.fftn(tapered, axes=range(1, image.ndim))


def _fraction(first: Array, second: Array) -> Array:
    """Find the shift of under a pixel that is most likely (Knapp and Carter's weighting)."""
    size = first.shape[1:]
    a, b = _spectrum(first), _spectrum(second)
    cross = (a.conj() * b).sum(axis=0)
    frequencies = [fft.fftfreq(n) for n in size]
    radii = np.sqrt(reduce(np.add.outer, map(np.square, frequencies)))
    rings = (_RINGS * radii / radii.max()).astype(int)

    def by_ring(values: Array) -> Array:
        return np.bincount(rings.ravel(), values.ravel())

    powers = [by_ring(np.square(np.abs(each)).sum(axis=0)) for each in (a, b)]
    power = np.sqrt(powers[0] * powers[1]) + np.finfo(float).tiny
    counts = np.maximum(by_ring(np.ones(size)), 1)
    shift = np.zeros(len(size))
    for reach in _GRID_REACHES:
        phases = [np.exp(2j * np.pi * k * d) for k, d in zip(frequencies, shift, strict=True)]
        turned = cross * reduce(np.multiply.outer, phases)
        agreement = by_ring(turned.real) / power - _CHANCE / np.sqrt(counts)
        agreement = np.clip(agreement, 0, _MOST_AGREEMENT)
        if not agreement.any():
            break
        scores = turned * (agreement / (1 - agreement**2) * counts / power)[rings]
        grids = [
            np.linspace(-reach, reach, _GRID_POINTS) if n >= _SHORTEST_AXIS else np.zeros(1)
            for n in size
        ]
        for k, grid in zip(frequencies, grids, strict=True):
            scores = np.tensordot(scores, np.exp(2j * np.pi * np.outer(k, grid)), (0, 0))
        best = np.unravel_index(scores.real.argmax(), scores.shape)
        shift += [grid[index] for grid, index in zip(grids, best, strict=True)]
    return np.where(abs(shift) > _NEGLIGIBLE, shift, 0)


def _overlap(shift: Array, size: Sequence[int]) -> Any:
    parts = (slice(max(k, 0), n + min(k, 0)) for k, n in zip(shift, size, strict=True))
    return (slice(None), *parts)


def match(first: Array, second: Array, relative_spacing: Sequence[float]) -> Match:
    found = _whole_pixels(first, second, relative_spacing)
    if not found.is_sure:
        return found
    whole, size = np.array(found.shift, int), first.shape[1:]
    fraction = _fraction(first[_overlap(-whole, size)], second[_overlap(whole, size)])
    return Match(tuple((whole + fraction).tolist()), found.correlation, True)


def _shifted_by_fraction(plane: Array, fraction: float, axis: int) -> Array:
    """Turn the phases alone. Interpolation would smooth the noise, and so bias its variance."""
    length = plane.shape[axis]
    lines = np.moveaxis(plane, axis, -1)
    mirrored = np.concatenate([lines, lines[..., ::-1]], axis=-1)
    phases = np.exp(2j * np.pi * fraction * fft.rfftfreq(2 * length))
    return np.moveaxis(fft.irfft(fft.rfft(mirrored) * phases)[..., :length], -1, axis)


def pulled(image: Array, shift: Sequence[float]) -> Array:
    """Return the second exposure as it would lie on the first, with NaN where it shows nothing."""
    whole = np.rint(shift).astype(int)
    fractions = np.subtract(shift, whole)
    result = np.full_like(image, np.nan)
    for plane, out in zip(image, result, strict=True):
        moved = filled(plane)
        for axis in np.flatnonzero(fractions).tolist():
            moved = _shifted_by_fraction(moved, fractions[axis], axis)
        widths = 1 + 2 * _RINGING * (fractions != 0)
        spoilt = ndimage.maximum_filter(np.isnan(plane), widths, mode="constant", cval=True)
        moved = np.where(spoilt, np.nan, moved)
        out[_overlap(-whole, plane.shape)[1:]] = moved[_overlap(whole, plane.shape)[1:]]
    return result
