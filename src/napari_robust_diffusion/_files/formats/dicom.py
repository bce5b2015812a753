"""DICOM files and series: frames sorted into volumes by where they lie."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec

from ..._numerics.engine.blocks import Array
from ..extras import Extras
from ..faults import FileFault, remark
from ..stack import Stack, as_orientation, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired
from ..views import rescale
from . import dicom_time
from .dicom_frames import Frame, frames_in, pixels_of

_SAME_PLACE = 1e-4  # mm
_UNEVEN = 0.1  # of a step; positions are often rounded
_AXIAL = np.eye(3)[:2]
_UNSCALED = (1, 0)


def _read_frame(grid: Array, _: None, index: tuple[int, ...], box: Box) -> Array:
    frame = grid[index]
    if frame is None:
        return np.zeros((), bool)
    pixels = pixels_of(frame)[box]
    slope, intercept = frame.rescale
    return pixels if frame.rescale == _UNSCALED else rescale(slope, intercept, pixels)


def _slices(frames: list[Frame], normal: Array) -> list[list[Frame]]:
    """Group the frames by their place along the normal, each group in the order of time."""
    frames = sorted(frames, key=lambda frame: frame.order)
    if any(frame.position is None for frame in frames):
        return [[frame] for frame in frames] if frames[0].is_slice else [frames]
    heights = np.array([frame.position for frame in frames]) @ normal
    levels = np.sort(heights)
    levels = levels[np.diff(levels, prepend=-np.inf) > _SAME_PLACE]
    slices: list[list[Frame]] = [[] for _ in levels]
    for frame, place in zip(frames, np.searchsorted(levels, heights, "right") - 1, strict=True):
        slices[place].append(frame)
    return slices


def _slice_step(slices: list[list[Frame]], normal: Array) -> Array | None:
    """Return the step between slices. With a tilted gantry it is not along the normal."""
    first = slices[0][0]
    if first.position is None or len(slices) == 1:
        return normal * abs(first.slice_spacing) if first.slice_spacing else None
    gaps = np.diff(np.array([frames[0].position for frames in slices]), axis=0)
    lengths = np.linalg.norm(gaps, axis=1)
    if np.ptp(lengths) <= _UNEVEN * np.median(lengths):
        return np.asarray(gaps.mean(axis=0))
    remark(
        f"its slices are unevenly spaced, {lengths.min():g} to {lengths.max():g} mm apart, so some "
        "may be missing; the median step is used"
    )
    return np.asarray(np.median(gaps, axis=0))


def _stack(place: Path, frames: list[Frame], sources: tuple[Path, ...]) -> Stack:
    in_plane = _AXIAL if frames[0].directions is None else frames[0].directions
    normal = np.cross(*in_plane)
    slices = _slices(frames, normal)
    grid = dicom_time.grid_of(slices)
    grid = grid[acquired(np.not_equal(grid, np.array(None)), "TZ")]
    interval = dicom_time.interval(grid)
    first = slices[0][0]
    step = _slice_step(slices, normal)
    has_depth = grid.shape[1] > 1
    outer = ("T" if len(grid) > 1 else "") + ("Z" if has_depth else "")
    grid = grid.reshape([n for letter, n in zip("TZ", grid.shape, strict=True) if letter in outer])

    example = pixels_of(first)
    dtype = np.result_type(example, pixels_of(slices[-1][-1]))
    if any(frame.rescale != _UNSCALED for frame in frames):
        dtype = np.result_type(dtype, np.float32)
    planes = Planes(nullcontext, partial(_read_frame, grid), grid.ndim, dtype)
    steps: dict[str, Any] = {"T": (interval, "ms")}
    steps |= {a: (size, "mm") for a, size in zip("YX", first.pixel_spacing, strict=False)}
    if step is not None and first.pixel_spacing:
        steps["Z"] = (np.linalg.norm(step), "mm")
    across = normal if step is None or not step.any() else step / np.linalg.norm(step)
    matrix = np.column_stack([*in_plane, across])
    origin = {} if first.position is None else dict(zip("XYZ", first.position, strict=True))
    orientation = matrix[::-1, ::-1]
    slice_affine = None
    if not has_depth:
        is_oblique = in_plane[:, 2].any()
        if first.position is not None and (first.position[2] or is_oblique):
            slice_affine = from_matvec(matrix * [1, 1, steps.get("Z", (1,))[0]], first.position)
        origin, orientation = ({}, np.eye(2)) if is_oblique else (origin, orientation[1:, 1:])
    return calibrated(
        lazy(place, grid.shape + example.shape, dtype, planes, example.ndim, stamps=()),
        outer + "YXS"[: example.ndim],
        steps,
        origin,
        name=first.name,
        orientation=as_orientation(orientation),
        extras=Extras(
            display_ranges=(first.window,),
            white_is_zero=first.white_is_zero,
            is_lps=first.directions is not None,
            slice_affine=slice_affine,
            sources=sources,
        ),
    )


def read_files(files: Sequence[Path]) -> list[Stack]:
    series = defaultdict(list)
    for path in files:
        for frame in frames_in(path):
            series[frame.series].append(frame)
    place = files[0] if len(files) == 1 else files[0].parent
    refused = {key: frames[0] for key, frames in series.items() if frames[0].refusal}
    for frame in refused.values():
        if len(refused) == len(series):
            raise FileFault(f"it is {frame.refusal}")
        remark(f"its series {frame.name} is left out. It is {frame.refusal}")
    return [_stack(place, series[key], tuple(files)) for key in sorted(series.keys() - refused)]


def read(path: Path) -> list[Stack]:
    return read_files([path])
