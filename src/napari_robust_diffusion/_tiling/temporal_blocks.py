"""Temporal blocking: the steps that a tile takes between two exchanges of halos."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from .._numerics.engine.steps import Step, Sweep


@dataclass(frozen=True)
class TemporalBlock:
    """Steps that run on each tile between two exchanges of halos."""

    steps: tuple[Step, ...]

    @cached_property
    def halo(self) -> tuple[int, ...]:
        halos = [[step.repeats * halo for halo in step.halo] for step in self.steps]
        return tuple(map(sum, zip(*halos, strict=True)))

    @cached_property
    def cost(self) -> float:
        return sum(step.repeats * step.cost for step in self.steps)

    @cached_property
    def reads(self) -> list[str]:
        """The fields that must exist at its start."""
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
        """In a plan, a sweep has a temporal block to itself."""
        return self.steps[0].sweep


def split(steps: Sequence[Step], halo: float, cost: float = math.inf) -> list[TemporalBlock]:
    """The fewest blocks whose halo and cost stay within the limits; a lone step may exceed them."""
    blocks: list[list[Step]] = [[]]
    halo_left, cost_left = halo, cost
    for step in steps:
        widest = max(step.halo)
        remaining = step.repeats
        while remaining:
            fits = min(halo_left / widest if widest else math.inf, cost_left / step.cost, remaining)
            if fits < 1 and blocks[-1]:
                blocks.append([])
                halo_left, cost_left = halo, cost
                continue
            count = max(1, int(fits))
            blocks[-1].append(replace(step, repeats=count))
            halo_left = max(halo_left - count * widest, 0)
            cost_left -= count * step.cost
            remaining -= count
    return [TemporalBlock(tuple(steps)) for steps in blocks if steps]


def needed_after(
    temporal_blocks: Sequence[TemporalBlock], results: Sequence[str]
) -> list[set[str]]:
    """For each, the fields that later ones or the caller still want."""
    wanted = set(results)
    found = []
    for each in reversed(temporal_blocks):
        found.append(wanted)
        wanted = (wanted - set(each.writes)) | set(each.reads)
    return found[::-1]
