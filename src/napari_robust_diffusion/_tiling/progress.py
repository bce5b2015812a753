"""Progress, cancellation, and the threads that share a run."""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numba

from .._numerics.compiling import denormals_flushed
from .._numerics.workspace import Workspace

T = TypeVar("T")
Progress = Callable[[float], object]


class Cancelled(Exception):
    """The run was stopped through its `cancel` event."""


@dataclass(frozen=True)
class Watch:
    """The caller's view of a run. Both may be used from any of the run's threads."""

    progress: Progress | None = None
    cancel: threading.Event | None = None

    def check(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("The run was cancelled.")

    def report(self, share: float) -> None:
        if self.progress is not None:
            self.progress(min(share, 1.0))

    def part(self, start: float, stop: float) -> "Watch":
        """A watch for the stage that takes the run from `start` to `stop`."""
        return Watch(lambda share: self.report(start + share * (stop - start)), self.cancel)


def checked_watch(progress: Progress | None, cancel: threading.Event | None) -> Watch:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share done, not {progress!r}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise TypeError(f"cancel must be a threading.Event, not {cancel!r}.")
    return Watch(progress, cancel)


class Tally:
    """Adds up work from several threads into one rising share."""

    def __init__(self, watch: Watch, total: float) -> None:
        self.watch, self._total, self._done = watch, total, 0.0
        self._lock = threading.Lock()

    def add(self, work: float) -> None:
        if not work:
            return
        with self._lock:
            self._done += work
            self.watch.report(self._done / self._total)


def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def share_out(
    work: Callable[[T, Workspace, threading.Event], None],
    items: Iterable[T],
    workspaces: Sequence[Workspace],
) -> None:
    """Do `work` on every item, with a thread per workspace, the caller's among them.

    The first error sets the event given to `work`, and is raised once all threads have stopped.
    """
    pending, lock, failed = iter(items), threading.Lock(), threading.Event()
    errors: list[BaseException] = []

    def serve(workspace: Workspace) -> None:
        try:
            with denormals_flushed():
                while not failed.is_set():
                    with lock:
                        taken = [item for _, item in zip((0,), pending, strict=False)]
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


def side_by_side(watch: Watch, expected: int) -> Callable[[Callable[[int, Workspace], None]], None]:
    """A function that does some work for 0 and 1 at once; `expected` calls make the whole."""
    workspaces, calls = [Workspace() for _ in range(min(thread_count(), 2))], count(1)

    def both(work: Callable[[int, Workspace], None]) -> None:
        watch.check()
        share_out(lambda which, workspace, _: work(which, workspace), (0, 1), workspaces)
        watch.report(next(calls) / expected)

    return both
