"""A live preview of the part of the image that is in view."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer
from qtpy.QtCore import QObject

from .._api.recipe import OUTPUTS, Recipe
from .._files import units
from .._tiling.progress import Watch
from .._tiling.regions import run_region
from . import results
from .controls import PREVIEW
from .layer_facts import to_world
from .request import Request, Source
from .tasks import Task

_MOST_PIXELS = 1 << 22


def visible_index(viewer: Any, layer: Any, shape: tuple[int, ...]) -> tuple[slice, ...] | None:
    """The pixels of level 0 that are in view, or the middle of them if they are too many."""
    dims, camera = viewer.dims, viewer.scene.camera
    first = dims.ndim - layer.ndim
    shown = [axis for axis in dims.displayed if axis >= first]
    corners = np.tile(np.array(dims.point, float), (4, 1))
    if dims.ndisplay == 2:
        half = np.array(viewer.canvas.size) / 2 / camera.zoom
        corners[:, list(dims.displayed)] = camera.center[-2:] + half * [
            [-1, -1],
            [-1, 1],
            [1, -1],
            [1, 1],
        ]
    # The viewer's coordinates are in one unit for all layers, which need not be this layer's.
    theirs = dims.units[first:] if dims.units else layer.units
    factors = [
        units.factor(units.named(a), units.named(b))
        for a, b in zip(theirs, layer.units, strict=True)
    ]
    pixels = np.array([layer.world_to_data(corner[first:] * factors) for corner in corners])
    bounds = []
    for axis, n in enumerate(shape[: layer.ndim]):
        low, high = (
            math.floor(pixels[:, axis].min() + 0.5),
            math.floor(pixels[:, axis].max() + 0.5) + 1,
        )
        if axis + first not in shown:
            low = round(pixels[:, axis].mean())
            high = low + 1
        elif dims.ndisplay == 3:
            low, high = 0, n
        bounds.append([max(low, 0), min(high, n)])
    if any(low >= high for low, high in bounds):
        return None
    while math.prod(high - low for low, high in bounds) > _MOST_PIXELS:
        widest = max(bounds, key=lambda pair: pair[1] - pair[0])
        trim = (widest[1] - widest[0]) // 20 + 1
        widest[:] = widest[0] + trim, widest[1] - trim
    return (*(slice(*pair) for pair in bounds), *(slice(0, n) for n in shape[layer.ndim :]))


class Preview:
    """Owns the preview's layers: an image for each source layer, and the edges."""

    def __init__(self, viewer: Any, owner: QObject, on_error: Callable[[str], None]) -> None:
        self._viewer, self.task = viewer, Task(owner, on_error)
        self.layers: dict[tuple[int, str], Any] = {}
        self._shown: Any = None
        self._is_visible = True

    def update(self, source: Source, request: Request, recipe: Recipe) -> None:
        index = visible_index(self._viewer, source.layers[0], source.stacks[0].data.shape)
        wanted = (source.key, request, recipe, index, [str(state) for state in source.states])
        if index is None or wanted == self._shown:
            return
        self._shown, ticked = wanted, request.outputs
        # The last image that is ticked, so that ticking one shows it.
        outputs = [
            *[name for name in ticked if name != "edges"][-1:],
            *["edges"] * ("edges" in ticked),
        ]
        whole = (slice(0, len(source.layers)),) * (len(source.layers) > 1) + index

        def work(watch: Watch) -> dict[tuple[int, str], Any]:
            job = results.job_for(source, request, recipe)
            found, parts = run_region(job, source.stack.data, whole, watch), {}
            for output in outputs:
                for number, part in enumerate(
                    results.per_layer(source, job, output, found[OUTPUTS[output]])
                ):
                    # Coupled channels come whole, also when a slider shows only one of them.
                    crop = [
                        s if n > s.stop - s.start else slice(None)
                        for s, n in zip(index, part.shape, strict=False)
                    ]
                    parts[number, output] = part[tuple(crop)]
            return parts

        self.task.start(work, lambda parts: self._show(source, recipe, index, parts))

    def _show(
        self,
        source: Source,
        recipe: Recipe,
        index: tuple[slice, ...],
        parts: dict[tuple[int, str], Any],
    ) -> None:
        layers, selection = self._viewer.layers, list(self._viewer.layers.selection)
        if list(self.layers) != list(parts) or any(
            each not in layers for each in self.layers.values()
        ):
            self._remove()
        for (number, output), part in parts.items():
            state = source.states[number]
            shift = np.eye(len(state["scale"]) + 1)
            shift[:-1, -1] = [piece.start for piece in index[: len(shift) - 1]]
            options = results.look(state, output, results.spread_of(recipe, number))
            options |= {"affine": to_world(state) @ shift, "visible": self._is_visible}
            if output != "edges" and not number:  # it covers the source, and further channels add
                options["blending"] = "translucent_no_depth"
            if (number, output) in self.layers:
                layer = self.layers[number, output]
                layer.data = part
                for name in (
                    options.keys() - {"rgb"} - ({"colormap"} if output == "edges" else set())
                ):
                    setattr(layer, name, options[name])
            else:
                options |= {name: state[name] for name in ("units", "axis_labels")}
                options |= {"name": f"Preview: {output}", "metadata": {PREVIEW: True}}
                self.layers[number, output] = Layer.create(
                    part, options, "labels" if output == "edges" else "image"
                )
                self._viewer.add_layer(self.layers[number, output])
        layers.selection = set(selection) & set(layers)

    def set_visible(self, is_visible: bool) -> None:
        self._is_visible = is_visible
        for layer in self.layers.values():
            layer.visible = is_visible

    def _remove(self) -> None:
        stale, self.layers = self.layers, {}
        for layer in stale.values():
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def clear(self) -> None:
        self.task.cancel()
        self._shown = None
        self._remove()
