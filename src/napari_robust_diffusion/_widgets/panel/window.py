"""The Qt side of a viewer, for what must outlive a panel."""

from typing import Any, TypeVar

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QOpenGLWidget  # type: ignore[attr-defined]

T = TypeVar("T", bound=QObject)


def main_window_of(viewer: Any) -> Any:
    return viewer.window.main_menu.parentWidget()


def canvas_of(viewer: Any) -> Any:
    return main_window_of(viewer).centralWidget().findChild(QOpenGLWidget)


def companion(kind: type[T], viewer: Any) -> T:
    """The viewer's one object of this kind. As a child of the canvas, it goes with the window."""
    canvas = canvas_of(viewer)
    return canvas.findChild(kind) or kind(viewer, canvas)  # type: ignore[call-arg]
