"""Saving result layers: the channels of each result share a file, with their recipe."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._api.engine import ProgressToken
from ..._api.recipes import duration
from ..._files.stack import Stack
from ..._files.streaming import stream
from ..._files.writing import write
from ..inputs.layer_facts import OUTPUT, SOURCE, image_layers, to_world
from ..live.live_data import picture_of
from ..panel.selection import are_channels
from ..runs.result_layers import Work
from .contributions import as_channels, can_be_channels, coloured_stack, joined, labels_stack
from .saving import with_geometry

_SECONDS_TO_WRITE = 1e-8  # for a pixel; only its ratio to a computation's time matters


def _lies_as_made(state: Mapping[str, Any], work: Work) -> bool:
    """Whether the layer still has its source's place, which a file made from the source gets."""
    made = work.source.channels[0].state
    is_named_alike = all(tuple(state[key]) == tuple(made[key]) for key in ("units", "axis_labels"))
    return is_named_alike and np.array_equal(to_world(state), to_world(made))


@dataclass(frozen=True)
class Result:
    """A layer, as plain values that a background thread can use."""

    output: str
    stack: Stack
    source: Any  # the layer that it was made of, or None if that is gone
    work: Work | None  # if it is computed when viewed

    @classmethod
    def of(cls, layer: Any, images: Mapping[Any, Any]) -> "Result":
        data, state, kind = layer.as_layer_data_tuple()
        as_stack = labels_stack if kind == "labels" else coloured_stack
        picture = picture_of(layer)
        work = picture.work if picture else None
        return cls(
            layer.metadata[OUTPUT],
            as_stack(data, with_geometry(data, state)),
            images.get(layer.metadata.get(SOURCE)),
            work if work and _lies_as_made(state, work) else None,
        )

    def is_channel_beside(self, other: "Result") -> bool:
        if self.source is None or other.source is None or self.source is other.source:
            return False
        is_alike = self.output == other.output and can_be_channels(self.stack, other.stack)
        return is_alike and are_channels(self.source, other.source)


Channels = Sequence[Result]


def grouped(viewer: Any, layers: Sequence[Any]) -> dict[str, Channels]:
    """Return what goes into each file, by a word for its name. The first result is the main one."""
    images = {layer.unique_id: layer for layer in image_layers(viewer)}
    groups: list[list[Result]] = []
    for result in (Result.of(layer, images) for layer in layers):
        own = (group for group in groups if all(map(result.is_channel_beside, group)))
        if (group := next(own, None)) is None:
            groups.append([result])
        else:
            group.append(result)
    groups.sort(key=lambda group: group[0].output != "denoised")
    outputs = [group[0].output for group in groups]
    is_unique = len(set(outputs)) == len(outputs)
    return {(g[0].output if is_unique else g[0].stack.name): g for g in groups}


def _whole_works(channels: Channels) -> list[Work]:
    """Return the works whose results are exactly these channels, if they can run as one."""
    works = [each.work for each in channels if each.work]
    if len(works) < len(channels) or any(each.stack.recipe is None for each in channels):
        return []
    first = works[0]
    if all(work is first for work in works):
        is_whole = [each.source for each in channels] == first.source.layers
        return [first] if is_whole else []
    are_single = all(len(work.source.channels) == 1 for work in works)
    are_alike = all(work.keywords == first.keywords for work in works)
    has_recipe = joined([each.stack for each in channels]).recipe is not None
    return works if are_single and are_alike and has_recipe else []


def _stream(works: Sequence[Work], files: Mapping[Path, Channels], token: ProgressToken) -> None:
    """Compute from the source, which keeps to a budget and is quicker than the layers' arrays."""
    shown = joined([each.stack for each in next(iter(files.values()))])
    source = as_channels([work.source.stack for work in works])
    if "S" not in source.axes and shown.data.shape == source.data.shape:
        source = replace(source, channel_colours=shown.channel_colours)
    assert shown.recipe is not None
    stream(
        shown.recipe,
        source,
        {channels[0].output: path for path, channels in files.items()},
        axes="C" * (len(works) > 1) + works[0].source.axes,
        spacing=source.spacing,
        dtype=works[0].keywords["dtype"],
        overwrite=True,
        progress=token.progress,
        cancel=token.cancel,
    )


def _write(path: Path, channels: Channels, token: ProgressToken) -> None:
    stack = joined([each.stack for each in channels])
    if stack.recipe is None and any(each.stack.recipe for each in channels):
        warnings.warn(
            f"{path.name} is written without a recipe, because its channels were made with "
            "different settings. To keep the recipes, save one layer at a time.",
            stacklevel=1,
        )
    write(path, stack, overwrite=True, progress=token.progress, cancel=token.cancel)


def save(files: Mapping[Path, Channels], token: ProgressToken) -> None:
    """Write each file, replacing what is there. Results of one computation share it."""
    tasks: list[Callable[[ProgressToken], None]] = []
    seconds = []
    shared: dict[tuple[int, ...], dict[Path, Channels]] = {}
    for path, channels in files.items():
        if not (works := _whole_works(channels)):
            tasks.append(partial(_write, path, channels))
            pixels = sum(math.prod(each.stack.data.shape) for each in channels)
            seconds.append(_SECONDS_TO_WRITE * pixels)
            continue
        key = tuple(map(id, works))
        if key not in shared or any(
            c[0].output == channels[0].output for c in shared[key].values()
        ):
            shared[key] = {}
            tasks.append(partial(_stream, works, shared[key]))
            seconds.append(sum(duration.nominal_seconds(work.job) for work in works))
        shared[key][path] = channels
    for task, part in zip(tasks, token.parts(seconds), strict=True):
        task(part)
