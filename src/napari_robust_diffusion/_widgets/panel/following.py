"""Noticing all that may outdate what a panel shows of its layers."""

from collections.abc import Callable, Sequence
from typing import Any

from ..inputs import pixels
from .dock import Links

# `set_data` follows `layer.refresh()`, the only sign of an edit in place.
_EVENTS = (
    *("set_data", "scale", "translate", "rotate", "shear", "affine", "units", "axis_labels"),
    *("contrast_limits", "colormap", "gamma", "blending", "opacity", "interpolation2d"),
)


class LayerFollower:
    def __init__(self, on_change: Callable[..., None]) -> None:
        self._on_change = on_change
        self._links = Links()

    def follow(self, layers: Sequence[Any]) -> None:
        """These, in place of any before."""
        self._links.cut()
        for layer in layers:
            self._links.follow(layer.events.data, self._on_new_data)
            for name in _EVENTS:
                self._links.follow(getattr(layer.events, name), self._on_change)

    def _on_new_data(self, event: Any) -> None:
        pixels.forget(event.source)
        self._on_change()
