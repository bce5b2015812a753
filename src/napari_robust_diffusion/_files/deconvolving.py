"""`deconvolve`. It stands beside the readers, since a point spread function may be a file."""

import threading
from collections.abc import Sequence
from typing import Any

from numpy.typing import DTypeLike

from .._api.public.arrays import Image, Result
from .._api.public.filters import filtered
from .._api.recipes.tuning import given_options
from .._tiling.layout import Layout
from .._tiling.progress import Progress, checked_token
from .as_stack import as_stack
from .point_spread import psfs_for


def deconvolve(
    image: Image,
    psf: Any = None,
    *,
    sharpness: float = 1.0,
    psf_spacing: Sequence[float] | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Result:
    """Remove the noise and then a known blur. The dark level and the stopping point are measured.

    The light is kept, and no count turns negative. Gaps, padding and saturated pixels stay as they
    are.

    Parameters
    ----------
    psf
        The point spread function. It is the image of one bead, as an array, a file, a `Stack` or a
        layer, whose background is removed. Or it is `Optics`, from which it is computed; the
        image's `spacing` is then in µm. A list gives one for each channel. If it is left out, the
        optics come from the file of a `Stack`.
    sharpness
        1 stops at the estimated optimum. More is sharper and noisier, and 0 only denoises.
    psf_spacing
        The bead's voxel size in µm, if it differs from the image's and the bead does not state it.
    options
        Keywords of `denoise`, or of `diffuse`. The remaining arguments are as for `denoise`.

    Returns
    -------
    array
        As for `denoise`.

    Warns
    -----
    UserWarning
        If the voxels are too coarse to gain anything, or if the image is sharper than the function
        allows.

    References
    ----------
    W. H. Richardson, "Bayesian-based iterative method of image restoration".

    L. B. Lucy, "An iterative technique for the rectification of observed distributions".

    Examples
    --------
    >>> y, x = np.indices((65, 65)) - 32
    >>> spot = np.exp(-(y**2 + x**2) / 18)
    >>> noisy = np.random.default_rng(0).poisson(10 + 500 * spot)
    >>> bool(deconvolve(noisy, spot).max() > 2 * noisy.max())
    True
    """
    token = checked_token(progress, cancel)
    stack = as_stack(image, axes, spacing)
    letters = Layout.of(stack.data, stack.axes, stack.spacing).spatial_axes
    psfs = psfs_for(psf, stack, letters, psf_spacing)
    options = given_options(options)
    return filtered(
        image, "deconvolved", axes, spacing, dtype, token, options, psfs, sharpness=sharpness
    )
