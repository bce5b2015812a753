"""Judging a result by a second exposure of the same field."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import IMAGE, Array
from ..._numerics.exposures import alignment
from ..._numerics.exposures.comparison import Exposure, Pair, Sums, figures
from ..._numerics.noise.robust_statistics import flat_regions
from ..._tiling.layout import Frame, Layout
from ..._tiling.lazy_arrays import read_parts
from ..._tiling.progress import Progress, ProgressToken, checked_token
from ..._tiling.sampling import middle
from ..advice import notices
from ..recipes.recipe import Recipe, layout_for, make_job, run
from ..recipes.tuning import checked_operations, given_options, measure
from .arrays import Image
from .inputs import given

_PIXELS = 1 << 22  # of each exposure and channel, at most
_MOST_FRAMES = 16
_FEWEST_PIXELS = 1000
_FILTERING_SHARE = 0.35  # of the time, for each exposure

_COPY = 1e-8  # the share of the variance by which a copy may differ
_UNLIKE_ROUGHNESS = 3.0
_SCENE_CHANGED = 30.0  # no noise is correlated over so many pixels
_MOSTLY_THE_SAME = 0.5  # the correlation of two fields' detail
_LAST_DIGIT = 0.1  # dB
_CLEAR = 2.0  # standard errors


@dataclass(frozen=True, repr=False, eq=False)
class Assessment:
    """What two exposures of one field say about a filter. Print it to read it.

    Attributes
    ----------
    gain
        How much closer to the truth the result is than the input, in dB. 6 dB halves the error.
        Below 0, the filter does harm. With several channels, it is their mean.
    uncertainty
        The standard error of `gain`, in dB.
    contrast_lost
        The share of the repeatable contrast that was removed, from 0 to 1.
    lost_detail
        A picture of where: the size of the repeatable detail that was removed, in the units of the
        first exposure. It is 0 where no loss was found.
    region
        The part that was assessed, so that `lost_detail` lies on `first[region]`.
    drift
        How far the second exposure had moved along each spatial axis, in pixels.
    channels
        An assessment of each channel, if there are several.
    """

    gain: float
    uncertainty: float
    contrast_lost: float
    lost_detail: Array
    region: tuple[slice, ...]
    drift: tuple[float, ...]
    channels: tuple["Assessment", ...] = field(default=())

    def __repr__(self) -> str:
        if self.channels:
            return "\n".join(f"Channel {k}: {each}" for k, each in enumerate(self.channels))
        if self.gain > _CLEAR * self.uncertainty:
            verdict = "The result is closer to the truth than the input."
        elif self.gain < -_CLEAR * self.uncertainty:
            verdict = "The result is worse than the input: do not use it."
        else:
            verdict = "The result is not measurably better than the input."
        return (
            f"The gain is {self.gain:+.1f} ± {max(self.uncertainty, _LAST_DIGIT):.1f} dB, and "
            f"{self.contrast_lost:.0%} of the repeatable contrast was lost. {verdict}"
        )


def _region(layout: Layout, is_recording: bool) -> tuple[slice, ...]:
    """Return the middle of the array, with all channels and as many frames as the budget allows."""
    box = middle(layout.spatial_shape, _PIXELS)
    index = list(layout.index((0,) * len(layout.outer), box))
    frames = min(max(_PIXELS // math.prod(part.stop - part.start for part in box), 1), _MOST_FRAMES)
    for axis in sorted(layout.outer, key=lambda axis: layout.axes[axis] != "T"):
        length = count = layout.shape[axis]
        if layout.axes[axis] != "C":
            each = 2 if is_recording and layout.axes[axis] == "T" else 1
            count = each * min(frames, length // each)
            frames //= count // each
        index[axis] = slice((length - count) // 2, (length - count) // 2 + count)
    return tuple(index)


def _alternate(array: Array, axis: int, first: int) -> Array:
    return array[(slice(None),) * axis + (slice(first, None, 2),)]


def _filtered(recipe: Recipe, part: Array, layout: Layout, token: ProgressToken) -> Array:
    job = make_job(recipe, part, ["denoised"], layout.axes, layout.spacing, np.float64)
    return run(job, part, token)[IMAGE]


def _without_padding(first: Array, second: Array) -> list[Array]:
    """Return both in float64, with NaN for what is not finite or is constant in both."""
    pair = [np.where(np.isfinite(each), each, np.nan).astype(float) for each in (first, second)]
    flat = np.array([flat_regions(a) & flat_regions(b) for a, b in zip(*pair, strict=True)])
    return [np.where(flat, np.nan, each) for each in pair]


def _identical(subject: str) -> ValueError:
    return ValueError(
        f"{subject} are identical, or one is a copy of the other. They must have different noise, "
        "so record the same field twice."
    )


def _check_independent(pair: Pair, subject: str) -> None:
    if pair.differing_share < _COPY:
        raise _identical(subject)
    if pair.roughness_ratio > _UNLIKE_ROUGHNESS:
        raise ValueError(
            f"{subject} are not equally noisy: one looks denoised or averaged. Give two raw "
            "exposures that were recorded with the same settings."
        )


def _other_field(subject: str) -> ValueError:
    return ValueError(
        f"{subject} do not show the same field, or show too little to match. Give two exposures of "
        f"a specimen that has not changed, and has moved by under {alignment.LARGEST_DRIFT} pixels."
    )


class _Comparison:
    """Goes through the frames of two exposures and their results."""

    def __init__(self, layout: Layout, raws: Sequence[Array], results: Sequence[Array]) -> None:
        self._layout = replace(layout, shape=raws[0].shape)
        self._raws = raws
        self._results = results
        self.sums: list[list[Sums]] = [[] for _ in range(layout.channels)]
        self.lost_detail = np.zeros(raws[0].shape, np.float32)
        self.shifts: list[tuple[float, ...]] = []
        self.has_changed = False

    def fields(self) -> Iterator[list[Frame]]:
        """Yield the frames that were recorded together: one for each channel."""
        layout, position = self._layout, self._layout.channel_position
        for frame in layout.frames():
            if position is None:
                yield [frame]
            elif frame[position] == 0:
                before, after = frame[:position], frame[position + 1 :]
                yield [(*before, channel, *after) for channel in range(layout.channels)]

    def _planes(self, array: Array, frames: Sequence[Frame]) -> list[Array]:
        layout = self._layout
        parts = (layout.planes(array[layout.index(frame, layout.whole)]) for frame in frames)
        return [plane for part in parts for plane in part[: layout.components]]

    def add(self, frames: Sequence[Frame], subject: str) -> None:
        spacing = self._layout.relative_spacing
        first, second = _without_padding(*(np.array(self._planes(a, frames)) for a in self._raws))
        results = [np.array(self._planes(result, frames)) for result in self._results]
        if np.array_equal(first, second, equal_nan=True):  # some recordings store a frame twice
            return
        found = alignment.match(first, second, spacing)
        if not found.is_sure:
            raise _other_field(subject)
        second, results[1] = (alignment.pulled(each, found.shift) for each in (second, results[1]))
        self.shifts.append(found.shift)
        for k, picture in enumerate(self._planes(self.lost_detail, frames)):
            if np.count_nonzero(np.isfinite(first[k] + second[k])) < _FEWEST_PIXELS:
                continue
            exposures = Exposure(first[k], results[0][k]), Exposure(second[k], results[1][k])
            pair = Pair(*exposures, spacing)
            _check_independent(pair, subject)
            if pair.coarse_change > _SCENE_CHANGED:
                if found.correlation < _MOSTLY_THE_SAME:
                    raise _other_field(subject)
                self.has_changed = True
            self.sums[k // self._layout.components].append(pair.sums())
            picture[...] = pair.lost_detail()


def _summary(
    comparison: _Comparison, layout: Layout, lost_detail: Array, region: tuple[slice, ...]
) -> Assessment:
    drift = tuple(np.mean(comparison.shifts, axis=0).round(2).tolist())
    channels = []
    for channel, sums in enumerate(comparison.sums):
        if not sums:
            raise ValueError(
                f"Fewer than {_FEWEST_PIXELS} pixels{notices.where(layout, channel)} hold data in "
                "both exposures. Give larger images, and leave out blank channels."
            )
        own = tuple(
            slice(channel, channel + 1) if letter == "C" and layout.channels > 1 else slice(None)
            for letter in layout.axes
        )
        part = tuple(a if a.start is not None else b for a, b in zip(own, region, strict=True))
        channels.append(Assessment(*figures(sums), lost_detail[own], part, drift))
    if len(channels) == 1:
        return channels[0]
    return Assessment(
        float(np.mean([each.gain for each in channels])),
        math.hypot(*(each.uncertainty for each in channels)) / len(channels),
        float(np.mean([each.contrast_lost for each in channels])),
        lost_detail,
        region,
        drift,
        tuple(channels),
    )


def _check_exposures(images: Sequence[Any], layout: Layout) -> None:
    if len(images) == 2 and images[0].shape != images[1].shape:
        raise ValueError(
            f"The exposures have the shapes {images[0].shape} and {images[1].shape}. "
            "Give two images of the same field and size."
        )
    if len(images) == 1 and (layout.axes.count("T") != 1 or layout.over_time().sequence is None):
        raise ValueError(
            f"One image with the axes {layout.axes!r} cannot be assessed. Give a second exposure "
            "of the same field, or a still recording with its time axis (axes='TYX', --axes TYX)."
        )


def assess(
    first: Image,
    second: Image | None = None,
    *,
    recipe: Recipe | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Assessment:
    """Measure how true a result is, from two exposures of one field and without a clean image.

    The noise differs between the exposures, and the specimen does not. So each exposure can judge
    the result of the other. Drift of up to 32 pixels and bleaching are allowed for. Of a large
    image, about four million pixels in the middle are used.

    Parameters
    ----------
    first, second
        Two raw exposures of the same shape. Or `first` alone, if it is a recording of a still
        specimen along T. Then its even frames are compared with its odd frames.
    recipe
        The filter to judge. By default it is `denoise`.
    options
        Keywords of `denoise`, or of `diffuse`. The remaining arguments are as for `denoise`.

    Returns
    -------
    Assessment
        The `gain` in dB with its `uncertainty`, the share of `contrast_lost`, and `lost_detail`,
        which is a picture of where.

    Raises
    ------
    ValueError
        If the exposures are identical, or do not show the same field.

    Examples
    --------
    >>> y, x = np.indices((192, 192)) % 48 - 24
    >>> light = 5 + 20 * (np.hypot(y, x) < 12)
    >>> first, second = np.random.default_rng(0).poisson([light, light])
    >>> assess(first, second).gain > 6
    True
    """
    token = checked_token(progress, cancel)
    first, axes, spacing, *_ = given(first, axes, spacing, "first")
    images = [first, *([] if second is None else [given(second, axes, spacing, "second").data])]
    options = given_options(options)
    checked_operations(options)
    if recipe is None:
        layout = Layout.of(images[0], axes, spacing)
    elif not isinstance(recipe, Recipe) or options:
        raise TypeError("recipe must be a Recipe, and then takes the place of all filter keywords.")
    else:
        layout = layout_for(recipe, images[0], axes, spacing)
    layout = replace(layout, coupled=False)
    _check_exposures(images, layout)
    quiet = ProgressToken(cancel=token.cancel)
    recipes = [
        recipe or measure(image, layout.axes, layout.spacing, quiet, options, survey=False)
        for image in images
    ]
    region = _region(layout, is_recording=second is None)
    raws = [read_parts(image, [region], quiet)[0] for image in images]
    time = layout.axes.find("T")
    if second is None:  # filtered apart, or with `over_time` each result would hold its own judge
        raws = [_alternate(raws[0], time, parity) for parity in (0, 1)]
    results = [
        _filtered(each, raw, layout, token.part(k * _FILTERING_SHARE, (k + 1) * _FILTERING_SHARE))
        for k, (each, raw) in enumerate(zip((recipes[0], recipes[-1]), raws, strict=True))
    ]
    comparison = _Comparison(layout, raws, results)
    subject = "Neighbouring frames" if second is None else "The two images"
    fields = list(comparison.fields())
    for done, frames in enumerate(fields, start=1):
        token.check()
        comparison.add(frames, subject)
        token.part(2 * _FILTERING_SHARE, 1).report(done / len(fields))
    if not comparison.shifts:
        raise _identical(subject)
    if comparison.has_changed:
        notices.warn(
            f"{subject} differ by more than noise: the specimen moved or changed. The true gain is "
            "probably higher than measured. Use a still specimen, or a part of the field that is."
        )
    picture = comparison.lost_detail
    return _summary(
        comparison, layout, picture.repeat(2, time) if second is None else picture, region
    )
