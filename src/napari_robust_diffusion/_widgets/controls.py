"""The few controls that magicgui lacks."""

from collections.abc import Callable, Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, LineEdit, PushButton, Widget
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy
from superqt import QCollapsible

PREVIEW = "robust_diffusion_preview"  # in a layer's metadata: it is only a preview

_ERROR_STYLE = "border-left: 3px solid #e5533d; padding-left: 5px;"


class Sentence(Label):
    """Wrapped plain text, so that a layer called <b> stays that. Hidden while empty."""

    def __init__(self) -> None:
        super().__init__()
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        policy.setHeightForWidth(True)
        self.native.setSizePolicy(policy)
        self.is_error = False
        self.visible = False

    def say(self, text: str, is_error: bool = False) -> None:
        if is_error != self.is_error:
            self.native.setStyleSheet(_ERROR_STYLE if is_error else "")
        self.value, self.is_error, self.visible = text, is_error, bool(text)

    def complain(self, text: str) -> None:
        self.say(text, is_error=True)


class Numbers(LineEdit):
    """Numbers typed as text, since a spin box would round 3e-6 and cap 40000."""

    def __init__(self, value: Any = None, **options: Any) -> None:
        super().__init__(**options)
        self.show_numbers(value)

    def show_numbers(self, value: Any) -> None:
        values = [] if value is None else value if isinstance(value, list | tuple) else [value]
        self.value = "; ".join(repr(float(each)).removesuffix(".0") for each in values)
        self.native.setCursorPosition(0)

    def numbers(self) -> Any:
        """None if empty, a number, or a list of those between semicolons. A comma is a decimal."""
        try:
            values = [
                float(part.replace(",", ".")) for part in self.value.split(";") if part.strip()
            ]
        except ValueError:
            raise ValueError(f"{self.label} must be a number, not “{self.value}”.") from None
        return values if len(values) > 1 else next(iter(values), None)


def choice(label: str, tooltip: str, choices: Any) -> ComboBox:
    """A combo box that does not widen the dock to fit its longest entry."""
    box = ComboBox(label=label, tooltip=tooltip, choices=choices)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def spin(
    label: str,
    tooltip: str,
    value: float,
    low: float,
    high: float,
    step: float = 0.1,
    decimals: int = 2,
) -> FloatSpinBox:
    box = FloatSpinBox(label=label, tooltip=tooltip, min=low, max=high, step=step)
    box.native.setDecimals(decimals)
    box.value = value
    return box


def image_layers(viewer: Any) -> list[Any]:
    from napari.layers import Image

    return [
        layer
        for layer in viewer.layers
        if isinstance(layer, Image) and PREVIEW not in layer.metadata
    ]


def layer_choice(viewer: Any, label: str, tooltip: str, nothing: str | None = None) -> ComboBox:
    def choices(_: Any) -> list[tuple[str, Any]]:
        return [(nothing, None)] * bool(nothing) + [
            (each.name, each) for each in image_layers(viewer)
        ]  # type: ignore[return-value]

    return choice(label, tooltip, choices)


def button(
    text: str, tooltip: str, action: Callable[[], None], on_error: Callable[[Exception], None]
) -> PushButton:
    def guarded() -> None:
        try:
            action()
        except Exception as error:
            on_error(error)

    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(guarded)
    return widget


def column(*widgets: Widget, labels: bool = True, **options: Any) -> Container[Any]:
    container: Container[Any] = Container(widgets=widgets, labels=labels, **options)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def row(*widgets: Widget, **options: Any) -> Container[Any]:
    return column(*widgets, labels=False, layout="horizontal", **options)


class Fold(QCollapsible):
    def __init__(self, title: str, content: Widget) -> None:
        # Arrows as text take the theme's colour, which QCollapsible's icons do not.
        super().__init__(f"▸ {title}")
        # Hidden rather than empty, since PySide6 takes an empty icon for none given.
        self.toggleButton().setIconSize(QSize(0, 0))
        self.toggled.connect(lambda is_open: self.setText(f"{'▾' if is_open else '▸'} {title}"))
        self.body = content  # Qt holds only its native side
        self.addWidget(content.native)
        self.setDuration(0)
        self.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]
        self.toggleButton().setStyleSheet(
            "text-align: left; border: none; background: transparent;"
        )
        # QCollapsible fixes its height on opening, but controls come and go.
        self.toggled.connect(lambda _: self._free_height())
        self._animation.finished.connect(self._free_height)

    def _free_height(self) -> None:
        if self.isExpanded():
            self.content().setMaximumHeight(1 << 20)


def ask_path(
    parent: Widget, kind: str, caption: str, patterns: Sequence[str] = (), name: str = ""
) -> str:
    """From a dialog of the kind "open", "save" or "folder"; empty if it was dismissed."""
    if kind == "folder":
        return str(QFileDialog.getExistingDirectory(parent.native, caption))
    dialog = QFileDialog.getSaveFileName if kind == "save" else QFileDialog.getOpenFileName
    return str(dialog(parent.native, caption, name, ";;".join(patterns))[0])
