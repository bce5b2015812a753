"""Dividing steps into rounds, and boxes into tiles.

A tile that takes k steps without hearing from its neighbours needs a halo of k reaches. Short
rounds waste little on halos but copy the image often; `plan` weighs the two.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, pairwise, product

from .._numerics.blocks import Step, Sweep
from .layout import Box

_COPY_COST = 1.8  # nanoseconds to bring one pixel of one plane into a tile and out again
_LONGEST_TILE = 3e8  # nanoseconds between two chances to cancel
_WORTH_A_THREAD = 1e6  # nanoseconds
_ROW_OVERHEAD = 64  # the pixels' worth of time that starting a row costs


@dataclass(frozen=True)
class Round:
    """Steps that run on each tile between two exchanges of halos."""

    steps: tuple[Step, ...]

    @cached_property
    def halo(self) -> tuple[int, ...]:
        reaches = [[step.repeats * reach for reach in step.reach] for step in self.steps]
        return tuple(map(sum, zip(*reaches, strict=True)))

    @cached_property
    def cost(self) -> float:
        return sum(step.repeats * step.cost for step in self.steps)

    @cached_property
    def reads(self) -> list[str]:
        """The fields that must exist when the round starts."""
        needed: dict[str, None] = {}
        for step in reversed(self.steps):
            needed = {name: None for name in needed if name not in step.writes}
            needed |= dict.fromkeys(step.reads)
        return list(needed)

    @cached_property
    def writes(self) -> dict[str, int]:
        return {name: planes for step in self.steps for name, planes in step.writes.items()}

    @cached_property
    def planes(self) -> int:
        return max(step.planes for step in self.steps)

    @property
    def sweep(self) -> Sweep | None:
        """In a plan, a sweep has a round to itself."""
        return self.steps[0].sweep


def split(steps: Sequence[Step], halo: float, cost: float = math.inf) -> list[Round]:
    """The fewest rounds whose halo and cost stay within the limits; a lone step may exceed them."""
    rounds: list[list[Step]] = [[]]
    halo_left, cost_left = halo, cost
    for step in steps:
        reach, remaining = max(step.reach), step.repeats
        while remaining:
            fits = min(halo_left / reach if reach else math.inf, cost_left / step.cost, remaining)
            if fits < 1 and rounds[-1]:
                rounds.append([])
                halo_left, cost_left = halo, cost
                continue
            count = max(1, int(fits))
            rounds[-1].append(replace(step, repeats=count))
            halo_left, cost_left = max(halo_left - count * reach, 0), cost_left - count * step.cost
            remaining -= count
    return [Round(tuple(steps)) for steps in rounds if steps]


def needed_after(rounds: Sequence[Round], results: Sequence[str]) -> list[set[str]]:
    """For each round, the fields that later rounds or the caller still want."""
    wanted, found = set(results), []
    for each in reversed(rounds):
        found.append(wanted)
        wanted = (wanted - set(each.writes)) | set(each.reads)
    return found[::-1]


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def grown(box: Box, halo: Sequence[int], size: Sequence[int]) -> Box:
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(box, halo, size, strict=True)
    )


def overlap(first: Box, second: Box) -> Box:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    return tuple(
        slice(part.start - corner.start, part.stop - corner.start)
        for part, corner in zip(box, outer, strict=True)
    )


def tiles(box: Box, counts: Sequence[int]) -> Iterator[Box]:
    cuts = [
        [part.start + (part.stop - part.start) * k // count for k in range(count + 1)]
        for part, count in zip(box, counts, strict=True)
    ]
    return product(*([slice(a, b) for a, b in pairwise(edges)] for edges in cuts))


def tiles_on_grid(box: Box, sides: Sequence[int]) -> Iterator[Box]:
    """Cut at the multiples of each side that is not 0."""
    cuts = []
    for part, side in zip(box, sides, strict=True):
        inner = range(part.start + side - part.start % side, part.stop, side) if side else ()
        cuts.append([part.start, *inner, part.stop])
    return product(*([slice(a, b) for a, b in pairwise(edges)] for edges in cuts))


def _padded(size: Sequence[int], halo: Sequence[int], counts: Sequence[int]) -> list[float]:
    return [(n + 2 * h * (k - 1)) / k for n, h, k in zip(size, halo, counts, strict=True)]


def _work(size: Sequence[int], halo: Sequence[int], counts: Sequence[int]) -> float:
    *across, row = _padded(size, halo, counts)
    return math.prod(counts) * math.prod(n + 2 for n in across) * (row + _ROW_OVERHEAD)


@lru_cache(maxsize=1024)
def divide(
    size: tuple[int, ...], halo: tuple[int, ...], pixels: float, threads: int = 1
) -> tuple[int, ...]:
    """How many tiles along each axis keep a tile with its halo within `pixels`.

    Tiles do not get thinner than their halo, whatever `pixels` says.
    """
    counts = [1] * len(size)

    def waste(axis: int) -> float:
        more = [k + 1 + k // 8 if a == axis else k for a, k in enumerate(counts)]
        gained = math.log(more[axis] / counts[axis])
        return math.log(_work(size, halo, more) / _work(size, halo, counts)) / gained

    def is_uneven() -> bool:
        return math.prod(counts) < 4 * threads and math.prod(counts) % threads != 0

    while math.prod(_padded(size, halo, counts)) > pixels or is_uneven():
        open_axes = [a for a, k in enumerate(counts) if size[a] // (k + 1) >= max(halo[a], 2)]
        if not open_axes:
            break
        axis = min(open_axes, key=waste)
        counts[axis] += 1 + counts[axis] // 8
    return tuple(counts)


def _sweep_counts(sweep: Sweep, size: tuple[int, ...], threads: int) -> tuple[int, ...]:
    """A stack is not cut along its axis, and its planes alone keep the threads busy."""
    if not sweep.stacked:
        return divide(size, sweep.reach, sweep.tile_pixels, threads)
    axes = [axis for axis in range(len(size)) if axis not in sweep.stacked]
    plane, halo = (tuple(values[axis] for axis in axes) for values in (size, sweep.reach))
    counts = dict(zip(axes, divide(plane, halo, sweep.tile_pixels), strict=True))
    return tuple(counts.get(axis, 1) for axis in range(len(size)))


@dataclass(frozen=True)
class Plan:
    rounds: list[Round]
    values: float  # how many pixels times planes a tile may hold
    threads: int

    def counts(self, each: Round, size: tuple[int, ...]) -> tuple[int, ...]:
        if each.sweep:
            return _sweep_counts(each.sweep, size, self.threads)
        threads = self.threads if each.cost * math.prod(size) > _WORTH_A_THREAD else 1
        pixels = min(self.values / each.planes, 2 * _LONGEST_TILE / each.cost)
        return divide(size, each.halo, pixels, threads)

    def time(self, size: tuple[int, ...]) -> float:
        """Rough nanoseconds, or infinity if the halos do not fit into a tile."""
        total = 0.0
        for each in self.rounds:
            counts = self.counts(each, size)
            if math.prod(_padded(size, each.halo, counts)) * each.planes > self.values:
                return math.inf
            copying = _COPY_COST * sum(each.writes.values())
            turns = math.ceil(math.prod(counts) / self.threads) / math.prod(counts)
            total += (each.cost + copying) * _work(size, each.halo, counts) * turns
        return total


def plan(steps: Sequence[Step], size: tuple[int, ...], values: float, threads: int) -> Plan:
    """The quickest division into rounds, for tiles of at most `values` pixels times planes."""
    rounds = []
    for sweep, group in groupby(steps, lambda step: step.sweep):
        alike = tuple(group)
        rounds += [Round(alike)] if sweep else _plan_blocks(alike, size, values, threads).rounds
    return Plan(rounds, values, threads)


def _plan_blocks(steps: Sequence[Step], size: tuple[int, ...], values: float, threads: int) -> Plan:
    whole = Round(tuple(steps))
    costliest = _LONGEST_TILE / min(math.prod(size), values / whole.planes)
    plans = []
    halo = float(max(*whole.halo, 1))
    while True:
        candidate = Plan(split(steps, halo, costliest), values, threads)
        plans.append((candidate.time(size), candidate))
        widest = max(max(each.halo) for each in candidate.rounds)
        rising = len(plans) > 2 and plans[-1][0] > plans[-2][0] > plans[-3][0]
        if halo <= 1 or widest > halo or rising:
            return min(reversed(plans), key=lambda pair: pair[0])[1]
        halo = math.ceil(widest / 2)
