"""NIfTI-1 and -2, plain or gzipped. Axes come in the file's own order, X first."""

import gzip
import io
import shutil
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ..._api.advice.notices import warn
from ..._numerics.engine.blocks import Array
from .. import units
from ..extras import Extras, display_range
from ..faults import FileFault, parsing
from ..losses import GEOMETRY, Fact
from ..packing import Packing, packing_of, read_bytes
from ..stack import (
    Stack,
    as_orientation,
    calibrated,
    directions,
    rearranged,
    recipe_in,
    spatial_unit,
    step,
    with_known_axes,
)
from ..stores import Raw
from ..target import Target
from ..views import converted, rescale, viewed, with_new_axis

_AXES = "XYZTCQQ"
_UNITS = {"meter": "meter", "millimeter": "mm", units.MICROMETRE: "micron"}
_SPACE_UNITS = {1: "m", 2: "mm", 3: "um"}  # by the low bits of xyzt_units
_TIME_UNITS = {8: "s", 16: "ms", 24: "us"}
_HEADERS = {348: nibabel.Nifti1Header, 540: nibabel.Nifti2Header}  # by their size
_LABEL_INTENTS = (1002, 1003)
_CIFTI_INTENTS = range(3000, 3100)
_LONGEST_NIFTI1_AXIS = 32767
_VOXELS_PER_CHUNK = 1 << 23
_LPS_TO_RAS = np.diag([-1.0, -1, 1, 1])
_FORMS = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)
_ACQUISITION = ("descrip", "dim_info", "slice_code", "slice_start", "slice_end", "slice_duration")
_SPACE_BITS, _TIME_BITS = 0x07, 0x38  # of xyzt_units


def _header(path: Path, packing: Packing | None) -> Any:
    start = read_bytes(path, packing, 0, 4)
    sizes = {int.from_bytes(start, "little"), int.from_bytes(start, "big")} & set(_HEADERS)
    if not sizes:
        raise FileFault("it is not a NIfTI file")
    size = sizes.pop()
    bare = _HEADERS[size](read_bytes(path, packing, 0, size), check=False)
    magic = bytes(bare["magic"])[:3]
    if magic.startswith(b"n+") and magic[2:].isdigit() and int(magic[2:]) > 2:
        raise FileFault(f"it is NIfTI-{int(magic[2:])}, and this release reads up to NIfTI-2")
    if magic not in (b"n+1", b"n+2"):
        raise FileFault("it is not a NIfTI file that holds its own voxels")
    with parsing("NIfTI header"):
        # By nifti1.h, an offset that points into the header means right after it.
        bare["vox_offset"] = max(int(bare["vox_offset"]), bare.single_vox_offset)
    extensions = read_bytes(path, packing, size, int(bare["vox_offset"]) - size)
    bare["pixdim"][1:4] = np.where(bare["pixdim"][1:4], abs(bare["pixdim"][1:4]), 1)
    return _HEADERS[size].from_fileobj(io.BytesIO(bare.binaryblock + extensions), check=False)


def _affine(header: Any) -> Array:
    """Return the affine, by the three methods of nifti1.h."""
    if header["sform_code"] > 0:
        affine = header.get_sform()
        if np.isfinite(affine).all() and affine[:3, :2].any(axis=0).all():
            return affine
    if header["qform_code"] > 0:
        header = header.copy()
        header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
        return header.get_qform()
    return np.diag([*header["pixdim"][1:4].tolist(), 1])


def _pixels(path: Path, header: Any, packing: Packing | None) -> tuple[Any, str]:
    shape = header.get_data_shape()
    dtype = header.get_data_dtype()
    if not 0 < header["dim"][0] <= len(_AXES):
        raise FileFault(f"its header claims {header['dim'][0]} axes")
    axes = _AXES[: len(shape)]
    order = list(range(len(shape)))[::-1]
    chunks = [n if letter in "XYZ" else 1 for n, letter in zip(shape, axes, strict=True)]
    if len(shape) > 2:
        chunks[2] = min(shape[2], max(_VOXELS_PER_CHUNK // max(shape[0] * shape[1], 1), 1))
    # X runs fastest, which is C order with the axes reversed. Colours run faster still.
    samples = (len(dtype.names),) if dtype.names else ()
    raw = Raw(
        path,
        (*shape[::-1], *samples),
        np.dtype("u1") if samples else dtype,
        header.get_data_offset(),
        packing,
    )
    data = raw.lazy(chunks=(*chunks[::-1], *samples))
    if samples:
        return viewed(data, [*order, len(shape)]), axes + "S"
    data = viewed(data, order)
    slope, intercept = float(header["scl_slope"]), float(np.nan_to_num(header["scl_inter"]))
    if np.isfinite(slope) and slope != 0 and (slope, intercept) != (1, 0):
        data = converted(data, partial(rescale, slope, intercept))
    return data, axes


def read(path: Path) -> list[Stack]:
    packing = packing_of(path)
    header = _header(path, packing)
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise FileFault("it is a CIFTI matrix, not an image")
    data, axes = _pixels(path, header, packing)
    affine = np.nan_to_num(_affine(header), posinf=0, neginf=0)
    if axes.startswith("XY") and "Z" not in axes and affine[2, [0, 1, 3]].any():
        data, axes = with_new_axis(data, 2), "XYZ" + axes[2:]  # a slice outside the XY plane
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    matrix = np.where(sizes > 0, affine[:3, :3] / sizes.clip(1e-300), np.eye(3))
    count = sum(letter in "XYZ" for letter in axes)
    code = int(header["xyzt_units"])
    steps = {
        a: (size, _SPACE_UNITS.get(code & _SPACE_BITS))
        for a, size in zip("XYZ", sizes, strict=True)
    }
    steps["T"] = (header["pixdim"][4], _TIME_UNITS.get(code & _TIME_BITS))
    recipes = [recipe_in(extension.content) for extension in header.extensions]
    channels = data.shape[axes.index("C")] if "C" in axes else 1
    stack = calibrated(
        data,
        axes,
        steps,
        {**dict(zip("XYZ", affine[:3, 3], strict=True)), "T": header["toffset"]},
        orientation=as_orientation(matrix[:count, :count]),
        is_labels=int(header["intent_code"]) in _LABEL_INTENTS,
        recipe=next(filter(None, recipes), None),
        extras=Extras(
            nifti_header=header,
            display_ranges=(display_range(header["cal_min"], header["cal_max"]),) * channels,
        ),
    )
    return [stack]


def _compress(plain: Path, path: Path, _: Any) -> None:
    with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as packed:
        shutil.copyfileobj(source, packed, 1 << 22)


def _set_placement(header: Any, stack: Stack) -> None:
    own = spatial_unit(stack)
    unit = own if own is None or own in _UNITS else units.MICROMETRE
    sizes, starts, _ = zip(*(step(stack, letter, unit) for letter in "XYZ"), strict=True)
    affine = nibabel.affines.from_matvec(directions(stack, "XYZ") * sizes, starts)
    if stack.extras.slice_affine is not None:
        affine = stack.extras.slice_affine * [*sizes[:2], 1, 1]
    if stack.extras.is_lps:
        affine = _LPS_TO_RAS @ affine
    source = stack.extras.nifti_header
    columns = [axis for axis, letter in enumerate("XYZ") if letter in stack.axes] + [3]
    if source is not None and np.allclose(affine[:, columns], _affine(source)[:, columns]):
        # Both forms stay as they were, with the codes that say which space each is in.
        for name in (*_FORMS, *_ACQUISITION):
            header[name] = source[name]
        header["pixdim"][:4] = source["pixdim"][:4]
    else:
        header.set_sform(affine, "aligned")
        unit_vectors = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
        is_sheared = not np.allclose(unit_vectors.T @ unit_vectors, np.eye(3), atol=1e-3)
        header.set_qform(affine, "unknown" if is_sheared else "aligned")  # it holds no shear
        if is_sheared:
            warn(
                "The image's axes are sheared, as by a tilted gantry. The NIfTI file holds the "
                "shear, but programs that use ITK will refuse it. Resample the image for those."
            )
    interval, start, time_unit = step(stack, "T", "second")
    header["pixdim"][4], header["toffset"] = interval, start
    header.set_xyzt_units(_UNITS.get(unit or ""), time_unit and "sec")


def _stored(stack: Stack) -> tuple[Stack, tuple[int, ...], Any]:
    """The stack in the order of the file, and the shape and type for its header."""
    samples = stack.data.shape[stack.axes.index("S")] if "S" in stack.axes else 0
    colours = "S" if samples in (3, 4) and stack.data.dtype == np.uint8 else ""
    stack = with_known_axes(stack, _AXES[:5] + colours, "NIfTI")
    axes = _AXES[: max(map(_AXES.find, stack.axes + "Y")) + 1]
    stack = rearranged(stack, axes[::-1] + colours)
    shape = stack.data.shape[: len(axes)][::-1]
    source = stack.extras.nifti_header
    if source is not None and source["dim"][0] == 2 and shape[2:] == (1,):
        shape = shape[:2]
    if stack.data.dtype.itemsize > 8:
        raise ValueError(f"NIfTI cannot hold {stack.data.dtype}. Convert to float64.")
    return stack, shape, np.dtype([(name, "u1") for name in "RGBA"[:samples]]) if colours else None


def create(path: Path, stack: Stack, compressed: bool = False) -> Target:
    stack, shape, packed_type = _stored(stack)
    data = stack.data.astype(np.float32) if stack.data.dtype == np.float16 else stack.data
    is_large = max(shape) > _LONGEST_NIFTI1_AXIS
    is_second = is_large or isinstance(stack.extras.nifti_header, nibabel.Nifti2Header)
    header: Any = (nibabel.Nifti2Header if is_second else nibabel.Nifti1Header)(endianness="<")
    header.set_data_shape(shape)
    header.set_data_dtype(packed_type or data.dtype)
    _set_placement(header, stack)
    kept = GEOMETRY | Fact.SLICE_PLACEMENT
    ranges = set(stack.extras.display_ranges)
    if len(ranges) == 1 and (limits := ranges.pop()):
        header["cal_min"], header["cal_max"] = limits
        kept |= Fact.DISPLAY_RANGE
    if stack.is_labels:
        header.set_intent("label")
    if stack.recipe:
        recipe = stack.recipe.to_json().encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", recipe))
    plain = path.with_name("uncompressed") if compressed else path
    with plain.open("wb") as file:
        header.write_to(file)
    raw = Raw(plain, data.shape, data.dtype.newbyteorder("<"), header.get_data_offset())
    if compressed:
        return Target(data, raw, kept, partial(_compress, plain, path))
    return Target(data, raw, kept)
