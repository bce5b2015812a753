"""The controls that are always in sight: which layers, the strength, the results, and Run."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, PushButton, Slider
from qtpy.QtWidgets import QSlider

from ..._api.operations.automatic import SETTINGS
from ..._api.operations.outputs import OUTPUTS
from .controls import beside, column, in_columns, row, stacked
from .sentence import Sentence
from .setting_controls import control_for

_STRONGEST = SETTINGS["strength"].limits[1]
_SLIDER_STEPS = 100
_SLIDER_PRECISION = 0.05
_MOST_NAMES = 6


def _slider_position(strength: float) -> int:
    """A square law gives the range below 2 nearly half of the slider."""
    return round(_SLIDER_STEPS * math.sqrt(strength / _STRONGEST))


class FirstView:
    def __init__(self, outputs: Collection[str], on_change: Callable[[], None]) -> None:
        self.names = Sentence()
        self.names.setToolTip("Select one or more images in the layer list.")
        self.all_channels = PushButton(
            text="Select all channels", tooltip="Also select this image's other channels."
        )
        self.guesses = Sentence()
        tip = SETTINGS["strength"].help
        self.strength = FloatSpinBox(value=1, min=0, max=_STRONGEST, step=0.1, tooltip=tip)
        self.strength.max_width = 85
        self.slider = Slider(
            value=_slider_position(1), max=_SLIDER_STEPS, readout=False, tooltip=tip
        )
        self.strength_row = column(row(self.slider, self.strength, label="Strength"))
        self.over_time = control_for(SETTINGS["over_time"])
        self.over_time.visible = False
        self.summarise = PushButton(
            text="Summarise over time",
            tooltip="Add one picture of where the brightness changes. Find the objects in it, and "
            "the table gives their traces.",
            visible=False,
        )
        self.ticks = {
            name: CheckBox(text=output.label, tooltip=output.tooltip, value=name in outputs)
            for name, output in OUTPUTS.items()
        }
        self.preview_tick = CheckBox(
            text="Preview", tooltip="Show the result for the part in view, following the controls."
        )
        self.split_tick = CheckBox(
            text="Split",
            tooltip="Before on the left and after on the right of a line that you drag. "
            "In the 2-D view.",
        )
        self.split_note = Sentence()
        self.flip = PushButton(text="Show before", tooltip="Flip between before and after.")
        self.run_button = PushButton(text="Run", tooltip="Add the ticked results as new layers.")
        self.run_button.native.setStyleSheet("font-weight: bold; padding: 6px;")
        ticks = list(self.ticks.values())
        self.widget = stacked(
            self.names,
            self.all_channels,
            self.guesses,
            self.strength_row,
            self.over_time,
            in_columns(2, *ticks),
            self.summarise,
            in_columns(2, self.preview_tick, beside(self.split_tick, self.flip)),
            self.split_note,
        )
        self.slider.changed.connect(self._on_slider)
        self.strength.changed.connect(self._on_strength)
        self.strength.changed.connect(on_change)
        for control in (*ticks, self.over_time, self.preview_tick, self.split_tick):
            control.changed.connect(on_change)

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for name, tick in self.ticks.items() if tick.value)

    def show_layers(self, layers: Sequence[Any], has_other_channels: bool) -> None:
        names = [layer.name for layer in layers]
        if len(names) > _MOST_NAMES:
            names[_MOST_NAMES - 1 :] = [f"and {len(names) - _MOST_NAMES + 1} more"]
        if len(layers) > 1:
            self.names.say("\n• ".join([f"Acts on {len(layers)} layers:", *names]))
        else:
            self.names.say(f"Acts on: {names[0]}" if names else "")
        self.all_channels.visible = has_other_channels

    def _on_slider(self, position: int) -> None:
        if position != _slider_position(self.strength.value):
            strength = _STRONGEST * (position / _SLIDER_STEPS) ** 2
            self.strength.value = round(strength / _SLIDER_PRECISION) * _SLIDER_PRECISION

    def _on_strength(self, strength: float) -> None:
        if not self.slider.native.findChild(QSlider).hasFocus():
            with self.slider.changed.blocked():
                self.slider.value = _slider_position(strength)
