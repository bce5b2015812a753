"""The controls for the settings of the operations, and for where results go."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from ..._api.operations.table import OPERATIONS, SETTINGS, needed_for
from ..._api.recipes.recipe import Recipe, settings_of
from ..inputs.request import FITTING_TYPE, FLOATING_POINT, SAME_TYPE
from ..panel.controls import choice, column
from ..panel.setting_controls import control_for, show_value, value_of

FITTING = "As the source"
MEMORY = "In memory"
ON_DEMAND = "Computed when viewed"
FILE = "In a file"


def _names(operations: Iterable[Any], by_hand: bool) -> list[str]:
    settings = (setting for each in operations for setting in each.SETTINGS)
    return [setting.name for setting in settings if not (by_hand and setting.is_automatic_only)]


class OutputSection:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self.controls = {name: control_for(setting) for name, setting in SETTINGS.items()}
        types = [
            ("Automatic", FITTING_TYPE),
            ("Floating point", FLOATING_POINT),
            ("64-bit floating point", "float64"),
            ("As the source", SAME_TYPE),
            ("8-bit", "uint8"),
            ("16-bit", "uint16"),
        ]
        self.dtype = choice(
            "Pixel type",
            "Automatic is floating point, but 8-bit for 8-bit colour. Integers are rounded and "
            "clipped, never rescaled.",
            types,
        )
        self.destination = choice(
            "Keep result",
            "A large lazy or multiscale source gives a result that is computed when viewed. A "
            "file can be of any size.",
            [FITTING, MEMORY, ON_DEMAND, FILE],
        )
        self.widget = column(*self.controls.values(), self.dtype, self.destination)
        self.widget.changed.connect(on_change)

    def show_what_applies(self, outputs: Collection[str], by_hand: bool, in_region: bool) -> None:
        shown = _names(needed_for(outputs), by_hand)
        for name, control in self.controls.items():
            control.visible = name in shown
        self.destination.visible = not in_region

    def settings(self, outputs: Collection[str], by_hand: bool) -> dict[str, Any]:
        """A measured operation that is not wanted keeps what a loaded recipe says of it."""
        needed = needed_for(outputs)
        operations = [each for each in OPERATIONS if each in needed or not each.IS_MEASURED]
        names = _names(operations, by_hand)
        return {name: SETTINGS[name].checked(value_of(self.controls[name])) for name in names}

    def show_recipe(self, recipe: Recipe) -> None:
        for name, value in settings_of(recipe).items():
            show_value(self.controls[name], value)
