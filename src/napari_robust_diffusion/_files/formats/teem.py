"""NRRD, Teem's format, with its pixels attached (.nrrd) or in a file of their own (.nhdr)."""

import io
import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..axis_names import axes_from
from ..extras import Extras
from ..faults import FileFault, library, parsing
from ..packing import packing_of, unpacked_length
from ..stack import Stack, as_orientation, calibrated
from ..stores import Raw, in_memory
from ..views import with_new_axis

_NEWEST = 5
_LONGEST_HEADER = 16 << 20
_COLOUR_KINDS = ("rgb-color", "rgba-color", "3-color", "4-color")
_SPACE_KINDS = ("domain", "space", "???", "none")
_TEXT = ("ascii", "text", "txt")
_PACKED = ("gzip", "gz", "bzip2", "bz2")


def _header_lines(file: BinaryIO) -> list[str]:
    magic = re.fullmatch(rb"NRRD(\d{4})\s*", file.readline(16))
    if magic is None:
        raise FileFault("it is not an NRRD file")
    if int(magic[1]) > _NEWEST:
        raise FileFault(
            f"it is NRRD version {int(magic[1])}, and this release reads up to {_NEWEST}"
        )
    lines = [magic[0]]
    while file.tell() < _LONGEST_HEADER and (line := file.readline(_LONGEST_HEADER)).strip():
        lines.append(line)
    # Given bytes, pynrrd would drop all that is not ASCII, and turn µm into m.
    return [line.decode(errors="replace").replace("\ufffdm", "µm") for line in lines]


def _field(header: dict[str, Any], name: str, default: Any = None) -> Any:
    return header.get(name, header.get(name.replace(" ", ""), default))


def _dtype(nrrd: Any, header: dict[str, Any]) -> np.dtype[Any]:
    """pynrrd knows the many spellings of each type, and tells by reading one value."""
    one = {"dimension": 1, "sizes": np.array([1]), "encoding": "raw", "type": header["type"]}
    return nrrd.read_data(
        {**one, "endian": header.get("endian", "little")}, io.BytesIO(bytes(8))
    ).dtype


def _pixels(nrrd: Any, path: Path, header: dict[str, Any], file: Path, start: int) -> Any:
    with parsing("NRRD header"):
        shape = tuple(map(int, header["sizes"][::-1]))
        encoding = header["encoding"].lower()
        dtype = _dtype(nrrd, header)
        skip = _field(header, "byte skip", 0)
    with file.open("rb") as stream:
        stream.seek(start)
        if encoding in _TEXT:
            return in_memory(nrrd.read_data(header, stream, str(path), index_order="C"), path)
        for _ in range(min(_field(header, "line skip", 0), _LONGEST_HEADER)):
            stream.readline()
        start = stream.tell()
    plane = 3 if shape[-1] <= 4 else 2
    if encoding == "raw":
        from_end = file.stat().st_size - math.prod(shape) * dtype.itemsize
        offset = max(from_end, start) if skip < 0 else start + skip
        return Raw(file, shape, dtype, offset).lazy(plane)
    if encoding not in _PACKED:
        raise FileFault(f"its encoding, {encoding}, cannot be read")
    packing = packing_of(file, start)
    if packing is None:
        raise FileFault(f"it is truncated or damaged: its pixels are not in {encoding}")
    if skip < 0:
        skip = max(unpacked_length(file, start, packing) - math.prod(shape) * dtype.itemsize, 0)
    return Raw(file, shape, dtype, skip, packing).lazy(plane)


def _vectors(header: dict[str, Any], ndim: int) -> list[Array | None]:
    """The step along each axis as a vector in space, slowest axis first."""
    rows = [np.array(row, float) for row in header.get("space directions", [None] * ndim)]
    return [row if np.isfinite(row).all() and row.any() else None for row in rows[::-1]]


def _axes(header: dict[str, Any], shape: tuple[int, ...]) -> str:
    ndim = len(shape)
    vectors = _vectors(header, len(shape))
    is_placed = any(vector is not None for vector in vectors)
    stated = [kind.lower() for kind in header.get("kinds", ["none"] * ndim)][::-1]
    kinds: list[str | None] = []
    for kind, vector in zip(stated, vectors, strict=True):
        if kind == "time" or (vector is not None and len(vector) > 3 and not vector[:3].any()):
            kinds.append("time")
        elif vector is not None or (kind in ("domain", "space") and not is_placed):
            kinds.append("space")
        else:
            kinds.append(None if kind in _SPACE_KINDS and not is_placed else "channel")
    # Beside directions, labels are only names.
    labels = [None] * ndim if is_placed else header.get("labels", [None] * ndim)[::-1]
    letters = list(axes_from(labels, shape, kinds))
    for axis, kind in enumerate(stated):
        if kind in _COLOUR_KINDS and shape[axis] in (3, 4) and "S" not in letters:
            letters[axis] = "S"
    return "".join(letters)


def _signs(space: str) -> Array | None:
    """Return the signs that turn an anatomical space into LPS."""
    words = space.lower().removesuffix("-time").split("-")
    initials = "".join(word[0] for word in words) if len(words) == 3 else words[0][:3]
    if initials not in ("lps", "ras", "las"):
        return None
    return np.array([1 if own == lps else -1 for own, lps in zip(initials, "lps", strict=True)])


def _placed(
    data: Any, axes: str, header: dict[str, Any], sources: tuple[Path, ...]
) -> dict[str, Any]:
    """The arguments of `calibrated`."""
    blank = [None] * len(axes)
    per_axis = (_field(header, name, blank)[::-1] for name in ("spacings", "units", "axis mins"))
    steps, origin = {}, {}
    for letter, size, unit, start in zip(axes, *per_axis, strict=True):
        steps[letter] = (size, unit)
        origin[letter] = start
    signs = _signs(header.get("space", "none"))
    is_ras = signs is not None and signs[1] < 0
    flip = np.ones(3) if signs is None else signs * ([-1, -1, 1] if is_ras else 1)
    units = header.get("space units", [None if signs is None else "mm"])  # as ITK assumes
    matrix = np.eye(3)
    for letter, vector in zip(axes, _vectors(header, len(axes)), strict=True):
        if vector is not None and letter in SPATIAL:
            vector = np.pad(vector, (0, 3))[:3] * flip
            steps[letter] = (np.linalg.norm(vector), units[0])
            matrix[:, "XYZ".index(letter)] = vector / np.linalg.norm(vector)
        elif vector is not None and letter == "T":
            steps[letter] = (vector[-1], units[-1])
    if "space origin" in header:
        origin |= zip("XYZ", np.pad(header["space origin"], (0, 3))[:3] * flip, strict=True)
    if "Z" not in axes and "Y" in axes and (matrix[2, :2].any() or origin.get("Z")):
        # A slice outside the XY plane needs a third axis to say where it lies.
        data = with_new_axis(data, axes.index("Y"))
        axes = axes.replace("Y", "ZY")
        matrix[:, 2] = np.cross(matrix[:, 0], matrix[:, 1])
    picks = ["XYZ".index(letter) for letter in axes if letter in SPATIAL]
    return {
        "data": data,
        "axes": axes,
        "steps": steps,
        "origin": origin,
        "orientation": as_orientation(matrix[np.ix_(picks, picks)]),
        "is_labels": "Segment0_ID" in header,  # as 3D Slicer marks a segmentation
        "extras": Extras(is_lps=signs is not None and not is_ras, sources=sources),
    }


def read(path: Path) -> list[Stack]:
    nrrd = library("nrrd", "nrrd", "NRRD files")
    with path.open("rb") as stream:
        lines = _header_lines(stream)
        file = path
        start = stream.tell()
    if any(re.match(r"data ?file: *(LIST|\S*%\S* +-?\d)", line) for line in lines):
        raise FileFault("its pixels are spread over several files; join them with `unu save`")
    header = nrrd.read_header(lines)
    if name := _field(header, "data file"):
        file = path.parent / name
        start = 0
        if not file.is_file():
            raise FileFault(f"its pixels are in {name}, which is missing")
    data = _pixels(nrrd, path, header, file, start)
    with parsing("NRRD header"):
        axes = _axes(header, data.shape)
        described = _placed(data, axes, header, (path, file))
    return [calibrated(**described)]
