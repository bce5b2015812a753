"""A line on the canvas that is dragged to compare: before on its left, and after on its right."""

from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QLabel, QWidget

from ..panel.dock import Links
from .live_data import picture_of
from .viewport import left_of

_WIDTH = 24  # of the strip that takes the mouse
_KNOB_RADIUS = 10
_REDRAW = 15  # milliseconds
_CAPTION_STYLE = "background: rgba(0, 0, 0, 160); color: white; padding: 2px 6px;"
_CAPTION_MARGIN = 8


class Divider(QWidget):
    """It keeps its place on the screen while the image moves under it."""

    def __init__(self, viewer: Any, canvas: Any) -> None:
        super().__init__(canvas)
        self.share = 0.5  # of the canvas's width, from the left
        self._viewer = viewer
        self._canvas = canvas
        self._layers: Sequence[Any] = ()
        self._grip = 0.0
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setStyleSheet("background: transparent;")
        self.setAttribute(Qt.WidgetAttribute.WA_NoMousePropagation)
        self._captions = [QLabel(text, canvas) for text in ("before", "after")]
        for caption in self._captions:
            caption.setStyleSheet(_CAPTION_STYLE)
            caption.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._redraw)
        self._links = Links()
        camera = viewer.scene.camera.events
        dims = viewer.dims.events
        for event in (camera.center, camera.zoom, camera.orientation, dims.order, dims.ndisplay):
            self._links.follow(event, self._schedule)
        self._links.follow(viewer.canvas.events.size, self._schedule)

    @property
    def is_busy(self) -> bool:
        return self._timer.isActive()

    def divide(self, layers: Sequence[Any]) -> None:
        self._layers = layers
        self._redraw()

    def remove(self) -> None:
        self._links.cut()
        self._timer.stop()
        for layer in self._layers:
            self._split(layer, None)
        self._layers = ()
        for widget in (self, *self._captions):
            widget.hide()
            widget.deleteLater()

    def _schedule(self, *_: Any) -> None:
        if not self._timer.isActive():
            self._timer.start(_REDRAW)

    def _split(self, layer: Any, split: Any) -> None:
        if (picture := picture_of(layer)) is not None and layer in self._viewer.layers:
            picture.split = split
            layer.refresh(extent=False, thumbnail=False)

    def _redraw(self) -> None:
        x = round(self.share * self._canvas.width())
        self.setGeometry(x - _WIDTH // 2, 0, _WIDTH, self._canvas.height())
        before, after = self._captions
        for caption in self._captions:
            caption.adjustSize()
        top = self._canvas.height() - before.height() - _CAPTION_MARGIN
        before.move(x - before.width() - _CAPTION_MARGIN, top)
        after.move(x + _CAPTION_MARGIN, top)
        for widget in (self, *self._captions):
            widget.setVisible(self._viewer.dims.ndisplay == 2)
        for layer in self._layers:
            if layer in self._viewer.layers:
                self._split(layer, left_of(self._viewer, layer, x))

    def _pointer_x(self, event: Any) -> float:
        return float(self.x() + event.position().x())

    def mousePressEvent(self, event: Any) -> None:
        self._grip = self._pointer_x(event) - self.share * self._canvas.width()

    def mouseMoveEvent(self, event: Any) -> None:
        share = (self._pointer_x(event) - self._grip) / self._canvas.width()
        self.share = min(max(share, 0.0), 1.0)
        self._schedule()

    def paintEvent(self, event: Any) -> None:
        middle = QPointF(_WIDTH / 2, self.height() / 2)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for colour, width in (("black", 4), ("white", 2)):
            painter.setPen(QPen(QColor(colour), width))
            painter.drawLine(QPoint(_WIDTH // 2, 0), QPoint(_WIDTH // 2, self.height()))
        painter.setPen(QColor("black"))
        painter.setBrush(QColor("white"))
        painter.drawEllipse(middle, _KNOB_RADIUS, _KNOB_RADIUS)
        painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, "↔")
        painter.end()
