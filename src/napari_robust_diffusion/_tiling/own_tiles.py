"""Stages that each have tiles of their own: for sequences of frames, and for very wide steps."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from .._numerics.engine.repeating import repeated
from .._numerics.engine.steps import Step, Sweep
from .boxes import divide
from .job import Job
from .stages import LONGEST_HALO, Grid, Purpose, Stage, chained, pixels_per_tile
from .temporal_blocks import TemporalBlock, split

_MANY_FRAMES = 1000  # from here on, a task for each makes a graph that is slow to build
_TASK_PIXELS = {"chunks": 1 << 20, "browsing": 1 << 20, "streaming": 1 << 22}
_MOST_STREAMING_TASKS = 2000  # along the sequence, if memory allows
_HALOS_PER_SIDE = {"chunks": 6, "browsing": 3, "streaming": 20}
_FEWEST_HALOS = 3  # in a tile's length


def batched(job: Job, tile_bytes: float, purpose: Purpose) -> Job:
    """The same job with its longest run of frames as the sequence, if they are many and small."""
    layout = job.layout
    axes = [axis for axis in layout.outer if layout.axes[axis] != "C"]
    if layout.sequence is not None or not axes or math.prod(layout.outer_shape) < _MANY_FRAMES:
        return job
    most = pixels_per_tile(job, tile_bytes) if purpose == "streaming" else _TASK_PIXELS[purpose]
    if 2 * math.prod(layout.spatial_shape) > most:
        return job
    return replace(
        job,
        layout=replace(layout, sequence=max(axes, key=layout.shape.__getitem__)),
        steps=[[repeated(step) for step in steps] for steps in job.steps],
    )


def needs_own_tiles(job: Job) -> bool:
    is_wide = any(step.is_wide for steps in job.steps for step in steps)
    return is_wide or job.layout.sequence is not None


def own_stages(job: Job, channel: int, tile_bytes: float) -> list[Stage]:
    """A new stage begins wherever the halos would make a tile too large.

    That is at each wide step, and where the steps turn between depth and time.
    """
    steps = job.steps[channel]
    size = job.layout.spatial_shape
    frame = size if job.layout.sequence is None else size[1:]
    has_time = len(frame) < len(size) and job.halo[0] > 0
    if not has_time and math.prod(frame) <= pixels_per_tile(job, tile_bytes):
        return chained(job, [TemporalBlock(tuple(steps))])
    is_volume_over_time = has_time and len(frame) == 3

    def kind(numbered: tuple[int, Step]) -> tuple[int, bool]:
        number, step = numbered
        return number if step.is_wide else -1, is_volume_over_time and step.halo[0] > 0

    temporal_blocks = []
    for _, group in groupby(enumerate(steps), kind):
        alike = tuple(step for _, step in group)
        is_bounded = has_time or alike[0].sweep or alike[0].is_wide
        temporal_blocks += (
            [TemporalBlock(alike)] if is_bounded else split(alike, LONGEST_HALO[len(frame)])
        )
    return chained(job, temporal_blocks)


def _pixels(job: Job, stages: Sequence[Stage], tile_bytes: float) -> float:
    if stages[0].is_last and not stages[0].receives:
        return pixels_per_tile(job, tile_bytes)
    steps = [step for stage in stages for step in stage.steps]
    held = max((step.sweep.held_bytes for step in steps if step.sweep), default=0)
    # A wide step's halo leaves no room for smaller tiles within its own.
    working = max((step.planes for step in steps if step.is_wide and min(step.halo)), default=0)
    fields = max(
        len(stage.receives) + len({*stage.hands_on, *TemporalBlock(stage.steps).writes})
        for stage in stages
    )
    planes = (fields + 1) * job.layout.components + working
    return max(tile_bytes - held, tile_bytes / 2) / (planes * job.precision.itemsize)


def _on_sweep_grid(
    job: Job, stage: Stage, sweep: Sweep, source_bytes: int, spare: float, purpose: Purpose
) -> Grid:
    """Tiles as long in time as the `spare` bytes allow. Their halo is mostly only read."""
    size = job.layout.spatial_shape
    halo = stage.halo
    sides = [side or 1 for side in sweep.sides]
    padded = math.prod(map(min, np.add(sides, 2 * np.array(halo))[1:].tolist(), size[1:]))
    plane = job.layout.components * job.precision.itemsize
    read = padded * (job.layout.components * source_bytes + len(stage.receives) * plane)
    written = math.prod(sides) * len(TemporalBlock(stage.steps).writes) * plane
    fitting = (spare - 2 * halo[0] * read) / (read + written)
    if purpose != "streaming":  # there is no budget to keep
        fitting = max(fitting, _FEWEST_HALOS * halo[0])
    sides[0] = int(min(max(fitting, halo[0]), _length(job, halo[0], math.prod(sides), purpose)))
    return Grid.of(size, sides, math.inf)


def _length(job: Job, halo: int, frame: int, purpose: Purpose) -> int:
    """Of a tile along the sequence, if memory is no concern."""
    length = max(_HALOS_PER_SIDE[purpose] * halo, _TASK_PIXELS[purpose] // frame, 1)
    if purpose == "streaming":
        return max(length, job.layout.spatial_shape[0] // _MOST_STREAMING_TASKS)
    return length


def own_grid(
    job: Job, stages: Sequence[Stage], source_bytes: int, tile_bytes: float, purpose: Purpose
) -> Grid:
    """For the same stage of each channel."""
    halo = tuple(np.max([stage.halo for stage in stages], axis=0).tolist())
    sweep = stages[0].steps[0].sweep
    if sweep and sweep.sides and (purpose != "streaming" or sweep.held_bytes < tile_bytes):
        spare = tile_bytes - sweep.held_bytes
        return _on_sweep_grid(job, stages[0], sweep, source_bytes, spare, purpose)
    pixels = _pixels(job, stages, tile_bytes)
    if job.layout.sequence is not None:
        return _sequence_grid(job, halo, pixels, purpose)
    size = job.layout.spatial_shape
    counts = divide(size, halo, pixels)
    return Grid.of(size, [-(-n // count) for n, count in zip(size, counts, strict=True)], math.inf)


def _sequence_grid(job: Job, halo: tuple[int, ...], pixels: float, purpose: Purpose) -> Grid:
    size = job.layout.spatial_shape
    frame = math.prod(size[1:])
    if halo[0]:
        counts = divide(size, halo, pixels)
        sides = [-(-n // count) for n, count in zip(size, counts, strict=True)]
    else:
        counts = divide(size[1:], halo[1:], pixels)
        sides = [max(int(pixels // frame), 1)]
        sides += [-(-n // count) for n, count in zip(size[1:], counts, strict=True)]
    sides[0] = min(sides[0], _length(job, halo[0], frame, purpose))
    return Grid.of(size, sides, math.inf)
