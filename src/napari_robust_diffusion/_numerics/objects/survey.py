"""Settling what the objects of a sample look like, by votes and then by trying them out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.steps import run_whole
from ..noise.robust_statistics import finite, flat_regions
from . import appearance, foreground, watershed
from .appearance import POLARITIES, Appearance
from .components import components

# The faintest object has some times the contrast of the background's own bumps, within these
# shares of the contrast of the strongest objects.
_QUIET, _STRONG = 0.2, 0.99  # quantiles
_ABOVE_BUMPS = 2.5
_FAINTEST_SHARES, _FAINTEST_IN_TISSUE, _FAINTEST_TRIED = (0.1, 0.22), 0.45, 0.015
_HALO_DEPTH = 0.25  # of the strongest objects' height
_OPEN_GROUND = 0.1  # unless there is a crowd, most pixels lie within this share of the background

_PADDING_GAP = 0.25  # below the data, as a share of its range
_BRIGHT_FIELD = 0.3  # the least usual brightness of a stained section, as a share of its greatest
_STAINED = 0.97  # green passes less than this share of red and of blue
_LIFT = 0.03  # of white; it keeps the logarithm of black finite
_DENSE_TISSUE, _TISSUE_POWER = 0.2, 1.6

_TRIAL_PIXELS, _TRIAL_DIAMETERS = 1 << 18, 6
_USUAL_SIZES, _ROUND = (0.6, 1.6), 0.85  # of the objects that are surely no debris
_MANY_FAINT, _MOSTLY_GOOD, _BELOW_FAINT = 0.2, 0.4, 0.5
_COARSE_SMOOTHING, _MUCH_COARSER, _NEARLY_AS_WELL = 4.0, 2.5, 0.1
_THIN, _SURELY_ROUND, _RIVAL = 0.62, 0.88, 0.3
_EXPLAINED, _EXPLAINED_IN_STAIN = 0.77, 0.6
_TINY, _FEWEST_IF_TINY = 5.0, 2.0  # a diameter, and the pixels that such an object needs


class Sample(NamedTuple):
    """Patches of the shape (components, Y, X)."""

    noisy: Sequence[Array]
    denoised: Sequence[Array]
    relative_spacing: tuple[float, ...]

    def signals(self, found: Appearance) -> list[Array]:
        pairs = zip(self.denoised, self.noisy, strict=True)
        return [found.mixed(denoised, noisy) for denoised, noisy in pairs]


class Trial(NamedTuple):
    """What an appearance finds in a sample."""

    appearance: Appearance
    explained: float  # the correlation of the objects' mask with the image
    roundness: float  # 1 for discs; a mean that is weighted by area


def _relief(sample: Sample, found: Appearance) -> Array:
    """Return each pixel's height above the background, and that of the object nearby."""
    spacing = sample.relative_spacing
    steps = [foreground.signal_step(found, spacing), foreground.threshold_step(found, spacing)]
    blocks = (run_whole(steps, patch) for patch in sample.denoised)
    values = np.hstack([np.vstack([b[foreground.HEIGHT], b[foreground.CONTRAST]]) for b in blocks])
    return values[:, np.isfinite(values).all(axis=0)]


def _with_contrast(found: Appearance, sample: Sample) -> tuple[Appearance, float]:
    """Return it with its halos and its faintest contrast, and the least that this might be."""
    found = replace(found, has_halos=True)
    heights, contrasts = _relief(sample, found)
    if not heights.size:
        return found, 0.0
    deepest, highest = np.quantile(heights, (1 - _STRONG, _STRONG))
    is_open = np.median(np.abs(heights)) < _OPEN_GROUND * highest
    if not (is_open and deepest < -_HALO_DEPTH * highest):
        found = replace(found, has_halos=False)
        _, contrasts = _relief(sample, found)
    quiet, strong = np.quantile(contrasts.clip(0), (_QUIET, _STRONG))
    if found.stain is not None and found.stain.power != 1:
        faintest = float(_FAINTEST_IN_TISSUE * strong)
        return replace(found, faintest=faintest), faintest
    least, most = np.multiply(_FAINTEST_SHARES, strong)
    faintest, lowest = np.clip(_ABOVE_BUMPS * quiet, (least, _FAINTEST_TRIED * strong), most)
    return replace(found, faintest=float(faintest)), float(lowest)


def as_released(
    sample: Sample, mixture: tuple[float, ...], diameter: float | None, polarity: str | None
) -> Appearance:
    """Return what recipes up to format 3 measure: the votes alone decide."""
    used = np.flatnonzero(mixture)
    planes = [np.tensordot(np.take(mixture, used), patch[used], 1) for patch in sample.denoised]
    votes = appearance.votes(planes)
    polarity = polarity or max(votes, key=lambda each: votes[each].support())
    found = Appearance(diameter or votes[polarity].typical_diameter(), polarity, mixture)
    return _with_contrast(found, sample)[0]


def _padding(sample: Sample) -> float | None:
    """Return the value of flat regions that lie far below all noisy data."""
    flats, lives = [], []
    for noisy, denoised in zip(sample.noisy, sample.denoised, strict=True):
        is_flat = flat_regions(noisy[0])
        flats.append(finite(noisy[0][is_flat]))
        lives.append(finite(denoised[0][~is_flat & (noisy[0] != denoised[0])]))
    flat, live = np.concatenate(flats), np.concatenate(lives)
    if not (flat.size and live.size):
        return None
    low, high = appearance.value_range([live])
    return float(flat.min()) if flat.min() < low - _PADDING_GAP * (high - low) else None


def _stain(sample: Sample) -> appearance.Stain | None:
    """Recognise haematoxylin, with or without eosin: a bright field that absorbs green most."""
    pixels = np.hstack([patch.reshape(len(patch), -1) for patch in sample.denoised])
    pixels = pixels[:, np.isfinite(pixels).all(axis=0)].astype(float)
    if len(pixels) != 3 or not pixels.size or pixels.min() < 0:
        return None
    red, green, blue = pixels.mean(axis=1)
    white, usual, darkest = np.quantile(pixels[0], (0.95, 0.5, 1 - _STRONG)).tolist()
    is_lit = np.quantile(pixels.max(axis=0), _QUIET) > _BRIGHT_FIELD * pixels.max()
    if not (is_lit and green < _STAINED * min(red, blue) and white > darkest):
        return None
    stain = appearance.Stain(white, _LIFT * float(pixels.max()))
    usual, densest = stain.density(np.array([usual, darkest]))
    return replace(stain, power=_TISSUE_POWER) if usual > _DENSE_TISSUE * densest else stain


def _middles(sample: Sample, diameter: float) -> Sample:
    side = max(math.isqrt(_TRIAL_PIXELS // len(sample.noisy)), round(_TRIAL_DIAMETERS * diameter))
    cuts = [max(n - side, 0) // 2 for n in sample.noisy[0].shape[1:]]
    box = (slice(None), *(slice(cut, -cut or None) for cut in cuts))
    noisy, denoised = ([patch[box] for patch in each] for each in sample[:2])
    return Sample(noisy, denoised, sample.relative_spacing)


def _objects(
    found: Appearance, noisy: Array, denoised: Array, spacing: tuple[float, ...]
) -> tuple[Array, Array]:
    """Return the labels of one patch, and each pixel's height above the background."""
    steps = [
        foreground.signal_step(found, spacing),
        foreground.threshold_step(found, spacing),
        foreground.hole_filling_step(found.diameter, spacing),
        watershed.relief_step(found.diameter, spacing),
        watershed.link_step(found.diameter, spacing),
    ]
    block = Block(noisy.shape[1:], noisy.dtype, max(step.pad_width for step in steps))
    block.load(SOURCE, noisy)
    block.load(IMAGE, denoised)
    for step in steps:
        step.run(block, step.repeats)
    parts = components(block.inside(block[watershed.LINKS][0]), (0, 1))
    counts = parts.certain & (parts.sizes >= found.fewest_pixels(spacing, noisy.shape[1:]))
    labels = np.append(0, counts * counts.cumsum())[parts.labels]
    return labels, block.inside(block[foreground.HEIGHT][0]).copy()


def _shapes(labels: Array, heights: Array, spacing: tuple[float, ...]) -> Array:
    """Return the area, the roundness and the greatest height of each object."""
    places = np.nonzero(labels)
    owners = labels[places] - 1
    pixels = np.bincount(owners)
    inertia = sum(
        step**2
        * (np.bincount(owners, at**2) / pixels - (np.bincount(owners, at) / pixels) ** 2 + 1 / 12)
        for at, step in zip(places, spacing, strict=True)
    )
    peaks = np.zeros(len(pixels))
    np.fmax.at(peaks, owners, heights[places])
    areas = pixels * math.prod(spacing)
    return np.array([areas, areas / (2 * np.pi * inertia), peaks])


def _with_faint_objects(found: Appearance, shapes: Array) -> Appearance:
    """Lower the faintest contrast, if a few bright objects have set it above many good ones."""
    areas, roundness, peaks = shapes
    sizes = np.sqrt(4 * areas / np.pi) / found.diameter
    is_good = (roundness > _ROUND) & (sizes > _USUAL_SIZES[0]) & (sizes < _USUAL_SIZES[1])
    is_faint = peaks < found.faintest
    faint = peaks[is_good & is_faint]
    is_debris = areas[is_good & is_faint].sum() < _MOSTLY_GOOD * areas[is_faint].sum()
    if found.stain or is_debris or len(faint) < max(_MANY_FAINT * is_good.sum(), 2):
        return found
    return replace(found, faintest=float(_BELOW_FAINT * np.quantile(faint, _QUIET)))


def _tried(found: Appearance, sample: Sample) -> Trial:
    if found.diameter < _TINY:
        found = replace(found, fewest=_FEWEST_IF_TINY)
    found, lowest = _with_contrast(found, sample)
    sample, spacing = _middles(sample, found.diameter), sample.relative_spacing
    eager = replace(found, faintest=lowest)
    seen = [_objects(eager, *pair, spacing) for pair in zip(*sample[:2], strict=True)]
    shapes = [_shapes(*each, spacing) for each in seen]
    found = _with_faint_objects(found, np.hstack(shapes))
    areas, roundness, peaks = np.hstack(shapes)
    if not (counts := peaks >= found.faintest).any():
        return Trial(found, explained=1.0, roundness=1.0)
    agreements = []
    for (labels, _), own, signal in zip(seen, shapes, sample.signals(found), strict=True):
        known = np.isfinite(signal)
        mask = np.append(False, own[2] >= found.faintest)[labels][known]
        if mask.any() and not mask.all():
            filled = np.where(known, signal, signal[known].mean()).astype(float)
            smooth = ndimage.gaussian_filter(filled, max(found.diameter / 12, 1))[known]
            agreements.append(POLARITIES[found.polarity] * np.corrcoef(smooth, mask)[0, 1])
    usual = np.average(roundness[counts], weights=areas[counts])
    return Trial(found, float(np.median(agreements or [1])), float(usual))


def _is_doubtful(trial: Trial, has_rival: bool) -> bool:
    least = _EXPLAINED if trial.appearance.stain is None else _EXPLAINED_IN_STAIN
    is_odd = trial.explained < least or has_rival or trial.roundness < _THIN
    return is_odd and trial.roundness < _SURELY_ROUND


def measured(
    sample: Sample,
    mixture: tuple[float, ...],
    is_colour: bool,
    diameter: float | None,
    polarity: str | None,
) -> tuple[Appearance, bool]:
    """Return the appearance, and whether what it finds is unlike objects."""
    stain = _stain(sample) if is_colour and polarity != "bright" else None
    plain = Appearance(
        appearance.USUAL_DIAMETER, "dark", mixture, padding=_padding(sample), stain=stain
    )
    signals = sample.signals(plain)
    votes = appearance.votes(signals, knows_lighting=True)
    given = "dark" if stain else polarity
    first, second = sorted(votes, key=lambda each: (each != given, -votes[each].support()))

    def tried(polarity: str, size: float) -> Trial:
        return _tried(replace(plain, polarity=polarity, diameter=diameter or size), sample)

    best = tried(first, votes[first].typical_diameter())
    has_rival = not given and votes[second].support() > _RIVAL * votes[first].support()
    if not _is_doubtful(best, has_rival):
        return best.appearance, False
    if best.roundness < _THIN and not given:  # these may be the halos around the objects
        other = tried(second, votes[second].typical_diameter())
        if other.roundness > _SURELY_ROUND and other.explained < 1:
            return other.appearance, False
    if diameter is None:  # or they may be the texture within larger objects
        coarse = appearance.votes(signals, _COARSE_SMOOTHING, knows_lighting=True)
        winner = given or max(coarse, key=lambda each: coarse[each].support())
        if (size := coarse[winner].typical_diameter()) > _MUCH_COARSER * best.appearance.diameter:
            other = tried(winner, size)
            best = other if best.explained - _NEARLY_AS_WELL < other.explained < 1 else best
    return best.appearance, True
