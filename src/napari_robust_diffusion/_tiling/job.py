"""A job: the steps for each channel of an array, and the fields that come out."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.engine.steps import Step
from .costs import Space
from .layout import Layout
from .stages import Stage


@dataclass(frozen=True)
class Job:
    """A mask is an output with one plane for all components, and without their axis."""

    layout: Layout
    steps: Sequence[Sequence[Step]]  # per channel
    outputs: Mapping[str, np.dtype[Any]]
    precision: np.dtype[Any]
    masks: Collection[str] = ()

    def whole(self, channel: int) -> Stage:
        """Return all steps of a channel as one stage."""
        return Stage(tuple(self.steps[channel]))

    @property
    def halo(self) -> tuple[int, ...]:
        """How far a result depends on the input, along each spatial axis."""
        halos = [self.whole(channel).halo for channel in range(len(self.steps))]
        return tuple(map(max, zip(*halos, strict=True)))

    @property
    def space(self) -> Space:
        frames = math.prod(self.layout.outer_shape)
        return Space(self.layout.spatial_shape, self.precision.itemsize, frames)

    def is_mask(self, name: str) -> bool:
        return name in self.masks

    def part_shape(self, name: str, shape: Sequence[int]) -> tuple[int, ...]:
        """The shape of an output for a part of the input, with a mask's component axis kept."""
        axis = self.layout.component_axis if self.is_mask(name) else None
        return tuple(1 if a == axis else n for a, n in enumerate(shape))

    def finished(self, name: str, array: Any) -> Any:
        axis = self.layout.component_axis
        return array.squeeze(axis) if self.is_mask(name) and axis is not None else array


def store(values: Array, out: Array) -> None:
    """Copy into any type of array. Integers are rounded and clipped, with 0 for NaN."""
    if out.dtype.kind in "iu" and values.dtype != out.dtype:
        limits = np.iinfo(out.dtype)
        exact = values.astype(np.float32 if out.itemsize < 4 and values.itemsize <= 4 else float)
        # The largest 64-bit integers are not floats, and the nearest float is out of range.
        high = limits.max if out.itemsize < 8 else np.nextafter(float(limits.max), 0)
        np.clip(np.rint(exact, out=exact), limits.min, high, out=exact)
        exact[np.isnan(exact)] = 0
        values = exact
    with np.errstate(over="ignore"):
        np.copyto(out, values, casting="unsafe")
