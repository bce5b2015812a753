"""Cutting a job into tiles that fit a memory budget, and into legs whose halos fit a tile.

Each leg hands its fields to the next, so the halo stays bounded however many steps there are.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._numerics.engine.blocks import IMAGE, SOURCE, Array
from .._numerics.engine.steps import Step
from .._numerics.engine.workspace import Workspace
from .boxes import divide, extent, grown
from .eager import Piece, plan_for, run_part
from .job import Job
from .layout import Box
from .progress import Tally, Watch
from .temporal_blocks import Round, needed_after, split

TILE_BYTES = 360 << 20  # the memory of one task, unless the caller has a budget

_SMALLEST_SIDE = {1: 1 << 16, 2: 256, 3: 32}
_HALOS_PER_SIDE = 6
LONGEST_HALO = {1: 1 << 14, 2: 256, 3: 64}
_BROWSING_SIDES = {1: (1 << 20,), 2: (1024, 1024), 3: (16, 384, 384)}

# Tiles may follow the input's chunks, be as large as the budget allows, or be quick to look at.
Purpose = Literal["chunks", "streaming", "browsing"]


class Fields(dict[str, Array]):
    @property
    def nbytes(self) -> int:
        """For napari's cache of dask results, which would otherwise take these for free."""
        return sum(field.nbytes for field in self.values())


@dataclass(frozen=True)
class Leg:
    steps: tuple[Step, ...]
    receives: tuple[str, ...]
    hands_on: Mapping[str, int]  # the planes of each field that later legs need
    is_last: bool

    @property
    def halo(self) -> tuple[int, ...]:
        return Round(self.steps).halo


def legs(job: Job, channel: int, halo: float) -> list[Leg]:
    return chained(job, split(job.steps[channel], halo))


def chained(job: Job, rounds: Sequence[Round]) -> list[Leg]:
    planes: dict[str, int] = {}
    found: list[Leg] = []
    for each, wanted in zip(rounds, needed_after(rounds, list(job.outputs)), strict=True):
        planes |= each.writes
        hands_on = {name: count for name, count in planes.items() if name in wanted}
        found.append(
            Leg(
                each.steps, tuple(found[-1].hands_on if found else ()), hands_on, each is rounds[-1]
            )
        )
    return found


@dataclass(frozen=True)
class Grid:
    """Tiles over a frame, and the halo that one leg may have."""

    cuts: tuple[tuple[int, ...], ...]
    halo: float

    @classmethod
    def of(cls, size: Sequence[int], sides: Sequence[int], halo: float) -> "Grid":
        cuts = tuple((*range(0, n, side), n) for n, side in zip(size, sides, strict=True))
        return cls(cuts, math.inf if all(len(edges) == 2 for edges in cuts) else halo)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    def box(self, position: Sequence[int]) -> Box:
        return tuple(
            slice(cuts[i], cuts[i + 1]) for cuts, i in zip(self.cuts, position, strict=True)
        )


def _bytes_per_pixel(job: Job) -> float:
    """What a task holds for each pixel of its tile: the input, the states and the outputs."""
    state = max(sum(Round(tuple(steps)).writes.values()) for steps in job.steps)
    if all(len(steps) == 1 and steps[0].sweep for steps in job.steps):
        state = 0  # a lone sweep goes straight from the input to the output
    outputs = sum(kind.itemsize for kind in job.outputs.values())
    count = job.layout.components
    return (count + 1.5 * state) * job.precision.itemsize + count * outputs * 0.8


def pixels_per_tile(job: Job, tile_bytes: float) -> float:
    held = max((sweep.held_bytes for sweep in job.sweeps), default=0)
    # Of a small budget a sweep takes half, as its planes shrink with the tile.
    return max(tile_bytes - held, tile_bytes / 2) / _bytes_per_pixel(job)


def _rounded(side: int, whole: int) -> int:
    """A side that divides well into a file's chunks."""
    multiple = 32 if side >= 128 else 8 if side >= 16 else 1
    return whole if side >= whole else round(side / multiple) * multiple


def choose_grid(
    job: Job, chunks: Sequence[int], tile_bytes: float = TILE_BYTES, purpose: Purpose = "chunks"
) -> Grid:
    size, ndim = job.layout.size, len(job.layout.size)
    pixels = pixels_per_tile(job, tile_bytes)
    longest = min(LONGEST_HALO[ndim], max(pixels ** (1 / ndim) / 4, 1))
    if purpose == "browsing":  # a view through several legs would need a tile's depth for each
        longest = 2 * LONGEST_HALO[ndim]
    if job.sweeps:
        longest = max(longest, *job.halo)  # a sweep cannot be cut, and the rest adds little to it
    if max(job.halo) > longest:  # with several legs anyway, shorter ones waste less
        longest = max(longest / 3, 1)
    halo = tuple(min(h, int(longest)) for h in job.halo)
    wanted = [max(_HALOS_PER_SIDE * h, _SMALLEST_SIDE[ndim]) for h in halo]
    sides = [-(-w // chunk) * chunk for w, chunk in zip(wanted, chunks, strict=True)]
    padded = math.prod(min(a + 2 * h, n) for a, h, n in zip(sides, halo, size, strict=True))
    if purpose == "browsing":
        sides = list(_BROWSING_SIDES[ndim])
    elif purpose == "streaming" or padded > pixels:
        counts = divide(size, halo, pixels)
        sides = [_rounded(-(-n // count), n) for n, count in zip(size, counts, strict=True)]
    return Grid.of(size, sides, longest)


def needs_source(job: Job, leg: Leg) -> bool:
    wanted = Round(leg.steps).reads
    untouched = IMAGE in wanted and IMAGE not in leg.receives
    return SOURCE in wanted or untouched or (leg.is_last and job.layout.has_alpha)


def run_leg(
    job: Job,
    leg: Leg,
    tile: Box,
    source: Array | None,
    state: Mapping[str, Piece],
    threads: int,
    watch: Watch,
) -> Fields:
    """One leg on one tile. `source` is that part of the input array, halo included.

    The last leg returns parts of the outputs, and the others the planes that they hand on.
    """
    layout, tally = job.layout, Tally(watch, 1)
    padded = grown(tile, leg.halo, layout.size)
    if leg.is_last:
        shape = extent(layout.index((0,) * len(layout.outer), tile))
        fields = {n: np.empty(job.part_shape(n, shape), kind) for n, kind in job.outputs.items()}
        outputs = {name: Piece(layout.planes(part), tile) for name, part in fields.items()}
    else:
        fields = {n: np.empty((k, *extent(tile)), job.precision) for n, k in leg.hands_on.items()}
        outputs = {name: Piece(planes, tile) for name, planes in fields.items()}

    def on_tile(share: float) -> None:
        tally.add(share)
        watch.check()

    pixels = Piece(np.empty(0) if source is None else layout.planes(source), padded)
    schedule = plan_for(leg.steps, extent(padded), threads)
    run_part(job, schedule, pixels, outputs, [Workspace() for _ in range(threads)], on_tile, state)
    return Fields(fields)
