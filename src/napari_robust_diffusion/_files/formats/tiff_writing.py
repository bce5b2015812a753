"""Writing OME-TIFF and ImageJ hyperstacks."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..extras import ramp
from ..losses import CHANNELS, GEOMETRY, Fact
from ..stack import Stack, directions, rearranged, step, with_known_axes
from ..stores import Raw
from ..target import Target
from . import imagej, ome_xml
from .tiff_viewing import NOTE_FORMAT, NOTE_TAG

_CLASSIC_LIMIT = 2**32 - 2**25
_BYTES_PER_IFD = 1000  # with its share of the XML
_NARROWED = {"int64": "int32", "uint64": "uint32"}  # OME has no 64-bit integers
_KEPT = (
    GEOMETRY
    | CHANNELS
    | Fact.DISPLAY_RANGE
    | Fact.WHITE_IS_ZERO
    | Fact.PREMULTIPLIED_ALPHA
    | Fact.ICC_PROFILE
)


def _narrowed(block: Array) -> Array:
    narrow = block.astype(_NARROWED[block.dtype.name])
    if not np.array_equal(narrow, block):
        raise ValueError("TIFF cannot hold integers beyond 32 bits. Write OME-Zarr or NIfTI.")
    return narrow


def _with_tiff_type(stack: Stack) -> Stack:
    data = stack.data
    if data.dtype.name in _NARROWED:
        data = data.map_blocks(_narrowed, dtype=_NARROWED[data.dtype.name])
    elif data.dtype == np.float16:
        data = data.astype(np.float32)
    elif data.dtype.itemsize > 8:
        raise ValueError(f"TIFF cannot hold {data.dtype}. Convert to float64.")
    return replace(stack, data=data)


def _as_pages(stack: Stack, what: str, order: str | None = None) -> Stack:
    is_rgb = "S" in stack.axes and stack.data.shape[stack.axes.index("S")] in (3, 4)
    samples = "S" if is_rgb else ""
    stack = with_known_axes(stack, "TZCYX" + samples, what)
    leading = [letter for letter in order or stack.axes if letter in stack.axes and letter in "TZC"]
    return rearranged(stack, "".join(leading) + "YX" + samples)


def _note(stack: Stack, is_ome: bool) -> list[Any]:
    note: dict[str, Any] = {}
    if stack.orientation is not None:
        note["orientation"] = directions(stack, SPATIAL).tolist()
    if stack.extras.is_lps:
        note["is_lps"] = True
    if is_ome and any(stack.extras.display_ranges):
        note["display_ranges"] = stack.extras.display_ranges
    is_one_slice = "Z" in stack.axes and stack.data.shape[stack.axes.index("Z")] == 1
    if is_one_slice and (stack.orientation is not None or step(stack, "Z")[1]):
        note["axes"] = stack.axes
    text = json.dumps({"format": NOTE_FORMAT, **note})
    return [(NOTE_TAG, "s", 0, text, True)] if note else []


def _colour_table(stack: Stack, is_ome: bool) -> Array | None:
    """Return the table for the ColorMap tag, which serves an image of one channel."""
    tables = stack.extras.colour_tables
    dtype = stack.data.dtype
    table = tables[0] if len(tables) == 1 else None
    if is_ome:
        fits = table is not None and dtype.kind == "u" and len(table) == 256**dtype.itemsize
        return table if fits else None
    if table is None and len(set(stack.channel_colours) - {"#ffffff"}) == 1:
        table = ramp(stack.channel_colours[0]) if "C" not in stack.axes else None
    return table if table is not None and len(table) <= 256 and dtype != np.int16 else None


def _photometric(stack: Stack, is_ome: bool) -> dict[str, Any]:
    if "S" in stack.axes:
        is_premultiplied = stack.extras.premultiplied and stack.data.shape[-1] == 4
        return {"photometric": "rgb", "extrasamples": ["assocalpha"] if is_premultiplied else None}
    if stack.extras.white_is_zero:
        return {"photometric": "miniswhite"}
    table = _colour_table(stack, is_ome)
    if table is None:
        return {"photometric": "minisblack"}
    entries = np.zeros((3, max(len(table), 256)), np.uint16)
    entries[:, : len(table)] = table.T.astype(np.uint16) * 257
    is_palette = is_ome or stack.data.dtype == np.uint8
    return {"photometric": "palette" if is_palette else "minisblack", "colormap": entries}


def _add(file: Any, path: Path, stack: Stack, is_ome: bool, **options: Any) -> Target:
    data = stack.data
    photometric = _photometric(stack, is_ome)
    dtype = data.dtype.newbyteorder("<")
    offset, _ = file.write(
        shape=data.shape,
        dtype=dtype,
        iccprofile=stack.extras.icc_profile,
        extratags=_note(stack, is_ome),
        returnoffset=True,
        **photometric,
        **options,
    )
    has_tables = "colormap" in photometric or (not is_ome and "C" in stack.axes)
    kept = _KEPT | Fact.COLOUR_TABLE if has_tables else _KEPT
    return Target(data, Raw(path, data.shape, dtype, offset), kept)


def create_series(path: Path, stacks: Sequence[Stack]) -> list[Target]:
    stacks = [_as_pages(_with_tiff_type(stack), "OME-TIFF") for stack in stacks]
    pages = sum(math.prod(stack.data.shape[: stack.axes.index("Y")]) for stack in stacks)
    is_big = sum(stack.data.nbytes for stack in stacks) + _BYTES_PER_IFD * pages > _CLASSIC_LIMIT
    with tifffile.TiffWriter(path, ome=True, bigtiff=is_big, byteorder="<") as file:
        return [
            _add(file, path, stack, is_ome=True, metadata=ome_xml.metadata(stack))
            for stack in stacks
        ]


def create_ome(path: Path, stack: Stack) -> Target:
    return create_series(path, [stack])[0]


def create_imagej(path: Path, stack: Stack) -> Target:
    """Types that ImageJ does not have go into an OME-TIFF, which it opens through Bio-Formats."""
    stack = _with_tiff_type(stack)
    kinds = ("uint8",) if "S" in stack.axes else ("uint8", "uint16", "int16", "float32")
    if stack.data.dtype.name not in kinds or stack.data.nbytes > _CLASSIC_LIMIT:
        return create_ome(path, stack)
    stack = _as_pages(stack, "An ImageJ TIFF", "TZC")
    with tifffile.TiffWriter(path, imagej=True, byteorder="<") as file:
        return _add(file, path, stack, is_ome=False, **imagej.options(stack))
