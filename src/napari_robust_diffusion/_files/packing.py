"""Reading parts of a compressed stream without holding the rest in memory."""

import bisect
import bz2
import gzip
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from .faults import FileFault

ReadAt = Callable[[int, int], bytes | bytearray]  # (offset, length), in the unpacked stream

_GZIP = zlib.MAX_WBITS | 16
_BEST_GZIP_RATIO = 1100  # deflate's limit is 1032
_INPUT_BYTES = 1 << 15
_OUTPUT_BYTES = 1 << 20
_LEAST_CHECKPOINT_GAP = 4 << 20
_CHECKPOINTS = 200  # times the compression ratio; each takes some 70 kB
_TRUNCATED = "it is truncated: its compressed data ends early"


@dataclass
class _Cursor:
    unpacked: int
    packed: int
    inflater: Any

    def copy(self) -> "_Cursor":
        return _Cursor(self.unpacked, self.packed, self.inflater.copy())

    def advance(self, file: BinaryIO, most: int) -> bytes:
        if self.inflater.eof:  # bgzip and pigz write several members
            self.inflater = zlib.decompressobj(_GZIP)
        file.seek(self.packed)
        packed = file.read(_INPUT_BYTES)
        piece: bytes = self.inflater.decompress(packed, most)
        if not (packed or piece):
            raise FileFault(_TRUNCATED)
        left = self.inflater.unused_data if self.inflater.eof else self.inflater.unconsumed_tail
        self.packed += len(packed) - len(left)
        self.unpacked += len(piece)
        return piece


class Gzip:
    """Keeps checkpoints of the decompressor, so that a tile need not unpack all before it."""

    def __init__(self, path: Path, start: int) -> None:
        self._path = path
        self._start = start
        self._gap = max(_LEAST_CHECKPOINT_GAP, path.stat().st_size // _CHECKPOINTS)
        self._checkpoints = [_Cursor(0, start, zlib.decompressobj(_GZIP))]
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Gzip, (self._path, self._start)

    def _checkpoint_before(self, offset: int) -> _Cursor:
        place = bisect.bisect_right(self._checkpoints, offset, key=lambda each: each.unpacked)
        return self._checkpoints[place - 1]

    def _advance(self, cursor: _Cursor, file: BinaryIO, stop: int) -> bytes:
        piece = cursor.advance(file, min(stop - cursor.unpacked, _OUTPUT_BYTES))
        with self._lock:
            is_far = cursor.unpacked >= self._checkpoints[-1].unpacked + self._gap
            if is_far and not cursor.inflater.eof:
                self._checkpoints.append(cursor.copy())
        return piece

    @contextmanager
    def open(self) -> Iterator[ReadAt]:
        cursor = self._checkpoints[0].copy()

        def read(offset: int, length: int) -> bytearray:
            nonlocal cursor
            nearest = self._checkpoint_before(offset)
            if not nearest.unpacked <= cursor.unpacked <= offset:
                cursor = nearest.copy()
            while cursor.unpacked < offset:
                self._advance(cursor, file, offset)
            content = bytearray()
            while len(content) < length:
                content += self._advance(cursor, file, offset + length)
            return content

        with self._path.open("rb") as file:
            yield read

    def check_length(self, needed: int) -> None:
        if needed > _BEST_GZIP_RATIO * self._path.stat().st_size:
            raise FileFault(f"it is truncated: its header needs {needed:,} bytes")
        with self._path.open("rb") as file:
            file.seek(-4, 2)
            stated = int.from_bytes(file.read(), "little")  # gzip ends with the length
        if stated != needed % 2**32:
            with self.open() as read:
                read(needed - 1, 1)


@dataclass(frozen=True)
class Bzip2:
    """Its state cannot be copied, so each box unpacks from the start, and must read forwards."""

    path: Path
    start: int

    @contextmanager
    def open(self) -> Iterator[ReadAt]:
        def read(offset: int, length: int) -> bytes:
            stream.seek(offset)
            content = stream.read(length)
            if len(content) < length:
                raise FileFault(_TRUNCATED)
            return content

        with self.path.open("rb") as file:
            file.seek(self.start)
            with bz2.open(file) as stream:
                yield read

    def check_length(self, needed: int) -> None:
        with self.open() as read:
            read(needed - 1, 1)


Packing = Gzip | Bzip2


def packing_of(path: Path, start: int = 0) -> Packing | None:
    """Find the compression from the content, because a name's .gz may be wrong."""
    with path.open("rb") as file:
        file.seek(start)
        magic = file.read(10)
    if magic.startswith(b"\x1f\x8b\x08"):
        return Gzip(path, start)
    if magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
        return Bzip2(path, start)
    return None


def unpacked_length(path: Path, start: int, packing: Packing) -> int:
    """Unpack the whole stream to find its length, without holding it in memory."""
    with path.open("rb") as file:
        file.seek(start)
        with (gzip.open if isinstance(packing, Gzip) else bz2.open)(file) as stream:
            return sum(map(len, iter(partial(stream.read, _OUTPUT_BYTES), b"")))


def read_bytes(path: Path, packing: Packing | None, offset: int, length: int) -> bytes:
    if packing is not None:
        with packing.open() as read:
            return bytes(read(offset, length))
    if offset + length > path.stat().st_size:
        raise FileFault("it is truncated: its header is incomplete")
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(length)
