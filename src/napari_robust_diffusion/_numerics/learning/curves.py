"""From a fitted mixture to ρ, ρ′ and the conductance (Scharr et al., section 2.2).

ρ = −log p is a cubic B-spline over v = log(1 + x²/width²). That variable makes ρ even, keeps ρ′/x
finite at 0, and lets a few knots cover both a narrow peak and a long tail.

Looking up a spline's coefficients pixel by pixel is several times slower than Tukey's function,
because it does not vectorise. So kernels evaluate a rational function that is fitted to it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..engine.blocks import Array
from ..engine.compiling import ONE, ZERO, inlined, mul_add
from .mixture import Mixture

_INTERVALS = 40
_FURTHEST = 30  # times the wider of the two terms; from there on ρ is a straight line in v

_POINTS_PER_INTERVAL = 40

# The rational fit varies the logarithms of its height, and of each factor's place and damping.
_RATIONAL_BOUNDS = ([-14, -9, -2.5, -9, -9, -2.5], [1, 14, 7, 14, 14, 7])
_STARTS_ABOVE, _STARTS_BELOW = (1.0, 4.0), ((2, 0), (-2, 0), (5, 0), (0, 2), (-1, 5))
_STARTING_DAMPING, _LOWEST_START = 0.3, -13
_RELATIVE_WEIGHT, _RIDGE = 0.08, 1e-4
_CLOSE_ENOUGH = 0.01
_HEADROOM = 1.0002  # keeps the fit below 1 between the points at which it is checked
_FITTED_POINTS, _CHECKED_POINTS = (1e-3, 1e4, 100), (1e-6, 1e6, 5000)  # from, to, and how many


class Rational(NamedTuple):
    """(y² + n1·y + n0) / (d3·y³ + d2·y² + d1·y + d0) of y = t², or 0 if that exceeds 1.

    Whatever the coefficients, the conductance stays in [0, 1], and so the step stays stable.
    """

    n0: Any
    n1: Any
    d0: Any
    d1: Any
    d2: Any
    d3: Any

    def g(self, t2: Any) -> Any:
        g = _ratio(self, t2)
        return g if g <= ONE else ZERO

    def flux(self, difference: Any, gain: Any) -> Any:
        t = difference * gain
        g = _ratio(self, t * t)
        return g * difference if g <= ONE else ZERO


@inlined
def _ratio(c: Rational, y: Any) -> Any:
    """Evaluate the rational fit. On overflow it is 0 or NaN, and then nothing flows."""
    return abs(
        mul_add(y + c.n1, y, c.n0) / mul_add(mul_add(mul_add(c.d3, y, c.d2), y, c.d1), y, c.d0)
    )


def _rational(y: Array, g: Array) -> tuple[float, ...]:
    """Coefficients that fit g(y). They are built from factors with no positive root."""
    from scipy.optimize import least_squares

    def quadratic(place: float, damping: float) -> Array:
        return np.array([1, 2 * (math.exp(damping) - 1) * math.exp(-place), math.exp(-2 * place)])

    def polynomials(p: Array) -> tuple[Array, Array]:
        above = math.exp(p[0]) * quadratic(p[1], p[2])
        return above, np.convolve([1, math.exp(-p[3])], quadratic(p[4], p[5]))

    powers = np.vander(y, 4, increasing=True)

    def misfit(p: Array) -> Array:
        above, below = polynomials(p)
        found = powers[:, :3] @ above / (powers @ below)
        # Mostly the absolute error; the relative one keeps the tail right.
        return np.r_[found - g, _RELATIVE_WEIGHT * np.log(found / g), _RIDGE * p]

    starts = [(a, b, c) for a in _STARTS_ABOVE for b, c in _STARTS_BELOW]
    best = None
    for a, b, c in starts:
        start = [
            np.clip(np.log(g[0]), _LOWEST_START, 0),
            a,
            _STARTING_DAMPING,
            b,
            c,
            _STARTING_DAMPING,
        ]
        result = least_squares(misfit, start, bounds=_RATIONAL_BOUNDS, max_nfev=60, ftol=1e-4)
        best = result if best is None or result.cost < best.cost else best
        if abs(best.fun).max() < _CLOSE_ENOUGH:
            break
    above, below = polynomials(best.x)  # type: ignore[union-attr]
    dense = np.vander(np.r_[0, np.geomspace(*_CHECKED_POINTS)], 4, increasing=True)
    above /= max(_HEADROOM * (dense[:, :3] @ above / (dense @ below)).max(), 1)
    return tuple((np.r_[above[:2], below] / above[2]).tolist())


@dataclass(frozen=True)
class LearnedCurve:
    """One direction's or eigenvalue's function, of differences in the image's units.

    As for the built-in functions, ψ = ρ′ = d·g. (Scharr et al. write ψ for g.)
    """

    width: float
    knots: tuple[float, ...]
    coefficients: tuple[float, ...]
    peak: float  # the largest ρ′/x of the spline
    scale: float  # the difference at which g has fallen to a half, as for the Lorentzian
    rational: tuple[float, ...]
    weight: float = 1.0  # the largest g, below 1 if another curve of the model is steeper

    def __post_init__(self) -> None:
        for name in ("width", "peak", "scale"):
            checks.positive(name, getattr(self, name))
        checks.number("weight", self.weight, 0, 1)
        numbers = (*self.knots, *self.coefficients, *self.rational)
        if len(self.knots) != len(self.coefficients) + 4 or len(self.knots) < 8:
            raise ValueError("knots must have four more entries than coefficients, and at least 8.")
        if (
            len(self.rational) != 6
            or not np.isfinite(numbers).all()
            or min(np.diff(self.knots)) < 0
        ):
            raise ValueError(
                "rational must have 6 entries, knots must rise, and all must be finite."
            )

    @classmethod
    def of(cls, mixture: Mixture) -> "LearnedCurve":
        from scipy.interpolate import make_lsq_spline

        sigmas = [mixture.sigma1]
        if mixture.weight < 1:
            sigmas.append(mixture.sigma2)
        width = min(sigmas)
        v = np.linspace(
            0, math.log1p((_FURTHEST * max(sigmas) / width) ** 2), _POINTS_PER_INTERVAL * _INTERVALS
        )
        x = width * np.sqrt(np.expm1(v))
        rho = -mixture.log_density(x)
        spline = make_lsq_spline(
            v, rho - rho[0], np.r_[0, 0, 0, np.linspace(0, v[-1], _INTERVALS + 1), [v[-1]] * 3]
        )
        draft = cls(
            width, tuple(spline.t.tolist()), tuple(spline.c.tolist()), 1.0, width, (0.0,) * 6
        )
        g = draft.g(x)
        draft = replace(
            draft, peak=float(g.max()), scale=float(x[np.flatnonzero(g > g.max() / 2)[-1]])
        )
        y = np.geomspace(*_FITTED_POINTS)
        return replace(
            draft, rational=_rational(y, np.maximum(draft.g(draft.scale * np.sqrt(y)), 1e-9))
        )

    def _spline(self, difference: ArrayLike) -> tuple[Array, Array, Array]:
        """x², and the spline's value and slope there."""
        from scipy.interpolate import BSpline

        squared = np.square(np.asarray(difference, float))
        spline = BSpline(self.knots, self.coefficients, 3)
        v = np.log1p(squared / self.width**2)
        inside = np.minimum(v, self.knots[-1])
        slope = spline(inside, 1)
        return squared, spline(inside) - spline(0) + slope * (v - inside), slope

    def rho(self, difference: ArrayLike) -> Array:
        return self._spline(difference)[1] * self.weight / self.peak

    def g(self, difference: ArrayLike) -> Array:
        squared, _, slope = self._spline(difference)
        return 2 * slope / (self.width**2 + squared) * self.weight / self.peak

    def psi(self, difference: ArrayLike) -> Array:
        return np.asarray(difference, float) * self.g(difference)

    def stretched(self, factor: float) -> "LearnedCurve":
        return replace(
            self, width=self.width * factor, scale=self.scale * factor, peak=self.peak / factor**2
        )

    def for_kernels(self, unit: float) -> Rational:
        """The curve as a function of (difference / unit)²."""
        n0, n1, *below = self.rational
        k = min(max((self.scale / unit) ** 2, 1e-8), 1e8)
        below = [d * k ** (2 - power) / max(self.weight, 1e-6) for power, d in enumerate(below)]
        return Rational(*map(np.float32, (n0 * k * k, n1 * k, *below)))
