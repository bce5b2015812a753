"""Calibration, channels and the recipe in OME-XML.

Read with ElementTree: a validating model refuses the whole document for one bad attribute, and
microscopes write many.
"""

import re
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from .. import optics, units
from ..faults import optional
from ..stack import Stack, recipe_in, step
from .tiff_metadata import Facts

_LABELS = "robust-diffusion labels"


def _value(plane: Element, name: str, default_unit: str | None, wanted: Any) -> float | None:
    if name not in plane.attrib:
        return None
    unit = units.named(plane.get(f"{name}Unit", default_unit))
    return float(plane.attrib[name]) * units.factor(unit, units.named(wanted))


def _step_between(planes: list[Element], letter: str, name: str, unit: str) -> float | None:
    """The step along Z or T, from the planes' own positions or times."""
    others = [f"The{other}" for other in "ZCT" if other != letter]
    line = {
        int(plane.get(f"The{letter}", 0)): _value(plane, name, unit, unit)
        for plane in planes
        if all(int(plane.get(other, 0)) == 0 for other in others)
    }
    known = sorted((index, value) for index, value in line.items() if value is not None)
    if len(known) < 2:
        return None
    gaps = np.diff(known, axis=0)
    return abs(float(np.median(gaps[:, 1] / gaps[:, 0])))


def _add_planes(facts: Facts, planes: list[Element]) -> None:
    if not float(facts.steps["T"][0] or 0):
        facts.steps["T"] = (_step_between(planes, "T", "DeltaT", "s"), "s")
    if not float(facts.steps["Z"][0] or 0) and facts.steps["X"][0]:
        facts.steps["Z"] = (_step_between(planes, "Z", "PositionZ", "um"), "um")
    first = min(planes, key=lambda plane: [int(plane.get(f"The{a}", 0)) for a in "TCZ"])
    for letter in "ZYX":
        facts.origin[letter] = _value(first, f"Position{letter}", None, facts.steps[letter][1])


def facts(image: Element, objectives: Sequence[Element] = ()) -> Facts:
    pixels: Any = image.find("{*}Pixels")
    description = image.findtext("{*}Description") or ""
    found = Facts(
        name=image.get("Name", ""),
        recipe=recipe_in(description.removeprefix(_LABELS)),
        optics=optics.of_ome(image, objectives),
        is_labels=description.startswith(_LABELS),
    )
    for letter in "ZYX":
        size = pixels.get(f"PhysicalSize{letter}", "").removeprefix("-")
        found.steps[letter] = (size, pixels.get(f"PhysicalSize{letter}Unit", "um"))
    found.steps["T"] = (pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    if planes := pixels.findall("{*}Plane"):
        with optional("list of OME planes"):
            _add_planes(found, planes)
    channels = pixels.findall("{*}Channel")
    found.channel_names = [channel.get("Name", "") for channel in channels]
    with optional("OME channel colour"):
        rgbs = [int(channel.get("Color", 0)) >> 8 & 0xFFFFFF for channel in channels]
        if any(rgbs):  # the schema's default is white
            found.channel_colours = [f"#{rgb or 0xFFFFFF:06x}" for rgb in rgbs]
    return found


def _for_xml(text: str) -> str:
    """Remove the control characters that XML cannot hold. tifffile escapes the rest."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)


def _plane_positions(stack: Stack) -> dict[str, Any]:
    leading = stack.axes[: stack.axes.index("Y")]
    indexes = np.array(list(np.ndindex(*stack.data.shape[: len(leading)])))
    positions: dict[str, Any] = {}
    for letter in (letter for letter in "ZYX" if letter in stack.axes):
        size, start, unit = step(stack, letter, units.MICROMETRE)
        index = indexes[:, leading.index(letter)] if letter in leading else np.zeros(len(indexes))
        positions[f"Position{letter}"] = (start + size * index).tolist()
        positions[f"Position{letter}Unit"] = ["µm" if unit else "pixel"] * len(indexes)
    return positions


def metadata(stack: Stack) -> dict[str, Any]:
    """Return the metadata from which tifffile makes OME-XML."""
    meta: dict[str, Any] = {"axes": stack.axes, "Name": _for_xml(stack.name)}
    meta["Description"] = _LABELS if stack.is_labels else ""
    if stack.recipe:
        meta["Description"] += stack.recipe.to_json()
    steps = {a: step(stack, a, units.MICROMETRE) for a in "ZYX" if a in stack.axes}
    is_scaled = any(size != 1 for size, _, _ in steps.values())
    for letter, (size, _, unit) in steps.items():
        if unit or is_scaled:  # OME has no unitless size, but "pixel" keeps the numbers
            meta[f"PhysicalSize{letter}"] = size
            meta[f"PhysicalSize{letter}Unit"] = "µm" if unit else "pixel"
    if any(stack.origin):
        meta["Plane"] = _plane_positions(stack)
    interval, _, unit = step(stack, "T", "second")
    if unit:
        meta |= {"TimeIncrement": interval, "TimeIncrementUnit": "s"}
    rgba = np.array([int(colour[1:], 16) << 8 | 255 for colour in stack.channel_colours], np.uint32)
    channels = {
        "Name": list(map(_for_xml, stack.channel_names)),
        "Color": rgba.view(np.int32).tolist(),
    }
    meta["Channel"] = {key: values for key, values in channels.items() if values}
    return {key: value for key, value in meta.items() if value}
