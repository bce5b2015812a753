"""Writing MRC2014, always with X along the columns, which is all that IMOD and ITK understand."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ..losses import Fact
from ..stack import Stack, directions, rearranged, spatial_unit, step, with_known_axes
from ..stores import Raw
from ..target import Target
from . import mrc

_WIDENED = {"uint8": "uint16"}  # MRC's bytes are signed
_PER_SECTION_HEADERS = (b"SERI", b"AGAR", b"FEI1", b"FEI2")
_PIXELS_AT_ONCE = 1 << 22
_LAST_SPACE_GROUP = 230


def _write_statistics(path: Path, raw: Raw, _: Any) -> None:
    """Viewers set their contrast from these."""
    low = math.inf
    high = -math.inf
    total = 0.0
    squares = 0.0
    count = 0
    flat = replace(raw, shape=(math.prod(raw.shape),))
    for start in range(0, flat.shape[0], _PIXELS_AT_ONCE):
        values = flat((slice(start, min(start + _PIXELS_AT_ONCE, flat.shape[0])),))
        values = values[np.isfinite(values)].astype(float)
        low = values.min(initial=low)
        high = values.max(initial=high)
        total += values.sum()
        squares += np.square(values).sum()
        count += values.size
    with mrcfile.mmap(path, "r+") as file:
        if count:
            file.header.dmin = low
            file.header.dmax = high
            file.header.dmean = total / count
            file.header.rms = math.sqrt(max(squares / count - (total / count) ** 2, 0))


def _placement(stack: Stack) -> mrc.Placement:
    sizes, starts, _ = zip(*(step(stack, letter, "angstrom") for letter in "XYZ"), strict=True)
    return mrc.Placement(np.array(sizes), directions(stack, "XYZ"), np.array(starts))


def _set_placement(header: Any, stack: Stack) -> None:
    place = _placement(stack)
    intervals = [int(header[name]) for name in ("mx", "my", "mz")]
    is_known = spatial_unit(stack) or len(set(place.sizes)) > 1
    header.cella = tuple(place.sizes * intervals) if is_known else (0, 0, 0)
    header.origin = tuple(place.origin)
    a, b, c = place.directions.T
    header.cellb = tuple(np.degrees(np.arccos(np.clip([b @ c, a @ c, a @ b], -1, 1))))


def _is_placed_as(stack: Stack, source: Any) -> bool:
    ours = _placement(stack)
    theirs = mrc.placement(source)
    known = [letter in stack.axes and step(stack, letter)[2] is not None for letter in "XYZ"]
    return (
        any(known)
        and np.allclose(ours.sizes[known], theirs.sizes[known], rtol=1e-6)
        and np.allclose(ours.origin[known], theirs.origin[known], rtol=1e-6)
        and np.allclose(ours.directions, theirs.directions, atol=1e-6)
    )


def _copy_cell(header: Any, source: Any) -> None:
    """A crystal's map is a part of its cell, and is placed by its first index."""
    is_volume = 0 < header.ispg <= _LAST_SPACE_GROUP
    header.nxstart, header.nystart, header.nzstart = mrc.starts_of(source)
    place = mrc.placement(source)
    has_origin = any(source.origin.tolist()) or not any(mrc.starts_of(source))
    header.origin = tuple(place.origin) if has_origin else (0, 0, 0)
    if is_volume:
        header.mx, header.my, header.mz = source.mx, source.my, source.mz
        header.cella = source.cella.tolist()
        header.cellb = source.cellb.tolist()
        if 0 <= source.ispg <= _LAST_SPACE_GROUP:
            header.ispg = source.ispg
    if (flags := mrc.imod_flags(source)) is not None:  # one of them gives the origin's sign
        stamp = mrc.words(source, mrc.IMOD_STAMP_AT, 1, "i4")[0]
        mrc.words(header, mrc.IMOD_STAMP_AT, 2, "i4")[:] = stamp, flags[0] | mrc.IMOD_SIGNED_BYTES


def _section_header(stack: Stack, source: Any) -> bytes:
    """Tilt angles and the like, which hold as long as the sections are the same ones."""
    if source is None or mrc.axis_letters(source) != "ZYX":
        return b""
    is_unnamed = source.ispg <= 1 and mrc.words(source, mrc.IMOD_COUNTS_AT, 2, "i2").any()
    is_per_section = bytes(source.exttyp) in _PER_SECTION_HEADERS or is_unnamed
    is_same = math.prod(stack.data.shape[:-2]) == source.nz
    return stack.extras.mrc_extended_header if is_per_section and is_same else b""


def _create(path: Path, stack: Stack, are_images: bool) -> Target:
    data = stack.data.astype(_WIDENED.get(stack.data.dtype.name, stack.data.dtype))
    if data.dtype.name not in ("int8", "int16", "uint16", "float16", "float32"):
        raise ValueError(f"MRC cannot hold {data.dtype}. Convert to float32 or a 16-bit type.")
    source: Any = stack.extras.mrc_header and mrc.parse_header(stack.extras.mrc_header)
    sections = _section_header(stack, source)
    extended = sections + (stack.recipe.to_json().encode() if stack.recipe else b"")
    with mrcfile.new_mmap(
        path,
        data.shape,
        utils.mode_from_dtype(data.dtype),
        extended_header=np.frombuffer(extended, "V1") if extended else None,
        exttyp=bytes(source.exttyp) if sections else b"MRCO" if extended else None,
    ) as file:
        header = file.header
        if are_images:
            file.set_image_stack()
        _set_placement(header, stack)
        if source is not None and _is_placed_as(stack, source):
            _copy_cell(header, source)
        if sections:  # how many numbers each section has, and of what kind
            mrc.words(header, mrc.IMOD_COUNTS_AT, 2, "i2")[:] = mrc.words(
                source, mrc.IMOD_COUNTS_AT, 2, "i2"
            )
        raw = Raw(path, data.shape, file.data.dtype, mrc.HEADER_BYTES + int(header.nsymbt))
        cell = mrc.placement(header).directions
    kept = Fact.VOXEL_SIZE | Fact.POSITION
    if np.allclose(cell, directions(stack, "XYZ"), atol=1e-5):
        kept |= Fact.ORIENTATION
    return Target(data, raw, kept, partial(_write_statistics, path, raw))


def create(path: Path, stack: Stack) -> Target:
    stack = with_known_axes(stack, "TZYX", "MRC")
    return _create(path, rearranged(stack, "TZYX" if "T" in stack.axes else "ZYX"), False)


def create_images(path: Path, stack: Stack) -> Target:
    """.mrcs: separate images, along whichever one axis is neither Y nor X."""
    stack = with_known_axes(stack, "TZYX", "MRC")
    lengths = dict(zip(stack.axes, stack.data.shape, strict=True))
    if min(lengths.get("T", 1), lengths.get("Z", 1)) > 1:
        raise ValueError(
            f".mrcs holds one series of 2-D images, and this image has {stack.axes}. Write .mrc."
        )
    return _create(path, rearranged(stack, "TYX" if lengths.get("T", 1) > 1 else "ZYX"), True)
