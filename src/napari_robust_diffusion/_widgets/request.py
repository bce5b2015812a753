"""What the user asks for, as plain values that a background thread can work from."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from .._api.automatic import Automatic
from .._api.functions import measure
from .._api.recipe import Edges, Recipe
from .._files import batch, units
from .._files.stack import Stack
from .._numerics.sharpening import Sharpening
from .._tiling.layout import SPATIAL, Layout
from .._tiling.progress import Watch
from .layer_files import as_channels


@dataclass(frozen=True)
class Source:
    """One layer, or several as the channels of one image. `states` are their attributes."""

    layers: tuple[Any, ...]
    stacks: tuple[Stack, ...]
    states: tuple[dict[str, Any], ...]
    planes: bool
    pyramids: tuple[tuple[Any, ...], ...]
    stack: Stack = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "stack", as_channels(self.stacks))

    @property
    def axes(self) -> str:
        return batch.plane_by_plane(self.stack.axes) if self.planes else self.stack.axes

    @property
    def key(self) -> tuple[Any, ...]:
        return (*(id(stack.data) for stack in self.stacks), self.axes, self.stack.spacing)

    def describe(self) -> str:
        stack, layout = self.stack, Layout.of(self.stack.data, self.axes, self.stack.spacing)
        words = [f"{len(layout.space)}-D" + " colour" * ("S" in self.axes)]
        words[0] += f" ({layout.letters} {' × '.join(map(str, layout.size))})"
        if layout.channels > 1:
            words.append(f"{layout.channels} channels")
        if (frames := math.prod(layout.outer_shape) // layout.channels) > 1:
            words.append(f"{frames} separate {'planes' if self.planes else 'images'}")
        unit = next(
            (u for a, u in zip(self.axes, stack.units, strict=True) if a in SPATIAL and u), None
        )
        if unit or set(layout.lengths) != {1.0}:
            sizes = " × ".join(f"{stack.spacing[axis]:.3g}" for axis in layout.space)
            element = "voxel" if len(layout.space) == 3 else "pixel"
            words.append(f"{element} {sizes} {units.symbol(unit or '')}".strip())
        elif len(layout.space) == 3:
            words.append("voxel size not given")
        return ", ".join(words) + "."


@dataclass(frozen=True)
class Request:
    """A change of `options` calls for measuring again; the rest only finishes a recipe."""

    options: dict[str, Any]
    strength: float = 1.0
    edges: Edges = field(default_factory=Edges)
    sharpening: Sharpening = field(default_factory=Sharpening)
    outputs: tuple[str, ...] = ("denoised",)
    dtype: str | None = None
    fixed: Recipe | None = None  # use this instead of measuring

    def measure(self, stack: Stack, axes: str, watch: Watch) -> Recipe:
        return self.fixed or measure(stack.data, axes, stack.spacing, watch, self.options)

    def finish(self, measured: Recipe) -> Recipe:
        if isinstance(measured._method, Automatic):
            measured = measured.with_strength(self.strength)
        return replace(measured, _edges=self.edges, _sharpening=self.sharpening)

    def dtype_for(self, stack: Stack) -> Any:
        own = stack.data.dtype if stack.data.dtype != bool else "uint8"
        return own if self.dtype == "same" else self.dtype


def summary(recipe: Recipe) -> str:
    """What was found and chosen, in a few words."""
    method = recipe._method
    if not isinstance(method, Automatic):
        scales = [scale for channel in method.channels for scale in channel.scales]
        shown = ", ".join(dict.fromkeys(f"{scale:.3g}" for scale in scales[:4]))
        return (
            f"Edge contrast {shown}." if any(scales) else "No noise found: type an edge contrast."
        )
    noises = [noise for channel in method.channels for noise in channel.noises if noise.sigma]
    if not noises:
        return "No noise found, so denoising changes nothing."
    text = f"Noise ±{', '.join(f'{noise.sigma:.3g}' for noise in noises[:4])}"
    if any(noise.variances[-1] > 2 * noise.variances[0] for noise in noises):
        text += ", growing with brightness"
    if any(max(noise.correlation.values()) > 0.15 for noise in noises):
        text += ", shared by neighbours"
    along = method.channels[0].schedule.scheme == "tensor"
    return f"{text}. Smoothing {'along' if along else 'between'} edges."
