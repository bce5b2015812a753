"""Differences and fluxes between neighbours, shared by the schemes.

Entry i of a plane of differences or fluxes belongs to the pair of pixels i and i + offset.
What one pixel of a pair loses the other gains, so every scheme built on these keeps the mean.
"""

from typing import Any

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import HALF, INF, ZERO, inlined, kernel


@inlined
def or_zero(value: Any) -> Any:
    return value if abs(value) < INF else ZERO


@inlined
def nan_to_zero(value: Any) -> Any:
    return value if value == value else ZERO


@inlined
def copy(source: Array, out: Array) -> None:
    """Copy flat values. numba takes seconds to compile an assignment between slices."""
    for i in range(len(out)):
        out[i] = source[i]


@kernel
def add_squared_differences(u: Array, offset: int, gain: Any, total: Array) -> None:
    ahead = u[offset:]
    for i in range(ahead.size):
        t = (ahead[i] - u[i]) * gain
        total[i] += t * t
    for i in range(ahead.size, u.size):
        total[i] = np.nan


@kernel
def add_flow(u: Array, offset: int, g: Array, weight: Any, change: Array) -> None:
    """Add the net inflow, weight · Σ g·d over the two neighbours at ±offset."""
    here, after, g_after, out = u[offset:], u[2 * offset :], g[offset:], change[offset:]
    for i in range(after.size):
        inflow = or_zero(g_after[i] * (after[i] - here[i])) - or_zero(g[i] * (here[i] - u[i]))
        out[i] += weight * inflow


@kernel
def add_laplacian(u: Array, offset: int, weight: Any, change: Array) -> None:
    here, after, out = u[offset:], u[2 * offset :], change[offset:]
    for i in range(after.size):
        out[i] += weight * (or_zero(after[i] - here[i]) - or_zero(here[i] - u[i]))


@kernel
def add_product(a: Array, b: Array, weight: Any, total: Array) -> None:
    for i in range(total.size):
        total[i] += weight * a[i] * b[i]


@kernel
def add_finite(change: Array, weight: Any, u: Array) -> None:
    """u += weight · change, which leaves pixels without data as they are."""
    for i in range(u.size):
        u[i] += or_zero(weight * change[i])


@kernel
def add_central_difference(u: Array, offset: int, gain: Any, total: Array) -> None:
    """A missing neighbour counts as the pixel itself, as in a mirror."""
    here, after, out = u[offset:], u[2 * offset :], total[offset:]
    for i in range(after.size):
        out[i] += HALF * gain * (or_zero(after[i] - here[i]) + or_zero(here[i] - u[i]))
