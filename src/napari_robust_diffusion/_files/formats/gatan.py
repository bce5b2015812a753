"""Gatan DigitalMicrograph's DM3 and DM4, through the tag parser of Nion Swift."""

import importlib.util
import os
import struct
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._numerics.engine.blocks import Array
from .. import units
from ..faults import FileFault, library, optional, parsing
from ..stack import Stack, calibrated
from ..stores import Raw
from ..views import converted

_VERSIONS = (3, 4)
_PLAUSIBLE_VERSIONS = range(3, 10)
_STRUCT, _ARRAY = 15, 20  # among the types of tags
_BGRA = (8, 23)  # among the types of images
_TYPES = {
    **{1: "i2", 2: "f4", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4", 12: "f8", 14: "u1"},
    **{35: "i8", 36: "u8", 39: "i8", 40: "u8"},
    **dict.fromkeys((3, 5, 13, 27, 28), "c8"),
}
_LONGEST_TEXT = 1 << 12


@dataclass(frozen=True)
class _Extent:
    """Where an array lies in the file."""

    offset: int
    length: int


def _skip_array(parser: Any, file: BinaryIO) -> tuple[_Extent, int]:
    """Returns also how many words described the array, which the parser checks."""
    word = f">{parser.size_type}"
    kinds = [parser.get_from_file(file, word)]
    words = 0
    if kinds == [_STRUCT]:
        kinds, words = parser.dm_read_struct_types(file)
    size = struct.calcsize("<" + "".join(map(parser.get_structchar_for_dmtype, kinds)))
    length = size * parser.get_from_file(file, word)
    extent = _Extent(file.tell(), length)
    if extent.offset + length > os.fstat(file.fileno()).st_size:
        raise FileFault("it is truncated")
    file.seek(length, os.SEEK_CUR)
    return extent, words + 2


def _take(file: BinaryIO, layout: str) -> Any:
    size = struct.calcsize(layout)
    if file.tell() + size > os.fstat(file.fileno()).st_size:
        raise FileFault("it is truncated")
    values = struct.unpack(layout, file.read(size))
    return values[0] if len(values) == 1 else values


def _library() -> Any:
    try:
        return importlib.import_module("nion.io.DM_IO.parse_dm3")
    except ImportError:  # before 15.6
        return library("nionswift_plugin.DM_IO.parse_dm3", "dm", "DM3 and DM4 files")


def _tags(file: BinaryIO) -> Any:
    """The parser keeps its state in globals and loads every array, so we adapt our own copy."""
    spec = _library().__spec__
    parser: Any = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(parser)
    parser.dm_read_types[_ARRAY] = partial(_skip_array, parser)
    parser.get_from_file = _take  # its own prints when the file ends early
    version = int.from_bytes(file.read(4), "big")
    if version not in _PLAUSIBLE_VERSIONS:
        raise FileFault("it is not a DM3 or DM4 file")
    if version not in _VERSIONS:
        raise FileFault(f"it is DM version {version}, and this release reads up to {_VERSIONS[-1]}")
    file.seek(0)
    return parser.dm_read_header(file)


def _text(file: BinaryIO, value: Any) -> str:
    if not isinstance(value, _Extent):
        return str(value or "")
    file.seek(value.offset)
    return file.read(min(value.length, _LONGEST_TEXT)).decode("utf-16-le", "replace")


def _rgb(samples: Array) -> Array:
    return samples[..., 2::-1]


def _pixels(path: Path, image: Any) -> Any:
    with parsing("description of an image"):
        shape = tuple(map(int, image["Dimensions"][::-1]))
        kind = int(image["DataType"])
        offset, length = image["Data"].offset, image["Data"].length
    if kind in _BGRA:
        raw = Raw(path, (*shape, 4), np.dtype("u1"), offset)
    elif kind in _TYPES:
        raw = Raw(path, shape, np.dtype("<" + _TYPES[kind]), offset)
    else:
        raise FileFault(f"it holds pixels of the type {kind}, which cannot be read")
    if raw.dtype.kind != "c" and np.prod(raw.shape, dtype=float) * raw.dtype.itemsize > length:
        raise FileFault(f"its header claims {shape} pixels, far more than it holds")
    return converted(raw.lazy(3), _rgb, len(shape)) if kind in _BGRA else raw.lazy()


def _letters(scales: list[tuple[float, str, float]], is_sequence: bool) -> str:
    """A third axis is depth unless it is time or energy. Beyond that come a scan's positions."""
    if len(scales) != 3:
        return "YX"[-len(scales) :].rjust(len(scales), "Q")
    unit = units.named(scales[0][1])
    if is_sequence or units.is_time(unit):
        return "TYX"
    return "ZYX" if not scales[0][1] or units.is_length(unit) else "EYX"


def _stack(path: Path, file: BinaryIO, entry: Any) -> Stack:
    image = entry["ImageData"]
    data = _pixels(path, image)
    ndim = len(image["Dimensions"])
    scales = [(1.0, "", 0.0)] * ndim
    is_sequence = False
    with optional("calibration"):
        stated = (image.get("Calibrations") or {}).get("Dimension", ())
        for axis, each in zip(reversed(range(ndim)), stated, strict=False):
            size = float(each["Scale"])
            scales[axis] = (size, _text(file, each.get("Units")), -each.get("Origin", 0) * size)
        meta = (entry.get("ImageTags") or {}).get("Meta Data") or {}
        is_sequence = bool(meta.get("IsSequence"))
    axes = _letters(scales, is_sequence)
    by_letter = dict(zip(axes, scales, strict=True))
    # An axis that was never calibrated has the scale 1 and no unit.
    steps = {a: (size, unit) for a, (size, unit, _) in by_letter.items() if unit or size != 1}
    return calibrated(
        data,
        axes + "S" * (data.ndim - ndim),
        steps,
        {letter: start for letter, (_, _, start) in by_letter.items()},
        name=_text(file, entry.get("Name")),
    )


def read(path: Path) -> list[Stack]:
    with path.open("rb") as file:
        tags = _tags(file)
        with parsing("list of images"):
            thumbnails = {each["ImageIndex"] for each in tags.get("Thumbnails", ())}
            entries = [
                entry
                for number, entry in enumerate(tags["ImageList"])
                if number not in thumbnails and len(entry["ImageData"]["Dimensions"])
            ]
        return [_stack(path, file, entry) for entry in entries]
