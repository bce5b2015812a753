"""Running a job lazily: a task for each tile and stage, which reads its halo and runs in memory."""

import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._numerics.engine.blocks import IMAGE, SOURCE, Array
from .._numerics.engine.repeating import repeated
from .boxes import extent, overlap, within
from .costs import LAZY, Budget
from .eager import Fields, Piece, run_tile
from .job import Job
from .layout import Box, Frame
from .lazy_arrays import read_parts, sliceable
from .planning import Ends, Plan, plan
from .progress import ProgressCounter, ProgressToken
from .stages import Stage

LAZY_BUDGET = Budget(LAZY, bytes=1 << 30)

_MANY_FRAMES = 1000  # from here on, a task for each makes a graph that is slow to build
_HANDLING = 5.0  # nanoseconds to read and write a pixel


def batched(job: Job) -> Job:
    """Return the job with its longest run of frames as the sequence, if there are many frames."""
    layout = job.layout
    axes = [axis for axis in layout.outer if layout.axes[axis] != "C"]
    if layout.sequence is not None or not axes or math.prod(layout.outer_shape) < _MANY_FRAMES:
        return job
    return replace(
        job,
        layout=replace(layout, sequence=max(axes, key=layout.shape.__getitem__)),
        steps=[[repeated(step) for step in steps] for steps in job.steps],
    )


def channel_plans(job: Job, source_type: Any, budget: Budget) -> list[Plan]:
    """Plan the tasks of each channel. The one with the widest halo sets the result's chunks."""
    samples = job.layout.components + job.layout.has_alpha
    result_bytes = (t.itemsize * (1 if job.is_mask(n) else samples) for n, t in job.outputs.items())
    ends = Ends(tuple(job.outputs), samples * np.dtype(source_type).itemsize, sum(result_bytes))
    plans = {}
    for channel in sorted(range(len(job.steps)), key=lambda c: -sum(job.whole(c).halo)):
        plans[channel] = plan(job.steps[channel], job.space, budget, ends)
        ends = replace(ends, sides=tuple((side,) for side in plans[channel].stages[-1].sides))
    return [plans[channel] for channel in sorted(plans)]


def overlapping(cuts: Sequence[Sequence[int]], box: Box) -> list[tuple[tuple[int, ...], Box]]:
    """Return the position and the box of each cell of a grid that meets `box`."""
    per_axis = [
        [
            (i, slice(edges[i], edges[i + 1]))
            for i in range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
        ]
        for edges, part in zip(cuts, box, strict=True)
    ]
    return [tuple(zip(*cell, strict=True)) for cell in product(*per_axis)]  # type: ignore[misc]


def _assembled(box: Box, places: Iterable[Box], cells: Iterable[Any]) -> Array:
    """Put `box` together from cells that lie at `places`. They may have further leading axes."""
    result: Any = np.empty(0)
    for place, cell in zip(places, cells, strict=True):
        if not result.size:
            result = np.empty((*cell.shape[: cell.ndim - len(box)], *extent(box)), cell.dtype)
        common = overlap(place, box)
        result[(..., *within(common, box))] = np.asarray(cell[(..., *within(common, place))])
    return result


def _weight(stage: Stage) -> float:
    return stage.cost + _HANDLING


class Place(NamedTuple):
    frame: Frame
    stage: int  # counted from the end: -1 is the last
    position: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Tiles:
    """What all tasks of a job share. It is one node of the graph, so a cluster receives it once.

    With a `scratch` folder, stages hand their fields on through files, and each stage is computed
    before the graph of the next is built. Then neither memory nor a graph grows with their number.
    """

    job: Job
    chains: list[list[Stage]]  # per channel
    store: Any | None  # the input, if tasks can read it directly
    source_cuts: list[list[int]]  # else the edges of its chunks
    scratch: Path | None = None
    # Only for tasks in this process. The counter adds up their shares of all the work.
    token: ProgressToken = field(default_factory=ProgressToken)
    counter: ProgressCounter | None = None

    @cached_property
    def work(self) -> float:
        """The nominal nanoseconds of all tasks."""
        layout = self.job.layout
        pixels = math.prod(layout.spatial_shape) * math.prod(layout.outer_shape) / layout.channels
        return pixels * sum(_weight(stage) for chain in self.chains for stage in chain)

    @classmethod
    def of(cls, job: Job, image: Any, budget: Budget | None = None, **rest: Any) -> "Tiles":
        job = batched(job)
        plans = channel_plans(job, image.dtype, budget or LAZY_BUDGET)
        store = sliceable(image)
        cuts = [] if store is not None else [[0, *accumulate(sizes)] for sizes in image.chunks]
        return cls(job, [each.stages for each in plans], store, cuts, **rest)

    @property
    def stage_count(self) -> int:
        return max(map(len, self.chains))

    def stage_at(self, place: Place) -> Stage:
        return self.chains[self.job.layout.channel(place.frame)][place.stage]

    def tile_at(self, place: Place) -> Box:
        return self.stage_at(place).box(place.position, self.job.layout.spatial_shape)

    def _padded(self, place: Place) -> Box:
        return self.stage_at(place).needed(self.tile_at(place), self.job.layout.spatial_shape)

    def source_index(self, place: Place) -> tuple[slice, ...] | None:
        """Return the part of the input that a task reads, if it reads any."""
        stage = self.stage_at(place)
        is_needed = not {SOURCE, IMAGE}.isdisjoint(stage.reads - stage.receives.keys())
        passes_alpha = place.stage == -1 and self.job.layout.has_alpha
        if is_needed or passes_alpha:
            return self.job.layout.index(place.frame, self._padded(place))
        return None

    def earlier(self, place: Place) -> list[Place]:
        """Return the tasks whose fields this one takes."""
        if not self.stage_at(place).receives:
            return []
        before = self.stage_at(place._replace(stage=place.stage - 1))
        axes = zip(place.position, self._padded(place), before.sides, before.margin, strict=True)
        # A tile with a margin already covers all that the next one at its position needs.
        spans = (
            [own] if margin else range(part.start // side, -(-part.stop // side))
            for own, part, side, margin in axes
        )
        return [Place(place.frame, place.stage - 1, position) for position in product(*spans)]

    def _file(self, place: Place, name: str) -> Path:
        assert self.scratch is not None
        label = "-".join(map(str, (*place.frame, *place.position)))
        return self.scratch / str(-place.stage) / f"{name}-{label}.npy"

    def _source(self, place: Place, chunks: list[Array]) -> Array | None:
        if (index := self.source_index(place)) is None:
            return None
        if self.store is not None:
            return read_parts(self.store, [index], self.token)[0]
        return _assembled(index, (box for _, box in overlapping(self.source_cuts, index)), chunks)

    def _token_for(self, place: Place) -> ProgressToken:
        """Have a task report while it runs, since one tile may take minutes."""
        if (counter := self.counter) is None:
            return self.token
        work = _weight(self.stage_at(place)) * math.prod(extent(self.tile_at(place)))
        reported = 0.0

        def report(share: float) -> None:
            nonlocal reported
            counter.add(work * (share - reported))
            reported = share

        return ProgressToken(report, self.token.cancel)

    def run(self, place: Place, chunks: list[Array], before: list[Fields]) -> Fields:
        self.token.check()
        stage, padded, earlier = self.stage_at(place), self._padded(place), self.earlier(place)
        state = {}
        for name in stage.receives:
            cells = (fields[name] for fields in before)
            if self.scratch:
                cells = (np.load(self._file(each, name), mmap_mode="r") for each in earlier)
            state[name] = Piece(_assembled(padded, map(self.tile_at, earlier), cells), padded)
        source = self._source(place, chunks)
        is_last = place.stage == -1
        token = self._token_for(place)
        fields = run_tile(self.job, stage, self.tile_at(place), source, state, is_last, token)
        token.report(1)
        if is_last or not self.scratch:
            return fields
        for name, planes in fields.items():
            # A task that is run again must not disturb one that is reading its file.
            partial_file = self._file(place, f"{name}-{uuid.uuid4().hex}")
            np.save(partial_file, planes)
            partial_file.replace(self._file(place, name))
        return Fields()
