"""The types of the public functions' arrays. Naming them imports neither dask nor zarr."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import dask.array
    import zarr


class HasData(Protocol):
    """A `Stack` or a napari layer."""

    @property
    def data(self) -> Any: ...


Image: TypeAlias = Union[ArrayLike, "dask.array.Array", "zarr.Array", HasData]
# A NumPy array; a dask array if the image is lazy; a `Stack` if it is one.
Result: TypeAlias = Any
