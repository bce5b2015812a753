"""Setting aside the specimen's edges that run along the lines. Unlike stripes, they stay up."""

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array
from ..noise.robust_statistics import MAD_TO_SIGMA

_STRETCH = 16  # cells along a line that are judged together
_REACH = 16  # lines to each side, within which a stripe has returned
_RISE = 2  # lines to each side, within which an edge has done most of its step
_HIGH = 5.0  # in usual sizes of the stripes and the specimen's detail
_MOST_STRETCHED = 1.6


def _across(values: Array, distance: int) -> Array:
    padded = np.pad(values, [(0, 0), (distance, distance)], "edge")
    return padded[:, 2 * distance :] - padded[:, : -2 * distance]


def without_steps(cells: Array) -> Array:
    """Return cells of (along, across) without the high steps that last for a whole stretch."""
    is_known = np.isfinite(cells)
    starts = np.arange(0, len(cells), _STRETCH)
    with np.errstate(invalid="ignore"):
        sums = np.add.reduceat(np.where(is_known, cells, 0), starts, dtype=float)
        means = sums / np.add.reduceat(is_known, starts, dtype=float)
    if not (has_data := np.isfinite(means)).any():
        return cells
    for row, known in zip(means, has_data, strict=True):
        row[:] = np.interp(range(len(row)), np.flatnonzero(known), row[known]) if known.any() else 0
    levels = ndimage.median_filter(means, (1, 2 * _REACH + 1), mode="reflect")
    least = _HIGH * MAD_TO_SIGMA * np.median(np.abs(means - levels)[has_data])
    jumps, heights = _across(levels, _RISE), _across(levels, _REACH + _RISE)
    is_step = (np.abs(jumps) > least) & (jumps * heights > least**2)
    if not (least and is_step.any()):
        return cells
    # Beside stripes, a running median climbs a part of the step too early and too late.
    stretched = np.divide(heights, jumps, out=np.zeros_like(jumps), where=is_step)
    rises = np.diff(levels, prepend=levels[:, :1]) * np.minimum(stretched, _MOST_STRETCHED)
    steps = ndimage.uniform_filter1d(
        rises.cumsum(axis=1).repeat(_STRETCH, axis=0), _STRETCH, axis=0
    )
    return cells - steps[: len(cells)].astype(cells.dtype)
