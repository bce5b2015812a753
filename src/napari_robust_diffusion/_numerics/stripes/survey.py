"""Measuring stripes in a sample: their length, their size in each band, and their kind."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array
from ..noise.robust_statistics import MAD_TO_SIGMA, finite
from . import bands
from .bands import Band
from .detection import FINE_BANDS, cells_along, normalised, stripe_angle
from .lines import CELL
from .removal import LONGEST, SHORTEST, Pattern, additive, usable
from .removal import without_stripes as removed

_LAGS = (4, 6, 8, 12, 16, 24, 32, 48)  # cells
_LENGTHS = np.geomspace(SHORTEST, LONGEST, 24)
_SMOOTHNESS = 2.0  # real stripes drift more smoothly than the model does
_QUIETEST = 0.05  # the quantile of the busyness
_DOUBT = 1.0  # standard errors by which a band's variance is lowered
_NEW_RISE = 1.35
_CROSSING = (-35, 35)  # degrees from the stripes
_SUMMED_CELLS = 32
_CAUTION = 2.2
_LONE, _LONE_ENERGY = 5.0, 0.2  # in usual sizes; and the share of all that such lines must have
_DARK = 0.002  # a quantile
_LIFTS = (0.05, 0.3, 1.5)  # of the usual height above the darkest level


class _Covariances(NamedTuple):
    """A band's covariance along the lines, at each of `_LAGS`."""

    values: Array
    errors: Array  # infinite where a lag is not usable
    quietest: float


def _covariances(all_bands: Sequence[Array], number: int) -> _Covariances:
    energies = [bands.busyness(band, number) for band in all_bands]
    known = finite(np.concatenate([each.ravel() for each in energies]))
    values, errors = np.zeros(len(_LAGS)), np.full(len(_LAGS), np.inf)
    if not known.any():
        return _Covariances(values, errors, 1.0)
    quietest, usual = np.quantile(known[known > 0], (_QUIETEST, 0.5)).tolist()
    weights = [np.nan_to_num(1 / (each / usual + 1)) for each in energies]
    weighted = [
        np.nan_to_num(band * w) / usual**0.5 for band, w in zip(all_bands, weights, strict=True)
    ]
    apart = bands.cells_apart(number)
    for index, lag in enumerate(_LAGS):
        if not 2 * apart <= lag < 0.8 * len(weights[0]):
            continue
        total = sum(float((w[lag:] * w[:-lag]).sum()) for w in weights)
        if not total:
            continue
        values[index] = usual * sum(float((c[lag:] * c[:-lag]).sum()) for c in weighted) / total
        spread = sum(
            float(
                (
                    np.square(w[lag:] * w[:-lag])
                    * np.nan_to_num(e[lag:] / usual * e[:-lag] / usual)
                ).sum()
            )
            for w, e in zip(weights, energies, strict=True)
        )
        errors[index] = usual * math.sqrt(bands.cells_per_sample(number) * spread) / total
    return _Covariances(
        values, np.where(errors > 0, errors, np.inf) + 0.02 * abs(values).max(), math.sqrt(quietest)
    )


def _bands_of_stripes(sizes: Sequence[float]) -> int:
    """Count the bands before the first that the specimen has taken over.

    From one band to the next, stripes grow ever more slowly. A new rise is something else, such as
    the outline of an object that lies along the lines.
    """
    for number in range(2, len(sizes)):
        first, second, third = sizes[number - 2 : number + 1]
        if first and third > _NEW_RISE * second * max(second / first, 1):
            return number
    return len(sizes)


def _fitted(pattern: Pattern, cells: Sequence[Array]) -> Pattern:
    """Fit one length for all bands, and each band's size."""
    scaled = (additive(each, pattern.black, pattern.darkest) for each in cells)
    by_band = zip(*map(bands.bands_of, scaled), strict=True)
    found = [_covariances(each, number) for number, each in enumerate(by_band)]
    values, errors = (np.array([getattr(f, name) for f in found]) for name in ("values", "errors"))
    shapes = np.exp(-CELL * np.outer(1 / _LENGTHS, _LAGS))[:, None] / errors
    norms = np.maximum(np.square(shapes).sum(axis=2), np.finfo(float).tiny)
    fits = np.maximum((shapes * (values / errors)).sum(axis=2), 0) / norms
    best = int((np.square(fits) * norms).sum(axis=1).argmax())
    variances = np.maximum(fits[best] - _DOUBT / np.sqrt(norms[best]), 0)
    widths = [
        Band(math.sqrt(variance), own.quietest, redundancy=2 << number)
        for number, (variance, own) in enumerate(zip(variances, found, strict=True))
    ]
    del widths[_bands_of_stripes([band.stripes for band in widths]) :]
    while widths and not widths[-1].stripes:
        widths.pop()
    return replace(
        pattern, length=min(_SMOOTHNESS * float(_LENGTHS[best]), LONGEST), widths=tuple(widths)
    )


def _with_lone_lines(pattern: Pattern, cells: Sequence[Array]) -> Pattern:
    """If a few narrow lines outweigh the rest, fit the wide bands again without them."""
    scaled = [additive(each, pattern.black, pattern.darkest) for each in cells]
    narrow = [bands.narrow_stripes(each, pattern.widths, pattern.length) for each in scaled]
    sizes = np.concatenate([abs(n[np.isfinite(c)]) for n, c in zip(narrow, scaled, strict=True)])
    least = _LONE * MAD_TO_SIGMA * float(np.median(sizes))
    if not least or np.square(sizes[sizes > least]).sum() <= _LONE_ENERGY * np.square(sizes).sum():
        return pattern
    rest = [c - bands.lone_lines(n, least) for c, n in zip(scaled, narrow, strict=True)]
    wide = _fitted(Pattern(pattern.angle), rest).widths[bands.NARROW_BANDS :]
    widths = pattern.widths[: bands.NARROW_BANDS]
    return replace(
        pattern, widths=widths + wide * (len(widths) == bands.NARROW_BANDS), least_lone=least
    )


def _redundancy(all_bands: Sequence[Array], number: int, quietest: float) -> float:
    """Compare the specimen's sums along lines with those of independent cells."""
    squares = totals = 0.0
    for band in all_bands:
        weights = np.nan_to_num(1 / (bands.busyness(band, number).astype(float) + quietest**2))
        starts = range(0, len(band), _SUMMED_CELLS)
        sums = np.add.reduceat(np.nan_to_num(band * weights), starts)
        squares += np.square(sums).sum()
        totals += weights.sum()
    return max(_CAUTION * squares / totals, 1.0) if totals else 1.0


def _calibrated(pattern: Pattern, planes: Sequence[Array]) -> Pattern:
    """Measure how far the specimen can pass for stripes, along lines that cross the true ones."""
    cleaned = [usable(removed(plane, pattern)) for plane in planes]
    cells = [each for turn in _CROSSING for each in cells_along(cleaned, pattern.angle + turn)]
    scaled = (additive(each, pattern.black, pattern.darkest) for each in cells)
    by_band = zip(pattern.widths, zip(*map(bands.bands_of, scaled), strict=True), strict=False)
    widths = (
        own._replace(redundancy=_redundancy(each, number, own.quietest))
        for number, (own, each) in enumerate(by_band)
    )
    return replace(pattern, widths=tuple(widths))


def _roughness(planes: Sequence[Array], pattern: Pattern) -> float:
    """Score what a pattern leaves across the lines. Every place counts by its own contrast."""
    logarithms = []
    for cells in cells_along([usable(removed(plane, pattern)) for plane in planes], pattern.angle):
        for _, band in zip(range(FINE_BANDS + 1), bands.bands_of(cells), strict=False):
            energy = ndimage.uniform_filter(np.nan_to_num(np.square(band, dtype=float)), (4, 9))
            logarithms.append(np.log(energy[np.isfinite(band) & (energy > 0)]))
    return float(np.concatenate(logarithms).mean())


def _in_units(pattern: Pattern, unit: float) -> Pattern:
    if pattern.black is not None and pattern.darkest is not None:
        return replace(pattern, black=unit * pattern.black, darkest=unit * pattern.darkest)
    widths = (Band(unit * b.stripes, unit * b.quietest, b.redundancy) for b in pattern.widths)
    least_lone = pattern.least_lone and unit * pattern.least_lone
    return replace(pattern, widths=tuple(widths), least_lone=least_lone)


def measured(planes: Sequence[Array], angle: float | None = None) -> Pattern:
    """Measure the stripes in planes of (Y, X), at this `angle` or else at the likeliest."""
    known, unit = normalised(planes)
    if not known or (angle := stripe_angle(known, angle)) is None:
        return Pattern()
    cells = cells_along(known, angle)
    is_counts = bool(min(np.nanmin(each) for each in known) >= 0)
    levels = finite(np.concatenate([each.ravel() for each in cells]))
    darkest, usual = np.quantile(levels, (_DARK, 0.5)).tolist()
    blacks = {darkest - lift * (usual - darkest) for lift in _LIFTS} | {0.0}
    kinds = [(None, None), *((b, b + (darkest - b) / 4) for b in sorted(blacks) if b < darkest)]
    patterns = [_fitted(Pattern(angle, SHORTEST, (), *kind, is_counts), cells) for kind in kinds]
    best = min(patterns, key=lambda pattern: _roughness(known, pattern))
    return _in_units(_calibrated(_with_lone_lines(best, cells), known), unit)
