"""The threads that share a run."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from itertools import count, islice
from typing import TypeVar

import numba

from .._numerics.engine.compiling import denormals_flushed
from .._numerics.engine.workspace import PairMap, Workspace
from .progress import ProgressToken

T = TypeVar("T")

# Each may hold a number, and OpenMP's a list whose first entry counts.
_LIMITS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")


def _limit_in(variable: str) -> int | None:
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) else None


def _numba_threads() -> int:
    try:
        numba.threading_layer()
    except ValueError:  # `set_num_threads` was never called, and asking would start numba's pool
        return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return int(numba.get_num_threads())


def thread_count() -> int:
    """Return the least of the limits on this process. NUMBA_NUM_THREADS overrules the others."""
    if _limit_in("NUMBA_NUM_THREADS"):
        return _numba_threads()
    from dask.system import CPU_COUNT  # which knows of a container's quota

    return min(_numba_threads(), CPU_COUNT, *filter(None, map(_limit_in, _LIMITS)))


def parallel_map(
    work: Callable[[T, Workspace, threading.Event], None],
    items: Iterable[T],
    workspaces: Sequence[Workspace],
) -> None:
    """Do `work` on every item, with a thread per workspace, the caller's among them.

    The first error sets the event given to `work`, and is raised once all threads have stopped.
    """
    pending = iter(items)
    lock = threading.Lock()
    failed = threading.Event()
    errors: list[BaseException] = []

    def serve(workspace: Workspace) -> None:
        try:
            with denormals_flushed():
                while not failed.is_set():
                    with lock:
                        taken = list(islice(pending, 1))
                    if not taken:
                        return
                    work(taken[0], workspace, failed)
        except BaseException as error:
            errors.append(error)
            failed.set()

    helpers = [threading.Thread(target=serve, args=(space,)) for space in workspaces[1:]]
    for helper in helpers:
        helper.start()
    serve(workspaces[0])
    try:
        for helper in helpers:
            helper.join()
    finally:
        failed.set()
    if errors:
        raise errors[0]


def pair_map(token: ProgressToken, expected: int) -> PairMap:
    """A function that does some work for 0 and 1 at once; `expected` calls make the whole."""
    workspaces = [Workspace() for _ in range(min(thread_count(), 2))]
    calls = count(1)

    def map_pair(work: Callable[[int, Workspace], None]) -> None:
        token.check()
        parallel_map(lambda which, workspace, _: work(which, workspace), (0, 1), workspaces)
        token.report(next(calls) / expected)

    return map_pair
