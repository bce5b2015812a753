"""Running a job lazily: one dask task per tile, which reads its halo and runs in memory.

A job that reaches further than a tile can afford is cut into legs. Each leg is one layer of tasks
that hands its fields to the next, so the halo stays bounded however many steps there are.
"""

import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from .._numerics.blocks import IMAGE, SOURCE, Array, Step, Workspace
from .eager import Piece, plan_for, run_part
from .job import Job
from .layout import Box, Frame
from .rounds import Round, divide, extent, grown, needed_after, split, within
from .sources import chunk_shape, sliceable

MOST_TASKS = 5_000_000
TILE_BYTES = 400 << 20  # the memory of one task, unless the caller has a budget

_SMALLEST_SIDE = {1: 1 << 16, 2: 256, 3: 32}
_HALOS_PER_SIDE = 6
_LONGEST_HALO = {1: 1 << 14, 2: 256, 3: 64}

Fields = dict[str, Array]


@dataclass(frozen=True)
class Leg:
    steps: tuple[Step, ...]
    hands_on: Mapping[str, int]  # the planes of each field that later legs need
    is_last: bool

    @property
    def halo(self) -> tuple[int, ...]:
        return Round(self.steps).halo


def legs(job: Job, channel: int, halo: float) -> list[Leg]:
    rounds = split(job.steps[channel], halo)
    planes: dict[str, int] = {}
    found = []
    for each, wanted in zip(rounds, needed_after(rounds, list(job.outputs)), strict=True):
        planes |= each.writes
        hands_on = {name: count for name, count in planes.items() if name in wanted}
        found.append(Leg(each.steps, hands_on, each is rounds[-1]))
    return found


@dataclass(frozen=True)
class Grid:
    """Tiles over a frame, and the halo that one leg may have."""

    cuts: tuple[tuple[int, ...], ...]
    halo: float

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    def box(self, position: Sequence[int]) -> Box:
        return tuple(
            slice(cuts[i], cuts[i + 1]) for cuts, i in zip(self.cuts, position, strict=True)
        )


def bytes_per_pixel(job: Job) -> int:
    """What a task holds for each pixel of its tile: the input, two states and the outputs."""
    count = job.layout.components
    state = max(sum(Round(tuple(steps)).writes.values()) for steps in job.steps)
    outputs = sum(kind.itemsize for kind in job.outputs.values())
    return (count + 2 * state) * job.precision.itemsize + count * outputs


def choose_grid(job: Job, chunks: Sequence[int], tile_bytes: int = TILE_BYTES) -> Grid:
    """Tiles of whole chunks, large beside the halo but small enough to browse and to hold."""
    size, ndim = job.layout.size, len(job.layout.size)
    pixels = tile_bytes / bytes_per_pixel(job)
    longest = min(_LONGEST_HALO[ndim], max(pixels ** (1 / ndim) / 5, 1))
    if max(job.halo) > longest:  # with several legs anyway, shorter ones waste less
        longest = max(longest / 2, 1)
    halo = tuple(min(h, int(longest)) for h in job.halo)
    wanted = [max(_HALOS_PER_SIDE * h, _SMALLEST_SIDE[ndim]) for h in halo]
    lengths = [
        min(-(-w // chunk) * chunk, n) for w, chunk, n in zip(wanted, chunks, size, strict=True)
    ]
    if math.prod(min(a + 2 * h, n) for a, h, n in zip(lengths, halo, size, strict=True)) > pixels:
        lengths = [
            -(-n // count) for n, count in zip(size, divide(size, halo, pixels), strict=True)
        ]
    cuts = tuple((*range(0, n, side), n) for n, side in zip(size, lengths, strict=True))
    return Grid(cuts, math.inf if all(len(c) == 2 for c in cuts) else longest)


def run_leg(
    job: Job,
    leg: Leg,
    tile: Box,
    source: Array | None,
    state: Mapping[str, Piece],
    workspaces: Sequence[Workspace],
    **options: Any,
) -> Fields:
    """One leg on one tile. `source` is that part of the input array, halo included.

    The last leg returns parts of the outputs, and the others the planes that they hand on.
    """
    layout = job.layout
    padded = grown(tile, leg.halo, layout.size)
    if leg.is_last:
        shape = extent(layout.index((0,) * len(layout.outer), tile))
        fields = {n: np.empty(job.part_shape(n, shape), kind) for n, kind in job.outputs.items()}
        outputs = {name: Piece(layout.planes(part), tile) for name, part in fields.items()}
    else:
        fields = {n: np.empty((k, *extent(tile)), job.precision) for n, k in leg.hands_on.items()}
        outputs = {name: Piece(planes, tile) for name, planes in fields.items()}
    pixels = Piece(np.empty(0) if source is None else layout.planes(source), padded)
    schedule = plan_for(leg.steps, extent(padded), len(workspaces))
    run_part(job, schedule, pixels, outputs, workspaces, state=state, **options)
    return fields


def needs_source(job: Job, leg: Leg, before: Leg | None) -> bool:
    reads = Round(leg.steps).reads
    untouched = IMAGE in reads and (before is None or IMAGE not in before.hands_on)
    return SOURCE in reads or untouched or (leg.is_last and job.layout.has_alpha)


def _overlapping(cuts: Sequence[Sequence[int]], box: Box) -> list[tuple[tuple[int, ...], Box]]:
    """The position and box of each cell of a grid that meets `box`."""
    per_axis = [
        [
            (i, slice(edges[i], edges[i + 1]))
            for i in range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
        ]
        for edges, part in zip(cuts, box, strict=True)
    ]
    return [tuple(zip(*cell, strict=True)) for cell in product(*per_axis)]  # type: ignore[misc]


def _assemble(cuts: Sequence[Sequence[int]], box: Box, cells: Sequence[Array]) -> Array:
    """`box` from the cells that meet it; they may have further leading axes."""
    leading = cells[0].shape[: cells[0].ndim - len(box)]
    result = np.empty((*leading, *extent(box)), cells[0].dtype)
    for (_, place), cell in zip(_overlapping(cuts, box), cells, strict=True):
        common = tuple(
            slice(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(place, box, strict=True)
        )
        result[(..., *within(common, box))] = np.asarray(cell[(..., *within(common, place))])
    return result


@dataclass(frozen=True, eq=False)
class _Tiles:
    """What all tasks of a graph share. It is one node, so a cluster receives it once."""

    job: Job
    grid: Grid
    legs: list[list[Leg]]
    store: Any | None
    source_cuts: list[list[int]]

    def run(
        self,
        frame: Frame,
        number: int,
        position: Sequence[int],
        chunks: list[Array],
        before: list[Fields],
    ) -> Fields:
        layout, tile = self.job.layout, self.grid.box(position)
        chain = self.legs[layout.channel(frame)]
        padded = grown(tile, chain[number].halo, layout.size)
        index, source = layout.index(frame, padded), None
        if chunks:
            source = _assemble(self.source_cuts, index, chunks)
        elif needs_source(self.job, chain[number], chain[number - 1] if number else None):
            source = np.asarray(self.store[index])  # type: ignore[index]
        state = {
            name: Piece(_assemble(self.grid.cuts, padded, [cell[name] for cell in before]), padded)
            for name in (before[0] if before else ())
        }
        return run_leg(self.job, chain[number], tile, source, state, [Workspace()])


def _run_tile(place: Any, tiles: _Tiles, chunks: list[Array], before: list[Fields]) -> Fields:
    return tiles.run(*place, chunks, before)


def _pick(name: str, fields: Fields) -> Array:
    return fields[name]


def run(job: Job, image: Any, tile_bytes: int = TILE_BYTES) -> dict[str, da.Array]:
    layout, store = job.layout, sliceable(image)
    chunks = chunk_shape(image)
    grid = choose_grid(job, [chunks[axis] for axis in layout.space], tile_bytes)
    chains = [legs(job, channel, grid.halo) for channel in range(layout.channels)]
    tasks = math.prod(layout.outer_shape) * math.prod(grid.counts) * max(map(len, chains))
    if tasks > MOST_TASKS:
        raise ValueError(
            f"This run needs {tasks:,} tasks, and a lazy result holds at most {MOST_TASKS:,}. "
            "Take fewer iterations or a part of the image, or stream it to a file."
        )
    cuts = [] if store is not None else [[0, *accumulate(sizes)] for sizes in image.chunks]
    shared = f"robust-diffusion-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {shared: _Tiles(job, grid, chains, store, cuts)}
    picks: dict[str, dict[Any, Any]] = {f"{name}-{shared}": {} for name in job.outputs}
    for frame in layout.frames():
        chain = chains[layout.channel(frame)]
        for position in np.ndindex(*grid.counts):
            for number, leg in enumerate(chain):
                padded = grown(grid.box(position), leg.halo, layout.size)
                inputs, before = [], []
                if store is None and needs_source(job, leg, chain[number - 1] if number else None):
                    cells = _overlapping(cuts, layout.index(frame, padded))
                    inputs = [(image.name, *cell) for cell, _ in cells]
                if number:
                    cells = _overlapping(grid.cuts, padded)
                    before = [(shared, number - 1, *frame, *cell) for cell, _ in cells]
                task = partial(_run_tile, (frame, number, position))
                graph[shared, number, *frame, *position] = (task, shared, inputs, before)
            block = [
                part.start for part in layout.index(frame, tuple(map(slice, position, position)))
            ]
            for name in job.outputs:
                last = (shared, len(chain) - 1, *frame, *position)
                picks[f"{name}-{shared}"][f"{name}-{shared}", *block] = (partial(_pick, name), last)
    common = HighLevelGraph.from_collections(shared, graph, [image] if store is None else [])
    results = {}
    for name, kind in job.outputs.items():
        key = f"{name}-{shared}"
        layers = HighLevelGraph(
            {**common.layers, key: picks[key]}, {**common.dependencies, key: {shared}}
        )
        sizes = [(n,) for n in job.part_shape(name, layout.shape)]
        for axis in layout.outer:
            sizes[axis] = (1,) * layout.shape[axis]
        for axis, edges in zip(layout.space, grid.cuts, strict=True):
            sizes[axis] = tuple(b - a for a, b in pairwise(edges))
        results[name] = job.finished(name, da.Array(layers, key, tuple(sizes), dtype=kind))
    return results
