"""Running a job lazily: a task for each tile and stage, which reads its halo and runs in memory."""

import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._numerics.engine.blocks import Array
from .boxes import extent, grown, overlap, within
from .eager import Piece
from .job import Job
from .layout import Box, Frame
from .own_tiles import batched, needs_own_tiles, own_grid, own_stages
from .progress import ProgressToken
from .sources import chunk_shape, sliceable
from .stages import (
    TILE_BYTES,
    Fields,
    Grid,
    Purpose,
    Stage,
    choose_grid,
    needs_source,
    run_stage,
    stages,
)
from .thin_slabs import thin_slabs


def overlapping(cuts: Sequence[Sequence[int]], box: Box) -> list[tuple[tuple[int, ...], Box]]:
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
    for (_, place), cell in zip(overlapping(cuts, box), cells, strict=True):
        if not result.size:
            result = np.empty((*cell.shape[: cell.ndim - len(box)], *extent(box)), cell.dtype)
        common = overlap(place, box)
        result[(..., *within(common, box))] = np.asarray(cell[(..., *within(common, place))])
    return result


class Place(NamedTuple):
    frame: Frame
    stage: int  # counted from the end: -1 is the last
    position: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tiles:
    """What all tasks of a job share. It is one node of the graph, so a cluster receives it once.

    With a `scratch` folder, stages hand their fields on through files, and each stage is computed
    before the next is planned. Neither memory nor the graph then grows with the number of stages.
    """

    job: Job
    grids: list[Grid]  # per stage
    chains: list[list[Stage]]  # per channel
    store: Any | None  # the input, if tasks can read it directly
    source_cuts: list[list[int]]  # else the edges of its chunks
    scratch: Path | None = None
    threads: int = 1  # per task
    token: ProgressToken = field(default_factory=ProgressToken)  # only for tasks in this process

    @classmethod
    def of(
        cls,
        job: Job,
        image: Any,
        tile_bytes: float = TILE_BYTES,
        purpose: Purpose = "chunks",
        **rest: Any,
    ) -> "Tiles":
        store = sliceable(image)
        chunks = chunk_shape(image)
        job = batched(job, tile_bytes, purpose)
        channels = range(job.layout.channels)
        if needs_own_tiles(job):
            chains = [own_stages(job, channel, tile_bytes) for channel in channels]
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
        elif purpose == "chunks" and (slabs := thin_slabs(job)):
            chains, grids = slabs
        else:
            grid = choose_grid(job, [chunks[a] for a in job.layout.space], tile_bytes, purpose)
            chains = [stages(job, channel, grid.halo) for channel in channels]
            grids = [grid] * max(map(len, chains))
        cuts = [] if store is not None else [[0, *accumulate(sizes)] for sizes in image.chunks]
        return cls(job, grids, chains, store, cuts, **rest)

    @property
    def stage_count(self) -> int:
        return len(self.grids)

    def stage_at(self, place: Place) -> tuple[Stage, Box]:
        stage = self.chains[self.job.layout.channel(place.frame)][place.stage]
        tile = self.grids[place.stage].box(place.position)
        return stage, grown(tile, stage.halo, self.job.layout.spatial_shape)

    def earlier(self, place: Place) -> list[Place]:
        stage, padded = self.stage_at(place)
        cells = overlapping(self.grids[place.stage - 1].cuts, padded) if stage.receives else []
        return [Place(place.frame, place.stage - 1, position) for position, _ in cells]

    def _file(self, place: Place, name: str) -> Path:
        assert self.scratch is not None
        label = "-".join(map(str, (*place.frame, *place.position)))
        return self.scratch / str(-place.stage) / f"{name}-{label}.npy"

    def run(self, place: Place, chunks: list[Array], before: list[Fields]) -> Fields:
        self.token.check()
        stage, padded = self.stage_at(place)
        source = None
        index = self.job.layout.index(place.frame, padded)
        if chunks:
            source = _assemble(self.source_cuts, index, iter(chunks))
        elif self.store is not None and needs_source(self.job, stage):
            source = np.asarray(self.store[index])
        state = {}
        for name in stage.receives:
            cells = (fields[name] for fields in before)
            if self.scratch:
                cells = (np.load(self._file(p, name), mmap_mode="r") for p in self.earlier(place))
            state[name] = Piece(_assemble(self.grids[place.stage - 1].cuts, padded, cells), padded)
        tile = self.grids[place.stage].box(place.position)
        fields = run_stage(self.job, stage, tile, source, state, self.threads, self.token)
        if stage.is_last or not self.scratch:
            return fields
        for name, planes in fields.items():
            # A task that is run again must not disturb one that is reading its file.
            partial_file = self._file(place, f"{name}-{uuid.uuid4().hex}")
            np.save(partial_file, planes)
            partial_file.replace(self._file(place, name))
        return Fields()
