"""The control for each declared setting: a tick, a choice, a spin box or a typed number."""

from typing import Any

from magicgui.widgets import CheckBox

from ..._api.operations.declaration import Setting
from .controls import Numbers, choice, show_exactly, spin

_AUTOMATIC = "Automatic"
_LEAST_POSITIVE = 0.01


def control_for(setting: Setting) -> Any:
    first = setting.default if setting.first_shown is None else setting.first_shown
    if setting.is_switch:
        return CheckBox(text=setting.label, tooltip=setting.help, value=first)
    if setting.choices:
        labels = setting.choices if first else {"": _AUTOMATIC, **setting.choices}
        box = choice(setting.label, setting.help, [(text, key) for key, text in labels.items()])
        box.value = first or ""
        return box
    if first is None:
        typed = Numbers(label=setting.label, tooltip=f"{setting.help} If empty, it is measured.")
        typed.native.setPlaceholderText(_AUTOMATIC)
        return typed
    low, high = setting.limits
    return spin(
        setting.label, setting.help, first, _LEAST_POSITIVE if setting.is_positive else low, high
    )


def value_of(control: Any) -> Any:
    if isinstance(control, Numbers):
        return control.numbers()
    return None if control.value == "" else control.value


def show_value(control: Any, value: Any) -> None:
    if isinstance(control, Numbers):
        control.show_numbers(value)
    else:
        show_exactly(control, "" if value is None else value)
