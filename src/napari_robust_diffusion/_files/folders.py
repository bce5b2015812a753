"""A folder as one image: a DICOM series, a multi-file OME-TIFF, or a file for each plane."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .._tiling.lazy_arrays import sliceable
from . import plane_names
from .faults import FileFault, remarks
from .names import is_dicom, planes_in, stem_of
from .stack import Stack, calibrated, step
from .stamps import Stamp
from .stores import Box, Planes, lazy
from .unfinished import acquired

ReadFile = Callable[[Path], list[Stack]]


@dataclass(frozen=True)
class _Files:
    read_file: ReadFile
    stamps: Sequence[Stamp]
    numbers: Array  # of the file at each place
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def data(self, number: int) -> Any:
        stamp = self.stamps[number]
        stamp.check()
        with remarks():  # the first file's have been heard
            data = self.read_file(stamp.path)[0].data
        if data.shape != self.shape or not np.can_cast(data.dtype, self.dtype):
            raise FileFault(
                f"{stamp.path.name} is {data.shape} {data.dtype}, unlike {self.stamps[0].path.name}"
            )
        return data

    def __call__(self, _: None, index: tuple[int, ...], box: Box) -> Array:
        if self.numbers[index] == plane_names.MISSING:
            return np.zeros((), bool)
        store: Any = sliceable(self.data(self.numbers[index]))
        return np.asarray(store[box])


def _sets(files: list[Path], first: list[Stack], read_file: ReadFile) -> list[Stack]:
    """Each set once, whichever of its files comes first."""
    stacks = list(first)
    taken = {path for stack in first for path in stack.extras.sources}
    for path in files[1:]:
        if path not in taken:
            found = read_file(path)
            stacks += found
            taken.update(source for stack in found for source in stack.extras.sources)
    return stacks


def read(folder: Path, read_file: ReadFile) -> list[Stack]:
    files = planes_in(folder)
    if not files:
        raise FileFault("it holds no Zarr, DICOM files, or TIFF, PNG, JPEG or .npy planes")
    if is_dicom(files[0]):
        from .formats import dicom

        return dicom.read_files(files)
    stacks = read_file(files[0])
    first = stacks[0]
    if len(set(first.extras.sources)) > 1:
        return _sets(files, stacks, read_file)
    with remarks():
        dtype = np.result_type(first.data.dtype, read_file(files[-1])[0].data.dtype)
    named = plane_names.arranged([stem_of(path) for path in files], first.axes)
    numbers = named.files[acquired(named.files != plane_names.MISSING, named.axes)]
    stamps = [Stamp.of(path) for path in files]
    planes = _Files(read_file, stamps, numbers, first.data.shape, dtype)
    planes.data(-1)  # a folder of unrelated images shows itself here
    data = lazy(
        folder,
        (*numbers.shape, *first.data.shape),
        dtype,
        Planes(nullcontext, planes, numbers.ndim, dtype),
        chunks=(*[1] * numbers.ndim, *first.data.chunksize),
        stamps=(),
    )
    stack = calibrated(
        data,
        named.axes + first.axes,
        {letter: step(first, letter)[::2] for letter in first.axes},
        dict(zip(first.axes, first.origin, strict=True)),
        channel_names=named.channel_names or first.channel_names,
        channel_colours=first.channel_colours,
        is_labels=first.is_labels,
        extras=replace(first.extras, sources=tuple(files)),
    )
    if first.orientation is not None:
        added = "Z" in named.axes
        matrix = np.eye(len(first.orientation) + added)
        matrix[added:, added:] = first.orientation
        stack = replace(stack, orientation=tuple(map(tuple, matrix.tolist())))
    return [stack]
