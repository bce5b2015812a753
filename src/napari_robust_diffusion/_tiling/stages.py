"""Cutting a job into tiles that fit a memory budget, and into stages whose halos fit a tile.

Each stage hands its fields to the next, so the halo stays bounded however many steps there are.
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
from .progress import ProgressCounter, ProgressToken
from .temporal_blocks import TemporalBlock, needed_after, split

TILE_BYTES = 360 << 20  # the memory of one task, unless the caller has a budget

_SMALLEST_SIDE = {1: 1 << 16, 2: 256, 3: 32}
_HALOS_PER_SIDE = 6
LONGEST_HALO = {1: 1 << 14, 2: 256, 3: 64}
_BROWSING_SIDES = {1: (1 << 20,), 2: (1024, 1024), 3: (16, 384, 384)}

# Tiles may follow the input's chunks, be as large as the budget allows, or be quick to look at.
Purpose = Literal["chunks", "streaming", "browsing"]

_STATE_COPIES = 1.5  # some fields exist both as received and as written
_OUTPUT_SHARE = 0.8  # of a tile's pixels, as the outputs have no halo
_SIDES_PER_HALO = 4  # a tile's side is at least this many of a stage's halos
_SHORTER_STAGES = 3
_CHUNK_MULTIPLES = {128: 32, 16: 8, 0: 1}  # from each side on


class Fields(dict[str, Array]):
    @property
    def nbytes(self) -> int:
        """For napari's cache of dask results, which would otherwise take these for free."""
        return sum(field.nbytes for field in self.values())


@dataclass(frozen=True)
class Stage:
    steps: tuple[Step, ...]
    receives: tuple[str, ...]
    hands_on: Mapping[str, int]  # the planes of each field that later stages need
    is_last: bool

    @property
    def halo(self) -> tuple[int, ...]:
        return TemporalBlock(self.steps).halo


def stages(job: Job, channel: int, halo: float) -> list[Stage]:
    return chained(job, split(job.steps[channel], halo))


def chained(job: Job, temporal_blocks: Sequence[TemporalBlock]) -> list[Stage]:
    planes: dict[str, int] = {}
    found: list[Stage] = []
    for each, wanted in zip(
        temporal_blocks, needed_after(temporal_blocks, list(job.outputs)), strict=True
    ):
        planes |= each.writes
        hands_on = {name: count for name, count in planes.items() if name in wanted}
        found.append(
            Stage(
                each.steps,
                tuple(found[-1].hands_on if found else ()),
                hands_on,
                each is temporal_blocks[-1],
            )
        )
    return found


@dataclass(frozen=True)
class Grid:
    """Tiles over a frame, and the halo that one stage may have."""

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
    state = max(sum(TemporalBlock(tuple(steps)).writes.values()) for steps in job.steps)
    if all(len(steps) == 1 and steps[0].sweep for steps in job.steps):
        state = 0  # a lone sweep goes straight from the input to the output
    outputs = sum(kind.itemsize for kind in job.outputs.values())
    count = job.layout.components
    return (
        count + _STATE_COPIES * state
    ) * job.precision.itemsize + count * outputs * _OUTPUT_SHARE


def pixels_per_tile(job: Job, tile_bytes: float) -> float:
    held = max((sweep.held_bytes for sweep in job.sweeps), default=0)
    # Of a small budget a sweep takes half, as its planes shrink with the tile.
    return max(tile_bytes - held, tile_bytes / 2) / _bytes_per_pixel(job)


def _rounded(side: int, whole: int) -> int:
    """A side that divides well into a file's chunks."""
    multiple = next(each for least, each in _CHUNK_MULTIPLES.items() if side >= least)
    return whole if side >= whole else round(side / multiple) * multiple


def choose_grid(
    job: Job, chunks: Sequence[int], tile_bytes: float = TILE_BYTES, purpose: Purpose = "chunks"
) -> Grid:
    size = job.layout.spatial_shape
    ndim = len(job.layout.spatial_shape)
    pixels = pixels_per_tile(job, tile_bytes)
    longest = min(LONGEST_HALO[ndim], max(pixels ** (1 / ndim) / _SIDES_PER_HALO, 1))
    if purpose == "browsing":  # a view through several stages would need a tile's depth for each
        longest = 2 * LONGEST_HALO[ndim]
    if job.sweeps:
        longest = max(longest, *job.halo)  # a sweep cannot be cut, and the rest adds little to it
    if max(job.halo) > longest:  # with several stages anyway, shorter ones waste less
        longest = max(longest / _SHORTER_STAGES, 1)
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


def needs_source(job: Job, stage: Stage) -> bool:
    wanted = TemporalBlock(stage.steps).reads
    untouched = IMAGE in wanted and IMAGE not in stage.receives
    return SOURCE in wanted or untouched or (stage.is_last and job.layout.has_alpha)


def run_stage(
    job: Job,
    stage: Stage,
    tile: Box,
    source: Array | None,
    state: Mapping[str, Piece],
    threads: int,
    token: ProgressToken,
) -> Fields:
    """One stage on one tile. `source` is that part of the input array, halo included.

    The last stage returns parts of the outputs, and the others the planes that they hand on.
    """
    layout = job.layout
    counter = ProgressCounter(token, 1)
    padded = grown(tile, stage.halo, layout.spatial_shape)
    if stage.is_last:
        shape = extent(layout.index((0,) * len(layout.outer), tile))
        fields = {n: np.empty(job.part_shape(n, shape), kind) for n, kind in job.outputs.items()}
        outputs = {name: Piece(layout.planes(part), tile) for name, part in fields.items()}
    else:
        fields = {n: np.empty((k, *extent(tile)), job.precision) for n, k in stage.hands_on.items()}
        outputs = {name: Piece(planes, tile) for name, planes in fields.items()}

    def on_tile(share: float) -> None:
        counter.add(share)
        token.check()

    pixels = Piece(np.empty(0) if source is None else layout.planes(source), padded)
    schedule = plan_for(stage.steps, extent(padded), threads)
    run_part(job, schedule, pixels, outputs, [Workspace() for _ in range(threads)], on_tile, state)
    return Fields(fields)
