"""Units as files spell them, under the names that Pint and OME-Zarr share."""

from functools import cache
from typing import Any

MICROMETRE = "micrometer"

_SPELLINGS = {
    MICROMETRE: ("µm", "μm", "um", "micron", "\\u00b5m", "\\u03bcm", "micrometre"),
    "nanometer": ("nm", "nanometre"),
    "millimeter": ("mm", "millimetre"),
    "centimeter": ("cm",),
    "meter": ("m", "metre"),
    "angstrom": ("Å", "\\u00c5", "\\u212b"),
    "second": ("s", "sec"),
    "millisecond": ("ms", "msec"),
    "microsecond": ("µs", "usec"),
    "minute": ("min",),
    "hour": ("h", "hr"),
}
_NAMES = {word.lower(): name for name, words in _SPELLINGS.items() for word in (name, *words)}


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


def named(spelling: object) -> str | None:
    """The unit's name; None for pixels, and for anything that is no unit."""
    text = str(spelling or "").strip()
    for word in (text.lower(), text.lower().removesuffix("s")):
        if word in _NAMES:
            return _NAMES[word]
    if text.lower() in ("", "pixel", "pixels", "px") or not text.isalpha():
        return None
    return str(_registry().Unit(text)) if text in _registry() else None


def symbol(name: str) -> str:
    return _SPELLINGS.get(name, (name,))[0]


def factor(unit: str | None, wanted: str | None) -> float:
    """What to multiply by to convert; 1 if either is unknown or they measure different things."""
    if unit is None or wanted is None or unit == wanted:
        return 1.0
    one = _registry().Quantity(1.0, unit)
    return float(f"{one.to(wanted).magnitude:.12g}") if one.is_compatible_with(wanted) else 1.0
