"""Calibration, channels and the recipe in the TIFF dialects."""

import math
import re
from collections.abc import Iterator
from itertools import repeat
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .. import units
from ..stack import Stack, hex_colour, recipe_in, spatial_unit, step

Facts = dict[str, Any]  # keywords of `calibrated`

_PRINTING = 2400  # resolutions up to so many dots per inch describe paper or screens
_SMALLEST_LSM_STEP = 1e-12  # m; a single plane carries a dummy step below this
_LABELS = "robust-diffusion labels"


def _pixel_sizes(page: Any) -> tuple[float, float]:
    x, y = page.resolution
    return (1 / y if y else math.nan), (1 / x if x else math.nan)


def _plain(file: Any) -> Facts:
    page = file.pages.first
    micrometres = {2: 25400, 3: 10000, 4: 1000, 5: 1}.get(int(page.resolutionunit), math.nan)
    sizes = [size * micrometres for size in _pixel_sizes(page)]
    if (not sizes[1] < 25400 / _PRINTING and page.resolutionunit == 2) or page.resolution == (1, 1):
        return {"steps": {}}
    return {"steps": {a: (size, "um") for a, size in zip("YX", sizes, strict=True)}}


def _imagej(file: Any) -> Facts:
    meta = file.imagej_metadata
    y, x = _pixel_sizes(file.pages.first)
    unit, channels = meta.get("unit"), meta.get("channels", 1)
    steps = {
        "X": (x, unit),
        "Y": (y, meta.get("yunit", unit)),
        "Z": (meta.get("spacing", 1.0), meta.get("zunit", unit)),  # ImageJ leaves out a 1
        "T": (meta.get("finterval"), meta.get("tunit", "second")),
    }
    origin = {a: -meta.get(f"{a.lower()}origin", 0) * steps[a][0] for a in "ZYX"}
    tables, labels = meta.get("LUTs", []), meta.get("Labels", [])
    tables, labels = ([v] if not isinstance(v, list) else v for v in (tables, labels))
    return {
        "steps": steps,
        "origin": origin,
        # Slice labels name the channels only if they are the same in every slice.
        "channel_names": labels[:channels] if len(set(labels)) == channels > 1 else (),
        "channel_colours": [hex_colour(*table[:, -1]) for table in tables],
        "recipe": recipe_in(meta.get("Info")),
        "is_labels": bool(meta.get("labelimage")),
    }


def _lsm(file: Any) -> Facts:
    meta = file.lsm_metadata
    sizes = {a: meta[f"VoxelSize{a}"] for a in "ZYX"}
    steps = {a: (size * 1e6, "um") for a, size in sizes.items() if size > _SMALLEST_LSM_STEP}
    channels = meta.get("ChannelColors") or {}
    return {
        "steps": {**steps, "T": (meta.get("TimeIntervall"), "second")},
        "channel_names": channels.get("ColorNames", ()),
        "channel_colours": [hex_colour(*colour[:3]) for colour in channels.get("Colors", ())],
    }


def _ome(image: ElementTree.Element) -> Facts:
    pixels = image.find("{*}Pixels")
    facts: Any = {} if pixels is None else pixels.attrib
    steps = {
        a: (facts.get(f"PhysicalSize{a}"), facts.get(f"PhysicalSize{a}Unit", "um")) for a in "ZYX"
    }
    origin = {}
    for plane in image.findall("{*}Pixels/{*}Plane")[:1]:
        for a in "ZYX":
            unit = units.named(plane.get(f"Position{a}Unit"))
            origin[a] = float(plane.get(f"Position{a}", 0)) * units.factor(
                unit, units.named(steps[a][1])
            )
    channels = image.findall("{*}Pixels/{*}Channel")
    colours = [int(channel.get("Color", 0)) & 0xFFFFFFFF for channel in channels]
    description = image.findtext("{*}Description") or ""
    return {
        "steps": {**steps, "T": (facts.get("TimeIncrement"), facts.get("TimeIncrementUnit", "s"))},
        "origin": origin,
        "name": image.get("Name", ""),
        "channel_names": [channel.get("Name", "") for channel in channels],
        "channel_colours": [f"#{colour >> 8:06x}" if colour else "" for colour in colours],
        "recipe": recipe_in(description.removeprefix(_LABELS)),
        "is_labels": description.startswith(_LABELS),
    }


def read(file: Any) -> Iterator[Facts]:
    """The facts of each series in turn."""
    if file.series and file.series[0].kind == "ome":
        yield from map(_ome, ElementTree.fromstring(file.ome_metadata).findall("{*}Image"))
    yield from repeat(
        _lsm(file) if file.is_lsm else _imagej(file) if file.is_imagej else _plain(file)
    )


def _for_xml(text: str) -> str:
    """Without the control characters that XML cannot hold; tifffile escapes the rest."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def for_ome(stack: Stack) -> dict[str, Any]:
    meta: dict[str, Any] = {"axes": stack.axes, "Name": _for_xml(stack.name)}
    meta["Description"] = _LABELS * stack.is_labels + (
        stack.recipe.to_json() if stack.recipe else ""
    )
    leading = stack.axes[: stack.axes.index("Y")]
    pages = (
        np.indices(stack.data.shape[: len(leading)]).reshape(len(leading), -1)
        if leading
        else np.zeros((0, 1))
    )
    planes: dict[str, Any] = {}
    for letter in set(stack.axes) & set("ZYX"):
        size, start, unit = step(stack, letter, units.MICROMETRE)
        # OME has no unitless size, but "pixel" keeps the ratios of an uncalibrated volume.
        if unit or len({step(stack, a)[0] for a in stack.axes if a in "ZYX"}) > 1:
            meta |= {
                f"PhysicalSize{letter}": size,
                f"PhysicalSize{letter}Unit": "µm" if unit else "pixel",
            }
        if any(stack.origin):
            index = pages[leading.index(letter)] if letter in leading else np.zeros(pages.shape[1])
            planes[f"Position{letter}"] = (start + size * index).tolist()
            planes[f"Position{letter}Unit"] = ["µm" if unit else "pixel"] * len(index)
    interval, _, unit = step(stack, "T", "second")
    if unit:
        meta |= {"TimeIncrement": interval, "TimeIncrementUnit": "s"}
    rgba = np.array([int(colour[1:], 16) << 8 | 255 for colour in stack.channel_colours], np.uint32)
    channels = {
        "Name": list(map(_for_xml, stack.channel_names)),
        "Color": rgba.view(np.int32).tolist(),
    }
    meta |= {
        "Channel": {key: values for key, values in channels.items() if values},
        "Plane": planes,
    }
    return {"metadata": {key: value for key, value in meta.items() if value}}


def for_imagej(stack: Stack) -> dict[str, Any]:
    unit = spatial_unit(stack)
    unit = (
        units.MICROMETRE if unit in ("meter", "centimeter") else unit
    )  # resolutions are 32-bit ratios
    steps = {letter: step(stack, letter, unit) for letter in "ZYX"}
    meta: dict[str, Any] = {"axes": stack.axes, "spacing": steps["Z"][0]}
    meta["unit"] = {units.MICROMETRE: "micron", "angstrom": "\\u00C5"}.get(
        unit or "", units.symbol(unit or "pixel")
    )
    meta |= {f"{a.lower()}origin": -start / size for a, (size, start, _) in steps.items() if start}
    interval, _, time_unit = step(stack, "T", "second")
    if time_unit:
        meta["finterval"] = interval
    if stack.is_labels:
        meta["labelimage"] = True
    if stack.recipe:
        meta["Info"] = stack.recipe.to_json()
    if "C" in stack.axes and "S" not in stack.axes:
        pages = math.prod(stack.data.shape[: stack.axes.index("C")])
        colours = [list(bytes.fromhex(colour[1:])) for colour in stack.channel_colours]
        tables = [np.linspace(0, colour, 256).T.round().astype(np.uint8) for colour in colours]
        optional = {"Labels": list(stack.channel_names) * pages, "LUTs": tables}
        meta |= {"mode": "composite", **{key: value for key, value in optional.items() if value}}
    return {"metadata": meta, "resolution": (1 / steps["X"][0], 1 / steps["Y"][0])}
