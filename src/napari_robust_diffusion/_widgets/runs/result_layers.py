"""Turning what a job gives into layers that lie on their sources."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._api.engine import (
    Array,
    Box,
    Job,
    ProgressToken,
    is_lazy,
    run_region,
    run_region_with_objects,
)
from ..._api.operations.outputs import OUTPUTS, Output, bottom_up, counts_objects
from ..._api.public.layer_axes import GEOMETRY
from ..._api.public.object_table import Table
from ..._api.recipes.recipe import Recipe, make_job, object_rule
from ..._files.extras import EXTRAS
from ..._files.stack import output_extras
from ..files.contributions import contrast_limits
from ..inputs.layer_facts import OUTPUT, PLACEMENT, RECIPE, SOURCE_TYPE
from ..inputs.layer_sources import Source
from ..inputs.request import Request
from ..panel.recipe_facts import spread_of
from .looks import look_of

Parts = dict[tuple[int, str], Any]  # arrays by the number of the source's layer, and the output


@dataclass(frozen=True)
class NewLayer:
    data: Any
    options: dict[str, Any]
    output: Output
    source: Any  # the layer that it was made of
    is_shown: bool = True
    box: Box | None = None  # the part of the source that it covers, if not all
    table: Table | None = None  # of its objects


@dataclass(frozen=True)
class Work:
    """A finished recipe for a source, and what is wanted of it."""

    source: Source
    request: Request
    recipe: Recipe

    @cached_property
    def keywords(self) -> dict[str, Any]:
        """The keywords for `Recipe.apply` and its like."""
        stack = self.source.stack
        dtype = self.request.dtype_for(stack)
        return {"axes": self.source.axes, "spacing": stack.spacing, "dtype": dtype}

    @cached_property
    def job(self) -> Job:
        return make_job(self.recipe, self.source.stack.data, self.request.outputs, **self.keywords)

    @property
    def layer_axes(self) -> range:
        """The job's axes that each layer has, colours aside."""
        first = 1 if len(self.source.channels) > 1 else 0
        return range(first, first + self.source.channels[0].ndim)

    def _per_layer(self, output: str, data: Any) -> list[Any]:
        """An output, with the component axis that the job keeps, in the shape of each layer."""
        axis = self.job.layout.component_axis
        is_stacked = len(self.source.channels) > 1
        if self.job.is_mask(OUTPUTS[output].field):
            if data.dtype == bool:
                data = data.astype(np.uint8) if is_lazy(data) else data.view(np.uint8)
            if axis is not None and axis in self.layer_axes:  # one mask for a slider's channels
                data = data.repeat(self.job.layout.shape[axis], axis)
            elif axis is not None:
                data = data.squeeze(axis)
                is_stacked = is_stacked and axis != 0
        return list(data) if is_stacked else [data]

    def parts(self, results: Mapping[str, Any]) -> Parts:
        """Split what `Recipe.apply` gives by layer and output."""
        axis = self.job.layout.component_axis
        parts = {}
        for output, data in results.items():
            if self.job.is_mask(OUTPUTS[output].field) and axis is not None:
                data = data[(slice(None),) * axis + (None,)]
            for number, part in enumerate(self._per_layer(output, data)):
                parts[number, output] = part
        return parts

    def parts_in(self, box: Box, token: ProgressToken) -> Parts:
        """Compute just the pixels that a whole run gives in a box of the layers."""
        index = [slice(0, n) for n in self.job.layout.shape]
        index[self.layer_axes.start : self.layer_axes.stop] = box
        if counts_objects(self.request.outputs):
            found = run_region_with_objects(
                self.job,
                object_rule(self.recipe, self.job),
                self.source.stack.data,
                tuple(index),
                token,
            )
        else:
            found = run_region(self.job, self.source.stack.data, tuple(index), token)
        # Coupled channels come whole, also when a slider shows only one of them.
        crop = tuple(
            piece if axis == self.job.layout.component_axis else slice(None)
            for axis, piece in zip(self.layer_axes, box, strict=True)
        )
        parts: dict[tuple[int, str], Array] = {}
        for output in self.request.outputs:
            for number, part in enumerate(self._per_layer(output, found[OUTPUTS[output].field])):
                parts[number, output] = part[crop]
        return parts

    def look(self, number: int, output: Output, pixels: Any = None) -> dict[str, Any]:
        """Deconvolved `pixels` rise far above their source's, so they set their own limits."""
        look = look_of(output, self.source.channels[number].state, spread_of(self.recipe, number))
        if output.needs_psf and pixels is not None and not look["rgb"]:
            axes = "".join(self.source.axes[axis] for axis in self.layer_axes)
            look["contrast_limits"] = contrast_limits(pixels, axes)
        return look

    def metadata(self, output: Output) -> dict[str, Any]:
        facts = {RECIPE: self.recipe, OUTPUT: output.name, GEOMETRY: self.source.geometry}
        if output.is_like_source:
            facts[SOURCE_TYPE] = np.dtype(self.source.stack.data.dtype).name
        return facts

    def is_shown(self, output: Output) -> bool:
        images = [each for each in bottom_up(self.request.outputs) if each.kind == "image"]
        return output.kind != "image" or output is images[-1]

    def layers(self, parts: Parts) -> list[NewLayer]:
        """A part is an array, or a list of a pyramid's levels."""
        found = []
        for output in bottom_up(self.request.outputs):
            for number, channel in enumerate(self.source.channels):
                if (data := parts.get((number, output.name))) is None:
                    continue  # coupled channels share one mask
                if isinstance(data, list) and len(data) == 1:
                    data = data[0]
                extras = output_extras(self.source.stack, output.name)
                if len(self.source.channels) > 1:
                    extras = extras.of_channel(number)
                options = {
                    **{name: channel.state[name] for name in PLACEMENT},
                    **self.look(number, output, data if isinstance(data, np.ndarray) else None),
                    "name": f"{channel.state['name']} {output.name}",
                    "multiscale": isinstance(data, list),
                    "metadata": self.metadata(output) | {EXTRAS: extras},
                }
                found.append(NewLayer(data, options, output, channel.layer, self.is_shown(output)))
        return found
