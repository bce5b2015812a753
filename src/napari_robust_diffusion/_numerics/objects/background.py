"""Which kind of background a sample has, and how far an object must stand out from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..engine.blocks import Array, Block
from ..engine.steps import run_whole
from ..noise.robust_statistics import finite
from . import foreground
from .appearance import Appearance
from .sample import Sample

QUIET, STRONG = 0.2, 0.99  # quantiles

# The faintest object has some times the contrast of the background's own bumps, within these
# shares of the contrast of the strongest objects.
_ABOVE_BUMPS = 2.5
_LEAST_SHARE, _GREATEST_SHARE, _SHARE_IN_TISSUE, _TRIED_SHARE = 0.1, 0.22, 0.45, 0.015
# On an open ground the bumps can be told from a crowd, so they may set a higher limit.
_ABOVE_GRAIN, _GREATEST_SHARE_ON_GRAIN = 6.0, 0.6  # the first in median absolute deviations

# These are shares of the strongest objects' height.
_HALO_DEPTH = 0.25
_NEAR_OPENING, _NEAR_MEDIAN = 0.1, 0.15  # unless there is a crowd, most pixels lie so near
_SAGGING = 0.1  # an opening that lies this far below the median can raise false objects

_FLATTER = 0.8  # the median must be so much less uneven than the opening
_FEWEST_LAGS = 6  # across a patch, for the differences that measure unevenness
_BINNED_DIAMETER = 16  # pixels; larger objects are binned to no less than this


class _Relief(NamedTuple):
    heights: Array  # of each pixel above the background
    contrasts: Array  # the height of the object nearby
    unevenness: float  # of the background, without its slope

    def extremes(self) -> Array:
        return np.quantile(self.heights, (1 - STRONG, STRONG))

    def spread(self) -> float:
        return float(np.median(np.abs(self.heights)))


_Reliefs = Callable[[Appearance], _Relief]


def _binned(patch: Array, factor: int) -> Array:
    components, height, width = len(patch), *(n // factor for n in patch.shape[1:])
    whole = patch[:, : height * factor, : width * factor]
    bins = whole.reshape(components, height, factor, width, factor)
    return bins.mean(axis=(2, 4), dtype=float).astype(patch.dtype)


def _reliefs(found: Appearance, sample: Sample, binning: int) -> _Reliefs:
    """Return a function that gives the sample's relief over any kind of background."""
    spacing, diameter = sample.relative_spacing, found.diameter / binning
    patches: Sequence[Array] = sample.denoised
    if binning > 1:
        patches = [_binned(patch, binning) for patch in patches]
    signal = foreground.signal_step(replace(found, diameter=diameter), spacing)
    signals = [run_whole([signal], patch) for patch in patches]
    fields = foreground.HEIGHT, foreground.CONTRAST, foreground.TOP
    lag = math.ceil(min(diameter, max(patches[0].shape[1:]) / _FEWEST_LAGS))

    @cache
    def relief(trying: Appearance) -> _Relief:
        threshold = foreground.threshold_step(replace(trying, diameter=diameter), spacing)
        values, bends = [], []
        for given in signals:
            block = Block(given.size, given.dtype, threshold.pad_width)
            for name in threshold.reads:
                block.load(name, given.inside(given[name]))
            threshold.run(block, 1)
            height, contrast, top = (block.inside(block[name][0]) for name in fields)
            is_data = np.isfinite(height) & np.isfinite(contrast)
            values.append((height[is_data], contrast[is_data]))
            ground = top - contrast
            bends += [np.diff(each[::lag], 2, axis=0).ravel() for each in (ground, ground.T)]
        heights, contrasts = map(np.concatenate, zip(*values, strict=True))
        bend = np.abs(finite(np.concatenate(bends)))
        return _Relief(heights, contrasts, float(bend.sum(dtype=float)) / max(bend.size, 1))

    return relief


def _is_open(opening: _Relief, median: _Relief) -> bool:
    """Whether the median is the true background.

    Halos and grain make an opening sag. A crowd makes the median rise instead.
    """
    highest = median.extremes()[1]
    return bool(
        median.unevenness < _FLATTER * opening.unevenness
        and median.spread() < _NEAR_MEDIAN * highest
        and np.quantile(opening.contrasts - median.contrasts, STRONG) > _SAGGING * highest
    )


def _with_halos(found: Appearance, relief: _Reliefs) -> Appearance:
    if found.has_open_ground:  # weak halos make no false objects here, and need no blur
        deepest, highest = relief(found).extremes()
        return replace(found, has_halos=bool(deepest < -highest))
    blurred = relief(replace(found, has_halos=True))
    deepest, highest = blurred.extremes()
    has_halos = blurred.spread() < _NEAR_OPENING * highest and deepest < -_HALO_DEPTH * highest
    return replace(found, has_halos=bool(has_halos))


def _with_faintest(found: Appearance, relief: _Relief) -> tuple[Appearance, float]:
    quiet, strong = np.quantile(relief.contrasts.clip(0), (QUIET, STRONG))
    if found.stain is not None and found.stain.power != 1:
        faintest = float(_SHARE_IN_TISSUE * strong)
        return replace(found, faintest=faintest), faintest
    bumps, greatest = _ABOVE_BUMPS * quiet, _GREATEST_SHARE
    if found.has_open_ground:
        bumps, greatest = _ABOVE_GRAIN * relief.spread(), _GREATEST_SHARE_ON_GRAIN
    least, most = np.multiply((_LEAST_SHARE, greatest), strong)
    faintest, lowest = np.clip(bumps, (least, _TRIED_SHARE * strong), most)
    return replace(found, faintest=float(faintest)), float(lowest)


def as_released(found: Appearance, sample: Sample) -> Appearance:
    """Return it with its halos and its faintest contrast, as recipes up to format 3 have them."""
    relief = _reliefs(found, sample, binning=1)
    if not relief(replace(found, has_halos=True)).heights.size:
        return found
    found = _with_halos(found, relief)
    return _with_faintest(found, relief(found))[0]


def measured(found: Appearance, sample: Sample) -> tuple[Appearance, float]:
    """Return it with its background and its faintest contrast, and the least that this might be.

    If it has an open ground already, it keeps that.
    """
    extent = min(found.diameter, *sample.denoised[0].shape[1:])
    relief = _reliefs(found, sample, binning=max(int(extent // _BINNED_DIAMETER), 1))
    opened = replace(found, has_open_ground=True)
    shares = ([opened], [] if found == opened else [found, replace(found, has_halos=True)])

    def fill_cache(which: int, _: object) -> None:
        for each in shares[which]:
            relief(each)

    sample.map_pair(fill_cache)
    if not relief(found).heights.size:
        return found, 0.0
    found = _with_halos(opened if _is_open(relief(found), relief(opened)) else found, relief)
    return _with_faintest(found, relief(found))
