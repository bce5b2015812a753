"""The part of an image that the shapes of a Shapes layer enclose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._api.engine import Array, Box
from ..live.viewport import unit_factors

_AREAS = ("rectangle", "ellipse", "polygon")
_ELLIPSE_CORNERS = 256
_FLAT = 1e-3  # pixels


@dataclass(frozen=True)
class Region:
    """Outlines in a plane of two `axes`. Along all other axes it takes the whole image."""

    axes: tuple[int, ...]
    outlines: tuple[Array, ...]
    box: Box

    def _is_its_box(self) -> bool:
        outline = self.outlines[0]
        sides = np.abs(outline - np.roll(outline, 1, axis=0))
        return len(self.outlines) == 1 and len(outline) == 4 and sides.min(axis=1).max() < _FLAT

    def outside(self) -> Array | None:
        """The pixels of the box outside all outlines, to be broadcast; or None."""
        from matplotlib.path import Path

        if self._is_its_box():
            return None
        grid = np.moveaxis(np.mgrid[tuple(self.box[axis] for axis in self.axes)], 0, -1)
        inside = np.zeros(grid.shape[:2], bool)
        for outline in self.outlines:
            inside |= Path(outline).contains_points(grid.reshape(-1, 2)).reshape(inside.shape)
        others = [axis for axis in range(len(self.box)) if axis not in self.axes]
        return np.expand_dims(~inside, others)


def _ellipse(corners: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)[:, None]
    first_radius = (corners[1] - corners[0]) / 2
    second_radius = (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * first_radius + np.sin(angles) * second_radius


def _in_pixels(vertices: Array, shapes: Any, layer: Any) -> Array:
    """Layers with different numbers of axes share the last ones."""
    shared = min(shapes.ndim, layer.ndim)
    world = np.zeros((len(vertices), layer.ndim))
    world[:, -shared:] = [shapes.data_to_world(vertex)[-shared:] for vertex in vertices]
    factors = unit_factors(shapes.units, layer)
    return np.array([layer.world_to_data(point * factors) for point in world])


def region_of(shapes: Any, layer: Any, shape: Sequence[int]) -> Region:
    outlines = []
    for vertices, kind in zip(shapes.data, shapes.shape_type, strict=True):
        if kind in _AREAS:
            pixels = _in_pixels(vertices, shapes, layer)
            outlines.append(_ellipse(pixels) if kind == "ellipse" else pixels)
    if not outlines:
        raise ValueError(f"Draw a rectangle, an ellipse or a polygon in “{shapes.name}” first.")
    planes = {tuple(sorted(np.argsort(np.ptp(each, axis=0))[-2:].tolist())) for each in outlines}
    if len(planes) > 1:
        raise ValueError(f"The shapes in “{shapes.name}” face different ways. Keep one kind.")
    (axes,) = planes
    box = [slice(0, n) for n in shape[: layer.ndim]]
    for axis in axes:
        positions = np.concatenate([outline[:, axis] for outline in outlines])
        start = max(math.ceil(positions.min() - _FLAT), 0)
        stop = min(math.floor(positions.max() + _FLAT) + 1, shape[axis])
        if start >= stop:
            raise ValueError(f"The shapes in “{shapes.name}” miss “{layer.name}”. Draw them on it.")
        box[axis] = slice(start, stop)
    return Region(axes, tuple(outline[:, axes] for outline in outlines), tuple(box))
