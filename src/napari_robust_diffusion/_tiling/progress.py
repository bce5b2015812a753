"""Progress and cancellation."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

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
