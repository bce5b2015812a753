"""Axis letters from the names and kinds that self-describing containers give."""

from collections.abc import Sequence

from .._tiling.axes import SPATIAL

_NAMES = {
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels", "band"),
    "Z": ("z", "depth", "slice", "plane"),
    "Y": ("y", "row", "rows", "height", "lat", "latitude"),
    "X": ("x", "col", "column", "columns", "width", "lon", "longitude"),
    "S": ("rgb", "rgba"),
    "A": ("angle", "angles", "theta", "phi", "omega", "tilt", "rotation", "rotation_angle"),
    "E": ("energy", "energies", "energy_loss", "wavelength", "lambda", "frequency"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
_KINDS = {"time": "T", "channel": "C", "angle": "A", "energy": "E"}
_OPEN = "?"


def _once(letters: list[str]) -> list[str]:
    return ["Q" if a != _OPEN and a in letters[:i] else a for i, a in enumerate(letters)]


def _fill(letters: list[str], places: Sequence[int]) -> None:
    """The last of these places becomes the last spatial letter that is free, and so on."""
    free = [letter for letter in SPATIAL if letter not in letters]
    for place, letter in zip(places[::-1], free[::-1], strict=False):
        letters[place] = letter


def is_known(name: str | None) -> bool:
    return str(name).lower() in _LETTERS


def default_axes(shape: Sequence[int]) -> str:
    if len(shape) == 3 and shape[-1] in (3, 4):
        return "YXS"
    return SPATIAL[-len(shape) :].rjust(len(shape), "Q")


def axes_from(
    names: Sequence[str | None], shape: Sequence[int], kinds: Sequence[str | None] = ()
) -> str:
    """An axis's kind, as in NGFF, decides over its name. With neither, the last ones are space."""
    kinds = kinds or [None] * len(names)
    letters = []
    for name, kind in zip(names, kinds, strict=True):
        letter = _LETTERS.get(str(name).lower(), _OPEN)
        if kind == "space" and letter not in SPATIAL:
            letter = _OPEN
        elif kind not in (None, "space"):
            letter = _KINDS.get(str(kind), "Q")
        letters.append(letter)
    if set(letters) == {_OPEN} and "space" not in kinds:
        return default_axes(shape)
    letters = _once(letters)
    unnamed = [axis for axis, letter in enumerate(letters) if letter == _OPEN]
    _fill(letters, [axis for axis in unnamed if kinds[axis] == "space"])
    if sum(letter in SPATIAL for letter in letters) < 2:
        _fill(letters, [axis for axis in unnamed if letters[axis] == _OPEN])
    return "".join(letters).replace(_OPEN, "Q")
