"""Work that napari waits for, such as a writer's, behind a dialog with progress and Cancel."""

import warnings
from collections.abc import Callable
from typing import TypeVar

from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from ..._api.engine import ProgressToken
from .background import Task
from .progress_bar import CLOCK_TICK

T = TypeVar("T")

_STEPS = 100


def waited_for(doing: str, work: Callable[[ProgressToken], T]) -> T | None:
    """Return what the work gives, or None if it is cancelled. Its errors and warnings pass on."""
    dialog = QProgressDialog(f"{doing}…", "Cancel", 0, _STEPS, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setAutoReset(False)
    values: list[T] = []
    errors: list[Exception] = []
    loop = QEventLoop(dialog)
    task = Task(dialog, errors.append)
    task.ended.connect(loop.quit)
    dialog.canceled.connect(loop.quit)
    dialog.rejected.connect(loop.quit)
    clock = QTimer(dialog)
    clock.timeout.connect(lambda: dialog.setValue(round(_STEPS * task.share)))
    clock.start(CLOCK_TICK)
    task.start(work, values.append)
    dialog.show()
    loop.exec()
    clock.stop()
    task.cancel()
    dialog.hide()
    dialog.deleteLater()
    for message in task.warnings:
        warnings.warn(message, stacklevel=1)
    if errors:
        raise errors[0]
    return next(iter(values), None)
