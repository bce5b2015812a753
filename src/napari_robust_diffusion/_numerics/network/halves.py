"""A volume's learned diffusion as two sweeps: all that is done within planes, and the rest.

A plane then needs the network on just the planes that it exchanges with, and neighbours share them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..engine.blocks import SOURCE, Array
from ..engine.steps import Demands, Part, Step, swept
from ..engine.workspace import Workspace
from . import features, passes
from .conduction import Plane
from .planes import Check
from .sweep import ENTERING, Filtered, LearnedSweep, Slab, Tile, finished

_FILTERED = "filtered within planes"
_COST_ACROSS = 5.0  # nanoseconds per pixel


def _field_count(sweep: LearnedSweep) -> int:
    """Repaired, before, values, guide and scale; then the gates, and perhaps two bounds."""
    return 5 + len(passes.ACROSS) + 2 * sweep.channel.is_bounded


def with_halves(sweep: LearnedSweep) -> Step:
    step = sweep.step()
    if not sweep.role:
        return step
    count = sweep.channel.components
    within = swept(
        _Within(**vars(sweep)), (SOURCE,), {_FILTERED: _field_count(sweep) * count}, step.cost
    )
    across = swept(_Across(**vars(sweep)), (_FILTERED,), step.writes, _COST_ACROSS * count)
    return replace(step, halves=(within, across))


@dataclass(frozen=True)
class _Within(LearnedSweep):
    @property
    def halo(self) -> tuple[int, ...]:
        whole = enumerate(super().halo)
        return tuple(features.DEPTH_HALO if axis == self.axis else halo for axis, halo in whole)

    @property
    def demands(self) -> Demands:
        whole = super().demands
        halos = (ENTERING if a == self.axis else h for a, h in enumerate(whole.worked_halo))
        window = 2 * (2 * features.DEPTH_HALO + 1) * self.channel.components
        return whole._replace(worked_halo=tuple(halos), held=window)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_WithinTile":
        return _WithinTile(self, Slab(self.axis, fields[SOURCE], origin, wanted), np.dtype(dtype))


class _WithinTile:
    def __init__(self, sweep: LearnedSweep, slab: Slab, dtype: np.dtype[Any]) -> None:
        self._slab = slab
        self._tile = Tile(sweep, slab, dtype, reach=0)
        self.planes = self._tile.planes

    def filter(self, z: int, workspace: Workspace, check: Check) -> Array:
        repaired, before, plane = self._tile.filter(z, workspace, check)
        rest = [*plane.gates, *(() if plane.bounds is None else plane.bounds)]
        return np.array([repaired, before, plane.values, plane.guide, plane.scale, *rest])

    def join(self, filtered: Iterator[Array]) -> Iterator[Part]:
        for z, fields in zip(self.planes, filtered, strict=True):
            yield self._slab.placed(z, {_FILTERED: fields})


@dataclass(frozen=True)
class _Across(LearnedSweep):
    @property
    def halo(self) -> tuple[int, ...]:
        return self._by_axis(passes.DEPTH_HALO, 0)

    @property
    def demands(self) -> Demands:
        copies = _field_count(self) * self.channel.components
        unseen = (0,) * self.ndim
        return super().demands._replace(worked_halo=self.halo, seen_halo=unseen, per_thread=copies)

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_AcrossTile":
        return _AcrossTile(self, Slab(self.axis, fields[_FILTERED], origin, wanted))


class _AcrossTile:
    def __init__(self, sweep: LearnedSweep, slab: Slab) -> None:
        self._sweep = sweep
        self._slab = slab
        self.planes = slab.planes_within(passes.DEPTH_HALO)

    def filter(self, z: int, workspace: Workspace, check: Check) -> Filtered:
        fields = self._slab.values[(slice(None), z, *self._slab.wanted.slices)]
        repaired, before, values, guide, scale, *rest = np.split(fields, _field_count(self._sweep))
        gates, bounds = rest[: len(passes.ACROSS)], rest[len(passes.ACROSS) :]
        guide, scale = np.ascontiguousarray(guide), np.ascontiguousarray(scale)
        gates = [np.ascontiguousarray(each, np.float32) for each in gates]
        plane = Plane(values.copy(), guide, scale, gates, np.array(bounds) if bounds else None)
        return Filtered(repaired, before, plane)

    def join(self, filtered: Iterator[Filtered]) -> Iterator[Part]:
        return finished(self._sweep, self._slab, self.planes, filtered)
