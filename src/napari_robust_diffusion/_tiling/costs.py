"""The one model of the time and the memory that a stage takes, for all sizes of tile at once.

Each array of sides or figures has an axis for each axis of the image.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.engine.steps import Demands

_COPYING = 1.8  # nanoseconds to bring one value into a block and out again
_ROW_OVERHEAD, _PLANE_OVERHEAD = 64, 2  # the pixels and rows that starting one costs
_INTERPRETING = 2500  # the pixels' worth of time for which a sweep holds the GIL in each plane
_STARTING_THREADS = 3e5  # nanoseconds
_FURTHER_THREAD = 0.85  # its speed within a task, as a share of the first one's

_CACHED_VALUES = 1 << 23  # a larger block leaves the processor's last cache
_UNCACHED_SLOWING = 0.15  # the power of the block's size by which it then slows
_HALOS_PER_BLOCK = 4  # a block that a task cuts for itself is at least so wide
_SHORTEST_SIDE = 0.25  # in halos
_RESULT_COPIES = 1.5  # one is still being written while the next is made

_COUNT_GROWTH = 1.3
_SHORTEST_ROW = 16
_CHUNK_MULTIPLES = {128: 32, 16: 8, 0: 1}  # from each side on


@dataclass(frozen=True)
class Purpose:
    """What a tile costs beside its steps, and how long it may take. Times are in nanoseconds."""

    per_tile: float
    per_byte: float | None  # to read or hand on; None if tiles work in place, and are not tasks
    smallness: float  # a tile twice as quick is worth 2 to this power in total time
    longest: float = math.inf
    staging: float = 1  # how many times quicker several stages must be than one


IN_MEMORY = Purpose(per_tile=3e4, per_byte=None, smallness=0, longest=3e8)
STREAMING = Purpose(per_tile=5e6, per_byte=1.5, smallness=0.03, staging=1.25)  # they fill the disk
LAZY = Purpose(per_tile=2e6, per_byte=0.1, smallness=0.15)
VIEWING = Purpose(per_tile=2e7, per_byte=0.15, smallness=0.2)


@dataclass(frozen=True)
class Budget:
    """The bytes and the threads are those of one task, or of a whole run in memory."""

    purpose: Purpose
    bytes: float
    threads: int = 1
    workers: int = 1  # tasks at once


@dataclass(frozen=True)
class Space:
    """What is to be tiled."""

    size: tuple[int, ...]
    itemsize: int  # of the working precision
    frames: int = 1


class Load(NamedTuple):
    """A sweep, or steps that run together on a block, as numbers."""

    halo: tuple[int, ...]
    step_halo: tuple[int, ...]  # of the widest single step
    cost: float
    planes: int
    written: int  # planes
    kept: int  # planes that wait for later steps of the stage
    demands: Demands | None


class Profile(NamedTuple):
    """A stage, as numbers."""

    loads: tuple[Load, ...]
    margin: tuple[int, ...]
    taken: int = 0  # bytes a pixel that a task reads
    given: int = 0  # and that it returns


class Forecast(NamedTuple):
    time: Array  # of one frame
    tile_time: Array
    tiles: Array
    bytes: Array
    room: Array  # the part of the bytes that the steps work in
    threads: Array
    is_sensible: Array


def _product(factors: Iterable[Any]) -> Any:
    """Multiply arrays that broadcast against each other."""
    return math.prod(factors)


def _rounded_up(side: int) -> int:
    """Return a side that divides well into a file's chunks."""
    multiple = next(each for least, each in _CHUNK_MULTIPLES.items() if side >= least)
    return -(-side // multiple) * multiple


def sides_to_try(
    size: Sequence[int], grids: Sequence[Sequence[int]]
) -> tuple[tuple[int, ...], ...]:
    """Return sides that cut each axis about evenly, or at multiples of a sweep's grid."""
    found = []
    for axis, n in enumerate(size):
        cells = {grid[axis] for grid in grids} - {0}
        shortest = min(_SHORTEST_ROW, n) if axis == len(size) - 1 else 1
        sides, count = {n, shortest}, 1
        while (side := -(-n // count)) > shortest:
            sides.add(min(_rounded_up(side), n))
            sides |= {min(max(round(side / cell), 1) * cell, n) for cell in cells}
            count = max(count + 1, int(count * _COUNT_GROWTH))
        found.append(tuple(sorted(sides, reverse=True)))
    return tuple(found)


class _Tiling:
    """The lengths that tiles of these sides have, once a halo is added."""

    def __init__(self, size: Sequence[int], sides: Sequence[Sequence[int]]) -> None:
        self.size = size
        self.sides = np.ix_(*(np.array(each, float) for each in sides))
        self.counts = [np.ceil(n / side) for n, side in zip(size, self.sides, strict=True)]

    def largest(self, halo: Any) -> list[Array]:
        lengths = zip(self.sides, self.counts, halo, self.size, strict=True)
        return [np.minimum(side + h * np.minimum(k - 1, 2), n) for side, k, h, n in lengths]

    def summed(self, halo: Any) -> list[Array]:
        lengths = zip(self.counts, halo, self.size, strict=True)
        return [np.minimum(n + 2 * h * (k - 1), n * k) for k, h, n in lengths]


class _Needs(NamedTuple):
    """What one load takes."""

    work: Array  # on one thread, for all tiles
    serial: Array | float  # further time, which threads cannot share
    shared: Array | float  # values
    per_thread: Array  # values
    parts: Array | float  # into which a tile divides for the threads


def _plus(margin: Sequence[Any], halo: Sequence[Any]) -> list[Any]:
    """Add along each axis. A margin may differ with the tile's side."""
    return [a + b for a, b in zip(margin, halo, strict=True)]


def _to_whole_cells(demands: Demands, tiling: _Tiling, margin: Sequence[Any]) -> list[Any]:
    """Return the margin, with a cell more where a tile does not end with one."""
    axes = zip(margin, demands.grid, tiling.sides, strict=True)
    return [m + cell * ((m > 0) | (side % cell > 0)) if cell else m for m, cell, side in axes]


def _of_block(load: Load, tiling: _Tiling, margin: Sequence[Any], is_task: bool) -> _Needs:
    halo = _plus(margin, load.halo)
    *across, rows = zip(tiling.summed(halo), tiling.counts, strict=True)
    visited = _product(n + _PLANE_OVERHEAD * k for n, k in across)
    work = (load.cost + _COPYING * load.written) * visited * (rows[0] + _ROW_OVERHEAD * rows[1])
    lengths = tiling.largest(halo)
    values = load.planes * _product(lengths)
    if not is_task:
        slowing = np.maximum(values / _CACHED_VALUES, 1) ** _UNCACHED_SLOWING
        return _Needs(work * slowing, 0, 0, values, 1)
    widths = (max(_HALOS_PER_BLOCK * h, 1) for h in load.step_halo)
    least = load.planes * _product(map(np.minimum, lengths, widths))
    block = np.minimum(values, np.maximum(least, _CACHED_VALUES))
    return _Needs(work, 0, 0, block, np.where(block > least, np.inf, np.ceil(values / block)))


def _of_sweep(load: Load, demands: Demands, tiling: _Tiling, margin: Sequence[Any]) -> _Needs:
    worked = tiling.summed(_plus(margin, demands.worked_halo))
    seen = tiling.largest(_plus(margin, demands.seen_halo))
    for axis in np.flatnonzero(demands.grid).tolist():
        n, side, count = tiling.size[axis], tiling.sides[axis], tiling.counts[axis]
        cell, halo = demands.grid[axis], demands.worked_halo[axis]
        # A margin reaches into the cells on both sides of a cut.
        stray_cuts = (count - 1) * np.where(margin[axis] > 0, 2, side % cell > 0)
        worked[axis] = n + 2 * halo * (math.ceil(n / cell) - 1) + 2 * margin[axis] * (count - 1)
        further = cell / 2 if demands.needs_whole_cells else demands.off_grid_halo
        worked[axis] = worked[axis] + 2 * (halo + further) * stray_cuts
        widest = min(cell + 2 * demands.seen_halo[axis], n)
        seen[axis] = np.minimum(seen[axis] + 2 * further, widest)
    plane = _product(n for axis, n in enumerate(seen) if axis not in demands.stacked)
    lengths = tiling.largest(_plus(margin, list(map(math.floor, demands.worked_halo))))
    planes = _product(lengths[axis] for axis in demands.stacked)
    if demands.needs_whole_cells:
        cells = zip(tiling.largest(margin), demands.grid, strict=True)
        planes = planes * _product(np.ceil(length / cell) for length, cell in cells if cell)
    work = (load.cost + _COPYING * load.written) * _product(worked)
    pieces = (worked[a] if a in demands.stacked else k for a, k in enumerate(tiling.counts))
    serial = _INTERPRETING * load.cost * _product(pieces)
    return _Needs(work, serial, demands.held * plane, demands.per_thread * plane, planes)


@lru_cache(maxsize=32)
def estimate(
    profile: Profile, space: Space, sides: tuple[tuple[int, ...], ...], budget: Budget
) -> Forecast:
    purpose = budget.purpose
    is_task = purpose.per_byte is not None
    tiling = _Tiling(space.size, sides)
    tiles = _product(tiling.counts)
    margin: list[Any] = list(profile.margin)
    handed = profile.given * _product(tiling.summed(margin))
    held = _RESULT_COPIES * profile.given * _product(tiling.largest(margin))
    all_needs = []
    for load in reversed(profile.loads):
        if load.demands:
            all_needs.append(_of_sweep(load, load.demands, tiling, margin))
        else:
            all_needs.append(_of_block(load, tiling, margin, is_task))
        # Blocks hand their fields to each other with the halo that is still to be used.
        waiting = tiling.largest(margin if load.demands else _plus(margin, load.halo))
        held = held + load.kept * space.itemsize * _product(waiting)
        if load.demands and load.demands.needs_whole_cells:
            margin = _to_whole_cells(load.demands, tiling, margin)
        margin = _plus(margin, load.halo)
    handed = handed + profile.taken * _product(tiling.summed(margin))
    held = held + profile.taken * _product(tiling.largest(margin))

    time: Any = purpose.per_tile * tiles + (purpose.per_byte or 0) * handed
    room, threads = np.zeros(tiles.shape), np.ones(tiles.shape)
    for needs in all_needs:
        parts = needs.parts * (1 if is_task else tiles)
        affordable = ((budget.bytes - held) / space.itemsize - needs.shared) // needs.per_thread
        threads = np.clip(np.minimum(affordable, parts), 1, budget.threads)
        room = np.maximum(room, space.itemsize * (needs.shared + threads * needs.per_thread))
        speed = 1 + _FURTHER_THREAD * (threads - 1) if is_task else parts / np.ceil(parts / threads)
        time = time + needs.serial + needs.work / speed + _STARTING_THREADS * (threads > 1)
    tile_time = time / tiles * (1 if is_task else threads)
    all_tiles = space.frames * tiles
    time = time * np.ceil(all_tiles / budget.workers) / all_tiles
    is_long = (
        (side >= _SHORTEST_SIDE * (h - own)) | (side == n)
        for side, h, own, n in zip(tiling.sides, margin, profile.margin, space.size, strict=True)
    )
    return Forecast(time, tile_time, tiles, held + room, room, threads, _product(is_long) > 0)


def cell_bytes(demands: Demands, space: Space) -> float:
    """Return what a sweep's pipeline holds for one whole cell of its grid; 0 if it has no grid."""
    lengths = zip(demands.grid, demands.seen_halo, space.size, strict=True)
    sides = [min(cell + 2 * halo, n) for cell, halo, n in lengths if cell]
    return space.itemsize * demands.held * math.prod(sides) if sides else 0
