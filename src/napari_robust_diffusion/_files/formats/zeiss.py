"""Zeiss's CZI. Each scene and channel has its own pixel type and its own range of planes."""

import platform
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._numerics.engine.blocks import Array
from .. import optics
from ..extras import Extras, Range
from ..faults import FileFault, library, optional
from ..stack import Stack, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired

_AXES = "VHRIBTCZ"
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}


@dataclass(frozen=True)
class _Subblock:
    plane: dict[str, int]
    pixel_type: str
    left: int
    top: int
    right: int
    bottom: int


def _has_library_here() -> bool:
    """Whether the extra installs anything. pyproject.toml has the same condition."""
    is_intel_mac = sys.platform == "darwin" and platform.machine() == "x86_64"
    return sys.version_info < (3, 14) and not is_intel_mac


def _open(path: Path) -> Any:
    try:
        czi = library("pylibCZIrw.czi", "czi", "CZI files")
    except ImportError as error:
        if _has_library_here():
            raise
        raise ImportError(
            "Reading CZI files needs pylibCZIrw, which Zeiss does not offer for Python 3.14 or "
            "later, nor for Macs with Intel processors. Use Python 3.13 on Windows, Linux or "
            "Apple silicon, or export the file from ZEN as OME-TIFF."
        ) from error
    return czi.open_czi(str(path))


def _subblocks(file: Any) -> list[_Subblock]:
    """Return the subblocks at full resolution. Those of a pyramid reach beyond the image."""
    found: list[_Subblock] = []
    reduced: list[_Subblock] = []

    def note(_: int, info: Any) -> bool:
        area = info.logicalRect
        block = _Subblock(
            info.coordinate.to_dict(),
            info.pixelType.name,
            left=area.x,
            top=area.y,
            right=area.x + area.w,
            bottom=area.y + area.h,
        )
        (reduced if info.physicalSize.w < area.w else found).append(block)
        return True

    file.enumerate_subblocks(note)
    return found or reduced


def _series(blocks: Iterable[_Subblock]) -> list[list[_Subblock]]:
    """The channels of a scene go together unless they differ in colour or in depth."""
    channels = defaultdict(list)
    for block in blocks:
        channels[block.plane.get("S", 0), block.plane.get("C", 0)].append(block)
    series: dict[Any, list[_Subblock]] = defaultdict(list)
    for (scene, _), own in sorted(channels.items()):
        depths = frozenset(block.plane.get("Z", 0) for block in own)
        series[scene, own[0].pixel_type.startswith("Bgr"), depths] += own
    return list(series.values())


def _read_plane(
    grid: Array, corner: tuple[int, int], file: Any, index: tuple[int, ...], box: Box
) -> Array:
    block = grid[index]
    if block is None:
        return np.zeros((), bool)
    rows, columns = box[:2]
    region = (
        corner[0] + columns.start,
        corner[1] + rows.start,
        columns.stop - columns.start,
        rows.stop - rows.start,
    )
    plane = {letter: value for letter, value in block.plane.items() if letter != "S"}
    scene = block.plane.get("S")
    pixels = file.read(roi=region, plane=plane, scene=scene, pixel_type=block.pixel_type)
    return pixels[..., ::-1][..., box[2]] if len(box) == 3 else pixels[..., 0]  # stored as BGR


def _steps(meta: Any) -> dict[str, tuple[Any, str]]:
    interval = meta.findtext(".//Information/Image/Dimensions/T/Positions/Interval/Increment")
    steps: dict[str, tuple[Any, str]] = {"T": (interval, "s")}
    with optional("scaling"):
        for each in meta.iterfind(".//Scaling/Items/Distance"):
            steps[each.get("Id", "")] = (abs(float(each.findtext("Value") or 0)) * 1e6, "um")
    return steps


def _colour(number: int, channels: Sequence[Any]) -> str:
    """Return a channel's colour without its alpha, or nothing."""
    stated = channels[number].findtext("Color") if number < len(channels) else None
    return f"#{stated[-6:].lower()}" if stated else ""


def _look(meta: Any, numbers: Sequence[int], types: Sequence[str]) -> dict[str, Any]:
    channels = meta.findall(".//Information/Image/Dimensions/Channels/Channel")
    shown = meta.findall(".//DisplaySetting/Channels/Channel")
    look: dict[str, Any] = {"extras": Extras(optics=optics.of_czi(meta, numbers))}
    if max(numbers) < len(channels):
        look["channel_names"] = [channels[number].get("Name", "") for number in numbers]
    if types[0].startswith("Bgr"):
        return look
    colours = [_colour(number, shown) or _colour(number, channels) for number in numbers]
    if any(colours):
        look["channel_colours"] = [colour or "#ffffff" for colour in colours]
    if max(numbers) >= len(shown):
        return look
    ranges: list[Range | None] = []
    with optional("display setting"):
        for number, pixel_type in zip(numbers, types, strict=True):
            dtype = np.dtype(_TYPES[pixel_type])
            low, high = (shown[number].findtext(name) for name in ("Low", "High"))
            if high and dtype.kind == "u" and float(low or 0) < float(high) < 1:
                full = np.iinfo(dtype).max  # they are shares of this
                ranges.append((float(low or 0) * full, float(high) * full))
            else:
                ranges.append(None)
    return {**look, "extras": replace(look["extras"], display_ranges=tuple(ranges))}


def _stack(path: Path, meta: Any, blocks: list[_Subblock]) -> Stack:
    if unknown := {block.pixel_type for block in blocks} - set(_TYPES):
        raise FileFault(f"it holds pixels of the type {unknown.pop()}, which cannot be read")
    values = {a: sorted({block.plane.get(a, 0) for block in blocks}) for a in _AXES}
    outer = "".join(letter for letter in _AXES if len(values[letter]) > 1)
    places = {a: {value: place for place, value in enumerate(values[a])} for a in outer}
    grid = np.full([len(values[letter]) for letter in outer], None, object)
    for block in blocks:
        grid[tuple(places[a][block.plane.get(a, 0)] for a in outer)] = block
    present = np.reshape([block is not None for block in grid.flat], grid.shape)
    grid = grid[acquired(present, outer)]
    left, top = min(block.left for block in blocks), min(block.top for block in blocks)
    right, bottom = max(block.right for block in blocks), max(block.bottom for block in blocks)
    samples = (3,) if blocks[0].pixel_type.startswith("Bgr") else ()
    dtype = np.result_type(*{_TYPES[block.pixel_type] for block in blocks})
    planes = Planes(partial(_open, path), partial(_read_plane, grid, (left, top)), grid.ndim, dtype)
    steps = _steps(meta)
    starts = {"X": left, "Y": top, "Z": values["Z"][0]}
    types = {block.plane.get("C", 0): block.pixel_type for block in blocks}
    return calibrated(
        lazy(
            path,
            (*grid.shape, bottom - top, right - left, *samples),
            dtype,
            planes,
            2 + len(samples),
        ),
        outer + "YX" + "S" * len(samples),
        steps,
        {a: start * (steps.get(a, (1,))[0] or 1) for a, start in starts.items()},
        **_look(meta, values["C"], [types[number] for number in values["C"]]),
    )


def read(path: Path) -> list[Stack]:
    with _open(path) as file:
        meta = ElementTree.fromstring(file.raw_metadata or "<none/>")
        blocks = _subblocks(file)
    return [_stack(path, meta, series) for series in _series(blocks)]
