"""The pixels of TIFF files: plain, ImageJ, OME, BigTIFF and LSM."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._numerics.blocks import Array
from ..stack import Stack, calibrated, rearranged, with_known_axes
from ..stores import Box, Raw, Target, lazy
from . import tiff_metadata

_DAMAGE = (
    "invalid page offset",
    "invalid offset",
    "corrupted",
    "failed to read",
    "missing",
    "invalid or",
)
_BEST_COMPRESSION = 100_000
_SMALL_STRIP = 1 << 16
_CLASSIC_LIMIT = 2**32 - 2**25


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile logs damage and carries on with the planes it has, which would lose data unseen."""
    thread, found = threading.get_ident(), []

    def note(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if (
            any(words in record.getMessage() for words in _DAMAGE)
            and "TiffTag" not in record.getMessage()
        ):
            found.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
        if found:
            raise ValueError(f"it is truncated or damaged ({found[0].rpartition('> ')[2]})")


def _open(path: Path) -> tifffile.TiffFile:
    # Micro-Manager's own index merges the positions that its OME metadata keeps apart.
    return tifffile.TiffFile(path, is_mmstack=False)


class _Segments:
    """Reads compressed strips or tiles through tifffile's Zarr view, which is made on first use."""

    def __init__(self, path: Path, series: int, level: int, mode: str) -> None:
        self._arguments = (path, series, level, mode)
        self._array: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    def __call__(self, box: Box) -> Array:
        import zarr

        path, series, level, mode = self._arguments
        with self._lock:
            if self._array is None:
                with _open(path) as file:
                    store = file.aszarr(series=series, level=level, chunkmode=mode)
                    self._array = zarr.open(store, mode="r")
            try:
                return np.asarray(self._array[box])
            finally:
                self._array.store.close()  # it reopens the file for the next box


def _check_segments(level: Any) -> None:
    key = level.keyframe
    size = math.prod(key.chunks) * level.dtype.itemsize
    for page in filter(None, level.pages):
        ends = np.add(page.dataoffsets, page.databytecounts, dtype=float)
        if ends.max(initial=0) > page.parent.filehandle.size:
            raise ValueError("it is truncated: some of its pixels lie beyond its end")
    stored = max(key.databytecounts, default=0)
    if len(key.dataoffsets) < math.prod(key.chunked) or size > _BEST_COMPRESSION * max(
        stored, 1000
    ):
        raise ValueError(f"its header claims {level.shape} pixels, far more than it holds")


def _pixels(path: Path, file: Any, series: int, number: int) -> Any:
    level = file.series[series].levels[number]
    key, dtype = level.keyframe, level.dtype.newbyteorder(file.byteorder)
    plane = len(level.axes) - level.axes.find("Y") if "Y" in level.axes else 1
    offsets, outer = level.dataoffset, level.shape[: level.ndim - len(key.shape)]
    if offsets is None or level.is_multifile:
        _check_segments(level)
        pages = list(level.pages)
        is_plain = (
            key.is_final and level.shape[len(outer) :] == key.shape and not level.is_multifile
        )
        if (
            is_plain
            and len(pages) == math.prod(outer)
            and all(page and page.is_contiguous for page in pages)
        ):
            offsets = np.reshape([page.dataoffsets[0] for page in pages], outer)
        else:
            small = not key.is_tiled and math.prod(key.chunks) < _SMALL_STRIP and key.size < 1 << 26
            segments = _Segments(path, series, number, "page" if small else "strile")
            return lazy(path, level.shape, dtype, segments, plane)
    raw = Raw(path, level.shape, dtype, offsets)
    raw.check_length()
    return lazy(path, level.shape, dtype, raw, plane)


def _axes(series: Any) -> str:
    """Unnamed pages are slices, and samples that are not colours are channels."""
    axes = series.axes
    if series.keyframe.photometric in (0, 1) and "C" not in axes:
        axes = axes.replace("S", "C")
    unnamed = max(axes.rfind("I"), axes.rfind("Q"))
    return axes[:unnamed] + "Z" + axes[unnamed + 1 :] if unnamed >= 0 and "Z" not in axes else axes


def read(path: Path) -> list[Stack]:
    stacks = []
    with _refusing_damage(), _open(path) as file:
        for index, (series, facts) in enumerate(
            zip(file.series, tiff_metadata.read(file), strict=False)
        ):
            if series.keyframe.is_reduced and index:  # a thumbnail
                continue
            data, *pyramid = (_pixels(path, file, index, n) for n in range(len(series.levels)))
            stacks.append(calibrated(data, _axes(series), pyramid=tuple(pyramid), **facts))
    return stacks


def _create(path: Path, stack: Stack, **options: Any) -> Target:
    data = stack.data
    dtype = data.dtype.newbyteorder("<")
    photometric = "rgb" if "S" in stack.axes else "minisblack"
    offset, _ = tifffile.imwrite(  # type: ignore[misc]
        path,
        shape=data.shape,
        dtype=dtype,
        byteorder="<",
        photometric=photometric,
        returnoffset=True,
        **options,
    )
    return Target(data, Raw(path, data.shape, dtype, offset))


def _as_pages(stack: Stack, what: str, order: str | None = None) -> Stack:
    is_rgb = "S" in stack.axes and stack.data.shape[stack.axes.index("S")] in (3, 4)
    stack = with_known_axes(stack, "TZCYX" + "S" * is_rgb, what)
    leading = [letter for letter in order or stack.axes if letter in stack.axes and letter in "TZC"]
    return rearranged(stack, "".join(leading) + "YX" + "S" * is_rgb)


def create_ome(path: Path, stack: Stack) -> Target:
    stack = _as_pages(stack, "OME-TIFF")
    pages = math.prod(stack.data.shape[: stack.axes.index("Y")])
    big = stack.data.nbytes + 1000 * pages > _CLASSIC_LIMIT
    return _create(path, stack, ome=True, bigtiff=big, **tiff_metadata.for_ome(stack))


def create_imagej(path: Path, stack: Stack) -> Target:
    """Types that ImageJ does not have go into an OME-TIFF, which it opens through Bio-Formats."""
    kinds = ("uint8",) if "S" in stack.axes else ("uint8", "uint16", "int16", "float32")
    if stack.data.dtype.name not in kinds or stack.data.nbytes > _CLASSIC_LIMIT:
        return create_ome(path, stack)
    stack = _as_pages(replace(stack, orientation=None), "An ImageJ TIFF", "TZC")
    return _create(path, stack, imagej=True, **tiff_metadata.for_imagej(stack))
