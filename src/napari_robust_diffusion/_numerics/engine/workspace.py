"""Memory that one thread reuses from block to block, as fresh memory costs page faults."""

import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64  # bytes
_LIKE_SIZE = 2  # a buffer serves arrays down to this many times smaller


@dataclass(eq=False)
class _Buffer:
    memory: memoryview
    loan: "weakref.ref[NDArray[Any]] | None" = None

    @property
    def is_free(self) -> bool:
        return self.loan is None or self.loan() is None


class Workspace:
    """A buffer is lent again only once no view of it is left, so two arrays never overlap."""

    def __init__(self) -> None:
        self._buffers: list[_Buffer] = []

    def clear(self) -> None:
        self._buffers.clear()

    def take(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        """An array with arbitrary content, which begins on a cache line."""
        count = math.prod(shape)
        buffer = self._free_buffer(count * dtype.itemsize)
        # An array over a memoryview is the base of all its views, so it lives as long as they do.
        loan = np.frombuffer(buffer.memory, dtype, count)
        buffer.loan = weakref.ref(loan)
        return loan.reshape(shape)

    def _free_buffer(self, size: int) -> _Buffer:
        outgrown = None
        for buffer in self._buffers:
            if size <= len(buffer.memory) <= _LIKE_SIZE * size and buffer.is_free:
                return buffer
            if size > len(buffer.memory) >= size / _LIKE_SIZE and buffer.is_free:
                outgrown = buffer
        if outgrown is not None:
            self._buffers.remove(outgrown)
        spare = np.empty(size + _CACHE_LINE, np.uint8)
        self._buffers.append(_Buffer(spare[-spare.ctypes.data % _CACHE_LINE :][:size].data))
        return self._buffers[-1]


# Runs a function on 0 and 1, each with a workspace of its own, side by side if it can.
PairMap = Callable[[Callable[[int, Workspace], None]], None]
