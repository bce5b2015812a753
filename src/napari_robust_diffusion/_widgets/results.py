"""The ways to compute a run's results: in memory, when viewed, in files, or in a region."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from .._api.recipe import advise
from .._files import reading, tables
from .._files.streaming import stream
from .._files.writing import WRITERS, as_dask
from .._tiling.job import store
from .._tiling.layout import SPATIAL, Box, is_lazy, working_dtype
from .._tiling.lazy import Tiles
from .._tiling.progress import Watch
from .._tiling.rounds import extent, within
from .._tiling.sources import compute, read_parts
from .counting import renumbered, with_features
from .layer_facts import PLACEMENT, to_world
from .layer_files import layers_of
from .live_layers import live_layers, view_cache
from .outputs import OFFERED, bottom_up, counts_objects
from .region import Region
from .request import Request
from .result_layers import NewLayer, Parts, Work
from .sources import Source

Way = Callable[[Work, Watch], list[NewLayer]]

# A lazy source up to this size is computed at once, so that browsing it is instant.
_QUICK_PIXELS = 1 << 25
_READING = 0.05  # the share of a run that reading a lazy source takes
_PLANES_FOR_OBJECTS = 7
_USABLE_MEMORY = 0.9


def in_memory(work: Work, watch: Watch) -> list[NewLayer]:
    data = work.source.stack.data
    if is_lazy(data):
        (data,) = compute([as_dask(data)], watch.part(0, _READING))
    outputs = work.request.outputs
    rest = watch.part(_READING, 1)
    results = work.recipe.apply(
        data, output=outputs, progress=rest.progress, cancel=rest.cancel, **work.keywords
    )
    return with_features(
        work, work.layers(work.parts(dict(zip(outputs, results, strict=True)))), watch
    )


def precomputed(work: Work, watch: Watch) -> list[NewLayer]:
    """Dask arrays like the source, but with the work done."""
    return [replace(new, data=as_dask(new.data)) for new in in_memory(work, watch)]


def on_demand(work: Work, watch: Watch) -> list[NewLayer]:
    data = as_dask(work.source.stack.data)
    advise(work.recipe, work.job, data, Watch(cancel=watch.cancel))
    results = Tiles.of(work.job, data, purpose="browsing").results(data)
    exact = work.parts({output: results[OFFERED[output].field] for output in work.request.outputs})
    return live_layers(work, exact, view_cache(work))


def fitting_way(source: Source, request: Request) -> Way:
    """Lazy for a lazy or multiscale source, and otherwise in memory. Objects are counted whole."""
    first = source.channels[0]
    if not (first.coarser_levels or is_lazy(first.pixels.image)):
        return in_memory
    is_quick = math.prod(source.stack.data.shape) <= _QUICK_PIXELS
    return precomputed if is_quick or counts_objects(request.outputs) else on_demand


def memory_needed(source: Source, request: Request, region: Region | None = None) -> int:
    """For a run in memory: the results, an image to work in, and a lazy source's pixels."""
    data = source.stack.data
    size = working_dtype(data.dtype).itemsize
    per_pixel = size + sum(1 if OFFERED[o].kind == "labels" else size for o in request.outputs)
    if counts_objects(request.outputs):
        per_pixel += _PLANES_FOR_OBJECTS * size
    if is_lazy(data):
        per_pixel += data.dtype.itemsize
    pixels = math.prod(data.shape)
    if region is not None:
        whole = source.channels[0].shape[: len(region.box)]
        pixels = pixels * math.prod(extent(region.box)) // math.prod(whole)
    return pixels * per_pixel


def free_memory() -> int:
    return int(_USABLE_MEMORY * psutil.virtual_memory().available)


def _frames(work: Work, box: Box) -> list[Box]:
    """The box cut into the parts that are filtered on their own, so that progress can be told."""
    pieces = [
        [slice(i, i + 1) for i in range(piece.start, piece.stop)]
        if axis in work.job.layout.outer
        else [piece]
        for axis, piece in zip(work.layer_axes, box, strict=True)
    ]
    return list(product(*pieces))


def _leave_outside(work: Work, parts: Parts, region: Region, watch: Watch) -> None:
    """Between the outlines and their box, pictures keep the source's pixels and all else is 0."""
    if (outside := region.outside()) is None:
        return
    for (number, output), part in parts.items():
        kept = np.zeros_like(part)
        if OFFERED[output].is_like_source:
            image = work.source.channels[number].pixels.image
            store(read_parts(image, [region.box], watch)[0], kept)
        np.copyto(part, kept, where=outside[..., None] if part.ndim > outside.ndim else outside)


def _moved_to(options: dict[str, Any], box: Box) -> dict[str, Any]:
    own = to_world({**options, "affine": np.eye(len(box) + 1)})
    corner = own @ [*(piece.start for piece in box), 1]
    return {**options, "translate": corner[:-1], "name": f"{options['name']} (region)"}


def in_region(region: Region, work: Work, watch: Watch) -> list[NewLayer]:
    advise(work.recipe, work.job, work.source.stack.data, Watch(cancel=watch.cancel))
    parts: Parts = {}
    frames = _frames(work, region.box)
    for number, frame in enumerate(frames):
        own = watch.part(number / len(frames), (number + 1) / len(frames))
        for key, part in work.parts_in(frame, own).items():
            if key not in parts:
                parts[key] = np.empty((*extent(region.box), *part.shape[len(frame) :]), part.dtype)
            parts[key][within(frame, region.box)] = part
    _leave_outside(work, parts, region, watch)
    parts |= {key: renumbered(part) for key, part in parts.items() if OFFERED[key[1]].is_counted}
    found = [
        replace(new, options=_moved_to(new.options, region.box), box=region.box)
        for new in work.layers(parts)
    ]
    return with_features(work, found, watch)


def file_names(path: Path, outputs: tuple[str, ...]) -> dict[str, Path]:
    """The first output takes the name that was chosen, and the others add theirs to it."""
    suffix = reading.suffix_of(path, WRITERS)
    stem = path.name[: len(path.name) - len(suffix)]
    paths = {outputs[0]: path}
    for output in outputs[1:]:
        paths[output] = path.with_name(f"{stem}_{output}{suffix}")
    return paths


def in_files(path: Path, work: Work, watch: Watch) -> list[NewLayer]:
    paths = file_names(path, work.request.outputs)
    for target in paths.values():
        if target != path and target.exists():  # the dialog asked about `path` only
            raise FileExistsError(f"{target} exists. Choose another name.")
    for name, target in paths.items():
        if OFFERED[name].is_counted:
            tables.check_free(tables.beside(target), overwrite=target.exists())
    stream(
        work.recipe,
        work.source.stack,
        paths,
        overwrite=True,
        progress=watch.progress,
        cancel=watch.cancel,
        **work.keywords,
    )
    found = []
    for output in bottom_up(paths):
        stack = reading.read(paths[output.name])[0]
        for index, (data, options, kind) in enumerate(layers_of(stack)):
            number = index % len(work.source.channels)
            channel = work.source.channels[number]
            shape = (data[0] if options["multiscale"] else data).shape[: len(options["scale"])]
            # A format may order or split the axes its own way; then its own calibration places it.
            space = [a.upper() for a in options["axis_labels"] if a.upper() in SPATIAL]
            is_in_order = space == [a for a in work.source.stack.axes if a in SPATIAL]
            if is_in_order and shape == channel.shape[: channel.ndim] and kind == output.kind:
                options |= {name: channel.state[name] for name in PLACEMENT}
                options |= work.look(number, output)
            options["metadata"] |= work.metadata(output)
            as_read = replace(output, kind=kind)  # type: ignore[arg-type]
            found.append(NewLayer(data, options, as_read, channel.layer, work.is_shown(output)))
    return with_features(work, found, watch)
