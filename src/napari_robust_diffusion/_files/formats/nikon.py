"""Nikon's ND2."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from .. import optics
from ..extras import Extras, hex_colour
from ..faults import library, optional, remark
from ..stack import Stack, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired

_MISSING = -1


def _read_frame(
    numbers: Array, shape: tuple[int, ...], file: Any, index: tuple[int, ...], box: Box
) -> Array:
    if numbers[index] == _MISSING:
        return np.zeros(shape, bool)[box]
    # A copy, because the frame is a view of memory that closing the file unmaps.
    return np.array(file.read_frame(int(numbers[index])).reshape(shape)[box])


def _interval(experiment: Any) -> float | None:
    """Return the interval in ms. A loop without delay has only a measured period."""
    loops = [loop.parameters for loop in experiment if loop.type in ("TimeLoop", "NETimeLoop")]
    phases = [phase for loop in loops for phase in getattr(loop, "periods", [loop])]
    periods = [phase.periodMs or phase.periodDiff.avg for phase in phases]
    if len(set(periods)) > 1:
        listed = ", ".join(f"{period:g}" for period in periods)
        remark(f"its phases have the time intervals {listed} ms; only the first is kept")
    return next(filter(None, periods), None)


def _measured_interval(file: Any, frames: Array, axes: str) -> float | None:
    """Return the mean time in ms between the first frames of the time points."""
    if "T" not in axes or file.is_legacy:
        return None
    by_time = np.moveaxis(frames, axes.index("T"), 0)
    firsts = by_time.reshape(len(by_time), -1)[:, 0]
    if len(firsts) > 1 and _MISSING not in firsts:
        with optional("list of times"):
            start, end = (
                file.frame_metadata(int(frame)).channels[0].time.relativeTimeMs
                for frame in firsts[[0, -1]]
            )
            return float(end - start) / (len(firsts) - 1)
    return None


def _stage(file: Any, frame: int) -> dict[str, float]:
    if not file.is_legacy:
        with optional("stage position"):
            place = file.frame_metadata(frame).channels[0].position.stagePositionUm
            return {"X": place.x, "Y": place.y, "Z": place.z}
    return {}


def _frame_numbers(file: Any, shape: list[int]) -> Array:
    """The library would give zeros for the frames that were planned and never taken."""
    numbers = np.arange(math.prod(shape)).reshape(shape)
    taken = file.attributes.sequenceCount
    if isinstance(taken, int) and not file.is_legacy:
        return np.where(numbers < taken, numbers, _MISSING)
    return numbers


def read(path: Path) -> list[Stack]:
    opener = partial(library("nd2", "nd2", "ND2 files").ND2File, path)
    stacks = []
    with opener() as file:
        channels = [] if file.is_legacy else file.metadata.channels or []
        inner = {a: n for a, n in file.sizes.items() if a in "CYXS"}
        outer = {a: n for a, n in file.sizes.items() if a not in inner}
        is_known = channels[0].volume.axesCalibrated if channels else (False,) * 3
        sizes = zip("XYZ", file.voxel_size(), is_known, strict=True)
        steps: dict[str, Any] = {a: (size, "um") for a, size, known in sizes if known}
        if not channels and file.voxel_size()[0] != 1:  # which the library gives for "unknown"
            steps = {a: (size, "um") for a, size in zip("XYZ", file.voxel_size(), strict=True)}
        if "X" not in steps:
            steps = {}
        extras = Extras()
        with optional("description of the optics"):
            extras = Extras(optics=optics.of_nd2(channels))
        interval = _interval(file.experiment)
        numbers = _frame_numbers(file, list(outer.values()))
        numbers = np.moveaxis(numbers, list(outer).index("P"), 0) if "P" in outer else numbers[None]
        axes = "".join([*outer, *inner]).replace("P", "")
        for position in range(len(numbers)):
            frames = numbers[position, ...]
            if position and (frames == _MISSING).all():
                remark("it was stopped before all positions were reached")
                continue
            frames = frames[acquired(frames != _MISSING, axes)]
            steps["T"] = (interval or _measured_interval(file, frames, axes), "ms")
            frame = partial(_read_frame, frames, tuple(inner.values()))
            planes = Planes(opener, frame, frames.ndim, file.dtype)
            shape = (*frames.shape, *inner.values())
            stack = calibrated(
                lazy(path, shape, file.dtype, planes, 3 if "S" in inner else 2),
                axes,
                steps,
                _stage(file, int(frames.flat[0])) if "X" in steps else {},
                channel_names=[each.channel.name for each in channels],
                channel_colours=[hex_colour(*each.channel.color[:3]) for each in channels],
                extras=extras,
            )
            stacks.append(stack)
    return stacks
