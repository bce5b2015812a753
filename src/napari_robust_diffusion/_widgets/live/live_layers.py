"""Results that are computed as they are viewed."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import dask.array as da
import numpy as np

from ..._api.engine import LABEL_TYPE, Array, Box, ProgressToken, viewing_sides
from ..._api.operations.outputs import OUTPUTS
from ..inputs.layer_sources import SourceLayer
from ..panel.remarks import warnings_about
from ..runs.result_layers import NewLayer, Parts, Work
from .live_data import Picture, Pyramid, live_levels
from .view_cache import ViewCache

_CHUNK_SIDE = 2048


def _compute(work: Work, box: Box, token: ProgressToken) -> Parts:
    with warnings_about(work.source.name, work.source.channels):
        return work.parts_in(box, token)


def view_cache(work: Work) -> ViewCache:
    layout = work.job.layout

    @cache
    def sides(view: tuple[int, ...]) -> list[int | None]:
        lengths = dict(zip(work.layer_axes, view, strict=True))
        planned = viewing_sides(work.job, [lengths.get(axis, 1) for axis in layout.space])
        by_axis = dict(zip(layout.space, planned, strict=True))
        return [by_axis.get(axis) for axis in work.layer_axes]

    shape = [layout.shape[axis] for axis in work.layer_axes]
    return ViewCache(partial(_compute, work), shape, sides)


def pyramid_of(channel: SourceLayer) -> Pyramid:
    levels = (channel.pixels.image, *channel.coarser_levels)
    return Pyramid(levels, channel.layer.dask_optimized_slicing)


class _Sliced:
    """An array for dask to slice, by a function of a box."""

    def __init__(self, read: Callable[[Box], Array], shape: tuple[int, ...], dtype: Any) -> None:
        self.shape = shape
        self.ndim = len(shape)
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        wanted = [np.arange(n)[item] for n, item in zip(self.shape, index, strict=False)]
        wanted += [np.arange(n) for n in self.shape[len(index) :]]
        if not all(each.size for each in wanted):
            return np.empty([each.size for each in wanted if each.ndim], self.dtype)
        found = self._read(tuple(slice(int(each.min()), int(each.max()) + 1) for each in wanted))
        for axis in reversed(range(self.ndim)):
            found = found.take(wanted[axis] - wanted[axis].min(), axis)
        return found


def lazy_array(read: Callable[[Box], Array], shape: tuple[int, ...], dtype: Any) -> da.Array:
    """Quick to make at any size, unlike a graph of tiles."""
    meta = np.empty((0,) * len(shape), dtype)
    return da.from_array(
        _Sliced(read, shape, dtype), _CHUNK_SIDE, name=False, fancy=False, meta=meta
    )


def _read_part(work: Work, key: tuple[int, str], box: Box) -> Array:
    ndim = len(work.layer_axes)
    return work.parts_in(box[:ndim], ProgressToken())[key][(..., *box[ndim:])]


def unplanned_parts(work: Work) -> Parts:
    """The true results for a preview, which is made anew at each change and seldom read."""
    job = work.job
    blanks = {}
    for output in work.request.outputs:
        field = OUTPUTS[output].field
        shape = job.part_shape(field, job.layout.shape)
        kind = LABEL_TYPE if OUTPUTS[output].is_counted else job.outputs[field]
        blanks[output] = job.finished(field, da.empty(shape, dtype=kind, chunks=-1))
    return {
        key: lazy_array(partial(_read_part, work, key), blank.shape, blank.dtype)
        for key, blank in work.parts(blanks).items()
    }


def live_layers(work: Work, exact: Parts, viewed: ViewCache) -> list[NewLayer]:
    pyramids = [pyramid_of(channel) for channel in work.source.channels]
    parts = {}
    for (number, output), data in exact.items():
        picture = Picture(
            data.shape,
            data.dtype,
            before=pyramids[number] if OUTPUTS[output].is_like_source else None,
            paint=partial(viewed.paint, (number, output)),
            cache=viewed,
            work=work,
        )
        parts[number, output] = live_levels(data, picture, pyramids[number], len(work.layer_axes))
    return work.layers(parts)
