"""The types of the public functions' arrays. Naming them imports neither dask nor zarr."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, Union

from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import dask.array
    import zarr


class HasData(Protocol):
    """A `Stack` or a napari layer."""

    @property
    def data(self) -> Any: ...


Image: TypeAlias = Union[ArrayLike, "dask.array.Array", "zarr.Array", HasData]
Spacing: TypeAlias = Sequence[float] | NDArray[Any] | None
# A NumPy array; a dask array if the image is lazy; a `Stack` if it is one.
Result: TypeAlias = Any
