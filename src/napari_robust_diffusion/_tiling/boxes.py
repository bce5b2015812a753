"""Boxes of pixels, and cutting them into tiles."""

from collections.abc import Iterator, Sequence
from itertools import pairwise, product

from .layout import Box


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def grown(box: Box, halo: Sequence[int], size: Sequence[int]) -> Box:
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(box, halo, size, strict=True)
    )


def snapped(box: Box, sides: Sequence[int]) -> Box:
    """Return the box grown to the multiples of each side that is not 0."""
    return tuple(
        slice(part.start - part.start % side, part.stop + -part.stop % side) if side else part
        for part, side in zip(box, sides, strict=True)
    )


def centred_on(box: Box, shaped_like: Box, size: Sequence[int]) -> Box:
    """Return a box of the second one's shape, as near to the first one's middle as fits."""
    axes = zip(box, extent(shaped_like), size, strict=True)
    starts = [min(max((p.start + p.stop - side) // 2, 0), n - side) for p, side, n in axes]
    return tuple(slice(a, a + side) for a, side in zip(starts, extent(shaped_like), strict=True))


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
