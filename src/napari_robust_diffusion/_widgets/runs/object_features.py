"""Giving layers of objects their features, and telling how many there are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api.engine import (
    LABEL_TYPE,
    Array,
    Box,
    ProgressToken,
    bounded_chunks,
    boxes_of,
    compute,
    is_lazy,
    read_parts,
)
from ..._api.public import object_table
from ..._files.counting import grid_of
from .result_layers import NewLayer, Work

NAPARI_INDEX = "index"  # the column by which napari finds a label's row


def renumbered(labels: Array) -> Array:
    """Number the labels from 1, without gaps."""
    present = np.unique(np.append(0, labels[labels > 0]))
    return np.searchsorted(present, labels).astype(LABEL_TYPE)


def _tiles(labels: Any, place: Box | None, token: ProgressToken) -> Iterator[tuple[Box, Array]]:
    corner = [part.start for part in place] if place else [0] * labels.ndim
    for box in boxes_of(bounded_chunks(labels.shape)).values():
        tile = read_parts(labels, [box], token)[0] if is_lazy(labels) else labels[box]
        yield tuple(slice(p.start + k, p.stop + k) for p, k in zip(box, corner, strict=True)), tile


def _table(work: Work, new: NewLayer, token: ProgressToken) -> object_table.Table | None:
    """Measure the labels. Return None if a file's format has rearranged them."""
    source = work.source
    labels = new.data[0] if isinstance(new.data, list) else new.data
    first = source.channels[0]
    shape = first.shape[: first.ndim]
    if new.box is None and labels.shape != shape:
        return None
    grid = grid_of(source.stack, work.job.layout)
    place = new.box
    first_axis = work.layer_axes.start
    shared = work.job.layout.component_axis
    if shared is not None and shared in work.layer_axes:
        # One set of objects is repeated along the slider of coupled channels.
        labels = labels[(slice(None),) * shared + (0,)]
        place = place and (*place[:shared], *place[shared + 1 :])
    elif len(grid.axes) > first.ndim:  # each of the source's layers has objects of its own
        grid = replace(grid, axes=grid.axes[1:], spacing=grid.spacing[1:], shape=grid.shape[1:])
    layers = source.siblings or source.channels
    channels = []
    for layer in layers:
        names = [layer.state["name"]] if len(layers) > 1 else []
        axes = source.axes[first_axis:]
        channels += object_table.intensities(layer.pixels.image, axes, () if "C" in axes else names)
    count = compute([labels.max()], token)[0] if is_lazy(labels) else labels.max()
    return object_table.measured(_tiles(labels, place, token), int(count), grid, channels, token)


def with_features(work: Work, layers: Sequence[NewLayer], token: ProgressToken) -> list[NewLayer]:
    found = []
    for new in layers:
        is_objects = new.output.is_counted
        table = _table(work, new, ProgressToken(cancel=token.cancel)) if is_objects else None
        if table is not None:
            features = {NAPARI_INDEX: table["label"], **table}
            new = replace(new, options={**new.options, "features": features})
        found.append(new)
    return found


def counts(layers: Sequence[NewLayer]) -> list[str]:
    lines = []
    for new in layers:
        if "features" in new.options:
            count = len(new.options["features"][NAPARI_INDEX])
            lines.append(f"{count:,} {'object' if count == 1 else 'objects'} in {new.source.name}.")
    return lines
