"""Tiles and legs for a job whose tasks each take many frames."""

import math
from dataclasses import replace
from itertools import groupby

from .._numerics.repeating import repeated
from .job import Job
from .legs import Grid, Leg, Purpose, chained, pixels_per_tile
from .rounds import Round, divide

_MANY_FRAMES = 1000  # from here on, a task for each makes a graph that is slow to build
_TASK_PIXELS = {"chunks": 1 << 20, "browsing": 1 << 20, "streaming": 1 << 22}
_MOST_STREAMING_TASKS = 2000  # along the sequence, if memory allows
_HALOS_PER_SIDE = {"chunks": 6, "browsing": 3, "streaming": 20}
_FEWEST_HALOS = 5  # in a tile's length and its two halos, where there is no budget to keep


def batched(job: Job, tile_bytes: float, purpose: Purpose) -> Job:
    """The same job with its longest run of frames as the sequence, if they are many and small."""
    layout = job.layout
    axes = [axis for axis in layout.outer if layout.axes[axis] != "C"]
    if layout.sequence is not None or not axes or math.prod(layout.outer_shape) < _MANY_FRAMES:
        return job
    most = pixels_per_tile(job, tile_bytes) if purpose == "streaming" else _TASK_PIXELS[purpose]
    if 2 * math.prod(layout.size) > most:
        return job
    return replace(
        job,
        layout=replace(layout, sequence=max(axes, key=layout.shape.__getitem__)),
        steps=[[repeated(step) for step in steps] for steps in job.steps],
    )


def sequence_legs(job: Job, channel: int) -> list[Leg]:
    """Volumes over time change legs where the steps turn between depth and time.

    A tile with halos in both would be too large, so each leg has tiles of its own.
    """
    steps = job.steps[channel]
    if len(job.layout.size) < 4:
        return chained(job, [Round(tuple(steps))])
    groups = groupby(steps, lambda step: step.reach[0] > 0)
    return chained(job, [Round(tuple(group)) for _, group in groups])


def sequence_grid(job: Job, halo: tuple[int, ...], tile_bytes: float, purpose: Purpose) -> Grid:
    size = job.layout.size
    frame = math.prod(size[1:])
    pixels = pixels_per_tile(job, tile_bytes)
    length = max(_HALOS_PER_SIDE[purpose] * halo[0], _TASK_PIXELS[purpose] // frame, 1)
    if purpose == "streaming":
        length = max(length, size[0] // _MOST_STREAMING_TASKS)
    elif job.sweeps:
        plane = min(math.prod(size[-2:]), job.sweeps[-1].tile_pixels)
        pixels = max(pixels, _FEWEST_HALOS * halo[0] * plane)
    if halo[0]:
        counts = divide(size, halo, pixels)
        sides = [-(-n // count) for n, count in zip(size, counts, strict=True)]
    else:
        counts = divide(size[1:], halo[1:], pixels)
        sides = [max(int(pixels // frame), 1)]
        sides += [-(-n // count) for n, count in zip(size[1:], counts, strict=True)]
    sides[0] = min(sides[0], length)
    return Grid.of(size, sides, math.inf)
