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


def warn(message: str) -> None:
    """Warn in the name of the first caller outside the package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, stacklevel=level)


def where(layout: Layout, channel: int) -> str:
    return f" in channel {channel}" if layout.channels > 1 else ""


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
    place = where(layout, channel)
    components = [planes_of(patches, c) for c in range(layout.components)]
    if not repair and any(map(_has_stuck_pixels, components)):
        warn(
            f"Stuck or hot pixels were seen{place}, and are left as they are. To replace them, "
            "remove hot pixels (hot_pixels=True, --hot-pixels)."
        )
    if saturated := max(map(_saturated_share, components)):
        warn(
            f"About {saturated:.0%} of the pixels{place} are saturated. Their true brightness is "
            "lost, so do not measure there; record with less exposure or gain."
        )


def on_stripes(layout: Layout, channel: int, angle: float) -> None:
    warn(
        f"Parallel stripes were seen{where(layout, channel)}, at about {round(angle)}°. If they "
        "are not your specimen, remove stripes (stripes=True, --stripes)."
    )


def on_no_stripes(layout: Layout, channel: int, angle: float | None) -> None:
    at = "" if angle is None else f" at {angle:g}°"
    fix = "give their angle, as in stripes=90" if angle is None else "let their angle be measured"
    warn(
        f"No stripes were found{at}{where(layout, channel)}, so none were removed. If you see "
        f"some, {fix}, or crop the image to the striped part."
    )


def on_coarse_voxels(layout: Layout, channel: int, share: float) -> None:
    warn(
        f"The voxels are too coarse for deconvolution to gain much{where(layout, channel)}: one of "
        f"them holds {share:.0%} of the point spread function. Check the voxel size, or record "
        "with finer steps."
    )


def on_wide_psf(layout: Layout, channel: int) -> None:
    warn(
        f"The image is sharper{where(layout, channel)} than this point spread function allows, so "
        "the result may show false rings and grain. Check the optics and the voxel size, or use a "
        "smaller bead."
    )


def on_other_voxel(made_for: Sequence[float], voxel: Sequence[float]) -> None:
    old, new = (" × ".join(f"{size:g}" for size in each) for each in (made_for, voxel))
    warn(
        f"The recipe's point spread function is for voxels of {old}, and the image has {new}. If "
        "they really differ, the result is wrong: deconvolve this image with a function of its own."
    )


def on_dark_image(layout: Layout, channel: int, offset: float) -> None:
    warn(
        f"Parts of the image{where(layout, channel)} are darker than the recipe's dark level, "
        f"{offset:.4g}. They are only denoised. To sharpen them too, deconvolve this image, or its "
        "dark part, on its own."
    )


def on_odd_objects(layout: Layout, channel: int) -> None:
    warn(
        f"The objects{where(layout, channel)} are doubtful: they explain little of the image, or "
        "are thin and ragged. Look at them before you count. Try giving their size and polarity "
        "(size=, polarity=), or use a trained segmenter such as Cellpose."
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
    place = where(layout, channel)
    unsure = [c for c, grain in enumerate(grains) if grain.why.may_lose_specimen]
    left = min((_contrast_left(before, after, c) for c in unsure), default=1.0)
    if left < _MUCH_REMOVED:
        warn(
            f"Fine grain{place} was taken for noise, and {1 - left:.0%} of the contrast went "
            "with it. It may be particles or another fine specimen. If it is, keep the texture "
            "(texture='keep', --texture keep). A second exposure can tell (assess)."
        )
    is_unchanged = hardly_differ(before, after, strength)
    sentences = []
    if is_unchanged:
        sentences.append(
            f"The result hardly differs from the input{place}: little noise was found. If it is "
            "noisy all the same, check its axes and denoise the raw data, before other processing; "
            "or set a diffusion by hand (diffuse)."
        )
    kept = [grain for grain in grains if grain.is_kept and grain.reason != "chosen"]
    if kept and (is_unchanged or any(grain.why.may_leave_noise for grain in kept)):
        sentences.append(
            f"Fine grain{place} was {kept[0]}. If it is noise, remove the texture "
            "(texture='remove', --texture remove)."
        )
    if sentences:
        warn(" ".join(sentences))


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
            f"Rounding and clipping to {dtype} moves the total intensity by about {moved:+.0%}. "
            "To keep it, use a floating-point type (float32)."
        )


def on_precision(patches: Sequence[Array], is_worked_in_it: bool) -> None:
    """Warn if float32 is too coarse for the detail of these patches of large integers."""
    for patch in patches:
        steps = np.abs(np.diff(patch))
        coarseness = float(np.spacing(np.float32(np.median(np.abs(patch)))))
        if steps.any() and coarseness > _COARSE_ROUNDING * np.median(steps[steps > 0]):
            fix = "Tune a new recipe on this image, and use" if is_worked_in_it else "Use"
            warn(
                f"The values are so large that float32 rounds them to steps of {coarseness:g}, "
                f"which hides their detail. {fix} 64-bit results "
                "(dtype='float64', --dtype float64)."
            )
            return
