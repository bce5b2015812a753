"""A task that the user waits for: a progress bar, the time left, Cancel, and how it ended."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QProgressBar, QPushButton, QWidget

from ..._api.engine import ProgressToken, is_compiling
from ..._api.recipes.duration import in_words
from ..panel.controls import arrange, beside
from ..panel.messages import Report
from ..panel.warning_list import WarningList
from .background import Task

COMPILING = "Compiling for this computer. This happens once, and takes about ten seconds."

CLOCK_TICK = 200  # milliseconds between updates of what is said about work under way
_SECONDS_FOR_A_PACE = 2
_LAST_SECONDS = 2  # too few to count


class Runner(QWidget):
    state_changed = Signal()

    def __init__(self, warnings: WarningList) -> None:
        super().__init__()
        self.task = Task(self, self._fail)
        self.task.ended.connect(self._show_state)
        self.bar = QProgressBar()
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setToolTip("Stop, and add nothing.")
        self.cancel_button.clicked.connect(self._cancel_by_hand)
        self.report = Report(warnings)
        self._row = beside(self.bar, self.cancel_button)
        self._row.hide()
        arrange(self, self._row, self.report)
        self._clock = QTimer(self)
        self._clock.setInterval(CLOCK_TICK)
        self._clock.timeout.connect(self._show_progress)
        self._doing = ""
        self._layers: Sequence[Any] = ()
        self._start_time = 0.0
        self._start_share = 0.0

    def start(
        self,
        doing: str,
        work: Callable[[ProgressToken], Any],
        on_done: Callable[[Any], None],
        layers: Sequence[Any] = (),
    ) -> None:
        """The work is cancelled if one of `layers` is deleted."""
        self._doing = doing
        self._layers = layers
        self.task.start(work, on_done)
        self._show_state()
        self._show_progress()

    def conclude(self, text: str) -> None:
        """Say how the work ended, with the warnings that it raised. `on_done` calls this."""
        self.report.say(text, self.task.warnings, layers=self._layers)

    def cancel(self, why: str) -> None:
        if self.task.is_running:
            self.task.cancel()
            self.report.say(why)
            self._show_state()

    def cancel_if_deleted(self, present: Any) -> None:
        if any(layer not in present for layer in self._layers):
            self.cancel("The image was deleted, so the run was cancelled.")

    def _cancel_by_hand(self) -> None:
        self.cancel("Cancelled.")

    def _fail(self, error: Exception) -> None:
        self.report.fail(error, self.task.warnings, self._layers)

    def _show_state(self) -> None:
        self._row.setVisible(self.task.is_running)
        if self.task.is_running:
            self._clock.start()
        else:
            self._clock.stop()
            self._layers = ()
        self.state_changed.emit()

    def _show_progress(self) -> None:
        share = self.task.share
        now = time.monotonic()
        self.bar.setValue(round(100 * share))
        if is_compiling() or not share:  # neither says anything about the pace
            self._start_time = now
            self._start_share = share
        elapsed = now - self._start_time
        gained = share - self._start_share
        left = elapsed / gained * (1 - share) if gained and elapsed > _SECONDS_FOR_A_PACE else 0
        if is_compiling():
            self.report.say(COMPILING)
        elif left > _LAST_SECONDS:
            self.report.say(f"{self._doing}, about {in_words(left)} left…")
        else:
            self.report.say(f"{self._doing}…")
