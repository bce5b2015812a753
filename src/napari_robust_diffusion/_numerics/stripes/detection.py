"""Finding stripes in a sample: their direction, and whether they are widespread."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from ..engine.blocks import Array
from ..network.features import brightness_and_activity
from ..noise.robust_statistics import finite
from . import bands
from .lines import Lines
from .removal import slope_of, upright, usable

_SMALLEST_SIDE = 48

_FREQUENCIES = (0.03, 0.45)  # cycles a pixel, in which the direction is sought
_ANGLE_STEP = 0.25  # degrees
_BACKGROUND_ANGLES = 24  # degrees over which the specimen's own spectrum is averaged
_STRONGEST_DETAIL = 3.0  # in local activities
_REFINEMENTS = (0.2, 0.05)  # degrees
_SNAP = 0.93  # an axis is taken for the direction if it explains so much of the best one's score

_STRIP = 12  # lines that vote together
FINE_BANDS = 3
_SIGNIFICANT, _FEWEST_STRIPS = 2.5, 4
_LAG = 8  # cells
# The share of the strips that must have stripes: to remove them, and to tell of them unasked.
_AT_GIVEN_ANGLE, _WIDESPREAD, _OBVIOUS = 0.2, 0.35, 0.7
_ASIDE, _ONE_DIRECTION = 10, 0.75  # degrees; and the most that is found there, as a share


def normalised(planes: Sequence[Array]) -> tuple[list[Array], float]:
    """Return the usable planes in a unit in which no square overflows, and that unit."""
    known = [each for each in map(usable, planes) if np.isfinite(each).any()]
    if not known or min(planes[0].shape) < _SMALLEST_SIDE:
        return [], 1.0
    largest = max(float(np.nanmax(np.abs(each))) for each in known)
    unit = 2.0 ** (math.frexp(largest)[1] - 1)
    return [(each.astype(float) / unit).astype(each.dtype) for each in known], unit


def _detail(plane: Array) -> Array:
    """Return the fine detail at an even contrast, so that no strong edge outvotes the stripes."""
    brightness, activity = brightness_and_activity(plane)
    with np.errstate(invalid="ignore", divide="ignore"):
        detail = np.nan_to_num((plane - brightness) / activity, posinf=0, neginf=0)
    return detail.clip(-_STRONGEST_DETAIL, _STRONGEST_DETAIL)


def _rough_angle(planes: Sequence[Array]) -> float:
    """Find the line through the spectrum's middle that stands out most from those beside it."""
    angles = np.radians(np.arange(0, 180, _ANGLE_STEP))
    side = fft.next_fast_len(2 * max(planes[0].shape))
    radii = np.arange(_FREQUENCIES[0] * side, _FREQUENCIES[1] * side, 2)
    places = [np.outer(np.cos(angles), radii), np.outer(-np.sin(angles), radii)]
    power = np.zeros((side, side))
    for plane in planes:
        window = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in plane.shape))
        power += np.square(np.abs(fft.fft2(np.float32(_detail(plane) * window), (side, side))))
    rays = ndimage.map_coordinates(power, places, order=1, mode="grid-wrap")
    width = round(_BACKGROUND_ANGLES / _ANGLE_STEP)
    background = ndimage.uniform_filter(rays, (width, 9), mode=("wrap", "nearest"))
    ratios = np.divide(rays, background, out=np.ones_like(rays), where=background > 0)
    return math.degrees(angles[np.log1p(ratios).mean(axis=1).argmax()])


def cells_along(planes: Sequence[Array], angle: float) -> list[Array]:
    turned = (upright(plane, angle) for plane in planes)
    return [Lines(slope_of(angle), plane.shape).cells(plane) for plane in turned]


def _standardised(cells: Array) -> list[Array]:
    """Return the fine bands in units of their busyness, limited, and with 0 for no data."""
    found = []
    for number, band in zip(range(FINE_BANDS), bands.bands_of(cells), strict=False):
        with np.errstate(invalid="ignore", divide="ignore"):
            found.append(np.nan_to_num(np.tanh(band / np.sqrt(bands.busyness(band, number)))))
    return found


def _alignment(planes: Sequence[Array], angle: float) -> float:
    """Score how well the lines at this angle add up."""
    all_bands = (band for cells in cells_along(planes, angle) for band in _standardised(cells))
    return float(sum(np.square(band.sum(axis=0)).sum() for band in all_bands))


def direction(planes: Sequence[Array]) -> float:
    angle = _rough_angle(planes)
    axis = 90.0 * round(angle / 90)
    for step in _REFINEMENTS:
        scores = {a: _alignment(planes, a) for a in (angle + step * np.arange(-2, 3)).tolist()}
        angle = max(scores, key=scores.__getitem__)
    if abs(angle - axis) < 1 and _alignment(planes, axis) > _SNAP * scores[angle]:
        angle = axis
    return round(90 - (90 - angle) % 180, 2)


def _agreement(band: Array, number: int) -> Array:
    """Score each strip by how its cells agree with those far before them on their lines."""
    # A smooth, curved specimen gives all lines the same sign.
    band = np.where(band, band - ndimage.uniform_filter1d(band, (4 << number) + 1, axis=1), 0)
    lag = min(_LAG, len(band) // 3)
    count = len(band) - 2 * lag + 1
    products = band[-count:] * sum(band[k : k + count] for k in range(lag))
    starts = range(0, band.shape[1], _STRIP)
    sums = np.add.reduceat(products.sum(axis=0), starts)
    squares = np.add.reduceat(np.square(products).sum(axis=0), starts)
    with np.errstate(invalid="ignore", divide="ignore"):
        return sums / np.sqrt(bands.cells_per_sample(number) * squares)


def striped_share(planes: Sequence[Array], angle: float) -> float:
    """Return the share of narrow strips that have stripes at this angle.

    A straight fibre or edge of the specimen fills one or two strips. Stripes are everywhere.
    """
    scores = []
    for cells in cells_along(planes, angle):
        by_band = [_agreement(band, number) for number, band in enumerate(_standardised(cells))]
        scores.append(finite(np.fmax.reduce(by_band)))
    found = np.concatenate(scores)
    striped = np.count_nonzero(found > _SIGNIFICANT)
    return striped / len(found) if striped >= _FEWEST_STRIPS else 0.0


def _are_stripes(planes: Sequence[Array], angle: float, least_share: float) -> bool:
    """Stripes have one direction. A lattice or grating also repeats along others."""
    share = striped_share(planes, angle)
    aside = (striped_share(planes, angle + turn) for turn in (-_ASIDE, _ASIDE))
    return share >= least_share and max(aside) < _ONE_DIRECTION * share


def stripe_angle(planes: Sequence[Array], given: float | None) -> float | None:
    """Return the angle of the stripes to remove from normalised planes, if there are any."""
    if given is not None:
        return given if striped_share(planes, given) >= _AT_GIVEN_ANGLE else None
    angle = direction(planes)
    return angle if _are_stripes(planes, angle, _WIDESPREAD) else None


def obvious_angle(planes: Sequence[Array]) -> float | None:
    """Take a quick look, and return the angle of stripes that cover most of these planes."""
    known, _ = normalised(planes)
    if not known:
        return None
    known = [(each - np.nanmean(each)).astype(np.float32) for each in known]
    angle = _rough_angle(known)
    return 90 - (90 - angle) % 180 if _are_stripes(known, angle, _OBVIOUS) else None
