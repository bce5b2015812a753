"""The edge-stopping functions g, with their influence ψ and error norm ρ.

All are aligned as in Black et al.: with t = difference / scale, the influence t·g peaks at t = 1.
To add one, write its curve class and give it a row in `EDGE_STOPS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload
from numpy.typing import ArrayLike

from .. import checks
from ..engine.blocks import Array
from ..engine.compiling import HALF, INF, ONE, OPTIONS, ZERO, kernel, mul_add

_FIFTH, _ROOT_OF_A_FIFTH = np.float32(0.2), np.float32(0.2**0.5)
_EXP_SERIES = tuple(np.float32(1 / factorial) for factorial in (720, 120, 24, 6))
_EXP_CUTOFF = np.float32(60)
_THIRTY_SECOND = np.float32(1 / 32)


class Curve(Protocol):
    """A named tuple whose method `g` maps t² to a conductance in [0, 1].

    numba sees each such class as a type, so every curve gets its own vectorised, cached kernel.
    """

    def g(self, t2: Any) -> Any: ...


class _Tukey(NamedTuple):
    unused: int = 0  # numba cannot tell empty tuples apart

    def g(self, t2: Any) -> Any:
        w = ONE - _FIFTH * t2
        w = w if w > ZERO else ZERO
        return w * w

    def flux(self, difference: Any, gain: Any) -> Any:
        t = difference * (gain * _ROOT_OF_A_FIFTH)
        w = mul_add(-t, t, ONE)
        return w * w * difference if w > ZERO else ZERO

    @staticmethod
    def rho(t2: Array) -> Array:
        return 5 / 6 * (1 - np.maximum(1 - t2 / 5, 0) ** 3)


class _Lorentzian(NamedTuple):
    unused: int = 0

    def g(self, t2: Any) -> Any:
        return ONE / (ONE + t2)

    @staticmethod
    def rho(t2: Array) -> Array:
        return np.log1p(t2) / 2


class _Gaussian(NamedTuple):
    unused: int = 0

    def g(self, t2: Any) -> Any:
        # exp(-t²/2) as exp(-t²/32)¹⁶ by its series: a call to exp would stop vectorisation.
        x = -t2 * _THIRTY_SECOND
        c = _EXP_SERIES
        w = mul_add(mul_add(mul_add(c[0], x, c[1]), x, c[2]), x, c[3])
        w = mul_add(mul_add(mul_add(w, x, HALF), x, ONE), x, ONE)
        w = w if t2 < _EXP_CUTOFF else ZERO
        w *= w
        w *= w
        w *= w
        return w * w

    @staticmethod
    def rho(t2: Array) -> Array:
        return -np.expm1(-t2 / 2)


class _Huber(NamedTuple):
    unused: int = 0

    def g(self, t2: Any) -> Any:
        return ONE / np.sqrt(t2 if t2 > ONE else ONE)

    @staticmethod
    def rho(t2: Array) -> Array:
        return np.where(t2 <= 1, t2 / 2, np.sqrt(t2) - 0.5)


def conductance(self: Curve, t2: Any) -> Any:
    """A curve's g, in a form that kernels can call."""
    return self.g(t2)


@overload(conductance, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _compile_conductance(self: Any, t2: Any) -> Any:
    return self.instance_class.g


def flux(self: Curve, difference: Any, gain: Any) -> Any:
    """g·d for t = gain·d, and 0 where there is no data. A curve may have a quicker `flux`."""
    t = difference * gain
    t2 = t * t
    value = conductance(self, t2) * difference
    return value if t2 < INF else ZERO


@overload(flux, jit_options={"forceinline": True, **OPTIONS}, strict=False)
def _compile_flux(self: Any, difference: Any, gain: Any) -> Any:
    return getattr(self.instance_class, "flux", flux)


@kernel
def evaluate(curve: Curve, t2: Array, out: Array) -> None:
    """g at each t², and 0 where there is no data."""
    for i in range(t2.size):
        g = conductance(curve, t2[i])
        out[i] = g if t2[i] < INF else ZERO


@dataclass(frozen=True)
class EdgeStop:
    """A robust error norm, seen three ways. `scale` is the difference at which ψ peaks."""

    name: str
    _curve: Any

    def g(self, difference: ArrayLike, scale: float = 1.0) -> Array:
        """The conductance, with g(0) = 1."""
        t2 = _squared(difference, scale)
        out = np.empty(t2.shape)
        evaluate(self._curve, t2.ravel(), out.reshape(-1))
        return out

    def psi(self, difference: ArrayLike, scale: float = 1.0) -> Array:
        """The influence, ψ(d) = d·g(d)."""
        return np.asarray(difference, float) * self.g(difference, scale)

    def rho(self, difference: ArrayLike, scale: float = 1.0) -> Array:
        """The error norm, with ρ′ = ψ and ρ(0) = 0."""
        return self._curve.rho(_squared(difference, scale)) * scale**2


def _squared(difference: ArrayLike, scale: float) -> Array:
    return np.asarray(np.square(np.asarray(difference, float) / checks.positive("scale", scale)))


EDGE_STOPS: Mapping[str, EdgeStop] = MappingProxyType(
    {
        "tukey": EdgeStop("tukey", _Tukey()),
        "lorentzian": EdgeStop("lorentzian", _Lorentzian()),
        "gaussian": EdgeStop("gaussian", _Gaussian()),
        "huber": EdgeStop("huber", _Huber()),
    }
)


def curve_of(name: str) -> Curve:
    """Return an edge-stopping function in the form that kernels take."""
    return EDGE_STOPS[name]._curve
