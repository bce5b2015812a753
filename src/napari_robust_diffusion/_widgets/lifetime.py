"""Ties a panel's connections to the viewer to the life of its Qt widget."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject

_GEOMETRY = ("data", "scale", "affine", "units", "axis_labels")
_APPEARANCE = ("contrast_limits", "colormap", "gamma", "translate", "rotate", "shear")


class Lifetime(QObject):
    """The viewer outlives a closed panel, and must not call into its deleted widgets."""

    def __init__(
        self, widget: Any, on_hidden: Callable[[], None], on_closed: Callable[[], None]
    ) -> None:
        super().__init__(widget)
        self._on_hidden, self._on_closed = on_hidden, on_closed
        self._links: list[tuple[Any, Any]] = []
        self._layer_links: list[tuple[Any, Any]] = []
        widget.installEventFilter(self)
        for links in (self._links, self._layer_links):
            widget.destroyed.connect(lambda *_, links=links: _cut(links))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Hide and not event.spontaneous():
            self._on_hidden()
        # napari closes a dock by taking the widget out of it, without deleting the widget.
        if event.type() == QEvent.Type.ParentChange and watched.parent() is None:
            self._on_closed()
            _cut(self._links)
            _cut(self._layer_links)
        return False

    def follow(self, event: Any, callback: Callable[..., None]) -> None:
        event.connect(callback)
        self._links.append((event, callback))

    def follow_layers(self, viewer: Any, callback: Callable[..., None]) -> None:
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            self.follow(event, callback)

    def follow_layer(
        self, layer: Any, on_geometry: Callable[..., None], on_appearance: Callable[..., None]
    ) -> None:
        """Follow this layer instead of the one before."""
        _cut(self._layer_links)
        for names, callback in ((_GEOMETRY, on_geometry), (_APPEARANCE, on_appearance)):
            for name in names if layer is not None else ():
                getattr(layer.events, name).connect(callback)
                self._layer_links.append((getattr(layer.events, name), callback))


def _cut(links: list[tuple[Any, Any]]) -> None:
    while links:
        event, callback = links.pop()
        event.disconnect(callback)
