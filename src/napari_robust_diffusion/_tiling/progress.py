"""Progress and cancellation."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

Progress = Callable[[float], object]


class Cancelled(Exception):
    """The run was stopped through its `cancel` event."""


@dataclass(frozen=True)
class ProgressToken:
    """The caller's view of a run. Both may be used from any of the run's threads."""

    progress: Progress | None = None
    cancel: threading.Event | None = None

    def check(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise Cancelled("The run was cancelled.")

    def report(self, share: float) -> None:
        if self.progress is not None:
            self.progress(min(share, 1.0))

    def part(self, start: float, stop: float) -> "ProgressToken":
        """A token for the stage that takes the run from `start` to `stop`."""
        return ProgressToken(lambda share: self.report(start + share * (stop - start)), self.cancel)

    def parts(self, weights: Sequence[float]) -> list["ProgressToken"]:
        """Return a token for each of several stages, whose times are in these proportions."""
        total = sum(weights) or 1
        return [self.part(a / total, b / total) for a, b in pairwise(accumulate([0, *weights]))]


def checked_token(progress: Progress | None, cancel: threading.Event | None) -> ProgressToken:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of the share done, not {progress!r}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise TypeError(f"cancel must be a threading.Event, not {cancel!r}.")
    return ProgressToken(progress, cancel)


class ProgressCounter:
    """Adds up work from several threads into one rising share."""

    def __init__(self, token: ProgressToken, total: float) -> None:
        self.token = token
        self._total = total
        self._done = 0.0
        self._lock = threading.Lock()

    def add(self, work: float) -> None:
        if not work:
            return
        with self._lock:
            self._done += work
            self.token.report(self._done / self._total)
