"""Words for the user: outcomes, mistakes, and the details of a bug."""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import ref

from qtpy.QtWidgets import QApplication, QPlainTextEdit, QPushButton, QWidget

from ..._api.advice import failures
from .controls import arrange
from .remarks import remark
from .sentence import ERROR, Sentence
from .warning_list import WarningList

_DETAILS_HEIGHT = 110


class Report(QWidget):
    """How something ended. Its warnings go to the panel's list, and a bug shows its details.

    `subject` gives the layers that an error is about, if it names none.
    """

    def __init__(self, warnings: WarningList) -> None:
        super().__init__()
        self.subject: Callable[[], Sequence[Any]] = tuple
        self.outcome = Sentence()
        self.details = QPlainTextEdit()
        self.details.setReadOnly(True)
        self.details.setFixedHeight(_DETAILS_HEIGHT)
        self.copy_button = QPushButton("Copy details")
        self.copy_button.clicked.connect(self._copy)
        self._warnings = warnings
        self._layers: list[ref[Any]] = []
        arrange(self, self.outcome, self.details, self.copy_button)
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
        layers: Sequence[Any] = (),
    ) -> None:
        """`errors` are those that the text tells of. The text goes when one of `layers` does."""
        self._layers = [ref(layer) for layer in layers]
        self._show(text, ERROR if is_error or errors else None, errors)
        self._warnings.post(self, warnings, layers)

    def _show(self, text: str, accent: str | None, errors: Sequence[BaseException]) -> None:
        self.outcome.say(text, accent)
        details = "\n\n".join(failures.details(e) for e in errors if failures.is_bug(e))
        self.details.setPlainText(details)
        self.details.setVisible(bool(details))
        self.copy_button.setVisible(bool(details))
        self.setVisible(bool(text))

    def fail(
        self, error: Exception, warnings: Sequence[str] = (), layers: Sequence[Any] = ()
    ) -> None:
        failures.log(error)
        sentence = remark(failures.sentence(error))
        self.say(sentence, warnings, errors=[error], layers=layers or self.subject())

    def forget_deleted(self, present: Any) -> None:
        if any(layer() not in present for layer in self._layers):
            self._layers = []
            self._show("", None, ())

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.details.toPlainText())  # type: ignore[union-attr]
