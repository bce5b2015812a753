"""What a file says about how to see or place its pixels, beyond a `Stack`'s own attributes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._numerics.blur.optics import Optics
from .._numerics.engine.blocks import Array

Range = tuple[float, float]

EXTRAS = "robust_diffusion_extras"  # their key in a napari layer's metadata

_ROUNDING = 2  # how far an 8-bit colour table may stray from a straight ramp


@dataclass(frozen=True, eq=False, repr=False)
class Extras:
    """Carried from reader to writer. A writer that has no place for one of these warns."""

    display_ranges: tuple[Range | None, ...] = ()  # one per channel
    colour_tables: tuple[Array | None, ...] = ()  # one (n, 3) uint8 array per channel
    optics: tuple[Optics, ...] = ()  # one per channel
    white_is_zero: bool = False
    premultiplied: bool = False  # the colours are multiplied by alpha
    icc_profile: bytes | None = None
    gamma: float | None = None  # of the encoding, as in PNG
    label_legend: dict[str, Any] = field(default_factory=dict)  # NGFF's colors and properties
    reduction: str = ""  # from level to level of a pyramid, if not the usual one
    is_lps: bool = False  # X and Y point left and to the back, as in DICOM; NIfTI has them reversed
    # For a 2-D image, where it lies in space: X and Y directions, the step along Z, and the origin.
    slice_affine: Array | None = None
    nifti_header: Any = None
    mrc_header: Any = None
    mrc_extended_header: bytes = b""
    sources: tuple[Path, ...] = ()  # every file and Zarr that was read

    def without_look(self) -> "Extras":
        """Keep only the place, for an image whose values mean something else."""
        return Extras(
            is_lps=self.is_lps,
            slice_affine=self.slice_affine,
            nifti_header=self.nifti_header,
            mrc_header=self.mrc_header,
            mrc_extended_header=self.mrc_extended_header,
            sources=self.sources,
        )

    def of_channel(self, index: int) -> "Extras":
        return replace(
            self,
            display_ranges=self.display_ranges[index : index + 1],
            colour_tables=self.colour_tables[index : index + 1],
            optics=self.optics[index : index + 1],
        )


def joined(channels: Sequence[Extras]) -> Extras:
    """The extras of several images that become the channels of one."""
    return replace(
        channels[0],
        display_ranges=tuple(next(iter(each.display_ranges), None) for each in channels),
        colour_tables=tuple(next(iter(each.colour_tables), None) for each in channels),
        optics=tuple(next(iter(each.optics), Optics()) for each in channels),
        white_is_zero=all(each.white_is_zero for each in channels),
        sources=tuple(path for each in channels for path in each.sources),
    )


def display_range(low: Any, high: Any) -> Range | None:
    if low is None or high is None or not -np.inf < float(low) < float(high) < np.inf:
        return None
    return float(low), float(high)


def hex_colour(red: int, green: int, blue: int) -> str:
    return f"#{red:02x}{green:02x}{blue:02x}"


def ramp(colour: str) -> Array:
    """The colour table from black to a colour."""
    return np.linspace(0, list(bytes.fromhex(colour[1:])), 256).round().astype(np.uint8)


def _is_ramp(table: Array, first: Any, last: Any) -> bool:
    straight = np.linspace(np.broadcast_to(first, 3), np.broadcast_to(last, 3), len(table))
    return bool(np.abs(table - straight).max() <= _ROUNDING)


def with_tables(extras: Extras, tables: Sequence[Array]) -> tuple[Extras, list[str]]:
    """Extras and channel colours for colour tables. A plain ramp needs no table."""
    if len(tables) and all(_is_ramp(table, 255, 0) for table in tables):
        return replace(extras, white_is_zero=True), []
    kept = tuple(None if _is_ramp(table, 0, table[-1]) else table for table in tables)
    colours = [hex_colour(*table[-1]) if table[-1].any() else "#ffffff" for table in tables]
    return replace(extras, colour_tables=kept), colours
