"""Boxes of pixels, and cutting them into tiles."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, product

from .layout import Box

_ROW_OVERHEAD = 64  # the pixels' worth of time that starting a row costs

_GROWTH = 8  # a count of tiles rises by one, and by this fraction of itself
_TILES_PER_THREAD = 4  # from here on, it matters little that they do not share out evenly


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def grown(box: Box, halo: Sequence[int], size: Sequence[int]) -> Box:
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(box, halo, size, strict=True)
    )


def overlap(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    return tuple(
        slice(part.start - corner.start, part.stop - corner.start)
        for part, corner in zip(box, outer, strict=True)
    )


def tiles(box: Box, counts: Sequence[int]) -> Iterator[Box]:
    cuts = [
        [part.start + (part.stop - part.start) * k // count for k in range(count + 1)]
        for part, count in zip(box, counts, strict=True)
    ]
    return product(*([slice(a, b) for a, b in pairwise(edges)] for edges in cuts))


def tiles_on_grid(box: Box, sides: Sequence[int]) -> Iterator[Box]:
    """Cut at the multiples of each side that is not 0."""
    cuts = []
    for part, side in zip(box, sides, strict=True):
        inner = range(part.start + side - part.start % side, part.stop, side) if side else ()
        cuts.append([part.start, *inner, part.stop])
    return product(*([slice(a, b) for a, b in pairwise(edges)] for edges in cuts))


def padded_extent(size: Sequence[int], halo: Sequence[int], counts: Sequence[int]) -> list[float]:
    return [(n + 2 * h * (k - 1)) / k for n, h, k in zip(size, halo, counts, strict=True)]


def pixels_visited(size: Sequence[int], halo: Sequence[int], counts: Sequence[int]) -> float:
    *across, row = padded_extent(size, halo, counts)
    return math.prod(counts) * math.prod(n + 2 for n in across) * (row + _ROW_OVERHEAD)


@lru_cache(maxsize=1024)
def divide(
    size: tuple[int, ...], halo: tuple[int, ...], pixels: float, threads: int = 1
) -> tuple[int, ...]:
    """How many tiles along each axis keep a tile with its halo within `pixels`.

    Tiles do not get thinner than their halo, whatever `pixels` says.
    """
    counts = [1] * len(size)

    def waste(axis: int) -> float:
        more = [k + 1 + k // _GROWTH if a == axis else k for a, k in enumerate(counts)]
        gained = math.log(more[axis] / counts[axis])
        return (
            math.log(pixels_visited(size, halo, more) / pixels_visited(size, halo, counts)) / gained
        )

    def is_uneven() -> bool:
        return math.prod(counts) < _TILES_PER_THREAD * threads and math.prod(counts) % threads != 0

    while math.prod(padded_extent(size, halo, counts)) > pixels or is_uneven():
        open_axes = [a for a, k in enumerate(counts) if size[a] // (k + 1) >= max(halo[a], 2)]
        if not open_axes:
            break
        axis = min(open_axes, key=waste)
        counts[axis] += 1 + counts[axis] // _GROWTH
    return tuple(counts)
