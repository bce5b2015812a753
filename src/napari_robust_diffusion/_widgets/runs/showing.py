"""Adding results to the viewer so that each source is seen once, and undoing that when they go."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject

from ..inputs.layer_facts import BOX, OUTPUT, SOURCE
from .result_layers import NewLayer

_SEE_THROUGH = ("additive", "minimum", "multiplicative")


@dataclass(eq=False)
class _Family:
    """A source and all that was made of it, or of what was made of it."""

    members: WeakSet[Any] = field(default_factory=WeakSet)
    covered: list[ref[Any]] = field(default_factory=list)  # hidden by us, the latest last


def _role(layer: Any) -> str:
    """Layers of one family and role stand in for each other."""
    return layer.metadata.get(OUTPUT, "labels") if isinstance(layer, Labels) else "image"


def _is_additive(layer: Any) -> bool:
    return isinstance(layer, Image) and layer.blending == "additive"


def _is_see_through(layer: Any) -> bool:
    return layer.blending in _SEE_THROUGH or layer.opacity < 1


class Presenter(QObject):
    """One for each viewer, so that a source comes back also after the panel was closed."""

    def __init__(self, viewer: Any, canvas: Any) -> None:
        super().__init__(canvas)
        self.is_arranging = False  # the selection is then not the user's
        self._viewer = viewer
        self._canvas = canvas
        self._families: WeakKeyDictionary[Any, _Family] = WeakKeyDictionary()
        self._flipped: WeakKeyDictionary[Any, bool] = WeakKeyDictionary()
        self._bereaved: list[tuple[_Family, str]] = []
        self._batches = 0
        events = viewer.layers.events
        events.removing.connect(self._use_canvas_context)
        events.removed.connect(self._on_removed)
        events.begin_batch.connect(self._on_batch_begun)
        events.end_batch.connect(self._on_batch_ended)

    def _use_canvas_context(self) -> None:
        """napari frees a removed layer's buffers in whichever OpenGL context is current.

        After Qt has composed the window that is not the canvas's, and Mesa then crashes in a later
        glDrawArrays.
        """
        self._canvas.makeCurrent()

    def _on_batch_begun(self) -> None:
        self._use_canvas_context()
        self._batches += 1

    def _on_batch_ended(self) -> None:
        self._batches = max(self._batches - 1, 0)
        self._uncover()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        if layer in self._flipped:
            del self._flipped[layer]
            self.show_after()
        if (family := self._families.pop(layer, None)) is not None:
            family.members.discard(layer)
            self._bereaved.append((family, _role(layer)))
            self._uncover()

    def _uncover(self) -> None:
        while self._bereaved and not self._batches:
            family, role = self._bereaved.pop()
            peers = self._peers(family, role)
            covered: list[Any] = [each() for each in family.covered if each() in peers]
            if covered and not any(layer.visible for layer in peers):
                covered[-1].visible = True
                family.covered = [each for each in family.covered if each() is not covered[-1]]

    def _peers(self, family: _Family, role: str) -> list[Any]:
        members = [layer for layer in self._viewer.layers if layer in family.members]
        return [layer for layer in members if _role(layer) == role]

    def _family(self, layer: Any) -> _Family:
        family = self._families.setdefault(layer, _Family())
        family.members.add(layer)
        return family

    @contextmanager
    def _selection_kept(self) -> Iterator[None]:
        layers = self._viewer.layers
        selected = set(layers.selection)
        self.is_arranging = True
        try:
            yield
        finally:
            if set(layers.selection) != selected:
                layers.selection = selected & set(layers)
            self.is_arranging = False

    def _position(self, layer: Any, family: _Family, is_region: bool) -> int:
        """An image goes above other images, but below annotations, and below the channels that
        add to it if it is opaque. A region's goes above the shapes that mark it.
        """
        layers = self._viewer.layers
        if _role(layer) != "image":
            return len(layers)
        images = [index for index, each in enumerate(layers) if isinstance(each, Image)]
        top = len(layers) if is_region or not images else images[-1] + 1
        if _is_see_through(layer):
            return top
        first = max(map(layers.index, self._peers(family, "image")), default=top) + 1
        adding = (i for i in range(first, top) if layers[i].visible and _is_additive(layers[i]))
        return next(adding, top)

    def _cover(self, layer: Any, family: _Family) -> None:
        """A lone opaque image leaves what is under it, so that its eye flips between the two."""
        is_opaque = _role(layer) == "image" and not _is_see_through(layer)
        has_channels = any(map(_is_additive, self._viewer.layers))
        if is_opaque and not has_channels and self._viewer.dims.ndisplay == 2:
            return
        for peer in self._peers(family, _role(layer)):
            if peer.visible and peer is not layer:
                peer.visible = False
                family.covered.append(ref(peer))

    def add(self, new_layers: Sequence[NewLayer]) -> list[Any]:
        # Hidden at first: a visible lazy layer would also read its first plane.
        layers = [
            Layer.create(new.data, {**new.options, "visible": False}, new.output.kind)
            for new in new_layers
        ]
        self.show_after()
        with self._selection_kept():
            for new, layer in zip(new_layers, layers, strict=True):
                layer.metadata = {**layer.metadata, SOURCE: new.source.unique_id, BOX: new.box}
                family = self._family(new.source)
                position = self._position(layer, family, is_region=new.box is not None)
                self._viewer.layers.insert(position, layer)
                self._families[layer] = family
                family.members.add(layer)
                if new.is_shown:
                    layer.visible = True
                    self._cover(layer, family)
        return layers

    def remove(self, layers: Sequence[Any]) -> None:
        if present := [layer for layer in layers if layer in self._viewer.layers]:
            with self._selection_kept(), self._viewer.layers.batched_update():
                for layer in present:
                    self._viewer.layers.remove(layer)

    @property
    def shows_before(self) -> bool:
        return bool(self._flipped)

    def show_before(self, sources: Sequence[Any]) -> None:
        """Show these layers in place of all that was made of them, until `show_after`."""
        for source in sources:
            for layer in self._family(source).members:
                if layer.visible != (layer is source):
                    self._flipped.setdefault(layer, layer.visible)
                    layer.visible = layer is source

    def show_after(self) -> None:
        flipped = list(self._flipped.items())
        self._flipped.clear()
        for layer, was_visible in flipped:
            layer.visible = was_visible
