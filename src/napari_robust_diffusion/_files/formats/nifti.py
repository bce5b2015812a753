"""NIfTI, plain or gzipped. Axes come in the file's own order, X first."""

import gzip
import math
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ..._numerics.blocks import Array
from .. import units
from ..stack import (
    Stack,
    calibrated,
    directions,
    rearranged,
    recipe_in,
    spatial_unit,
    step,
    with_known_axes,
)
from ..stores import Box, Raw, Target, lazy

_AXES = "XYZTCQQ"
_UNITS = {"meter": "meter", "millimeter": "mm", units.MICROMETRE: "micron"}
_BEST_COMPRESSION = 1100  # gzip's limit is 1032


def _read_box(proxy: Any, box: Box) -> Array:
    return np.asarray(proxy[box])


def _check_length(path: Path, proxy: Any) -> None:
    if path.suffix.lower() != ".gz":
        return Raw(path, proxy.shape, proxy.dtype, proxy.offset).check_length()
    needed = proxy.offset + math.prod(proxy.shape) * proxy.dtype.itemsize
    if needed > _BEST_COMPRESSION * path.stat().st_size:
        raise ValueError(f"it is truncated: its header needs {needed:,} bytes")
    with path.open("rb") as file:
        file.seek(-4, 2)
        ends_right = int.from_bytes(file.read(), "little") == needed % 2**32
    if not ends_right:  # gzip ends with the length; if that is off, see whether the data is there
        try:
            proxy[(-1,) * len(proxy.shape)]
        except (EOFError, OSError, ValueError) as error:
            raise ValueError(f"it is truncated ({error})") from error
    return None


def read(path: Path) -> list[Stack]:
    image: Any = nibabel.load(path, mmap=False)
    header, proxy = image.header, image.dataobj
    _check_length(path, proxy)
    if proxy.dtype.names:
        raise ValueError("it holds packed RGB voxels; save its colours along a fifth axis")
    shape, axes = proxy.shape, _AXES[: len(proxy.shape)]
    dtype = (
        proxy.dtype
        if (proxy.slope, proxy.inter) == (1, 0)
        else np.result_type(proxy.dtype, np.float32)
    )
    chunks = [n if letter in "XYZ" else 1 for n, letter in zip(shape, axes, strict=True)]
    if len(shape) > 2:
        chunks[2] = min(shape[2], max((1 << 23) // (shape[0] * shape[1]), 1))
    space, time = header.get_xyzt_units()
    steps = {
        a: (size, time if a == "T" else space)
        for a, size in zip(axes[:4], header.get_zooms(), strict=False)
    }
    placed = header["sform_code"] or header["qform_code"]
    affine, n = image.affine if placed else np.eye(4), min(len(shape), 3)
    matrix = (affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0).clip(1e-30))[:n, :n]
    recipes = [recipe_in(extension.content) for extension in header.extensions]
    stack = calibrated(
        lazy(path, shape, dtype, partial(_read_box, proxy), chunks=tuple(chunks)),
        axes,
        steps,
        dict(zip("XYZ", affine[:3, 3], strict=True)),
        orientation=None if np.allclose(matrix, np.eye(n)) else tuple(map(tuple, matrix.tolist())),
        is_labels=header["intent_code"] == 1002,
        recipe=next(filter(None, recipes), None),
    )
    return [stack]


def _compress(plain: Path, path: Path, _: Any) -> None:
    with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as packed:
        shutil.copyfileobj(source, packed, 1 << 22)


def create(path: Path, stack: Stack, compressed: bool = False) -> Target:
    stack = with_known_axes(stack, _AXES[:5], "NIfTI")
    # NIfTI's axes have fixed places and X runs fastest, which is C order with the axes reversed.
    stack = rearranged(stack, _AXES[: max(map(_AXES.index, stack.axes + "Y")) + 1][::-1])
    data = stack.data.astype(np.float32) if stack.data.dtype == np.float16 else stack.data
    header: Any = (nibabel.Nifti2Header if max(data.shape) > 32767 else nibabel.Nifti1Header)(
        endianness="<"
    )
    header.set_data_shape(data.shape[::-1])
    header.set_data_dtype(data.dtype)
    own = spatial_unit(stack)
    unit = own if own is None or own in _UNITS else units.MICROMETRE
    sizes, starts, _ = zip(*(step(stack, letter, unit) for letter in "XYZ"), strict=True)
    affine = nibabel.affines.from_matvec(directions(stack, "XYZ") * sizes, starts)
    header.set_qform(affine, "aligned")
    header.set_sform(affine, "aligned")
    interval, _, time_unit = step(stack, "T", "second")
    header.set_zooms((*sizes, interval, 1.0)[: data.ndim])
    header.set_xyzt_units(_UNITS.get(unit or ""), time_unit and "sec")
    if stack.is_labels:
        header.set_intent("label")
    if stack.recipe:
        header.extensions.append(
            nibabel.nifti1.Nifti1Extension("comment", stack.recipe.to_json().encode())
        )
    plain = path.with_name("uncompressed") if compressed else path
    with plain.open("wb") as file:
        header.write_to(file)
    target = Target(data, Raw(plain, data.shape, header.get_data_dtype(), header.get_data_offset()))
    return Target(data, target.store, partial(_compress, plain, path)) if compressed else target
