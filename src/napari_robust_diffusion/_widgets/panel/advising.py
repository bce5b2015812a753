"""Following a warning's advice: setting the control that it names, or showing that control."""

from collections.abc import Mapping
from typing import Any

from ..._api.advice.sentences import Advice
from ..sections.method_section import AUTOMATIC, MethodSection
from ..sections.output_section import OutputSection
from .controls import Fold
from .remarks import CONTROLS


class ControlAdviser:
    def __init__(
        self, folds: Mapping[str, Fold], method: MethodSection, output: OutputSection
    ) -> None:
        self._folds = folds
        self._method = method
        self._controls: dict[str, Any] = method.automatic | output.controls
        self._controls["dtype"] = output.dtype

    def _control_for(self, advice: Advice) -> Any | None:
        """Return the control to set, or None if the user must choose its value."""
        return None if advice.value is None else self._controls.get(advice.keyword)

    def caption(self, advice: Advice) -> str:
        section, label = CONTROLS[advice.keyword]
        if (control := self._control_for(advice)) is None:
            return f"Open “{section}”"
        if advice.value is True:
            return label
        chosen = control.native.itemText(control.choices.index(advice.value))
        return f"{label}: {chosen.partition(':')[0]}"

    def _needs_automatic(self, advice: Advice) -> bool:
        return advice.keyword in self._method.automatic and self._method.mode.value != AUTOMATIC

    def is_taken(self, advice: Advice) -> bool:
        control = self._control_for(advice)
        is_set = control is not None and control.value == advice.value
        return is_set and not self._needs_automatic(advice)

    def take(self, advice: Advice) -> None:
        self._folds[CONTROLS[advice.keyword].section].expand(animate=False)
        if (control := self._control_for(advice)) is not None:
            if self._needs_automatic(advice):
                self._method.mode.value = AUTOMATIC
            control.value = advice.value
