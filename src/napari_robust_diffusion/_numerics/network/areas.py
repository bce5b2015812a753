"""Rectangles of a plane, and the part of each layer that some wanted pixels depend on."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol


class Area(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, rows: slice, columns: slice) -> "Area":
        return cls(rows.start, columns.start, rows.stop, columns.stop)

    @property
    def size(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int, size: Sequence[int]) -> "Area":
        return Area(
            max(self.top - margin, 0),
            max(self.left - margin, 0),
            min(self.bottom + margin, size[0]),
            min(self.right + margin, size[1]),
        )

    def within(self, outer: "Area") -> "Area":
        return self.moved(-outer.top, -outer.left)

    def moved(self, dy: int, dx: int) -> "Area":
        return Area(self.top + dy, self.left + dx, self.bottom + dy, self.right + dx)

    def overlap(self, other: "Area") -> "Area":
        """Its size is not positive if there is none."""
        return Area(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def coarsened(self, side: int) -> "Area":
        """The squares of this side that cover it."""
        return Area(
            self.top // side, self.left // side, -(-self.bottom // side), -(-self.right // side)
        )

    def refined(self, side: int) -> "Area":
        return Area(*(side * edge for edge in self))

    def seen_by_squares(self, side: int, size: Sequence[int]) -> "Area":
        """Return the inputs that its results depend on, in Winograd's squares of this side."""
        squares = self.coarsened(side).refined(side)
        near = self.grown(1, size)
        hull = Area(*map(min, squares[:2], near[:2]), *map(max, squares[2:], near[2:]))
        return hull.overlap(Area(0, 0, *size))


class Convolution(Protocol):
    def inputs_for(self, area: Area, size: Sequence[int]) -> Area: ...


def through(convolutions: Sequence[Convolution], area: Area, size: Sequence[int]) -> list[Area]:
    """Return what must enter these convolutions, and then what each must give, for this area."""
    areas = [area]
    for each in reversed(convolutions):
        areas.insert(0, each.inputs_for(areas[0], size))
    return areas
