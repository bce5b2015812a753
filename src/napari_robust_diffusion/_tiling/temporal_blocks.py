"""Temporal blocking: the steps that a tile takes between two exchanges of halos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._numerics.engine.steps import Step, Sweep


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
