"""Small windows of an image in the cosine basis: the raw material of the noise estimate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..engine.blocks import Array
from .model import cosines

SIDE = 8
_SIDE_OF_A_LINE = 32
_WINDOWS = 8000
_HIGHEST_ORDER = 2 * (SIDE - 1)


@dataclass(frozen=True)
class Windows:
    """`coefficients` is (components, slices, windows, frequencies), in units of `units`.

    Slices are neighbours along the third axis. Windows with missing pixels hold NaN.
    """

    shape: tuple[int, int]
    coefficients: Array
    means: Array  # (components, windows), of the first slice
    units: Array

    @property
    def order(self) -> Array:
        """How fine each frequency is: the sum of its two indices, as in a window of 8 × 8."""
        height, width = self.shape
        y, x = np.arange(height) / max(height - 1, 1), np.arange(width) / max(width - 1, 1)
        return np.rint(np.add.outer(y, x).ravel() * (SIDE - 1 if height > 1 else _HIGHEST_ORDER))


def plane_axes(size: Sequence[int], relative_spacing: Sequence[float]) -> list[int]:
    """The two axes that were acquired together: the finest that hold a window, else the last."""
    ranked = sorted(
        range(len(size)), key=lambda a: (size[a] < SIDE, round(relative_spacing[a], 1), -a)
    )
    return sorted(ranked[:2])


def cut(patches: Sequence[Array], plane: Sequence[int]) -> Windows:
    """A bounded number of windows from equally shaped patches (components, *space)."""
    stack = np.moveaxis(np.stack(patches, axis=1), [2 + a for a in plane], range(-len(plane), 0))
    depth = stack.shape[2] if stack.ndim == 5 else 1
    height, width = (1, *stack.shape[-len(plane) :])[-2:]
    stack = stack.reshape(len(stack), len(patches), depth, height, width)
    shape = (min(SIDE, height), min(SIDE if height > 1 else _SIDE_OF_A_LINE, width))
    slices = min(depth, 3)
    views = sliding_window_view(stack, (slices, *shape), axis=(2, 3, 4))
    # Windows overlap in small images, and in large ones whole slices are skipped first.
    room = math.prod(views.shape[1:5]) / _WINDOWS
    step = min(max(round(room ** (1 / len(plane))), 2), shape[1])
    skip = min(max(round(room / step ** len(plane)), 1), views.shape[2])
    step = max(step, round((room / skip) ** (1 / len(plane))))
    chosen = views[:, :, (views.shape[2] - 1) % skip // 2 :: skip, ::step, ::step]
    pixels = np.moveaxis(chosen, 5, 1).reshape(len(stack), slices, -1, math.prod(shape))
    with np.errstate(invalid="ignore", over="ignore"):
        pixels = np.where(np.isfinite(pixels), pixels, np.nan)
        corner = pixels[..., :1]
        centred = pixels - corner  # so that a large offset costs no precision
        units = np.fmax.reduce(np.abs(centred).reshape(len(stack), -1), axis=1, initial=0)
        units[units == 0] = 1
        centred = (centred / units[:, None, None, None]).astype(np.float32, copy=False)
    means = corner[:, 0, :, 0] + centred[:, 0].mean(axis=-1, dtype=float) * units[:, None]
    grid = centred.reshape(-1, *shape)
    rows, columns = (cosines(n).astype(np.float32) for n in shape)
    return Windows(
        shape, (rows @ grid @ columns.T).reshape(centred.shape), means, units.astype(float)
    )
