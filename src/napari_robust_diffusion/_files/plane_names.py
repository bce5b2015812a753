"""What the names of a folder's files say about their axes, as in cells_t003_ch2.tif."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from .._numerics.engine.blocks import Array
from .faults import remark

MISSING = -1

_WORDS_AND_NUMBERS = re.compile(r"\d+|[^\W\d_]+")
_LABELS = {
    "T": ("t", "tp", "time", "tm"),
    "C": ("c", "ch", "chn", "chan", "channel", "w"),
    "Z": ("z", "slice", "plane"),
    "P": ("p", "pos", "position", "xy", "site", "well", "tile", "series"),
}
_LETTERS = {label: letter for letter, labels in _LABELS.items() for label in labels}
# The share of a grid's files that may be missing. Unlabelled numbers may be a time stamp instead.
_MOST_MISSING, _MOST_MISSING_UNLABELLED = 0.5, 0.1


@dataclass(frozen=True)
class _Field:
    """A part of the names that varies."""

    letter: str  # empty if the names do not say what it counts
    places: tuple[int, ...]  # of each file along it
    words: tuple[str, ...] = ()  # if it is not a number

    @property
    def length(self) -> int:
        return max(self.places) + 1


@dataclass(frozen=True)
class Arrangement:
    axes: str
    files: Array  # the number of the file at each place, or MISSING
    channel_names: tuple[str, ...] = ()


def _field(values: Sequence[str], label: str) -> _Field:
    if all(value.isdecimal() for value in values):
        places = np.unique([int(value) for value in values], return_inverse=True)[1]
        return _Field(_LETTERS.get(label.lower(), ""), tuple(places.tolist()))
    words = tuple(dict.fromkeys(values))
    # A word that recurs names a stain. One that does not is just the file's name.
    return _Field("C" if len(words) < len(values) else "", tuple(map(words.index, values)), words)


def _fields(stems: Sequence[str]) -> list[_Field]:
    """Parts that change together, as in w1DAPI and w2GFP, are one field."""
    parts = [_WORDS_AND_NUMBERS.findall(stem) for stem in stems]
    if len(set(map(len, parts))) > 1:
        return []
    fields: list[_Field] = []
    for position, values in enumerate(zip(*parts, strict=True)):
        new = _field(values, parts[0][position - 1] if position else "")
        for index, old in enumerate(fields):
            if len(set(zip(old.places, new.places, strict=True))) == old.length == new.length:
                names = dict(sorted(zip(old.places, values, strict=True))) if new.words else {}
                words = old.words or tuple(names.values())
                fields[index] = _Field(old.letter or new.letter, old.places, words)
                break
        else:
            fields.append(new)
    return [field for field in fields if field.length > 1]


def _is_grid(fields: Sequence[_Field], count: int) -> bool:
    places = set(zip(*(field.places for field in fields), strict=True))
    lengths = [field.length for field in fields]
    if places == set(islice(product(*map(range, lengths)), count)):  # whole, or stopped early
        return len(places) == count
    is_labelled = sum(not field.letter for field in fields) < 2
    missing = 1 - count / math.prod(lengths)
    most = _MOST_MISSING if is_labelled else _MOST_MISSING_UNLABELLED
    return len(places) == count and missing <= most


def _with_order(named: Sequence[_Field], count: int) -> list[_Field]:
    """Add each file's rank among those that the named fields do not tell apart."""
    seen: dict[tuple[int, ...], int] = {}
    ranks = []
    for number in range(count):
        place = tuple(field.places[number] for field in named)
        ranks.append(seen.get(place, 0))
        seen[place] = ranks[-1] + 1
    return [*named, _Field("", tuple(ranks))] if any(ranks) or not named else list(named)


def arranged(stems: Sequence[str], taken: str) -> Arrangement:
    """Arrange files that are in natural order, and that each have the axes `taken`."""
    count = len(stems)
    fields = _fields(stems)
    if not (fields and _is_grid(fields, count)):
        fields = _with_order([field for field in fields if field.letter], count)
    if not _is_grid(fields, count):
        remark("its names do not form a regular series, so its files are taken one after another")
        fields = _with_order([], count)
    letters = [""] * len(fields)
    # The named fields choose first. Of the others, the last is the likeliest to be depth.
    for index in sorted(range(len(fields)), key=lambda k: (not fields[k].letter, -k)):
        free = (a for a in fields[index].letter or "ZT" if a not in taken and a not in letters)
        letters[index] = next(free, "Q")
    guessed = "".join(a for a, field in zip(letters, fields, strict=True) if not field.letter)
    if len(guessed) > 1:
        remark(f"the running numbers in its names are guessed to be the axes {guessed}")
    files = np.full([field.length for field in fields], MISSING)
    files[tuple(field.places for field in fields)] = range(count)
    order = sorted(range(len(fields)), key=lambda k: "PQTZC".index(letters[k]))
    names = fields[letters.index("C")].words if "C" in letters else ()
    return Arrangement("".join(letters[k] for k in order), files.transpose(order), names)
