"""Files that hold one picture or one bare array: PNG, JPEG and .npy."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..._numerics.blocks import Array
from ..._tiling.layout import SPATIAL
from ..stack import Stack, calibrated, rearranged, recipe_in, step, with_known_axes
from ..stores import Box, Raw, Target, lazy

_KEY = b"robust-diffusion\0"
_BEST_COMPRESSION = 10_000
_HEADER_END = 33  # the signature and IHDR
_FINEST_PRINT = 100_000  # pixels per metre; up to here a resolution describes paper or screens


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    position = 8
    while position + 12 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, position)
        yield kind, content[position + 8 : position + 8 + length]
        position += length + 12


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _picture(pixels: Array, steps: dict[str, Any], **rest: Any) -> list[Stack]:
    axes = "YX" if pixels.ndim == 2 else "YXS" if pixels.shape[-1] > 2 else "YXC"
    return [calibrated(da.from_array(pixels, pixels.shape, name=False), axes, steps, **rest)]


def read_png(path: Path) -> list[Stack]:
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits

    content = path.read_bytes()
    chunks = list(_chunks(content))
    if not content.startswith(b"\x89PNG"):
        raise ValueError("it is not a PNG file")
    if not chunks or (chunks[-1][0] != b"IEND" and b"IEND" not in dict(chunks)):
        raise ValueError("it is truncated")
    width, height = struct.unpack_from(">II", content, 16)
    if width * height > _BEST_COMPRESSION * len(content):
        raise ValueError(f"its header claims {height} × {width} pixels, far more than it holds")
    x, y, in_metres = struct.unpack(">IIB", dict(chunks).get(b"pHYs", bytes(9)))
    known = in_metres and min(x, y) > _FINEST_PRINT
    texts = [
        body[len(_KEY) :] for kind, body in chunks if kind == b"tEXt" and body.startswith(_KEY)
    ]
    steps = {"Y": (1e6 / y, "um"), "X": (1e6 / x, "um")} if known else {}
    return _picture(imagecodecs.png_decode(content), steps, recipe=recipe_in(b"".join(texts)))


def read_jpeg(path: Path) -> list[Stack]:
    import imagecodecs

    content = path.read_bytes()
    if not content.startswith(b"\xff\xd8"):
        raise ValueError("it is not a JPEG file")
    if content.rfind(b"\xff\xd9") < content.rfind(b"\xff\xda"):  # the decoder would fill in grey
        raise ValueError("it is truncated")
    return _picture(imagecodecs.jpeg8_decode(content), {})


def _read_transposed(raw: Raw, box: Box) -> Array:
    return raw(box[::-1]).T


def read_npy(path: Path) -> list[Stack]:
    mapped = np.lib.format.open_memmap(path, "r")
    shape, read = mapped.shape, Raw(path, mapped.shape, mapped.dtype, mapped.offset)
    if not mapped.flags.c_contiguous:
        read = partial(_read_transposed, Raw(path, shape[::-1], mapped.dtype, mapped.offset))  # type: ignore[assignment]
    is_rgb = len(shape) == 3 and shape[-1] in (3, 4)
    axes = "YXS" if is_rgb else SPATIAL[-len(shape) :].rjust(len(shape), "Q")
    return [calibrated(lazy(path, shape, mapped.dtype, read, 2 + is_rgb), axes, {})]


def create_npy(path: Path, stack: Stack) -> Target:
    mapped = np.lib.format.open_memmap(path, "w+", stack.data.dtype, stack.data.shape)
    return Target(stack.data, Raw(path, mapped.shape, mapped.dtype, mapped.offset))


def create_png(path: Path, stack: Stack) -> Target:
    if stack.data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"PNG cannot hold {stack.data.dtype}. Convert to uint8 or uint16, or write a TIFF."
        )
    stack = with_known_axes(stack, "YXS", "PNG")
    stack = rearranged(stack, "YX" + "S" * ("S" in stack.axes))
    pixels = create_npy(path.with_name("pixels"), stack)

    def encode(_: Any) -> None:
        import imagecodecs

        content, extra = bytes(imagecodecs.png_encode(np.load(pixels.store.path))), b""
        (x, _, unit), (y, _, _) = (step(stack, letter, "meter") for letter in "XY")
        if unit and all(1 <= 1 / size < 2**31 for size in (x, y)):
            extra += _chunk(b"pHYs", struct.pack(">IIB", round(1 / x), round(1 / y), 1))
        if stack.recipe:
            extra += _chunk(b"tEXt", _KEY + stack.recipe.to_json().encode())
        path.write_bytes(content[:_HEADER_END] + extra + content[_HEADER_END:])

    return Target(pixels.data, pixels.store, encode)
