"""Words for the user: outcomes, warnings, mistakes, and the details of a bug."""

import math
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QPointF, QSize, Qt
from qtpy.QtGui import QPainter, QTextLayout, QTextOption
from qtpy.QtWidgets import QApplication, QLabel, QPlainTextEdit, QPushButton, QSizePolicy, QWidget

from ..._api.advice import failures
from .controls import arrange

ERROR = "#e5533d"
CAUTION = "#e8a10c"

_BAR_WIDTH = 3
_INDENT = 8
_DETAILS_HEIGHT = 110
_MOST_WARNINGS = 8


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


class Report(QWidget):
    """How something ended, with its warnings below. A bug also shows its details, for copying."""

    def __init__(self) -> None:
        super().__init__()
        self.outcome = Sentence()
        self.warnings = Sentence()
        self.details = QPlainTextEdit()
        self.details.setReadOnly(True)
        self.details.setFixedHeight(_DETAILS_HEIGHT)
        self.copy_button = QPushButton("Copy details")
        self.copy_button.clicked.connect(self._copy)
        arrange(self, self.outcome, self.warnings, self.details, self.copy_button)
        self.say("")

    @property
    def text(self) -> str:
        return self.outcome.text()

    @property
    def is_error(self) -> bool:
        return self.outcome.accent == ERROR

    def say(
        self,
        text: str,
        warnings: Sequence[str] = (),
        errors: Sequence[BaseException] = (),
        is_error: bool = False,
    ) -> None:
        """`errors` are those that the text tells of."""
        self.outcome.say(text, ERROR if is_error or errors else None)
        lines = [f"Warning: {warning}" for warning in dict.fromkeys(warnings)]
        for line in lines[_MOST_WARNINGS:]:
            failures.logger.warning(line)
        if len(lines) > _MOST_WARNINGS:
            lines[_MOST_WARNINGS:] = [f"{len(lines) - _MOST_WARNINGS} more are in napari's log."]
        self.warnings.say("\n".join(lines), CAUTION)
        details = "\n\n".join(failures.details(e) for e in errors if failures.is_bug(e))
        self.details.setPlainText(details)
        self.details.setVisible(bool(details))
        self.copy_button.setVisible(bool(details))
        self.setVisible(bool(text or lines))

    def fail(self, error: Exception, warnings: Sequence[str] = ()) -> None:
        failures.log(error)
        self.say(failures.sentence(error), warnings, errors=[error])

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.details.toPlainText())  # type: ignore[union-attr]
