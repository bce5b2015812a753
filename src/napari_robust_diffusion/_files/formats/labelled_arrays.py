"""Bare arrays in Zarr and HDF5, with the names and coordinates that xarray and netCDF give them."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._tiling.axes import SPATIAL
from .. import units
from ..axis_names import axes_from, is_known
from ..faults import optional, remark
from ..stack import Stack, calibrated
from ..views import converted, rescale

_UNEVEN = 0.01  # of a step
_UNIT_KEYS = ("units", "unit", "UNIT")


def text_of(value: Any) -> str:
    """HDF5 holds a string as text, as bytes, or as an array of single bytes."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "SOU":
        parts = [each.encode() if isinstance(each, str) else bytes(each) for each in value.flat]
        value = b"".join(parts)
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def images_among(arrays: Mapping[str, Any]) -> list[str]:
    """Name the images. Vectors and listed coordinates only describe them."""
    listed = {
        name
        for array in arrays.values()
        for name in text_of(array.attrs.get("coordinates", "")).split()
    }
    return [name for name, array in arrays.items() if array.ndim > 1 and name not in listed]


def _unit_of(coordinate: Any) -> str:
    attributes = {} if coordinate is None else coordinate.attrs
    stated = next((attributes[key] for key in _UNIT_KEYS if key in attributes), "")
    return text_of(stated).partition(" since ")[0]


def _step(letter: str, length: int, coordinate: Any) -> tuple[float, str, float] | None:
    """Return the step, its unit and the first place; None if the coordinates give no step."""
    if coordinate.dtype.kind not in "iuf":
        return None
    if coordinate.shape in ((), (1,)) and (length > 1 or not coordinate.shape):
        # Huygens stores the step itself, in SI units.
        unit = _unit_of(coordinate) or ("s" if letter == "T" else "m")
        return float(np.ravel(coordinate[...])[0]), unit, 0.0
    if coordinate.shape not in ((length,), (length + 1,)):
        return None
    values = np.asarray(coordinate[:], float)
    if len(values) > length:  # NeXus may give the pixels' edges
        values = (values[1:] + values[:-1]) / 2
    size = (values[-1] - values[0]) / max(len(values) - 1, 1)
    if np.any(abs(np.diff(values) - size) > _UNEVEN * abs(size)):
        if letter not in "TZYX":
            return None
        remark(f"its {letter} coordinates are uneven, and their mean step is used")
    return size, _unit_of(coordinate), values[0]


def stack(
    data: Any,
    name: str,
    dimension_names: Sequence[str | None],
    coordinates: Sequence[Any],
    attributes: Mapping[str, Any],
) -> Stack:
    # A unit tells what an axis is only where its name does not: latitudes are in degrees too.
    kinds = [
        None if is_known(name) else units.kind_of(units.named(_unit_of(coordinate)))
        for name, coordinate in zip(dimension_names, coordinates, strict=True)
    ]
    axes = axes_from(dimension_names, data.shape, kinds)
    steps: dict[str, tuple[Any, Any]] = {}
    origin = {}
    channel_names = []
    with optional("element_size_um"):  # as Fiji's HDF5 plugin and ilastik write it
        sizes = np.ravel(attributes.get("element_size_um", ()))
        steps |= {a: (size, "um") for a, size in zip(SPATIAL[::-1], sizes[::-1], strict=False)}
    for letter, length, coordinate in zip(axes, data.shape, coordinates, strict=True):
        if coordinate is None:
            continue
        with optional(f"{letter} coordinate"):
            if letter == "C" and coordinate.dtype.kind in "SUOT" and coordinate.shape == (length,):
                channel_names = list(map(text_of, coordinate[:]))
            elif letter in "TZYXAE" and (found := _step(letter, length, coordinate)):
                steps[letter], origin[letter] = found[:2], found[2]
    if "scale_factor" in attributes or "add_offset" in attributes:
        with optional("scale_factor or add_offset"):
            slope = float(np.ravel(attributes.get("scale_factor", 1))[0])
            intercept = float(np.ravel(attributes.get("add_offset", 0))[0])
            data = converted(data, partial(rescale, slope, intercept))
    return calibrated(data, axes, steps, origin, name=name, channel_names=channel_names)
