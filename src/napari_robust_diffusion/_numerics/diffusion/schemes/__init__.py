"""The table of schemes. A scheme is a discretisation, a diffusivity and its default filters."""

from collections.abc import Mapping
from dataclasses import dataclass

from . import diffusivities
from .cells import Cells
from .flow import Diffusivity, Discretisation
from .neighbours import Neighbours
from .scharr import ScharrFilters


@dataclass(frozen=True)
class Scheme:
    label: str
    discretisation: Discretisation
    diffusivity: Diffusivity = diffusivities.robust
    # Defaults of the settings with these names; None where a setting does not apply.
    smoothing: float = 0.0
    tensor_smoothing: float | None = None
    fourth_order: float | None = None

    @property
    def learnable(self) -> bool:
        return self.diffusivity is diffusivities.robust


_BINOMIAL_SIGMA = 0.7071  # the Gaussian of this width is the filter (1, 2, 1) / 4

SCHEMES: Mapping[str, Scheme] = {
    "scalar": Scheme("Scalar (Perona–Malik, Black)", Neighbours()),
    "tensor": Scheme("Tensor: along edges", Cells(), smoothing=0.6, tensor_smoothing=1.0),
    "coherence": Scheme(
        "Coherence: close gaps in fibres", Cells(), diffusivities.coherence, 0.7, 3.0
    ),
    "beltrami": Scheme("Beltrami flow", Cells(), diffusivities.beltrami, 0.0, 0.0),
    "2tap": Scheme("Scharr 2tap, 4 neighbours", Neighbours()),
    "2tap8": Scheme("Scharr 2tap, 8 neighbours", Neighbours(diagonals=True)),
    "3x3": Scheme("Scharr 3×3", ScharrFilters("axes"), fourth_order=0.05),
    "st1": Scheme("Scharr ST1", ScharrFilters("magnitude"), fourth_order=0.05),
    "st3": Scheme(
        "Scharr ST3",
        ScharrFilters("eigenvalues", smoothed_flux=True),
        tensor_smoothing=_BINOMIAL_SIGMA,
        fourth_order=0.05,
    ),
    "ad3": Scheme(
        "Scharr AD3",
        ScharrFilters("eigenvalues"),
        tensor_smoothing=_BINOMIAL_SIGMA,
        fourth_order=0.05,
    ),
}
