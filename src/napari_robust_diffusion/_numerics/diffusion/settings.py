"""The settings of a diffusion that the user spells out, and what is measured to complete them."""

from dataclasses import dataclass

from .. import checks
from ..filters.colour import COUPLINGS, Basis
from ..filters.smoothing import gaussians
from ..learning.learned import Learned
from .edge_stopping import EDGE_STOPS, Curve, curve_of
from .local_scale import CLAMPS
from .schemes import SCHEMES, Scheme
from .schemes.flow import Geometry

MOST_ITERATIONS = 100_000
WIDEST_SMOOTHING = 20.0
WIDEST_WINDOW = 50
HEAVIEST_DATA_TERM = 1000


@dataclass(frozen=True)
class Diffusion:
    """The keywords of `diffuse` other than the scales. None takes the scheme's default."""

    scheme: str = "scalar"
    edge_stop: str | Learned = "tukey"
    iterations: int = 20
    rate: float = 0.8
    smoothing: float | None = None
    tensor_smoothing: float | None = None
    fourth_order: float | None = None
    data_weight: float = 0.0
    local_scale: str | None = None
    local_radius: int = 8
    coupling: str = "separate"

    def __post_init__(self) -> None:
        scheme = SCHEMES[checks.choice("scheme", self.scheme, SCHEMES)]
        if not isinstance(self.edge_stop, Learned):
            checks.choice("edge_stop", self.edge_stop, EDGE_STOPS)
        checks.choice("coupling", self.coupling, COUPLINGS)
        if self.local_scale is not None:
            checks.choice("local_scale", self.local_scale, CLAMPS)
        clean: dict[str, object] = {
            "iterations": checks.whole("iterations", self.iterations, 0, MOST_ITERATIONS),
            "rate": checks.number("rate", self.rate, 0, 1, above=True),
            "data_weight": checks.number("data_weight", self.data_weight, 0, HEAVIEST_DATA_TERM),
            "local_radius": checks.whole("local_radius", self.local_radius, 1, WIDEST_WINDOW),
        }
        limits = {"smoothing": WIDEST_SMOOTHING, "tensor_smoothing": WIDEST_SMOOTHING}
        for name, high in {**limits, "fourth_order": 1.0}.items():
            given, default = getattr(self, name), getattr(scheme, name)
            if given is not None and default is None:
                users = [key for key, other in SCHEMES.items() if getattr(other, name) is not None]
                raise ValueError(
                    f"{name} does not apply to scheme={self.scheme!r}. "
                    f"Leave it out, or choose one of {', '.join(map(repr, users))}."
                )
            clean[name] = default if given is None else checks.number(name, given, 0, high)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if model := self.model:
            self._check_filters(model)

    def _check_filters(self, model: Learned) -> None:
        """Statistics hold only for the filters that gathered them."""
        if (
            SCHEMES[model.scheme].discretisation != self.method.discretisation
            or not self.method.learnable
        ):
            raise ValueError(
                f"The model was learned for scheme={model.scheme!r}, not {self.scheme!r}. Leave "
                f"scheme out, or learn again with scheme={self.scheme!r}."
            )
        for name in ("smoothing", "tensor_smoothing"):
            if getattr(model, name) != getattr(self, name):
                raise ValueError(
                    f"The model was learned with {name}={getattr(model, name)}. Leave {name} out, "
                    "or learn again with the value that you want."
                )

    @property
    def model(self) -> Learned | None:
        return self.edge_stop if isinstance(self.edge_stop, Learned) else None

    @property
    def method(self) -> Scheme:
        return SCHEMES[self.scheme]

    def geometry(self, relative_spacing: tuple[float, ...]) -> Geometry:
        if self.model and self.model.dimensions != len(relative_spacing):
            raise ValueError(
                f"The model was learned in {self.model.dimensions}-D, and the image has "
                f"{len(relative_spacing)} spatial axes. Choose axes to match, such as 'TYX' to "
                "filter a stack plane by plane, or learn from an image of this kind."
            )
        return Geometry(
            relative_spacing,
            gaussians(self.smoothing or 0.0, relative_spacing),
            gaussians(self.tensor_smoothing or 0.0, relative_spacing),
        )

    def curves(self, count: int) -> tuple[Curve, ...]:
        """The edge-stopping function of each of `count` directions or eigenvalues."""
        if isinstance(self.edge_stop, str):
            return (curve_of(self.edge_stop),) * count
        return tuple(
            each.curve.for_kernels(self.edge_stop.scale) for each in self.edge_stop.statistics
        )

    def data_term(self, noise_scale: float, scale: float) -> tuple[Curve, float]:
        """The function of the residual, and its scale."""
        if not (self.model and self.model.noise):
            return self.curves(1)[0], noise_scale or scale or 1.0
        curve = self.model.noise.curve
        return curve.for_kernels(curve.scale), curve.scale * (scale / self.model.scale or 1.0)

    def groups(self, components: int) -> list[slice]:
        """The components that share a conductance."""
        if self.coupling == "joint":
            return [slice(0, components)]
        return [slice(index, index + 1) for index in range(components)]


@dataclass(frozen=True)
class Contrast:
    """What a diffusion knows of one channel, per component (of `basis`, if there is one).

    A scale of 0 means that no noise was found. The last two are there only if the settings use
    them: the MAD of the raw differences, and the estimate that a local scale varies around.
    """

    scales: tuple[float, ...]
    basis: Basis | None = None
    noise_scales: tuple[float, ...] = ()
    estimated_scales: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.scales)
        for name in ("scales", "noise_scales", "estimated_scales"):
            if len(getattr(self, name)) not in (0, count):
                raise ValueError(f"{name} must have {count} entries, one per component.")
            for value in getattr(self, name):
                checks.number(name, value, 0, float("inf"))
        if self.basis is not None and {len(self.basis), *map(len, self.basis)} != {count}:
            raise ValueError(f"basis must have {count} rows of {count} entries.")
