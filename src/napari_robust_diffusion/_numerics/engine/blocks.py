"""The block of pixels that kernels work on.

A block stores each plane flat, inside a frame of NaN. NaN means "no data" everywhere: nothing
flows to or from it. So one rule gives closed borders and tolerance of missing pixels, and a
kernel is a single loop in which a neighbour is a fixed offset away.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .workspace import Workspace

Array = NDArray[Any]

SOURCE = "source"  # the input, as the method is to see it
RECORDED = "recorded"  # the input itself, if a step before the method has changed SOURCE
IMAGE = "image"  # starts as the input and ends as the filtered image
NOISE = "noise"  # what denoising removes at full strength; NaN where it does not act

LANES = 16  # rows are a whole number of the widest vectors


class Block:
    """Named fields over one box of an image, each an array of shape (planes, flat pixels).

    `pad_width` is the furthest that any kernel looks along an axis in one pass. `origin` is the
    box's corner in the whole image.
    """

    def __init__(
        self,
        size: Sequence[int],
        dtype: DTypeLike,
        pad_width: int = 1,
        origin: Sequence[int] | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self.size = tuple(size)
        self.ndim = len(self.size)
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        self.origin = tuple(origin or (0,) * self.ndim)
        self.workspace = workspace or Workspace()
        # The frame after one row also lies before the next, so only the first axis needs both.
        self._before = (pad_width + 1, *(1,) * (self.ndim - 1))
        shape = [low + n + pad_width for low, n in zip(self._before, self.size, strict=True)]
        shape[-1] += -shape[-1] % LANES
        self.shape = tuple(shape)
        self.strides = tuple(math.prod(shape[axis + 1 :]) for axis in range(self.ndim))
        self.fields: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]

    def scratch(self, planes: int = 1) -> Array:
        """Planes with arbitrary content, which nothing else shares."""
        return self.workspace.take((planes, math.prod(self.shape)), self.dtype)

    def create(self, name: str, planes: int) -> Array:
        """A field with arbitrary content; or the one that has this name and shape already."""
        if name not in self.fields or len(self.fields[name]) != planes:
            self.fields[name] = self.scratch(planes)
        return self.fields[name]

    def inside(self, planes: Array) -> Array:
        """A view of flat planes in the shape of the box, without the frame."""
        box: list[Any] = [
            slice(low, low + n) for low, n in zip(self._before, self.size, strict=True)
        ]
        return planes.reshape(*planes.shape[:-1], *self.shape)[(..., *box)]

    def load(self, name: str, values: Array) -> Array:
        """Make a field of `values`, which has the shape (planes, *size)."""
        planes = self.create(name, len(values))
        framed = planes.reshape(len(values), *self.shape)
        for axis, (low, n) in enumerate(zip(self._before, self.size, strict=True), start=1):
            others = (slice(None),) * axis
            framed[(*others, slice(low))] = framed[(*others, slice(low + n, None))] = np.nan
        self.inside(planes)[...] = values
        return planes
