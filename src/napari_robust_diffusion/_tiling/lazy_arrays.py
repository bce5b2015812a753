"""Reading parts of lazy arrays, and computing dask collections under a token."""

import importlib
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._numerics.engine.blocks import Array
from .progress import ProgressToken
from .threads import thread_count

_POLLING = 0.1  # seconds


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
        return tuple(map(int, image.chunksize))
    return tuple(image.chunks or (1,) * len(image.shape))


def cluster() -> Any | None:
    """Return the active dask.distributed client, unless this is a task of its cluster.

    A task that waited for further tasks could hold the only thread that can run them.
    """
    if "distributed" not in sys.modules:
        return None
    # Importing waits for another thread that is still loading the module.
    distributed = importlib.import_module("distributed")
    with suppress(ValueError):
        distributed.get_worker()
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _on_cluster(client: Any, arrays: Sequence[da.Array], token: ProgressToken) -> tuple[Any, ...]:
    from distributed import futures_of

    started = client.persist(list(arrays))
    futures = futures_of(started)
    try:
        while (done := sum(future.done() for future in futures)) < len(futures):
            if failed := [future for future in futures if future.status == "error"]:
                failed[0].result()
            token.report(done / len(futures))
            token.check()
            time.sleep(_POLLING)
        return tuple(dask.compute(*started))
    except BaseException:
        client.cancel(futures)
        raise


def compute(
    arrays: Sequence[da.Array], token: ProgressToken, workers: int | None = None
) -> tuple[Any, ...]:
    """`dask.compute` with progress and cancellation, on the active cluster or else in threads."""
    token.check()
    if (client := cluster()) is not None:
        return _on_cluster(client, arrays, token)

    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        left = sum(len(state[kind]) for kind in ("ready", "waiting", "running"))
        token.report(done / (done + left))
        token.check()

    # Passed directly, the callback stays out of other threads' computations. The pool is our own
    # so that after an error no task is still running, and perhaps writing.
    callbacks = [(None, None, None, after_task, None)]  # dask takes five, and this is `posttask`
    with ThreadPoolExecutor(workers or thread_count()) as pool:
        return tuple(dask.compute(*arrays, scheduler="threads", callbacks=callbacks, pool=pool))


def read_parts(
    image: Any, indexes: Sequence[tuple[slice, ...]], token: ProgressToken
) -> list[Array]:
    store = sliceable(image)
    if store is None:
        # Copies, because a view would keep its whole chunk in memory.
        parts = [image[index].map_blocks(np.array, dtype=image.dtype) for index in indexes]
        return list(compute(parts, ProgressToken(cancel=token.cancel)))
    found = []
    for index in indexes:
        token.check()
        found.append(np.asarray(store[index]))
    return found
