"""Units as files spell them, under the names that Pint and OME-Zarr share."""

import re
from functools import cache
from typing import Any

MICROMETRE = "micrometer"

_SPELLINGS = {
    MICROMETRE: ("µm", "μm", "um", "micron", "micrometre", "Âµm"),
    "nanometer": ("nm", "nanometre"),
    "millimeter": ("mm", "millimetre"),
    "centimeter": ("cm",),
    "meter": ("m", "metre"),
    "picometer": ("pm",),
    "angstrom": ("Å", "A", "Ang", "Ångström"),
    "second": ("s", "sec"),
    "millisecond": ("ms", "msec"),
    "microsecond": ("µs", "μs", "us", "usec"),
    "minute": ("min",),
    "hour": ("h", "hr"),
}
_TIMES = ("second", "millisecond", "microsecond", "minute", "hour")
_OTHER_KINDS = {"energy": "joule", "angle": "degree"}
_NAMES = {word.lower(): name for name, words in _SPELLINGS.items() for word in (name, *words)}
_JAVA_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")  # ImageJ writes µ as one


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


def named(spelling: object) -> str | None:
    """The unit's name; None for pixels, and for anything that is no unit."""
    text = str(spelling or "").strip()
    text = _JAVA_ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    for word in (text.lower(), text.lower().removesuffix("s")):
        if word in _NAMES:
            return _NAMES[word]
    if text.lower() in ("", "pixel", "pixels", "px") or not text.replace("_", "").isalpha():
        return None
    try:
        name = str(_registry().Unit(text))
    except (AttributeError, TypeError, ValueError):  # Pint's errors derive from these
        return None
    return name if name.isidentifier() and name != "dimensionless" else None


def _measures(unit: str | None, like: str) -> bool:
    if unit in _SPELLINGS:  # spares loading Pint
        return (unit in _TIMES) == (like in _TIMES)
    return unit is not None and bool(_registry().Unit(unit).is_compatible_with(like))


def is_length(unit: str | None) -> bool:
    return _measures(unit, "meter")


def is_time(unit: str | None) -> bool:
    return _measures(unit, "second")


def kind_of(unit: str | None) -> str | None:
    """Return "space", "time", "energy", "angle" or "other"; None if there is no unit."""
    if unit is None:
        return None
    if is_length(unit):
        return "space"
    if is_time(unit):
        return "time"
    kinds = (
        k for k, like in _OTHER_KINDS.items() if _registry().Unit(unit).is_compatible_with(like)
    )
    return next(kinds, "other")


def symbol(name: str) -> str:
    if name in _SPELLINGS or named(name) != name:
        return _SPELLINGS.get(name, (name,))[0]
    return f"{_registry().Unit(name):~}"


def factor(unit: str | None, wanted: str | None) -> float:
    """Return the factor between two units; 1 if either is unknown or they are unlike."""
    if unit is None or wanted is None or unit == wanted:
        return 1.0
    one = _registry().Quantity(1.0, unit)
    return float(f"{one.to(wanted).magnitude:.12g}") if one.is_compatible_with(wanted) else 1.0
