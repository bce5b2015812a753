"""The controls for what each axis means, and for whether layers are channels of one image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import CheckBox, Label

from ..._api.engine import SPATIAL
from ..._files import units
from ..inputs.geometry import LayerGeometry, geometry_of
from ..inputs.layer_facts import level_zero
from ..inputs.layer_sources import NO_IMAGE, Source, source_of
from ..panel.controls import Numbers, choice, column, row

_ROLES = (("Space", "space"), ("Time", "T"), ("Channels", "C"), ("Separate images", "Q"))
_LABEL_WIDTH = 65
_SIZE_WIDTH = 70

Edits = dict[tuple[str, int], str]  # a role or a typed size, by axis

# They belong to the layer, so they hold in whichever panel is opened next.
_EDITS: WeakKeyDictionary[Any, Edits] = WeakKeyDictionary()


def _role(letter: str) -> str:
    if letter in SPATIAL:
        return "space"
    return letter if letter in "TC" else "Q"


def _letters(roles: list[str], given: str) -> str:
    if roles == [_role(letter) for letter in given]:
        return given
    if not 1 <= roles.count("space") <= 3 or roles.count("C") > 1:
        raise ValueError(
            "Under Axes, mark one to three axes as Space, and at most one as Channels."
        )
    space = iter(SPATIAL[-roles.count("space") :])
    return "".join(next(space) if role == "space" else role for role in roles)


def _size(text: str) -> float:
    try:
        size = float(text.replace(",", "."))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise ValueError(f"Under Axes, a voxel size must be a number above 0, not “{text}”.")
    return size


def _edited(geometry: LayerGeometry, edits: Edits) -> LayerGeometry:
    roles = [edits.get(("role", axis), _role(a)) for axis, a in enumerate(geometry.axes)]
    axes = _letters(roles, geometry.axes)
    spacing = list(geometry.spacing)
    names = list(geometry.units)
    for axis, role in enumerate(roles):
        if role != _role(geometry.axes[axis]):  # seconds are no depth
            names[axis] = None
        if role == "space" and ("size", axis) in edits:
            spacing[axis] = _size(edits["size", axis])
    is_guess = geometry.is_guess and not any(kind == "role" for kind, _ in edits)
    return replace(
        geometry, axes=axes, spacing=tuple(spacing), units=tuple(names), is_guess=is_guess
    )


class _AxisRow:
    def __init__(self, on_edit: Callable[[str, str], None]) -> None:
        self.label = Label()
        self.label.min_width = self.label.max_width = _LABEL_WIDTH
        self.role = choice(
            "",
            "Space is smoothed along. Each channel has its own noise. Time points and separate "
            "images share their settings but never mix.",
            _ROLES,
        )
        self.size = Numbers()
        self.size.max_width = _SIZE_WIDTH
        self.widget = row(self.label, self.role, self.size)
        self.role.changed.connect(partial(on_edit, "role"))
        self.size.changed.connect(partial(on_edit, "size"))

    def show(self, geometry: LayerGeometry, edits: Edits, axis: int, length: int) -> None:
        letter = geometry.axes[axis]
        self.label.value = f"{letter} ({length})"
        with self.role.changed.blocked(), self.size.changed.blocked():
            self.role.value = edits.get(("role", axis), _role(letter))
            if ("size", axis) not in edits:
                self.size.show_numbers(geometry.spacing[axis])
            elif self.size.value != edits["size", axis]:
                self.size.value = edits["size", axis]
        unit = units.symbol(geometry.units[axis] or "pixels")
        self.size.tooltip = f"The voxel size along this axis, in {unit}. Only the ratios matter."
        self.size.visible = self.role.value == "space"


class AxesSection:
    """Shows the first layer's axes. A change is remembered for all selected layers of its shape."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._layers: Sequence[Any] = ()
        self.rows: list[_AxisRow] = []  # spare ones are hidden, so none is left to be collected
        self._rows = column(labels=False)
        self.planes = CheckBox(
            text="Plane by plane", tooltip="Filter each plane on its own, not in 3-D."
        )
        self.couple = CheckBox(
            text="Channels share their edges",
            tooltip="For stains of the same structures: a bright channel then guides a dim one. "
            "The selected layers count as channels.",
        )
        self.widget = column(self._rows, self.planes, self.couple, labels=False)
        for control in (self.planes, self.couple):
            control.changed.connect(on_change)

    def _alike(self) -> list[Any]:
        shapes = [level_zero(layer).shape for layer in self._layers]
        return [
            each for each, shape in zip(self._layers, shapes, strict=True) if shape == shapes[0]
        ]

    def _on_edit(self, axis: int, kind: str, value: str) -> None:
        for layer in self._alike():
            _EDITS.setdefault(layer, {})[kind, axis] = value
        self._on_change()

    def show_layers(self, layers: Sequence[Any]) -> None:
        self._layers = layers
        ndim = layers[0].ndim if layers else 0
        while len(self.rows) < ndim:
            self.rows.append(_AxisRow(partial(self._on_edit, len(self.rows))))
            self._rows.append(self.rows[-1].widget)
        for axis, each in enumerate(self.rows):
            each.widget.visible = axis < ndim
        if layers:
            geometry = geometry_of(layers[0])
            for axis, length in enumerate(level_zero(layers[0]).shape[:ndim]):
                self.rows[axis].show(geometry, _EDITS.get(layers[0], {}), axis, length)
        roles = [each.role.value for each in self.rows[:ndim]]
        self.planes.visible = roles.count("space") == 3 or any(each.ndim > 2 for each in layers[1:])
        self.couple.visible = "C" in roles or self._can_be_stacked()

    def _can_be_stacked(self) -> bool:
        layers = self._layers
        return len(self._alike()) == len(layers) > 1 and not any(layer.rgb for layer in layers)

    @property
    def is_coupled(self) -> bool:
        return self.couple.value and not self.couple.native.isHidden()

    def sources(self) -> list[Source]:
        """One for each selected layer, or one of them all if they share their edges."""
        if not self._layers:
            raise ValueError(NO_IMAGE)
        geometries = [_edited(geometry_of(each), _EDITS.get(each, {})) for each in self._layers]
        if self.is_coupled and self._can_be_stacked() and "C" not in geometries[0].axes:
            return [source_of(self._layers, geometries[0], self.planes.value)]
        pairs = zip(self._layers, geometries, strict=True)
        return [source_of([layer], geometry, self.planes.value) for layer, geometry in pairs]
