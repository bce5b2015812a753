"""Running a job lazily: one dask task per tile and leg, which reads its halo and runs in memory."""

import math
import shutil
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from .._numerics.blocks import Array
from .eager import Piece
from .job import Job
from .layout import Box, Frame
from .legs import TILE_BYTES, Fields, Grid, Leg, Purpose, choose_grid, legs, needs_source, run_leg
from .progress import Watch
from .rounds import extent, grown, overlap, within
from .sources import chunk_shape, compute, sliceable
from .stages import batched, needs_own_tiles, own_grid, staged_legs

MOST_TASKS = 5_000_000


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


def _assemble(cuts: Sequence[Sequence[int]], box: Box, cells: Iterator[Any]) -> Array:
    """`box` from the cells that meet it; they may have further leading axes."""
    result: Any = np.empty(0)
    for (_, place), cell in zip(_overlapping(cuts, box), cells, strict=True):
        if not result.size:
            result = np.empty((*cell.shape[: cell.ndim - len(box)], *extent(box)), cell.dtype)
        common = overlap(place, box)
        result[(..., *within(common, box))] = np.asarray(cell[(..., *within(common, place))])
    return result


class _Place(NamedTuple):
    frame: Frame
    leg: int  # counted from the end: -1 is the last
    position: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tiles:
    """What all tasks of a job share. It is one node of the graph, so a cluster receives it once.

    With a `scratch` folder, legs hand their fields on through files, and each leg is computed
    before the next is planned. Neither memory nor the graph then grows with the number of legs.
    """

    job: Job
    grids: list[Grid]  # per leg
    chains: list[list[Leg]]  # per channel
    store: Any | None  # the input, if tasks can read it directly
    source_cuts: list[list[int]]  # else the edges of its chunks
    scratch: Path | None = None
    threads: int = 1  # per task
    watch: Watch = field(default_factory=Watch)  # only for tasks in this process

    @classmethod
    def of(
        cls,
        job: Job,
        image: Any,
        tile_bytes: float = TILE_BYTES,
        purpose: Purpose = "chunks",
        **rest: Any,
    ) -> "Tiles":
        store, chunks = sliceable(image), chunk_shape(image)
        job = batched(job, tile_bytes, purpose)
        channels = range(job.layout.channels)
        if needs_own_tiles(job):
            chains = [staged_legs(job, channel, tile_bytes) for channel in channels]
            grids = [
                own_grid(
                    job,
                    [c[-n] for c in chains if n <= len(c)],
                    image.dtype.itemsize,
                    tile_bytes,
                    purpose,
                )
                for n in range(max(map(len, chains)), 0, -1)
            ]
        else:
            grid = choose_grid(job, [chunks[a] for a in job.layout.space], tile_bytes, purpose)
            chains = [legs(job, channel, grid.halo) for channel in channels]
            grids = [grid] * max(map(len, chains))
        cuts = [] if store is not None else [[0, *accumulate(sizes)] for sizes in image.chunks]
        return cls(job, grids, chains, store, cuts, **rest)

    @property
    def leg_count(self) -> int:
        return len(self.grids)

    def _leg(self, place: _Place) -> tuple[Leg, Box]:
        leg = self.chains[self.job.layout.channel(place.frame)][place.leg]
        tile = self.grids[place.leg].box(place.position)
        return leg, grown(tile, leg.halo, self.job.layout.size)

    def _earlier(self, place: _Place) -> list[_Place]:
        leg, padded = self._leg(place)
        cells = _overlapping(self.grids[place.leg - 1].cuts, padded) if leg.receives else []
        return [_Place(place.frame, place.leg - 1, position) for position, _ in cells]

    def _file(self, place: _Place, name: str) -> Path:
        assert self.scratch is not None
        label = "-".join(map(str, (*place.frame, *place.position)))
        return self.scratch / str(-place.leg) / f"{name}-{label}.npy"

    def run(self, place: _Place, chunks: list[Array], before: list[Fields]) -> Fields:
        self.watch.check()
        (leg, padded), source = self._leg(place), None
        index = self.job.layout.index(place.frame, padded)
        if chunks:
            source = _assemble(self.source_cuts, index, iter(chunks))
        elif self.store is not None and needs_source(self.job, leg):
            source = np.asarray(self.store[index])
        state = {}
        for name in leg.receives:
            cells = (fields[name] for fields in before)
            if self.scratch:
                cells = (np.load(self._file(p, name), mmap_mode="r") for p in self._earlier(place))
            state[name] = Piece(_assemble(self.grids[place.leg - 1].cuts, padded, cells), padded)
        tile = self.grids[place.leg].box(place.position)
        fields = run_leg(self.job, leg, tile, source, state, self.threads, self.watch)
        if leg.is_last or not self.scratch:
            return fields
        for name, planes in fields.items():
            # A task that is run again must not disturb one that is reading its file.
            partial_file = self._file(place, f"{name}-{uuid.uuid4().hex}")
            np.save(partial_file, planes)
            partial_file.replace(self._file(place, name))
        return Fields()

    def _places(self, numbers: Sequence[int]) -> Iterator[_Place]:
        layout = self.job.layout
        per_frame = sum(math.prod(self.grids[number].counts) for number in numbers)
        tasks = math.prod(layout.outer_shape) * per_frame
        if tasks > MOST_TASKS:
            raise ValueError(
                f"This run needs {tasks:,} tasks at once, and at most {MOST_TASKS:,} are allowed. "
                "Take a part of the image, or stream it to a file with more memory."
            )
        in_frame = [
            (number, position)
            for number in numbers
            for position in np.ndindex(*self.grids[number].counts)
        ]
        for frame in layout.frames():
            count = len(self.chains[layout.channel(frame)])
            yield from (_Place(frame, n, position) for n, position in in_frame if -n <= count)

    def _graph(self, name: str, image: Any, numbers: Sequence[int]) -> HighLevelGraph:
        graph: dict[Any, Any] = {name: self}
        for place in self._places(numbers):
            leg, padded = self._leg(place)
            chunks = []
            if self.store is None and needs_source(self.job, leg):
                cells = _overlapping(self.source_cuts, self.job.layout.index(place.frame, padded))
                chunks = [(image.name, *cell) for cell, _ in cells]
            before = [] if self.scratch else [_key(name, p) for p in self._earlier(place)]
            graph[_key(name, place)] = (partial(_run, place), name, chunks, before)
        return HighLevelGraph.from_collections(name, graph, [image] if self.store is None else [])

    def spill(self, image: Any, watch: Watch, workers: int) -> None:
        """Compute all legs but the last into the scratch folder."""
        assert self.scratch is not None
        for done, number in enumerate(range(-self.leg_count, -1)):
            (self.scratch / str(-number)).mkdir(parents=True)
            name = _new_name()
            graph = self._graph(name, image, [number])
            keys = [_key(name, place) for place in self._places([number])]
            marks = {(f"done-{name}", i): (_mark, key) for i, key in enumerate(keys)}
            part = watch.part(done / (self.leg_count - 1), (done + 1) / (self.leg_count - 1))
            compute(
                [_array(graph, name, f"done-{name}", marks, ((1,) * len(keys),), int)],
                part,
                workers,
            )
            shutil.rmtree(self.scratch / str(1 - number), ignore_errors=True)

    def results(self, image: Any) -> dict[str, da.Array]:
        job, layout, name = self.job, self.job.layout, _new_name()
        graph = self._graph(name, image, range(-1 if self.scratch else -self.leg_count, 0))
        results = {}
        for output, kind in job.outputs.items():
            picks = {}
            for place in self._places([-1]):
                block = layout.index(place.frame, tuple(slice(i, i) for i in place.position))
                key = (f"{output}-{name}", *(part.start for part in block))
                picks[key] = (partial(_pick, output), _key(name, place))
            sizes: list[tuple[int, ...]] = [(n,) for n in job.part_shape(output, layout.shape)]
            for axis in layout.outer:
                sizes[axis] = (1,) * layout.shape[axis]
            for axis, edges in zip(layout.space, self.grids[-1].cuts, strict=True):
                sizes[axis] = tuple(b - a for a, b in pairwise(edges))
            array = _array(graph, name, f"{output}-{name}", picks, tuple(sizes), kind)
            results[output] = job.finished(output, array)
        return results


def _new_name() -> str:
    return f"robust-diffusion-{uuid.uuid4().hex}"


def _key(name: str, place: _Place) -> tuple[Any, ...]:
    return (name, *place.frame, *place.position, -place.leg)


def _run(place: _Place, tiles: Tiles, chunks: list[Array], before: list[Fields]) -> Fields:
    return tiles.run(place, chunks, before)


def _mark(fields: Fields) -> Array:
    return np.zeros(1, int)


def _pick(name: str, fields: Fields) -> Array:
    return fields[name]


def _array(
    graph: HighLevelGraph, below: str, name: str, layer: Any, chunks: Any, kind: Any
) -> da.Array:
    layers = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {below}})
    return da.Array(layers, name, chunks, dtype=kind)
