"""Leica's LIF.

liffile finds the images. Their pixels are read by the strides that the file states, which also
serves channels of different types, padded rows and acquisitions that were stopped early.
"""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._numerics.engine.blocks import Array
from .. import optics
from ..extras import Extras, hex_colour
from ..faults import FileFault, library, parsing, remark
from ..stack import Stack, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired

_DESCRIPTION = "./Data/Image/ImageDescription"
_LETTERS = {1: "X", 2: "Y", 3: "Z", 4: "T"}  # by DimID
_MOSAIC = 10
_MOST_PLANES = 1 << 25
_COLOURS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
}
_GRADIENT = re.compile(r"gradient\((\d+),(\d+),(\d+)\)")


def _colour(table_name: str) -> str:
    name = table_name.lower().replace(" ", "")
    if gradient := _GRADIENT.fullmatch(name):
        blue, green, red = map(int, gradient.groups())
        return hex_colour(red, green, blue)
    return _COLOURS.get(name, "#ffffff")


@dataclass(frozen=True)
class _Channel:
    offset: int
    dtype: np.dtype[Any]
    tag: int  # 1, 2 and 3 for the red, green and blue of a colour camera
    colour: str

    @classmethod
    def of(cls, element: Any) -> "_Channel":
        bits = int(element.attrib["Resolution"])
        size = 1 << (max(bits - 1, 0) // 8).bit_length()  # in bytes: 1, 2, 4 or 8
        return cls(
            offset=int(element.attrib["BytesInc"]),
            dtype=np.dtype(f"<{'uf'[int(element.attrib['DataType'])]}{size}"),
            tag=int(element.get("ChannelTag", 0)),
            colour=_colour(element.get("LUTName", "")),
        )


@dataclass(frozen=True)
class _Axis:
    letter: str
    length: int
    stride: int


@dataclass(frozen=True, eq=False)
class _Layout:
    """A plane is the two fastest axes. `starts` and `channels` say where each lies, and whose."""

    starts: Array  # -1 for a plane that was never taken
    channels: Array
    groups: list[list[_Channel]]  # for each channel, its one or three samples
    plane: list[_Axis]

    def __call__(self, file: BinaryIO, index: tuple[int, ...], box: Box) -> Array:
        if self.starts[index] < 0:
            return np.zeros((), bool)
        parts = box[: len(self.plane)]
        strides = [axis.stride for axis in self.plane]
        shape = [part.stop - part.start for part in parts]
        first = int(self.starts[index] + np.dot([part.start for part in parts], strides))
        span = int(np.dot(np.subtract(shape, 1), strides))
        samples = []
        for sample in self.groups[self.channels[index]]:
            file.seek(first + sample.offset)
            content = file.read(span + sample.dtype.itemsize)
            if len(content) < span + sample.dtype.itemsize:
                raise FileFault("it is truncated")
            samples.append(np.ndarray(shape, sample.dtype, content, 0, strides))
        return np.stack(samples, -1)[..., box[-1]] if len(samples) > 1 else samples[0]


def _groups(image: Any, fastest: int) -> list[list[_Channel]]:
    elements = image.xml_element.iterfind(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels = sorted(map(_Channel.of, elements), key=lambda channel: channel.offset)
    is_colour = len(channels) % 3 == 0 and fastest == 3 * channels[0].dtype.itemsize
    if not is_colour:
        return [[channel] for channel in channels]
    triples = (channels[start : start + 3] for start in range(0, len(channels), 3))
    return [sorted(triple, key=lambda channel: channel.tag) for triple in triples]


def _geometry(image: Any) -> tuple[list[_Axis], dict[str, Any], dict[str, float]]:
    axes = []
    steps = {}
    origin = {}
    for element in image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/DimensionDescription"):
        kind, length = int(element.attrib["DimID"]), int(element.attrib["NumberOfElements"])
        if length < 2:
            continue
        letter = _LETTERS.get(kind, "Q")
        letter = "Q" if letter in steps else letter
        axes.append(_Axis(letter, length, int(element.attrib["BytesInc"])))
        unit = element.get("Unit")
        factor = 1.0
        if unit == "m":
            unit, factor = "um", 1e6
        if letter != "Q":
            steps[letter] = (float(element.attrib["Length"]) / (length - 1) * factor, unit)
            origin[letter] = float(element.attrib["Origin"]) * factor
        if kind == _MOSAIC:
            remark("its tiles open along one axis, without their stage positions")
    return sorted(axes, key=lambda axis: -axis.stride), steps, origin


def _stack(path: Path, image: Any) -> Stack | None:
    with parsing(f"description of {image.path}"):
        axes, steps, origin = _geometry(image)
        if len(axes) < 2 or not {axis.letter for axis in axes} & set("ZYX"):
            return None
        groups = _groups(image, axes[-1].stride)
        dtype = np.result_type(*(sample.dtype for group in groups for sample in group))
    block = image.memory_block
    outer = axes[:-2]
    plane = axes[-2:]
    if block.offset + block.size > path.stat().st_size:
        raise FileFault("it is truncated")
    if len(groups) > 1:
        gap = groups[1][0].offset - groups[0][0].offset
        place = sum(axis.stride > gap for axis in outer)
        outer.insert(place, _Axis("C", len(groups), stride=0))
    letters = "".join(axis.letter for axis in outer)
    shape = [axis.length for axis in outer]
    if np.prod(shape, dtype=float) > _MOST_PLANES or min(axis.stride for axis in plane) < 1:
        raise FileFault(f"its header claims {shape} planes, far more than it holds")
    indexes = np.indices(shape)
    starts = np.tensordot([axis.stride for axis in outer], indexes, 1).astype(np.int64)
    channels = indexes[letters.index("C")] if "C" in letters else np.zeros(shape, int)
    ends = np.array([max(s.offset + s.dtype.itemsize for s in group) for group in groups])
    span = sum((axis.length - 1) * axis.stride for axis in plane)
    present = np.asarray(starts + ends[channels] + span <= block.size)
    if not present.any():
        remark(f"{image.path} holds no pixels")
        return None
    whole = acquired(present, letters)
    starts = np.where(present, starts + block.offset, -1)[whole]
    layout = _Layout(starts, channels[whole], groups, plane)
    samples = (3,) if len(groups[0]) > 1 else ()
    data = lazy(
        path,
        (*starts.shape, *(axis.length for axis in plane), *samples),
        dtype,
        Planes(partial(path.open, "rb"), layout, starts.ndim, dtype),
        2 + len(samples),
    )
    return calibrated(
        data,
        letters + "".join(axis.letter for axis in plane) + "S" * len(samples),
        steps,
        origin,
        name=image.path,
        channel_colours=() if samples else [group[0].colour for group in groups],
        extras=Extras(optics=optics.of_lif(image.xml_element, len(groups))),
    )


def read(path: Path) -> list[Stack]:
    with library("liffile", "lif", "LIF files").LifFile(path) as file:
        stacks = [_stack(path, image) for image in file.images if not image.is_flim]
    return [stack for stack in stacks if stack is not None]
