"""The control that limits a run to the shapes of a Shapes layer."""

from collections.abc import Callable
from typing import Any

from napari.layers import Shapes

from ..panel.controls import choice, column


class RegionChoice:
    """Shown only while there is a Shapes layer."""

    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self._viewer = viewer
        self.box = choice(
            "Region",
            "Run only on what the rectangles, ellipses and polygons of this layer enclose, "
            "through all planes and time points.",
            self._choices,
        )
        self.widget = column(self.box)
        self.box.changed.connect(on_change)
        self.refresh()

    def _choices(self, _: Any) -> list[tuple[str, Any]]:
        shapes = [layer for layer in self._viewer.layers if isinstance(layer, Shapes)]
        return [("The whole image", None), *((f"Inside {each.name}", each) for each in shapes)]

    @property
    def shapes(self) -> Any:
        return self.box.value

    def refresh(self) -> None:
        chosen = self.shapes
        self.box.reset_choices()
        self.box.value = chosen if chosen in self.box.choices else None
        self.widget.visible = len(self.box.choices) > 1
