"""What the network sees of a plane. None of it changes with the image's gain or offset.

Band-passes are divided by the local activity, the mean size of the high-pass. The image's noise
floor is shown too, as a hint: the network learned with floors that were often wrong.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import ONE, ZERO, inlined, kernel, mul_add
from ..filters.stencils import nan_to_zero
from ..noise.model import piecewise_linear

# One side of a symmetric kernel, from the nearest neighbour outwards: σ = 1 and σ = 2.7.
_NARROW = (4 / 16, 1 / 16)
_WIDE = (0.1357, 0.1148, 0.0870, 0.0590, 0.0358, 0.0194)
HALO = len(_NARROW) + 2 * len(_WIDE)
HALO_OF_ACTIVITY = len(_NARROW) + len(_WIDE)
_FRAME = len(_WIDE)
_STRETCH = 1024  # pixels that are blurred at a time, within the first cache

# The planes before and after whose means are seen, by their distance.
NEIGHBOURS = ((-1,), (1,), (-2,), (2,), (-3, -4), (3, 4))
DEPTH_HALO = 4

OWN_FEATURES = 7
SHARED_FEATURES = 2  # the first of its own, which a component shows to the others
COMPANIONS = 2

# The activity is mostly that of the wider surroundings, which is steadier. Where a plane is empty,
# its neighbours set it.
_NEAR_SHARE = np.float32(0.2)
_AROUND_SHARE = np.float32(0.85)
_NEIGHBOURS_SHARE = np.float32(0.05)
_LEAST_ACTIVITY = np.float32(1e-30)
_FEATURE_LIMIT = np.float32(10)
_FINE_GAIN = np.float32(0.7)
_COARSE_GAIN = np.float32(2)
_CONTRAST_GAIN = np.float32(4)
_NEIGHBOUR_GAIN = np.float32(0.5)
_HUGE = np.float32(1e9)

_ROW_TYPES = {2: np.uint64, 4: np.complex128}  # that move so many float32 values at once


# The pixels are grouped by brightness between these quantiles, and each group's floor is this one.
# The last groups are narrow, for the few bright objects in a dark field.
_BRIGHTNESS_BOUNDS = (0, 0.06, 0.16, 0.3, 0.5, 0.7, 0.86, 0.96, 0.99, 0.997, 1)
_QUIET_QUANTILE = 0.2
_FLOOR_STRIDE = 3
_FINE_FLOOR_GAIN = np.float32(1.5)
_MIDDLE_FLOOR_GAIN = np.float32(3)


@dataclass(frozen=True)
class Floor:
    """The mean size of two band-passes in the quietest places, at rising `levels` of brightness.

    Surroundings alone cannot tell fine texture from noise. The rest of the image often can.
    """

    levels: tuple[float, ...]
    fine: tuple[float, ...]
    middle: tuple[float, ...]

    def __post_init__(self) -> None:
        if not 1 <= len(self.levels) == len(self.fine) == len(self.middle):
            raise ValueError("levels, fine and middle must have equally many entries.")
        if not np.isfinite([self.levels, self.fine, self.middle]).all():
            raise ValueError("levels, fine and middle must be finite.")

    def at(self, brightness: Array, out: Sequence[Array] = ()) -> list[Array]:
        levels = np.array(self.levels, brightness.dtype)
        flat = np.zeros(2, brightness.dtype)
        found = list(out) or [np.empty_like(brightness) for _ in range(2)]
        for sizes, own in zip((self.fine, self.middle), found, strict=True):
            values = np.array(sizes, brightness.dtype)
            piecewise_linear(brightness.ravel(), levels, values, flat, own.ravel())
        return found


class Bands(NamedTuple):
    """Planes in the image's own units."""

    smooth: Array  # under the narrow blur
    middle: Array  # `smooth` less its wide blur
    activity: Array


@inlined
def _blur_along(source: Array, first: int, step: int, weights: Any, out: Array) -> None:
    """The indices are unsigned, or numba's check for negative ones would stop vectorisation."""
    for i in range(len(out)):
        here = np.uint64(first + i)
        centre, change = source[here], ZERO
        for k in range(len(weights)):
            reach = np.uint64((k + 1) * step)
            pair = nan_to_zero(source[here - reach] - centre) + nan_to_zero(
                source[here + reach] - centre
            )
            change = mul_add(weights[k], pair, change)
        out[i] = centre + change


@kernel
def _blur(framed: Array, weights: tuple[Any, ...], out: Array) -> None:
    """Written in differences, so that a constant stays exactly so and NaN does not spread."""
    width = framed.shape[1]
    source, target = framed.reshape(-1), out.reshape(-1)
    first, last = _FRAME * width, len(source) - _FRAME * width
    target[:first] = target[last:] = np.nan
    stretch = width * (1 + _STRETCH // width)
    between = np.full(stretch + 2 * _FRAME, np.nan, framed.dtype)
    for start in range(first, last, stretch):
        count = min(stretch, last - start)
        _blur_along(source, start, width, weights, between[_FRAME : _FRAME + count])
        _blur_along(between, _FRAME, 1, weights, target[start : start + count])


def _blurred(framed: Array, weights: Sequence[float], out: Array | None = None) -> Array:
    out = np.empty_like(framed) if out is None else out
    _blur(framed, tuple(np.array(weights, framed.dtype)), out)
    return out


def _framed(plane: Array, take: Callable[..., Array] = np.empty) -> Array:
    """Put NaN above, below and after each row, so that a neighbour is a fixed offset away."""
    height, width = plane.shape
    framed = take((height + 2 * _FRAME, width + _FRAME), plane.dtype)
    framed[:_FRAME] = framed[-_FRAME:] = framed[:, width:] = np.nan
    _inside(framed)[...] = plane
    return framed


def _inside(framed: Array) -> Array:
    return framed[_FRAME:-_FRAME, :-_FRAME]


@inlined
def _limited(value: Any) -> Any:
    """Nearly the value itself while it is small, and never beyond the limit."""
    share = np.float32(min(max(nan_to_zero(value), -_HUGE), _HUGE)) / _FEATURE_LIMIT
    return _FEATURE_LIMIT * share / np.sqrt(ONE + share * share)


@kernel
def _band(upper: Array, lower: Array, gain: Any, unit: Array, out: Array) -> None:
    """`lower` and `unit` are framed. Of `upper` only the rows may be longer than those of `out`."""
    for y in range(len(out)):
        high, low, units, row = upper[y], lower[y + _FRAME], unit[y + _FRAME], out[y]
        for x in range(len(row)):
            row[x] = _limited(gain * (high[x] - low[x]) / units[x])


@kernel
def _ratio(upper: Array, gain: Any, unit: Array, out: Array) -> None:
    """Write the ratio of framed planes into a plain one."""
    for y in range(len(out)):
        high, units, row = upper[y + _FRAME], unit[y + _FRAME], out[y]
        for x in range(len(row)):
            row[x] = _limited(gain * high[x] / units[x])


@kernel
def _add_change(plane: Array, neighbour: Array, sizes: Array) -> None:
    """`sizes` is framed."""
    for y in range(len(plane)):
        here, there, row = plane[y], neighbour[y], sizes[y + _FRAME]
        for x in range(len(here)):
            row[x] += _NEIGHBOURS_SHARE * nan_to_zero(abs(there[x] - here[x]))


@kernel
def _blend(first: Array, first_share: Any, second: Array, second_share: Any, out: Array) -> None:
    """Blend two activities. The result is never 0."""
    a, b, blend = first.reshape(-1), second.reshape(-1), out.reshape(-1)
    for i in range(len(blend)):
        blend[i] = first_share * a[i] + second_share * b[i] + _LEAST_ACTIVITY


def middle_band(plane: Array) -> Array:
    smooth = _blurred(_framed(plane), _NARROW)
    return _inside(smooth - _blurred(smooth, _WIDE))


def brightness_and_activity(plane: Array) -> Array:
    """Return the wide blur of a plane, and the mean size of its finest band-pass."""
    framed = _framed(plane)
    smooth = _blurred(framed, _NARROW)
    return np.array([_inside(_blurred(each, _WIDE)) for each in (smooth, np.abs(framed - smooth))])


def on_grid(plane: Array) -> Array:
    """Return the values at the places where floors are measured."""
    return plane[::_FLOOR_STRIDE, ::_FLOOR_STRIDE].ravel()


def local_sizes(band: Array) -> Array:
    """Return the mean size of a band-pass around each place of the grid."""
    return on_grid(_inside(_blurred(_framed(np.abs(band)), _WIDE)))


def band_sizes(plane: Array) -> Array:
    """Return the brightness and the mean sizes of the two finest band-passes, on the grid."""
    framed = _framed(plane)
    smooth = _blurred(framed, _NARROW)
    wide = _blurred(smooth, _WIDE)
    sizes = [_blurred(np.abs(band), _WIDE) for band in (framed - smooth, smooth - wide)]
    return np.array([on_grid(_inside(each)) for each in (wide, *sizes)])


def floor_of(sizes: Array, quantile: float = _QUIET_QUANTILE) -> Floor:
    """Find the floor of what `band_sizes` gave. Of bare noise, take the median instead."""
    sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
    if not sizes.size:
        return Floor((0.0,), (0.0,), (0.0,))
    ranked = sizes[:, np.argsort(sizes[0], kind="stable")]
    bounds = np.unique(np.rint(np.multiply(_BRIGHTNESS_BOUNDS, sizes.shape[1])).astype(int))
    rows = []
    for group in np.split(ranked, bounds[1:-1], axis=1):
        rank = int(quantile * group.shape[1])
        fine, middle = np.sort(group[1:])[:, rank]
        # The quiet places of a group are often its darker ones.
        level = np.median(
            group[0, np.argsort(group[1], kind="stable")[rank // 2 : rank + rank // 2 + 1]]
        )
        rows.append((float(level), float(fine), float(middle)))
    return Floor(*zip(*rows, strict=True))


def _neighbour(stack: Sequence[Array], index: int, distances: Sequence[int]) -> Array | None:
    found = [stack[index + d] for d in distances if 0 <= index + d < len(stack)]
    if not found:
        return None
    if len(found) == 1:
        return found[0]
    mean = found[0] + found[1]
    mean /= 2
    return mean


def describe(
    stack: Sequence[Array],
    index: int,
    floor: Floor,
    out: Array,
    take: Callable[..., Array] = np.empty,
) -> Bands:
    """Write the features of `stack[index]` into `out`: its own, then those of its neighbours.

    `stack` has NaN for no data. The neighbours are left out if `out` has no room for them.
    `take` gives memory. Fresh memory is slow, so each plane is overwritten once it has served.
    """
    plane = _framed(stack[index], take)
    smooth, wide, near, activity, spare = (take(plane.shape, plane.dtype) for _ in range(5))
    _blurred(plane, _NARROW, out=smooth)
    sizes = np.abs(np.subtract(plane, smooth, out=spare), out=spare)
    distances = NEIGHBOURS[: len(out) - OWN_FEATURES]
    nearest = [_neighbour(stack, index, each) for each in distances[:2]]
    for neighbour in nearest:
        if neighbour is not None:
            _add_change(stack[index], neighbour, sizes)
    _blurred(sizes, _WIDE, out=near)
    around = _blurred(near, _WIDE, out=spare)
    _blend(near, _NEAR_SHARE, around, _AROUND_SHARE, activity)
    _band(plane[_FRAME:], smooth, _FINE_GAIN, activity, out[0])

    both = plane
    _blend(near, ONE, around, ONE, both)
    _band(near[_FRAME:], around, _CONTRAST_GAIN, both, out[3])
    _blurred(smooth, _WIDE, out=wide)
    _band(smooth[_FRAME:], wide, ONE, activity, out[1])
    _band(wide[_FRAME:], _blurred(wide, _WIDE, out=spare), _COARSE_GAIN, activity, out[2])
    np.equal(stack[index], stack[index], out=out[4])  # 1 where there is data
    fine_floor, middle_floor = floor.at(wide, out=(near, spare))
    _ratio(fine_floor, _FINE_FLOOR_GAIN, activity, out[5])
    _ratio(middle_floor, _MIDDLE_FLOOR_GAIN, activity, out[6])
    further = (_neighbour(stack, index, each) for each in distances[2:])
    for neighbour, feature in zip(chain(nearest, further), out[OWN_FEATURES:], strict=True):
        if neighbour is None:
            feature[:] = 0
        else:
            _band(neighbour, smooth, _NEIGHBOUR_GAIN, activity, feature)
    middle = np.subtract(smooth, wide, out=wide)
    return Bands(_inside(smooth), _inside(middle), _inside(activity))


def companions(others: Sequence[Array]) -> Array:
    """Return what one component sees of the others' features.

    The others are dealt out in turn between the companions, which are normalised sums.
    """
    size = others[0].shape[1:]
    out = np.zeros((COMPANIONS, SHARED_FEATURES, *size), np.float32)
    for turn, companion in enumerate(out):
        group = others[turn::COMPANIONS]
        for planes in group:
            companion += planes[:SHARED_FEATURES] * np.float32(len(group) ** -0.5)
    return out.reshape(-1, *size)


def pack(planes: Array, side: int, squares: Array, frame: int) -> None:
    """Pack float32 (features, Y, X) into (Y / side, X / side, features · side²)."""
    row_of_square = _ROW_TYPES[side]
    _pack_rows(planes.view(row_of_square), side, squares.view(row_of_square), frame)


@kernel
def _pack_rows(planes: Array, side: int, squares: Array, frame: int) -> None:
    for y in range(planes.shape[1] // side):
        packed = squares[y + frame, frame:]
        for f in range(len(planes)):
            for dy in range(side):
                row = planes[f, side * y + dy]
                for x in range(len(row)):
                    packed[x, side * f + dy] = row[x]
