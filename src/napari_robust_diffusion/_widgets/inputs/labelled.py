"""A layer of labels with the raw images under it, as plain values for a background thread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._api.engine import Box, ProgressToken
from ..._api.operations.outputs import OUTPUTS
from ..._api.public import object_table
from ..._api.public.object_table import Table
from ..._files.measuring import aligned, grid_of
from ..._files.stack import Stack
from ..._files.writing import as_dask
from ..files.contributions import stack_of
from .geometry import geometry_of
from .layer_facts import BOX, OUTPUT, SOURCE, TEMPORARY, image_layers, level_zero, state_of
from .layer_sources import Source


def label_layers(viewer: Any) -> list[Any]:
    """Return the layers whose labels may be objects."""
    from napari.layers import Labels

    def holds_objects(layer: Any) -> bool:
        output = OUTPUTS.get(str(layer.metadata.get(OUTPUT)))
        return TEMPORARY not in layer.metadata and (output is None or output.is_counted)

    return [each for each in viewer.layers if isinstance(each, Labels) and holds_objects(each)]


def raw_layer(viewer: Any, layer: Any) -> Any:
    """Return the image that a result goes back to, or the earliest that is still open."""
    by_id = {each.unique_id: each for each in image_layers(viewer)}
    while (earlier := by_id.pop(layer.metadata.get(SOURCE), None)) is not None:
        layer = earlier
    return layer


def intensities_of(source: Source) -> list[object_table.Intensity]:
    """List the channels that objects are measured in: all of the source's raw image."""
    layers = source.siblings or source.channels
    axes = source.axes[len(source.channels) > 1 :]
    found = []
    for layer in layers:
        names = [layer.state["name"]] if len(layers) > 1 and "C" not in axes else []
        found += object_table.intensities(layer.pixels.image, axes, names)
    return found


@dataclass(frozen=True)
class Labelled:
    """The labels have the axes `kept` of `image`. Without a `source`, that is their own stack."""

    labels: Any
    image: Stack
    kept: Sequence[int]
    source: Source | None
    box: Box | None  # the part of the image that they cover, if not all

    @property
    def stack(self) -> Stack:
        """The labels in their place. Outside a region, they are 0."""
        axes = "".join(self.image.axes[axis] for axis in self.kept)
        if self.box is None:
            return Stack(self.labels, axes=axes)
        import dask.array as da

        return Stack(
            da.pad(as_dask(self.labels), [(part.start, 0) for part in self.box]), axes=axes
        )

    def place_of(self, table: Table, row: int) -> list[float]:
        """Return the middle of a row's object in the labels' own pixels."""
        grid = grid_of(self.image, self.kept, is_quiet=True)
        corner = [part.start for part in self.box] if self.box else [0] * len(grid.axes)
        places = object_table.place_of(table, row, grid)
        own = {a: at - start for a, at, start in zip(self.kept, places, corner, strict=True)}
        return [own.get(axis, 0) for axis, letter in enumerate(self.image.axes) if letter != "S"]

    def table(self, token: ProgressToken) -> Table:
        channels = intensities_of(self.source) if self.source else []
        grid = grid_of(self.image, self.kept)
        return object_table.measured(self.labels, grid, channels, token, self.box)


def _without_repeats(found: Labelled) -> Labelled:
    """Coupled channels on a slider share their objects, which must count once."""
    letters = [found.image.axes[axis] for axis in found.kept]
    if "C" not in letters or not isinstance(found.labels, np.ndarray):
        return found
    axis = letters.index("C")
    first, *others = np.moveaxis(found.labels, axis, 0)
    if not all(np.array_equal(first, each) for each in others):
        return found
    kept = [*found.kept[:axis], *found.kept[axis + 1 :]]
    box = found.box and (*found.box[:axis], *found.box[axis + 1 :])
    return replace(found, labels=first, kept=kept, box=box)


def on_source(labels: Any, source: Source, box: Box | None = None) -> Labelled | None:
    """Return the labels on one layer of a source, or None if they do not fit it."""
    stack = replace(source.stack, axes=source.axes)
    if len(source.channels) > 1:
        per_axis = {name: getattr(stack, name)[1:] for name in ("axes", "spacing", "units")}
        stack = Stack(source.channels[0].pixels.image, **per_axis)
    if box is not None:
        return _without_repeats(Labelled(labels, stack, range(len(box)), source, box))
    own = Stack(labels, axes="X".rjust(labels.ndim, "Q"))
    try:
        data, kept = aligned(own, stack, trusts_letters=False)
    except ValueError:
        return None
    return _without_repeats(Labelled(data, stack, kept, source, None))


def labelled(layer: Any, sources: Sequence[Source]) -> Labelled:
    """Return a layer's labels on the first of these sources that they fit, or else alone."""
    labels = level_zero(layer)
    labels = as_dask(labels) if hasattr(labels, "chunks") else labels
    for source in sources:
        is_own = layer.metadata.get(SOURCE) in [each.unique_id for each in source.layers]
        box = layer.metadata.get(BOX) if is_own else None
        if (found := on_source(labels, source, box)) is not None:
            return found
    geometry = geometry_of(layer)
    stack = stack_of(labels, {**state_of(layer), "multiscale": False}, geometry.axes)
    stack = replace(stack, spacing=geometry.spacing, units=geometry.units)
    return Labelled(labels, stack, range(labels.ndim), None, None)
