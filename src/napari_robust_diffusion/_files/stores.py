"""Arrays on disk that are read or written a box at a time.

They hold paths, not open files, so they can travel to a cluster's workers and leave nothing open.
"""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._numerics.engine.blocks import Array
from .faults import FileFault, PixelsUnreadable, cause, is_fault_of_file
from .packing import Packing
from .stamps import Stamp

Box = tuple[Any, ...]  # of slices

_WIDEST_CHUNK = 4096
_MAPPED_AT_ONCE = 16 << 20
_MOST_CHUNKS_ALONG_AXES = 10**7  # dask lists them all


@dataclass(frozen=True, eq=False)
class Store:
    """`read` takes slices with explicit bounds; this adds the rest of NumPy's basic indexing."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], Array]
    path: Path | str
    stamps: Sequence[Stamp] = ()

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def _checked(self, box: Box) -> Array:
        try:
            try:
                return self.read(box)
            finally:  # afterwards, so that a file replaced in mid-read is noticed too
                for stamp in self.stamps:
                    stamp.check()
        except Exception as error:
            if not is_fault_of_file(error):
                raise
            raise PixelsUnreadable(
                f"Cannot read the pixels of {self.path}: {cause(error)}."
            ) from error

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        picks = [
            range(n)[i]
            for n, i in zip(self.shape, (*index, *[slice(None)] * self.ndim), strict=False)
        ]
        ranges = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if not all(ranges):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        box = self._checked(tuple(slice(min(r[0], r[-1]), max(r[0], r[-1]) + 1) for r in ranges))
        steps = (slice(None, None, pick.step) if isinstance(pick, range) else 0 for pick in picks)
        return np.asarray(box, self.dtype)[tuple(steps)]


def as_lazy(store: Store, chunks: Any) -> da.Array:
    meta = np.empty((0,) * store.ndim, store.dtype)
    return da.from_array(store, chunks, name=f"read-{uuid.uuid4().hex}", meta=meta, fancy=False)


def lazy(
    path: Path | str,
    shape: Sequence[int],
    dtype: Any,
    read: Callable[[Box], Array],
    plane: int = 2,
    *,
    chunks: Any = None,
    stamps: Sequence[Stamp] | None = None,
) -> da.Array:
    """A dask array whose chunks are planes, of the last `plane` axes, unless `chunks` are given.

    Reading fails once one of `stamps` has changed; by default, the file at `path`.
    """
    shape = tuple(map(int, shape))
    dtype = np.dtype(dtype).newbyteorder("=")
    if dtype.kind == "c":
        raise FileFault("it holds complex numbers; save their magnitude or real part instead")
    if dtype.kind not in "biuf":
        raise FileFault(f"it holds values of type {dtype}, which are not numbers")
    if min(shape, default=0) < 1:
        raise FileFault(f"it holds no pixels: its shape is {shape}")
    chunks = chunks or (
        *(1 for _ in shape[:-plane]),
        *(min(n, _WIDEST_CHUNK) for n in shape[-plane:]),
    )
    counts = [-(-n // c) for n, c in zip(shape, chunks, strict=True) if isinstance(c, int)]
    if sum(counts) > _MOST_CHUNKS_ALONG_AXES:
        raise FileFault(f"its header claims the shape {shape}, which is too large to open")
    stamps = [Stamp.of(Path(path))] if stamps is None else stamps
    return as_lazy(Store(shape, dtype, read, path, stamps), chunks)


def in_memory(pixels: Array, path: Path | str = "memory", chunks: Any = None) -> da.Array:
    """Given the array itself, dask would copy it."""
    store = Store(pixels.shape, pixels.dtype.newbyteorder("="), pixels.__getitem__, path)
    return as_lazy(store, chunks or pixels.shape)


def _indexes(box: Box) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each index in a box, counted in the array and in the box."""
    places = product(*(range(part.start, part.stop) for part in box))
    return zip(places, np.ndindex(*(part.stop - part.start for part in box)), strict=True)


@dataclass(frozen=True)
class Planes:
    """Reads a box plane by plane. `read(file, index, box)` gives a box of the plane at `index`."""

    open: Callable[[], AbstractContextManager[Any]]
    read: Callable[[Any, tuple[int, ...], Box], Array]
    outer: int  # how many leading axes index the planes
    dtype: Any

    def __call__(self, box: Box) -> Array:
        result = np.empty([part.stop - part.start for part in box], self.dtype)
        with self.open() as file:
            for index, place in _indexes(box[: self.outer]):
                result[place] = self.read(file, index, box[self.outer :])
        return result


@dataclass(frozen=True, eq=False)
class Raw:
    """Pixels in C order: one run of them, or one for each index of the first axes."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offsets: Any  # a number, or an array over the leading axes
    packing: Packing | None = None  # the offsets then count in the unpacked stream

    def check_length(self) -> None:
        run = math.prod(self.shape[np.ndim(self.offsets) :]) * self.dtype.itemsize
        needed = int(np.max(self.offsets)) + run
        size = self.path.stat().st_size
        if self.packing is not None:
            self.packing.check_length(needed)
        elif needed > size:
            raise FileFault(
                f"it is truncated: its header needs {needed:,} bytes, and it has {size:,}"
            )

    def lazy(self, plane: int = 2, chunks: Any = None) -> da.Array:
        if min(self.shape, default=0) > 0:
            self.check_length()
        return lazy(self.path, self.shape, self.dtype, self, plane, chunks=chunks)

    @contextmanager
    def _runs(self) -> Iterator[Callable[[int, tuple[int, ...]], Array]]:
        """A function that gives the pixels from an offset on, in a given shape."""
        if self.packing is None:
            with self.path.open("rb") as file:
                yield lambda start, shape: np.memmap(file, self.dtype, "r", start, shape)
        else:
            with self.packing.open() as read:
                yield lambda start, shape: np.ndarray(
                    shape, self.dtype, read(start, math.prod(shape) * self.dtype.itemsize)
                )

    def _start(self, index: tuple[int, ...]) -> int:
        outer = np.ndim(self.offsets)
        flat = 0
        for i, n in zip((*index[outer:], *[0] * len(self.shape)), self.shape[outer:], strict=False):
            flat = flat * n + i
        return int(np.asarray(self.offsets)[index[:outer]]) + flat * self.dtype.itemsize

    def __call__(self, box: Box) -> Array:
        # Mapped pages count as the process's memory, so only a little is mapped at a time.
        result = np.empty([part.stop - part.start for part in box], self.dtype.newbyteorder("="))
        outer = np.ndim(self.offsets)
        while math.prod(self.shape[outer + 1 :]) * self.dtype.itemsize > _MAPPED_AT_ONCE:
            outer += 1
        rows = box[outer]
        inner = self.shape[outer + 1 :]
        together = _MAPPED_AT_ONCE // (math.prod(inner) * self.dtype.itemsize)
        with self._runs() as run:
            for index, place in _indexes(box[:outer]):
                for row in range(rows.start, rows.stop, together):
                    count = min(together, rows.stop - row)
                    done = row - rows.start
                    mapped = run(self._start((*index, row)), (count, *inner))
                    result[place][done : done + count] = mapped[(slice(None), *box[outer + 1 :])]
        return result

    def __setitem__(self, box: Box, values: Array) -> None:
        # Written rather than mapped, so that a full disk is an error and not a crash.
        partial = [a for a, n in enumerate(self.shape) if values.shape[a] < n]
        outer = max(partial, default=0)
        runs = np.ascontiguousarray(values, self.dtype)
        starts = np.array(self._start(tuple(part.start for part in box)))
        for axis in range(outer):
            stride = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
            starts = np.add.outer(starts, stride * np.arange(values.shape[axis], dtype=np.int64))
        with self.path.open("r+b") as file:
            for start, run in zip(
                starts.ravel().tolist(), runs.reshape(starts.size, -1), strict=True
            ):
                file.seek(start)
                file.write(run.data)
