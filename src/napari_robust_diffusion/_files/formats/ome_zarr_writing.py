"""Writing OME-Zarr 0.4 and 0.5, with a pyramid and the image's labels."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..._tiling.job import store
from ..losses import CHANNELS, GEOMETRY, Fact
from ..stack import Stack, rearranged, with_known_axes
from ..stores import Box, lazy
from ..target import Copy, Target
from . import ngff

Factors = dict[str, int]  # by axis, how much coarser a level is than the one before

_REDUCTIONS: dict[str, Callable[[Array, Array], Array]] = {
    "mean": lambda a, b: (a + b) / 2,
    "max": np.maximum,
    "nearest": lambda a, b: a,
}
_CHUNK_BYTES = 2 << 20
_COARSEST_SIDE = 128
_KEPT = (
    GEOMETRY | CHANNELS | Fact.DISPLAY_RANGE | Fact.WHITE_IS_ZERO | Fact.LABELS | Fact.LABEL_COLOURS
)

_SHORTEST_HALVED = 16
_AS_FINE = 1.5  # times the finest spacing


def _file_chunks(data: da.Array, axes: str) -> tuple[int, ...]:
    """Chunks that divide the array's own, so that no two tasks write to the same one."""
    chunks = [
        int(n) if letter in SPATIAL else 1 for n, letter in zip(data.chunksize, axes, strict=True)
    ]

    def smaller(axis: int) -> int:
        n = chunks[axis]
        if data.numblocks[axis] == 1:
            return -(-n // 2)
        return next((n // parts for parts in (2, 3, 5, 7) if n % parts == 0), n)

    while math.prod(chunks) * data.itemsize > _CHUNK_BYTES:
        divisible = [axis for axis in range(data.ndim) if smaller(axis) < chunks[axis]]
        if not divisible:
            break
        axis = max(divisible, key=chunks.__getitem__)
        chunks[axis] = smaller(axis)
    return tuple(chunks)


def _halved(block: Array, factors: tuple[int, ...], how: str) -> Array:
    values = block.astype(np.result_type(block.dtype, np.float32)) if how == "mean" else block
    for axis in np.flatnonzero(np.array(factors) > 1):
        even = values.shape[axis] // 2 * 2
        a, b = (values[(slice(None),) * axis + (slice(start, even, 2),)] for start in (0, 1))
        values = _REDUCTIONS[how](a, b)
    result = np.empty(values.shape, block.dtype)
    store(values, result)
    return result


def _coarsening(stack: Stack) -> Iterator[Factors]:
    """Each level's factors. An axis is halved once it is about as fine as the finest."""
    sizes, spacing = np.array(stack.data.shape), np.array(stack.spacing)
    spatial = np.array([letter in SPATIAL for letter in stack.axes])
    while sizes[spatial].max() > _COARSEST_SIDE:
        long = spatial & (sizes >= _SHORTEST_HALVED)
        factors = np.where(long & (spacing < _AS_FINE * spacing[long].min()), 2, 1)
        sizes, spacing = sizes // factors, spacing * factors
        yield dict(zip(stack.axes, factors.tolist(), strict=True))


def _read_halved(finer: Any, factors: tuple[int, ...], how: str, box: Box) -> Array:
    wide = tuple(slice(part.start * f, part.stop * f) for part, f in zip(box, factors, strict=True))
    return _halved(finer[wide], factors, how)


def _in_ngff_order(stack: Stack) -> Stack:
    stack = with_known_axes(stack, "TCZYX", "OME-Zarr")
    needed = stack.axes + ("YX" if sum(letter in SPATIAL for letter in stack.axes) < 2 else "")
    return rearranged(stack, "".join(letter for letter in "TCZYX" if letter in needed))


class _Image:
    """One multiscale image in a group."""

    def __init__(self, group: Any, stack: Stack, version: str, is_labels: bool) -> None:
        self._group = group
        self._version = version
        self._is_labels = is_labels
        self._is_rgb = "S" in stack.axes and "C" not in stack.axes
        self.stack = _in_ngff_order(stack)
        self.data = self.stack.data
        if any(len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] for sizes in self.data.chunks):
            self.data = self.data.rechunk(self.data.chunksize)
        self.finest = self._level(0, self.data.shape)

    def _level(self, number: int, shape: tuple[int, ...]) -> Any:
        options: dict[str, Any] = {"compressors": {"id": "blosc", "cname": "lz4"}}
        if self._version == "0.4":
            options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
        else:
            options["compressors"] = BloscCodec(cname="lz4", shuffle="shuffle")
            options["dimension_names"] = list(self.stack.axes.lower())
        chunks = tuple(map(min, _file_chunks(self.data, self.stack.axes), shape))
        return self._group.create_array(
            str(number), shape=shape, chunks=chunks, dtype=self.data.dtype, fill_value=0, **options
        )

    def finish(self, copy: Copy, coarsening: Sequence[Factors]) -> None:
        # Each level is made from the one before it on disk, so no tile is computed twice.
        finer = self.finest
        totals = [np.ones(self.data.ndim)]
        stack = self.stack
        for by_axis in coarsening:
            lengths = zip(stack.axes, finer.shape, strict=True)
            factors = tuple(min(by_axis.get(letter, 1), n) for letter, n in lengths)
            shape = tuple(n // f for n, f in zip(finer.shape, factors, strict=True))
            coarser = self._level(len(totals), shape)
            how = stack.extras.reduction or ("max" if self._is_labels else "mean")
            read = partial(_read_halved, finer, factors, how)
            level = lazy("the pyramid", shape, finer.dtype, read, chunks=coarser.chunks, stamps=())
            copy(level, coarser)
            finer = coarser
            totals.append(totals[-1] * factors)
        meta = ngff.multiscales(stack, totals, self._version)
        if self._is_labels:
            meta |= ngff.image_label(stack, self._version)
        elif not self._is_rgb:
            first = tuple(slice(0, 1) if letter == "T" else slice(None) for letter in stack.axes)
            meta |= ngff.omero(stack, finer[first])
        ours = {
            "rgb": self._is_rgb,
            "orientation": stack.orientation,
            "is_lps": stack.extras.is_lps,
            "recipe": stack.recipe and stack.recipe.to_json(),
        }
        ours = {key: value for key, value in ours.items() if value}
        self._group.attrs.update({**ngff.attributes(meta, self._version), ngff.OURS: ours})


def _folder_names(labels: Sequence[Stack]) -> list[str]:
    """Names that every file system takes, and tells apart."""
    names: list[str] = []
    for stack in labels:
        name = re.sub(r"[^\w\- ]", "_", stack.name).strip(" _")[:100] or "labels"
        while name.lower() in map(str.lower, names):
            name += "_"
        names.append(name)
    return names


def _root(path: Path, version: str) -> Any:
    return zarr.open_group(str(path), mode="w-", zarr_format=2 if version == "0.4" else 3)


def _add(group: Any, stack: Stack, version: str) -> Target:
    image = _Image(group, stack, version, stack.is_labels)
    labels = []
    if stack.labels:
        names = _folder_names(stack.labels)
        parent = group.create_group(
            "labels", attributes=ngff.attributes({"labels": names}, version)
        )
        for name, each in zip(names, stack.labels, strict=True):
            labels.append(_Image(parent.create_group(name), each, version, is_labels=True))

    def finish(copy: Copy) -> None:
        coarsening = list(_coarsening(image.stack))  # labels must have as many levels
        image.finish(copy, coarsening)
        for each in labels:
            copy(each.data, each.finest)
            each.finish(copy, coarsening)

    return Target(image.data, image.finest, _KEPT, finish)


def create(path: Path, stack: Stack, version: str) -> Target:
    return _add(_root(path, version), stack, version)


def create_series(path: Path, stacks: Sequence[Stack], version: str) -> list[Target]:
    """Create numbered groups, as bioformats2raw lays out a collection."""
    root = _root(path, version)
    root.attrs.update(ngff.attributes({"bioformats2raw.layout": 3}, version))
    return [_add(root.create_group(str(k)), stack, version) for k, stack in enumerate(stacks)]
