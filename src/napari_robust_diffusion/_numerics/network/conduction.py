"""Diffusion under the network's outputs, one pass at a time.

Two pixels that differ by d, and whose guides differ by d′, exchange

    flux = ½ · sigmoid(gate) · e / (1 + stopping · (e / scale)²),    e = d − following · d′,

limited to between 0 and d / 2. That is c · d with a conductance c from 0 to ½. A pixel has two
partners in a pass, so it becomes a weighted mean of three; and what one loses the other gains.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import Any, Protocol

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import HALF, ONE, ZERO, inlined, kernel
from ..engine.workspace import Workspace
from ..filters.stencils import or_zero
from . import passes
from .areas import Area
from .features import Bands
from .head import OUTPUTS_AT_ONCE, Outputs
from .passes import ACROSS, CONTROLS
from .weights import Weights

_FRAME = passes.LONGEST_OFFSET + 1  # columns of NaN after each row
_LARGEST_EXPONENT = np.float32(30)
_EXPONENT_PART = np.float32(1 / 64)


class Pairing(Protocol):
    """Which pixel of a later plane each pixel meets, if not the one at its own place."""

    def pulled(self, later: Array) -> Array:
        """The partners' values; NaN for a pixel that has none."""

    def settled(self, fluxes: Array, plane: "Plane", partners: Array) -> Array:
        """Cuts back those that may not flow, and returns them at the partners' places."""


@dataclass
class Plane:
    """A plane that is filtered within itself, and what the passes across need of it."""

    values: Array
    guide: Array
    scale: Array
    gates: list[Array]  # each pass across takes the first
    bounds: Array | None = None  # if given, the least and the greatest that each value may become
    pairings: dict[int, Pairing] = field(default_factory=dict)  # by distance

    def pulled(self, distance: int, later: Array) -> Array:
        pairing = self.pairings.get(distance)
        return later if pairing is None else pairing.pulled(later)


def stacked(components: Sequence[Plane]) -> Plane:
    def stack(parts: Sequence[Array]) -> Array:
        return np.stack(parts) if len(parts) > 1 else np.ascontiguousarray(parts[0])[None]

    bounds = [each.bounds for each in components if each.bounds is not None]
    return Plane(
        stack([each.values for each in components]),
        stack([each.guide for each in components]),
        stack([each.scale for each in components]),
        [stack(gates) for gates in zip(*(each.gates for each in components), strict=True)],
        np.stack(bounds, axis=1) if bounds else None,
    )


@inlined
def _exp(x: Any) -> Any:
    """(1 + x/64)⁶⁴, which vectorises and has the same bits everywhere. Training uses it too."""
    y = ONE + min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT) * _EXPONENT_PART
    for _ in range(6):
        y *= y
    return y


@kernel
def _fluxes(
    first: tuple[Array, Array, Array],
    second: tuple[Array, Array, Array],
    gates: Array,
    following: Any,
    stopping: Any,
    out: Array,
) -> None:
    """Compute fluxes from `second` to `first`. Each is given as values, guide and scale."""
    (u, guide, scale), (other_u, other_guide, other_scale) = first, second
    for i in range(len(out)):
        d = other_u[i] - u[i]
        e = d - following * (other_guide[i] - guide[i])
        t = e / (scale[i] + other_scale[i])
        free = or_zero(HALF * e / ((ONE + _exp(-gates[i])) * (ONE + stopping * t * t)))
        most = or_zero(HALF * d)
        out[i] = min(max(free, min(most, ZERO)), max(most, ZERO))


@kernel
def _keep_within_bounds(
    first: tuple[Array, Array, Array], second: tuple[Array, Array, Array], fluxes: Array
) -> None:
    """Each side is given as values and their two bounds. A pixel's two partners share its room."""
    (u, low, high), (other_u, other_low, other_high) = first, second
    for i in range(len(fluxes)):
        inward = or_zero(HALF * min(high[i] - u[i], other_u[i] - other_low[i]))
        outward = or_zero(HALF * min(u[i] - low[i], other_high[i] - other_u[i]))
        fluxes[i] = min(max(fluxes[i], -max(outward, ZERO)), max(inward, ZERO))


@kernel
def _exchange(gained: Array, lost: Array, values: Array) -> None:
    for i in range(len(values)):
        values[i] += gained[i] - lost[i]


@kernel
def _steer(values: Array, smooth: Array, middle: Array, activity: Array, controls: Array) -> None:
    """Turn `smooth` into the guide, and `activity` into the scale."""
    offset, fine_share, middle_share, log_scale = controls[0], controls[1], controls[2], controls[3]
    for i in range(len(values)):
        detail = fine_share[i] * (values[i] - smooth[i]) + middle_share[i] * middle[i]
        smooth[i] += offset[i] * activity[i] + detail
        activity[i] *= _exp(log_scale[i])


def within_plane(
    values: Array,
    bands: Bands,
    bounds: Array | None,
    outputs: Outputs,
    weights: Weights,
    areas: tuple[Area, Area],
    across: bool,
    workspace: Workspace,
) -> Plane:
    """Diffuse the first of the `areas`, which `outputs` covers, and return the second."""
    area, kept = areas
    height, width = area.size
    shape = (height, width + _FRAME)
    sources = (values, *bands, *(() if bounds is None else bounds))
    fields = workspace.take((len(sources), *shape), values.dtype)
    fields[:, :, width:] = np.nan
    for target, source in zip(fields, sources, strict=True):
        target[:, :width] = source[area.slices]
    u, guide, middle, scale, *limits = fields.reshape(len(sources), -1)
    flux = workspace.take((len(u) + _FRAME * (shape[1] + 1),), values.dtype)
    group = workspace.take((OUTPUTS_AT_ONCE, *shape), np.dtype(np.float32))
    core = kept.within(area).slices

    def each_output(count: int) -> Iterator[Array]:
        for first in range(0, count, OUTPUTS_AT_ONCE):
            planes = group[: count - first]
            outputs.write(first, planes)
            yield from planes

    produced = each_output(CONTROLS + len(weights.in_plane) + (len(ACROSS) if across else 0))
    for _ in range(CONTROLS):
        next(produced)
    _steer(u, guide, middle, scale, group.reshape(OUTPUTS_AT_ONCE, -1))
    for index, (_, dy, dx) in enumerate(weights.in_plane):
        _, my, mx = passes.middle((0, dy, dx))
        offset = dy * shape[1] + dx
        gates = next(produced).ravel()[my * shape[1] + mx :]
        if offset < len(u):
            # Flux i, for pixels i and i + offset, stands at i + offset, with zeros on both sides.
            flux[:offset] = flux[len(u) : len(u) + offset] = 0
            ahead = (u[offset:], guide[offset:], scale[offset:])
            terms = (weights.following[index], weights.stopping[index])
            _fluxes((u, guide, scale), ahead, gates, *terms, flux[offset : len(u)])
            if limits:
                here, there = (_flat([each[k:] for each in (u, *limits)]) for k in (0, offset))
                _keep_within_bounds(here, there, flux[offset : len(u)])
            _exchange(flux[offset:], flux, u)
    if not across:
        return Plane(fields[0][core].copy(), np.empty(0), np.empty(0), [])
    u, guide, scale = (fields[index][core].copy() for index in (0, 1, 3))
    return Plane(u, guide, scale, [gates[core].copy() for gates in produced])


def unfiltered(
    values: Array, bands: Bands, outputs: Outputs, weights: Weights, areas: tuple[Area, Area]
) -> Plane:
    """Return the plane as `within_plane` does, but without taking its passes."""
    area, kept = areas
    u, guide, middle, scale = (each[area.slices].copy() for each in (values, *bands))
    controls = np.empty((CONTROLS, *area.size), np.float32)
    gates = np.empty((len(ACROSS), *area.size), np.float32)
    outputs.write(0, controls)
    outputs.write(CONTROLS + len(weights.in_plane), gates)
    _steer(u.ravel(), guide.ravel(), middle.ravel(), scale.ravel(), controls.reshape(CONTROLS, -1))
    core = kept.within(area).slices
    return Plane(u[core], guide[core], scale[core], [each[core] for each in gates])


def _flat(fields: Sequence[Array]) -> Any:
    return tuple(each.ravel() for each in fields)


def _one_pass(planes: Iterator[Plane], number: int, weights: Weights) -> Iterator[Plane]:
    distance = ACROSS[number][0]
    middle = passes.middle(ACROSS[number])[0]
    index = len(weights.in_plane) + number
    window: deque[Plane] = deque()
    fluxes: deque[Array] = deque(maxlen=distance)
    for arrived in chain(planes, repeat(None, distance)):
        if arrived is not None:
            window.append(arrived)
            if len(window) <= distance:
                continue
        if not window:
            return
        plane = window[0]
        gained = owed = np.zeros_like(plane.values)
        if arrived is not None:
            first = (plane.values, plane.guide, plane.scale)
            later = (arrived.values, arrived.guide, arrived.scale)
            second = [plane.pulled(distance, each) for each in later]
            gates = plane.pulled(middle, window[middle].gates[0])
            terms = (weights.following[index], weights.stopping[index])
            _fluxes(_flat(first), _flat(second), gates.ravel(), *terms, gained.ravel())
            if plane.bounds is not None and arrived.bounds is not None:
                others = (second[0], *plane.pulled(distance, arrived.bounds))
                _keep_within_bounds(
                    _flat((plane.values, *plane.bounds)), _flat(others), gained.ravel()
                )
            if distance in plane.pairings:
                owed = plane.pairings[distance].settled(gained, plane, second[0])
        lost = fluxes[0] if len(fluxes) == distance else np.zeros_like(gained)
        _exchange(gained.ravel(), lost.ravel(), plane.values.ravel())
        fluxes.append(owed)
        del plane.gates[0]
        yield window.popleft()


def across_planes(planes: Iterator[Plane], weights: Weights) -> Iterator[Plane]:
    """The passes between planes, as a pipeline that holds only the planes within its reach."""
    for number in range(len(ACROSS)):
        planes = _one_pass(planes, number, weights)
    return planes
