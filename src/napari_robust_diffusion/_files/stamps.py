"""Which files an image reads from, and whether they are still the files that were opened."""

import gc
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .faults import FileFault


@dataclass(frozen=True)
class Stamp:
    """A file as it was when its header was read. Offsets from that header fit no other."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        return cls(path, status.st_size, status.st_mtime_ns)

    def check(self) -> None:
        if Stamp.of(self.path) != self:
            raise FileFault(f"{self.path.name} has changed since it was opened; open it again")


def _backing(thing: Any) -> Any:
    """The file or folder behind one of other libraries' arrays."""
    if isinstance(thing, np.memmap):
        return thing.filename
    if "zarr" in sys.modules and isinstance(thing, sys.modules["zarr"].Array):
        root = getattr(thing.store, "root", None)
        return root and Path(root, thing.path)
    if "h5py" in sys.modules and isinstance(thing, sys.modules["h5py"].Dataset):
        return thing and thing.file.filename
    return None


def files_behind(data: Any) -> Iterator[Path]:
    """Every file that a lazy array would read, however many operations lie in between.

    Tasks hold their sources as arguments, in closures or in bound methods, so this follows
    references rather than dask's dependencies.
    """
    seen = set()
    waiting = [data]
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | str | int | float):
            continue
        seen.add(id(thing))
        if isinstance(thing, Stamp):
            yield thing.path
        elif backing := _backing(thing):
            yield Path(backing)
        elif isinstance(thing, np.ndarray):
            waiting.extend(thing.flat if thing.dtype == object else [thing.base])
        elif isinstance(thing, FunctionType):  # but not its module's globals
            waiting.extend([thing.__closure__, thing.__defaults__])
        else:
            waiting.extend(gc.get_referents(thing))
