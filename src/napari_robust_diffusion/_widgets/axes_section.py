"""The controls for what each axis means, and for which layers are channels of one image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from magicgui.widgets import CheckBox, Select

from .._files import units
from .._tiling.layout import SPATIAL
from .controls import Numbers, choice, column, image_layers, row
from .layer_facts import RECIPE, calibration, guess_axes
from .layer_files import stack_of
from .request import Source

_ROLES = (("Space", "space"), ("Channels", "C"), ("Separate images", "Q"))


def _state(layer: Any) -> dict[str, Any]:
    return layer.as_layer_data_tuple()[1]


def _level_zero(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _role(letter: str) -> str:
    return "space" if letter in SPATIAL else letter if letter == "C" else "Q"


def _letters(roles: list[str], guessed: str) -> str:
    if roles == [_role(letter) for letter in guessed]:
        return guessed
    if not 1 <= roles.count("space") <= 3 or roles.count("C") > 1:
        raise ValueError(
            "Under Axes, mark one to three axes as Space, and at most one as Channels."
        )
    space = iter(SPATIAL[-roles.count("space") :])
    return "".join(next(space) if role == "space" else role for role in roles)


def _guess(layer: Any) -> str:
    return guess_axes(layer.axis_labels, _level_zero(layer).shape[: layer.ndim])


def source_of(
    layer: Any,
    planes: bool = False,
    partners: Sequence[Any] = (),
    axes: str = "",
    sizes: dict[int, float] | None = None,
) -> Source:
    if layer is None:
        raise ValueError("Open an image first, or try File > Open Sample > Robust Diffusion.")
    layers, axes = (layer, *partners), axes or _guess(layer)
    states = tuple(map(_state, layers))
    stacks = [stack_of(each.data, state, axes) for each, state in zip(layers, states, strict=True)]
    spacing = tuple((sizes or {}).get(axis, size) for axis, size in enumerate(stacks[0].spacing))
    pyramids = tuple(tuple(each.data)[1:] if each.multiscale else () for each in layers)
    planes = planes and all(letter in axes for letter in SPATIAL)
    return Source(
        layers, tuple(replace(s, spacing=spacing) for s in stacks), states, planes, pyramids
    )


class AxesSection:
    """Shows what the layer says. What the user changes is remembered for that layer."""

    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self._viewer, self._on_change = viewer, on_change
        self.layer: Any = None
        self._edits: WeakKeyDictionary[Any, dict[tuple[str, int], Any]] = WeakKeyDictionary()
        self.roles: list[Any] = []
        self.sizes: list[Numbers] = []
        self._rows = column()
        self.planes = CheckBox(
            text="Plane by plane", tooltip="Filter each plane on its own, not in 3-D."
        )
        self.couple = CheckBox(
            text="Channels share their edges",
            tooltip="For stains of the same structures: a bright channel then guides a dim one.",
        )
        self.partners = Select(
            choices=self._partner_choices,
            tooltip="The layers that are further channels of this image.",
        )
        self.partners.max_height = 70
        self.widget = column(self._rows, self.planes, self.couple, self.partners, labels=False)
        for control in (self.planes, self.couple, self.partners):
            control.changed.connect(self._changed)

    def _partner_choices(self, _: Any) -> list[tuple[str, Any]]:
        layer = self.layer
        if layer is None or layer.rgb:
            return []
        others = [
            each
            for each in image_layers(self._viewer)
            if each is not layer
            and not each.rgb
            and each.metadata.get(RECIPE) == layer.metadata.get(RECIPE)
        ]
        return [
            (each.name, each)
            for each in others
            if _level_zero(each).shape == _level_zero(layer).shape
        ]

    def show_layer(self, layer: Any) -> None:
        self.layer, self.roles, self.sizes = layer, [], []
        self._rows.clear()
        if layer is not None:
            shape, edits = _level_zero(layer).shape, self._edits.setdefault(layer, {})
            guessed = _guess(layer)
            for axis, (size, unit) in enumerate(
                zip(*calibration(_state(layer), guessed), strict=True)
            ):
                role = choice(
                    "",
                    "Space is smoothed along. Each channel has its own noise. Separate images, "
                    "such as time points, share their settings but never mix.",
                    _ROLES,
                )
                role.value = edits.get(("role", axis), _role(guessed[axis]))
                step = Numbers(
                    size,
                    label="Voxel size",
                    tooltip="The voxel size along this axis, in "
                    f"{units.symbol(unit or 'pixels')}. Only the ratios matter.",
                )
                step.value, step.max_width = edits.get(("size", axis), step.value), 70
                for kind, control in (("role", role), ("size", step)):
                    control.changed.connect(
                        lambda value, key=(kind, axis): self._edited(key, value)
                    )
                self.roles.append(role)
                self.sizes.append(step)
                self._rows.append(row(role, step, label=f"{guessed[axis]} ({shape[axis]})"))
        self.refresh()

    def _edited(self, key: tuple[str, int], value: Any) -> None:
        self._edits[self.layer][key] = value
        self._changed()

    def _changed(self) -> None:
        self._show_what_applies()
        self._on_change()

    def refresh(self) -> None:
        with self.partners.changed.blocked():
            self.partners.reset_choices()
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        roles = [role.value for role in self.roles]
        for role, size in zip(roles, self.sizes, strict=True):
            size.visible = role == "space"
        has_partners = "C" not in roles and bool(self.partners.choices)
        self.planes.visible = roles.count("space") == 3
        self.couple.visible = "C" in roles or has_partners
        self.partners.visible = has_partners and self.couple.value

    @property
    def is_coupled(self) -> bool:
        return self.couple.value and not self.couple.native.isHidden()

    def source(self, layer: Any = None) -> Source:
        """The chosen layer with its partners; or another layer alone, as its own labels have it."""
        if self.layer is None or (layer is not None and layer is not self.layer):
            return source_of(layer, self.planes.value)
        partners = (
            self.partners.value if layer is None and not self.partners.native.isHidden() else []
        )
        axes = _letters([role.value for role in self.roles], _guess(self.layer))
        sizes = {a: size.numbers() for a, size in enumerate(self.sizes) if axes[a] in SPATIAL}
        if not all(isinstance(size, float) and 0 < size < math.inf for size in sizes.values()):
            raise ValueError("Each voxel size under Axes must be one positive number.")
        return source_of(self.layer, self.planes.value, partners, axes, sizes)
