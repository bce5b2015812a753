"""What the objects of an image look like: their polarity, their size and their contrast.

The image is cut at many levels, and each region that a level line encloses votes for its own
polarity and size: more if its outline is steep, and more if it is round.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import checks
from ..engine.blocks import Array
from ..engine.compiling import kernel

POLARITIES = {"bright": 1, "dark": -1}
SMALLEST_DIAMETER, LARGEST_DIAMETER = 3.0, 1000.0  # pixels
USUAL_DIAMETER = 16.0  # where the sample shows nothing

_LEVELS = 24
_RANGE = (0.0005, 0.9995)  # quantiles
_SMOOTHING = 1.0
_FEWEST_PIXELS = 12
_LARGEST_SHARE = 0.5  # of a patch; more is the background
_PERIMETER_PER_PIXEL, _PERIMETER_BEYOND = 1.11, 3.0  # from a disc's outermost pixels to its outline
# A vote is the slope summed along the outline, times these powers.
_ROUNDNESS_POWER, _SIZE_POWER, _ENCLOSURE_POWER = 2.0, 0.5, 2.0
_TYPICAL_QUANTILE = 0.55


@dataclass(frozen=True)
class Appearance:
    """The look of one channel's objects."""

    diameter: float  # in pixels of the finest axis
    polarity: str
    mixture: tuple[float, ...]  # the weight of each component in the image that is segmented
    has_halos: bool = False  # of the opposite polarity, on an open background
    faintest: float = 0.0  # the contrast below which nothing counts, however little noise there is

    def __post_init__(self) -> None:
        checks.number("diameter", self.diameter, SMALLEST_DIAMETER, LARGEST_DIAMETER)
        checks.choice("polarity", self.polarity, POLARITIES)
        checks.number("faintest", self.faintest, 0, np.inf)
        for weight in self.mixture:
            checks.number("mixture", weight, 0, np.inf)


class Votes(NamedTuple):
    diameters: Array
    weights: Array
    slopes: Array  # the mean along each outline

    def support(self) -> float:
        """Return the support for this polarity. Steep outlines count more than a halo's."""
        return float(self.weights @ self.slopes)

    def typical_diameter(self) -> float:
        if not self.weights.any():
            return USUAL_DIAMETER
        order = np.argsort(self.diameters, kind="stable")
        running = self.weights[order].cumsum()
        found = self.diameters[order][np.searchsorted(running, _TYPICAL_QUANTILE * running[-1])]
        return float(np.clip(found, SMALLEST_DIAMETER, LARGEST_DIAMETER))


def value_range(planes: Sequence[Array]) -> tuple[float, float]:
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    low, high = np.quantile(values, _RANGE) if values.size else (0, 0)
    return float(low), float(high)


@kernel
def _outlines(regions: Array, is_known: Array, steepness: Array, sums: Array) -> None:
    """Sum each region's pixels, its rim, the part of that beside data, and the slope there.

    The arrays have a frame of one pixel without data.
    """
    for y in range(1, regions.shape[0] - 1):
        for x in range(1, regions.shape[1] - 1):
            own = regions[y, x]
            if own:
                is_rim, is_seen = False, False
                for j, i in ((y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)):
                    if not regions[j, i]:
                        is_rim = True
                        is_seen |= is_known[j, i]
                sums[own, 0] += 1
                sums[own, 1] += is_rim
                if is_seen:
                    sums[own, 2] += 1
                    sums[own, 3] += steepness[y, x]


def _votes_of(mask: Array, known: Array, steepness: Array) -> Votes:
    regions, count = ndimage.label(mask)
    sums = np.zeros((count + 1, 4))
    _outlines(regions, known, steepness, sums)
    area, rim, seen_rim, slopes = sums[1:].T
    perimeter = _PERIMETER_PER_PIXEL * rim + _PERIMETER_BEYOND
    roundness = np.minimum(4 * np.pi * area / perimeter**2, 1)
    # Between the hydraulic diameter, which a clump shares with its members, and that of the area.
    diameters = 4 * area / perimeter / roundness**0.25
    weights = slopes * diameters**_SIZE_POWER
    weights *= roundness**_ROUNDNESS_POWER * (seen_rim / rim) ** _ENCLOSURE_POWER
    counts = (area >= _FEWEST_PIXELS) & (
        area < _LARGEST_SHARE * math.prod(n - 2 for n in mask.shape)
    )
    return Votes(diameters[counts], weights[counts], (slopes / perimeter)[counts])


def votes(planes: Sequence[Array]) -> dict[str, Votes]:
    """Collect the votes for each polarity, from denoised planes."""
    low, high = value_range(planes)
    found = {polarity: [Votes(*np.empty((3, 0)))] for polarity in POLARITIES}
    for plane in planes:
        known = np.isfinite(plane)
        if high <= low or not known.any() or min(plane.shape) < 2:
            continue
        scaled = (plane.astype(float) - low) / (high - low)
        smooth = ndimage.gaussian_filter(
            np.where(known, scaled, np.median(scaled[known])), _SMOOTHING
        )
        steepness = np.hypot(*np.gradient(smooth))
        smooth, known, steepness = (np.pad(each, 1) for each in (smooth, known, steepness))
        for level in np.linspace(0, 1, _LEVELS + 2)[1:-1]:
            for polarity, sign in POLARITIES.items():
                mask = known & (sign * smooth > sign * level)
                found[polarity].append(_votes_of(mask, known, steepness))
    return {
        polarity: Votes(*map(np.concatenate, zip(*each, strict=True)))
        for polarity, each in found.items()
    }
