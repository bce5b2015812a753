"""Operations that look far, on images of any size, with the same pixels for any tiling.

The image is divided into fixed districts. Each is always treated whole, with a margin around it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Any

import numpy as np

from .blocks import Array
from .steps import Demands, Part, Step, swept
from .workspace import Workspace

# From fields of the shape (components, *box) to others. Its second argument may raise to stop it.
Work = Callable[[Mapping[str, Array], Callable[[], None]], Mapping[str, Array]]


def even_sides(size: Sequence[int], most: Sequence[int], whole: Sequence[int]) -> tuple[int, ...]:
    """Return sides up to `most`. An axis that is no longer than `whole` is not cut."""
    limits = zip(size, most, whole, strict=True)
    return tuple(n if n <= uncut else math.ceil(n / math.ceil(n / m)) for n, m, uncut in limits)


@dataclass(frozen=True)
class Districts:
    work: Work
    _: KW_ONLY
    sides: tuple[int, ...]
    halo: tuple[int, ...]  # the margin
    reads: tuple[str, ...]
    writes: Mapping[str, int]
    planes: int  # that the work needs, beside those that it reads and writes

    @property
    def demands(self) -> Demands:
        written = sum(self.writes.values())
        return Demands(
            stacked=(),
            worked_halo=self.halo,
            seen_halo=self.halo,
            held=written,
            per_thread=self.planes + written,
            grid=self.sides,
            needs_whole_cells=True,
        )

    def step(self, cost: float) -> Step:
        return swept(self, self.reads, self.writes, cost)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_Tile":
        return _Tile(self, fields, origin, wanted, dtype)


class _Tile:
    """Its `planes` are the districts that the wanted box meets."""

    def __init__(
        self,
        districts: Districts,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> None:
        self._districts = districts
        self._fields = fields
        self._wanted = wanted
        self._dtype = dtype
        starts = (
            range(part.start - (part.start + first) % side, part.stop, side)
            for part, first, side in zip(wanted, origin, districts.sides, strict=True)
        )
        self._corners = list(product(*starts))
        self.planes = range(len(self._corners))

    def filter(self, number: int, _: Workspace, check: Callable[[], None]) -> Part:
        seen, box, inside = [], [], []
        axes = zip(
            self._corners[number],
            self._districts.sides,
            self._districts.halo,
            self._wanted,
            strict=True,
        )
        for start, side, margin, wanted in axes:
            first = max(start - margin, 0)
            low, high = max(start, wanted.start), min(start + side, wanted.stop)
            seen.append(slice(first, start + side + margin))
            box.append(slice(low, high))
            inside.append(slice(low - first, high - first))
        given = {n: np.asarray(each[:, *seen], self._dtype) for n, each in self._fields.items()}
        results = self._districts.work(given, check)
        return tuple(box), {name: planes[:, *inside] for name, planes in results.items()}

    def join(self, filtered: Iterator[Part]) -> Iterator[Part]:
        return filtered
