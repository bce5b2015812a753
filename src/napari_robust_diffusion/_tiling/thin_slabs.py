"""Chunks a few planes thick, so that one plane of a lazy volume costs a small part of all."""

import math

from .job import Job
from .planning import sweep_counts
from .stages import Grid, Stage, chained
from .temporal_blocks import TemporalBlock

# In nanoseconds. Less work would not be worth a task's halo of planes, or the task itself.
_LEAST_COST_PER_COLUMN = 800
_LEAST_COST_PER_TASK = 2e7
_MOST_TASKS = 20_000  # for each half; more make a graph that is slow to build
_THICKEST = 12  # planes; beyond that, what the first half hands on takes too much memory
_CHEAP_HALF_THICKER = 2


def thin_slabs(job: Job) -> tuple[list[list[Stage]], list[Grid]] | None:
    """Each channel's stages and their grids, if the job is one step that is worth halving."""
    if not all(len(steps) == 1 and steps[0].halves for steps in job.steps):
        return None
    step = job.steps[0][0]
    assert step.sweep is not None
    (axis,) = step.sweep.stacked
    size = job.layout.spatial_shape
    counts = sweep_counts(step.sweep, size, threads=1)
    sides = [-(-n // count) for n, count in zip(size, counts, strict=True)]
    planes = math.prod(job.layout.outer_shape) * math.prod(counts) * size[axis]
    thickness = math.ceil(
        max(
            _LEAST_COST_PER_COLUMN * job.layout.components / step.cost,
            _LEAST_COST_PER_TASK * size[axis] / (step.cost * math.prod(sides)),
            planes / _MOST_TASKS,
        )
    )
    if thickness > _THICKEST or size[axis] <= 2 * step.halo[axis]:
        return None
    grids = []
    for factor in (1, _CHEAP_HALF_THICKER):
        sides[axis] = factor * thickness
        grids.append(Grid.of(size, sides, math.inf))
    halves = ([TemporalBlock((half,)) for half in steps[0].halves] for steps in job.steps)
    return [chained(job, each) for each in halves], grids
