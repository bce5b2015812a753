"""Steps over a block with one axis more, which take each index along it on its own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .blocks import Array, Block
from .steps import Demands, Part, Step, Sweep, swept
from .workspace import Workspace

T = TypeVar("T")


def _with(values: tuple[T, ...], axis: int, value: T) -> tuple[T, ...]:
    return (*values[:axis], value, *values[axis:])


def _without(values: tuple[T, ...], axis: int) -> tuple[T, ...]:
    return (*values[:axis], *values[axis + 1 :])


def _at(planes: Array, axis: int, index: int) -> Array:
    return np.moveaxis(planes, 1 + axis, 0)[index]


def repeated(step: Step, axis: int = 0) -> Step:
    if step.sweep is not None:
        return swept(_RepeatedSweep(step.sweep, axis), step.reads, step.writes, step.cost)

    def run(block: Block, repeats: int) -> None:
        for name, planes in step.writes.items():
            if name not in step.reads:
                block.create(name, planes)
        size, origin = _without(block.size, axis), _without(block.origin, axis)
        for index in range(block.size[axis]):
            part = Block(size, block.dtype, step.pad_width, origin, block.workspace)
            for name in step.reads:
                part.load(name, _at(block.inside(block[name]), axis, index))
            step.run(part, repeats)
            for name in step.writes:
                _at(block.inside(block[name]), axis, index)[...] = part.inside(part[name])

    return replace(step, run=run, halo=_with(step.halo, axis, 0), pad_width=1)


@dataclass(frozen=True)
class _RepeatedSweep:
    single: Sweep
    axis: int

    @property
    def halo(self) -> tuple[int, ...]:
        return _with(self.single.halo, self.axis, 0)

    @property
    def demands(self) -> Demands:
        single = self.single.demands
        return single._replace(
            stacked=(self.axis, *(a if a < self.axis else a + 1 for a in single.stacked)),
            worked_halo=_with(single.worked_halo, self.axis, 0),
            seen_halo=_with(single.seen_halo, self.axis, 0),
            grid=_with(single.grid, self.axis, 0),
        )

    def begin(
        self,
        fields: Mapping[str, Array],
        origin: tuple[int, ...],
        wanted: tuple[slice, ...],
        dtype: Any,
    ) -> "_RepeatedTile":
        axis = self.axis
        tiles = {
            index: self.single.begin(
                {name: _at(planes, axis, index) for name, planes in fields.items()},
                _without(origin, axis),
                _without(wanted, axis),
                dtype,
            )
            for index in range(wanted[axis].start, wanted[axis].stop)
        }
        return _RepeatedTile(tiles, axis)


class _RepeatedTile:
    def __init__(self, tiles: dict[int, Any], axis: int) -> None:
        self._tiles = tiles
        self._axis = axis
        self._places = [(tile, plane) for tile in tiles.values() for plane in tile.planes]
        self.planes = range(len(self._places))

    def filter(self, number: int, workspace: Workspace, check: Callable[[], None]) -> Any:
        tile, plane = self._places[number]
        return tile.filter(plane, workspace, check)

    def join(self, filtered: Iterator[Any]) -> Iterator[Part]:
        for index, tile in self._tiles.items():
            for box, fields in tile.join(islice(filtered, len(tile.planes))):
                yield (
                    _with(box, self._axis, slice(index, index + 1)),
                    {name: np.expand_dims(each, 1 + self._axis) for name, each in fields.items()},
                )
