"""The axes of a napari layer, from its labels and its shape."""

from collections.abc import Sequence

GEOMETRY = "robust_diffusion_axes"  # in a result's metadata: the axes that it was filtered by

_LETTERS = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "T"),
    **dict.fromkeys(("c", "ch", "channel", "channels"), "C"),
    **dict.fromkeys(("z", "depth", "slice", "plane"), "Z"),
    **dict.fromkeys(("y", "row"), "Y"),
    **dict.fromkeys(("x", "column", "col"), "X"),
    **dict.fromkeys(("position", "scene", "well", "tile", *"qpmrivhbae"), "Q"),
}
_MOST_CHANNELS = 4  # unless the axis is labelled


def names_its_axes(labels: Sequence[str]) -> bool:
    """Whether the labels leave nothing to guess. The last two axes go without saying."""
    return all(str(label).lower() in _LETTERS for label in labels[:-2])


def guess_axes(labels: Sequence[str], shape: Sequence[int]) -> str:
    """A letter per axis: from its label, or else from its place and length."""
    letters = [_LETTERS.get(str(label).lower(), "?") for label in labels]
    letters = [a if a in "?Q" or a not in letters[:i] else "Q" for i, a in enumerate(letters)]
    unnamed = [axis for axis, letter in enumerate(letters) if letter == "?"]
    short = [
        axis for axis in unnamed if 1 < shape[axis] <= _MOST_CHANNELS and axis < len(shape) - 2
    ]
    if len(unnamed) > 3 and short and "C" not in letters:
        letters[short[-1]] = "C"
    for letter in (a for a in "XYZT" if a not in letters):
        if "?" in letters:
            letters[len(letters) - 1 - letters[::-1].index("?")] = letter
    return "".join(letters).replace("?", "Q")
