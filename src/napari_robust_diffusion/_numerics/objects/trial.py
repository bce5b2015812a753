"""Trying an appearance on a sample, and describing what it finds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import IMAGE, SOURCE, Array, Block
from . import background, foreground, watershed
from .appearance import POLARITIES, Appearance
from .components import components
from .sample import Sample

_TRIAL_PIXELS, _TRIAL_DIAMETERS = 1 << 18, 6
_USUAL_SIZES, _ROUND = (0.6, 1.6), 0.85  # of the objects that are surely no debris
_MANY_FAINT, _MOSTLY_GOOD, _BELOW_FAINT = 0.2, 0.4, 0.5
_FEWEST_FAINT = 4  # the haze around one bright object can give a few round patches
_TINY, _FEWEST_IF_TINY = 5.0, 2.0  # a diameter, and the pixels that such an object needs
_FLOODED = 0.4  # of a patch
# Objects that cover this share are parted by thin walls, across which a wide blur would mix them.
_PAVED, _BLUR_BETWEEN_WALLS = 0.65, 1 / 16
_WALL_GAP = 0.5  # in diameters; narrower gaps in a wall are closed
_HOLLOW, _MOSTLY_HOLLOW = 0.1, 0.4  # a hole's share of its ring, and the rings' share of all


class Trial(NamedTuple):
    """What an appearance finds in a sample."""

    appearance: Appearance
    explained: float  # the correlation of the objects' mask with the image
    roundness: float  # 1 for discs; a mean that is weighted by area
    masks: Sequence[Array] = ()  # none if it finds nothing

    def is_flooded(self) -> bool:
        """Whether one connected region fills so much that it may be the background."""
        shares = [
            np.bincount(ndimage.label(mask)[0][mask], minlength=1).max() / mask.size
            for mask in self.masks
        ]
        return bool(shares and np.mean(shares) > _FLOODED)


def _objects(
    found: Appearance, noisy: Array, denoised: Array, spacing: tuple[float, ...]
) -> tuple[Array, Array]:
    """Return the labels of one patch, and each pixel's height above the background."""
    steps = [
        foreground.signal_step(found, spacing),
        foreground.threshold_step(found, spacing),
        foreground.hole_filling_step(found, spacing),
        watershed.relief_step(found, spacing),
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
    if found.stain or is_debris or len(faint) < max(_MANY_FAINT * is_good.sum(), _FEWEST_FAINT):
        return found
    return replace(found, faintest=float(_BELOW_FAINT * np.quantile(faint, background.QUIET)))


def tried(found: Appearance, sample: Sample) -> Trial:
    """Complete an appearance that has its size and its polarity, and find its objects."""
    if found.diameter < _TINY:
        found = replace(found, fewest=_FEWEST_IF_TINY)
    found, lowest = background.measured(found, sample)
    side = math.isqrt(_TRIAL_PIXELS // len(sample.noisy))
    sample = sample.middles(max(side, round(_TRIAL_DIAMETERS * found.diameter)))
    eager, spacing = replace(found, faintest=lowest), sample.relative_spacing
    seen = [_objects(eager, *pair, spacing) for pair in zip(*sample[:2], strict=True)]
    shapes = [_shapes(*each, spacing) for each in seen]
    found = _with_faint_objects(found, np.hstack(shapes))
    areas, roundness, peaks = np.hstack(shapes)
    if not (counts := peaks >= found.faintest).any():
        return Trial(found, explained=1.0, roundness=1.0)
    masks, agreements = [], []
    for (labels, _), own, signal in zip(seen, shapes, sample.signals(found), strict=True):
        known = np.isfinite(signal)
        masks.append(np.append(False, own[2] >= found.faintest)[labels])
        mask = masks[-1][known]
        if mask.any() and not mask.all():
            filled = np.where(known, signal, signal[known].mean()).astype(float)
            smooth = ndimage.gaussian_filter(filled, max(found.diameter / 12, 1))[known]
            agreements.append(POLARITIES[found.polarity] * np.corrcoef(smooth, mask)[0, 1])
    if np.mean([mask.mean() for mask in masks]) > _PAVED:
        found = replace(found, relief_blur=_BLUR_BETWEEN_WALLS)
    usual = np.average(roundness[counts], weights=areas[counts])
    return Trial(found, float(np.median(agreements or [1])), float(usual), masks)


def _filled_shapes(mask: Array, gap: int, spacing: tuple[float, ...]) -> Array:
    """Return the area, the roundness and the largest hole of each region, once it is filled."""
    walls = ndimage.minimum_filter(ndimage.maximum_filter(mask, gap), gap)
    holes, count = ndimage.label(~walls)
    borders = np.zeros(count + 1, int)
    for border in (holes[0], holes[-1], holes[:, 0], holes[:, -1]):
        borders[np.unique(border)] += 1
    areas = np.bincount(holes.ravel()) * math.prod(spacing) * (borders <= 1)
    areas[0] = 0
    return _shapes(ndimage.label(walls | (areas[holes] > 0))[0], areas[holes], spacing)


def ring_diameter(trial: Trial, spacing: tuple[float, ...]) -> float | None:
    """If the objects that were found are pieces of round walls, return the diameter of those."""
    gap = 2 * round(_WALL_GAP * trial.appearance.diameter / 2) + 1
    shapes = [_filled_shapes(mask, gap, spacing) for mask in trial.masks]
    areas, roundness, holes = np.hstack(shapes)
    is_apart = areas < _FLOODED * trial.masks[0].size * math.prod(spacing)
    rings = areas[is_apart & (holes > _HOLLOW * areas) & (roundness > _ROUND)]
    if rings.sum() <= _MOSTLY_HOLLOW * areas.sum():
        return None
    return float(np.average(np.sqrt(4 * rings / np.pi), weights=rings))
