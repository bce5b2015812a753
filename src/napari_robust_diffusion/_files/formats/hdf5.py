"""Plain HDF5: every array of two or more axes is an image."""

import json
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
from ..faults import FileFault, library, optional, remark
from ..sources import Stamp
from ..stack import Stack
from ..stores import Box, lazy
from . import imaris, labelled_arrays
from .labelled_arrays import text_of

_LEAST_CHUNK_BYTES = 1 << 20  # each read opens the file


def open_file(path: Path) -> Any:
    h5py = library("h5py", "hdf5", "HDF5 and Imaris files")
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers LZ4, Blosc and Zstandard
    return h5py.File(path, "r")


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


def _dimension_names(dataset: Any) -> list[str]:
    names = [
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    ]
    stated: Any = ()
    with optional(f"list of the axes of {dataset.name}"):
        if "axistags" in dataset.attrs:  # ilastik's
            stated = [
                axis["key"] for axis in json.loads(text_of(dataset.attrs["axistags"]))["axes"]
            ]
        elif "axes" in dataset.attrs:
            stated = dataset.attrs["axes"]
            stated = list(map(text_of, stated) if np.ndim(stated) else text_of(stated))
    return list(stated) if len(stated) == dataset.ndim else names


def _chunks(dataset: Any) -> tuple[int, ...] | None:
    """Multiples of the file's own."""
    if dataset.chunks is None:
        return None
    chunks = list(dataset.chunks)
    for axis in reversed(range(dataset.ndim)):
        factor = max(_LEAST_CHUNK_BYTES // (math.prod(chunks) * dataset.dtype.itemsize), 1)
        chunks[axis] = min(chunks[axis] * factor, dataset.shape[axis])
    return tuple(chunks)


def _stack(path: Path, name: str, dataset: Any) -> Stack:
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
    scales = [axis[0] if len(axis) else None for axis in dataset.dims]
    stack = labelled_arrays.stack(data, name, _dimension_names(dataset), scales, dataset.attrs)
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
        yield _stack(path, prefix + name, arrays[name])
    for name, member in groups.items():
        yield from _walk(path, member, f"{prefix}{name}/", seen)


def read(path: Path) -> list[Stack]:
    with open_file(path) as file:
        if imaris.is_imaris(file):
            return imaris.read(path, file, partial(open_file, path))
        return list(_walk(path, file, "", {file["/"]}))
