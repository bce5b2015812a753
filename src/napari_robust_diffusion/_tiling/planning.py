"""The planner: it cuts steps into stages and tiles, for the least work within a budget.

A tile that takes many steps alone needs a wide halo. Short stages waste little on halos, but hand
the image on more often. Runs in memory, lazy results, streaming and viewing all weigh that here.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.engine.steps import Step
from .costs import LAZY, Budget, Forecast, Load, Profile, Space, estimate, sides_to_try
from .stages import Stage, chained, halo_of, split

_OVER_BUDGET = 1e9  # the factor on the time of tiles that do not fit, which are a last resort
_GIVING_UP = 1.3  # once shorter stages take so much longer than the best, none will be better

# A lazy result has the chunks that show one plane soonest, within both these wastes.
_WHOLE_WASTE = 1.35  # all its work, over that of the most frugal plan
_CHUNK_WASTE = 3.0  # the work for one chunk alone, over that of its own pixels
_QUICK_CHUNK = 1e9  # nanoseconds; a quicker chunk may waste more
_MANY_TASKS = 400  # along a long recording, quick chunks are joined until there are no more
_WASTE_POWER = 8
_VIEW_SIDE = 1024
_USUAL_TASK_BYTES = 360 << 20  # dask runs one on every core, so more must be worth it
_GRAPH_PER_TASK = 4e3  # nanoseconds; the graph is built once, and serves a dozen views

Sides = tuple[tuple[int, ...], ...]
Runs = Sequence[tuple[Step, ...]]


@dataclass(frozen=True)
class Ends:
    """What the first and the last of some tasks handle."""

    results: tuple[str, ...] = ()
    source_bytes: int = 0  # a pixel
    result_bytes: int = 0
    sides: Sides | None = None  # those that the last tiles may have along each axis, if not any


@dataclass(frozen=True)
class Plan:
    stages: list[Stage]
    budget: Budget
    time: float  # rough nanoseconds for one frame
    bytes: float

    @property
    def fits(self) -> bool:
        return self.bytes <= self.budget.bytes


def _load(stage: Stage, kept: int = 0) -> Load:
    return Load(
        halo_of(stage.steps),
        step_halo=tuple(map(max, zip(*(step.halo for step in stage.steps), strict=True))),
        cost=stage.cost,
        planes=max(step.planes for step in stage.steps),
        written=sum(stage.writes.values()),
        kept=kept,
        demands=stage.sweep.demands if stage.sweep else None,
    )


def _task_profile(stage: Stage, space: Space, ends: Ends, is_last: bool) -> Profile:
    loads = []
    for part in chained(split(stage.steps, math.inf), ()):
        is_divisible = sum(step.repeats for step in part.steps) > 1
        kept = part.writes if is_divisible else part.writes.keys() & part.hands_on
        loads.append(_load(part, kept=sum(part.writes[name] for name in kept)))
    taken = space.itemsize * sum(stage.receives.values())
    if set(stage.reads) - set(stage.receives):
        taken += ends.source_bytes
    given = ends.result_bytes if is_last else space.itemsize * sum(stage.hands_on.values())
    return Profile(tuple(loads), stage.margin, taken, given)


class _Choice(NamedTuple):
    """A stage's best tile along the axes where it may choose, for each side along the others."""

    time: Array  # with the penalties
    tiles: Array
    bytes: Array
    sides: tuple[Array, ...]


def _weighed(found: Forecast, budget: Budget, is_interruptible: bool) -> Array:
    """Return the time, with penalties for tiles that are too large or too slow."""
    time = found.time
    if not is_interruptible:
        time = time * np.maximum(found.tile_time / budget.purpose.longest, 1)
    excess = np.where(found.bytes <= budget.bytes, 1, _OVER_BUDGET * found.bytes / budget.bytes)
    return np.where(found.is_sensible, time * excess, np.inf)


@lru_cache(maxsize=64)
def _choice(
    profile: Profile, space: Space, sides: Sides, budget: Budget, axes: tuple[int, ...]
) -> _Choice:
    found = estimate(profile, space, sides, budget)
    time = _weighed(found, budget, is_interruptible=profile.loads[0].demands is not None)
    score = time * found.tile_time**budget.purpose.smallness
    # The index of the best tile, counted through the chosen axes.
    moved = np.moveaxis(score, axes, range(len(axes)))
    index = moved.reshape(-1, *moved.shape[len(axes) :]).argmin(axis=0)
    place = list(np.ix_(*map(range, score.shape)))
    indexes = np.unravel_index(index, moved.shape[: len(axes)]) if axes else ()
    for axis, along in zip(axes, indexes, strict=True):
        place[axis] = np.expand_dims(along, axes)
    chosen = tuple(np.array(each)[where] for each, where in zip(sides, place, strict=True))
    best = tuple(place)
    return _Choice(time[best], found.tiles[best], found.bytes[best], chosen)


class _Candidate:
    """One division into stages, weighed for each tile that its last stage may have.

    Stages exchange halos along the `shared` axes. Along the others they have the same tiles, with
    margins for all later halos, so that one chunk of a lazy result needs little beside it.
    """

    def __init__(
        self,
        runs: Runs,
        shared: tuple[int, ...],
        space: Space,
        sides: Sides,
        budget: Budget,
        ends: Ends,
    ) -> None:
        self._space = space
        self._budget = budget
        self._shared = shared
        self.stages: list[Stage] = []
        margin = (0,) * len(space.size)
        for stage in reversed(chained(runs, ends.results)):
            self.stages.append(replace(stage, margin=margin))
            halos = enumerate(zip(margin, stage.halo, strict=True))
            margin = tuple(0 if axis in shared else a + b for axis, (a, b) in halos)
        self.stages.reverse()
        self._profiles = [
            Profile((_load(stage),), stage.margin)
            if budget.purpose.per_byte is None
            else _task_profile(stage, space, ends, is_last=stage is self.stages[-1])
            for stage in self.stages
        ]
        last_sides = ends.sides or sides
        sides = tuple(sides[a] if a in shared else last_sides[a] for a in range(len(sides)))
        earlier = Counter(self._profiles[:-1])
        self._chosen = {each: _choice(each, space, sides, budget, shared) for each in earlier}
        last_axes = () if budget.purpose is LAZY else shared
        self._last = _choice(self._profiles[-1], space, last_sides, budget, last_axes)
        self.time = self._last.time + sum(n * self._chosen[p].time for p, n in earlier.items())
        self._tiles = self._last.tiles + sum(n * self._chosen[p].tiles for p, n in earlier.items())

    def _chunk_time(self) -> Array:
        """Return the time of all tiles that one chunk in the middle depends on."""
        size = self._space.size
        lengths = list(self._last.sides)
        time = self._last.time * math.prod(lengths)
        for profile, later in zip(self._profiles[-2::-1], self.stages[:0:-1], strict=True):
            choice = self._chosen[profile]
            for axis in self._shared:
                side = choice.sides[axis]
                count = np.ceil(lengths[axis] / side) + 2 * np.ceil(later.halo[axis] / side)
                count += lengths[axis] % side > 0
                lengths[axis] = np.minimum(count * side, size[axis])
            time = time + choice.time * math.prod(lengths)
        return time / math.prod(size)

    def score(self, least_time: float) -> Array:
        if self._budget.purpose is not LAZY:
            return self.time * (self._budget.purpose.staging if len(self.stages) > 1 else 1)
        chunk_time = self._chunk_time()
        own_time = sum(stage.cost for stage in self.stages) * math.prod(self._last.sides)
        own_time = np.maximum(own_time, least_time / self._last.tiles / _CHUNK_WASTE)
        chunk_excess = np.minimum(chunk_time / own_time / _CHUNK_WASTE, chunk_time / _QUICK_CHUNK)
        whole_excess = self.time / least_time / _WHOLE_WASTE
        in_view = zip(self._space.size[-2:], self._last.sides[-2:], strict=True)
        chunks = math.prod(np.maximum(min(n, _VIEW_SIDE) / side, 1) for n, side in in_view)
        waiting = chunks * chunk_time + _GRAPH_PER_TASK * self._space.frames * self._tiles
        in_a_row = self._space.size[0] / self._last.sides[0]
        crowding = np.minimum(in_a_row / _MANY_TASKS, _QUICK_CHUNK / chunk_time)
        excess = math.prod(np.maximum(each, 1) for each in (chunk_excess, whole_excess, crowding))
        held = reduce(np.maximum, (each.bytes for each in self._chosen.values()), self._last.bytes)
        bulk = np.maximum(held / _USUAL_TASK_BYTES, 1)
        return np.log(waiting * bulk) + _WASTE_POWER * np.log(excess)

    def plan(self, index: int) -> Plan:
        """Settle the stages for the tile with this flat index."""
        settled = {}
        choices = [*self._chosen.items(), (self._profiles[-1], self._last)]
        for number, (profile, choice) in enumerate(choices, start=1):
            sides = [int(np.broadcast_to(s, self.time.shape).flat[index]) for s in choice.sides]
            found = estimate(profile, self._space, tuple((side,) for side in sides), self._budget)
            settled[profile, number == len(choices)] = tuple(sides), found
        stages, time, most = [], 0.0, 0.0
        for stage, profile in zip(self.stages, self._profiles, strict=True):
            own, found = settled[profile, stage is self.stages[-1]]
            threads = int(found.threads.item())
            stages.append(replace(stage, sides=own, threads=threads, room=found.room.item()))
            time, most = time + found.time.item(), max(most, found.bytes.item())
        return Plan(stages, self._budget, time, most)


def _divisions(steps: Sequence[Step], size: Sequence[int], may_join: bool) -> Iterator[Runs]:
    """Yield ever shorter stages. Unless they `may_join` other steps, sweeps stand alone."""
    if may_join and len(split(steps, math.inf)) > 1:
        yield [tuple(steps)]
    halo = math.inf
    while True:
        runs = split(steps, halo)
        yield runs
        divisible = [run for run in runs if len(run) > 1 or run[0].repeats > 1]
        widest = max((max(Stage(run).halo) for run in divisible), default=0)
        if widest <= 1 or halo <= 1:
            return
        halo = math.ceil(min(widest, halo, max(size)) / 2)


def _candidates(
    steps: Sequence[Step], space: Space, budget: Budget, ends: Ends
) -> Iterator[_Candidate]:
    demands = [step.sweep.demands for step in steps if step.sweep]
    sides = sides_to_try(space.size, [each.grid for each in demands])
    all_axes = tuple(range(len(space.size)))
    ways = {all_axes: steps}
    stacked = tuple(sorted({axis for each in demands for axis in each.stacked}))
    if budget.purpose is LAZY and stacked:
        ways[stacked] = [half for step in steps for half in step.halves or (step,)]
    for shared, own_steps in ways.items():
        best = math.inf
        may_join = budget.purpose.per_byte is not None and own_steps is steps
        for runs in _divisions(own_steps, space.size, may_join):
            candidate = _Candidate(runs, shared, space, sides, budget, ends)
            yield candidate
            best = min(best, candidate.time.min())
            if candidate.time.min() > _GIVING_UP * best:
                break


def plan(steps: Sequence[Step], space: Space, budget: Budget, ends: Ends | None = None) -> Plan:
    """Return the best plan. If none `fits`, it is one that exceeds the budget by little."""
    candidates = list(_candidates(steps, space, budget, ends or Ends()))
    least_time = min(candidate.time.min() for candidate in candidates)
    scores = [candidate.score(least_time) for candidate in candidates]
    best = int(np.argmin([score.min() for score in scores]))
    return candidates[best].plan(int(scores[best].argmin()))


def single_stage(steps: Sequence[Step], space: Space, budget: Budget, most: Sequence[int]) -> Stage:
    """Return all steps as one stage, whose tiles are no larger than `most`."""
    tried = sides_to_try(space.size, [])
    sides = tuple(
        (limit, *(side for side in each if side < limit))
        for each, limit in zip(tried, most, strict=True)
    )
    axes = tuple(range(len(most)))
    return _Candidate([tuple(steps)], axes, space, sides, budget, Ends()).plan(0).stages[0]
