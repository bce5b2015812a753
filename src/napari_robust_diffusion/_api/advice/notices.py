"""Warnings for what a user would otherwise not notice, each with what to do about it."""

import math
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._numerics.network import defects, spikes
from ..._numerics.network.channel import planes_of
from ..._numerics.network.grain import Grain
from ..._numerics.noise.estimation import has_noise
from ..._numerics.noise.robust_statistics import finite
from ..._tiling.job import store
from ..._tiling.layout import Layout
from .sentences import Advice, Notice, Place

_PACKAGE = __name__.partition(".")[0]

_HARDLY_REMOVED = 0.15  # of the usual difference between neighbours
_MUCH_REMOVED = 0.8  # less than this share of the contrast is left
_PAIR_STRIDE, _FEWEST_PAIRS = 3, 100
_USUAL_RANGE = (0.01, 0.99)  # as quantiles
_INNER_RANGE, _LONG_TAIL = (0.03, 0.97), 4.0  # beyond it, in usual differences
_SMOOTH, _FAR_IF_SMOOTH = 1.0, 2.0  # in mean differences of neighbours, and in usual ranges
_ROW_STRIDE = 4
_HEAVY_SATURATION = 0.02  # of the pixels
# Saturation cuts off values that run up to it. Padding, masks and few photons have none so near.
_NEAR_THE_TOP, _SHARE_NEAR_THE_TOP, _FEWEST_LEVELS = 0.05, 0.01, 8
_COARSE_ROUNDING = 0.1  # of the usual difference between neighbours
_LARGEST_DRIFT = 0.01  # of the total


def warn(template: str, **values: Any) -> None:
    """Warn in the name of the first caller outside the package. The `values` fill the template."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level = level + 1
    warnings.warn(Notice(template, **values), stacklevel=level)


def where(layout: Layout, channel: int, component: int | None = None) -> Place:
    """Name a channel. Coupled channels are the components of one, and colours have no number."""
    if layout.channels > 1:
        return Place(channel)
    is_coupled = layout.components > 1 and "S" not in layout.axes
    return Place(component if is_coupled else None)


def _saturated_share(planes: Sequence[Array]) -> float:
    values = finite(np.concatenate([plane.ravel() for plane in planes]))
    if not values.size:
        return 0.0
    top = values.max()
    span = float(values.max()) - float(values.min())
    at_top = np.count_nonzero(values == top)
    if at_top < _HEAVY_SATURATION * values.size:
        return 0.0
    near = values[(values < top) & (values > top - _NEAR_THE_TOP * span)]
    is_cut_off = near.size > _SHARE_NEAR_THE_TOP * at_top and len(np.unique(near)) >= _FEWEST_LEVELS
    # A drawing's plateau is approached too, but without noise.
    return at_top / values.size if is_cut_off and has_noise(planes) else 0.0


def _has_long_tail(plane: Array) -> bool:
    """A quick look, which spares most images the search for stuck pixels."""
    rows = plane[::_ROW_STRIDE]
    steps = finite(np.abs(np.diff(rows)).ravel())
    if not steps.size:
        return False
    low, high = np.quantile(finite(rows.ravel()), _INNER_RANGE)
    tail = max(np.nanmax(plane) - high, low - np.nanmin(plane))
    return bool(tail > _LONG_TAIL * np.median(steps))


def _has_stuck_pixels(planes: Sequence[Array]) -> bool:
    """Extremes that also lie beyond nearly all else, which a dip in a saturated patch does not."""
    if not any(map(_has_long_tail, planes)):
        return False
    least_hit = spikes.least_hit(planes)
    # At the border, too few neighbours bear witness.
    margins = [defects.HALO if n > 2 * defects.HALO else 0 for n in planes[0].shape]
    inside = np.zeros(planes[0].shape, bool)
    inside[tuple(slice(margin, -margin or None) for margin in margins)] = True
    if not least_hit:
        return False
    for plane in planes:
        found = defects.extremes(plane, least_hit)
        if (found & inside).any():
            low, high = np.nanquantile(plane[~found], _USUAL_RANGE)
            margin = least_hit
            # A denoised image has next to no spikes, so any that the filter left would stand out.
            if least_hit < _SMOOTH * np.nanmean(np.abs(np.diff(np.clip(plane, low, high)))):
                margin = max(margin, _FAR_IF_SMOOTH * (high - low))
            if ((plane < low - margin) | (plane > high + margin))[found & inside].any():
                return True
    return False


def on_input(layout: Layout, channel: int, patches: Sequence[Array], repair: bool) -> None:
    """The `patches` lie within planes."""
    by_place: dict[Place, list[Sequence[Array]]] = {}
    for c in range(layout.components):
        by_place.setdefault(where(layout, channel, c), []).append(planes_of(patches, c))
    for place, components in by_place.items():
        if not repair and any(map(_has_stuck_pixels, components)):
            warn(
                "Stuck or hot pixels were seen{place}, and are left as they are. To replace them, "
                "remove hot pixels ({advice}).",
                place=place,
                advice=Advice("hot_pixels", True),
            )
        if saturated := max(map(_saturated_share, components)):
            warn(
                "About {share:.0%} of the pixels{place} are saturated. Their true brightness is "
                "lost, so do not measure there; record with less exposure or gain.",
                place=place,
                share=saturated,
            )


def on_stripes(layout: Layout, channel: int, angle: float) -> None:
    warn(
        "Parallel stripes were seen{place}, at about {angle}°. If they are not your specimen, "
        "remove stripes ({advice}).",
        place=where(layout, channel),
        angle=round(angle),
        advice=Advice("stripes", True),
    )


def on_no_stripes(layout: Layout, channel: int, angle: float | None) -> None:
    at = "" if angle is None else f" at {angle:g}°"
    fix = "give their angle in Python, as in stripes=90"
    warn(
        "No stripes were found{at}{place}, so none were removed. If you see some, crop the image "
        "to the striped part, or {fix}.",
        at=at,
        place=where(layout, channel),
        fix=fix if angle is None else "let their angle be measured",
    )


def on_coarse_voxels(layout: Layout, channel: int, share: float) -> None:
    warn(
        "The voxels are too coarse for deconvolution to gain much{place}: one of them holds "
        "{share:.0%} of the point spread function. Check the voxel size, or record with finer "
        "steps.",
        place=where(layout, channel),
        share=share,
    )


def on_wide_psf(layout: Layout, channel: int) -> None:
    warn(
        "The image is sharper{place} than this point spread function allows, so the result may "
        "show false rings and grain. Check the optics and the voxel size, or use a smaller bead.",
        place=where(layout, channel),
    )


def on_other_voxel(made_for: Sequence[float], voxel: Sequence[float]) -> None:
    old, new = (" × ".join(f"{size:g}" for size in each) for each in (made_for, voxel))
    warn(
        f"The recipe's point spread function is for voxels of {old}, and the image has {new}. If "
        "they really differ, the result is wrong: deconvolve this image with a function of its own."
    )


def on_dark_image(layout: Layout, channel: int, offset: float) -> None:
    warn(
        "Parts of the image{place} are darker than the recipe's dark level, {offset:.4g}. They "
        "are only denoised. To sharpen them too, deconvolve this image, or its dark part, on its "
        "own.",
        place=where(layout, channel),
        offset=offset,
    )


def on_odd_objects(layout: Layout, channel: int) -> None:
    warn(
        "The objects{place} are doubtful: they explain little of the image, or are thin and "
        "ragged. Look at them before you count. Try giving their size ({size}) and polarity "
        "({polarity}), or use a trained segmenter such as Cellpose.",
        place=where(layout, channel),
        size=Advice("size"),
        polarity=Advice("polarity"),
    )


def on_other_object_size(size: float, before: float, now: float) -> None:
    warn(
        f"The pixel size differs from the recipe's, so the objects' size of {size:g} is {now:.3g} "
        f"pixels here, and was {before:.3g}. If the two images have different units, give the size "
        "again."
    )


def hardly_differ(before: Sequence[Array], after: Sequence[Array], strength: float) -> bool:
    shares = []
    for patch, result in zip(before, after, strict=True):
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            shares.append(
                finite(np.abs(np.diff(patch - result) / np.diff(patch)).ravel()[::_PAIR_STRIDE])
            )
    pairs = np.concatenate(shares)
    return bool(pairs.size >= _FEWEST_PAIRS and np.median(pairs) < _HARDLY_REMOVED * strength)


def _contrast_left(before: Sequence[Array], after: Sequence[Array], component: int) -> float:
    """Return the result's standard deviation over the input's, each about its patches' means."""
    spreads = [0.0, 0.0]
    for pair in zip(before, after, strict=True):
        known = np.isfinite(pair[0][component])
        for index, patch in enumerate(pair if known.any() else ()):
            spreads[index] += float(patch[component].var(dtype=float, where=known))
    return math.sqrt(spreads[1] / spreads[0]) if spreads[0] else 1.0


def on_change(
    layout: Layout,
    channel: int,
    before: Sequence[Array],
    after: Sequence[Array],
    strength: float,
    grains: Sequence[Grain] = (),
) -> None:
    """Warn if the result may have lost a specimen, or if it has kept what may be noise."""
    unsure = [c for c, grain in enumerate(grains) if grain.why.may_lose_specimen]
    left, worst = min(((_contrast_left(before, after, c), c) for c in unsure), default=(1.0, 0))
    if left < _MUCH_REMOVED:
        warn(
            "Fine grain{place} was taken for noise, and {lost:.0%} of the contrast went with it. "
            "It may be particles or another fine specimen. If it is, keep the texture ({keep}). "
            "A second exposure can tell ({assess}).",
            place=where(layout, channel, worst),
            lost=1 - left,
            keep=Advice("texture", "keep"),
            assess=Advice("assess", is_function=True),
        )
    is_unchanged = hardly_differ(before, after, strength)
    sentences = []
    values: dict[str, Any] = {"place": where(layout, channel)}
    if is_unchanged:
        sentences.append(
            "The result hardly differs from the input{place}: little noise was found. If it is "
            "noisy all the same, check its axes and denoise the raw data, before other processing; "
            "or set a diffusion by hand ({diffuse})."
        )
        values["diffuse"] = Advice("diffuse", is_function=True)
    kept = [c for c, grain in enumerate(grains) if grain.is_kept and grain.reason != "chosen"]
    if kept and (is_unchanged or any(grains[c].why.may_leave_noise for c in kept)):
        sentences.append(
            "Fine grain{place} was {grain}. If it is noise, remove the texture ({remove})."
        )
        values |= {"grain": grains[kept[0]], "remove": Advice("texture", "remove")}
        if len(kept) == 1 and not is_unchanged:
            values["place"] = where(layout, channel, kept[0])
    if sentences:
        warn(" ".join(sentences), **values)


def drift(before: Sequence[Array], after: Sequence[Array]) -> float:
    """The share by which the total has moved; 0 if that is too little to matter."""
    moved = size = 0.0
    for first, second in zip(before, after, strict=True):
        known = np.isfinite(first)
        moved += float(second.sum(dtype=float, where=known) - first.sum(dtype=float, where=known))
        size += float(np.abs(first).sum(dtype=float, where=known))
    return moved / size if size and abs(moved) > _LARGEST_DRIFT * size else 0.0


def on_rounding(results: Sequence[Array], dtype: np.dtype[Any]) -> None:
    stored = [np.empty(result.shape, dtype) for result in results]
    for result, out in zip(results, stored, strict=True):
        store(result, out)
    if moved := drift(results, stored):
        warn(
            "Rounding and clipping to {dtype} moves the total intensity by about {moved:+.0%}. "
            "To keep it, use a floating-point type ({advice}).",
            dtype=dtype,
            moved=moved,
            advice=Advice("dtype", "float32"),
        )


def on_precision(patches: Sequence[Array], is_worked_in_it: bool) -> None:
    """Warn if float32 is too coarse for the detail of these patches of large integers."""
    for patch in patches:
        steps = np.abs(np.diff(patch))
        coarseness = float(np.spacing(np.float32(np.median(np.abs(patch)))))
        if steps.any() and coarseness > _COARSE_ROUNDING * np.median(steps[steps > 0]):
            fix = "Tune a new recipe on this image, and use" if is_worked_in_it else "Use"
            warn(
                "The values are so large that float32 rounds them to steps of {step:g}, which "
                "hides their detail. {fix} 64-bit results ({advice}).",
                step=coarseness,
                fix=fix,
                advice=Advice("dtype", "float64"),
            )
            return
