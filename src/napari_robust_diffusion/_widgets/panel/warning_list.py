"""The one place where a panel shows its warnings, each once and with a button for its advice."""

from collections.abc import Sequence
from typing import Any, Protocol
from weakref import ref

from qtpy.QtWidgets import QPushButton, QWidget

from ..._api.advice import failures
from ..._api.advice.sentences import Advice
from .controls import arrange
from .remarks import Remark, remark
from .sentence import CAUTION, Sentence

_MOST_WARNINGS = 8


class Adviser(Protocol):
    def caption(self, advice: Advice) -> str: ...

    def is_taken(self, advice: Advice) -> bool: ...

    def take(self, advice: Advice) -> None: ...


class _Row(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.sentence = Sentence()
        self.button = QPushButton()
        self._offer: tuple[Adviser, Advice] | None = None
        self.button.clicked.connect(self._take)
        arrange(self, self.sentence, self.button)
        self.hide()

    def show_warning(self, text: str, adviser: Adviser | None, advice: Advice | None) -> None:
        self.sentence.say(text, CAUTION)
        self._offer = (adviser, advice) if adviser and advice else None
        self.button.setVisible(self._offer is not None)
        if adviser and advice:
            is_taken = adviser.is_taken(advice)
            self.button.setText("Set for the next run" if is_taken else adviser.caption(advice))
            self.button.setEnabled(not is_taken)
        self.setVisible(bool(text))

    def _take(self) -> None:
        if self._offer is not None:
            adviser, advice = self._offer
            adviser.take(advice)


def _best(advice: Sequence[Advice]) -> Advice | None:
    """Prefer the advice that one click can follow."""
    return min(advice, key=lambda each: each.value is None, default=None)


class WarningList(QWidget):
    """Each report of a panel posts its warnings here. They go when their layers do."""

    def __init__(self, layers: Any) -> None:
        super().__init__()
        self.adviser: Adviser | None = None
        self._layers = layers
        self._posted: dict[int, list[Remark]] = {}
        self.rows = [_Row() for _ in range(_MOST_WARNINGS + 1)]
        arrange(self, *self.rows)
        self.hide()

    @property
    def text(self) -> str:
        return "\n".join(filter(None, (row.sentence.text() for row in self.rows)))

    def post(self, sender: object, warnings: Sequence[str], layers: Sequence[Any]) -> None:
        """Replace the sender's warnings. Those that name no layer are about `layers`."""
        remarks = [remark(warning) for warning in warnings]
        for each in remarks:
            each.layers = each.layers or tuple(map(ref, layers))
        earlier = self._posted.get(id(sender), [])
        self._posted[id(sender)] = remarks
        if not (remarks or earlier):
            return
        for unseen in remarks[_MOST_WARNINGS:] if remarks != earlier else ():
            failures.logger.warning(unseen)
        self.refresh()

    def _is_current(self, warning: Remark) -> bool:
        return all(layer() in self._layers for layer in warning.layers)

    def refresh(self) -> None:
        current = (each for own in self._posted.values() for each in own if self._is_current(each))
        warnings = list({each.topic: each for each in current}.values())
        # Several channels may have the same advice, and one button serves them all.
        last_to_advise = {_best(each.advice): each for each in warnings[:_MOST_WARNINGS]}
        for index, row in enumerate(self.rows[:-1]):
            if index >= len(warnings):
                row.show_warning("", None, None)
                continue
            advice = _best(warnings[index].advice)
            is_offered = last_to_advise[advice] is warnings[index]
            row.show_warning(
                f"Warning: {warnings[index]}", self.adviser, advice if is_offered else None
            )
        more = len(warnings) - _MOST_WARNINGS
        self.rows[-1].show_warning(f"{more} more are in napari's log." * (more > 0), None, None)
        self.setVisible(bool(warnings))
