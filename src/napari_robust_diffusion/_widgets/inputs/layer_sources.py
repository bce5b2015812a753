"""What a run works on, as plain values that a background thread can use."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._api.engine import SPATIAL, Layout
from ..._files import batch, units
from ..._files.stack import Stack
from ..files.contributions import as_channels, stack_of
from .geometry import LayerGeometry, geometry_of
from .layer_facts import levels_of, state_of
from .pixels import Pixels, pixels_of

NO_IMAGE = "Open an image first, or try File > Open Sample > Robust Diffusion."

_ROLE_NAMES = {"Z": "planes in depth", "T": "time points", "C": "channels"}


@dataclass(frozen=True)
class SourceLayer:
    """One layer, as it was when the work began."""

    layer: Any
    state: dict[str, Any]
    pixels: Pixels
    coarser_levels: tuple[Any, ...]

    @property
    def ndim(self) -> int:
        """The number of axes, without the colours."""
        return len(self.state["scale"])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.image.shape)


@dataclass(frozen=True)
class Source:
    """One layer, or several as the channels of one image."""

    channels: tuple[SourceLayer, ...]
    geometry: LayerGeometry
    stack: Stack
    planes: bool  # filter a volume plane by plane
    siblings: tuple[
        SourceLayer, ...
    ] = ()  # all of its image's channels, in which objects are measured

    @property
    def layers(self) -> list[Any]:
        return [channel.layer for channel in self.channels]

    @property
    def name(self) -> str:
        return " + ".join(channel.state["name"] for channel in self.channels)

    @property
    def axes(self) -> str:
        return batch.plane_by_plane(self.stack.axes) if self.planes else self.stack.axes

    @property
    def key(self) -> tuple[Any, ...]:
        """All that a measurement depends on."""
        versions = tuple(channel.pixels.version for channel in self.channels)
        return (versions, self.axes, self.stack.spacing)

    @property
    def layout(self) -> Layout:
        return Layout.of(self.stack.data, self.axes, self.stack.spacing)

    @property
    def pixel(self) -> tuple[float, str]:
        """The finest spacing, and what to call its unit."""
        space = self.layout.space
        size = min(self.stack.spacing[axis] for axis in space)
        unit = self.stack.units[space[-1]]
        if unit:
            return size, units.symbol(unit)
        return size, "pixels" if size == 1 else "units"

    @property
    def has_time(self) -> bool:
        return self.axes.count("T") == 1 and self.stack.data.shape[self.axes.index("T")] > 1

    def describe(self) -> str:
        layout = self.layout
        kind = " colour" if "S" in self.axes else ""
        size = " × ".join(map(str, layout.spatial_shape))
        words = [f"{len(layout.space)}-D{kind} ({layout.spatial_axes} {size})"]
        if layout.channels > 1:
            words.append(f"{layout.channels} channels")
        if (frames := math.prod(layout.outer_shape) // layout.channels) > 1:
            is_time = "T" in self.axes and "Q" not in self.axes
            others = "separate planes" if self.planes else "separate images"
            words.append(f"{frames} {'time points' if is_time else others}")
        if self.geometry.is_calibrated:
            sizes = " × ".join(f"{self.stack.spacing[axis]:.3g}" for axis in layout.space)
            unit = units.symbol(self.stack.units[layout.space[-1]] or "")
            element = "voxel" if len(layout.space) == 3 else "pixel"
            words.append(f"{element} {sizes} {unit}".strip())
        return ", ".join(words) + "."

    def guesses(self) -> str:
        """Say what neither the layer nor its file states, if anything."""
        geometry = self.geometry
        leading = zip(geometry.axes[:-2], self.channels[0].shape, strict=False)
        roles = [f"{n} {_ROLE_NAMES.get(a, 'separate images')}" for a, n in leading if n > 1]
        said = []
        if geometry.is_guess and roles:
            said.append(f"The axes are a guess: {', '.join(roles)}.")
        if len(self.layout.space) == 3 and not geometry.is_calibrated:
            said.append("The voxel size is a guess: the same along each axis.")
        return " ".join([*said, "Check under Axes and voxel size."]) if said else ""


def channel_of(layer: Any) -> SourceLayer:
    return SourceLayer(layer, state_of(layer), pixels_of(layer), levels_of(layer)[1:])


def source_of(
    layers: Sequence[Any], geometry: LayerGeometry | None = None, planes: bool = False
) -> Source:
    if not layers or layers[0] is None:
        raise ValueError(NO_IMAGE)
    geometry = geometry or geometry_of(layers[0])
    channels = []
    stacks = []
    for layer in layers:
        channel = channel_of(layer)
        single_scale = {**channel.state, "multiscale": False}
        stack = stack_of(channel.pixels.image, single_scale, geometry.axes)
        spacing = (*geometry.spacing, *stack.spacing[channel.ndim :])
        names = (*geometry.units, *stack.units[channel.ndim :])
        path = stack.path or layer.source.path  # another reader's file is an input too
        stacks.append(replace(stack, spacing=spacing, units=names, path=path))
        channels.append(channel)
    is_volume = all(letter in geometry.axes for letter in SPATIAL)
    return Source(tuple(channels), geometry, as_channels(stacks), planes and is_volume)
