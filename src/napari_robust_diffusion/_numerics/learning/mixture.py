"""A mixture of a t-distribution and a Gaussian (Scharr et al., equations 1 and 16)."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..engine.blocks import Array

_BINS = 64

_EVEN_BINS_BELOW = 0.25  # a quantile
# The fit varies the logit of the weight, and the logarithms of the degree's excess, σ₁ and σ₂.
_BOUNDS = ((-6, 6), (-3, 2.5), (-5, 8), (-5, 8))
_STARTING_SIGMAS = ((0, 0), (2, -0.5), (-0.5, 1.5))


@dataclass(frozen=True)
class Histogram:
    """A histogram of sizes |x|. `shares[i]` lie between `edges[i]` and `edges[i + 1]`."""

    edges: tuple[float, ...]
    shares: tuple[float, ...]

    @classmethod
    def of(cls, sizes: Array) -> "Histogram":
        """Bins of equal width near 0 and of equal ratio further out, to show peak and tail."""
        unit = np.quantile(sizes[sizes > 0], _EVEN_BINS_BELOW)
        top = float(sizes.max()) * 1.0001
        edges = unit * np.sinh(np.linspace(0, np.arcsinh(top / unit), _BINS + 1))
        return cls(
            tuple(edges.tolist()), tuple((np.histogram(sizes, edges)[0] / sizes.size).tolist())
        )

    def quantile(self, share: float) -> float:
        return float(np.interp(share, np.r_[0, np.cumsum(self.shares)], self.edges))

    def densities(self, squared: bool) -> Array:
        """Return the densities per unit of signed x, or if `squared`, per unit of μ = x²."""
        return self.shares / (
            np.diff(np.square(self.edges)) if squared else 2 * np.diff(self.edges)
        )


@dataclass(frozen=True)
class Mixture:
    """p ∝ weight · (1 + x²/σ₁²)^−degree + (1 − weight) · exp(−x²/2σ₂²), each term normalised.

    A derivative's density is over x. If `squared`, it is that of an eigenvalue, over μ = x².
    """

    weight: float
    degree: float
    sigma1: float
    sigma2: float
    squared: bool

    def log_density(self, x: Array) -> Array:
        t, s1, s2 = self.degree, self.sigma1, self.sigma2
        if self.squared:
            heavy = math.log((t - 1) / s1**2)
            core = -math.log(2 * s2**2)
        else:
            heavy = math.lgamma(t) - math.lgamma(t - 0.5) - math.log(math.sqrt(math.pi) * s1)
            core = -math.log(math.sqrt(2 * math.pi) * s2)
        with np.errstate(divide="ignore"):
            return np.logaddexp(
                np.log(self.weight) + heavy - t * np.log1p(np.square(x / s1)),
                np.log1p(-self.weight) + core - np.square(x / s2) / 2,
            )

    def beyond(self, x: Array) -> Array:
        """The share of sizes above x."""
        from scipy.special import erfc, stdtr

        if self.squared:
            heavy = (1 + np.square(x / self.sigma1)) ** (1 - self.degree)
            core = np.exp(-np.square(x / self.sigma2) / 2)
        else:
            freedom = 2 * self.degree - 1
            heavy = 2 * stdtr(freedom, -x * math.sqrt(freedom) / self.sigma1)
            core = erfc(x / self.sigma2 / math.sqrt(2))
        return self.weight * heavy + (1 - self.weight) * core

    def stretched(self, factor: float) -> "Mixture":
        return replace(self, sigma1=self.sigma1 * factor, sigma2=self.sigma2 * factor)


def fit(histogram: Histogram, squared: bool) -> Mixture:
    """The mixture under which the histogram is most likely."""
    from scipy.optimize import minimize

    unit = histogram.quantile(0.5)
    least = 1.0 if squared else 0.5
    edges = np.array(histogram.edges) / unit
    shares = np.array(histogram.shares)

    def mixture(p: Array) -> Mixture:
        return Mixture(
            1 / (1 + math.exp(-p[0])),
            least + math.exp(p[1]),
            math.exp(p[2]),
            math.exp(p[3]),
            squared,
        )

    def negative_log_likelihood(p: Array) -> float:
        return float(-shares @ np.log(np.maximum(-np.diff(mixture(p).beyond(edges)), 1e-300)))

    starts = [(w, 0, s1, s2) for w, (s1, s2) in product((-1, 1), _STARTING_SIGMAS)]
    found = [
        minimize(negative_log_likelihood, start, bounds=_BOUNDS, options={"ftol": 1e-13})
        for start in starts
    ]
    return mixture(min(found, key=lambda result: result.fun).x).stretched(unit)
