"""The parts of a result that have been looked at, and which part to compute next."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from ..._api.engine import Array, Box, ProgressToken, extent, overlap

Ranges = tuple[range, ...]  # the pixels of level 0 that a drawing takes, per axis

MOST_PIXELS = 1 << 24  # of a larger view, only the middle is computed
_MOST_BYTES = 512 << 20
_MOST_TILES = 512
_MOST_PLACEHOLDERS = 64
_SNAP = 32  # views grow to multiples of this, so that a small pan leaves no sliver to compute

_TRIMMING_STEPS = 20  # a view that is too large loses this fraction of a side at a time
_THIN_RIM = 4  # a fraction of a tile's side


@dataclass(frozen=True)
class KnownPart:
    box: Box
    parts: dict[Any, Array]

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts.values())


def volume(box: Box) -> int:
    return math.prod(max(n, 0) for n in extent(box))


def paste(part: Array, box: Box, ranges: Ranges, out: Array) -> None:
    """Copy those pixels of `ranges` that a part, lying at `box`, has."""
    there = []
    here = []
    for piece, wanted in zip(box, ranges, strict=False):
        first = bisect_left(wanted, piece.start)
        last = bisect_left(wanted, piece.stop) - 1
        if last < first:
            return
        here.append(slice(first, last + 1))
        there.append(
            slice(wanted[first] - piece.start, wanted[last] - piece.start + 1, wanted.step)
        )
    out[tuple(here)] = part[tuple(there)]


def middle_of(box: Box) -> Box:
    """All of a box, or as much of its middle as is computed for one view."""
    bounds = [[piece.start, piece.stop] for piece in box]
    while math.prod(stop - start for start, stop in bounds) > MOST_PIXELS:
        widest = max(bounds, key=lambda pair: pair[1] - pair[0])
        trim = (widest[1] - widest[0]) // _TRIMMING_STEPS + 1
        widest[0] += trim
        widest[1] -= trim
    return tuple(slice(*pair) for pair in bounds)


def _without(box: Box, hole: Box) -> Iterator[Box]:
    common = overlap(box, hole)
    if not volume(common):
        yield box
        return
    for axis, (whole, cut) in enumerate(zip(box, common, strict=True)):
        for piece in (slice(whole.start, cut.start), slice(cut.stop, whole.stop)):
            if piece.start < piece.stop:
                yield (*common[:axis], piece, *box[axis + 1 :])


def _hull(boxes: Sequence[Box]) -> Box:
    return tuple(
        slice(min(piece.start for piece in pieces), max(piece.stop for piece in pieces))
        for pieces in zip(*boxes, strict=True)
    )


def _snapped(piece: slice, multiple: int, length: int) -> slice:
    stop = math.ceil(piece.stop / multiple) * multiple
    return slice(piece.start // multiple * multiple, min(stop, length))


def _cut_from_middle(piece: slice, side: int) -> list[slice]:
    if piece.stop - piece.start <= side + side / _THIN_RIM:
        return [piece]
    middle_start = (piece.start + piece.stop - side) // 2
    first = piece.start + (middle_start - piece.start) % side
    # A thin rim would cost a whole halo, so it joins its neighbour.
    inner = range(first, piece.stop, side)
    cuts = [
        cut
        for cut in inner
        if piece.start + side // _THIN_RIM < cut < piece.stop - side // _THIN_RIM
    ]
    return [slice(*pair) for pair in zip([piece.start, *cuts], [*cuts, piece.stop], strict=True)]


class ViewCache:
    """`compute` gives a box of each of one job's results, in a background thread.

    `sides` gives those of a box for a view of some size, with None where an axis is not filtered.
    """

    def __init__(
        self,
        compute: Callable[[Box, ProgressToken], dict[Any, Array]],
        shape: Sequence[int],
        sides: Callable[[tuple[int, ...]], Sequence[int | None]],
    ) -> None:
        self.compute = compute
        self.warnings: list[str] = []
        self._shape = shape
        self._sides = sides
        self._tiles: tuple[KnownPart, ...] = ()
        self._placeholders: tuple[KnownPart, ...] = ()

    def stand_in_with(self, earlier: "ViewCache") -> None:
        """Show another cache's pixels until ours are there, so that a slider does not flicker."""
        self._placeholders = earlier.drawable()[-_MOST_PLACEHOLDERS:]

    def drop_placeholders(self) -> None:
        self._placeholders = ()

    def drawable(self) -> tuple[KnownPart, ...]:
        return self._placeholders + self._tiles

    def paint(self, key: Any, ranges: Ranges, out: Array) -> None:
        for tile in self.drawable():
            if key in tile.parts:
                paste(tile.parts[key], tile.box, ranges, out)

    def add(self, tile: KnownPart, view: Box) -> None:
        """Keep a tile, at the cost of the oldest ones that are out of view."""
        tiles = [*self._tiles, tile]
        size = sum(each.nbytes for each in tiles)
        spare = (each for each in self._tiles if not volume(overlap(each.box, view)))
        while size > _MOST_BYTES or len(tiles) > _MOST_TILES:
            if (oldest := next(spare, None)) is None:
                break
            tiles = [each for each in tiles if each is not oldest]
            size -= oldest.nbytes
        self._tiles = tuple(tiles)

    def _gaps(self, box: Box) -> list[Box]:
        gaps = [box]
        for tile in self._tiles:
            if volume(overlap(tile.box, box)):
                gaps = [rest for gap in gaps for rest in _without(gap, tile.box)]
        return gaps

    def missing_pixels(self, view: Box) -> int:
        return sum(map(volume, self._gaps(view)))

    def _pieces(self, view: Box) -> Iterator[list[slice]]:
        """Yield the cuts of a view along each axis."""
        snapped = [
            piece if piece.stop - piece.start == 1 else _snapped(piece, _SNAP, length)
            for piece, length in zip(view, self._shape, strict=True)
        ]
        sides = self._sides(extent(tuple(snapped)))
        for piece, wide, side, length in zip(view, snapped, sides, self._shape, strict=True):
            if side is None:
                yield [piece]
            elif piece.stop - piece.start == 1:
                yield [_snapped(piece, side, length)]
            else:
                yield _cut_from_middle(wide, side)

    def next_box(self, view: Box) -> tuple[float, Box] | None:
        """Return the missing box nearest the middle of the view, after its distance from it."""

        def distance(box: Box) -> float:
            offsets = (
                (a.start + a.stop - b.start - b.stop) / 2
                for a, b in zip(box, view, strict=True)
                if b.stop - b.start > 1
            )
            return math.hypot(*offsets)

        boxes = product(*self._pieces(view))
        for box in sorted(boxes, key=distance):
            if volume(overlap(box, view)) and self._gaps(overlap(box, view)):
                return distance(box), _hull(self._gaps(box))
        return None
