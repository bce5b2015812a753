"""What the filters take: an array, an xarray, a napari layer or a `Stack`, with what it knows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tiling.axes import SPATIAL, axes_of
from ..._tiling.images import as_image
from .layer_axes import GEOMETRY, guess_axes, names_its_axes

_EVEN_STEPS = 0.01  # coordinates may stray by this share of a step


class Given(NamedTuple):
    """An image with its axes and spacing. The caller's keywords come before its own."""

    data: Any
    axes: str | None
    spacing: Sequence[float] | None
    units: Sequence[str | None] | None = None  # of the spacing
    # For a `Stack`: makes another one of a recipe, its job, an output's name and its pixels.
    as_result: Callable[[Any, Any, str, Any], Any] | None = None


def is_layer(image: Any) -> bool:
    return hasattr(image, "as_layer_data_tuple")


def _of_layer(layer: Any) -> Given:
    data = as_image(layer.data, f"The layer {layer.name!r}")
    axes = guess_axes(layer.axis_labels, data.shape[: layer.ndim])
    if GEOMETRY in layer.metadata and not names_its_axes(layer.axis_labels):
        axes = layer.metadata[GEOMETRY].axes
    corners = [layer.data_to_world(each) for each in np.eye(layer.ndim + 1, layer.ndim, -1)]
    sizes = np.linalg.norm(np.subtract(corners[1:], corners[0]), axis=1)
    shared = layer.units[max(map(axes.rfind, SPATIAL))]
    spacing, units = [], []
    for letter, size, unit in zip(axes, sizes, layer.units, strict=True):
        converts = letter in SPATIAL and unit.is_compatible_with(shared)
        spacing.append(float(f"{(size * unit).m_as(shared) if converts else size:.12g}"))
        units.append(str(shared if converts else unit))
    colours = int(bool(getattr(layer, "rgb", False)))
    return Given(
        data, axes + "S" * colours, (*spacing, *[1.0] * colours), (*units, *[None] * colours)
    )


def _step(coordinates: Any) -> float | None:
    """Return the distance between coordinates, if they are numbers and evenly spread."""
    values = np.asarray(coordinates)
    if values.ndim != 1 or len(values) < 2 or values.dtype.kind not in "iuf":
        return None
    steps = np.diff(values.astype(float))
    is_even = steps.any() and np.ptp(steps) <= _EVEN_STEPS * abs(steps.mean())
    return float(f"{abs(steps.mean()):.9g}") if is_even else None


def _of_named(image: Any, axes: str | None) -> Given:
    """An xarray's coordinates count only if each spatial axis has them, in one unit."""
    data, axes = as_image(image), axes_of(image, axes)
    letters = axes.upper() if isinstance(axes, str) else SPATIAL[-data.ndim :].rjust(data.ndim, "Q")
    spacing, units = [], set()
    for letter, name, n in zip(letters, image.dims, data.shape, strict=False):
        counts = letter in SPATIAL and n > 1
        spacing.append(
            (_step(image.coords[name]) if name in image.coords else None) if counts else 1
        )
        if counts and name in image.coords:
            units.add(image.coords[name].attrs.get("units"))
    if None in spacing or len(units) != 1:
        return Given(data, axes, None)
    (unit,) = units
    own = [unit if letter in SPATIAL else None for letter in letters]
    return Given(data, axes, tuple(float(size or 1) for size in spacing), own)


def given(image: Any, axes: str | None = None, spacing: Any = None, name: str = "image") -> Given:
    if hasattr(image, "_as_given"):
        found: Given = image._as_given(is_overridden=axes is not None or spacing is not None)
    elif is_layer(image):
        found = _of_layer(image)
    elif hasattr(image, "dims") and hasattr(image, "coords"):
        found = _of_named(image, axes)
    else:
        found = Given(as_image(image, name), axes_of(image, axes), None)
    if spacing is not None:
        found = found._replace(spacing=spacing, units=None)
    return found if axes is None else found._replace(axes=axes)
