"""The types of the public functions' arrays. Naming them imports neither dask nor zarr."""

from typing import TYPE_CHECKING, Any, TypeAlias, Union

from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import dask.array
    import zarr

Image: TypeAlias = Union[ArrayLike, "dask.array.Array", "zarr.Array"]
Result: TypeAlias = Union[NDArray[Any], "dask.array.Array"]  # lazy if the image is
