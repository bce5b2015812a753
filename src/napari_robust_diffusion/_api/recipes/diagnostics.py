"""What a recipe sees in an image: the numbers behind the panel's pictures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.diffusion import contrast
from ..._numerics.diffusion.edge_stopping import evaluate
from ..._numerics.edges import thin_edges
from ..._numerics.engine.blocks import IMAGE, NOISE, Array, Block
from ..._numerics.noise.estimation import estimate
from ..._numerics.noise.model import Noise
from ..._numerics.noise.robust_statistics import finite, without_flat_regions
from ..._tiling import sampling
from ..._tiling.progress import ProgressToken
from ..operations.manual import settings_from
from ..operations.trials import tried
from .recipe import Recipe, layout_for, method_of, settings_of

_POINTS = 300
# The picture reaches this quantile of the gradients, and so many scales and thresholds.
_SHOWN_QUANTILE, _SHOWN_SCALES, _SHOWN_THRESHOLDS = 0.998, 3, 1.3


@dataclass(frozen=True)
class Diagnostics:
    gradients: Array  # the sizes that the edge-stopping function sees, in the first channel
    sizes: Array  # where `influence` is given
    influence: Array
    edge_threshold: float
    noises: list[Noise]  # of all channels


def _usual_threshold(
    patches: Sequence[Array], results: Sequence[Array], relative_spacing: Sequence[float]
) -> float:
    found = []
    for patch, result in zip(patches, results, strict=True):
        block = Block(
            patch.shape[1:], patch.dtype, pad_width=thin_edges.window_halo(relative_spacing)
        )
        with np.errstate(invalid="ignore"):
            (noise,) = block.load(NOISE, patch[:1] - result[:1])
            found.append(finite(thin_edges.local_thresholds(block, noise, relative_spacing)))
    thresholds = np.concatenate(found)
    return float(np.median(thresholds)) if thresholds.size else 0.0


def diagnose(
    recipe: Recipe, image: Any, axes: str, spacing: Any, token: ProgressToken
) -> Diagnostics | None:
    """Return what the recipe sees, or None if the first channel has no noise."""
    method = method_of(recipe)
    layout = layout_for(recipe, image, axes, spacing)
    patches = sampling.sample(image, layout, 0, token)
    keywords = method.as_keywords(layout)
    scale = float(np.ravel(keywords.get("scale", 0))[0])
    settings = settings_from(keywords, False)
    threshold = scale
    noises = list(
        method.noises or estimate(patches, layout.spatial_axes, layout.relative_spacing).noises
    )
    if scale and method.strength is not None:
        # Edges are sought after denoising, so that is the image whose gradients matter.
        (results,) = tried(method.steps(0, layout), patches, [IMAGE], token)
        threshold = np.sqrt(2) * noises[0].sigma
        if settings_of(recipe)["rule"] == "thin":
            threshold = _usual_threshold(patches, results, layout.relative_spacing)
        patches = results
    if not scale:
        return None
    seen = contrast.sensed_sizes(
        settings, layout.relative_spacing, [without_flat_regions(p)[0] for p in patches], scale
    )
    chosen = settings.method.discretisation.representative(
        settings.geometry(layout.relative_spacing)
    )
    gradients = np.concatenate([seen[i] for i in chosen])
    threshold = threshold * settings_of(recipe)["threshold"]
    top = max(
        np.quantile(gradients, _SHOWN_QUANTILE) if gradients.size else 0,
        _SHOWN_SCALES * scale,
        _SHOWN_THRESHOLDS * threshold,
    )
    sizes = np.linspace(0, top, _POINTS)
    g = np.empty(_POINTS)
    evaluate(settings.curves(len(seen))[chosen[-1]], np.square(sizes / scale), g)
    return Diagnostics(gradients, sizes, sizes * g, threshold, noises)
