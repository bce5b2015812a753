"""Work in the background. The interface polls it, so no thread ever touches a widget."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton
from qtpy.QtCore import QObject, QTimer
from tqdm import tqdm

from .._numerics.compiling import is_compiling
from .._tiling.progress import Cancelled, Watch
from .controls import Sentence, row

COMPILING = "Compiling for this computer. This happens once, and takes about ten seconds."


def sentence(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Under Output, choose to write the result to a file."
    expected = isinstance(error, ValueError | TypeError | OSError | ImportError | Warning)
    return str(error) if expected else f"Something went wrong: {type(error).__name__}: {error}"


class Task:
    """Holds at most one piece of work: starting another cancels it and drops its result."""

    def __init__(self, owner: QObject, on_error: Callable[[str], None]) -> None:
        self._on_error, self.on_poll = on_error, lambda: None
        self._future: Future[Any] | None = None
        self._on_done: Callable[[Any], None] = print
        self._cancel, self._share = [threading.Event()], [0.0]
        self._timer = QTimer(owner)
        self._timer.setInterval(15)
        self._timer.timeout.connect(self._poll)
        events = self._cancel  # not self, whose Qt side is gone by then
        owner.destroyed.connect(lambda *_: events[0].set())

    @property
    def is_running(self) -> bool:
        return self._future is not None

    @property
    def share(self) -> float:
        return self._share[0]

    def start(self, work: Callable[[Watch], Any], on_done: Callable[[Any], None]) -> None:
        self.cancel()
        self._cancel[0], share = threading.Event(), [0.0]
        watch = Watch(lambda value: share.__setitem__(0, value), self._cancel[0])
        pool = ThreadPoolExecutor(1, "robust-diffusion")
        self._future, self._on_done, self._share = pool.submit(work, watch), on_done, share
        pool.shutdown(wait=False)
        self._timer.start()

    def cancel(self) -> None:
        self._cancel[0].set()
        self._future = None
        with suppress(RuntimeError):  # Qt may have deleted the timer with its window
            self._timer.stop()

    def _poll(self) -> None:
        if (future := self._future) is None:
            return
        if future.done():
            self.cancel()
            try:
                self._on_done(future.result())
            except Cancelled:
                pass
            except Exception as error:
                self._on_error(sentence(error))
        self.on_poll()


class Runner(Container):  # type: ignore[type-arg]
    """A task with a progress bar, the time left and Cancel, and a line for how it ended."""

    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.bar = ProgressBar(min=0, max=1000)
        self.cancel_button = PushButton(text="Cancel", tooltip="Stop, and add nothing.")
        self.message = Sentence()
        self._row = row(self.bar, self.cancel_button)
        super().__init__(widgets=[self._row, self.message], labels=False)
        self.margins = (0, 0, 0, 0)
        self._on_change, self._doing, self._since = on_change, "", (0.0, 0.0)
        self._layers: Sequence[Any] = ()
        self.task = Task(self.native, self.message.complain)
        self.task.on_poll = self._show
        self.cancel_button.clicked.connect(lambda: self.cancel("Cancelled."))
        self._row.visible = False

    def start(
        self,
        doing: str,
        work: Callable[[Watch], Any],
        on_done: Callable[[Any], None],
        layers: Sequence[Any] = (),
    ) -> None:
        self._layers = layers
        self._doing, self._since = doing, (time.monotonic(), 0.0)
        self.task.start(work, on_done)
        self._show()

    def cancel(self, why: str) -> None:
        if self.task.is_running:
            self.task.cancel()
            self.message.say(why)
            self._show()

    def cancel_if_deleted(self, present: Any) -> None:
        if any(layer not in present for layer in self._layers):
            self._layers = ()
            self.cancel("The image was deleted, so the run was cancelled.")

    def complain(self, error: Exception) -> None:
        self.message.complain(sentence(error))

    def _show(self) -> None:
        running, share, now = self.task.is_running, self.task.share, time.monotonic()
        if running == self._row.native.isHidden():
            self._row.visible = running
            self._on_change()
        if not running:
            return
        self.bar.value = round(1000 * share)
        if is_compiling() or not share:  # neither says anything about the pace
            self._since = (now, share)
        elapsed, gained = now - self._since[0], share - self._since[1]
        left = (
            f", {tqdm.format_interval(elapsed / gained * (1 - share))} left"
            if gained and elapsed > 0.7
            else ""
        )
        self.message.say(COMPILING if is_compiling() else f"{self._doing}{left}…")
