"""Translating between a layer's attributes and axes with spacing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._api.engine import SPATIAL, Array
from ..._files import units

RECIPE = "recipe"  # in a result's metadata: the Recipe that made it
FILE = "robust_diffusion_file"  # in a layer's metadata: where in which file it came from
OUTPUT = "output"  # in a result's metadata: which output it is
SOURCE = "robust_diffusion_source"  # in a result's metadata: its source's `unique_id`
BOX = "robust_diffusion_box"  # and the part of that source which it covers, if not all
SUMMARY = "summary over time"  # in place of an output's name
SOURCE_TYPE = "robust_diffusion_source_type"  # in a result's metadata: its source's pixel type
TEMPORARY = "robust_diffusion_preview"  # in a layer's metadata: it is only a preview or a split

PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def level_zero(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def levels_of(layer: Any) -> tuple[Any, ...]:
    return tuple(layer.data) if layer.multiscale else (layer.data,)


def state_of(layer: Any) -> dict[str, Any]:
    return layer.as_layer_data_tuple()[1]


def image_layers(viewer: Any) -> list[Any]:
    """The images that can be worked on."""
    from napari.layers import Image

    images = [layer for layer in viewer.layers if isinstance(layer, Image)]
    return [layer for layer in images if TEMPORARY not in layer.metadata]


def to_world(state: Mapping[str, Any]) -> Array:
    """The matrix from pixel to world coordinates, for a layer's attributes."""
    from napari.utils.transforms import Affine

    own = Affine(**{name: state[name] for name in PLACEMENT[:4]})
    return (
        np.asarray(getattr(state["affine"], "affine_matrix", state["affine"])) @ own.affine_matrix
    )


def moved_to(options: Mapping[str, Any], box: Sequence[slice]) -> dict[str, Any]:
    """Return a layer's attributes for data that covers only this box of it."""
    own = to_world({**options, "affine": np.eye(len(box) + 1)})
    corner = own @ [*(piece.start for piece in box), 1]
    return {**options, "translate": corner[:-1]}


def calibration(state: Mapping[str, Any], axes: str) -> tuple[list[float], list[str | None]]:
    """The spacing and unit of each axis. Spatial ones come in the unit of the last."""
    sizes = np.linalg.norm(to_world(state)[:-1, :-1], axis=0)
    names = [units.named(str(unit)) for unit in state["units"]]
    shared = next((n for a, n in zip(axes[::-1], names[::-1], strict=True) if a in SPATIAL), None)
    spacing, found = [], []
    for letter, size, name, scale in zip(axes, sizes, names, state["scale"], strict=True):
        size = abs(scale) if np.isclose(size, abs(scale), rtol=1e-12, atol=0) else size
        converts = letter in SPATIAL and name and shared
        spacing.append(float(size * units.factor(name, shared) if converts else size))
        found.append(shared if converts else name)
    return spacing, found
