"""The step that deconvolves the denoised image. Many iterations look far, so it takes districts."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array
from ..engine.districts import Districts, even_sides
from ..engine.steps import Step
from ..noise.robust_statistics import flat_regions
from .convolution import radii, uneven_axes
from .richardson_lucy import restored, step_count
from .survey import Restoration

DECONVOLVED = "deconvolved"

# A district's longest sides, and the longest that are not cut, by the number of axes.
_SIDES = {1: (1 << 16,), 2: (768, 768), 3: (64, 256, 256)}
_WHOLE_SIDES = {1: (1 << 16,), 2: (1100, 1100), 3: (96, 320, 320)}
_HELD = 0.9  # the share of the light within a function's radius
_MARGIN_IN_RADII, _LEAST_MARGIN = 10, 12
_WIDEST_MARGINS = {1: (4096,), 2: (128, 128), 3: (20, 48, 48)}

_WORKING_PLANES, _FOR_UNEVEN_PSF = 9, 5
_COST_PER_STEP = 7.0  # nanoseconds per pixel and axis
_FEWEST_SATURATED = 3  # pairs of neighbours at the greatest value


def _saturated(source: Array, is_data: Array) -> Array:
    """Return the pixels at the greatest value, if they form patches."""
    at_top = source == np.max(source, where=is_data, initial=-np.inf)
    pairs = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
    return at_top if pairs >= _FEWEST_SATURATED else np.zeros_like(at_top)


def deconvolved(
    source: Array,
    denoised: Array,
    psf: Array,
    found: Restoration,
    sharpness: float,
    workers: int = 1,
    check: Callable[[], None] = lambda: None,
) -> Array:
    """Gaps, padding and saturated pixels stay as they are."""
    is_data = np.isfinite(denoised)
    if (is_low := source < found.floor).any():
        is_data &= ~(is_low & flat_regions(source))
    is_saturated = _saturated(source, is_data)
    counts = np.maximum(denoised - found.offset, 0)
    counts[~is_data] = np.nan
    result = restored(counts, is_saturated, psf, sharpness * found.iterations, workers, check)
    # What lies below the offset takes no part, and is given back.
    result += np.minimum(denoised, found.offset)
    if found.offset >= 0:
        np.maximum(result, 0, out=result)
    np.copyto(result, denoised, where=is_saturated | ~is_data)
    return result


def deconvolution_step(
    psfs: Sequence[Array],
    restorations: Sequence[Restoration],
    sharpness: float,
    size: Sequence[int],
    threads: int,
) -> Step:
    """Each component has a function and a restoration. The districts share the `threads`."""
    ndim = len(size)
    sides = even_sides(size, _SIDES[ndim], _WHOLE_SIDES[ndim])
    workers = max(threads // math.prod(-(-n // s) for n, s in zip(size, sides, strict=True)), 1)

    def work(fields: Mapping[str, Array], check: Callable[[], None]) -> dict[str, Array]:
        components = zip(fields[SOURCE], fields[IMAGE], psfs, restorations, strict=True)
        results = [deconvolved(*each, sharpness, workers, check) for each in components]
        return {DECONVOLVED: np.stack(results)}

    widest = np.max([radii(psf, _HELD) for psf in psfs], axis=0)
    margins = np.minimum(_MARGIN_IN_RADII * widest, _WIDEST_MARGINS[ndim])
    districts = Districts(
        work,
        sides=sides,
        halo=tuple(max(int(margin), _LEAST_MARGIN) for margin in margins),
        reads=(SOURCE, IMAGE),
        writes={DECONVOLVED: len(psfs)},
        planes=_WORKING_PLANES + _FOR_UNEVEN_PSF * any(map(uneven_axes, psfs)),
    )
    steps = sum(step_count(sharpness * each.iterations) + 1 for each in restorations)
    return districts.step(_COST_PER_STEP * ndim * steps)
