"""Stages: the steps that a tile takes between two exchanges of halos."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from .._numerics.engine.steps import Step, Sweep
from .boxes import grown, snapped
from .layout import Box


def cells_of(sweep: Sweep | None, ndim: int) -> tuple[int, ...]:
    """Return the sides of the cells that a sweep needs whole, or 0."""
    return sweep.demands.grid if sweep and sweep.demands.needs_whole_cells else (0,) * ndim


def needed_by(sweep: Sweep, box: Box, size: Sequence[int]) -> Box:
    return grown(snapped(box, cells_of(sweep, len(box))), sweep.halo, size)


def halo_of(steps: Sequence[Step]) -> tuple[int, ...]:
    halos = [[step.repeats * halo for halo in step.halo] for step in steps]
    return tuple(map(sum, zip(*halos, strict=True)))


@dataclass(frozen=True)
class Stage:
    """Steps, and all that the planner has settled for them."""

    steps: tuple[Step, ...]
    receives: Mapping[str, int] = field(default_factory=dict)  # the planes of each field
    hands_on: Mapping[str, int] = field(default_factory=dict)  # those that are wanted after it
    sides: tuple[int, ...] = ()  # of its tiles
    margin: tuple[int, ...] = ()  # by which tiles overlap, so that later ones need no neighbour
    threads: int = 1
    room: float = math.inf  # the bytes that its steps may work in

    @cached_property
    def halo(self) -> tuple[int, ...]:
        """How far a result may depend on the input, wherever its tile lies."""
        cells = [cells_of(step.sweep, len(step.halo)) for step in self.steps]
        return tuple(map(sum, zip(halo_of(self.steps), *cells, strict=True)))

    def needed(self, box: Box, size: Sequence[int]) -> Box:
        """Return the part of the input that the results in this box depend on."""
        for step in reversed(self.steps):
            if step.sweep:
                box = needed_by(step.sweep, box, size)
            else:
                box = grown(box, halo_of([step]), size)
        return box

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

    @property
    def sweep(self) -> Sweep | None:
        """The sweep that it begins with. In memory, a sweep has a stage to itself."""
        return self.steps[0].sweep

    def counts(self, size: Sequence[int]) -> tuple[int, ...]:
        return tuple(-(-n // side) for n, side in zip(size, self.sides, strict=True))

    def box(self, position: Sequence[int], size: Sequence[int]) -> Box:
        """Return the tile at this position of the grid, with its margin."""
        sides = zip(position, self.sides, strict=True)
        return grown(tuple(slice(k * side, (k + 1) * side) for k, side in sides), self.margin, size)


def split(steps: Sequence[Step], halo: float) -> list[tuple[Step, ...]]:
    """Return the fewest runs whose halos stay within the limit, and each sweep on its own.

    A lone step may exceed the limit.
    """
    runs: list[list[Step]] = [[]]
    left = halo
    for step in steps:
        if step.sweep:
            runs += [[step], []]
            left = halo
            continue
        widest, remaining = max(step.halo), step.repeats
        while remaining:
            fits = min(left / widest if widest else math.inf, remaining)
            if fits < 1 and runs[-1]:
                runs.append([])
                left = halo
                continue
            count = max(1, int(fits))
            runs[-1].append(step if count == step.repeats else replace(step, repeats=count))
            left = max(left - count * widest, 0)
            remaining -= count
    return [tuple(run) for run in runs if run]


def chained(runs: Sequence[tuple[Step, ...]], results: Collection[str]) -> list[Stage]:
    """Make a stage of each run, which hands on what later ones and the caller still want."""
    stages = [Stage(run) for run in runs]
    wanted = [set(results)]
    for stage in stages[:0:-1]:
        wanted.append((wanted[-1] - set(stage.writes)) | set(stage.reads))
    planes: dict[str, int] = {}
    found: list[Stage] = []
    for stage, later in zip(stages, reversed(wanted), strict=True):
        planes |= stage.writes
        hands_on = {name: count for name, count in planes.items() if name in later}
        found.append(Stage(stage.steps, found[-1].hands_on if found else {}, hands_on))
    return found


def leading_to(fields: Collection[str], steps: Sequence[Step]) -> list[Step]:
    """Return the steps up to the last one that writes any of these fields."""
    writers = [index for index, step in enumerate(steps) if step.writes.keys() & fields]
    return list(steps[: max(writers, default=-1) + 1])
