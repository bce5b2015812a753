"""Flips, transposes and conversions of a file's pixels that are again read a box at a time.

Done with dask instead, a tile would wait for whole chunks, which the memory budget leaves out.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from .._numerics.engine.blocks import Array
from .._tiling.lazy_arrays import sliceable
from .stores import Box, Store, as_lazy


def _store(data: da.Array) -> Store:
    store = sliceable(data)
    assert isinstance(store, Store)
    return store


def _read_viewed(store: Store, order: Sequence[int], flipped: Collection[int], box: Box) -> Array:
    source = [slice(None)] * store.ndim
    for axis, (own, part) in enumerate(zip(order, box, strict=True)):
        length = store.shape[own]
        source[own] = slice(length - part.stop, length - part.start) if axis in flipped else part
    return np.flip(store.read(tuple(source)).transpose(order), tuple(flipped))


def viewed(data: da.Array, order: Sequence[int], flipped: Collection[int] = ()) -> da.Array:
    """`np.flip(data.transpose(order), flipped)`."""
    store = _store(data)
    shape = tuple(store.shape[axis] for axis in order)
    view = replace(store, shape=shape, read=partial(_read_viewed, store, order, flipped))
    return as_lazy(view, tuple(data.chunksize[axis] for axis in order))


def _read_converted(
    store: Store, convert: Callable[[Array], Array], axis: int | None, box: Box
) -> Array:
    if axis is None:
        return convert(store.read(box))
    whole = (*box[:axis], slice(0, store.shape[axis]), *box[axis + 1 :])
    samples = convert(np.moveaxis(store.read(whole), axis, -1))
    return np.moveaxis(samples[..., box[axis]], -1, axis)


def converted(data: da.Array, convert: Callable[[Array], Array], axis: int | None = None) -> Any:
    """A function of each pixel. With `axis`, it gets all of that axis, last, and may resize it."""
    store = _store(data)
    example = convert(np.zeros(1 if axis is None else store.shape[axis], store.dtype))
    shape, chunks = list(store.shape), list(data.chunksize)
    if axis is not None:
        shape[axis] = chunks[axis] = len(example)
    read = partial(_read_converted, store, convert, axis)
    view = replace(store, shape=tuple(shape), dtype=example.dtype, read=read)
    return as_lazy(view, tuple(chunks))


def rescale(slope: float, intercept: float, values: Array) -> Array:
    """Stored values in their true units, in the least floating type that holds them."""
    scaled = values * np.float64(slope) + intercept
    return scaled.astype(np.result_type(values.dtype, np.float32))


def _read_widened(store: Store, axis: int, box: Box) -> Array:
    return np.expand_dims(store.read(box[:axis] + box[axis + 1 :]), axis)


def with_new_axis(data: da.Array, axis: int) -> da.Array:
    store = _store(data)
    shape = (*store.shape[:axis], 1, *store.shape[axis:])
    view = replace(store, shape=shape, read=partial(_read_widened, store, axis))
    return as_lazy(view, (*data.chunksize[:axis], 1, *data.chunksize[axis:]))
