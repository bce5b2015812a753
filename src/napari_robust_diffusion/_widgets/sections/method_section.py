"""The controls for how the image is filtered: tuned, by hand, or by a loaded recipe."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import FileEdit, SpinBox

from ..._api.engine import (
    EDGE_STOPS,
    HEAVIEST_DATA_TERM,
    MOST_ITERATIONS,
    SCHEMES,
    WIDEST_SMOOTHING,
    WIDEST_WINDOW,
)
from ..._api.operations.manual import uses_edge_stop
from ..._api.operations.table import OF_DENOISE
from ..._api.public.learned_model import Model
from ..panel.controls import Numbers, choice, column, spin
from ..panel.setting_controls import control_for

AUTOMATIC = "Automatic"
BY_HAND = "By hand"
LOADED = "Loaded recipe"
_LEARNED = "learned"

# The other settings of `denoise` stand elsewhere.
_SHOWN_HERE = ("stripes", "hot_pixels", "fast", "texture")


class MethodSection:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._is_filling = False
        self._is_untouched = True
        self._has_recipe = False
        self._components = 1
        self.mode = choice(
            "Settings",
            "Automatic chooses everything from the image.",
            self._modes,
        )
        self.automatic = {name: control_for(OF_DENOISE[name]) for name in _SHOWN_HERE}
        self.scheme = choice(
            "Scheme",
            "Scalar stops at edges. Tensor also smooths along them.",
            [(scheme.label, name) for name, scheme in SCHEMES.items()],
        )
        functions = [(name.capitalize(), name) for name in EDGE_STOPS]
        self.edge_stop = choice(
            "Edge stopping",
            "g(d). Tukey stops entirely at high steps; Huber stops least.",
            [*functions, ("Learned model", _LEARNED)],
        )
        self.model = FileEdit(
            label="Model", filter="*.json", tooltip="A model saved by “Learn from a good image”."
        )
        self.model.choose_btn.text = "…"
        rules = [
            ("Estimated (MAD)", "mad"),
            ("Estimated (90% rule)", "percentile"),
            ("Typed in", "typed"),
        ]
        self.scale_rule = choice(
            "Edge contrast", "σe: differences above this count as edges.", rules
        )
        self.scale = Numbers(
            label="Contrast",
            tooltip="σe in the image's units. For several channels, separate the values with "
            "semicolons.",
        )
        self.iterations = SpinBox(
            label="Steps",
            value=20,
            min=0,
            max=MOST_ITERATIONS,
            tooltip="More steps smooth further.",
        )
        self.rate = spin("Step length", "The share of the longest stable step.", 0.8, 0.01, 1)
        self.smoothing = spin(
            "Edge blur",
            "σ in pixels. Edges are sought in the image under this blur, so noise spikes do not "
            "pass for edges.",
            0,
            0,
            WIDEST_SMOOTHING,
        )
        self.tensor_smoothing = spin(
            "Tensor blur",
            "σ in pixels over which directions are averaged.",
            1,
            0,
            WIDEST_SMOOTHING,
            decimals=4,
        )
        self.fourth_order = spin(
            "Anti-checker",
            "The share of the fourth-order term that damps checkerboards.",
            0.05,
            0,
            1,
            0.01,
        )
        self.data_weight = spin(
            "Pull to input",
            "The weight of the data term, which makes many steps settle.",
            0,
            0,
            HEAVIEST_DATA_TERM,
            0.05,
        )
        clamps = [
            ("Off", ""),
            ("Local", "plain"),
            ("Local, at most global", "min"),
            ("Local, at least global", "max"),
        ]
        self.local_scale = choice(
            "Uneven noise", "Estimate the edge contrast in a window around each pixel.", clamps
        )
        self.local_radius = SpinBox(
            label="Window radius", value=8, min=1, max=WIDEST_WINDOW, tooltip="In pixels."
        )
        couplings = [
            ("Shared edges", "joint"),
            ("Each alone", "separate"),
            ("Opponent colours", "opponent"),
            ("Principal components", "pca"),
        ]
        self.coupling = choice(
            "Colours", "How colours or coupled channels are filtered.", couplings
        )
        self.colour_scale = Numbers(
            label="Colour contrast",
            tooltip="σe of the colour components. Empty: as for the intensity.",
        )
        self._manual = [
            self.scheme,
            self.edge_stop,
            self.model,
            self.scale_rule,
            self.scale,
            self.iterations,
            self.rate,
            self.smoothing,
            self.tensor_smoothing,
            self.fourth_order,
            self.data_weight,
            self.local_scale,
            self.local_radius,
            self.coupling,
            self.colour_scale,
        ]
        self.widget = column(self.mode, *self.automatic.values(), *self._manual)
        self.scheme.changed.connect(self._take_scheme_defaults)
        for control in self._manual:
            control.changed.connect(self._edited)
        for each in (self.mode, *self.automatic.values()):
            each.changed.connect(self._changed)
        self._show_what_applies()

    def _modes(self, _: Any) -> list[str]:
        return [AUTOMATIC, BY_HAND, LOADED] if self._has_recipe else [AUTOMATIC, BY_HAND]

    def _take_scheme_defaults(self) -> None:
        for name in ("smoothing", "tensor_smoothing", "fourth_order"):
            getattr(self, name).value = getattr(SCHEMES[self.scheme.value], name) or 0

    def _edited(self) -> None:
        if not self._is_filling:
            self._is_untouched = False
        self._changed()

    def _changed(self) -> None:
        self._show_what_applies()
        self._on_change()

    def offer_recipe(self) -> None:
        self._has_recipe = True
        self.mode.reset_choices()
        self.mode.value = LOADED

    def set_components(self, count: int) -> None:
        self._components = count
        self._show_what_applies()

    def start_from(self, keywords: dict[str, Any]) -> None:
        """Fill in keywords of `diffuse`, unless the user has set the controls already."""
        if not (self._is_untouched and keywords):
            return
        self._is_filling = True
        for name in ("scheme", "edge_stop", "iterations", "smoothing"):
            getattr(self, name).value = keywords[name]
        self.scale_rule.value = "typed"
        self.scale.show_numbers(keywords["scale"])
        self._is_filling = False

    def _applicable(self) -> dict[str, bool]:
        scheme = SCHEMES[self.scheme.value]
        learned = self.edge_stop.value == _LEARNED
        coupled = self._components > 1
        own = {
            "scheme": True,
            "scale_rule": True,
            "scale": self.scale_rule.value == "typed",
            "iterations": True,
            "rate": True,
            "smoothing": True,
            "tensor_smoothing": scheme.tensor_smoothing is not None,
            "fourth_order": scheme.fourth_order is not None,
            "data_weight": True,
            "local_scale": True,
            "local_radius": bool(self.local_scale.value),
            "coupling": coupled,
            "colour_scale": coupled and self.coupling.value in ("opponent", "pca"),
        }
        if learned:
            return dict.fromkeys(own, False) | {"edge_stop": True, "model": True}
        has_edge_stop = uses_edge_stop(self.scheme.value, self.data_weight.value)
        return {"edge_stop": has_edge_stop, "model": False} | own

    def _show_what_applies(self) -> None:
        for control in self.automatic.values():
            control.visible = self.mode.value == AUTOMATIC
        for name, applies in self._applicable().items():
            getattr(self, name).visible = applies and self.mode.value == BY_HAND

    def options(self, couple: bool) -> dict[str, Any]:
        """Keywords of `denoise` other than the strength, or of `diffuse`."""
        if self.mode.value != BY_HAND:
            chosen = {keyword: control.value for keyword, control in self.automatic.items()}
            return chosen | {"couple_channels": couple}
        if self.edge_stop.value == _LEARNED:
            if not self.model.value.is_file():  # type: ignore[union-attr]
                raise ValueError("Under Method, choose the file of a learned model.")
            return {"edge_stop": Model.load(self.model.value)}  # type: ignore[arg-type]
        controls = {name: getattr(self, name) for name, use in self._applicable().items() if use}
        options = {
            n: c.numbers() if isinstance(c, Numbers) else c.value for n, c in controls.items()
        }
        if (rule := options.pop("scale_rule")) != "typed":
            options["scale"] = rule
        elif options["scale"] is None:
            raise ValueError("Under Method, type a contrast, or have it estimated.")
        return {name: value for name, value in options.items() if value not in (None, "")}
