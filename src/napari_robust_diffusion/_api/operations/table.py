"""The table of operations, in the order in which they run."""

from collections.abc import Iterable

from ..._numerics import checks
from . import automatic
from .declaration import Operation, Preparation
from .deconvolving import Deconvolution
from .destriping import Stripes
from .edge_finding import Edges
from .edge_sharpening import Sharpening
from .outputs import OUTPUTS
from .segmenting import Objects
from .subtracting import Difference

PREPARATIONS: tuple[type[Preparation], ...] = (Stripes,)

# These follow the method, which is the denoiser or a diffusion set by hand.
OPERATIONS: tuple[type[Operation], ...] = (Edges, Sharpening, Difference, Objects, Deconvolution)

SETTINGS = {setting.name: setting for each in OPERATIONS for setting in each.SETTINGS}
OF_DENOISE = automatic.SETTINGS | {each.SETTING.name: each.SETTING for each in PREPARATIONS}


def needed_for(outputs: Iterable[str]) -> list[type[Operation]]:
    rows = [OUTPUTS[checks.choice("output", name, OUTPUTS)] for name in outputs]
    return [each for each in OPERATIONS if any(each.kind in row.operations for row in rows)]
