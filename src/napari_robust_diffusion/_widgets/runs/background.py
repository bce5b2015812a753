"""Work in the background, on superqt's workers. No other thread ever touches a widget."""

import atexit
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QThreadPool, Signal, Slot
from superqt.utils import WorkerBase

from ..._api.advice.warning_capture import collected_warnings
from ..._api.engine import Cancelled, ProgressToken

# Qt's pool has a thread per core, and on a small computer a run would hold up the preview.
_LEAST_THREADS = 8
_EXIT_PATIENCE = 30  # seconds


@dataclass(eq=False)
class _Attempt:
    """One piece of work, and all that its thread has to tell."""

    work: Callable[[ProgressToken], Any] | None
    cancel: threading.Event = field(default_factory=threading.Event)
    share: float = 0.0
    value: Any = None
    error: Exception | None = None
    warnings: list[str] = field(default_factory=list)

    def note_progress(self, share: float) -> None:
        self.share = share


class _Canceller(QObject):
    """A Qt slot for `destroyed`. A Python function there crashes once it has been collected."""

    def __init__(self, cancel: threading.Event, parent: Any) -> None:
        super().__init__(parent)
        self._cancel = cancel

    @Slot()
    def cancel(self) -> None:
        self._cancel.set()


_AT_WORK: set[_Attempt] = set()
_AT_WORK_CHANGED = threading.Condition()


class _Worker(WorkerBase):  # type: ignore[type-arg]
    """Quits at the library's next check of its token, with all clean-up, not at a yield."""

    def __init__(self, attempt: _Attempt) -> None:
        super().__init__()
        self._attempt = attempt

    def quit(self) -> None:
        self._attempt.cancel.set()
        super().quit()

    def work(self) -> _Attempt:
        attempt = self._attempt
        work = attempt.work
        attempt.work = None
        assert work is not None
        token = ProgressToken(attempt.note_progress, attempt.cancel)
        with _AT_WORK_CHANGED:
            _AT_WORK.add(attempt)
        try:
            with collected_warnings() as attempt.warnings:
                token.check()
                attempt.value = work(token)
        except Exception as error:
            attempt.error = error
        finally:
            with _AT_WORK_CHANGED:
                _AT_WORK.remove(attempt)
                _AT_WORK_CHANGED.notify_all()
        return attempt


@atexit.register
def _stop_all() -> None:
    """Python does not wait for Qt's threads, and must not be taken apart under them."""
    with _AT_WORK_CHANGED:
        for attempt in _AT_WORK:
            attempt.cancel.set()
        _AT_WORK_CHANGED.wait_for(lambda: not _AT_WORK, _EXIT_PATIENCE)


class Task(QObject):
    """Holds at most one piece of work: starting another cancels it and drops its result.

    The work is also cancelled when the task's parent is deleted.
    """

    ended = Signal()

    def __init__(self, parent: Any, on_error: Callable[[Exception], None]) -> None:
        super().__init__(parent)
        self.warnings: list[str] = []  # of the work that ended last
        self._on_error = on_error
        self._on_done: Callable[[Any], None] | None = None
        self._attempt: _Attempt | None = None

    @property
    def is_running(self) -> bool:
        return self._attempt is not None

    @property
    def share(self) -> float:
        return self._attempt.share if self._attempt else 0.0

    def start(self, work: Callable[[ProgressToken], Any], on_done: Callable[[Any], None]) -> None:
        self.cancel()
        self._attempt = _Attempt(work)
        self._on_done = on_done
        worker = _Worker(self._attempt)
        worker.signals.returned.connect(self._finish)
        self.destroyed.connect(_Canceller(self._attempt.cancel, worker.signals).cancel)
        pool: Any = QThreadPool.globalInstance()
        pool.setMaxThreadCount(max(pool.maxThreadCount(), _LEAST_THREADS))
        worker.start()

    def cancel(self) -> None:
        if self._attempt is not None:
            self._attempt.cancel.set()
        self._attempt = None
        self._on_done = None

    @Slot(object)
    def _finish(self, attempt: _Attempt) -> None:
        on_done = self._on_done
        if attempt is not self._attempt or on_done is None:
            return
        self.cancel()
        self.warnings = attempt.warnings
        try:
            if attempt.error is not None:
                raise attempt.error
            on_done(attempt.value)
        except Cancelled:
            pass
        except Exception as error:
            self._on_error(error)
        self.ended.emit()
