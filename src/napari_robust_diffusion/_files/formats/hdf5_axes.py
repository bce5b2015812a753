"""The names and coordinates of an HDF5 dataset's axes, by the conventions that are in use."""

import json
import re
from typing import Any

import numpy as np

from ..faults import optional
from .labelled_arrays import text_of

_HUYGENS_SCALE = "DimensionScale"
_PROJECTIONS = re.compile(r"/exchange(_\d+)?/data(_dark|_white)?")  # in DXchange
_ANGLES = ("rotation_angle", "theta")  # as NXtomo and DXchange store them


def _listed(value: Any) -> list[str]:
    """Return the names in a list, in "theta:y:x", or in "zyx"."""
    if np.size(value) > 1:
        return list(map(text_of, value))
    text = text_of(value)
    return re.findall(r"[^\s:,\[\]]+", text) if re.search("[:,]", text) else list(text)


def _stated(dataset: Any, group: Any) -> list[str]:
    if "axistags" in dataset.attrs:  # ilastik's
        return [axis["key"] for axis in json.loads(text_of(dataset.attrs["axistags"]))["axes"]]
    if "axes" in dataset.attrs:
        return _listed(dataset.attrs["axes"])
    if "axes" in group.attrs:  # NeXus names them for the whole group
        return _listed(group.attrs["axes"])
    return []


def _implied(dataset: Any, group: Any) -> list[str]:
    """A tomographic scan is projections at a series of angles, whether or not it says so."""
    if dataset.ndim != 3:
        return []
    for name in _ANGLES:
        if getattr(group.get(name), "shape", None) == dataset.shape[:1]:
            return [name, "y", "x"]
    return ["angle", "y", "x"] if _PROJECTIONS.fullmatch(dataset.name) else []


def names_and_coordinates(dataset: Any, group: Any) -> tuple[list[str], list[Any]]:
    """Return each axis's name, which may be empty, and its coordinates or None."""
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    own = ["" if scale is None else scale.name.rpartition("/")[2] for scale in scales]
    names = [
        axis.label or name.removeprefix(_HUYGENS_SCALE)
        for axis, name in zip(dataset.dims, own, strict=True)
    ]
    with optional(f"list of the axes of {dataset.name}"):
        stated = _stated(dataset, group)
        if len(stated) == dataset.ndim and set(stated) != {"."}:
            names = stated
        elif not any(names):
            names = _implied(dataset, group) or names
    for axis, name in enumerate(names):
        if scales[axis] is None and name.isidentifier() and hasattr(group.get(name), "shape"):
            scales[axis] = group[name]
    return names, scales
