"""Running steps in memory, tile by tile, on all cores."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._numerics.blocks import IMAGE, SOURCE, Array, Block, Step, Workspace
from .job import Job, store
from .layout import Box, Frame
from .progress import Cancelled, Tally, Watch, share_out, thread_count
from .rounds import Plan, Round, extent, grown, needed_after, overlap, plan, tiles, within

# A tile's planes, in values. It takes a share of the image, so that tiles add little to the
# memory of a run, but is large enough to be worth its halo and no larger than the last cache.
_SMALLEST_TILE, _LARGEST_TILE = 1 << 18, 1 << 21
_PIXELS_FOR_MANY_PLANES = {1: 1 << 16, 2: 1 << 18, 3: 1 << 19}


class Piece(NamedTuple):
    """Planes of one field, over a box of a frame."""

    planes: Array
    box: Box

    def __call__(self, box: Box) -> Array:
        return self.planes[(slice(None), *within(box, self.box))]


def plan_for(steps: Sequence[Step], size: tuple[int, ...], threads: int) -> Plan:
    planes = max(step.planes for step in steps)
    share = min(max(math.prod(size) // (2 * threads), _SMALLEST_TILE), _LARGEST_TILE)
    return plan(steps, size, max(share, planes * _PIXELS_FOR_MANY_PLANES[len(size)]), threads)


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

    Each round covers only what later rounds need. `on_tile` gets the share of the work just done.
    """
    rounds = schedule.rounds
    boxes = [next(iter(outputs.values())).box]
    for each in rounds[:0:-1]:
        boxes.insert(0, grown(boxes[0], each.halo, size))
    total = sum(each.cost * math.prod(extent(box)) for each, box in zip(rounds, boxes, strict=True))
    fields, spare = dict(inputs), dict[str, Piece]()
    writers = {name: sum(name in each.writes for each in rounds) for name in outputs}

    def destination(name: str, planes: int, box: Box) -> Piece:
        """Rounds alternate between two arrays, and the output serves as one if it can."""
        output = outputs.get(name)
        if output is not None:
            writers[name] -= 1
            if output.box == box and output.planes.dtype == precision and writers[name] % 2 == 0:
                return output
        return spare.pop(name, None) or Piece(np.empty((planes, *extent(box)), precision), box)

    def run_tile(
        each: Round, targets: list[tuple[str, Piece]], tile: Box, workspace: Workspace, _: object
    ) -> None:
        padded = grown(tile, each.halo, size)
        guard = max(step.guard for step in each.steps)
        block = Block(extent(padded), precision, guard, [part.start for part in padded], workspace)
        for name in each.reads:
            block.load(name, fields[name](padded))
        for step in each.steps:
            step.run(block, step.repeats)
        for name, target in targets:
            common = overlap(tile, target.box)
            if min(extent(common)) > 0:
                store(Piece(block.inside(block[name]), padded)(common), target(common))
        on_tile(each.cost * math.prod(extent(tile)) / total)

    read_later = needed_after(rounds, ())
    for index, (each, box) in enumerate(zip(rounds, boxes, strict=True)):
        kept = {n: destination(n, p, box) for n, p in each.writes.items() if n in read_later[index]}
        targets = list(kept.items())
        for name in each.writes.keys() & outputs.keys():
            writers[name] -= name not in kept
            if writers[name] == 0 and kept.get(name) is not outputs[name]:
                targets.append((name, outputs[name]))
        counts = schedule.counts(each, extent(box))
        work = partial(run_tile, each, targets)
        share_out(work, tiles(box, counts), workspaces[: math.prod(counts)])
        for name, piece in kept.items():
            old = fields.get(name)
            if old is not None and old is not inputs.get(name) and old is not outputs.get(name):
                spare[name] = old
            fields[name] = piece
    for name, output in outputs.items():
        if not any(name in each.writes for each in rounds):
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
    without_alpha = {name: Piece(out.planes[:count], out.box) for name, out in outputs.items()}
    run_frame(schedule, job.layout.size, inputs, without_alpha, job.precision, workspaces, on_tile)
    for out in outputs.values():
        if len(out.planes) > count:
            store(source(out.box)[count:], out.planes[count:])


def run(job: Job, image: Array, watch: Watch) -> dict[str, Array]:
    layout = job.layout
    results = {n: np.empty(job.part_shape(n, layout.shape), t) for n, t in job.outputs.items()}
    frames = math.prod(layout.outer_shape)
    workspaces = [Workspace() for _ in range(thread_count())]
    # Many frames keep all threads busy with no halo at all, but each holds an image in between.
    by_frame = frames >= 4 * len(workspaces)
    threads = 1 if by_frame else len(workspaces)
    schedules = [plan_for(steps, layout.size, threads) for steps in job.steps]
    tally = Tally(watch, frames)

    def run_one(frame: Frame, workspace: Workspace, abandoned: threading.Event) -> None:
        def on_tile(share: float) -> None:
            tally.add(share)
            watch.check()
            if abandoned.is_set():
                raise Cancelled

        def piece(array: Array) -> Piece:
            return Piece(layout.planes(array[layout.index(frame, layout.whole)]), layout.whole)

        outputs = {name: piece(result) for name, result in results.items()}
        schedule = schedules[layout.channel(frame)]
        run_part(
            job, schedule, piece(image), outputs, [workspace] if by_frame else workspaces, on_tile
        )

    watch.check()
    share_out(run_one, layout.frames(), workspaces if by_frame else workspaces[:1])
    watch.report(1.0)
    return {name: job.finished(name, result) for name, result in results.items()}
