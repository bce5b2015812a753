"""The quickest division of steps into temporal blocks, and of each of those into tiles.

A tile that takes k steps without hearing from its neighbours needs k times a step's halo. Short
blocks waste little on halos but copy the image often; `plan` weighs the two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from .._numerics.engine.steps import Step, Sweep
from .boxes import divide, padded_extent, pixels_visited
from .temporal_blocks import TemporalBlock, split

_COPY_COST = 1.8  # nanoseconds to bring one pixel of one plane into a tile and out again
_LONGEST_TILE = 3e8  # nanoseconds between two chances to cancel
_WORTH_A_THREAD = 1e6  # nanoseconds


def sweep_counts(sweep: Sweep, size: tuple[int, ...], threads: int) -> tuple[int, ...]:
    """A stack is not cut along its axis, and its planes alone keep the threads busy."""
    if not sweep.stacked:
        return divide(size, sweep.halo, sweep.tile_pixels, threads)
    axes = [axis for axis in range(len(size)) if axis not in sweep.stacked]
    plane, halo = (tuple(values[axis] for axis in axes) for values in (size, sweep.halo))
    counts = dict(zip(axes, divide(plane, halo, sweep.tile_pixels), strict=True))
    return tuple(counts.get(axis, 1) for axis in range(len(size)))


@dataclass(frozen=True)
class Plan:
    temporal_blocks: list[TemporalBlock]
    values: float  # how many pixels times planes a tile may hold
    threads: int

    def counts(self, each: TemporalBlock, size: tuple[int, ...]) -> tuple[int, ...]:
        if each.sweep:
            return sweep_counts(each.sweep, size, self.threads)
        threads = self.threads if each.cost * math.prod(size) > _WORTH_A_THREAD else 1
        pixels = min(self.values / each.planes, 2 * _LONGEST_TILE / each.cost)
        return divide(size, each.halo, pixels, threads)

    def time(self, size: tuple[int, ...]) -> float:
        """Rough nanoseconds, or infinity if the halos do not fit into a tile."""
        total = 0.0
        for each in self.temporal_blocks:
            counts = self.counts(each, size)
            if math.prod(padded_extent(size, each.halo, counts)) * each.planes > self.values:
                return math.inf
            copying = _COPY_COST * sum(each.writes.values())
            turns = math.ceil(math.prod(counts) / self.threads) / math.prod(counts)
            total += (each.cost + copying) * pixels_visited(size, each.halo, counts) * turns
        return total


def plan(steps: Sequence[Step], size: tuple[int, ...], values: float, threads: int) -> Plan:
    """For tiles of at most `values` pixels times planes."""
    temporal_blocks = []
    for sweep, group in groupby(steps, lambda step: step.sweep):
        alike = tuple(group)
        temporal_blocks += (
            [TemporalBlock(alike)]
            if sweep
            else _plan_blocks(alike, size, values, threads).temporal_blocks
        )
    return Plan(temporal_blocks, values, threads)


def _plan_blocks(steps: Sequence[Step], size: tuple[int, ...], values: float, threads: int) -> Plan:
    whole = TemporalBlock(tuple(steps))
    costliest = _LONGEST_TILE / min(math.prod(size), values / whole.planes)
    plans = []
    halo = float(max(*whole.halo, 1))
    while True:
        candidate = Plan(split(steps, halo, costliest), values, threads)
        plans.append((candidate.time(size), candidate))
        widest = max(max(each.halo) for each in candidate.temporal_blocks)
        rising = len(plans) > 2 and plans[-1][0] > plans[-2][0] > plans[-3][0]
        if halo <= 1 or widest > halo or rising:
            return min(reversed(plans), key=lambda pair: pair[0])[1]
        halo = math.ceil(widest / 2)
