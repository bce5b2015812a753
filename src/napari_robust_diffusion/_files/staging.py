"""Writing under a hidden name, and putting the result in place in one step."""

import ctypes
import errno
import glob
import os
import platform
import shutil
import sys
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from locket import LockError, lock_file

from .._api.recipes.storage import flush
from .names import suffix_of

_LOCK, _HOST, _NEW, _OLD = "running", "host", "new", "replaced"
_LONGEST_TAG, _TAG_START = 24, 8  # characters of a name, in that of its hidden folder
# Some cluster file systems keep locks to one machine, so another's folder may well be in use.
_OTHER_HOSTS_SECONDS = 7 * 24 * 3600
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class KeptElsewhere(PermissionError):
    """A finished result could not take its name, and has another."""


def _tag(path: Path) -> str:
    """Return a short stand-in for a name, because names and paths have a greatest length."""
    if len(path.name) <= _LONGEST_TAG:
        return path.name
    return f"{path.name[:_TAG_START]}~{zlib.crc32(os.fsencode(path.name)):08x}"


def _lock(folder: Path) -> Any:
    """The system releases it when its process ends, however that happens."""
    return lock_file(str(folder / _LOCK), timeout=0)


def _is_from_elsewhere(folder: Path) -> bool:
    host = folder / _HOST
    if not host.exists() or host.read_text(encoding="utf-8") == platform.node():
        return False
    return time.time() - host.stat().st_mtime < _OTHER_HOSTS_SECONDS


def _remove(folder: Path, path: Path) -> None:
    """A Zarr that was moved aside and never replaced goes back first. If it cannot, all stays."""
    if (folder / _OLD).exists() and not path.exists():
        (folder / _OLD).rename(path)
    shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(path: Path) -> None:
    """Remove what killed runs left of `path`, but nothing that a live one is using."""
    # Earlier releases used the whole name, however long.
    patterns = (f".{glob.escape(tag)}.????????.partial" for tag in {_tag(path), path.name})
    for folder in chain.from_iterable(map(path.parent.glob, patterns)):
        with suppress(OSError, LockError):
            if _is_from_elsewhere(folder):
                continue
            with _lock(folder):
                _remove(folder, path)
            shutil.rmtree(folder, ignore_errors=True)  # Windows keeps a file that is locked


def _claim(folder: Path, held: ExitStack) -> bool:
    """Lock the folder. Until then, another run may take it for abandoned and remove it."""
    try:
        (folder / _HOST).write_text(platform.node(), encoding="utf-8")
        held.enter_context(_lock(folder))
    except (LockError, FileNotFoundError):
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:  # without locks, no run clears another's folder
            raise
    return (folder / _HOST).exists()


@contextmanager
def staging_name(path: Path) -> Iterator[Path]:
    """A name to write under, in a hidden folder beside `path` that also serves for scratch."""
    while True:
        folder = path.with_name(f".{_tag(path)}.{uuid.uuid4().hex[:8]}.partial")
        folder.mkdir(parents=True)
        try:
            with ExitStack() as held:
                if _claim(folder, held):
                    yield folder / _NEW
                    return
        finally:
            _remove(folder, path)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names at once, if the system and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if rename is None:
        return False
    return bool(rename(_AT_FDCWD, bytes(first), _AT_FDCWD, bytes(second), _RENAME_EXCHANGE) == 0)


def _put_in_place(staging: Path, path: Path, overwrite: bool) -> None:
    if not overwrite and staging.is_file():
        # Unlike a rename, a link fails if another run has finished in the meantime.
        try:
            os.link(staging, path)
            return
        except FileExistsError:
            raise
        except OSError:  # not every file system has links
            pass
    if overwrite and path.exists() and (path.is_dir() or staging.is_dir()):
        if _exchange(staging, path):
            return
        path.replace(staging.with_name(_OLD))
    staging.replace(path)


def _free_name(path: Path) -> Path:
    ending = path.name[len(path.name) - len(suffix_of(path) or path.suffix) :]
    names = (path.with_name(f"{path.name.removesuffix(ending)} ({n}){ending}") for n in count(2))
    return next(name for name in names if not name.exists())


def publish(staging: Path, path: Path, overwrite: bool) -> None:
    """Give a finished result its name. It is on the disk first, or a power cut could lose both."""
    for part in (staging, *staging.rglob("*")):
        flush(part)
    try:
        _put_in_place(staging, path, overwrite)
    except PermissionError as error:
        if not path.exists():
            raise
        other = _free_name(path)
        _put_in_place(staging, other, overwrite=False)
        raise KeptElsewhere(
            f"Cannot replace {path}: it is protected, or open in another program. The result is "
            f"kept as {other.name} beside it."
        ) from error
    flush(path.parent)
