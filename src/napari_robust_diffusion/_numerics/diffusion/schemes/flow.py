"""What a scheme is given, and what it provides."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...engine.blocks import Array, Block
from ...filters.smoothing import Taps, smoothed

_AS_FINE = 1.55  # times the finest spacing
_LEAST_SCALE = 1e-37  # whose inverse is still a float32


@dataclass(frozen=True)
class Geometry:
    """The filters of a scheme on one pixel grid, per axis."""

    relative_spacing: tuple[float, ...]  # the spacing, in units of the finest
    guide: tuple[Taps, ...]  # smooths the image before it is differentiated
    tensor: tuple[Taps, ...]  # smooths the structure tensor


@dataclass(frozen=True)
class Group:
    """Components of a block that share one conductance."""

    block: Block
    geometry: Geometry
    planes: Array
    scales: tuple[float, ...]  # per component; one with scale 0 has no say in the conductance

    def gains(self) -> list[float]:
        """Factors that make the sum of squares over the components their mean t²."""
        counted = np.sqrt(np.count_nonzero(self.scales))
        return [1 / max(scale * counted, _LEAST_SCALE) if scale else 0.0 for scale in self.scales]

    def guide(self) -> Array:
        return smoothed(self.block, self.planes, self.geometry.guide)

    def number(self, value: float) -> Any:
        """`value` in the block's precision, as kernels need it."""
        return self.block.dtype.type(value)


class Sensed(NamedTuple):
    t2: Array  # for the edge-stopping function: a plane per direction or eigenvalue
    tensor: Array | None = None  # the structure tensor, if they are its eigenvalues


class Discretisation(Protocol):
    """One step is: sense t², turn it into conductances, let the image flow."""

    @property
    def is_squared(self) -> bool:
        """Whether it senses magnitudes or eigenvalues, rather than derivatives by direction."""

    def names(self, spatial_axes: str) -> list[str]:
        """Name the sensed planes of an image with these axes."""

    def halo(self, geometry: Geometry) -> tuple[int, ...]:
        """Return how far one step looks along each axis."""

    def sense(self, group: Group) -> Sensed: ...

    def supports(self, block: Block) -> list[tuple[int, ...]]:
        """Return the offsets of the pixels that each sensed plane's entries lie between."""

    def representative(self, geometry: Geometry) -> list[int]:
        """The sensed planes on which the scale is measured."""

    def flow(self, group: Group, sensed: Sensed, g: Array, change: Array) -> None:
        """Add div(D ∇u) of each component to `change`."""


# Fills conductances from sensed t², given the edge-stopping function as f(plane index, t², out).
Stopping = Callable[[int, Array, Array], None]
Diffusivity = Callable[[Array, Stopping, Array], None]


def eigenvalue_names(count: int) -> list[str]:
    return [f"eigenvalue {rank + 1}" for rank in range(count)]


def fine_axes(relative_spacing: tuple[float, ...]) -> list[int]:
    """Axes sampled about as finely as the finest; along the others, differences are structure."""
    return [axis for axis, length in enumerate(relative_spacing) if length < _AS_FINE]
