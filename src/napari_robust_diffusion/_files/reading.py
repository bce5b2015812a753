"""`read`: choosing the adapter, and turning a fault of the file into one clear error."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from .._api.recipes.storage import StrPath
from . import folders
from .faults import FileFault, cause, is_fault_of_file, remarks
from .names import READERS, address_of, is_dicom, is_zarr, planes_in, stem_of, suffix_of
from .stack import Stack

__all__ = ["READERS", "adapter", "is_zarr", "planes_in", "read", "stem_of", "suffix_of"]


def adapter(name: str) -> Callable[..., Any]:
    module, function = name.split(".")
    return getattr(import_module(f".formats.{module}", __package__), function)


def _checked(open_stacks: Callable[[], list[Stack]], suffix: str) -> list[Stack]:
    """Whatever is the file's fault becomes a FileFault. Our own bugs keep their traceback."""
    try:
        stacks = open_stacks()
    except (FileFault, ImportError, PermissionError, ConnectionError):
        raise
    except Exception as error:
        if not is_fault_of_file(error):
            raise
        raise FileFault(
            f"it is damaged, or not the {suffix or 'image'} file that it seems to be "
            f"({cause(error)})"
        ) from error
    if not stacks:
        raise FileFault("it holds no image")
    return stacks


def _read_plane(path: Path) -> list[Stack]:
    try:
        return _read_path(path)
    except FileFault as error:
        raise FileFault(f"{path.name} in it cannot be read: {error}") from error


def _read_path(path: Path) -> list[Stack]:
    suffix = ".zarr" if is_zarr(path) else ".dcm" if is_dicom(path) else suffix_of(path)
    if path.is_dir() and not suffix.endswith(".zarr"):
        return _checked(partial(folders.read, path, _read_plane), "")
    if not suffix:
        raise FileFault(f"its type is unknown; the known ones are {', '.join(READERS)}")
    if path.is_file() and not path.stat().st_size:
        raise FileFault("it is empty")
    return _checked(partial(adapter(READERS[suffix]), path), suffix)


def _named(stacks: list[Stack], source: Path | str) -> list[Stack]:
    stem = stem_of(Path(source))
    names = [stem]
    if len(stacks) > 1:
        own: list[Any] = [stack.name for stack in stacks]
        tags = own if len(set(own)) == len(own) else range(len(own))
        names = [f"{stem} {tag}" for tag in tags]
    return [replace(s, name=name, path=source) for s, name in zip(stacks, names, strict=True)]


def read(path: StrPath) -> list[Stack]:
    """The images in a file or folder, one `Stack` per series. Pixels are read only when used.

    Reads TIFF (plain, ImageJ, OME, LSM, STK, ScanImage, SVS, QPTIFF), OME-Zarr and Zarr, MRC,
    NIfTI, PNG, JPEG, .npy and a folder of planes. With extras it reads ND2, LIF, CZI, Imaris and
    HDF5, DICOM, NRRD, DM3 and DM4, and OME-Zarr at an http(s):// or s3:// address.

    Raises
    ------
    ValueError
        If the file is damaged, or holds nothing that can be read.
    OSError
        If it is not there, or cannot be reached.
    ImportError
        If its format needs an extra. The message names it.

    Warns
    -----
    UserWarning
        Of planes that are missing, and of metadata that could not be used.
    """
    source = address_of(path) or Path(path).absolute()
    try:
        with remarks() as found:
            if isinstance(source, str):
                stacks = _checked(partial(adapter("ome_zarr.read_address"), source), ".zarr")
            elif source.exists():
                stacks = _read_path(source)
            else:
                raise FileNotFoundError(f"Cannot read {source}: there is no such file.")
    except FileFault as error:
        raise ValueError(f"Cannot read {source}: {error}.") from error
    for text in dict.fromkeys(found):
        warnings.warn(f"{source}: {text}.", stacklevel=2)
    return _named(stacks, source)
