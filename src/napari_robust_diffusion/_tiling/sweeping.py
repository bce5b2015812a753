"""Running a step that takes its tiles plane by plane. Threads share the planes of all tiles."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import islice, tee
from queue import SimpleQueue
from threading import Event
from typing import Any, TypeVar

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.engine.compiling import denormals_flushed
from .._numerics.engine.steps import Sweep, SweptTile
from .._numerics.engine.workspace import Workspace
from .boxes import extent, within
from .layout import Box
from .progress import Cancelled
from .stages import needed_by

T = TypeVar("T")
Check = Callable[[], None]


def _in_order(
    work: Callable[[T, Workspace, Check], Any],
    items: Iterable[T],
    workspaces: Sequence[Workspace],
    check: Check,
) -> Iterator[Any]:
    """A parallel map that works only a little ahead. Closing it stops its threads."""
    if len(workspaces) == 1:
        yield from (work(item, workspaces[0], check) for item in items)
        return
    free: SimpleQueue[Workspace] = SimpleQueue()
    for workspace in workspaces:
        free.put(workspace)
    abandoned = Event()

    def check_too() -> None:
        check()
        if abandoned.is_set():
            raise Cancelled

    def run(item: T) -> Any:
        workspace = free.get()
        try:
            with denormals_flushed():
                return work(item, workspace, check_too)
        finally:
            free.put(workspace)

    started: deque[Future[Any]] = deque()
    with ThreadPoolExecutor(len(workspaces)) as pool:
        try:
            for item in items:
                started.append(pool.submit(run, item))
                if len(started) > len(workspaces):
                    yield started.popleft().result()
            while started:
                yield started.popleft().result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def run_sweep(
    sweep: Sweep,
    fields: Mapping[str, Callable[[Box], Array]],
    tiles: Iterable[Box],
    size: Sequence[int],
    precision: np.dtype[Any],
    workspaces: Sequence[Workspace],
    write: Callable[[Box, dict[str, Array]], None],
    on_pixels: Callable[[float], None],
) -> None:
    """`on_pixels` hears how many more are done, often 0, and may raise to stop the run."""

    def begun(tile: Box) -> tuple[SweptTile, Box, Box]:
        padded = needed_by(sweep, tile, size)
        origin = tuple(part.start for part in padded)
        given = {name: read(padded) for name, read in fields.items()}
        return sweep.begin(given, origin, within(tile, padded), precision), tile, padded

    def work(item: tuple[SweptTile, int, float], workspace: Workspace, check: Check) -> Any:
        swept, plane, pixels = item
        check()
        filtered = swept.filter(plane, workspace, check)
        on_pixels(pixels)
        return filtered

    ahead, behind = tee(map(begun, tiles))
    items = (
        (swept, plane, math.prod(extent(tile)) / len(swept.planes))
        for swept, tile, _ in ahead
        for plane in swept.planes
    )
    results = _in_order(work, items, workspaces, lambda: on_pixels(0))
    with denormals_flushed(), closing(results):  # type: ignore[type-var]
        for swept, _, padded in behind:
            for box, parts in swept.join(islice(results, len(swept.planes))):
                pairs = zip(box, padded, strict=True)
                write(tuple(slice(p.start + a.start, p.start + a.stop) for a, p in pairs), parts)
