"""The public functions that measure an image."""

from collections.abc import Sequence

import numpy as np

from ..._numerics import checks
from ..._numerics.diffusion import contrast
from ..._numerics.diffusion.settings import Diffusion
from ..._numerics.engine.blocks import Array
from ..._numerics.noise.model import Noise
from ..._numerics.noise.robust_statistics import RULES
from ..._tiling import sampling
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..operations import automatic
from .arrays import Image
from .inputs import given


def estimate_noise(
    image: Image, *, axes: str | None = None, spacing: Sequence[float] | None = None
) -> Noise | list[Noise]:
    """The image's noise, measured from the image alone.

    Returns
    -------
    Noise, or a list of them
        With `variance(brightness)`, the overall `sigma`, the `gain` of shot noise and the
        `correlation` between neighbours per axis. If `axes` has a C or an S, there is one for each
        channel or colour.

    Examples
    --------
    >>> round(estimate_noise(np.random.default_rng(0).normal(100, 10, (128, 128))).sigma)
    10
    """
    image, axes, spacing, *_ = given(image, axes, spacing)
    layout = Layout.of(image, axes, spacing)
    found = automatic.noises(image, layout)
    return found if set("CS") & set(layout.axes) else found[0]


def robust_scale(
    image: Image,
    *,
    rule: str = "mad",
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
) -> float | Array:
    """σe: the difference between neighbours beyond which it counts as an edge.

    `rule="mad"` is 1.4826 times the median absolute deviation of the differences (Black et al.),
    which is √2 σ for white noise. `rule="percentile"` is the size that 90% of them stay below
    (Cantón-Ferrer et al.). Padding, saturated patches and NaN are left out. If most neighbours
    are equal, as in sparse photon counts, the height of the isolated spikes stands in; an image
    with none gives 0.

    Returns
    -------
    float, or array
        One per channel if `axes` has a C.

    References
    ----------
    M. J. Black, G. Sapiro, D. Marimont and D. Heeger, "Robust anisotropic diffusion and sharpening
    of scalar and vector images".

    Examples
    --------
    >>> round(robust_scale(np.random.default_rng(0).normal(100, 10, (256, 256))))
    14
    """
    image, axes, spacing, *_ = given(image, axes, spacing)
    checks.choice("rule", rule, RULES)
    layout = Layout.of(image, axes, spacing)
    found = []
    for channel in range(layout.channels):
        planes = [
            p for patch in sampling.sample(image, layout, channel, ProgressToken()) for p in patch
        ]
        found.append(contrast.estimate(Diffusion(), layout.relative_spacing, planes, rule))
    return np.array(found) if "C" in layout.axes else found[0]
