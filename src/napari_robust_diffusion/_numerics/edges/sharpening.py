"""Unsharp masking that acts only near edges (Black et al., section 6)."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import IMAGE, Array, Block
from ..engine.steps import Step
from ..filters.smoothing import gaussians, radii, smooth
from ..filters.stencils import add_finite
from .outliers import EDGES

SHARPENED = "sharpened"

# Across a blurred line of edge pixels the mask is full out to about 1.5 widths, where the
# high-pass has its peaks, and then fades.
_MASK_GAIN = 8.0
_RANGE_WIDTHS = 1.5  # how far around a pixel its local range is taken


def _local_range(block: Block, plane: Array, halo: Sequence[int]) -> tuple[Array, Array]:
    """The least and the greatest value within a box around each pixel."""
    low = np.where(np.isfinite(plane), plane, np.nan)
    high = low.copy()
    for stride, radius in zip(block.strides, halo, strict=True):
        for bound, extreme in ((low, np.fmin), (high, np.fmax)):
            before = bound.copy()
            for offset in range(stride, stride * radius + 1, stride):
                extreme(bound[offset:], before[:-offset], out=bound[offset:])
                extreme(bound[:-offset], before[offset:], out=bound[:-offset])
            bound[np.isnan(before)] = np.nan  # or the frame would carry values from row to row
    return low, high


def _share_without_halo(block: Block, changes: Array, halo: Sequence[int]) -> Array:
    """Return the share of the changes that makes no halo. Colours get one, to keep hues."""
    allowed = np.zeros(changes.shape[1], changes.dtype)
    for plane, change in zip(block[IMAGE], changes, strict=True):
        low, high = _local_range(block, plane, halo)
        allowed += np.fmin(np.abs(change), np.where(change > 0, high - plane, plane - low))
    wanted = np.abs(changes).sum(axis=0)
    return np.divide(allowed, wanted, out=np.zeros_like(allowed), where=wanted > 0)


def sharpening_step(
    amount: float,
    width: float,
    base: str,
    limited: bool,
    relative_spacing: tuple[float, ...],
    components: int,
) -> Step:
    """Give the field `base` + amount · mask · (u − G * u), with u diffused and G of σ = `width`.

    u − G * u is a negative Laplacian at that width. Taken from u, it adds no noise; and as all
    components share the mask, it moves a colour only along the line between an edge's two sides.
    If `limited`, no pixel leaves the range of its surroundings, so there is no halo.
    """
    filters = gaussians(width, relative_spacing)
    near = [
        min(round(_RANGE_WIDTHS * width / h), r)
        for h, r in zip(relative_spacing, radii(filters), strict=True)
    ]

    def run(block: Block, _: int) -> None:
        mask, detail = block.scratch(2)
        edges = np.where(np.isfinite(block[IMAGE]).any(axis=0), block[EDGES][0], np.nan)
        smooth(block, edges, filters, mask)
        np.clip(mask * (_MASK_GAIN * width), 0, 1, out=mask)
        result = block.create(SHARPENED, components)
        result[:] = block[base]
        changes = np.zeros_like(result)
        for plane, change in zip(block[IMAGE], changes, strict=True):
            smooth(block, plane, filters, detail)
            with np.errstate(invalid="ignore"):
                add_finite((plane - detail) * mask, block.dtype.type(amount), change)
        if limited:
            changes *= _share_without_halo(block, changes, near)
        result += changes
        if not limited:
            return
        for before, out in zip(block[base], result, strict=True):
            np.clip(out, *_local_range(block, before, near), out=out, where=np.isfinite(before))

    return Step(
        run,
        radii(filters),
        reads=(IMAGE, EDGES, base),
        writes={SHARPENED: components},
        pad_width=max(1, *radii(filters)),
        cost=(2 + 0.2 * sum(radii(filters))) * (components + 1) + 4 * sum(near) * components,
        planes=5 * components + 10,
    )
