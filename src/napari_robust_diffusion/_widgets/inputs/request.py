"""What the user asks for, as plain values that a background thread can work from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._api.engine import ProgressToken
from ..._api.operations.outputs import needs_psf
from ..._api.operations.table import needed_for
from ..._api.recipes.recipe import Recipe, method_of, ready_for, with_settings
from ..._api.recipes.tuning import measure
from ..._files.point_spread import with_psf
from ..._files.stack import Stack

# Pixel types besides NumPy's names.
FITTING_TYPE = "fitting"
FLOATING_POINT = "float32"  # but a source of float64 keeps its precision
SAME_TYPE = "same"


@dataclass(frozen=True)
class Blurs:
    """What the point spread functions are to be made from: one thing, or one for each channel."""

    sources: tuple[Any, ...] = field(compare=False)
    key: Any  # it changes when they do
    layer_names: tuple[str, ...] = ()  # of the channels, if each is a layer

    def of(self, stack: Stack) -> list[Any]:
        if "C" not in stack.axes and len(self.sources) == len(self.layer_names):
            named = dict(zip(self.layer_names, self.sources, strict=True))
            return [named[stack.name]] if stack.name in named else list(self.sources)
        return list(self.sources)


@dataclass(frozen=True)
class Request:
    """New `options`, or new settings of a measured operation, call for measuring again."""

    options: dict[str, Any]  # of the method
    strength: float = 1.0
    settings: dict[str, Any] = field(default_factory=dict)  # of the other operations
    outputs: tuple[str, ...] = ("denoised",)
    dtype: str = FITTING_TYPE
    fixed: Recipe | None = None  # use this instead of measuring
    tunes_each: bool = True  # or all images get the first one's recipe
    blurs: Blurs | None = None  # unless the fixed recipe has its own

    @property
    def to_measure(self) -> dict[str, dict[str, Any]]:
        """The settings of each operation that the outputs need and that is measured."""
        measured = (each for each in needed_for(self.outputs) if each.IS_MEASURED)
        return {each.kind: each().with_settings(self.settings).settings for each in measured}

    def check_outputs(self) -> None:
        if not self.outputs:
            raise ValueError("Tick at least one result, such as Denoised.")

    def options_for(self, axes: str) -> dict[str, Any]:
        """A still image may be among the time-lapses of a selection or a folder."""
        has_time = axes.count("T") == 1
        return {k: v for k, v in self.options.items() if has_time or k != "over_time"}

    def measure(self, stack: Stack, axes: str, token: ProgressToken) -> Recipe:
        options = self.options_for(axes)
        recipe = self.fixed or measure(stack.data, axes, stack.spacing, token, options)
        recipe = with_settings(recipe, self.settings)
        if self.blurs and needs_psf(self.outputs):
            recipe = with_psf(recipe, self.blurs.of(stack), stack, axes)
        return ready_for(recipe, self.outputs, stack.data, axes, stack.spacing, token)

    def finish(self, measured: Recipe) -> Recipe:
        """Add the choices that need no measuring."""
        if method_of(measured).strength is not None:
            measured = measured.with_strength(self.strength)
        return with_settings(measured, self.settings)

    def dtype_for(self, stack: Stack) -> str | None:
        """Return the results' type, or None for the library's floating point."""
        own = np.dtype(stack.data.dtype)
        if self.dtype == SAME_TYPE:
            return "uint8" if own.kind == "b" else own.name
        if self.dtype == FITTING_TYPE:
            # napari's thumbnails, and other programs, take colours in floating point to end at 1.
            return "uint8" if "S" in stack.axes and own == np.uint8 else None
        return None if self.dtype == FLOATING_POINT else self.dtype
