"""Running steps in memory, tile by tile, on all cores."""

import math
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.engine.blocks import IMAGE, SOURCE, Array, Block
from .._numerics.engine.steps import Step
from .._numerics.engine.workspace import Workspace
from .boxes import extent, grown, overlap, tiles, tiles_on_grid, within
from .job import Job, store
from .layout import Box, Frame
from .planning import Plan, plan
from .progress import Cancelled, ProgressCounter, ProgressToken
from .sweeping import run_sweep
from .temporal_blocks import TemporalBlock, needed_after
from .threads import parallel_map, thread_count

# A tile's planes, in values. It takes a share of the image, so that tiles add little to the
# memory of a run, but is large enough to be worth its halo and no larger than the last cache.
_SMALLEST_TILE, _LARGEST_TILE = 1 << 18, 1 << 22
_PIXELS_FOR_MANY_PLANES = {1: 1 << 16, 2: 1 << 18, 3: 900_000, 4: 900_000}
_MOST_VALUES = 16_000_000
# A run in memory has no budget to keep, so its threads may share this many, up to the second each.
_ROOM, _ROOMIEST_TILE = 1 << 24, 1 << 23

_LEAST_PIXELS_PER_PLANE = 1 << 16
_FRAMES_PER_THREAD = 4  # from here on, each thread takes whole frames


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


def plan_for(steps: Sequence[Step], size: tuple[int, ...], threads: int, room: int = 0) -> Plan:
    planes = max(step.planes for step in steps)
    share = min(max(math.prod(size) // (2 * threads), _SMALLEST_TILE), _LARGEST_TILE)
    worthwhile = min(
        planes * _PIXELS_FOR_MANY_PLANES[len(size)],
        max(_MOST_VALUES, planes * _LEAST_PIXELS_PER_PLANE),
    )
    return plan(steps, size, max(share, worthwhile, room), threads)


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

    Each temporal block covers only what later ones need. `on_tile` gets the share just done.
    """
    temporal_blocks = schedule.temporal_blocks
    boxes = [next(iter(outputs.values())).box]
    for each in temporal_blocks[:0:-1]:
        boxes.insert(0, grown(boxes[0], each.halo, size))
    total = sum(
        each.cost * math.prod(extent(box)) for each, box in zip(temporal_blocks, boxes, strict=True)
    )
    fields = dict(inputs)

    def destination(name: str, planes: int, box: Box) -> Piece:
        """Where a field waits for later steps: where it already is, or else in the output."""
        output = outputs.get(name)
        if name in fields and fields[name] is not inputs.get(name):
            return fields[name]
        if output is not None and output.box == box and output.planes.dtype == precision:
            return output
        return Piece(np.empty((planes, *extent(box)), precision), box)

    def run_tile(
        each: TemporalBlock,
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

    def sweep(each: TemporalBlock, targets: list[tuple[str, Piece]], parts: Iterable[Box]) -> None:
        def write(part: Box, values: Mapping[str, Array]) -> None:
            for name, target in targets:
                common = overlap(part, target.box)
                if min(extent(common)) > 0:
                    store(Piece(values[name], part)(common), target(common))

        def on_pixels(pixels: float) -> None:
            on_tile(each.cost * pixels / total)

        assert each.sweep is not None
        given = {name: fields[name].__call__ for name in each.reads}
        run_sweep(each.sweep, given, parts, size, precision, workspaces, write, on_pixels)

    read_later = needed_after(temporal_blocks, ())
    last_writer = {
        name: index for index, each in enumerate(temporal_blocks) for name in each.writes
    }
    for index, (each, box) in enumerate(zip(temporal_blocks, boxes, strict=True)):
        kept = {n: destination(n, p, box) for n, p in each.writes.items() if n in read_later[index]}
        finished = {
            n: out
            for n, out in outputs.items()
            if last_writer.get(n) == index and kept.get(n) is not out
        }
        counts = schedule.counts(each, extent(box))
        if index and each.steps[0].run != temporal_blocks[index - 1].steps[0].run:
            for workspace in workspaces:  # other steps need other planes
                workspace.clear()
        targets = [*kept.items(), *finished.items()]
        if each.sweep:
            sides = each.sweep.sides
            sweep(each, targets, tiles_on_grid(box, sides) if sides else tiles(box, counts))
        else:
            work = partial(run_tile, each, targets, _Turns(box, counts, each.halo))
            parallel_map(work, tiles(box, counts), workspaces[: math.prod(counts)])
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


def run(job: Job, image: Array, token: ProgressToken) -> dict[str, Array]:
    layout = job.layout
    results = {n: np.empty(job.part_shape(n, layout.shape), t) for n, t in job.outputs.items()}
    frames = math.prod(layout.outer_shape)
    workspaces = [Workspace() for _ in range(thread_count())]
    # Many frames keep all threads busy with no halo at all, but each holds an image in between.
    by_frame = frames >= _FRAMES_PER_THREAD * len(workspaces)
    threads = 1 if by_frame else len(workspaces)
    room = min(_ROOM // len(workspaces), _ROOMIEST_TILE)
    schedules = [plan_for(steps, layout.spatial_shape, threads, room) for steps in job.steps]
    counter = ProgressCounter(token, frames)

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
        run_part(
            job, schedule, piece(image), outputs, [workspace] if by_frame else workspaces, on_tile
        )

    token.check()
    parallel_map(run_one, layout.frames(), workspaces if by_frame else workspaces[:1])
    token.report(1.0)
    return {name: job.finished(name, result) for name, result in results.items()}
