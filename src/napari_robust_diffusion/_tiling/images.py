"""What counts as an image, and the precision that it is worked in."""

import math
from typing import Any

import numpy as np


def is_lazy(image: Any) -> bool:
    """Dask, zarr and the like: arrays that are read piece by piece."""
    return hasattr(image, "chunks") and not isinstance(image, np.ndarray)


def as_image(image: Any, name: str = "image") -> Any:
    """A NumPy or lazy array of real numbers."""
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    if np.ma.isMaskedArray(image):
        image = np.ma.filled(image.astype(working_dtype(image.dtype)), np.nan)
    if not is_lazy(image):
        try:
            image = np.asarray(image)
        except ValueError as error:
            raise ValueError(f"{name} must be one array; give a pyramid's level 0.") from error
    kind = np.dtype(image.dtype).kind
    if kind not in "biuf":
        fix = f"np.abs({name}) or {name}.real" if kind == "c" else "an array of numbers"
        raise TypeError(f"{name} must hold real numbers, not {image.dtype}. Pass {fix}.")
    if any(math.isnan(n) for n in image.shape):
        raise ValueError(f"{name} has an unknown shape. Call its compute_chunk_sizes() first.")
    if not image.shape or 0 in image.shape:
        raise ValueError(f"{name} has the shape {image.shape}. Pass an array that has pixels.")
    return image


def working_dtype(dtype: Any) -> np.dtype[Any]:
    dtype = np.dtype(dtype)
    return np.dtype(np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32)
