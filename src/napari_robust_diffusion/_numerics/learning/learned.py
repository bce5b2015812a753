"""All that is learned from training images."""

from dataclasses import dataclass

from .. import checks
from ..diffusion.schemes import SCHEMES
from .curves import LearnedCurve
from .mixture import Histogram, Mixture

LEARNABLE = tuple(name for name, scheme in SCHEMES.items() if scheme.learnable)


@dataclass(frozen=True)
class Statistic:
    """What was seen of one direction, eigenvalue or the noise, and the function that came of it."""

    name: str
    histogram: Histogram
    mixture: Mixture
    curve: LearnedCurve


@dataclass(frozen=True)
class Learned:
    scheme: str
    dimensions: int
    smoothing: float | None
    tensor_smoothing: float | None
    statistics: tuple[Statistic, ...]
    # From a pair only:
    noise: Statistic | None = None
    iterations: int | None = None
    data_weight: float = 0.0
    refined: bool = False
    noise_level: float = 0.0  # of the noisy images, as `estimation.noise_level` measures it

    def __post_init__(self) -> None:
        checks.choice("scheme", self.scheme, LEARNABLE)
        checks.whole("dimensions", self.dimensions, 1, 3)
        checks.number("noise_level", self.noise_level, 0, float("inf"))
        count = len(SCHEMES[self.scheme].discretisation.names("ZYX"[-self.dimensions :]))
        if len(self.statistics) != count:
            raise ValueError(f"statistics must have {count} entries for this scheme.")

    @property
    def scale(self) -> float:
        """The curves' typical scale; a `scale` that differs from it stretches them all."""
        scheme = SCHEMES[self.scheme].discretisation
        return self.statistics[0 if scheme.is_squared else self.dimensions - 1].curve.scale
