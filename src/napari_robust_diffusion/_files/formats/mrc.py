"""MRC and CCP4 maps."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ..._numerics.blocks import Array
from ..stack import Stack, calibrated, rearranged, recipe_in, spatial_unit, step, with_known_axes
from ..stores import Box, Raw, Target, lazy

_HEADER = 1024
_WIDENED = {"uint8": "uint16"}  # MRC's bytes are signed


def _read_compressed(path: Path, box: Box) -> Array:
    with mrcfile.open(path) as file:
        return np.array(file.data[box])


def read(path: Path) -> list[Stack]:
    with mrcfile.open(path, header_only=True) as file:
        header, extended = file.header.copy(), np.asarray(file.extended_header).tobytes()
        is_plain = type(file) is mrcfile.mrcfile.MrcFile
    shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
    # The header says which of X, Y and Z run along its sections, rows and columns.
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[n - 1] for n in order) if sorted(order) == [1, 2, 3] else "ZYX"
    sizes = {
        a: float(header.cella[a.lower()]) / (int(header[f"m{a.lower()}"]) or math.nan)
        for a in "XYZ"
    }
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    origin = {a: float(header.origin[a.lower()]) or int(starts[a]) * sizes[a] for a in "XYZ"}
    if is_plain:
        raw = Raw(path, shape, dtype, _HEADER + int(header.nsymbt))
        raw.check_length()
        data = lazy(path, shape, dtype, raw)
    else:
        data = lazy(path, shape, dtype, partial(_read_compressed, path), chunks=shape)
    # Many writers leave the space group 0 in volumes, so only .mrcs means separate images.
    if path.suffix.lower() == ".mrcs":
        letters = "T" + letters[1:]
    steps = {a: (size, "angstrom") for a, size in sizes.items()}
    return [
        calibrated(data, ("T" + letters)[-len(shape) :], steps, origin, recipe=recipe_in(extended))
    ]


def _write_statistics(path: Path, raw: Raw, _: Any) -> None:
    """Viewers set their contrast from these."""
    low, high, total, squares, count = math.inf, -math.inf, 0.0, 0.0, 0
    for index in np.ndindex(*raw.shape[:-2]):
        values = raw((*(slice(i, i + 1) for i in index), *(slice(0, n) for n in raw.shape[-2:])))
        values = values[np.isfinite(values)].astype(float)
        low, high = values.min(initial=low), values.max(initial=high)
        total, squares, count = (
            total + values.sum(),
            squares + np.square(values).sum(),
            count + values.size,
        )
    with mrcfile.mmap(path, "r+") as file:
        if count:
            file.header.dmin, file.header.dmax, file.header.dmean = low, high, total / count
            file.header.rms = math.sqrt(max(squares / count - (total / count) ** 2, 0))


def create(path: Path, stack: Stack) -> Target:
    stack = with_known_axes(stack, "TZYX", "MRC")
    space = [letter for letter in stack.axes if letter != "T"]
    space = [letter for letter in "ZYX" if letter not in space] + space
    stack = rearranged(stack, "T" * ("T" in stack.axes) + "".join(space))
    data = stack.data.astype(_WIDENED.get(stack.data.dtype.name, stack.data.dtype))
    if data.dtype.name not in ("int8", "int16", "uint16", "float16", "float32"):
        raise ValueError(f"MRC cannot hold {data.dtype}. Convert to float32 or a 16-bit type.")
    recipe = np.frombuffer(stack.recipe.to_json().encode(), "V1") if stack.recipe else None
    mode, kind = utils.mode_from_dtype(data.dtype), b"MRCO" if stack.recipe else None
    with mrcfile.new_mmap(path, data.shape, mode, extended_header=recipe, exttyp=kind) as file:
        header, lengths = file.header, dict(zip(stack.axes, data.shape, strict=True))
        header.maps, header.mapr, header.mapc = ("XYZ".index(letter) + 1 for letter in space)
        is_known = spatial_unit(stack) or len({step(stack, a)[0] for a in space}) > 1
        for letter in space:
            size, header.origin[letter.lower()], _ = step(stack, letter, "angstrom")
            header[f"m{letter.lower()}"] = lengths[letter]
            header.cella[letter.lower()] = size * lengths[letter] if is_known else 0
        if "T" in stack.axes:  # there mz counts a volume's sections, whichever axis they are
            header.cella.z *= data.shape[1] / header.mz
            header.mz = data.shape[1]
        raw = Raw(path, data.shape, file.data.dtype, _HEADER + int(header.nsymbt))
    return Target(data, raw, partial(_write_statistics, path, raw))
