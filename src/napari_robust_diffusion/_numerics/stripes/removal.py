"""What is known of a channel's stripes, and taking them out of a plane."""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..engine.blocks import Array
from ..noise.robust_statistics import flat_regions
from . import bands
from .bands import Band
from .lines import Lines
from .long_edges import without_steps

SHORTEST, LONGEST = 16.0, 10_000.0  # pixels


@dataclass(frozen=True)
class Pattern:
    """The stripes of one component. Without `widths` it has none."""

    angle: float = 0.0  # in degrees from X towards Y
    length: float = SHORTEST  # of their correlation, in pixels
    widths: tuple[Band, ...] = ()  # by band, up to the widest that has stripes
    black: float | None = None  # if they multiply: the level that they leave unchanged
    darkest: float | None = None  # and below this one, they shrink no further
    is_counts: bool = False  # the image has no negative values, and is to get none
    least_lone: float | None = None  # the height from which a line stands alone, if any does

    def __post_init__(self) -> None:
        checks.number("angle", self.angle, -180, 180)
        checks.number("length", self.length, SHORTEST, LONGEST)
        if len(self.widths) > bands.BANDS:
            raise ValueError(f"widths must have at most {bands.BANDS} entries.")
        for band in self.widths:
            checks.number("widths", band.stripes, 0, math.inf)
            checks.positive("widths", band.quietest)
            checks.positive("widths", band.redundancy)
        if self.least_lone is not None:
            checks.positive("least_lone", self.least_lone)
        if self.black is not None:
            checks.positive("darkest - black", (self.darkest or 0) - self.black)

    def __str__(self) -> str:
        if not self.widths:
            return "none found"
        return f"at {self.angle:g}°, {'adding' if self.black is None else 'multiplying'}"


def runs_along_x(angle: float) -> bool:
    return abs((angle + 90) % 180 - 90) <= 45


def slope_of(angle: float) -> float:
    """Return the pixels across for each pixel along. It is rounded to be the same everywhere."""
    tangent = math.tan(math.radians(angle if runs_along_x(angle) else 90 - angle))
    return round(tangent, 9)


def upright(plane: Array, angle: float) -> Array:
    """Turn a plane of (Y, X) into one of (along, across), or back."""
    return plane.T if runs_along_x(angle) else plane


def usable(plane: Array) -> Array:
    """Return the plane with NaN for padding and saturation, which show no stripes."""
    plane = np.where(np.isfinite(plane), plane, np.nan)
    plane[flat_regions(plane)] = np.nan
    return plane


def additive(cells: Array, black: float | None, darkest: float | None) -> Array:
    """Return cells on the scale on which the stripes add, without the edges that run along them."""
    if black is None or darkest is None:
        return without_steps(cells)
    lifted = np.maximum(cells, darkest) - cells.dtype.type(black)
    # The logarithm is taken in double precision, where all processors round it alike.
    return without_steps(np.log(lifted.astype(float) / (darkest - black)).astype(cells.dtype))


def without_stripes(plane: Array, pattern: Pattern) -> Array:
    """Take the stripes out of a plane of (Y, X)."""
    if not pattern.widths:
        return plane
    known = usable(plane)
    turned = upright(known, pattern.angle)
    followed = Lines(slope_of(pattern.angle), turned.shape)
    cells = additive(followed.cells(turned), pattern.black, pattern.darkest)
    stripes = bands.stripes_in(cells, pattern.widths, pattern.length, pattern.least_lone)
    if pattern.black is not None:
        stripes = -np.expm1(-stripes.astype(float)).astype(plane.dtype)
    taken = upright(followed.plane(stripes), pattern.angle)
    if pattern.black is not None:
        taken = taken * np.maximum(known - plane.dtype.type(pattern.black), 0)
    result = known - taken
    if pattern.is_counts:
        np.maximum(result, np.minimum(known, 0), out=result)
    return np.where(np.isnan(known), plane, result)
