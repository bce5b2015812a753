"""The pixels of a grid of TIFF pages, in one file or many, read a strip or tile at a time."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import tifffile

from ..._numerics.engine.blocks import Array
from ..faults import FileFault
from ..stamps import Stamp
from ..stores import Box, Planes, Raw, lazy

_BEST_COMPRESSION = 100_000
_SMALLEST_COUNTED = 1000  # bytes; an empty tile compresses without bound


@dataclass(frozen=True, eq=False)
class _Page:
    """Where a page's segments lie, and which IFD describes them."""

    stamp: Stamp
    key: tuple[int, int]  # the IFD's offset and number
    offsets: Array
    lengths: Array
    jpeg_tables: bytes | None
    dtype: np.dtype[Any]
    is_raw: bool


@lru_cache(maxsize=32)
def _decoder(stamp: Stamp, key: tuple[int, int]) -> Any:
    """A page that can decode its segments after its file is closed."""
    with tifffile.TiffFile(stamp.path) as file:
        file.filehandle.seek(key[0])
        page = tifffile.TiffPage(file, key[1])
        _ = page.decode
    return page


def _decode(page: _Page, box: Box) -> Array:
    """`box` is over tifffile's five axes: planar samples, depth, Y, X and interleaved samples."""
    key = _decoder(page.stamp, page.key)
    segment = (1, 1, key.rowsperstrip, key.imagewidth)
    if key.is_tiled:
        segment = (1, key.tiledepth, key.tilelength, key.tilewidth)
    counts = [-(-n // size) for n, size in zip(key.shaped, segment, strict=False)]
    touched = [
        range(part.start // size, (part.stop - 1) // size + 1)
        for part, size in zip(box, segment, strict=False)
    ]
    if math.prod(counts) > len(page.offsets):
        raise FileFault(f"its header claims {key.shape} pixels a page, more than it holds")
    result = np.zeros([part.stop - part.start for part in box], page.dtype)
    with page.stamp.path.open("rb") as file:
        for place in product(*touched):
            number = int(np.ravel_multi_index(place, counts))
            if not (page.offsets[number] and page.lengths[number]):
                continue  # slide scanners leave out empty tiles
            file.seek(page.offsets[number])
            pixels, corner, _ = key.decode(
                file.read(page.lengths[number]),
                number,
                jpegtables=page.jpeg_tables,
                jpegheader=key.jpegheader,
            )
            source, target = [], []
            for part, start, n in zip(box, corner, pixels[None].shape, strict=True):
                low = max(part.start, start)
                high = min(part.stop, start + n)
                source.append(slice(low - start, high - start))
                target.append(slice(low - part.start, high - part.start))
            result[tuple(target)] = pixels[None][tuple(source)]
    return result


@dataclass(frozen=True, eq=False)
class _Reader:
    grid: Array  # of _Page, or None where the file has none
    shaped: tuple[int, ...]
    inner: tuple[int, ...]  # the same but for axes of length 1

    def __call__(self, _: None, index: tuple[int, ...], box: Box) -> Array:
        shape = [part.stop - part.start for part in box]
        page = self.grid[index]
        if page is None:
            return np.zeros(shape, bool)
        parts = (part for part, n in zip(box, self.inner, strict=True) if n > 1)
        full = tuple(next(parts) if n > 1 else slice(0, 1) for n in self.shaped)
        try:
            if page.is_raw:
                raw = Raw(page.stamp.path, self.shaped, page.dtype, page.offsets[0])
                return raw(full).reshape(shape)
            return _decode(page, full).reshape(shape)
        finally:
            page.stamp.check()


def _described(page: Any, stamps: dict[str, Stamp]) -> _Page:
    key = page.keyframe
    handle = page.parent.filehandle
    if key.dtype is None:
        raise FileFault(f"its samples of {key.bitspersample} bits are of no type that can be read")
    offsets = np.array(page.dataoffsets, float, ndmin=1)
    lengths = np.array(page.databytecounts, float, ndmin=1)
    size = math.prod(key.chunks) * key.dtype.itemsize
    most = _BEST_COMPRESSION * max(lengths.max(initial=0), _SMALLEST_COUNTED)
    if min(len(offsets), len(lengths)) < max(math.prod(key.chunked), 1) or size > most:
        raise FileFault(f"its header claims {key.shape} pixels a page, far more than it holds")
    lengths = np.resize(lengths, len(offsets))
    is_raw = key.is_final and np.array_equal(np.diff(offsets), lengths[:-1])
    end = offsets[0] + key.nbytes if is_raw else (offsets + lengths).max()
    if end > handle.size or offsets.min() < 0:
        raise FileFault(f"it is truncated: some pixels lie beyond the end of {handle.name}")
    if handle.path not in stamps:
        stamps[handle.path] = Stamp.of(Path(handle.path))
    return _Page(
        stamps[handle.path],
        (key.offset, key.index),
        offsets.astype(np.int64),
        lengths.astype(np.int64),
        page.jpegtables,
        key.dtype.newbyteorder(page.parent.byteorder),
        is_raw,
    )


def grid_of(pages: Sequence[Any], shape: Sequence[int]) -> Array:
    """Pages in C order, and None for each that is not there."""
    grid = np.full(math.prod(shape), None, object)
    for number, page in enumerate(pages[: grid.size]):
        grid[number] = page
    return grid.reshape(shape)


def present_in(grid: Array) -> Array:
    return np.reshape([page is not None for page in grid.flat], grid.shape)


def pixels(path: Path, grid: Array, inner: tuple[int, ...], plane: int) -> da.Array:
    """An array of the shape `grid.shape + inner`, of a type that holds every page's values."""
    stamps: dict[str, Stamp] = {}
    found = [page for page in grid.flat if page is not None]
    if not found:
        raise FileFault(f"it holds no pixels: its shape is {grid.shape + inner}")
    shaped = found[0].keyframe.shaped
    if any(page.keyframe.shaped != shaped for page in found):
        raise FileFault("the pages of one of its images differ in size")
    pages = [None if page is None else _described(page, stamps) for page in grid.flat]
    described = [page for page in pages if page is not None]
    types = {page.dtype for page in described}
    shape = grid.shape + inner
    if len(stamps) == len(types) == 1 and all(page and page.is_raw for page in pages):
        offsets = np.reshape([page.offsets[0] for page in described], grid.shape)
        return Raw(described[0].stamp.path, shape, types.pop(), offsets).lazy(plane)
    if not described[0].is_raw:  # an unknown compression shows itself now
        _decode(described[0], (slice(0, 1),) * len(shaped))
    dtype = np.result_type(*types)
    reader = _Reader(grid_of(pages, grid.shape), shaped, inner)
    return lazy(path, shape, dtype, Planes(nullcontext, reader, grid.ndim, dtype), plane, stamps=())
