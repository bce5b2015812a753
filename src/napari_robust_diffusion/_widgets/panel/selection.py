"""Which images a panel acts on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..inputs.layer_facts import FILE, OUTPUT, image_layers, level_zero, state_of, to_world


def are_channels(first: Any, second: Any) -> bool:
    """Whether two layers look like channels of one image."""
    if first.rgb or second.rgb or level_zero(first).shape != level_zero(second).shape:
        return False
    if first.metadata.get(OUTPUT) != second.metadata.get(OUTPUT):
        return False
    if not np.allclose(to_world(state_of(first)), to_world(state_of(second))):
        return False
    files = [layer.metadata.get(FILE) for layer in (first, second)]
    if any(files):
        return all(files) and all(files[0][key] == files[1][key] for key in ("path", "series"))
    is_blended = "additive" in (first.blending, second.blending)
    return is_blended and first.source.path == second.source.path


class Selection:
    """The images that are selected in the layer list, from the bottom up.

    While none is, as when a region is drawn, they are the ones that were selected last.
    """

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layers: list[Any] = []
        self.update()

    def update(self) -> None:
        images = image_layers(self._viewer)
        selected = [layer for layer in images if layer in self._viewer.layers.selection]
        remaining = [layer for layer in images if layer in self.layers]
        originals = [layer for layer in images if OUTPUT not in layer.metadata]
        self.layers = selected or remaining or (originals or images)[-1:]

    def other_channels(self) -> list[Any]:
        originals = [layer for layer in self.layers if OUTPUT not in layer.metadata]
        others = [layer for layer in image_layers(self._viewer) if layer not in self.layers]
        return [layer for layer in others if any(are_channels(layer, each) for each in originals)]

    def all_channels_with(self, layers: Sequence[Any]) -> list[Any]:
        images = image_layers(self._viewer)
        return [each for each in images if each in layers or are_channels(each, layers[0])]

    def add_other_channels(self) -> None:
        self._viewer.layers.selection = {*self.layers, *self.other_channels()}
