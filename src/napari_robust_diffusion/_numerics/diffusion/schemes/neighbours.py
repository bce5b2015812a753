"""Scalar diffusion between neighbouring pixels (Black et al., equations 2 and 4).

With several components the conductance comes from the first fundamental form along each
direction, Σ_c d_c², which is Black's vector diffusion. With diagonals it is Scharr's 8-neighbour
2tap scheme (18 neighbours in a volume).
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from ...engine.blocks import Array, Block
from ...filters.smoothing import radii
from ...filters.stencils import add_flow, add_squared_differences
from .flow import Geometry, Group, Sensed, fine_axes


class _Direction(NamedTuple):
    offset: int
    length: float
    weight: float


@dataclass(frozen=True)
class Neighbours:
    diagonals: bool = False
    is_squared = False

    def names(self, spatial_axes: str) -> list[str]:
        slanted = combinations(spatial_axes, 2) if self.diagonals else ()
        return [*spatial_axes, *(f"{a}{sign}{b}" for a, b in slanted for sign in "+-")]

    def _directions(self, block: Block, relative_spacing: tuple[float, ...]) -> list[_Direction]:
        strides = block.strides
        weights = [length**-2 for length in relative_spacing]
        slanted = []
        for a, b in combinations(range(block.ndim), 2) if self.diagonals else ():
            # The axes give up what the diagonals add, so that g = 1 is still the Laplacian.
            shared = 1 / (2 * block.ndim * max(relative_spacing[a], relative_spacing[b]) ** 2)
            weights[a] -= 2 * shared
            weights[b] -= 2 * shared
            length = math.hypot(relative_spacing[a], relative_spacing[b])
            slanted += [_Direction(strides[a] + s * strides[b], length, shared) for s in (1, -1)]
        return [*map(_Direction, strides, relative_spacing, weights), *slanted]

    def halo(self, geometry: Geometry) -> tuple[int, ...]:
        return tuple(radius + 1 for radius in radii(geometry.guide))

    def supports(self, block: Block) -> list[tuple[int, ...]]:
        return [(0, way.offset) for way in self._directions(block, (1.0,) * block.ndim)]

    def representative(self, geometry: Geometry) -> list[int]:
        return fine_axes(geometry.relative_spacing)

    def sense(self, group: Group) -> Sensed:
        directions = self._directions(group.block, group.geometry.relative_spacing)
        sensed = group.block.scratch(len(directions))
        sensed.fill(0)
        for plane, gain in zip(group.guide(), group.gains(), strict=True):
            for way, t2 in zip(directions, sensed, strict=True):
                add_squared_differences(plane, way.offset, group.number(gain / way.length), t2)
        return Sensed(sensed)

    def flow(self, group: Group, sensed: Sensed, g: Array, change: Array) -> None:
        directions = self._directions(group.block, group.geometry.relative_spacing)
        for plane, out in zip(group.planes, change, strict=True):
            for way, conductances in zip(directions, g, strict=True):
                add_flow(plane, way.offset, conductances, group.number(way.weight), out)
