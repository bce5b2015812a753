"""The public functions. Each measures a recipe and applies it."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._numerics import checks, contrast
from .._numerics.robust_statistics import RULES
from .._numerics.settings import Diffusion
from .._numerics.sharpening import Sharpening
from .._tiling import sampling
from .._tiling.layout import Layout, as_image
from .._tiling.progress import Watch
from . import manual
from .recipe import Edges, Progress, Recipe, checked_dtype, checked_watch


def measure(
    image: Any,
    axes: str | None,
    spacing: Sequence[float] | None,
    watch: Watch,
    options: dict[str, Any],
    edges: Edges,
    sharpening: Sharpening,
) -> Recipe:
    layout, method = manual.measure(image, axes, spacing, watch, options)
    return Recipe(layout.axes, layout.spacing, method, edges, sharpening)


def diffuse(
    image: Any,
    *,
    scheme: str = "scalar",
    edge_stop: str = "tukey",
    scale: float | Sequence[float] | str | None = None,
    iterations: int = 20,
    rate: float = 0.8,
    smoothing: float | None = None,
    tensor_smoothing: float | None = None,
    local_scale: str | None = None,
    local_radius: int = 8,
    data_weight: float = 0.0,
    fourth_order: float | None = None,
    coupling: str | None = None,
    colour_scale: float | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Any:
    options = {name: value for name, value in locals().items() if name in manual.KEYWORDS}
    image, watch = as_image(image), checked_watch(progress, cancel)
    checked_dtype(dtype)
    recipe = measure(image, axes, spacing, watch, options, Edges(), Sharpening())
    return recipe.apply(image, dtype=dtype, progress=progress, cancel=cancel)


def detect_edges(image: Any, *, threshold: float = 1.0, axes: Any = None, spacing: Any = None, **options: Any) -> Any:
    image = as_image(image)
    return measure(image, axes, spacing, Watch(), options, Edges("outliers", threshold), Sharpening()).apply(image, output="edges")


def sharpen(image: Any, *, amount: float = 1.0, axes: Any = None, spacing: Any = None, **options: Any) -> Any:
    image = as_image(image)
    return measure(image, axes, spacing, Watch(), options, Edges(), Sharpening(amount)).apply(image, output="sharpened")


def robust_scale(
    image: Any,
    *,
    rule: str = "mad",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
) -> Any:
    """σe: the difference between neighbours beyond which it counts as an edge.

    `rule="mad"` is 1.4826 times the median absolute deviation of the differences (Black et al.),
    which is √2 σ for white noise. `rule="percentile"` is the size that 90% of them stay below
    (Cantón-Ferrer et al.). Padding, saturated patches and NaN are left out. If most neighbours
    are equal, as in sparse photon counts, the height of the isolated spikes stands in; an image
    with none gives 0.

    Returns a float, or an array with one per channel if `axes` has a C.
    """
    image = as_image(image)
    checks.choice("rule", rule, RULES)
    layout, found = Layout.of(image, axes, spacing), []
    for channel in range(layout.channels):
        planes = [p for patch in sampling.sample(image, layout, channel, Watch()) for p in patch]
        found.append(contrast.estimate(Diffusion(), layout.lengths, planes, rule))
    return np.array(found) if "C" in layout.axes else found[0]
