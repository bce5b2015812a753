"""Reading parts of lazy arrays, and computing dask collections under a watch."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback

from .._numerics.blocks import Array
from .progress import Watch, thread_count


def sliceable(image: Any) -> Any | None:
    """The store behind a lazy array, if parts can be read from it directly.

    A tile then reads its own pixels, and no chunk waits in memory for the tiles that share it.
    """
    if not isinstance(image, da.Array):
        return image
    key = f"original-{image.name}"  # how dask.array.from_array holds its argument
    layer = image.dask.layers.get(key)
    store = None if layer is None else layer.get(key)
    store = getattr(store, "value", store)
    # Only stores that are known to be safe without the lock that from_array may have been given.
    safe = type(store).__module__.partition(".")[0] in ("zarr", __name__.partition(".")[0])
    return store if safe and getattr(store, "shape", None) == image.shape else None


def chunk_shape(image: Any) -> tuple[int, ...]:
    if isinstance(image, da.Array):
        return tuple(image.chunksize)
    return tuple(image.chunks or (1,) * len(image.shape))


def compute(collections: Sequence[Any], watch: Watch) -> tuple[Any, ...]:
    """`dask.compute`, with progress and cancellation on the local schedulers."""
    watch.check()

    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        left = sum(len(state[kind]) for kind in ("ready", "waiting", "running"))
        watch.report(done / (done + left))
        watch.check()

    # Passed directly, the callback stays out of other threads' computations.
    callbacks = [Callback(posttask=after_task)._callback]
    workers = dask.config.get("num_workers", None) or thread_count()
    return tuple(dask.compute(*collections, callbacks=callbacks, num_workers=workers))


def read_parts(image: Any, indexes: Sequence[tuple[slice, ...]], watch: Watch) -> list[Array]:
    store = sliceable(image)
    if store is None:
        # Copies, because a view would keep its whole chunk in memory.
        parts = [image[index].map_blocks(np.array, dtype=image.dtype) for index in indexes]
        return list(compute(parts, Watch(cancel=watch.cancel)))
    found = []
    for index in indexes:
        watch.check()
        found.append(np.asarray(store[index]))
    return found
