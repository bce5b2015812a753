"""Running a request on a source, and turning what comes out into layers that lie on it."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import psutil

from .._api.recipe import OUTPUTS, Recipe, make_job
from .._files import reading
from .._files.streaming import stream
from .._files.writing import WRITERS, as_dask
from .._tiling import eager
from .._tiling.job import Job
from .._tiling.layout import is_lazy, working_dtype
from .._tiling.lazy import Tiles
from .._tiling.progress import Watch
from .._tiling.sources import compute
from .layer_facts import PLACEMENT, RECIPE
from .layer_files import LayerData, layers_of
from .request import Request, Source

Way = Callable[[Source, Request, Recipe, Watch], list[LayerData]]

# A lazy source up to this size is computed at once, so that browsing it is instant.
_QUICK_PIXELS = 1 << 25
_WIDEST_PLANE = 4096**2  # a multiscale source with larger planes gives a multiscale result
_LOOK = (
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "rendering",
)
_STACKING = ("removed", "sharpened", "denoised", "edges")  # from the bottom up
EDGE_COLOURS = {None: "transparent", 0: "transparent", 1: "yellow"}


def job_for(source: Source, request: Request, recipe: Recipe) -> Job:
    stack = source.stack
    return make_job(
        recipe, stack.data, request.outputs, source.axes, stack.spacing, request.dtype_for(stack)
    )


def per_layer(source: Source, job: Job, output: str, data: Any) -> list[Any]:
    """An output, whose component axis is still there, in the shape of each source layer."""
    axis, several = job.layout.component_axis, len(source.layers) > 1
    if output == "edges" and axis is not None:
        if several or source.axes[axis] == "S":
            data = data.squeeze(axis)
            several = several and source.axes[axis] == "S"
        else:  # the layer has its channels on a slider, and the mask holds for all
            data = data.repeat(job.layout.shape[axis], axis)
    data = data.view(np.uint8) if data.dtype == bool and not is_lazy(data) else data
    data = data.astype(np.uint8) if data.dtype == bool else data
    return list(data) if several else [data]


def look(state: Mapping[str, Any], output: str, spread: float) -> dict[str, Any]:
    """How a result is shown. `spread` is the size of the removed noise."""
    if output == "edges":
        return {"colormap": EDGE_COLOURS, "opacity": 1.0}
    options = {name: state[name] for name in _LOOK} | {"rgb": state["rgb"]}
    if output == "removed":
        options |= {"contrast_limits": (-3 * spread, 3 * spread), "gamma": 1.0}
    return options


def spread_of(recipe: Recipe, channel: int) -> float:
    method: Any = recipe._method
    sizes = (
        [n.sigma for c in method.channels for n in c.noises]
        if method.kind == "denoising"
        else [s for c in method.channels for s in c.scales]
    )
    return float(sizes[channel % len(sizes)] or max(sizes) or 1)


def _levels(source: Source, index: int, output: str, data: Any) -> list[Any]:
    """Zoomed out, a large result would have to be computed whole. There the source stands in."""
    pyramid, ndim = source.pyramids[index], len(source.states[index]["scale"])
    if (
        not (pyramid and is_lazy(data))
        or np.prod(data.shape[ndim - 2 : ndim], dtype=float) <= _WIDEST_PLANE
    ):
        return [data]
    if output in ("denoised", "sharpened"):
        return [data, *(as_dask(level).astype(data.dtype) for level in pyramid)]
    return [data, *(da.zeros(level.shape[: data.ndim], dtype=data.dtype) for level in pyramid)]


def _as_layers(
    source: Source, job: Job, recipe: Recipe, results: Mapping[str, Any]
) -> Iterator[LayerData]:
    axis = job.layout.component_axis
    for output in (name for name in _STACKING if OUTPUTS[name] in results):
        data = results[OUTPUTS[output]]
        if output == "edges" and axis is not None:
            data = data[(slice(None),) * axis + (None,)]
        for index, part in enumerate(per_layer(source, job, output, data)):
            state, levels = source.states[index], _levels(source, index, output, part)
            options = {
                **{name: state[name] for name in PLACEMENT},
                **look(state, output, spread_of(recipe, index)),
                "name": f"{state['name']} {output}",
                "multiscale": len(levels) > 1,
                "metadata": {RECIPE: recipe, "output": output},
            }
            yield (
                levels if len(levels) > 1 else part,
                options,
                "labels" if output == "edges" else "image",
            )


def in_memory(source: Source, request: Request, recipe: Recipe, watch: Watch) -> list[LayerData]:
    job, data = job_for(source, request, recipe), source.stack.data
    if is_lazy(data):
        (data,) = compute([as_dask(data)], watch.part(0, 0.05))
    return list(_as_layers(source, job, recipe, eager.run(job, data, watch.part(0.05, 1))))


def precomputed(source: Source, request: Request, recipe: Recipe, watch: Watch) -> list[LayerData]:
    """Dask arrays like the source, but with the work done."""
    return [(as_dask(data), *rest) for data, *rest in in_memory(source, request, recipe, watch)]  # type: ignore[misc]


def on_demand(source: Source, request: Request, recipe: Recipe, watch: Watch) -> list[LayerData]:
    job, data = job_for(source, request, recipe), as_dask(source.stack.data)
    return list(
        _as_layers(source, job, recipe, Tiles.of(job, data, purpose="browsing").results(data))
    )


def fitting_way(source: Source) -> Way:
    """Lazy for a lazy or multiscale source, and otherwise in memory."""
    if not (source.pyramids[0] or is_lazy(source.stacks[0].data)):
        return in_memory
    return precomputed if math.prod(source.stack.data.shape) <= _QUICK_PIXELS else on_demand


def memory_needed(source: Source, request: Request) -> int:
    """For a run in memory: the results, an image to work in, and a lazy source's pixels."""
    data = source.stack.data
    size = working_dtype(data.dtype).itemsize
    per_pixel = sum(1 if output == "edges" else size for output in request.outputs) + size
    return math.prod(data.shape) * (per_pixel + is_lazy(data) * data.dtype.itemsize)


def free_memory() -> int:
    return int(0.9 * psutil.virtual_memory().available)


def file_names(path: Path, outputs: tuple[str, ...]) -> dict[str, Path]:
    """The first output takes the name that was chosen, and the others add theirs to it."""
    suffix = reading.suffix_of(path, WRITERS)
    stem = path.name[: len(path.name) - len(suffix)]
    tags = ["", *(f"_{output}" for output in outputs[1:])]
    return {
        o: path.with_name(f"{stem}{tag}{suffix or '.ome.zarr'}")
        for o, tag in zip(outputs, tags, strict=True)
    }


def in_files(
    path: Path, source: Source, request: Request, recipe: Recipe, watch: Watch
) -> list[LayerData]:
    stack, paths = source.stack, file_names(path, request.outputs)
    # The dialog has asked about the first file only.
    for other in list(paths.values())[path in paths.values() :]:
        if other.exists():
            raise FileExistsError(f"{other} exists. Choose another name.")
    options: dict[str, Any] = {
        "axes": source.axes,
        "spacing": stack.spacing,
        "dtype": request.dtype_for(stack),
    }
    stream(
        recipe,
        stack,
        paths,
        overwrite=True,
        progress=watch.progress,
        cancel=watch.cancel,
        **options,
    )
    found = []
    for output in (name for name in _STACKING if name in paths):
        for index, (data, state, kind) in enumerate(layers_of(reading.read(paths[output])[0])):
            like = source.states[index % len(source.states)]
            shape = (data[0] if state["multiscale"] else data).shape[: len(state["scale"])]
            # A format may order or split the axes its own way; then its own calibration places it.
            if shape == source.stacks[0].data.shape[: len(like["scale"])]:
                state |= {name: like[name] for name in PLACEMENT} | look(
                    like, output, spread_of(recipe, index)
                )
            state["metadata"] |= {RECIPE: recipe, "output": output}
            found.append((data, state, kind))
    return found
