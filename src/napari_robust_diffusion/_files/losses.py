"""Warning of what a file said about its pixels and the format being written cannot."""

import warnings
from enum import Flag, auto
from pathlib import Path

from .._tiling.axes import SPATIAL
from .stack import Stack, spatial_unit, step
from .units import is_time

_SRGB_GAMMA = 1 / 2.2  # what every viewer assumes
_GAMMA_TOLERANCE = 0.01


class Fact(Flag):
    VOXEL_SIZE = auto()
    TIME_INTERVAL = auto()
    OTHER_STEPS = auto()
    POSITION = auto()
    ORIENTATION = auto()
    SLICE_PLACEMENT = auto()
    CHANNEL_NAMES = auto()
    CHANNEL_COLOURS = auto()
    DISPLAY_RANGE = auto()
    COLOUR_TABLE = auto()
    WHITE_IS_ZERO = auto()
    PREMULTIPLIED_ALPHA = auto()
    ICC_PROFILE = auto()
    GAMMA = auto()
    LABELS = auto()
    LABEL_COLOURS = auto()


NOTHING = Fact(0)
GEOMETRY = Fact.VOXEL_SIZE | Fact.TIME_INTERVAL | Fact.POSITION | Fact.ORIENTATION
CHANNELS = Fact.CHANNEL_NAMES | Fact.CHANNEL_COLOURS

_WORDS = {
    Fact.OTHER_STEPS: "steps along its energies, angles or other such axes",
    Fact.SLICE_PLACEMENT: "position and orientation as a slice in 3-D",
    Fact.COLOUR_TABLE: "colour table (palette)",
    Fact.WHITE_IS_ZERO: "inverted grey scale (photometric white-is-zero)",
    Fact.ICC_PROFILE: "ICC profile",
}


def _facts_of(stack: Stack) -> list[Fact]:
    extras = stack.extras
    space = [step(stack, letter) for letter in stack.axes if letter in SPATIAL]
    gamma = extras.gamma or _SRGB_GAMMA
    present = {
        Fact.VOXEL_SIZE: spatial_unit(stack) or len({size for size, _, _ in space}) > 1,
        Fact.TIME_INTERVAL: step(stack, "T")[2],
        Fact.OTHER_STEPS: any(
            unit
            for a, unit in zip(stack.axes, stack.units, strict=True)
            if a not in SPATIAL + "T" and not is_time(unit)
        ),
        Fact.POSITION: any(start for _, start, _ in space),
        Fact.ORIENTATION: stack.orientation is not None,
        Fact.SLICE_PLACEMENT: extras.slice_affine is not None,
        Fact.CHANNEL_NAMES: len(stack.channel_names) > 1,
        Fact.CHANNEL_COLOURS: set(stack.channel_colours) - {"#ffffff"},
        Fact.DISPLAY_RANGE: any(extras.display_ranges),
        Fact.COLOUR_TABLE: any(table is not None for table in extras.colour_tables),
        Fact.WHITE_IS_ZERO: extras.white_is_zero,
        Fact.PREMULTIPLIED_ALPHA: extras.premultiplied,
        Fact.ICC_PROFILE: extras.icc_profile,
        Fact.GAMMA: abs(gamma - _SRGB_GAMMA) > _GAMMA_TOLERANCE,
        Fact.LABELS: stack.labels,
        Fact.LABEL_COLOURS: extras.label_legend.get("colors"),
    }
    return [fact for fact, value in present.items() if value]


def warn_of_losses(path: Path, stack: Stack, kept: Fact) -> None:
    lost = [fact for fact in _facts_of(stack) if fact not in kept]
    if lost:
        words = (_WORDS.get(fact, str(fact.name).lower().replace("_", " ")) for fact in lost)
        warnings.warn(
            f"{path.name} is written without the image's {', '.join(words)}, for which its "
            "format has no place.",
            stacklevel=4,
        )
