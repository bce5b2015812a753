"""Reading MRC and CCP4 maps, with IMOD's additions and the headers from before 2000."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile import dtypes, utils

from ..._numerics.engine.blocks import Array
from ..extras import Extras
from ..faults import FileFault, remark
from ..packing import Packing, packing_of, read_bytes
from ..stack import Stack, as_orientation, calibrated, recipe_in
from ..stores import Box, Raw, lazy
from ..views import viewed

HEADER_BYTES = 1024
IMOD_SIGNED_BYTES = 1  # a bit of imodFlags

_IMOD_STAMP = 1146047817
_RGB, _NIBBLES = 16, 101
_TYPES = {
    0: "i1",
    1: "i2",
    2: "f4",
    3: "c8",
    4: "c8",
    6: "u2",
    12: "f2",
    _RGB: "u1",
    _NIBBLES: "u1",
}
_BIG_ENDIAN_STAMP = 0x11
_VERSIONS = range(20140, 20142)
_PLAUSIBLE_VERSIONS = range(20140, 21000)  # a year and a digit
_RECIPE_START = b'"format": "robust-diffusion recipe"'

# Byte offsets in the header.
IMOD_STAMP_AT, IMOD_COUNTS_AT, _OLD_ORIGIN_AT = 152, 128, 208


@dataclass(frozen=True)
class Placement:
    """A map's place and voxel size along X, Y and Z, in ångströms."""

    sizes: Array  # NaN where the header gives none
    directions: Array
    origin: Array


def words(header: Any, offset: int, count: int, kind: str) -> Array:
    """A view of header fields that mrcfile leaves unnamed."""
    dtype = np.dtype(kind).newbyteorder(header.dtype["mode"].byteorder)
    return np.ndarray(count, dtype, header.data, offset)


def imod_flags(header: Any) -> Array | None:
    fields = words(header, IMOD_STAMP_AT, 2, "i4")
    return fields[1:] if fields[0] == _IMOD_STAMP else None


def _is_modern(header: Any) -> bool:
    return bytes(header.map).startswith(b"MAP") or int(header.nversion) in _PLAUSIBLE_VERSIONS


def _stored_bytes(header: Any) -> int:
    """Return the fewest bytes that the pixels can take. A 4-bit pixel takes half of one."""
    return int(header.nx) * int(header.ny) * int(header.nz) // 2


def parse_header(content: bytes) -> Any:
    """The machine stamp is often missing or wrong, so take the byte order that makes sense."""
    candidates = []
    for order in "><" if content[212] == _BIG_ENDIAN_STAMP else "<>":
        dtype = dtypes.HEADER_DTYPE.newbyteorder(order)
        header = np.frombuffer(bytearray(content), dtype).reshape(()).view(np.recarray)
        is_sized = min(header.nx, header.ny, header.nz) > 0 and header.nsymbt >= 0
        if is_sized and int(header.mode) in _TYPES:
            candidates.append(header)
    if not candidates:
        raise FileFault("it is not an MRC file, or has a mode that is not known")
    return min(candidates, key=_stored_bytes)


def axis_letters(header: Any) -> str:
    """Return which of X, Y and Z run along the sections, rows and columns."""
    order = [abs(int(header[name])) for name in ("maps", "mapr", "mapc")]
    return "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"


def _cell_directions(angles: Any) -> Array:
    """The cell's axes, with a along X and b in the XY plane."""
    if not all(0 < angle < 180 for angle in angles):
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(angles)).round(12)
    try:
        return np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T
    except np.linalg.LinAlgError:
        return np.eye(3)


def starts_of(header: Any) -> list[int]:
    """The grid index of the first voxel along X, Y and Z."""
    starts = (header.nzstart, header.nystart, header.nxstart)
    return [int(starts[axis_letters(header).index(letter)]) for letter in "XYZ"]


def placement(header: Any) -> Placement:
    intervals = [int(header[name]) for name in ("mx", "my", "mz")]
    sizes = np.array(
        [
            length / n if 0 < length < math.inf and n > 0 else math.nan
            for length, n in zip(header.cella.tolist(), intervals, strict=True)
        ]
    )
    directions = _cell_directions(header.cellb.tolist())
    origin = np.array(header.origin.tolist())
    if not _is_modern(header):
        origin = np.roll(words(header, _OLD_ORIGIN_AT, 3, "f4").tolist(), -1)  # stored as Z, X, Y
    origin = np.where(np.isfinite(origin), origin, 0)
    if not origin.any():
        origin = directions @ np.nan_to_num(sizes * starts_of(header))
    return Placement(sizes, directions, origin)


def _dtype(header: Any) -> np.dtype[Any]:
    if header.mode == 0:
        flags = imod_flags(header)
        if flags is not None:
            return np.dtype("i1" if flags[0] & IMOD_SIGNED_BYTES else "u1")
        # MRC2014 made bytes signed. Before it, only the statistics tell.
        is_old = int(header.nversion) not in _PLAUSIBLE_VERSIONS
        if is_old and header.dmin >= 0 and header.dmax > np.iinfo(np.int8).max:
            return np.dtype("u1")
    return np.dtype(_TYPES[int(header.mode)]).newbyteorder(header.dtype["mode"].byteorder)


def _read_nibbles(raw: Raw, box: Box) -> Array:
    start, stop = box[-1].start, box[-1].stop
    pairs = raw((*box[:-1], slice(start // 2, (stop + 1) // 2)))
    pixels = np.stack([pairs & 0xF, pairs >> 4], axis=-1).reshape(*pairs.shape[:-1], -1)
    return pixels[..., start % 2 :][..., : stop - start]


def _shape(header: Any, are_images: bool) -> tuple[int, ...]:
    nx, ny, nz, mz = (int(header[name]) for name in ("nx", "ny", "nz", "mz"))
    is_volumes = utils.spacegroup_is_volume_stack(header.ispg) and mz > 0 and nz % mz == 0
    if is_volumes and not (are_images and mz == 1):
        return nz // mz, mz, ny, nx
    return (ny, nx) if nz == 1 and header.ispg == 0 else (nz, ny, nx)


def _pixels(path: Path, header: Any, shape: tuple[int, ...], packing: Packing | None) -> Any:
    offset = HEADER_BYTES + int(header.nsymbt)
    dtype = _dtype(header)
    if header.mode == _RGB:
        return Raw(path, (*shape, 3), dtype, offset, packing).lazy(3)
    if header.mode == _NIBBLES:
        raw = Raw(path, (*shape[:-1], (shape[-1] + 1) // 2), dtype, offset, packing)
        raw.check_length()
        return lazy(path, shape, dtype, partial(_read_nibbles, raw))
    return Raw(path, shape, dtype, offset, packing).lazy()


def _split(extended: bytes) -> tuple[bytes, bytes]:
    """The microscope's extended header, and the recipe that we put after it."""
    start = extended.rfind(b"{", 0, max(extended.find(_RECIPE_START), 0))
    return (extended, b"") if start < 0 else (extended[:start], extended[start:])


def read(path: Path, are_images: bool = False) -> list[Stack]:
    packing = packing_of(path)
    header = parse_header(read_bytes(path, packing, 0, HEADER_BYTES))
    if int(header.nversion) in _PLAUSIBLE_VERSIONS and header.nversion > _VERSIONS[-1]:
        remark(f"it has the newer MRC version {header.nversion}, and is read as {_VERSIONS[-1]}")
    shape = _shape(header, are_images)
    data = _pixels(path, header, shape, packing)
    axes = ("T" + axis_letters(header))[-len(shape) :]
    if are_images and len(shape) == 3:
        axes = "T" + axes[1:]
    if header.mapr < 0:  # IMOD's mark for rows stored from the top down
        data = viewed(data, range(data.ndim), [len(shape) - 2])
    extended, recipe = _split(read_bytes(path, packing, HEADER_BYTES, int(header.nsymbt)))
    place = placement(header)
    picks = ["XYZ".index(letter) for letter in axes if letter != "T"]
    stack = calibrated(
        data,
        axes + ("S" if header.mode == _RGB else ""),
        {letter: (size, "angstrom") for letter, size in zip("XYZ", place.sizes, strict=True)},
        dict(zip("XYZ", place.origin, strict=True)),
        orientation=as_orientation(place.directions[np.ix_(picks, picks)]),
        recipe=recipe_in(recipe),
        extras=Extras(mrc_header=header.tobytes(), mrc_extended_header=extended),
    )
    return [stack]


def read_images(path: Path) -> list[Stack]:
    """Many writers leave the space group 0 in volumes, so only the name tells images apart."""
    return read(path, are_images=True)
