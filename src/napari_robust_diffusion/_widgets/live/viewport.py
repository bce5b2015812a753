"""Between what is on the screen and a layer's pixels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._api.engine import Array, Box
from ..._files import units
from ..inputs.layer_facts import state_of, to_world


def unit_factors(theirs: Sequence[Any], layer: Any) -> Array:
    """Return the factors that turn coordinates in other units into the layer's."""
    padded = [*layer.units[: max(layer.ndim - len(theirs), 0)], *theirs[-layer.ndim :]]
    pairs = zip(padded, layer.units, strict=True)
    return np.array([units.factor(units.named(str(a)), units.named(str(b))) for a, b in pairs])


def _viewer_factors(viewer: Any, layer: Any) -> Array:
    # The viewer's coordinates are in one unit for all layers, which need not be this layer's.
    return unit_factors(viewer.dims.units or layer.units, layer)


def on_screen(viewer: Any, layer: Any, shape: Sequence[int]) -> Box:
    """The pixels that the camera sees along the displayed axes, and all along the others."""
    dims = viewer.dims
    camera = viewer.scene.camera
    box = [slice(0, n) for n in shape[: layer.ndim]]
    if dims.ndisplay == 3:
        return tuple(box)
    first = dims.ndim - layer.ndim
    half = np.array(viewer.canvas.size) / 2 / camera.zoom
    corners = np.tile(np.array(dims.point, float), (4, 1))
    signs = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    corners[:, list(dims.displayed)] = camera.center[-2:] + half * signs
    factors = _viewer_factors(viewer, layer)
    pixels = np.array([layer.world_to_data(corner[first:] * factors) for corner in corners])
    for axis in (shown - first for shown in dims.displayed if shown >= first):
        start = math.floor(pixels[:, axis].min() + 0.5)
        stop = math.floor(pixels[:, axis].max() + 0.5) + 1
        box[axis] = slice(max(start, 0), max(min(stop, shape[axis]), 0))
    return tuple(box)


def left_of(viewer: Any, layer: Any, screen_x: float) -> tuple[Array, float] | None:
    """(a, b) such that a · pixel < b left of a vertical line on the canvas, in the 2-D view."""
    dims = viewer.dims
    camera = viewer.scene.camera
    axis = dims.displayed[-1] - (dims.ndim - layer.ndim)
    if dims.ndisplay == 3 or axis < 0:
        return None
    sign = 1 if str(camera.orientation2d[1]) == "right" else -1
    world_x = camera.center[-1] + sign * (screen_x - viewer.canvas.size[1] / 2) / camera.zoom
    row = to_world(state_of(layer))[axis]
    return sign * row[:-1], sign * (world_x * _viewer_factors(viewer, layer)[axis] - row[-1])
