"""Weighing the evidence on whether fine grain is noise. docs/methods.md lists it in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..engine.blocks import Array
from ..noise.robust_statistics import finite, flat_regions, spike_heights
from . import registration
from .areas import Area
from .features import Floor, band_sizes, brightness_and_activity, floor_of, middle_band, on_grid
from .grain import Grain
from .white_floor import FLAT, WhiteFloor, floor_between, scaled

_SMALLEST_SIDE, _FEWEST_PLACES = 16, 200  # with less, there is no evidence

# The excess is the middle band of the quiet places, over that of the white floor.
_WHITE = 1.35  # up to this, those places hold white noise alone
_COARSE = 2.2  # from this on, they hold a grain
_CLEAR, _OVERWHELMING = 4.0, 9.0
_STEEP = 2.0  # the slope of the finest frequencies that only a grain gives
_SOME_PLACES, _MOST_PLACES = 0.03, 0.5

_RECURS, _CHANGES = 1.5, 1.15  # the quiet places' size, over that of the noise between frames
_AS_NOISY, _NOISIEST = 0.7, 0.9  # pairs count from this share of that quantile of their noise
_STILL = 0.9  # the correlation of two frames' brightness

# Without a scene, the spectrum hardly rises from the second of these bands to the first.
_SCENE_BAND, _GRAIN_BAND = (1 / 80, 1 / 28), (1 / 18, 1 / 11)  # cycles a pixel
_NO_SCENE = 2.5
_APART, _UNRELATED = 3, 0.25  # pixels, and a correlation

_QUIET_QUANTILE = 0.4
_MOSTLY_REMOVED, _HARDLY_REMOVED = 0.75, 0.2  # of the middle band in the quiet places

_MUCH_GRAIN = 0.25  # of the contrast
_SPIKY = 1.0  # skewness
_ONE_PHOTON = 2.5  # the usual spike of counted photons is under so many steps between values
_SURE_DOUBLES = 5  # if so many pixels should hold two photons, some will
_BLANK_SHARE = 0.2  # of a drawing's pixels
# Regions per pixel of border. Photons have 0.2 or more, or 0.05 once they are enlarged fourfold.
_FEW_REGIONS, _FEW_WIDE_REGIONS = 0.14, 0.04


@dataclass(frozen=True)
class Witnesses:
    """What can be asked about one component. The functions are slow, and called only at need."""

    planes: Sequence[Array]  # as the network sees them
    sizes: Array  # their `band_sizes`
    frame_pairs: Callable[[], Sequence[tuple[Array, Array]]]  # planes, and their next frames
    trial: Callable[[], Sequence[tuple[Array, Array]]]  # planes before and after the network


def _may_be_single_photons(planes: Sequence[Array], low: float, high: float) -> bool:
    """Whether counts can be so sparse that no pixel has two. Neighbours tell how many should."""
    lit = np.array(planes) == high
    width = lit.shape[-1]
    line = lit.ravel()
    offsets = (1, width - 1, width, width + 1)
    neighbours = np.mean([np.count_nonzero(line[k:] & line[:-k]) for k in offsets if k])
    doubles = max(neighbours, line.sum() * line.mean()) / 2
    return bool(high - low == 1 and doubles < _SURE_DOUBLES)


def is_drawing(planes: Sequence[Array], has_padding: bool) -> bool:
    """Whether the planes have just two values, or are even regions and lines without noise."""
    values = finite(np.concatenate([plane.ravel() for plane in planes]))
    if not values.size or values.min() == values.max():
        return False
    if ((values == values.min()) | (values == values.max())).all():
        return not _may_be_single_photons(planes, values.min(), values.max())
    if has_padding or np.mean([flat_regions(plane).mean() for plane in planes]) < _BLANK_SHARE:
        return False
    borders = regions = thin = 0
    for plane in planes:
        here = plane[1:, 1:-1]
        left, above = here != plane[1:, :-2], here != plane[:-1, 1:-1]
        # Each region of one value has a first pixel, which differs from all that come before it.
        is_first = left & above & (here != plane[:-1, :-2]) & (here != plane[:-1, 2:])
        borders += int(left.sum() + above.sum())
        regions += int(is_first.sum())
        thin += int((left & (here != plane[1:, 2:])).sum())
    return regions < (_FEW_REGIONS if thin else _FEW_WIDE_REGIONS) * borders


def is_as_fine_as_noise(planes: Sequence[Array]) -> bool:
    """Whether pixels a few apart are all but unrelated, as they are not in a field of objects."""
    detail = np.nan_to_num(np.array(planes, float) - np.nanmean(planes))
    related = (
        np.mean(detail[..., _APART:] * detail[..., :-_APART]) if detail.shape[-1] > _APART else 0
    )
    return bool(related < _UNRELATED * np.mean(detail**2))


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.where(above > 0, np.inf, 1.0), where=below > 0)


def _with_bands(floor: Floor, bands: Array) -> Floor:
    return Floor(floor.levels, *map(tuple, bands.tolist()))


def _registered(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the part of the scene that both planes show."""
    textures = (registration.Texture.of(plane[None]) for plane in (first, second))
    dy, dx = registration.shift_between(*textures)
    whole = Area(0, 0, *first.shape)
    common = whole.overlap(whole.moved(-dy, -dx))
    return first[common.slices], second[common.moved(dy, dx).slices]


def _noise_over(floor: Floor, first: Array, second: Array) -> float:
    """Return the noise between two frames as a multiple of the floor at their brightness."""
    own = floor_between([first], [second])
    ratios = finite(_ratio(np.array(own.fine), floor.at(np.array(own.levels))[0]))
    return float(np.median(ratios)) if ratios.size else 1.0


class Evidence:
    def __init__(self, witnesses: Witnesses, floor: Floor) -> None:
        self._witnesses = witnesses
        self._planes = witnesses.planes
        self._floor = floor
        self._brightness = finite(witnesses.sizes[0])
        self._white = WhiteFloor(self._planes, witnesses.sizes[0])

    def _over(self, lower: Floor) -> list[Array]:
        """Return the two bands of the image's floor over those of another, at every place."""
        return list(map(_ratio, self._floor.at(self._brightness), lower.at(self._brightness)))

    # Other frames

    @cached_property
    def _all_pairs(self) -> list[tuple[Array, Array]]:
        """A frame that is stored twice says nothing."""
        given = self._witnesses.frame_pairs()
        return [_registered(a, b) for a, b in given if not np.array_equal(a, b, equal_nan=True)]

    @cached_property
    def _pairs(self) -> list[tuple[Array, Array]]:
        """The noisiest pairs, since one floor must hold for them too."""
        pairs = self._all_pairs
        if len(pairs) < 2:
            return pairs
        usual = floor_between(*zip(*pairs, strict=True))
        noises = [_noise_over(usual, *pair) for pair in pairs]
        least = _AS_NOISY * np.quantile(noises, _NOISIEST)
        return [pair for pair, noise in zip(pairs, noises, strict=True) if noise >= least]

    @cached_property
    def _between_frames(self) -> Floor:
        return floor_between(*zip(*self._pairs, strict=True))

    @cached_property
    def _recurrence(self) -> Array:
        """The size of the grain over that of the noise between frames, at every place."""
        quiet = floor_of(np.hstack([band_sizes(first) for first, _ in self._pairs]))
        ratios = map(_ratio, quiet.at(self._brightness), self._between_frames.at(self._brightness))
        return np.maximum(*ratios)

    def _recurs(self) -> bool:
        if not self._pairs or not any(self._between_frames.fine):
            return False
        # Between sparse photons, the quiet places and their differences are both blank.
        is_measured = np.isfinite(self._recurrence)
        return bool(np.mean(is_measured & (self._recurrence >= _RECURS)) >= _MOST_PLACES)

    def _changes_in_a_still_scene(self) -> bool:
        if not self._pairs or np.median(self._recurrence) > _CHANGES:
            return False
        levels = np.hstack([[band_sizes(plane)[0] for plane in pair] for pair in self._pairs])
        levels = levels[:, np.isfinite(levels).all(axis=0)]
        return bool(
            levels.size and np.ptp(levels, axis=1).all() and np.corrcoef(levels)[0, 1] > _STILL
        )

    # The picture itself

    @cached_property
    def _excess(self) -> Array:
        return self._over(self._white.floor)[1]

    def _share_over(self, excess: float) -> float:
        return float(np.mean(np.isfinite(self._excess) & (self._excess >= excess)))

    @property
    def _is_coarse(self) -> bool:
        """Whether most of the image has a grain that is coarser than white noise."""
        return self._share_over(_COARSE) >= _MOST_PLACES or self._is_steep

    @property
    def _is_steep(self) -> bool:
        slope = self._white.slope
        is_blank = np.median(self._floor.fine) == 0  # as between sparse photons
        return not is_blank and (slope < 1 / _STEEP or _STEEP < slope < np.inf)

    @property
    def _has_white_background(self) -> bool:
        return bool(np.mean(self._excess <= _WHITE) >= _SOME_PLACES) and not self._is_steep

    def _background_lacks_it(self) -> bool:
        clear = _CLEAR if self._white.is_even else _OVERWHELMING
        is_grainy = self._has_white_background and self._share_over(clear) >= _SOME_PLACES
        return is_grainy and self._white.rises_with_light

    def _lies_under_shot_noise(self) -> bool:
        if self._share_over(_OVERWHELMING) < _MOST_PLACES:
            return False
        return self._white.slope <= FLAT and self._white.rises_with_light

    def _has_no_scene(self) -> bool:
        planes = np.array(self._planes, float)
        detail = np.nan_to_num(planes - np.nanmean(planes))
        detail -= detail.mean(axis=(1, 2), keepdims=True)
        window = np.outer(*map(np.hanning, detail.shape[1:]))
        power = np.square(np.abs(fft.rfft2(detail * window))).mean(axis=0)
        radii = np.hypot(fft.fftfreq(detail.shape[1])[:, None], fft.rfftfreq(detail.shape[2]))
        scene, grain = (
            power[(low <= radii) & (radii < high)] for low, high in (_SCENE_BAND, _GRAIN_BAND)
        )
        return bool(scene.size and grain.size and scene.mean() <= _NO_SCENE * grain.mean())

    @cached_property
    def _removed_in_trial(self) -> tuple[float, float]:
        """The shares of the fine and the middle band that the network removes in quiet places."""
        pairs = self._witnesses.trial()
        before = np.hstack([band_sizes(plane) for plane, _ in pairs])
        removed = np.hstack([band_sizes(plane - result)[1:] for plane, result in pairs])
        known = np.isfinite(removed[1]) & (before[1:] > 0).all(axis=0)
        if not known.any():
            return 1.0, 1.0
        before, removed = before[:, known], removed[:, known]
        busyness = _ratio(before[2], self._floor.at(before[0])[1])
        quiet = busyness <= np.quantile(busyness, _QUIET_QUANTILE, method="lower")
        fine, middle = np.median((removed / before[1:])[:, quiet], axis=1).tolist()
        return fine, middle

    def _is_most_of_the_contrast(self) -> bool:
        middle = finite(np.hstack([on_grid(middle_band(each)) for each in self._planes]))
        grain = np.pi / 2 * np.square(self._floor.at(self._brightness)[1], dtype=float).mean()
        return bool(
            grain >= _MUCH_GRAIN * (self._brightness.var(dtype=float) + middle.var(dtype=float))
        )

    def _may_be_particles(self) -> bool:
        """Whether the grain is bright or dark spikes, and not counted photons."""
        details = []
        for plane in self._planes:
            brightness, activity = brightness_and_activity(plane)
            details.append(
                finite(((plane - brightness) / np.where(activity > 0, activity, np.nan)).ravel())
            )
        detail = np.concatenate(details, dtype=float)
        if not detail.size or abs(np.mean(detail**3)) <= _SPIKY * np.mean(detail**2) ** 1.5:
            return False
        values = finite(np.concatenate([plane.ravel() for plane in self._planes]))
        heights = np.concatenate([spike_heights(plane) for plane in self._planes])
        step = np.diff(np.unique(values)).min()
        return bool(heights.size and np.average(heights, weights=heights) > _ONE_PHOTON * step)

    # The decision

    def _reason_to_keep(self) -> str | None:
        if self._background_lacks_it():
            return "background"
        if self._lies_under_shot_noise():
            return "shot noise"
        if not self._is_coarse or self._has_white_background:
            return None
        if self._has_no_scene():
            return "no scene"
        _, removed = self._removed_in_trial
        if removed <= _HARDLY_REMOVED:
            return "network"
        # Any specimen would lie under shot noise, and noise from the readout alone does not rise.
        lacks_shot_noise = self._white.slope <= FLAT and not self._white.rises_with_light
        if removed >= _MOSTLY_REMOVED or lacks_shot_noise or self._changes_in_a_still_scene():
            return None
        return "in part"

    def _reason_to_remove(self) -> str:
        if self._is_coarse and self._changes_in_a_still_scene():
            return "changes"
        if self._is_most_of_the_contrast() and (self._is_coarse or self._may_be_particles()):
            return "unsure"
        return "network" if self._is_coarse and not self._has_white_background else "white"

    def decision(self) -> Grain:
        is_thin = min(self._planes[0].shape) < _SMALLEST_SIDE
        if is_thin or len(self._brightness) < _FEWEST_PLACES or not any(self._floor.fine):
            return Grain("remove", "too small")
        if self._recurs():
            is_even = 2 * len(self._pairs) > len(self._all_pairs)
            return Grain("keep", "recurs" if is_even else "recurs unevenly")
        if reason := self._reason_to_keep():
            return Grain("keep", reason)
        return Grain("remove", self._reason_to_remove())

    def noise_floor(self, reason: str) -> Floor:
        """Return the floor of the noise alone, for a grain that is kept for this reason."""
        if reason == "drawing" or not len(self._brightness):
            return scaled(self._floor, 0)
        if reason in ("background", "shot noise"):
            return self._white.floor
        if reason in ("recurs", "recurs unevenly") or (reason == "chosen" and self._recurs()):
            return self._noise_of_frames()
        cautious = self._white.cautious()
        if reason != "in part":
            return cautious
        # The part that the network usually takes for noise is taken for noise everywhere.
        usual = np.multiply(
            self._floor.at(np.array(cautious.levels)), np.c_[[*self._removed_in_trial]]
        )
        return _with_bands(cautious, np.maximum([cautious.fine, cautious.middle], usual))

    def _noise_of_frames(self) -> Floor:
        """Return the noise between frames. Motion is not noise, so the picture sets a limit."""
        frames = self._between_frames
        if not self._reason_to_keep():
            return frames
        white = self._white.floor.at(np.array(frames.levels))
        return _with_bands(frames, np.minimum([frames.fine, frames.middle], white))
