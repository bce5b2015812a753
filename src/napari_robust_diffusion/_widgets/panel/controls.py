"""The few controls and layouts that magicgui lacks."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSpinBox, LineEdit, PushButton, Widget
from qtpy.QtCore import QPropertyAnimation, QSize
from qtpy.QtWidgets import QComboBox, QGridLayout, QHBoxLayout, QVBoxLayout, QWidget
from superqt import QCollapsible

_SPACING = 4
_MOST_DECIMALS = 324  # of any float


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
        """Return None, a number, or the numbers between semicolons. A comma is a decimal."""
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


def show_exactly(control: Any, value: object) -> None:
    """Set a control, with as many decimals as the value needs."""
    native = control.native
    if isinstance(value, float) and hasattr(native, "setDecimals"):
        needed = next(n for n in range(_MOST_DECIMALS + 1) if round(value, n) == value)
        native.setDecimals(max(native.decimals(), needed))
    control.value = value


def guarded(
    action: Callable[[], None], on_error: Callable[[Exception], None]
) -> Callable[[], None]:
    def act() -> None:
        try:
            action()
        except Exception as error:
            on_error(error)

    return act


def button(
    text: str, tooltip: str, action: Callable[[], None], on_error: Callable[[Exception], None]
) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.clicked.connect(guarded(action, on_error))
    return widget


def column(*widgets: Widget, labels: bool = True, **options: Any) -> Container[Any]:
    container: Container[Any] = Container(widgets=widgets, labels=labels, **options)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(_SPACING)
    return container


def row(*widgets: Widget, **options: Any) -> Container[Any]:
    return column(*widgets, labels=False, layout="horizontal", **options)


def arrange(
    parent: QWidget,
    *widgets: Any,
    kind: Any = QVBoxLayout,
    margin: int = 0,
    spacing: int = _SPACING,
) -> Any:
    """Lay out Qt's and magicgui's widgets alike, and return their parent."""
    layout = kind(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for widget in widgets:
        layout.addWidget(getattr(widget, "native", widget))
    return parent


def stacked(*widgets: Any, **options: Any) -> Any:
    return arrange(QWidget(), *widgets, **options)


def beside(*widgets: Any) -> Any:
    return arrange(QWidget(), *widgets, kind=QHBoxLayout)


def in_columns(count: int, *widgets: Any) -> Any:
    """Lay out widgets row by row, in columns of equal width."""
    grid = QWidget()
    layout = QGridLayout(grid)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING)
    for index, widget in enumerate(widgets):
        layout.addWidget(getattr(widget, "native", widget), *divmod(index, count))
    for index in range(count):
        layout.setColumnStretch(index, 1)
    return grid


class Fold(QCollapsible):
    def __init__(self, title: str, content: Any) -> None:
        # Arrows as text take the theme's colour, which QCollapsible's icons do not.
        super().__init__(f"▸ {title}")
        # Hidden rather than empty, since PySide6 takes an empty icon for none given.
        self.toggleButton().setIconSize(QSize(0, 0))
        self._title = title
        self.toggled.connect(self._on_toggled)
        self.body = content  # Qt holds only its native side
        self.addWidget(getattr(content, "native", content))
        self.setDuration(0)
        self.layout().setContentsMargins(0, 0, 0, 0)  # type: ignore[union-attr]
        self.toggleButton().setStyleSheet(
            "text-align: left; border: none; background: transparent;"
        )
        # QCollapsible fixes its height on opening, but controls come and go.
        for animation in self.findChildren(QPropertyAnimation):
            animation.finished.connect(self._free_height)

    def _on_toggled(self, is_open: bool) -> None:
        self.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self._free_height()

    def _free_height(self) -> None:
        if self.isExpanded():
            self.content().setMaximumHeight(1 << 20)
