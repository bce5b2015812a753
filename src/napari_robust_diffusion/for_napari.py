"""Plain functions with napari's own types, for magicgui and napari-workflows.

`magicgui(for_napari.denoise)` is a widget that takes a layer and adds one. Their arguments are only
numbers and ticks, and may be given by position: napari-workflows stores them so, and takes any text
for the name of a layer. Importing this module imports neither napari nor Qt.
"""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ._api.advice.notices import warn
from ._api.operations.automatic import SETTINGS
from ._api.public import filters
from ._numerics import checks
from ._tiling.axes import SPATIAL
from ._tiling.images import as_image

if TYPE_CHECKING:
    import napari

__all__ = ["denoise", "detect_edges", "segment", "sharpen"]

_Strength = Annotated[float, {"min": 0, "max": SETTINGS["strength"].limits[1], "step": 0.1}]
_Amount = Annotated[float, {"min": 0, "step": 0.1}]
_COLOUR_COUNTS = (3, 4)


def _geometry(image: Any, plane_by_plane: bool, z_step: float) -> dict[str, Any]:
    """A layer's data comes without its axes, so they are read as napari does by default."""
    if image is None:
        raise ValueError("There is no image. Open one, and choose it.")
    z_step = checks.number("z_step", z_step, 0, np.inf)
    shape = as_image(image).shape
    colours = "S" if len(shape) > 2 and shape[-1] in _COLOUR_COUNTS else ""
    ndim = len(shape) - len(colours)
    space = SPATIAL[-min(ndim, 2 if checks.flag("plane_by_plane", plane_by_plane) else 3) :]
    axes = space.rjust(ndim, "Q") + colours
    if "Z" in axes and not z_step and shape[axes.index("Z")] > 1:
        warn(
            "The planes are taken for depth, one pixel apart, and are filtered together. If they "
            "are time points or channels, choose plane_by_plane. If not, give their z_step."
        )
    return {"axes": axes, "spacing": [(z_step or 1) if letter == "Z" else 1 for letter in axes]}


def denoise(
    image: "napari.types.ImageData",
    strength: _Strength = 1.0,
    keep_texture: bool = False,
    hot_pixels: bool = False,
    stripes: bool = False,
    fast: bool = False,
    plane_by_plane: bool = False,
    z_step: _Amount = 0.0,
) -> "napari.types.ImageData":
    """Remove the noise and keep the edges.

    Parameters
    ----------
    image
        If its last axis has 3 or 4 entries, they are colours.
    strength
        0 returns the input and 1 is the estimated optimum. More is smoother.
    keep_texture
        Keep fine, even grain, because it is the specimen. Otherwise that is decided from the image.
    hot_pixels
        Also replace single pixels that lie far beyond their neighbours.
    stripes
        First remove parallel stripes.
    fast
        Use a smaller network, for huge data.
    plane_by_plane
        Filter each plane on its own, as time points and channels need.
    z_step
        The distance between the planes of a volume, in pixel widths. 0 means that it is unknown.
    """
    return filters.denoise(
        image,
        strength=strength,
        texture="keep" if checks.flag("keep_texture", keep_texture) else "auto",
        hot_pixels=hot_pixels,
        stripes=stripes,
        fast=fast,
        **_geometry(image, plane_by_plane, z_step),
    )


def detect_edges(
    image: "napari.types.ImageData",
    threshold: _Amount = 1.0,
    plane_by_plane: bool = False,
    z_step: _Amount = 0.0,
) -> "napari.types.LabelsData":
    """Find the edges of the denoised image, as lines of ones.

    Parameters
    ----------
    image
        The raw image.
    threshold
        More keeps only stronger edges.
    plane_by_plane
        Filter each plane on its own, as time points and channels need.
    z_step
        The distance between the planes of a volume, in pixel widths. 0 means that it is unknown.
    """
    geometry = _geometry(image, plane_by_plane, z_step)
    return filters.detect_edges(image, threshold=threshold, **geometry).astype(np.uint8)


def sharpen(
    image: "napari.types.ImageData",
    amount: _Amount = 1.0,
    width: _Amount = 2.0,
    denoised: bool = True,
    plane_by_plane: bool = False,
    z_step: _Amount = 0.0,
) -> "napari.types.ImageData":
    """Steepen the edges without raising the noise.

    Parameters
    ----------
    image
        The raw image.
    amount
        More gives steeper edges.
    width
        The σ of the blur to undo, in pixels.
    denoised
        Sharpen the denoised image. Otherwise the original is sharpened, and keeps its noise.
    plane_by_plane
        Filter each plane on its own, as time points and channels need.
    z_step
        The distance between the planes of a volume, in pixel widths. 0 means that it is unknown.
    """
    base = "denoised" if checks.flag("denoised", denoised) else "original"
    geometry = _geometry(image, plane_by_plane, z_step)
    return filters.sharpen(image, amount=amount, width=width, base=base, **geometry)


def segment(
    image: "napari.types.ImageData",
    size: _Amount = 0.0,
    plane_by_plane: bool = False,
    z_step: _Amount = 0.0,
) -> "napari.types.LabelsData":
    """Find nuclei, cells or particles, and give each a label.

    Parameters
    ----------
    image
        The raw image.
    size
        The objects' typical diameter in pixels. With 0, it is measured.
    plane_by_plane
        Find the objects of each plane on their own, as time points and channels need.
    z_step
        The distance between the planes of a volume, in pixel widths. 0 means that it is unknown.
    """
    return filters.segment(image, size=size or None, **_geometry(image, plane_by_plane, z_step))
