"""Running steps in memory, tile by tile, on all cores."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.engine.blocks import IMAGE, SOURCE, Array, Block
from .._numerics.engine.steps import Step
from .._numerics.engine.workspace import Workspace
from .boxes import extent, grown, overlap, tiles, tiles_on_grid, within
from .costs import IN_MEMORY, Budget, Space, cell_bytes
from .job import Job, store
from .layout import Box, Frame
from .planning import Plan, plan
from .progress import Cancelled, ProgressCounter, ProgressToken
from .stages import Stage
from .sweeping import run_sweep
from .threads import parallel_map, thread_count

# A run in memory has no budget, so it works in this much. Many threads share the second amount,
# or as much as the results take.
_ROOM_PER_THREAD, _SHARED_ROOM = 180 << 20, 600 << 20
_FRAMES_PER_THREAD = 4  # from here on, each thread takes whole frames


class Fields(dict[str, Array]):
    @property
    def nbytes(self) -> int:
        """The size for napari's cache of dask results, which would otherwise count them as 0."""
        return sum(field.nbytes for field in self.values())


class Piece(NamedTuple):
    """Planes of one field, over a box of a frame."""

    planes: Array
    box: Box

    def __call__(self, box: Box) -> Array:
        return self.planes[(slice(None), *within(box, self.box))]


class _Turns:
    """Lets steps work in place: a tile's result waits until its neighbours have read the old one.

    Tiles start in order, so it is enough to know how many of them, from the first, have read.
    """

    def __init__(self, box: Box, counts: Sequence[int], halo: Sequence[int]) -> None:
        self._numbers = {_corner(tile): n for n, tile in enumerate(tiles(box, counts))}
        near = [
            min(-(-h // (n // k)), k - 1) for h, n, k in zip(halo, extent(box), counts, strict=True)
        ]
        self._ahead = int(np.ravel_multi_index(near, counts))  # how much later a neighbour can be
        self._read: set[int] = set()
        self._first_unread = 0
        self._waiting: list[tuple[int, Array, Array]] = []
        self._lock = threading.Lock()

    def _is_free(self, number: int) -> bool:
        return self._first_unread > min(number + self._ahead, len(self._numbers) - 1)

    def has_read(self, tile: Box) -> None:
        with self._lock:
            self._read.add(self._numbers[_corner(tile)])
            while self._first_unread in self._read:
                self._first_unread += 1
            ready = [entry for entry in self._waiting if self._is_free(entry[0])]
            self._waiting = [entry for entry in self._waiting if not self._is_free(entry[0])]
        for _, values, out in ready:
            store(values, out)

    def write(self, tile: Box, values: Array, out: Array, is_read_by_others: bool) -> None:
        number = self._numbers[_corner(tile)]
        if is_read_by_others and not self._is_free(number):
            values = values.copy()
            with self._lock:
                if not self._is_free(number):
                    self._waiting.append((number, values, out))
                    return
        store(values, out)


def _corner(tile: Box) -> tuple[int, ...]:
    return tuple(part.start for part in tile)


def usual_room(steps: Sequence[Step], space: Space, threads: int, result_bytes: int = 0) -> float:
    room = min(max(threads, 2) * _ROOM_PER_THREAD, max(_SHARED_ROOM, result_bytes))
    return room + max((cell_bytes(s.sweep.demands, space) for s in steps if s.sweep), default=0)


def run_frame(
    schedule: Plan,
    size: tuple[int, ...],
    inputs: Mapping[str, Piece],
    outputs: Mapping[str, Piece],
    precision: np.dtype[Any],
    workspaces: Sequence[Workspace],
    on_tile: Callable[[float], None] = lambda share: None,
) -> None:
    """Fill the outputs, which share one box, from inputs that cover it and its halo.

    Each stage covers only what later ones need. `on_tile` gets the share just done.
    """
    stages = schedule.stages
    boxes = [next(iter(outputs.values())).box]
    for each in stages[:0:-1]:
        boxes.insert(0, each.needed(boxes[0], size))
    total = sum(each.cost * math.prod(extent(box)) for each, box in zip(stages, boxes, strict=True))
    fields = dict(inputs)

    def destination(each: Stage, name: str, box: Box) -> Piece:
        """Choose where a field waits for later steps: where it is, or else in the output."""
        output = outputs.get(name)
        if name in fields and fields[name] is not inputs.get(name):
            return fields[name]
        if output is not None and output.box == box and output.planes.dtype == precision:
            return output
        return Piece(np.empty((each.writes[name], *extent(box)), precision), box)

    def run_block(
        each: Stage,
        targets: list[tuple[str, Piece]],
        turns: _Turns,
        tile: Box,
        workspace: Workspace,
        _: object,
    ) -> None:
        padded = grown(tile, each.halo, size)
        pad_width = max(step.pad_width for step in each.steps)
        block = Block(
            extent(padded), precision, pad_width, [part.start for part in padded], workspace
        )
        for name in each.reads:
            block.load(name, fields[name](padded))
        turns.has_read(tile)
        for step in each.steps:
            step.run(block, step.repeats)
        for name, target in targets:
            common = overlap(tile, target.box)
            if min(extent(common)) > 0:
                values = Piece(block.inside(block[name]), padded)(common)
                turns.write(
                    tile, values, target(common), name in each.reads and target is fields[name]
                )
        on_tile(each.cost * math.prod(extent(tile)) / total)

    def sweep(each: Stage, targets: list[tuple[str, Piece]], box: Box) -> None:
        def write(part: Box, values: Mapping[str, Array]) -> None:
            for name, target in targets:
                common = overlap(part, target.box)
                if min(extent(common)) > 0:
                    store(Piece(values[name], part)(common), target(common))

        def on_pixels(pixels: float) -> None:
            on_tile(each.cost * pixels / total)

        assert each.sweep is not None
        given = {}
        for name in each.reads:
            piece = fields[name]
            if any(target is piece for _, target in targets):  # its tiles do not take turns
                piece = Piece(piece.planes.copy(), piece.box)
            given[name] = piece.__call__
        cells = tiles_on_grid(box, each.sweep.demands.grid)
        parts = cells
        if not each.sweep.demands.needs_whole_cells:
            parts = (part for cell in cells for part in tiles(cell, each.counts(extent(cell))))
        own = workspaces[: each.threads]
        run_sweep(each.sweep, given, parts, size, precision, own, write, on_pixels)

    last_writer = {name: index for index, each in enumerate(stages) for name in each.writes}
    for index, (each, box) in enumerate(zip(stages, boxes, strict=True)):
        kept = {name: destination(each, name, box) for name in each.writes if name in each.hands_on}
        finished = {
            n: out
            for n, out in outputs.items()
            if last_writer.get(n) == index and kept.get(n) is not out
        }
        if index and each.steps[0].run != stages[index - 1].steps[0].run:
            for workspace in workspaces:  # other steps need other planes
                workspace.clear()
        targets = [*kept.items(), *finished.items()]
        if each.sweep:
            sweep(each, targets, box)
        else:
            counts = each.counts(extent(box))
            work = partial(run_block, each, targets, _Turns(box, counts, each.halo))
            threads = min(each.threads, math.prod(counts))
            parallel_map(work, tiles(box, counts), workspaces[:threads])
        for name in each.receives.keys() - each.hands_on.keys():
            del fields[name]
        fields |= kept
    for name, output in outputs.items():
        if name not in last_writer:
            store(inputs[name](output.box), output.planes)


def run_part(
    job: Job,
    schedule: Plan,
    source: Piece,
    outputs: Mapping[str, Piece],
    workspaces: Sequence[Workspace],
    on_tile: Callable[[float], None] = lambda share: None,
    state: Mapping[str, Piece] | None = None,
) -> None:
    """`run_frame` from the source, or from `state` on, with alpha passed through."""
    count = job.layout.components
    colours = Piece(source.planes[:count], source.box)
    inputs = {SOURCE: colours, IMAGE: colours, **(state or {})}
    with_alpha = {
        n: out for n, out in outputs.items() if n in job.outputs and len(out.planes) > count
    }
    without_alpha = {name: Piece(out.planes[:count], out.box) for name, out in with_alpha.items()}
    run_frame(
        schedule,
        job.layout.spatial_shape,
        inputs,
        {**outputs, **without_alpha},
        job.precision,
        workspaces,
        on_tile,
    )
    for out in with_alpha.values():
        store(source(out.box)[count:], out.planes[count:])


def run_tile(
    job: Job,
    stage: Stage,
    tile: Box,
    source: Array | None,
    state: Mapping[str, Piece],
    is_last: bool,
    token: ProgressToken,
) -> Fields:
    """Run a stage on one tile of a frame. `source` is that part of the input, with its halo.

    The last stage returns parts of the outputs, and the others the planes that they hand on.
    """
    layout = job.layout
    counter = ProgressCounter(token, 1)
    padded = stage.needed(tile, layout.spatial_shape)
    if is_last:
        shape = extent(layout.index((0,) * len(layout.outer), tile))
        fields = {n: np.empty(job.part_shape(n, shape), kind) for n, kind in job.outputs.items()}
        outputs = {name: Piece(layout.planes(part), tile) for name, part in fields.items()}
    else:
        fields = {n: np.empty((k, *extent(tile)), job.precision) for n, k in stage.hands_on.items()}
        outputs = {name: Piece(planes, tile) for name, planes in fields.items()}

    def on_tile(share: float) -> None:
        counter.add(share)
        token.check()

    pixels = Piece(np.empty(0) if source is None else layout.planes(source), padded)
    space = Space(extent(padded), job.precision.itemsize)
    schedule = plan(stage.steps, space, Budget(IN_MEMORY, stage.room, stage.threads))
    workspaces = [Workspace() for _ in range(stage.threads)]
    run_part(job, schedule, pixels, outputs, workspaces, on_tile, state)
    return Fields(fields)


def _schedules(job: Job, threads: int, result_bytes: int) -> tuple[list[Plan], int]:
    """Return each channel's plan, and how many frames are to run at once."""
    space = Space(job.layout.spatial_shape, job.precision.itemsize)
    all_steps = [step for steps in job.steps for step in steps]
    room = usual_room(all_steps, space, threads, result_bytes)
    # Many frames keep all threads busy with no halo at all.
    if job.space.frames >= _FRAMES_PER_THREAD * min(threads, 2):
        alone = Budget(IN_MEMORY, usual_room(all_steps, space, 1) - _ROOM_PER_THREAD)
        plans = [plan(steps, space, alone) for steps in job.steps]
        affordable = max(int(room // max(each.bytes for each in plans)), 2)
        if job.space.frames >= _FRAMES_PER_THREAD * min(threads, affordable):
            return plans, min(threads, affordable)
    return [plan(steps, space, Budget(IN_MEMORY, room, threads)) for steps in job.steps], 1


def run(job: Job, image: Array, token: ProgressToken) -> dict[str, Array]:
    layout = job.layout
    results = {n: np.empty(job.part_shape(n, layout.shape), t) for n, t in job.outputs.items()}
    workspaces = [Workspace() for _ in range(thread_count())]
    schedules, at_once = _schedules(job, len(workspaces), Fields(results).nbytes)
    counter = ProgressCounter(token, job.space.frames)

    def run_one(frame: Frame, workspace: Workspace, abandoned: threading.Event) -> None:
        def on_tile(share: float) -> None:
            counter.add(share)
            token.check()
            if abandoned.is_set():
                raise Cancelled

        def piece(array: Array) -> Piece:
            return Piece(layout.planes(array[layout.index(frame, layout.whole)]), layout.whole)

        outputs = {name: piece(result) for name, result in results.items()}
        schedule = schedules[layout.channel(frame)]
        own = [workspace] if at_once > 1 else workspaces
        run_part(job, schedule, piece(image), outputs, own, on_tile)

    token.check()
    parallel_map(run_one, layout.frames(), workspaces[:at_once])
    token.report(1.0)
    return {name: job.finished(name, result) for name, result in results.items()}
