"""`write`: streaming a stack into a file that appears only once it is complete."""

import glob
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._api.storage import StrPath
from .._numerics import checks
from .._tiling.layout import is_lazy
from .._tiling.progress import Progress, Watch, checked_watch
from .._tiling.sources import chunk_shape, compute
from .reading import adapter, is_zarr, suffix_of
from .stack import Stack
from .stores import lazy

WRITERS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff"), "tiff.create_ome"),
    **dict.fromkeys((".tif", ".tiff"), "tiff.create_imagej"),
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr.create"),
    **dict.fromkeys((".mrc", ".map", ".rec"), "mrc.create"),
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.create"),
    ".png": "pictures.create_png",
    ".npy": "pictures.create_npy",
}
ZARR_VERSIONS = ("0.5", "0.4")

_FINISHING = 0.1  # the share of the time that pyramids and compression take


def check_destination(path: Path, source: Path | None, overwrite: bool) -> None:
    if not suffix_of(path, WRITERS):
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(WRITERS)}.")
    if source is not None and source.exists():
        ours, theirs = path.resolve(), source.resolve()
        inside_zarr = is_zarr(theirs) and ours.is_relative_to(theirs)
        if inside_zarr or theirs.is_relative_to(ours) or (path.exists() and path.samefile(source)):
            raise ValueError(f"Cannot write {path}: it is the input. Choose another name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or ask to overwrite it.")
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder that is not a Zarr, so it is not overwritten.")


@contextmanager
def staged(path: Path, source: Path | None, overwrite: bool) -> Iterator[Path]:
    """A name to write under, in a hidden folder that also serves for scratch.

    On success it is renamed to `path`. What a killed run leaves behind, the next one removes.
    """
    check_destination(path, source, overwrite)
    folder = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        for stale in path.parent.glob(f".{glob.escape(path.name)}.????????.partial"):
            (stale / "running").unlink(missing_ok=True)
            shutil.rmtree(stale, ignore_errors=True)
        folder.mkdir(parents=True)
        (folder / "running").touch()
        yield folder / "incomplete"
        if not (folder / "running").exists():
            raise OSError("another run began to write the same file")
        check_destination(path, source, overwrite)
        if path.exists() and (path.is_dir() or (folder / "incomplete").is_dir()):
            path.replace(folder / "replaced")
        (folder / "incomplete").replace(path)
    except OSError as error:
        if isinstance(error, FileExistsError) or str(error).startswith("Cannot"):
            raise
        raise OSError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def as_dask(data: Any) -> da.Array:
    if isinstance(data, da.Array):
        return data
    if is_lazy(data):
        return da.from_array(data, chunk_shape(data), name=False)
    # Given the array itself, dask would copy it.
    chunks = da.core.normalize_chunks("32MiB", data.shape, dtype=data.dtype)
    return lazy(Path("memory"), data.shape, data.dtype, data.__getitem__, chunks=chunks)


def fill(
    stacks: Mapping[Path, Stack],
    staging: Mapping[Path, Path],
    zarr_version: str,
    watch: Watch,
    workers: int | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> None:
    """Write stacks under their staging names in one computation, so that they share their work.

    `prepare` runs once the formats have accepted the stacks, so that a refusal comes at once.
    """
    targets = []
    for path, stack in stacks.items():
        suffix, data = suffix_of(path, WRITERS), as_dask(stack.data)
        if data.dtype == bool:
            data, stack = data.astype(np.uint8), replace(stack, is_labels=True)
        options: dict[str, Any] = {"version": zarr_version} if suffix.endswith(".zarr") else {}
        options |= {"compressed": True} if suffix.endswith(".gz") else {}
        stack = replace(stack, data=data.astype(data.dtype.newbyteorder("=")))
        targets.append(adapter(WRITERS[suffix])(staging[path], stack, **options))

    prepare()

    def storing(data: da.Array, store: Any) -> Any:
        return da.store(data, store, lock=False, compute=False)

    compute([storing(t.data, t.store) for t in targets], watch.part(0, 1 - _FINISHING), workers)
    done = 1 - _FINISHING
    for target in targets:

        def copy(data: da.Array, store: Any) -> None:
            nonlocal done
            share = (1 - done) * 0.7
            compute([storing(data, store)], watch.part(done, done + share), workers)
            done += share

        target.finish(copy)
    watch.check()


def write(
    path: StrPath,
    stack: Stack,
    *,
    overwrite: bool = False,
    zarr_version: str = "0.5",
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> None:
    """Write a `Stack`, in the format that the name's ending gives.

    The endings are .ome.tif, .tif (for ImageJ), .ome.zarr (with a pyramid; `zarr_version` "0.5" or
    "0.4"), .mrc, .nii, .nii.gz, .png and .npy. Lazy data is computed once, tile by tile, on the
    active dask cluster if there is one. The file appears only when it is complete.
    """
    if not isinstance(stack, Stack):
        raise TypeError("stack must be a Stack. Wrap an array as Stack(array, axes='ZYX').")
    checks.choice("zarr_version", zarr_version, ZARR_VERSIONS)
    path, watch = Path(path).absolute(), checked_watch(progress, cancel)
    with staged(path, stack.path, overwrite) as staging:
        fill({path: stack}, {path: staging}, zarr_version, watch)
    watch.report(1)
