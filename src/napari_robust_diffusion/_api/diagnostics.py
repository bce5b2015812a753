"""What a recipe sees in an image: the numbers behind the panel's pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics import contrast, thin_edges
from .._numerics.blocks import IMAGE, Array, run_whole
from .._numerics.edge_stopping import evaluate
from .._numerics.noise.estimation import estimate
from .._numerics.noise.model import Noise
from .._numerics.robust_statistics import without_flat_regions
from .._tiling import sampling
from .._tiling.progress import Watch
from .automatic import Automatic
from .manual import settings_from
from .recipe import Recipe, layout_for


@dataclass(frozen=True)
class Diagnostics:
    gradients: Array  # the sizes that the edge-stopping function sees, in the first channel
    sizes: Array  # where `influence` is given
    influence: Array
    edge_threshold: float
    noises: list[Noise]  # of all channels


def diagnose(
    recipe: Recipe, image: Any, axes: str, spacing: Any, watch: Watch
) -> Diagnostics | None:
    """None if the first channel has no noise, and so no scale."""
    method, layout = recipe._method, layout_for(recipe, image, axes, spacing)
    patches = sampling.sample(image, layout, 0, watch)
    if isinstance(method, Automatic):
        keywords, tuned = method.as_keywords(layout), method.channels[0]
        settings, scale = (
            settings_from(keywords, False),
            float(np.ravel(keywords.get("scale", 0))[0]),
        )
        threshold = thin_edges.thresholds(
            tuned.noises, tuned.noise_left, layout.letters, layout.lengths
        )[0]
        if recipe._edges.rule == "outliers":
            threshold = np.sqrt(2) * tuned.noises[0].sigma
        # Edges are sought after denoising, so that is the image whose gradients matter.
        patches = [(b := run_whole(method.steps(0, layout), p)).inside(b[IMAGE]) for p in patches]
        noises = [noise for channel in method.channels for noise in channel.noises]
    else:
        settings, scale = method.settings, method.channels[0].scales[0]
        threshold, noises = scale, list(estimate(patches, layout.letters, layout.lengths).noises)
    if not scale:
        return None
    seen = contrast.sensed_sizes(
        settings, layout.lengths, [without_flat_regions(p)[0] for p in patches], scale
    )
    chosen = settings.method.discretisation.representative(settings.geometry(layout.lengths))
    gradients, threshold = (
        np.concatenate([seen[i] for i in chosen]),
        threshold * recipe._edges.threshold,
    )
    top = max(np.quantile(gradients, 0.998) if gradients.size else 0, 3 * scale, 1.3 * threshold)
    sizes, g = np.linspace(0, top, 300), np.empty(300)
    evaluate(settings.curves(len(seen))[chosen[-1]], np.square(sizes / scale), g)
    return Diagnostics(gradients, sizes, sizes * g, threshold, noises)
