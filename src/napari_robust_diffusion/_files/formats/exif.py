"""The Orientation tag, which TIFF defined and EXIF brought to JPEG and PNG."""

from typing import Any

from ..views import viewed

ORIENTATION = 274

# By the tag's value: whether rows and columns swap, and which of Y and X are reversed after that.
_TURNS = {
    2: (False, "X"),
    3: (False, "YX"),
    4: (False, "Y"),
    5: (True, ""),
    6: (True, "X"),
    7: (True, "YX"),
    8: (True, "Y"),
}


def _turn(axes: str, code: Any) -> tuple[bool, str]:
    is_known = isinstance(code, int) and code in _TURNS and "Y" in axes and "X" in axes
    return _TURNS[code] if is_known else (False, "")


def upright(data: Any, axes: str, code: Any) -> Any:
    """The pixels as they are meant to be seen, so that every format can hold them."""
    swaps, flips = _turn(axes, code)
    if not (swaps or flips):
        return data
    order = list(range(len(axes)))
    if swaps:
        y, x = axes.index("Y"), axes.index("X")
        order[y], order[x] = x, y
    return viewed(data, order, [axes.index(letter) for letter in flips])


def upright_by_axis(values: dict[str, Any], axes: str, code: Any) -> dict[str, Any]:
    swaps, _ = _turn(axes, code)
    other = {"Y": "X", "X": "Y"} if swaps else {}
    return {other.get(letter, letter): value for letter, value in values.items()}
