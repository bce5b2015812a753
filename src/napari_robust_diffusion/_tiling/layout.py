"""What each axis of an array means, and how the array divides into frames that run on their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .axes import SPATIAL, checked_axes, checked_spacing

Box = tuple[slice, ...]  # one slice, with explicit bounds, per spatial axis
Frame = tuple[int, ...]  # one index per axis in `Layout.outer`
MOST_COMPONENTS = 256

_GREATEST_RATIO = 1e6  # of two spacings
_RGBA = 4


@dataclass(frozen=True)
class Layout:
    """A frame is the spatial axes, with the components that are filtered together.

    The components are the samples S if there are any, else the channels C if they are coupled.
    A `sequence` is a further axis that is tiled with the spatial ones, before them. It is time, if
    frames are filtered together; or any axis of frames so small that a task should take many.
    """

    shape: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...]
    coupled: bool = False
    sequence: int | None = None

    @classmethod
    def of(cls, image: Any, axes: object, spacing: Any, coupled: bool = False) -> "Layout":
        letters = checked_axes(axes, image.shape)
        layout = cls(tuple(image.shape), letters, checked_spacing(spacing, letters), coupled)
        if layout.components > MOST_COMPONENTS:
            raise ValueError(
                f"At most {MOST_COMPONENTS} components can be filtered together, not "
                f"{layout.components}. Check axes={letters!r}, or filter the channels separately."
            )
        return layout

    @cached_property
    def space(self) -> tuple[int, ...]:
        """The axes to tile. One of length 1 is no dimension, so it is left out."""
        named = [axis for axis, letter in enumerate(self.axes) if letter in SPATIAL]
        spatial = tuple(axis for axis in named if self.shape[axis] > 1) or (named[-1],)
        return spatial if self.sequence is None else (self.sequence, *spatial)

    def over_time(self) -> "Layout":
        """Return the layout with time as the sequence, if there are several time points."""
        axis = self.axes.find("T")
        return replace(self, sequence=axis) if axis >= 0 and self.shape[axis] > 1 else self

    def frame_by_frame(self) -> "Layout":
        return replace(self, sequence=None)

    @cached_property
    def component_axis(self) -> int | None:
        letter = "C" if self.coupled and "S" not in self.axes else "S"
        return self.axes.index(letter) if letter in self.axes else None

    @cached_property
    def outer(self) -> tuple[int, ...]:
        taken = (*self.space, self.component_axis)
        return tuple(axis for axis in range(len(self.shape)) if axis not in taken)

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.space)

    @property
    def spatial_axes(self) -> str:
        return "".join(self.axes[axis] for axis in self.space)

    @property
    def whole(self) -> Box:
        return tuple(slice(0, n) for n in self.spatial_shape)

    @property
    def relative_spacing(self) -> tuple[float, ...]:
        """The spatial spacing in units of the finest, rounded so that µm and nm agree exactly."""
        spacing = [self.spacing[axis] for axis in self.space]
        return tuple(
            float(f"{min(value / min(spacing), _GREATEST_RATIO):.9g}") for value in spacing
        )

    @property
    def has_alpha(self) -> bool:
        return "S" in self.axes and self.shape[self.axes.index("S")] == _RGBA

    @property
    def components(self) -> int:
        axis = self.component_axis
        return 1 if axis is None else self.shape[axis] - self.has_alpha

    @cached_property
    def channel_position(self) -> int | None:
        """Where in a frame's index the channel stands, if channels are filtered separately."""
        letters = [self.axes[axis] for axis in self.outer]
        return letters.index("C") if "C" in letters else None

    @property
    def outer_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.outer)

    @property
    def channels(self) -> int:
        return 1 if self.channel_position is None else self.outer_shape[self.channel_position]

    def channel(self, frame: Frame) -> int:
        return 0 if self.channel_position is None else frame[self.channel_position]

    def frames(self) -> Iterator[Frame]:
        return np.ndindex(*self.outer_shape)

    def index(self, frame: Frame, box: Box) -> tuple[slice, ...]:
        """The part of the array that a box of a frame covers, with all its components."""
        index = [slice(0, n) for n in self.shape]
        for axis, position in zip(self.outer, frame, strict=True):
            index[axis] = slice(position, position + 1)
        for axis, part in zip(self.space, box, strict=True):
            index[axis] = part
        return tuple(index)

    def planes(self, part: Array) -> Array:
        """A view of `array[index(frame, box)]` with the shape (components, *box)."""
        component = () if self.component_axis is None else (self.component_axis,)
        view = part.transpose(*self.outer, *component, *self.space)[(0,) * len(self.outer)]
        return view if component else view[None]
