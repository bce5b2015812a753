"""Writers for napari's Save dialog: one per format, since it does not say which was chosen."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._api.advice.warning_capture import collected_warnings
from ..._api.engine import Array, ProgressToken, store
from ..._api.public.layer_axes import GEOMETRY
from ..._files.writing import WRITERS, as_dask
from ..inputs.geometry import completed
from ..inputs.layer_facts import SOURCE_TYPE
from ..live.live_data import picture_in
from ..panel.dialogs import with_ending
from ..runs.waiting import waited_for
from . import contributions
from .contributions import LayerData

_PNG_TYPES = ("uint8", "uint16")


def with_geometry(data: Any, state: dict[str, Any]) -> dict[str, Any]:
    """A result lies on its source, which may lack the axes and voxel size that its file has."""
    if (known := state["metadata"].get(GEOMETRY)) is None:
        return state
    shape = (data[0] if state.get("multiscale") else data).shape
    own = completed(state, shape, None)
    full = completed(state, shape, known)
    state = {**state, "axis_labels": tuple(full.axes.lower())}
    if full.is_calibrated and not own.is_calibrated:
        state["translate"] = np.multiply(state["translate"], full.spacing)
        state["scale"] = np.multiply(state["scale"], full.spacing)
        state["units"] = tuple(unit or "pixel" for unit in full.units)
    return state


def _rounded(block: Array, kind: str) -> Array:
    out = np.empty(block.shape, kind)
    store(block, out)
    return out


def _for_png(data: Any, state: dict[str, Any]) -> LayerData:
    """PNG has no floating point, so a result goes back to the type of its source."""
    kind = state["metadata"].get(SOURCE_TYPE)
    if kind not in _PNG_TYPES or data.dtype.kind != "f":
        return data, state, "image"
    pixels = as_dask(data[0] if state.get("multiscale") else data)
    return pixels.map_blocks(_rounded, kind, dtype=kind), {**state, "multiscale": False}, "image"


@contextmanager
def _warnings_announced() -> Iterator[None]:
    """napari's Save dialog catches warnings, and shows them only if nothing was written."""
    from napari.utils.notifications import show_warning

    try:
        with collected_warnings() as messages:
            yield
    except ValueError as error:
        # `layers.save` takes this to mean that there is no writer, and hides its text.
        warnings.warn(str(error), stacklevel=1)
        raise
    for message in messages:
        show_warning(message)
        warnings.warn(message, stacklevel=1)


def _written(write: Callable[[ProgressToken], list[str]], arrays: Sequence[Any]) -> list[str]:
    """A result that is computed when viewed may take hours to save, so the window must live on."""
    is_slow = any(map(picture_in, arrays))
    with _warnings_announced():
        if not is_slow or threading.current_thread() is not threading.main_thread():
            return write(ProgressToken())
        return waited_for("Computing and saving", write) or []


def _image_writer(ending: str) -> Callable[[str, list[LayerData]], list[str]]:
    def write(path: str, layers: list[LayerData]) -> list[str]:
        target = with_ending(Path(path), ending, WRITERS)
        arrays = [data for data, _, _ in layers]
        layers = [(data, with_geometry(data, state), kind) for data, state, kind in layers]
        if target.suffix.lower() == ".png":
            layers = [_for_png(data, state) for data, state, _ in layers]
        return _written(partial(contributions.write_images, str(target), layers), arrays)

    return write


def _labels_writer(ending: str) -> Callable[[str, Any, dict[str, Any]], list[str]]:
    def write(path: str, data: Any, state: dict[str, Any]) -> list[str]:
        target = with_ending(Path(path), ending, WRITERS)
        state = with_geometry(data, state)
        return _written(partial(contributions.write_labels, str(target), data, state), [data])

    return write


images_as_ome_tiff = _image_writer(".ome.tif")
images_as_tiff = _image_writer(".tif")
images_as_zarr = _image_writer(".ome.zarr")
images_as_mrc = _image_writer(".mrc")
images_as_nifti = _image_writer(".nii")
images_as_png = _image_writer(".png")

labels_as_ome_tiff = _labels_writer(".ome.tif")
labels_as_tiff = _labels_writer(".tif")
labels_as_zarr = _labels_writer(".ome.zarr")
labels_as_mrc = _labels_writer(".mrc")
labels_as_nifti = _labels_writer(".nii")
labels_as_png = _labels_writer(".png")
