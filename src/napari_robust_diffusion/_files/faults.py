"""Telling a fault of the file from a bug of ours, and warning of what a reader could not use."""

import re
import struct
import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import FrameType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
# Each of these has its own errors for a damaged file, and lets built-in ones escape as well.
_PARSERS = (
    "PIL",
    "h5py",
    "imagecodecs",
    "json",
    "liffile",
    "mrcfile",
    "nd2",
    "nibabel",
    "nion",
    "nionswift_plugin",
    "nrrd",
    "pydicom",
    "pylibCZIrw",
    "tifffile",
    "xml",
    "zarr",
)
_MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)

_remarks: ContextVar[list[str]] = ContextVar("remarks")


class FileFault(ValueError):
    """What is wrong with a file, worded to follow "Cannot read NAME: "."""


class PixelsUnreadable(OSError):
    """A file that opened cannot give its pixels."""


def _package(frame: FrameType) -> str:
    """Cython's frames have no module, but a path such as imagecodecs/_png.pyx."""
    name = frame.f_globals.get("__name__") or frame.f_code.co_filename
    return re.split(r"[./\\]", name)[0]


def is_fault_of_file(error: BaseException) -> bool:
    """Whether an error came from the disk, or from a library that we had handed the file to."""
    if isinstance(error, FileFault | OSError | EOFError | struct.error | zlib.error):
        return True
    modules = [_package(frame) for frame, _ in traceback.walk_tb(error.__traceback__)]
    while _PACKAGE in modules:
        modules = modules[modules.index(_PACKAGE) + 1 :]
    return any(module in _PARSERS for module in modules)


def cause(error: BaseException) -> str:
    return str(error).rstrip(".") or type(error).__name__


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Wrap code that walks a file's own values, which may be absent or of a wrong type."""
    try:
        yield
    except FileFault:
        raise
    except _MALFORMED as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else cause(error)
        raise FileFault(f"its {what} is malformed ({reason})") from error


@contextmanager
def optional(what: str) -> Iterator[None]:
    """Wrap code that reads metadata which the image can do without."""
    try:
        with parsing(what):
            yield
    except FileFault as error:
        remark(f"{error}, and is left out")


def remark(text: str) -> None:
    """Note something about the file being read. `read` turns it into a warning with its name."""
    _remarks.get([]).append(text)


@contextmanager
def remarks() -> Iterator[list[str]]:
    found: list[str] = []
    token = _remarks.set(found)
    try:
        yield found
    finally:
        _remarks.reset(token)


def library(module: str, extra: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f'Reading {what} needs an extra: pip install "napari-robust-diffusion[{extra}]"'
        ) from error
