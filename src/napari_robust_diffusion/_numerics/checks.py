"""Argument checks whose errors name the argument and the fix."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import numpy as np


def number(name: str, value: object, low: float, high: float, *, above: bool = False) -> float:
    """`value` as a float in [low, high], or in (low, high] with `above`."""
    wanted = f"above {low:g}" if above else f"of at least {low:g}"
    wanted = f"a number {wanted}" + (f" and at most {high:g}" if high < math.inf else "")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    result = float(value)
    if not (math.isfinite(result) and low <= result <= high) or (above and result == low):
        raise ValueError(f"{name} must be {wanted}, not {result:g}.")
    return result


def positive(name: str, value: object) -> float:
    return number(name, value, 0, math.inf, above=True)


def whole(name: str, value: object, low: int, high: int) -> int:
    message = f"{name} must be a whole number from {low} to {high}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if not low <= int(value) <= high:
        raise ValueError(message)
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)
