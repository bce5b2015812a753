"""Changes of brightness that a whole cell of a frame shares: bleaching, flicker, a stimulus.

They may be too faint to see around any one pixel, so the network would average them away.
"""

import numpy as np

from ..blocks import Array

_BLOCK = 4  # pixels that are averaged along each side
_FEWEST_BLOCKS = 8  # in a group
_BRIGHTNESS_BOUNDS = (0.5, 0.8, 0.95)  # quantiles; the bright things are few
_TRIMMED = 0.1  # at each end, so that the events of single objects do not count
_STANDS_OUT = 2.0  # standard errors

Curve = tuple[Array, Array]  # rising levels of brightness, and the change at each


def _block_means(plane: Array) -> Array:
    rows, columns = (max(n // _BLOCK, 1) for n in plane.shape)
    height, width = plane.shape[0] // rows, plane.shape[1] // columns
    blocks = plane[: rows * height, : columns * width].reshape(rows, height, columns, width)
    return blocks.sum(axis=1, dtype=float).sum(axis=2).ravel() / (height * width)


def _shared(changes: Array) -> float:
    """The trimmed mean, shrunk to 0 as its standard error (Tukey and McLaughlin) nears it."""
    ranked = np.sort(changes)
    cut = int(_TRIMMED * len(ranked))
    kept = ranked[cut : len(ranked) - cut]
    mean = kept.mean()
    error = ranked.clip(kept[0], kept[-1]).std() * np.sqrt(len(ranked)) / len(kept)
    doubt = _STANDS_OUT * error
    return float(mean * (1 - (doubt / mean) ** 2)) if abs(mean) > doubt else 0.0


def change_between(earlier: Array, later: Array) -> Curve | None:
    """Of two registered planes; None if nothing stands out."""
    first, second = _block_means(earlier), _block_means(later)
    known = np.isfinite(first + second)
    levels, changes = (first + second)[known] / 2, (second - first)[known]
    if len(levels) < _FEWEST_BLOCKS:
        return None
    bounds = np.multiply(_BRIGHTNESS_BOUNDS, len(levels)).astype(int)
    groups = np.split(
        np.argsort(levels, kind="stable"), bounds[bounds <= len(levels) - _FEWEST_BLOCKS]
    )
    shared = np.array([_shared(changes[group]) for group in groups])
    if not shared.any():
        return None
    return np.array([levels[group].mean() for group in groups]), shared
