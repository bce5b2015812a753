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
from ..engine.workspace import PairMap
from . import level_sets

POLARITIES = {"bright": 1, "dark": -1}
SMALLEST_DIAMETER, LARGEST_DIAMETER = 3.0, 1000.0  # pixels
USUAL_DIAMETER = 16.0  # where the sample shows nothing

_LEVELS = 24
_RANGE = (0.0005, 0.9995)  # quantiles
_SMOOTHING = 1.0
_FEWEST_PIXELS = 12
_BEYOND_GRAIN = 4.5  # median absolute deviations
_LARGEST_SHARE = 0.5  # of a patch; more is the background
_PERIMETER_PER_PIXEL, _PERIMETER_BEYOND = 1.11, 3.0  # from a disc's outermost pixels to its outline
# A vote is the slope summed along the outline, times these powers.
_ROUNDNESS_POWER, _SIZE_POWER, _ENCLOSURE_POWER = 2.0, 0.5, 2.0
_TYPICAL_QUANTILE = 0.55
_SMALLEST_OBJECT, _WIDEST_BLUR = 0.25, 0.25  # in typical diameters
# A region that is wider than this share of the patch is lighting, unless its outline is steep.
_WIDE, _STEEP = 0.25, 6.0  # the second in ranges per diameter
_NARROW, _ENCLOSED, _SOFT = 0.1, 0.75, 1.0


@dataclass(frozen=True)
class Stain:
    """Haematoxylin absorbs red light and eosin hardly does, so red shows the nuclei."""

    white: float  # the red of the palest places
    lift: float
    power: float = 1.0  # above 1, the nuclei stand out more from dense tissue

    def __post_init__(self) -> None:
        for name in ("white", "lift", "power"):
            checks.positive(name, getattr(self, name))

    def density(self, red: Array) -> Array:
        """Return the optical density. Double precision makes all processors round it alike."""
        passed = (np.maximum(red.astype(float), 0) + self.lift) / (self.white + self.lift)
        density = -np.log(passed)
        return density if self.power == 1 else np.maximum(density, 0) ** self.power


@dataclass(frozen=True)
class Appearance:
    """The look of one channel's objects."""

    diameter: float  # in pixels of the finest axis
    polarity: str
    mixture: tuple[float, ...]  # the weight of each component in the image that is segmented
    has_halos: bool = False  # of the opposite polarity, on an open background
    faintest: float = 0.0  # the contrast below which nothing counts, however little noise there is
    padding: float | None = None  # the value that stands for no data
    stain: Stain | None = None  # it takes the place of the mixture
    fewest: float = 5.0  # pixels of an object, however small the diameter
    has_open_ground: bool = False  # the background is then the median, and not the lowest level
    fills_at_border: bool = False  # holes that the image's border cuts
    is_hollow: bool = False  # only the objects' walls show, so holes of any shape are filled
    # In diameters. Recipes up to format 3 have these defaults.
    level_blur: float = 1 / 8  # of the image, for the height and the slope of objects
    relief_blur: float = 1 / 16  # of the distance map

    def __post_init__(self) -> None:
        checks.number("diameter", self.diameter, SMALLEST_DIAMETER, LARGEST_DIAMETER)
        checks.choice("polarity", self.polarity, POLARITIES)
        checks.number("faintest", self.faintest, 0, np.inf)
        for name in ("level_blur", "relief_blur"):
            checks.number(name, getattr(self, name), 0, _WIDEST_BLUR)
        for weight in self.mixture:
            checks.number("mixture", weight, 0, np.inf)

    def mixed(self, planes: Array, recorded: Array) -> Array:
        """Return the one plane that is segmented, with NaN for no data."""
        pairs = zip(self.mixture, planes, strict=True)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            total = sum(weight * plane for weight, plane in pairs if weight)
            if self.stain is not None:
                total = -self.stain.density(planes[0]).astype(planes.dtype)
        is_data = np.isfinite(total)
        if self.padding is not None:
            is_data = is_data & (recorded[0] != self.padding)
        return np.where(is_data, total, np.full_like(planes[0], np.nan))

    def fewest_pixels(self, relative_spacing: Sequence[float], size: Sequence[int]) -> float:
        smallest = _SMALLEST_OBJECT * self.diameter
        sides = [np.clip(smallest / h, 1, n) for h, n in zip(relative_spacing, size, strict=True)]
        return max(float(math.pi / (2 * len(sides)) * math.prod(sides)), self.fewest)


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


def _votes_of(regions: Array, size: Sequence[int], knows_lighting: bool) -> Votes:
    area, rim, seen_rim, slopes = regions
    perimeter = _PERIMETER_PER_PIXEL * rim + _PERIMETER_BEYOND
    roundness = np.minimum(4 * np.pi * area / perimeter**2, 1)
    # Between the hydraulic diameter, which a clump shares with its members, and that of the area.
    diameters = 4 * area / perimeter / roundness**0.25
    weights = slopes * diameters**_SIZE_POWER
    weights *= roundness**_ROUNDNESS_POWER * (seen_rim / rim) ** _ENCLOSURE_POWER
    is_object = area < _LARGEST_SHARE * math.prod(size)
    if knows_lighting:
        is_steep = slopes / perimeter * diameters > _STEEP
        is_object = np.where(
            diameters > _WIDE * min(size), is_steep & (is_object | (seen_rim == rim)), is_object
        )
        # Lighting also gives the soft, dim corners of a field, and the top of its bright middle.
        is_own = (seen_rim > _ENCLOSED * rim) & (diameters < _NARROW * min(size))
        is_object &= is_own | (slopes / perimeter * diameters > _SOFT)
    counts = is_object & (area >= _FEWEST_PIXELS)
    return Votes(diameters[counts], weights[counts], (slopes / perimeter)[counts])


class _Terrain(NamedTuple):
    """A smoothed plane between 0 and 1. Levels within `grain` of the `usual` one do not vote."""

    heights: Array
    steepness: Array
    usual: float
    grain: float

    @classmethod
    def of(cls, scaled: Array, smoothing: float, skips_grain: bool) -> "_Terrain":
        known = np.isfinite(scaled)
        if not known.all():
            scaled = np.where(known, scaled, np.median(scaled[known]))
        heights = ndimage.gaussian_filter(scaled, smoothing)
        down, across = np.gradient(heights)
        heights[~known] = np.nan
        usual, grain = 0.0, -np.inf
        if skips_grain:
            usual = float(np.median(heights[known]))
            grain = _BEYOND_GRAIN * float(np.median(np.abs(heights[known] - usual)))
        return cls(heights, np.sqrt(down**2 + across**2), usual, grain)

    def regions(self, sign: int) -> Array:
        levels = np.linspace(0, 1, _LEVELS + 2)[1:-1]
        voting = levels[sign * (levels - self.usual) > self.grain]
        return level_sets.regions(sign * self.heights, sign * voting, self.steepness)


def votes(
    planes: Sequence[Array],
    map_pair: PairMap,
    smoothing: float = _SMOOTHING,
    knows_lighting: bool = False,
    skips_grain: bool = False,
) -> dict[str, Votes]:
    """Collect the votes for each polarity, from denoised planes.

    If it `knows_lighting`, a very wide region votes by its outline and not by its area.
    """
    low, high = value_range(planes)
    terrains = [
        _Terrain.of((plane.astype(float) - low) / (high - low), smoothing, skips_grain)
        for plane in planes
        if high > low and np.isfinite(plane).any() and min(plane.shape) >= 2
    ]
    found = {polarity: [Votes(*np.empty((3, 0)))] for polarity in POLARITIES}

    def collect(which: int, _: object) -> None:
        polarity, sign = list(POLARITIES.items())[which]
        for each in terrains:
            found[polarity].append(
                _votes_of(each.regions(sign), each.heights.shape, knows_lighting)
            )

    map_pair(collect)
    return {
        polarity: Votes(*map(np.concatenate, zip(*each, strict=True)))
        for polarity, each in found.items()
    }
