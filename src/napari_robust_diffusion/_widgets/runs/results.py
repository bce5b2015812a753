"""Computing results in memory or when viewed, and which of the two fits."""

import math
from collections.abc import Callable

import psutil

from ..._api.engine import (
    ProgressToken,
    compute,
    extent,
    is_lazy,
    working_dtype,
)
from ..._api.operations.outputs import OUTPUTS, counts_objects
from ..._api.recipes import duration
from ..._api.recipes.recipe import advise, run
from ..._files.writing import as_dask
from ..inputs.layer_sources import Source
from ..inputs.region import Region
from ..inputs.request import Request
from ..live.live_layers import live_layers, view_cache
from .object_features import with_features
from .result_layers import NewLayer, Work

Way = Callable[[Work, ProgressToken], list[NewLayer]]

# A lazy source up to this size is computed at once, so that browsing it is instant.
_QUICK_PIXELS = 1 << 25
_SECONDS_TO_READ = 2e-9  # a pixel of a lazy source
_PLANES_FOR_OBJECTS = 7
_USABLE_MEMORY = 0.9


def in_memory(work: Work, token: ProgressToken) -> list[NewLayer]:
    data = work.source.stack.data
    rest = token
    if is_lazy(data):
        reading = _SECONDS_TO_READ * math.prod(data.shape)
        first, rest = token.parts([reading, duration.nominal_seconds(work.job)])
        (data,) = compute([as_dask(data)], first)
    outputs = work.request.outputs
    results = work.recipe.apply(
        data, output=outputs, progress=rest.progress, cancel=rest.cancel, **work.keywords
    )
    return with_features(
        work, work.layers(work.parts(dict(zip(outputs, results, strict=True)))), token
    )


def on_demand(work: Work, token: ProgressToken) -> list[NewLayer]:
    data = as_dask(work.source.stack.data)
    advise(work.recipe, work.job, data, ProgressToken(cancel=token.cancel))
    results = run(work.job, data, token)
    exact = work.parts({output: results[OUTPUTS[output].field] for output in work.request.outputs})
    return live_layers(work, exact, view_cache(work))


def fitting_way(source: Source, request: Request) -> Way:
    """Lazy for a large lazy or multiscale source, else in memory. Objects are counted whole."""
    first = source.channels[0]
    if not (first.coarser_levels or is_lazy(first.pixels.image)):
        return in_memory
    is_quick = math.prod(source.stack.data.shape) <= _QUICK_PIXELS
    return in_memory if is_quick or counts_objects(request.outputs) else on_demand


def memory_needed(source: Source, request: Request, region: Region | None = None) -> int:
    """Return the bytes for a run in memory: results, a working image, and a lazy source."""
    data = source.stack.data
    size = working_dtype(data.dtype).itemsize
    per_pixel = size + sum(1 if OUTPUTS[o].kind == "labels" else size for o in request.outputs)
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
