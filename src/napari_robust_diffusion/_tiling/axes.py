"""The letters of an array's axes, as given or as it names them itself, and their spacing."""

import math
from collections.abc import Sequence
from typing import Any

_WORDS = {
    "C": ("c", "ch", "channel", "channels"),
    "S": ("s", "sample", "samples", "rgb", "rgba", "color", "colour"),
    "T": ("t", "time", "frame", "frames"),
    "Z": ("z", "plane", "planes", "slice", "depth"),
    "Y": ("y", "row", "rows", "height"),
    "X": ("x", "col", "column", "columns", "width"),
}
_LETTERS = {word: letter for letter, words in _WORDS.items() for word in words}
_MOST_COLOURS = 4


def axes_of(image: Any, axes: str | None) -> str | None:
    """`axes` if given; else what the image's `dims` say; else None."""
    names = getattr(image, "dims", None)
    if axes is not None or not isinstance(names, tuple | list) or len(names) != len(image.shape):
        return axes
    letters = [_LETTERS.get(str(name).lower(), "Q") for name in names]
    if "S" in letters and image.shape[letters.index("S")] > _MOST_COLOURS:
        letters[letters.index("S")] = "Q"  # specimens, not colours
    if set(letters) <= {"Q"}:
        return None
    if not set(letters) & set(SPATIAL):  # then the last unknown ones are space
        unknown = [axis for axis, letter in enumerate(letters) if letter == "Q"]
        for axis, letter in zip(reversed(unknown), reversed(SPATIAL), strict=False):
            letters[axis] = letter
    return "".join(letters)


SPATIAL = "ZYX"
MOST_AXES = 16


def checked_axes(axes: object, shape: Sequence[int]) -> str:
    ndim = len(shape)
    if ndim > MOST_AXES:
        raise ValueError(f"image has {ndim} axes; reshape it to at most {MOST_AXES}.")
    if axes is None:
        if ndim == 3 and shape[-1] in (3, 4):
            raise ValueError(
                f"An image of shape {tuple(shape)} is ambiguous. Pass axes='YXS' for a colour "
                "image, or axes='ZYX' for a volume."
            )
        return SPATIAL[-ndim:].rjust(ndim, "Q")
    if not isinstance(axes, str):
        raise TypeError(f"axes must be a string such as 'ZYX', not {axes!r}.")
    axes = axes.upper()
    if len(axes) != ndim or not (axes.isascii() and axes.isalpha()):
        raise ValueError(
            f"axes must have one letter for each of the image's {ndim} axes, "
            f"such as {'TZCYX'[-ndim:].rjust(ndim, 'Q') if ndim != 3 else 'ZYX'!r}, not {axes!r}."
        )
    if any(axes.count(letter) > 1 for letter in SPATIAL + "CS"):
        raise ValueError(f"axes may name each of Z, Y, X, C and S only once, not {axes!r}.")
    if not set(axes) & set(SPATIAL):
        raise ValueError(f"axes must include Z, Y or X to diffuse along, not just {axes!r}.")
    return axes


def checked_spacing(spacing: Any, axes: str) -> tuple[float, ...]:
    """The spacing, with 1 for the axes that are not spatial."""
    if spacing is None:
        return (1.0,) * len(axes)
    try:
        pairs = zip(axes, () if isinstance(spacing, str) else spacing, strict=True)
        result = tuple(float(value) if letter in SPATIAL else 1.0 for letter, value in pairs)
    except (TypeError, ValueError):
        raise ValueError(
            f"spacing must have one number for each of the axes {axes!r}, not {spacing!r}."
        ) from None
    if not all(0 < value < math.inf for value in result):
        raise ValueError(f"spacing must be positive and finite along Z, Y and X, not {spacing!r}.")
    return result
