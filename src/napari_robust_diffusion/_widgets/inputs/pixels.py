"""A layer's pixels, with a version that changes when they do. napari reports no edit in place."""

import zlib
from dataclasses import dataclass
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary

import dask.array as da
import numpy as np

from ..._api.engine import as_image
from .layer_facts import level_zero

_CHECKED_WHOLE = 16 << 20  # bytes; of a larger array, only runs of pixels are checked
_RUNS = 128
_RUN_LENGTH = 4096


@dataclass(frozen=True, eq=False)
class Pixels:
    original: Any
    checksum: int
    image: Any  # as the library takes it, so with NaN for what is masked
    version: int

    @property
    def shows_every_edit(self) -> bool:
        """Whether the same version proves the same pixels. A dask array is taken to be fixed."""
        if isinstance(self.original, np.ndarray):
            return self.original.nbytes <= _CHECKED_WHOLE
        return isinstance(self.original, da.Array)


_KNOWN: WeakKeyDictionary[Any, Pixels] = WeakKeyDictionary()
_VERSIONS = count()


def _checksum(data: Any) -> int:
    if np.ma.isMaskedArray(data):
        return _checksum(data.data) ^ _checksum(np.asarray(data.mask))
    if not isinstance(data, np.ndarray):
        return 0
    if data.nbytes <= _CHECKED_WHOLE:
        return zlib.crc32(data.tobytes())
    starts = np.linspace(0, data.size - _RUN_LENGTH, _RUNS).astype(int)
    return zlib.crc32(b"".join(data.flat[at : at + _RUN_LENGTH].tobytes() for at in starts))


def pixels_of(layer: Any) -> Pixels:
    data = level_zero(layer)
    checksum = _checksum(data)
    known = _KNOWN.get(layer)
    if known is None or known.original is not data or known.checksum != checksum:
        image = as_image(data, f"The layer “{layer.name}”")
        known = _KNOWN[layer] = Pixels(data, checksum, image, next(_VERSIONS))
    return known


def forget(layer: Any) -> None:
    """Take the layer's pixels for new ones."""
    _KNOWN.pop(layer, None)
