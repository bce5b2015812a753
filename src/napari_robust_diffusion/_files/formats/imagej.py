"""ImageJ's description and tags, read as its FileOpener reads them."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from tifffile import RESUNIT

from ..._numerics.engine.blocks import Array
from .. import units
from ..extras import display_range, ramp
from ..faults import optional, remark
from ..stack import Stack, recipe_in, spatial_unit, step
from .tiff_metadata import Facts, is_usual_dpi, pixel_sizes

_SIGNED_16_BIT = [-32768, 1]  # ImageJ stores signed pixels plus 32768, under this calibration
_POLYNOMIALS = range(4)  # its calibration functions of degree 1 to 4
_NO_FUNCTION = 20
_UNIT_NAMES = {units.MICROMETRE: "micron", "angstrom": "\\u00C5"}
_RATIONAL_RANGE = (1e-4, 1e4)  # pixel sizes that a ratio of 32-bit integers holds well


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _signed(stored: Array) -> Array:
    return (stored.astype(np.uint16) ^ 0x8000).view(np.int16)


def _polynomial(coefficients: Sequence[float], stored: Array) -> Array:
    return np.polynomial.polynomial.polyval(stored.astype(float), coefficients).astype(np.float32)


def _add_values(facts: Facts, meta: dict[str, Any], page: Any) -> None:
    function = meta.get("cf", _NO_FUNCTION)
    coefficients = [float(meta[f"c{k}"]) for k in range(5) if f"c{k}" in meta]
    if function == _NO_FUNCTION or page.dtype.kind != "u":
        return
    if function == 0 and coefficients[:2] == _SIGNED_16_BIT and page.dtype == np.uint16:
        facts.convert = _signed
    elif function in _POLYNOMIALS and len(coefficients) > 1:
        facts.convert = partial(_polynomial, coefficients[: function + 2])
    else:
        remark(f"its density calibration (ImageJ's function {function}) is not applied")


def _add_space(facts: Facts, meta: dict[str, Any], page: Any) -> None:
    unit = meta.get("unit")
    y, x = pixel_sizes(page)
    if unit == "um" and page.resolutionunit == RESUNIT.CENTIMETER:
        y, x = y * 1e4, x * 1e4
    if unit == "inch" and is_usual_dpi(page.resolution[0]):
        unit, y, x = None, 1, 1
    if unit is not None or not facts.steps.get("X", (None, None))[1]:
        facts.steps |= {"X": (x, unit), "Y": (y, meta.get("yunit", unit))}
    if unit is not None or "spacing" in meta:
        depth = abs(meta.get("spacing", 1.0))  # ImageJ leaves out a 1
        facts.steps["Z"] = (depth, meta.get("zunit", unit))
    facts.steps["T"] = (meta.get("finterval"), meta.get("tunit", "second"))
    for letter in set(facts.steps) & set("ZYX"):
        facts.origin[letter] = -meta.get(f"{letter.lower()}origin", 0) * facts.steps[letter][0]


def promised_axes(meta: dict[str, Any]) -> dict[str, int]:
    """Return the lengths of the axes that a description promises, the slowest first."""
    names = {"T": "frames", "Z": "slices", "C": "channels"}
    order = str(meta.get("order", "czt")).upper()[::-1]
    lengths = {a: meta.get(names[a], 1) for a in (order if set(order) == set(names) else names)}
    return {letter: n for letter, n in lengths.items() if isinstance(n, int) and n > 1}


def colour_tables(meta: dict[str, Any]) -> list[Array]:
    return [table.T for table in _as_list(meta.get("LUTs", []))]


def _add_look(facts: Facts, meta: dict[str, Any], page: Any) -> None:
    channels = meta.get("channels", 1)
    labels = _as_list(meta.get("Labels", []))
    # Slice labels name the channels only if they are the same in every slice.
    if len(set(labels)) == channels > 1:
        facts.channel_names = labels[:channels]
    facts.colour_tables = colour_tables(meta)
    limits = meta.get("Ranges", (meta["min"], meta["max"]) if "max" in meta else ())
    limits = np.array(limits, float)
    if page.dtype == np.int16:  # which ImageJ shifts on opening
        limits += _SIGNED_16_BIT[0]
    elif facts.convert is not None:
        limits = facts.convert(limits.clip(0, 2**16 - 1))
    facts.display_ranges = tuple(display_range(*pair) for pair in limits.reshape(-1, 2))


def add_facts(facts: Facts, file: Any) -> None:
    meta = file.imagej_metadata
    page = file.pages.first
    facts.recipe = recipe_in(meta.get("Info"))
    facts.is_labels = bool(meta.get("labelimage"))
    for what, add in (("values", _add_values), ("scale", _add_space), ("display", _add_look)):
        with optional(f"ImageJ description of the {what}"):
            add(facts, meta, page)


def _length_unit(stack: Stack) -> str | None:
    own = spatial_unit(stack)
    if own is None:
        return None
    own = units.MICROMETRE if own in ("meter", "centimeter") else own
    low, high = _RATIONAL_RANGE
    choices = (own, units.MICROMETRE, "nanometer", "meter")
    return next((unit for unit in choices if low < step(stack, "X", unit)[0] < high), own)


def _channel_options(stack: Stack) -> dict[str, Any]:
    pages = math.prod(stack.data.shape[: stack.axes.index("C")])
    count = stack.data.shape[stack.axes.index("C")]
    tables = [ramp(colour) for colour in stack.channel_colours]
    if stack.extras.white_is_zero:
        tables = [ramp("#ffffff")[::-1]] * count
    elif any(table is not None for table in stack.extras.colour_tables):
        tables = [
            plain if own is None else own[np.linspace(0, len(own) - 1, 256).astype(int)]
            for own, plain in zip(
                stack.extras.colour_tables, tables or [ramp("#ffffff")] * count, strict=True
            )
        ]
    options = {"Labels": list(stack.channel_names) * pages, "LUTs": [each.T for each in tables]}
    return {"mode": "composite", **{key: value for key, value in options.items() if value}}


def options(stack: Stack) -> dict[str, Any]:
    """Return tifffile's options for writing an ImageJ hyperstack."""
    unit = _length_unit(stack)
    steps = {letter: step(stack, letter, unit) for letter in "ZYX"}
    meta: dict[str, Any] = {"axes": stack.axes, "spacing": steps["Z"][0]}
    meta["unit"] = _UNIT_NAMES.get(unit or "") or units.symbol(unit or "pixel")
    meta |= {f"{a.lower()}origin": -start / size for a, (size, start, _) in steps.items() if start}
    interval, _, time_unit = step(stack, "T", "second")
    if time_unit:
        meta["finterval"] = interval
    if stack.is_labels:
        meta["labelimage"] = True
    if stack.recipe:
        meta["Info"] = stack.recipe.to_json()
    if "C" in stack.axes and "S" not in stack.axes:
        meta |= _channel_options(stack)
    if any(stack.extras.display_ranges):
        shift = -_SIGNED_16_BIT[0] if stack.data.dtype == np.int16 else 0
        pairs = (pair or (0, 0) for pair in stack.extras.display_ranges)
        limits = tuple(limit + shift for pair in pairs for limit in pair)
        meta |= {"min": limits[0], "max": limits[1]}
        if len(limits) > 2:
            meta["Ranges"] = limits
    return {"metadata": meta, "resolution": (1 / steps["X"][0], 1 / steps["Y"][0])}
