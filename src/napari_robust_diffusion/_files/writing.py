"""`write`: streaming a stack into a file that appears only once it is complete."""

import threading
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from .._api.recipes.storage import StrPath
from .._numerics import checks
from .._tiling.images import is_lazy
from .._tiling.lazy_arrays import chunk_shape, compute
from .._tiling.progress import Progress, ProgressToken, checked_token
from . import staging
from .faults import PixelsUnreadable
from .losses import warn_of_losses
from .names import address_of, is_zarr, planes_in, suffix_of
from .reading import adapter
from .stack import Stack
from .stamps import files_behind
from .stores import in_memory
from .target import Target

WRITERS = {
    **dict.fromkeys((".ome.tif", ".ome.tiff"), "tiff_writing.create_ome"),
    **dict.fromkeys((".tif", ".tiff"), "tiff_writing.create_imagej"),
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr_writing.create"),
    **dict.fromkeys((".mrc", ".map", ".rec"), "mrc_writing.create"),
    ".mrcs": "mrc_writing.create_images",
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.create"),
    ".png": "pictures.create_png",
    ".npy": "npy.create",
}
SERIES_WRITERS = {
    **dict.fromkeys((".tif", ".tiff"), "tiff_writing.create_series"),
    ".zarr": "ome_zarr_writing.create_series",
}
ZARR_VERSIONS = ("0.5", "0.4")

FINISHING = 0.1  # the share of the time that pyramids and compression take
_PER_COPY = 0.7  # of the time that is left; each level of a pyramid is far smaller than the last


class _WriteFailed(OSError):
    """Already names its file, when several are written at once."""


def check_is_stack(stack: object) -> None:
    if not isinstance(stack, Stack):
        raise TypeError("stack must be a Stack. Wrap an array as Stack(array, axes='ZYX').")


def destination(path: StrPath) -> Path:
    if address := address_of(path):
        raise ValueError(f"Cannot write {address}: an address can only be read. Name a file.")
    return Path(path).absolute()


def identity(path: Path) -> str:
    """Return what all spellings of a path share, also on disks that ignore letter case."""
    return unicodedata.normalize("NFC", str(path.resolve())).casefold()


def inputs_of(stack: Stack) -> Iterator[Path]:
    """Every file and Zarr that a stack came from, or that its pixels will be read from."""
    if stack.path is not None and not address_of(stack.path):
        yield Path(stack.path)
    yield from stack.extras.sources
    yield from files_behind(stack.data)
    for labels in stack.labels:
        yield from inputs_of(labels)


def _would_harm(path: Path, source: Path) -> bool:
    if not source.exists():
        return False
    ours = path.resolve()
    theirs = source.resolve()
    if theirs.is_relative_to(ours) or (is_zarr(theirs) and ours.is_relative_to(theirs)):
        return True
    if not path.exists():
        return False
    if source.is_dir() and path.parent.samefile(source):
        return source / path.name in planes_in(source)
    return path.samefile(source)


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    if not (path.exists() or any(map(is_zarr, path.resolve().parents))):
        return  # the usual case, which spares looking at the inputs
    if any(_would_harm(path, source) for source in set(inputs)):
        raise ValueError(
            f"Cannot write {path}: it is the input, or part of it. Choose another name."
        )


def check_destination(path: Path, source: Stack | Path | str | None, overwrite: bool) -> None:
    if not suffix_of(path, WRITERS):
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(WRITERS)}.")
    if source is not None:
        check_not_input(path, inputs_of(source) if isinstance(source, Stack) else [Path(source)])
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or ask to overwrite it.")
    if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
        raise FileExistsError(f"{path} is a folder that is not a Zarr, so it is not overwritten.")


@contextmanager
def staged(path: Path, source: Stack, overwrite: bool) -> Iterator[Path]:
    """A name to write under. On success it is renamed to `path`."""
    staging.clear_abandoned(path)
    check_destination(path, source, overwrite)
    try:
        with staging.staging_name(path) as name:
            # Another output of the run that finds its name blocked is no reason to lose this one.
            blocked = None
            try:
                yield name
            except staging.KeptElsewhere as error:
                blocked = error
            check_destination(path, source, overwrite)
            staging.publish(name, path, overwrite)
            if blocked is not None:
                raise blocked
    except (FileExistsError, PixelsUnreadable, _WriteFailed, staging.KeptElsewhere):
        raise
    except OSError as error:
        raise _WriteFailed(f"Cannot write {path}: {error.strerror or error}.") from error


def as_dask(data: Any) -> da.Array:
    if isinstance(data, da.Array):
        return data
    if is_lazy(data):
        return da.from_array(data, chunk_shape(data), name=False)
    return in_memory(data, chunks=da.core.normalize_chunks("32MiB", data.shape, dtype=data.dtype))


def storable(stack: Stack) -> Stack:
    """Return the stack with lazy data in the machine's byte order. A mask becomes labels."""
    data = as_dask(stack.data)
    if data.dtype == bool:
        data = data.astype(np.uint8)
        stack = replace(stack, is_labels=not stack.extras.white_is_zero)
    labels = tuple(map(storable, stack.labels))
    return replace(stack, data=data.astype(data.dtype.newbyteorder("=")), labels=labels)


def target_for(path: Path, name: Path, stack: Stack, zarr_version: str) -> Target:
    """A file under the staging `name`, in the format of `path`."""
    suffix = suffix_of(path, WRITERS)
    options: dict[str, Any] = {"version": zarr_version} if suffix.endswith(".zarr") else {}
    options |= {"compressed": True} if suffix.endswith(".gz") else {}
    return adapter(WRITERS[suffix])(name, storable(stack), **options)


class Phases(NamedTuple):
    """The tokens for computing the pixels, and for finishing the files."""

    filling: ProgressToken
    finishing: ProgressToken

    @classmethod
    def of(cls, token: ProgressToken, finishing: float = FINISHING) -> "Phases":
        return cls(*token.parts([1 - finishing, finishing]))


def fill(
    stacks: Mapping[Path, Stack],
    names: Mapping[Path, Path],
    zarr_version: str,
    phases: Phases,
    workers: int | None = None,
    prepare: Callable[[], None] = lambda: None,
    further: Sequence[Target] = (),
) -> None:
    """Write stacks under their staging names in one computation, so that they share their work.

    `prepare` runs once the formats have accepted the stacks, so that a refusal comes at once.
    """
    targets = []
    for path, stack in stacks.items():
        targets.append(target_for(path, names[path], stack, zarr_version))
        warn_of_losses(path, stack, targets[-1].kept)

    prepare()
    _complete([*targets, *further], phases, workers)


def _complete(targets: Sequence[Target], phases: Phases, workers: int | None = None) -> None:
    def storing(data: da.Array, store: Any) -> Any:
        return da.store(data, store, lock=False, compute=False)

    compute([storing(t.data, t.store) for t in targets], phases.filling, workers)
    token = phases.finishing
    done = 0.0
    for target in targets:

        def copy(data: da.Array, store: Any) -> None:
            nonlocal done
            share = (1 - done) * _PER_COPY
            compute([storing(data, store)], token.part(done, done + share), workers)
            done += share

        target.finish(copy)
    token.check()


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
    "0.4"), .mrc, .mrcs, .nii, .nii.gz, .png and .npy. Lazy data is computed once, tile by tile, on
    the active dask cluster if there is one. The file appears only when it is complete, and never
    replaces one that the stack reads from. A warning names what the format has no place for.
    """
    check_is_stack(stack)
    checks.choice("zarr_version", zarr_version, ZARR_VERSIONS)
    path = destination(path)
    token = checked_token(progress, cancel)
    with staged(path, stack, overwrite) as name:
        fill({path: stack}, {path: name}, zarr_version, Phases.of(token))
    token.report(1)


def write_series(path: StrPath, stacks: Sequence[Stack], token: ProgressToken) -> None:
    """Write images that are not channels of one another into one file, replacing what is there."""
    path = destination(path)
    suffix = suffix_of(path, SERIES_WRITERS)
    if not suffix:
        raise ValueError(
            f"Cannot write {path}: it holds one image, and {stacks[1].name!r} differs from "
            f"{stacks[0].name!r} in shape, voxel size or place. Save them apart, or as OME-TIFF "
            "or OME-Zarr."
        )
    options = {"version": ZARR_VERSIONS[0]} if suffix == ".zarr" else {}
    for stack in stacks[1:]:
        check_destination(path, stack, overwrite=True)
    with staged(path, stacks[0], overwrite=True) as name:
        targets = adapter(SERIES_WRITERS[suffix])(name, list(map(storable, stacks)), **options)
        for stack, target in zip(stacks, targets, strict=True):
            warn_of_losses(path, stack, target.kept)
        _complete(targets, Phases.of(token))
