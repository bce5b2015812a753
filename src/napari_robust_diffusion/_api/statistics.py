"""The public functions that measure an image."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics import checks
from .._numerics.diffusion import contrast
from .._numerics.diffusion.settings import Diffusion
from .._numerics.noise.robust_statistics import RULES
from .._tiling import sampling
from .._tiling.axes import axes_of
from .._tiling.images import as_image
from .._tiling.layout import Layout
from .._tiling.progress import ProgressToken
from . import automatic


def estimate_noise(
    image: Any, *, axes: str | None = None, spacing: Sequence[float] | None = None
) -> Any:
    """The image's noise, measured from the image alone.

    Returns a `Noise`: `variance(brightness)`, the overall `sigma`, the `gain` of shot noise and
    the `correlation` between neighbours per axis. If `axes` has a C or an S, returns a list with
    one for each channel or colour.
    """
    image, axes = as_image(image), axes_of(image, axes)
    layout = Layout.of(image, axes, spacing)
    found = automatic.noises(image, layout)
    return found if set("CS") & set(layout.axes) else found[0]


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
    image, axes = as_image(image), axes_of(image, axes)
    checks.choice("rule", rule, RULES)
    layout = Layout.of(image, axes, spacing)
    found = []
    for channel in range(layout.channels):
        planes = [
            p for patch in sampling.sample(image, layout, channel, ProgressToken()) for p in patch
        ]
        found.append(contrast.estimate(Diffusion(), layout.relative_spacing, planes, rule))
    return np.array(found) if "C" in layout.axes else found[0]
