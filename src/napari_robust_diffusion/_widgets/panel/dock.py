"""What our panels share: one shows at a time, and each scrolls and is deleted when closed."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.utils.notifications import show_warning
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QDockWidget,
    QFrame,
    QScrollArea,
)

from ..runs.background import Task
from ..runs.progress_bar import Runner
from .controls import stacked
from .messages import Report
from .warning_list import WarningList
from .window import main_window_of

_WIDTH = 330
_LEAST_HEIGHT = 120
_MARGIN = 6


class Links:
    """Connections to napari's events, to be cut together."""

    def __init__(self) -> None:
        self._links: list[tuple[Any, Callable[..., None]]] = []

    def follow(self, event: Any, callback: Callable[..., None]) -> None:
        event.connect(callback)
        self._links.append((event, callback))

    def cut(self) -> None:
        while self._links:
            event, callback = self._links.pop()
            event.disconnect(callback)


class _WheelGuard(QObject):
    """Scrolling the panel must not change the controls that pass under the pointer."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False


class Dock(QScrollArea):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.links = Links()
        self.warnings = WarningList(self.viewer.layers)
        self.runner = Runner(self.warnings)
        self.runner.task.ended.connect(self._announce_if_unseen)
        self.links.follow(self.viewer.layers.events.removed, self._forget_deleted)
        self._wheel_guard: Any = _WheelGuard(self)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumSize(_WIDTH, _LEAST_HEIGHT)
        self._once_shown = QTimer(self)
        self._once_shown.setSingleShot(True)
        self._once_shown.timeout.connect(self._take_the_place)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if not event.spontaneous():  # as it is when a minimised window returns
            self._once_shown.start(0)

    def _take_the_place(self) -> None:
        """Hide our other panels. One with a run under way stays as a tab, for its Cancel."""
        window = main_window_of(self.viewer)
        dock = self.parentWidget()
        if not (isinstance(dock, QDockWidget) and self.isVisible()):
            return
        for other in window.findChildren(Dock):
            if other is self or not isinstance(theirs := other.parentWidget(), QDockWidget):
                continue
            other._once_shown.stop()
            if other.runner.task.is_running and other.isVisible():
                window.tabifyDockWidget(theirs, dock)
                dock.raise_()
            else:
                theirs.hide()
        # Beside another plugin's panel, a new one would get only its least height.
        height = max(dock.height(), window.centralWidget().height() // 2)
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        window.layout().activate()  # or the panel is drawn squeezed for a moment

    def _announce_if_unseen(self) -> None:
        """A run may end behind another panel, and its warnings must not go unnoticed."""
        dock = self.parentWidget()
        has_message = self.runner.report.is_error or self.runner.task.warnings
        if has_message and dock is not None and self.visibleRegion().isEmpty():
            show_warning(f"A run ended with a message. Read it in {dock.windowTitle()}.")

    def _forget_deleted(self, *_: Any) -> None:
        for report in self.findChildren(Report):
            report.forget_deleted(self.viewer.layers)
        self.warnings.refresh()

    def fill(self, *widgets: Any) -> None:
        content = stacked(*widgets, margin=_MARGIN)
        content.layout().addStretch()
        self.setWidget(content)
        self.guard_from_wheel()

    def guard_from_wheel(self) -> None:
        for kind in (QAbstractSpinBox, QComboBox, QAbstractSlider):
            for control in self.widget().findChildren(kind):  # type: ignore[union-attr]
                if not control.inherits("QScrollBar"):
                    control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                    control.installEventFilter(self._wheel_guard)

    def follow_layer_list(self, callback: Callable[..., None]) -> None:
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            self.links.follow(event, callback)

    @property
    def content_width(self) -> int:
        """What is left beside a scroll bar, whether or not one is shown."""
        return self.width() - self.verticalScrollBar().sizeHint().width() - 4 * _MARGIN  # type: ignore[union-attr]

    @property
    def is_busy(self) -> bool:
        is_working = any(task.is_running for task in self.findChildren(Task))
        return is_working or self._once_shown.isActive()

    def sizeHint(self) -> QSize:
        return QSize(_WIDTH, super().sizeHint().height())

    def changeEvent(self, event: Any) -> None:
        # napari closes a dock by taking the widget out of it, and leaves it to Python's garbage
        # collector. That may run on any thread, and Qt's objects must die on this one.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            QTimer.singleShot(0, partial(_delete_if_abandoned, self))
        super().changeEvent(event)

    def shut_down(self) -> None:
        self.links.cut()
        for task in self.findChildren(Task):
            task.cancel()


def _delete_if_abandoned(dock: Dock) -> None:
    if dock.parent() is None:
        dock.shut_down()
        dock.deleteLater()
