"""Telling a user's mistake from a bug of ours, and putting each into words and into the log."""

import dis
import logging
import platform
import traceback
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

_PACKAGE = __name__.partition(".")[0]
_DISTRIBUTIONS = ("napari-robust-diffusion", "napari", "numpy", "numba", "dask")

# What the disk, the installation or the computer cannot do, whoever finds it out.
_CIRCUMSTANCES = (OSError, ImportError, MemoryError)
# What our checks raise for a wrong argument or a damaged file.
_REFUSALS = (ValueError, TypeError)
# The module through which lazy arrays are read, and the task of dask's that writes instead.
_READING, _STORING = "._tiling.lazy_arrays", "load_store_chunk"

logger = logging.getLogger(_PACKAGE)


def _is_raised_by_us(error: BaseException) -> bool:
    """Whether a `raise` statement of this package is where the error began."""
    trace = error.__traceback__
    if trace is None:
        return False
    while trace.tb_next is not None:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals.get("__name__", "")
    operation = dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]]
    return module.partition(".")[0] == _PACKAGE and operation == "RAISE_VARARGS"


def _is_from_the_input(error: BaseException) -> bool:
    """Whether a lazy image failed to give its pixels, with none of our own code involved."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    modules = [frame.f_globals.get("__name__", "") for frame in frames]
    ours = [index for index, module in enumerate(modules) if module.startswith(f"{_PACKAGE}.")]
    if not ours or not modules[ours[-1]].endswith(_READING) or ours[-1] == len(frames) - 1:
        return False
    return not any(frame.f_code.co_name == _STORING for frame in frames)


def is_bug(error: BaseException) -> bool:
    """Decide by the type. NumPy raises the types of our checks too, and then we misused it."""
    if isinstance(error, _REFUSALS) and _is_raised_by_us(error):
        return False
    return not (isinstance(error, _CIRCUMSTANCES) or _is_from_the_input(error))


def sentence(error: BaseException) -> str:
    if is_bug(error):
        return (
            "This is a bug in napari-robust-diffusion, not a fault of your data. Please report it "
            f"with its details. {type(error).__name__}: {error}"
        )
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Write the result to a file, or take a smaller part."
    if _is_from_the_input(error) and not isinstance(error, _CIRCUMSTANCES):
        return (
            "The image is computed on demand, and that computation failed. Check the code that "
            f"made it. {type(error).__name__}: {error}"
        )
    return str(error) or type(error).__name__


def details(error: BaseException) -> str:
    """The traceback and the versions, for a bug report."""
    versions = [f"Python {platform.python_version()} on {platform.platform()}"]
    for name in _DISTRIBUTIONS:
        with suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    return "".join(traceback.format_exception(error)) + ", ".join(versions)


def log(error: BaseException, about: object = "") -> None:
    """Keep the traceback: a bug's as an error, and a mistake's for those who ask for more."""
    level = logging.ERROR if is_bug(error) else logging.DEBUG
    logger.log(level, "%s failed", about or "A task", exc_info=error)
