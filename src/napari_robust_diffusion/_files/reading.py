"""`read`: choosing the adapter, and turning whatever goes wrong into one clear error."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .._api.storage import StrPath
from .._numerics.blocks import Array
from .stack import Stack

# By suffix, an adapter's module and function. They load on first use, which saves start-up time.
READERS = {
    **dict.fromkeys(
        (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8", ".lsm"), "tiff.read"
    ),
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr.read"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec", ".mrc.gz", ".map.gz"), "mrc.read"),
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.read"),
    **dict.fromkeys((".jpg", ".jpeg"), "pictures.read_jpeg"),
    ".png": "pictures.read_png",
    ".npy": "pictures.read_npy",
    ".nd2": "microscopes.read_nd2",
    ".lif": "microscopes.read_lif",
    ".czi": "microscopes.read_czi",
}
_PLANE_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".npy")


def adapter(name: str) -> Callable[..., Any]:
    module, function = name.split(".")
    return getattr(import_module(f".formats.{module}", __package__), function)


def suffix_of(path: Path, table: Any = READERS) -> str:
    """The longest suffix in the table that the name ends with, or an empty one."""
    return max((s for s in table if path.name.lower().endswith(s)), key=len, default="")


def stem_of(path: Path) -> str:
    name = path.absolute().name
    return name[: len(name) - len(suffix_of(path))]


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def planes_in(folder: Path) -> list[Path]:
    from natsort import natsorted

    files = [
        p
        for p in folder.iterdir()
        if p.suffix.lower() in _PLANE_SUFFIXES and not p.name.startswith(".")
    ]
    return natsorted(files, key=lambda path: path.name.lower())


def _read_plane(files: list[Path], like: Any, _: None, index: tuple[int, ...], box: Any) -> Array:
    from .._tiling.sources import sliceable

    data = read(files[index[0]])[0].data
    if (data.shape, data.dtype) != like:
        raise ValueError(
            f"{files[index[0]].name} is {data.shape} {data.dtype}, unlike {files[0].name}"
        )
    store = sliceable(data)
    return np.asarray(data[box].compute(scheduler="sync") if store is None else store[box])


def _read_folder(folder: Path) -> list[Stack]:
    from .stack import calibrated, step
    from .stores import Planes, lazy

    files = planes_in(folder)
    if not files:
        raise ValueError("it holds neither a Zarr nor TIFF, PNG, JPEG or .npy planes")
    first = read(files[0])[0]
    like = (first.data.shape, first.data.dtype)
    plane = partial(_read_plane, files, like)
    plane(None, (len(files) - 1,), (slice(0, 1),))  # a folder of unrelated images shows itself here
    letter = next(a for a in "ZTQ" if a not in first.axes)
    chunks = (1, *first.data.chunksize)
    data = lazy(
        folder,
        (len(files), *like[0]),
        like[1],
        Planes(nullcontext, plane, 1, like[1]),
        chunks=chunks,
    )
    steps = {a: step(first, a)[::2] for a in first.axes}
    return [calibrated(data, letter + first.axes, steps, channel_names=first.channel_names)]


def read(path: StrPath) -> list[Stack]:
    """The images in a file or folder, one `Stack` per series. Pixels are read only when used.

    Reads TIFF (plain, ImageJ, OME, BigTIFF, LSM), OME-Zarr and Zarr, MRC, NIfTI, PNG, JPEG, .npy
    and a folder of planes; and with the extras of those names, ND2, LIF and CZI.
    """
    path = Path(path).absolute()
    if not path.exists():
        raise FileNotFoundError(f"Cannot read {path}: there is no such file.")
    suffix = ".zarr" if is_zarr(path) else suffix_of(path)
    try:
        if path.is_dir() and not suffix.endswith(".zarr"):
            stacks = _read_folder(path)
        elif not suffix:
            raise ValueError(f"its type is unknown; the known ones are {', '.join(READERS)}")
        elif path.is_file() and not path.stat().st_size:
            raise ValueError("it is empty")
        else:
            stacks = adapter(READERS[suffix])(path)
        if not stacks:
            raise ValueError("it holds no image")
    except (ImportError, PermissionError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = str(error).rstrip(".") or type(error).__name__
        if not cause.startswith("it"):
            cause = (
                f"it is damaged, or not the {suffix or 'image'} file that it seems to be ({cause})"
            )
        raise ValueError(f"Cannot read {path}: {cause}.") from error
    names = [stem_of(path)]
    if len(stacks) > 1:
        own = [stack.name for stack in stacks]
        names = [
            f"{names[0]} {name if len(set(own)) == len(own) else k}" for k, name in enumerate(own)
        ]
    return [replace(stack, name=name, path=path) for stack, name in zip(stacks, names, strict=True)]
