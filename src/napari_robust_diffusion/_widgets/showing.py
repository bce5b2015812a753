"""Adding results to the viewer without freezing it."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Layer
from napari.settings import get_settings
from qtpy.QtWidgets import QApplication

from .._tiling.layout import is_lazy
from .layer_files import LayerData


def _slice_in_background(viewer: Any, layers: Sequence[Any]) -> None:
    """napari computes a lazy layer's slices on the interface thread, unless this setting is on.

    The setting is the user's, so it goes back when the layers or the application do.
    """
    settings = get_settings().experimental
    if not _WAITING and settings.async_:
        return
    if not _WAITING:
        QApplication.instance().aboutToQuit.connect(_restore)  # type: ignore[union-attr]
    _WAITING.update(map(id, layers))
    settings.async_ = True
    viewer.layers.events.removed.connect(_on_removed)


_WAITING: set[int] = set()


def _on_removed(event: Any) -> None:
    if {id(event.value)} == _WAITING:
        _restore()
    _WAITING.discard(id(event.value))


def _restore() -> None:
    if _WAITING:
        _WAITING.clear()
        get_settings().experimental.async_ = False


def add_results(
    viewer: Any, sources: Sequence[Any], found: Sequence[LayerData], is_slow: bool
) -> list[Any]:
    """Add new layers, showing the edges and the uppermost kind of image."""
    selection = list(viewer.layers.selection)
    # Hidden at first: a visible lazy layer would also compute its first plane.
    layers = [
        Layer.create(data, {**options, "visible": False}, kind) for data, options, kind in found
    ]
    if is_slow and any(
        is_lazy(layer.data[0] if layer.multiscale else layer.data) for layer in layers
    ):
        _slice_in_background(viewer, layers)
    images = [options["metadata"]["output"] for _, options, kind in found if kind == "image"]
    for layer in layers:
        # Below any channels that add to the source, since an opaque result would cover them.
        above = range(max(map(viewer.layers.index, sources)) + 1, len(viewer.layers))
        adding = [
            i for i in above if viewer.layers[i].blending == "additive" and viewer.layers[i].visible
        ]
        is_opaque = layer.blending != "additive" and layer.metadata["output"] != "edges"
        viewer.layers.insert(adding[0] if adding and is_opaque else len(viewer.layers), layer)
        layer.visible = layer.metadata["output"] in ("edges", *images[-1:])
    for source in sources:
        if images and source.blending == "additive":  # it would shine through its result
            source.visible = False
    viewer.layers.selection = set(selection) & set(viewer.layers)
    return layers
