"""Edge-preserving denoising, edge detection and sharpening by robust anisotropic diffusion."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api.public.assessment import Assessment, assess
    from ._api.public.filters import denoise, detect_edges, diffuse, segment, sharpen, tune
    from ._api.public.learned_model import Model
    from ._api.public.learning import learn
    from ._api.public.statistics import estimate_noise, robust_scale
    from ._api.recipes.recipe import Recipe
    from ._files.deconvolving import deconvolve
    from ._files.measuring import measure
    from ._files.outlines import write_outlines
    from ._files.reading import read
    from ._files.stack import Stack
    from ._files.streaming import stream
    from ._files.writing import write
    from ._numerics.blur.optics import Optics
    from ._numerics.diffusion.edge_stopping import EDGE_STOPS
    from ._numerics.noise.model import Noise
    from ._tiling.progress import Cancelled

__all__ = [
    "EDGE_STOPS",
    "Assessment",
    "Cancelled",
    "Model",
    "Noise",
    "Optics",
    "Recipe",
    "Stack",
    "assess",
    "deconvolve",
    "denoise",
    "detect_edges",
    "diffuse",
    "estimate_noise",
    "learn",
    "measure",
    "read",
    "robust_scale",
    "segment",
    "sharpen",
    "stream",
    "tune",
    "write",
    "write_outlines",
]

# napari-workflows writes its scripts with this name for the package.
__common_alias__ = "rd"

# Names load on first use, so that importing the package does not wait for numba or dask.
_HOMES = {
    "_api.public.assessment": ("Assessment", "assess"),
    "_api.public.filters": ("denoise", "detect_edges", "diffuse", "segment", "sharpen", "tune"),
    "_api.public.learning": ("learn",),
    "_api.public.learned_model": ("Model",),
    "_api.public.statistics": ("estimate_noise", "robust_scale"),
    "_api.recipes.recipe": ("Recipe",),
    "_files.deconvolving": ("deconvolve",),
    "_files.measuring": ("measure",),
    "_files.outlines": ("write_outlines",),
    "_files.reading": ("read",),
    "_files.stack": ("Stack",),
    "_files.streaming": ("stream",),
    "_files.writing": ("write",),
    "_numerics.blur.optics": ("Optics",),
    "_numerics.diffusion.edge_stopping": ("EDGE_STOPS",),
    "_numerics.noise.model": ("Noise",),
    "_tiling.progress": ("Cancelled",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-robust-diffusion")
    if name == "for_napari":
        return import_module(f".{name}", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
