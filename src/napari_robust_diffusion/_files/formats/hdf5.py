"""Plain HDF5: every array of two or more axes is an image."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted

from ..._numerics.engine.blocks import Array
from ..faults import FileFault, library, remark
from ..stack import Stack
from ..stamps import Stamp
from ..stores import Box, lazy
from . import big_data_viewer, hdf5_axes, imaris, labelled_arrays

_LEAST_CHUNK_BYTES = 1 << 20  # each read opens the file


def open_file(path: Path) -> Any:
    h5py = library("h5py", "hdf5", "HDF5 and Imaris files")
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers LZ4, Blosc and Zstandard
    try:
        return h5py.File(path, "r")
    except OSError as error:
        # On Windows the error has no type or number of its own, so only HDF5's words tell.
        if not isinstance(error, BlockingIOError) and "unable to lock file" not in str(error):
            raise
        raise FileFault("another program is writing to it; close it there first") from error


def _read_box(path: Path, name: str, box: Box) -> Array:
    with open_file(path) as file:
        return np.asarray(file[name][box])


def _files_of(dataset: Any) -> list[Path]:
    """HDF5 would give the fill value for the parts of a virtual dataset whose file is missing."""
    own = Path(dataset.file.filename)
    names = [name for name, _, _ in dataset.external or ()]
    if dataset.is_virtual:
        names += [each.file_name for each in dataset.virtual_sources() if each.file_name != "."]
    files = [own]
    for name in dict.fromkeys(names):
        candidates = (own.parent / name, Path(name).absolute(), own.parent / Path(name).name)
        files.append(next((each for each in candidates if each.is_file()), candidates[0]))
        if not files[-1].is_file():
            raise FileFault(f"its dataset {dataset.name} lies in {name}, which is missing")
    return files


def _chunks(dataset: Any) -> tuple[int, ...] | None:
    """Multiples of the file's own."""
    if dataset.chunks is None:
        return None
    chunks = list(dataset.chunks)
    for axis in reversed(range(dataset.ndim)):
        factor = max(_LEAST_CHUNK_BYTES // (math.prod(chunks) * dataset.dtype.itemsize), 1)
        chunks[axis] = min(chunks[axis] * factor, dataset.shape[axis])
    return tuple(chunks)


def _stack(path: Path, name: str, dataset: Any, group: Any) -> Stack:
    files = [path, *_files_of(dataset)]
    dataset[(0,) * dataset.ndim]  # an unknown compression shows itself now
    data = lazy(
        path,
        dataset.shape,
        dataset.dtype,
        partial(_read_box, path, name),
        3 if dataset.shape[-1] <= 4 else 2,
        chunks=_chunks(dataset),
        stamps=[Stamp.of(file) for file in dict.fromkeys(files)],
    )
    names, coordinates = hdf5_axes.names_and_coordinates(dataset, group)
    stack = labelled_arrays.stack(data, name, names, coordinates, dataset.attrs)
    return replace(stack, extras=replace(stack.extras, sources=tuple(files)))


def _walk(path: Path, group: Any, prefix: str, seen: set[Any]) -> Iterator[Stack]:
    """Unlike h5py's own visitor, this follows links to other files."""
    arrays, groups = {}, {}
    for name in natsorted(group):
        member = group.get(name)
        if member is None:
            remark(f"its link {prefix}{name} leads nowhere")
        elif member not in seen:
            seen.add(member)
            if hasattr(member, "keys"):
                groups[name] = member
            elif getattr(member, "size", None) and member.dtype.kind in "biuf":
                arrays[name] = member
    for name in labelled_arrays.images_among(arrays):
        yield _stack(path, prefix + name, arrays[name], group)
    # NeXus links a detector's images into a group that knows their axes, so that goes first.
    for name, member in sorted(groups.items(), key=lambda each: "signal" not in each[1].attrs):
        yield from _walk(path, member, f"{prefix}{name}/", seen)


def read(path: Path) -> list[Stack]:
    with open_file(path) as file:
        if imaris.is_imaris(file):
            return imaris.read(path, file, partial(open_file, path))
        if big_data_viewer.is_big_data_viewer(file):
            return big_data_viewer.read(path, file, partial(open_file, path))
        return list(_walk(path, file, "", {file["/"]}))
