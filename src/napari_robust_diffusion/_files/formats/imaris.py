"""Imaris 5.5 files: HDF5 with one padded volume for each level, time point and channel."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from ..extras import Extras, display_range, with_tables
from ..faults import FileFault, optional, parsing
from ..stack import Stack, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired
from .labelled_arrays import text_of

_FINEST = "DataSet/ResolutionLevel 0"


def is_imaris(file: Any) -> bool:
    return _FINEST in file


def _numbered(group: Any, word: str) -> list[Any]:
    names = takewhile(group.__contains__, (f"{word} {number}" for number in count()))
    return [group[name] for name in names]


def _info(file: Any, section: str) -> dict[str, str]:
    group = file.get(f"DataSetInfo/{section}")
    return {} if group is None else {key: text_of(value) for key, value in group.attrs.items()}


def _volumes(level: Any) -> Array:
    """The name of each time point's and channel's dataset, or an empty one."""
    times = [_numbered(time, "Channel") for time in _numbered(level, "TimePoint")]
    names = np.full((len(times), max(map(len, times), default=0)), "", object)
    for time, channels in enumerate(times):
        for number, channel in enumerate(channels):
            if "Data" in channel:
                names[time, number] = channel["Data"].name
    return names


def _read_volume(names: Array, is_flat: bool, file: Any, index: tuple[int, ...], box: Box) -> Array:
    if not names[index]:
        return np.zeros((), bool)
    return np.asarray(file[names[index]][(0, *box) if is_flat else box])


def _size(dataset: Any, stated: dict[str, str]) -> list[int]:
    """Return the lengths along Z, Y and X, without the padding to whole chunks."""
    own = dataset.parent.attrs
    sizes = [
        int(text_of(own.get(f"ImageSize{letter}", stated.get(letter, padded))))
        for letter, padded in zip("ZYX", dataset.shape, strict=True)
    ]
    if any(np.greater(sizes, dataset.shape)):
        raise FileFault(f"its header claims {sizes} voxels, and it holds {dataset.shape}")
    return sizes


def _geometry(
    file: Any, size: list[int], time_points: int
) -> tuple[dict[str, Any], dict[str, float]]:
    image = _info(file, "Image")
    steps: dict[str, Any] = {}
    origin = {}
    with optional("extent"):
        for number, (letter, n) in enumerate(zip("XYZ", size[::-1], strict=True)):
            low, high = float(image[f"ExtMin{number}"]), float(image[f"ExtMax{number}"])
            steps[letter] = ((high - low) / n, image.get("Unit") or "um")
            origin[letter] = low + steps[letter][0] / 2  # the extent is of the voxels' outer faces
    info = _info(file, "TimeInfo")
    with optional("list of time points"):
        # A cropped file still lists the times of the whole recording.
        keys = takewhile(info.__contains__, (f"TimePoint{k + 1}" for k in range(time_points)))
        times = [datetime.fromisoformat(info[key].strip()) for key in keys]
        if len(times) > 1:
            steps["T"] = ((times[-1] - times[0]).total_seconds() / (len(times) - 1), "s")
    return steps, origin


def _colour_table(info: dict[str, str]) -> Array:
    """A channel has a table, or one base colour. Both are given as shares of full brightness."""
    has_table = info.get("ColorMode") == "TableColor" and "ColorTable" in info
    listed = info["ColorTable"] if has_table else f"0 0 0 {info.get('Color', '1 1 1')}"
    shares = np.array(listed.split(), float).reshape(-1, 3).clip(0, 1)
    places = np.linspace(0, len(shares) - 1, 256)
    columns = [np.interp(places, range(len(shares)), each) for each in shares.T]
    return (255 * np.transpose(columns)).round().astype(np.uint8)


def _look(file: Any, channels: int) -> dict[str, Any]:
    infos = [_info(file, f"Channel {number}") for number in range(channels)]
    look: dict[str, Any] = {"channel_names": [info.get("Name", "") for info in infos]}
    extras = Extras()
    with optional("channel colour"):
        tables = [_colour_table(info) for info in infos]
        extras, look["channel_colours"] = with_tables(extras, tables)
    with optional("display range"):
        ranges = (display_range(*info.get("ColorRange", "0 0").split()) for info in infos)
        extras = replace(extras, display_ranges=tuple(ranges))
    return look | {"extras": extras}


def read(path: Path, file: Any, opener: Callable[[], Any]) -> list[Stack]:
    levels: list[Any] = []
    with parsing("Imaris structure"):
        finest = _volumes(file[_FINEST])
        whole = acquired(finest != "", "TC")
        times, channels = finest[whole].shape
        first = file[next(filter(None, finest.flat))]
        size = _size(first, _info(file, "Image"))
        dtype = np.result_type(*{file[name].dtype for name in finest[0] if name}, first.dtype)
        first[0, 0, 0]  # an unknown compression shows itself now
        is_flat = size[0] == 1
        for level in _numbered(file["DataSet"], "ResolutionLevel"):
            names = _volumes(level)[:times, :channels]
            if levels and (names.shape != (times, channels) or not names.all()):
                break  # a pyramid that was never finished
            dataset = file[names[0, 0]] if levels else first
            own = _size(dataset, {}) if levels else size
            names = names.squeeze()
            skipped = 1 if is_flat else 0
            planes = Planes(opener, partial(_read_volume, names, is_flat), names.ndim, dtype)
            chunks = (*[1] * names.ndim, *(dataset.chunks or (1, *own[1:]))[skipped:])
            levels.append(lazy(path, (*names.shape, *own[skipped:]), dtype, planes, chunks=chunks))
    lengths = {"T": times, "C": channels, "Z": size[0]}
    axes = "".join(letter for letter, n in lengths.items() if n > 1) + "YX"
    steps, origin = _geometry(file, size, times)
    look = _look(file, channels)
    return [calibrated(levels[0], axes, steps, origin, pyramid=tuple(levels[1:]), **look)]
