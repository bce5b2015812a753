"""The axes of an array that names its dimensions, as xarray's do."""

from typing import Any

from .layout import SPATIAL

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
