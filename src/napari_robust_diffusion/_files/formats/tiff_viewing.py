"""How a TIFF page is meant to be seen: its photometric interpretation and its orientation."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..extras import Extras, display_range, with_tables
from ..faults import optional, remark
from ..stack import Stack, as_orientation, calibrated
from ..views import converted, with_new_axis
from . import exif
from .tiff_metadata import Facts

NOTE_TAG = 65129  # a private one, for what neither OME-XML nor ImageJ has a place for
NOTE_FORMAT = "robust-diffusion note"

_GREY = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.PALETTE)
_DECODED_TO_RGB = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.JPEG_LOSSY)
_YCBCR_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])  # BT.601
_PHOTOMETRIC, _ICC_PROFILE = 262, 34675  # tags


def cmyk_to_rgb(inks: Array) -> Array:
    full = np.iinfo(inks.dtype).max
    paper = 1 - inks / full
    return (paper[..., :3] * paper[..., 3:4] * full).round().astype(inks.dtype)


def _ycbcr_to_rgb(samples: Array) -> Array:
    full = np.iinfo(samples.dtype).max
    centred = samples - np.array([0, 1, 1]) * (full + 1) / 2
    return (centred @ _YCBCR_TO_RGB.T).round().clip(0, full).astype(samples.dtype)


def _signed_lab(samples: Array) -> Array:
    """L* is unsigned, and a* and b* are signed."""
    values = samples.astype(np.float32)
    values[..., 1:3] = samples[..., 1:3].astype(f"i{samples.itemsize}")
    return values


def _with_samples(levels: list[Any], axes: str, page: Any) -> tuple[list[Any], str]:
    """S is left for red, green, blue and alpha. Other samples are channels."""
    axis = axes.index("S")
    model = page.photometric
    count = levels[0].shape[axis]
    is_unsigned = levels[0].dtype.kind == "u"
    if model == PHOTOMETRIC.SEPARATED and count == 4 and is_unsigned:
        remark("its CMYK colours are converted to RGB, without a colour profile")
        return [converted(level, cmyk_to_rgb, axis) for level in levels], axes
    if model == PHOTOMETRIC.YCBCR and count == 3 and is_unsigned:
        if page.compression not in _DECODED_TO_RGB or page.planarconfig != 1:
            levels = [converted(level, _ycbcr_to_rgb, axis) for level in levels]
        return levels, axes
    has_alpha = count == 4 and tuple(page.extrasamples) != (EXTRASAMPLE.UNSPECIFIED,)
    if model == PHOTOMETRIC.RGB and (count == 3 or has_alpha):
        return levels, axes
    if model == PHOTOMETRIC.CIELAB and is_unsigned:
        levels = [converted(level, _signed_lab, axis) for level in levels]
    if model not in (*_GREY, PHOTOMETRIC.RGB):
        name = getattr(model, "name", model)
        remark(f"its samples open as channels, without their photometric interpretation {name}")
    return levels, axes.replace("S", "Q" if "C" in axes else "C")


def _colour_tables(page: Any) -> list[Array]:
    table = page.colormap
    if table is None or page.photometric not in _GREY or np.ndim(table) != 2:
        return []
    table = table >> 8 if table.max() > 255 else table  # some programs write 8-bit entries
    return [table.T.astype(np.uint8)]


def _note(page: Any) -> dict[str, Any]:
    text = page.tags.valueof(NOTE_TAG)
    return json.loads(text) if isinstance(text, str) and NOTE_FORMAT in text else {}


def _with_note(stack: Stack, note: dict[str, Any]) -> Stack:
    ranges = tuple(pair and display_range(*pair) for pair in note.get("display_ranges", ()))
    extras = replace(
        stack.extras,
        is_lps=bool(note.get("is_lps")),
        display_ranges=stack.extras.display_ranges or ranges,
    )
    stack = replace(stack, extras=extras)
    if "orientation" not in note:
        return stack
    picks = [SPATIAL.index(letter) for letter in stack.axes if letter in SPATIAL]
    matrix = np.array(note["orientation"], float)[np.ix_(picks, picks)]
    return replace(stack, orientation=as_orientation(matrix))


def stack(levels: list[Any], axes: str, page: Any, facts: Facts) -> Stack:
    if "S" in axes:
        levels, axes = _with_samples(levels, axes, page)
    elif page.photometric == PHOTOMETRIC.CFA:
        remark("it is a colour filter mosaic, which opens as one grey image")
    note: dict[str, Any] = {}
    with optional("note of the orientation"):
        note = dict(_note(page))
    if "Z" in str(note.get("axes", "")) and "Z" not in axes and "Y" in axes:
        # A single slice keeps its place in space.
        levels = [with_new_axis(level, axes.index("Y")) for level in levels]
        axes = axes.replace("Y", "ZY")
    profile = page.tags.valueof(_ICC_PROFILE)
    is_profile = isinstance(profile, bytes) and page.photometric != PHOTOMETRIC.SEPARATED
    extras = Extras(
        display_ranges=facts.display_ranges,
        optics=facts.optics,
        white_is_zero=page.photometric == PHOTOMETRIC.MINISWHITE and _PHOTOMETRIC in page.tags,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        icc_profile=profile if is_profile else None,
    )
    colours: list[str] = []
    with optional("colour table"):
        extras, colours = with_tables(extras, facts.colour_tables or _colour_tables(page))
    code = page.tags.valueof(exif.ORIENTATION)
    data, *pyramid = (exif.upright(level, axes, code) for level in levels)
    found = calibrated(
        data,
        axes,
        exif.upright_by_axis(facts.steps, axes, code),
        exif.upright_by_axis(facts.origin, axes, code),
        name=facts.name,
        pyramid=tuple(pyramid),
        channel_names=facts.channel_names,
        channel_colours=facts.channel_colours or colours,
        is_labels=facts.is_labels,
        recipe=facts.recipe,
        extras=extras,
    )
    with optional("note of the orientation"):
        return _with_note(found, note)
    return found
