"""What counts as an image, and the precision that it is worked in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

# From here on, float32 has fewer than five binary places left for the fractions of a count.
_LARGE_INTEGER = 1 << 18


def is_lazy(image: Any) -> bool:
    """Dask, zarr and the like: arrays that are read piece by piece."""
    return hasattr(image, "chunks") and not isinstance(image, np.ndarray)


def as_image(image: Any, name: str = "image") -> Any:
    """A NumPy or lazy array of real numbers."""
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        image = image.data
    if isinstance(image, Sequence) and hasattr(image, "shapes"):  # the levels of a napari layer
        image = image[0]
    if np.ma.isMaskedArray(image):
        image = np.ma.filled(image.astype(precision_for(image.dtype, [image.compressed()])), np.nan)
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


def is_wide_integer(dtype: Any) -> bool:
    """Whether the type can hold integers that are too large to filter in float32."""
    return np.dtype(dtype).kind in "iu" and np.iinfo(dtype).max > _LARGE_INTEGER


def precision_for(dtype: Any, parts: Sequence[Any]) -> np.dtype[Any]:
    """Return the working type, or float64 if these parts of an image hold large integers."""
    if is_wide_integer(dtype):
        sizes = (max(int(part.max()), -int(part.min())) for part in parts if part.size)
        if max(sizes, default=0) > _LARGE_INTEGER:
            return np.dtype(np.float64)
    return working_dtype(dtype)
