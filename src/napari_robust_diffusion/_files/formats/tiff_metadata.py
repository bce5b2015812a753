"""Calibration and channels in TIFF's own tags, and in those of the instrument makers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import RESUNIT

from ..._api.recipes.recipe import Recipe
from ..._numerics.blur.optics import Optics
from ..._numerics.engine.blocks import Array
from ..extras import Range, hex_colour
from ..faults import optional, remark

_MICROMETRES = {
    RESUNIT.INCH: 25400,
    RESUNIT.CENTIMETER: 10000,
    RESUNIT.MILLIMETER: 1000,
    RESUNIT.MICROMETER: 1,
}
_FINEST_PRINT = 2400  # resolutions up to so many dots per inch describe paper or screens
_USUAL_DPI = (
    72,
    75,
    96,
    100,
    120,
    144,
    150,
    180,
    200,
    240,
    300,
    350,
    360,
    400,
    600,
    720,
    1200,
    2400,
)
_SMALLEST_LSM_STEP = 1e-12  # m; a single plane carries a dummy step below this
_X_POSITION, _Y_POSITION = 286, 287


@dataclass
class Facts:
    """What a file says of one series, gathered dialect by dialect."""

    steps: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    origin: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    channel_names: Sequence[str] = ()
    channel_colours: Sequence[str] = ()
    colour_tables: Sequence[Array] = ()
    display_ranges: tuple[Range | None, ...] = ()
    optics: tuple[Optics, ...] = ()
    is_labels: bool = False
    recipe: Recipe | None = None
    convert: Callable[[Array], Array] | None = None  # from stored values to true ones


def pixel_sizes(page: Any) -> tuple[float, float]:
    """Y and X, in the page's resolution unit."""
    x, y = page.resolution
    return (1 / y if y else math.nan), (1 / x if x else math.nan)


def is_usual_dpi(resolution: float, inches_per_unit: float = 1) -> bool:
    """Whether a resolution is a printer's or a screen's, perhaps rounded or cut to an integer."""
    usual = np.multiply(_USUAL_DPI, inches_per_unit)
    return bool(np.any((abs(usual - resolution) < 0.5) | (np.floor(usual) == resolution)))


def _is_print_resolution(page: Any) -> bool:
    if page.resolutionunit == RESUNIT.INCH:
        return not page.resolution[0] > _FINEST_PRINT
    # Per centimetre, a coarse resolution may as well be a CT's or a macroscope's.
    return page.resolutionunit == RESUNIT.CENTIMETER and is_usual_dpi(page.resolution[0], 1 / 2.54)


def _baseline(found: Facts, page: Any) -> None:
    micrometres = _MICROMETRES.get(page.resolutionunit)
    y, x = pixel_sizes(page)
    if micrometres is None or page.resolution == (1, 1) or _is_print_resolution(page):
        if y != x:  # the shape of a pixel holds whatever the unit
            found.steps |= {"Y": (y / x, None), "X": (1, None)}
        return
    found.steps |= {"Y": (y * micrometres, "um"), "X": (x * micrometres, "um")}
    for letter, code in (("X", _X_POSITION), ("Y", _Y_POSITION)):
        numerator, denominator = page.tags.valueof(code, (0, 1))
        found.origin[letter] = numerator / (denominator or 1) * micrometres


def _lsm(found: Facts, file: Any, series: Any) -> None:
    meta = file.lsm_metadata
    for letter in "ZYX":
        if meta[f"VoxelSize{letter}"] > _SMALLEST_LSM_STEP:
            found.steps[letter] = (meta[f"VoxelSize{letter}"] * 1e6, "um")
            found.origin[letter] = meta.get(f"Origin{letter}", 0) * 1e6
    found.steps["T"] = (meta.get("TimeIntervall"), "second")
    channels = meta.get("ChannelColors") or {}
    found.channel_names = channels.get("ColorNames", ())
    found.channel_colours = [hex_colour(*colour[:3]) for colour in channels.get("Colors", ())]
    if set(series.axes) & set("MP"):
        remark("its tiles or positions open along one axis, without their stage positions")


def _stk(found: Facts, file: Any, series: Any) -> None:
    meta = file.stk_metadata
    if meta.get("SpatialCalibration", True) and meta.get("XCalibration"):
        unit = meta.get("CalibrationUnits")
        found.steps["X"] = (meta["XCalibration"], unit)
        found.steps["Y"] = (meta.get("YCalibration"), unit)
        found.steps["Z"] = (abs(meta["ZDistance"][0]), "um" if unit else None)
    if "T" in series.axes:
        found.steps["T"] = (np.median(np.diff(meta["TimeCreated"].astype(float))), "ms")


def _metaseries(found: Facts, file: Any, series: Any) -> None:
    plane = file.metaseries_metadata["PlaneInfo"]
    if plane.get("spatial-calibration-state"):
        unit = plane.get("spatial-calibration-units")
        found.steps |= {a: (plane.get(f"spatial-calibration-{a.lower()}"), unit) for a in "YX"}


def _fluoview(found: Facts, file: Any, series: Any) -> None:
    for name, _, origin, size, unit in file.fluoview_metadata["Dimensions"]:
        if name.upper() in tuple("TZYX"):
            found.steps[name.upper()] = (size, unit)
            found.origin[name.upper()] = origin


def _svs(found: Facts, file: Any, series: Any) -> None:
    meta = tifffile.tifffile.svs_description_metadata(series.keyframe.description)
    if "MPP" in meta:
        found.steps |= dict.fromkeys("YX", (meta["MPP"], "um"))


def _qpi(found: Facts, file: Any, series: Any) -> None:
    if "C" in series.axes:
        channels = [ElementTree.fromstring(page.description) for page in series.pages]
        colours = [each.findtext("Color", "255,255,255").split(",") for each in channels]
        found.channel_names = [each.findtext("Name", "") for each in channels]
        found.channel_colours = [hex_colour(*map(int, colour)) for colour in colours]


def _fei(found: Facts, file: Any, series: Any) -> None:
    scan = file.fei_metadata.get("Scan", {})
    for letter, name in (("Y", "PixelHeight"), ("X", "PixelWidth")):
        if name in scan:
            found.steps[letter] = (scan[name] * 1e9, "nm")


def _zeiss_sem(found: Facts, file: Any, series: Any) -> None:
    if entry := file.sem_metadata.get("ap_image_pixel_size"):
        found.steps |= dict.fromkeys("YX", (entry[1], entry[2]))


# By tifffile's flag for each.
_DIALECTS = {
    "lsm": _lsm,
    "stk": _stk,
    "metaseries": _metaseries,
    "fluoview": _fluoview,
    "svs": _svs,
    "qpi": _qpi,
    "fei": _fei,
    "sem": _zeiss_sem,
}


def facts(file: Any, series: Any) -> Facts:
    found = Facts()
    with optional("resolution"):
        _baseline(found, series.keyframe)
    for flag, add in _DIALECTS.items():
        if getattr(file, f"is_{flag}"):
            with optional(f"{flag.upper()} metadata"):
                add(found, file, series)
    return found
