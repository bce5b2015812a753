"""Numbering the objects of an array of links, a tile at a time.

Objects are numbered in the order of their first pixels, so the tiles leave no trace.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from .._numerics.engine.blocks import Array
from .._numerics.objects.components import components, face
from .._numerics.objects.watershed import FIRST_LINK
from .boxes import extent
from .layout import Box
from .progress import ProgressToken

LABEL_TYPE = np.dtype(np.int32)

_TILE_PIXELS = 1 << 22

Position = tuple[int, ...]
Chunks = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Rule:
    """What makes an object, in an array without a component axis."""

    axes: tuple[int, ...]  # the spatial ones
    channel_axis: int | None
    fewest_pixels: tuple[float, ...]  # per channel
    widest: tuple[int, ...]  # along each spatial axis, a size that few objects exceed


class Packed:
    """An array that is nearly all runs, in a fraction of its memory."""

    def __init__(self, array: Array) -> None:
        self._shape = array.shape
        self._dtype = array.dtype
        self._bytes = zlib.compress(array.tobytes(), level=1)

    def unpacked(self) -> Array:
        return np.frombuffer(zlib.decompress(self._bytes), self._dtype).reshape(self._shape)


def bounded_chunks(shape: Sequence[int], pixels: int | None = None) -> Chunks:
    sides = list(shape)
    while math.prod(sides) > (pixels or _TILE_PIXELS):  # cubes have the fewest faces to join
        longest = sides.index(max(sides))
        sides[longest] = -(-sides[longest] // 2)
    return [np.diff([*range(0, n, side), n]).tolist() for n, side in zip(shape, sides, strict=True)]


def boxes_of(chunks: Chunks) -> dict[Position, Box]:
    edges = [[0, *accumulate(sizes)] for sizes in chunks]
    return {
        position: tuple(
            slice(each[i], each[i + 1]) for each, i in zip(edges, position, strict=True)
        )
        for position in np.ndindex(*map(len, chunks))
    }


@dataclass(frozen=True, eq=False)
class Labelling:
    """Labels that are made again from the `links` whenever a tile is asked for.

    `links` is an array or a store to slice, or else a dict of packed tiles.
    """

    links: Any
    chunks: Chunks
    boxes: dict[Position, Box]
    rule: Rule
    numbers: dict[Position, Array]  # of each component of a tile; 0 for one that is no object
    firsts: Array  # of each object, as a flat index

    @classmethod
    def of(cls, links: Any, chunks: Chunks, rule: Rule, token: ProgressToken) -> "Labelling":
        boxes = boxes_of(chunks)
        shape = tuple(map(sum, chunks))
        pieces = _Pieces(shape, rule.axes)
        for done, (position, box) in enumerate(boxes.items()):
            token.check()
            pieces.add(position, box, _tile(links, position, box))
            token.report((done + 1) / len(boxes))
        numbers, firsts = pieces.joined(rule)
        return cls(links, chunks, boxes, rule, numbers, firsts)

    def tile(self, position: Position) -> Array:
        links = _tile(self.links, position, self.boxes[position])
        return self.numbers[position][components(links, self.rule.axes).labels]

    def whole(self) -> Array:
        labels = np.empty(tuple(map(sum, self.chunks)), LABEL_TYPE)
        for position, box in self.boxes.items():
            labels[box] = self.tile(position)
        return labels


def _tile(links: Any, position: Position, box: Box) -> Array:
    return links[position].unpacked() if isinstance(links, dict) else np.asarray(links[box])


class _Pieces:
    """The components of all tiles, which come in raster order, and the links between them."""

    def __init__(self, shape: tuple[int, ...], axes: Sequence[int]) -> None:
        self._shape = shape
        self._axes = axes
        self._count = 0
        self._ranges: dict[Position, slice] = {}
        self._tables: list[tuple[Array, Array, Array]] = []
        self._pairs = [np.empty((2, 0), np.int64)]
        self._waiting: dict[tuple[Position, int], Packed] = {}  # faces, by the tile behind them

    def add(self, position: Position, box: Box, links: Array) -> None:
        found = components(links, self._axes)
        start = self._count
        self._count += len(found.sizes)
        self._ranges[position] = slice(start, self._count)
        places = np.unravel_index(found.firsts, links.shape)
        places = tuple(each + part.start for each, part in zip(places, box, strict=True))
        self._tables.append((np.ravel_multi_index(places, self._shape), found.sizes, found.certain))
        for k, axis in enumerate(self._axes):
            if position[axis]:
                before = self._waiting.pop((position, axis)).unpacked()
                own = face(found.labels, axis, 0)[before >= 0].astype(np.int64) + start - 1
                self._pairs.append(np.unique([before[before >= 0], own], axis=1))
            if box[axis].stop < self._shape[axis]:
                is_linked = face(links, axis, -1) & (FIRST_LINK << k) > 0
                own = face(found.labels, axis, -1).astype(np.int64) + start - 1
                behind = tuple(i + (a == axis) for a, i in enumerate(position))
                self._waiting[behind, axis] = Packed(np.where(is_linked, own, -1))

    def joined(self, rule: Rule) -> tuple[dict[Position, Array], Array]:
        firsts, sizes, certain = map(np.concatenate, zip(*self._tables, strict=True))
        pairs = np.hstack(self._pairs)
        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(self._count,) * 2)
        count, owners = csgraph.connected_components(graph, directed=False)
        first = np.full(count, np.iinfo(np.int64).max)
        np.minimum.at(first, owners, firsts)
        channels = np.zeros(count, int)
        if rule.channel_axis is not None:
            channels = np.unravel_index(first, self._shape)[rule.channel_axis]
        is_large = np.bincount(owners, sizes, count) >= np.take(rule.fewest_pixels, channels)
        objects = np.flatnonzero(is_large & (np.bincount(owners, certain, count) > 0))
        objects = objects[np.argsort(first[objects])]
        numbers = np.zeros(count, LABEL_TYPE)
        numbers[objects] = np.arange(1, len(objects) + 1)
        by_tile = {
            position: np.insert(numbers[owners[span]], 0, 0)
            for position, span in self._ranges.items()
        }
        return by_tile, first[objects]


def labelled(links: Any, rule: Rule, token: ProgressToken) -> Any:
    """Number the objects. For a dask array this is lazy, and its tiles wait packed."""
    if isinstance(links, np.ndarray):
        return Labelling.of(links, bounded_chunks(links.shape), rule, token).whole()
    import dask

    packed = [dask.delayed(Packed)(tile) for tile in links.to_delayed(optimize_graph=False).flat]
    labelling = dask.delayed(_of_packed)(packed, links.chunks, rule)
    return lazy_labels(labelling, links.chunks)


def _of_packed(tiles: Sequence[Packed], chunks: Chunks, rule: Rule) -> Labelling:
    return Labelling.of(
        dict(zip(boxes_of(chunks), tiles, strict=True)), chunks, rule, ProgressToken()
    )


def _labels_of(labelling: Labelling, block_id: Position) -> Array:
    return labelling.tile(block_id)


def lazy_labels(labelling: Any, chunks: Chunks) -> Any:
    """Return the lazy labels of a delayed `Labelling`."""
    import dask.array as da

    meta = np.empty((0,) * len(chunks), LABEL_TYPE)
    return da.map_blocks(
        _labels_of, labelling, chunks=tuple(map(tuple, chunks)), dtype=LABEL_TYPE, meta=meta
    )


def labelled_part(links: Array, box: Box, shape: Sequence[int], rule: Rule) -> Array:
    """The objects in the `links` of a `box` of an array of this `shape`.

    They cannot be counted here. Each is named after its first pixel, so that parts agree.
    """
    if rule.channel_axis is not None:
        rule = replace(rule, fewest_pixels=rule.fewest_pixels[box[rule.channel_axis]])
    labelling = Labelling.of(links, [[n] for n in extent(box)], rule, ProgressToken())
    places = np.unravel_index(labelling.firsts, extent(box))
    places = tuple(each + part.start for each, part in zip(places, box, strict=True))
    names = 1 + np.ravel_multi_index(places, tuple(shape)) % np.iinfo(LABEL_TYPE).max
    return np.insert(names, 0, 0).astype(LABEL_TYPE)[labelling.whole()]
