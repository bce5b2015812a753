"""Edge-preserving denoising, edge detection and sharpening by robust anisotropic diffusion."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api.functions import detect_edges, diffuse, robust_scale, sharpen
    from ._api.recipe import Recipe
    from ._numerics.edge_stopping import EDGE_STOPS
    from ._tiling.progress import Cancelled

__all__ = [
    "EDGE_STOPS",
    "Cancelled",
    "Recipe",
    "detect_edges",
    "diffuse",
    "robust_scale",
    "sharpen",
]

# Names load on first use, so that importing the package does not wait for numba or dask.
_HOMES = {
    "_api.functions": ("detect_edges", "diffuse", "robust_scale", "sharpen"),
    "_api.recipe": ("Recipe",),
    "_numerics.edge_stopping": ("EDGE_STOPS",),
    "_tiling.progress": ("Cancelled",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-robust-diffusion")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
