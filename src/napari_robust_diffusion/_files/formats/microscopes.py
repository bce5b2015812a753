"""The microscope makers' own formats: Nikon ND2, Leica LIF and Zeiss CZI. Each needs an extra."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._numerics.blocks import Array
from ..stack import Stack, calibrated, hex_colour
from ..stores import Box, Planes, lazy

_LIF_COLOURS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
}


def _library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Reading {extra.upper()} files needs an extra: pip install "
            f'"napari-robust-diffusion[{extra}]"'
        ) from error


def _nd2_frame(
    numbers: Array, shape: tuple[int, ...], file: Any, index: tuple[int, ...], box: Box
) -> Array:
    # A copy, because the frame is a view of memory that closing the file unmaps.
    return np.array(file.read_frame(int(numbers[index])).reshape(shape)[box])


def read_nd2(path: Path) -> list[Stack]:
    opener = partial(_library("nd2", "nd2").ND2File, path)
    with opener() as file:
        sizes, dtype, voxel = dict(file.sizes), file.dtype, file.voxel_size()
        channels = [] if file.is_legacy else file.metadata.channels or []
        periods = [getattr(loop.parameters, "periodMs", 0) for loop in file.experiment]
    inner = {a: n for a, n in sizes.items() if a in "CYXS"}
    outer = {a: n for a, n in sizes.items() if a not in inner}
    numbers = np.arange(np.prod(list(outer.values()), dtype=int)).reshape(list(outer.values()))
    is_known = not channels or channels[0].volume.axesCalibrated[0]
    steps = {a: (size, "um") for a, size in zip("XYZ", voxel, strict=True) if is_known}
    stacks = []
    for frames in np.moveaxis(numbers, list(outer).index("P"), 0) if "P" in outer else [numbers]:
        shape, frames = (*frames.shape, *inner.values()), np.asarray(frames)
        planes = Planes(
            opener, partial(_nd2_frame, frames, tuple(inner.values())), frames.ndim, dtype
        )
        stack = calibrated(
            lazy(path, shape, dtype, planes, 2 + ("S" in inner)),
            "".join([*outer, *inner]).replace("P", ""),
            {**steps, "T": (max(periods, default=0), "ms")},
            channel_names=[each.channel.name for each in channels],
            channel_colours=[hex_colour(*each.channel.color[:3]) for each in channels],
        )
        stacks.append(stack)
    return stacks


def _lif_frame(number: int, file: Any, index: tuple[int, ...], box: Box) -> Array:
    image = file.images[number]
    return image.frame(**dict(zip(image.dims, index, strict=False)))[box]


def read_lif(path: Path) -> list[Stack]:
    opener, stacks = partial(_library("liffile", "lif").LifFile, path), []
    with opener() as file:
        for number, image in enumerate(file.images):
            if image.is_flim or len(image.shape) < 2:
                continue
            if image.memory_block.offset + image.memory_block.size > path.stat().st_size:
                raise ValueError("it is truncated")
            inner = len(image.frames.frame_dims)
            planes = Planes(opener, partial(_lif_frame, number), image.ndim - inner, image.dtype)
            places = {
                a: values * (1e6 if a in "ZYX" else 1)
                for a, values in image.coords.items()
                if a in "TZYX" and len(values) > 1
            }
            tables = [
                each.get("LUTName", "")
                for each in image.xml_element.iterfind("./Data/Image/ImageDescription/Channels/*")
            ]
            stack = calibrated(
                lazy(path, image.shape, image.dtype, planes, inner),
                "".join(a if a in "TCZYXS" else "Q" for a in image.dims),
                {
                    a: ((v[-1] - v[0]) / (len(v) - 1), "s" if a == "T" else "um")
                    for a, v in places.items()
                },
                {a: values[0] for a, values in places.items()},
                name=image.path,
                channel_colours=[_LIF_COLOURS.get(name.lower(), "#ffffff") for name in tables],
            )
            stacks.append(stack)
    return stacks


def _czi_plane(
    starts: dict[str, int],
    corner: tuple[int, int],
    scene: int | None,
    file: Any,
    index: tuple[int, ...],
    box: Box,
) -> Array:
    plane = {a: start + i for (a, start), i in zip(starts.items(), index, strict=True)}
    rows, columns = box[:2]
    region = (
        corner[0] + columns.start,
        corner[1] + rows.start,
        columns.stop - columns.start,
        rows.stop - rows.start,
    )
    pixels = file.read(roi=region, plane=plane, scene=scene)
    return pixels[..., ::-1][..., box[2]] if len(box) == 3 else pixels[..., 0]  # stored as BGR


def _open_czi(path: Path) -> Any:
    return _library("pylibCZIrw.czi", "czi").open_czi(str(path))


def read_czi(path: Path) -> list[Stack]:
    with _open_czi(path) as file:
        bounds, meta = (
            file.total_bounding_box,
            ElementTree.fromstring(file.raw_metadata or "<none/>"),
        )
        scenes = file.scenes_bounding_rectangle or {None: file.total_bounding_rectangle}
        first = next(iter(scenes.values()))
        probe = file.read(roi=(first.x, first.y, 1, 1))
    outer = {a: bounds[a] for a in "VHRIBTCZ" if a in bounds and bounds[a][1] - bounds[a][0] > 1}
    distances = meta.iterfind(".//Scaling/Items/Distance")
    steps = {
        each.get("Id", ""): (float(each.findtext("Value") or 0) * 1e6, "um") for each in distances
    }
    channels = meta.findall(".//Information/Image/Dimensions/Channels/Channel")
    colours = [
        each.findtext("Color") or "" for each in meta.iterfind(".//DisplaySetting/Channels/Channel")
    ]
    samples, stacks = (3,) if probe.shape[-1] == 3 else (), []
    for scene, place in scenes.items():
        read = partial(
            _czi_plane, {a: span[0] for a, span in outer.items()}, (place.x, place.y), scene
        )
        shape = (*(stop - start for start, stop in outer.values()), place.h, place.w, *samples)
        planes = Planes(partial(_open_czi, path), read, len(outer), probe.dtype)
        stack = calibrated(
            lazy(path, shape, probe.dtype, planes, 2 + len(samples)),
            "".join(outer) + "YX" + "S" * len(samples),
            steps,
            {a: start * steps.get(a, (1,))[0] for a, start in (("X", place.x), ("Y", place.y))},
            channel_names=[each.get("Name", "") for each in channels],
            channel_colours=[colour and f"#{colour[-6:].lower()}" for colour in colours],
        )
        stacks.append(stack)
    return stacks
