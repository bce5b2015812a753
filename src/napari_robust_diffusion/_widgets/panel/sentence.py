"""A label for words that may hold a user's text."""

import math
from typing import Any

from qtpy.QtCore import QPointF, QSize, Qt
from qtpy.QtGui import QPainter, QTextLayout, QTextOption
from qtpy.QtWidgets import QApplication, QLabel, QSizePolicy

ERROR = "#e5533d"
CAUTION = "#e8a10c"

_BAR_WIDTH = 3
_INDENT = 8


class Sentence(QLabel):
    """Plain text, so that a layer called <b> stays that. Hidden while empty.

    It draws itself, because a QLabel cuts off a long name instead of breaking it.
    """

    def __init__(self) -> None:
        super().__init__()
        self.accent: str | None = None
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        policy.setHeightForWidth(True)
        self.setSizePolicy(policy)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        self.addAction("Copy").triggered.connect(self._copy)  # type: ignore[call-overload,union-attr]
        self.hide()

    def say(self, text: str, accent: str | None = None) -> None:
        if accent != self.accent:
            self.accent = accent
            self.setStyleSheet(
                f"QLabel {{border-left: {_BAR_WIDTH}px solid {accent}}}" if accent else ""
            )
        self.setText(text)
        self.setVisible(bool(text))

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.text())  # type: ignore[union-attr]

    def _lines(self, width: int) -> QTextLayout:
        indent = _INDENT if self.accent else 0
        option = QTextOption()
        option.setWrapMode(QTextOption.WrapMode.WrapAtWordBoundaryOrAnywhere)
        layout = QTextLayout(self.text().replace("\n", "\N{LINE SEPARATOR}"), self.font())
        layout.setTextOption(option)
        layout.beginLayout()
        top = 0.0
        while (line := layout.createLine()).isValid():
            line.setLineWidth(max(width - indent, 1))
            line.setPosition(QPointF(indent, top))
            top += line.height()
        layout.endLayout()
        return layout

    def heightForWidth(self, width: int) -> int:
        return math.ceil(self._lines(width).boundingRect().height())

    def sizeHint(self) -> QSize:
        return QSize(0, self.fontMetrics().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        self.drawFrame(painter)
        painter.setPen(self.palette().color(self.foregroundRole()))
        self._lines(self.width()).draw(painter, QPointF())
        painter.end()
