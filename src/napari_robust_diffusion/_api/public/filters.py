"""The public filters. Each measures a recipe and applies it."""

import math
import threading
from collections.abc import Sequence
from typing import Any, cast

from numpy.typing import DTypeLike

from ..._numerics import checks
from ..._tiling.images import is_lazy
from ..._tiling.layout import Layout
from ..._tiling.progress import Progress, ProgressToken, checked_token
from ..operations import manual
from ..operations.deconvolving import Psf
from ..recipes.recipe import Recipe, applied, checked_dtype, layout_for, with_psfs
from ..recipes.tuning import given_options, measure
from . import activity
from .arrays import Image, Result, Spacing
from .inputs import Given, given
from .learned_model import Model

_SUMMARY = 0.8  # the share of the time that reading a whole recording takes
_MEASURING_AS_PIXELS = 3e4  # measuring takes about as long as denoising this many


def filtered(
    image: Any,
    output: str,
    axes: str | None,
    spacing: Spacing,
    dtype: DTypeLike | None,
    token: ProgressToken,
    options: dict[str, Any],
    psfs: Sequence[Psf] = (),
    **settings: Any,
) -> Result:
    image, axes, spacing, _, as_result = given(image, axes, spacing)
    checked_dtype(dtype)
    if settings.get("rule") == "outliers" and not options:
        options = {"scheme": "scalar"}  # Black's rule goes with Black's diffusion
    share = 0.0
    if not options.keys() & set(manual.KEYWORDS):
        share = 1 if is_lazy(image) else 1 / (1 + math.prod(image.shape) / _MEASURING_AS_PIXELS)
    is_kept = as_result is not None
    recipe = measure(image, axes, spacing, token.part(0, share), options, settings, survey=is_kept)
    if psfs:
        recipe = with_psfs(recipe, psfs, layout_for(recipe, image, None, None))
    source = Given(image, None, None, as_result=as_result)
    (result,) = applied(recipe, source, [output], dtype, token.part(share, 1))
    return result


def denoise(
    image: Image,
    *,
    strength: float = 1.0,
    hot_pixels: bool = False,
    couple_channels: bool = False,
    over_time: bool = False,
    fast: bool = False,
    texture: str = "auto",
    stripes: bool | float = False,
    axes: str | None = None,
    spacing: Spacing = None,
    dtype: DTypeLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Remove the noise and keep the edges, with every setting chosen from the image.

    A small network looks at each pixel's surroundings and gives the conductances to its neighbours,
    and the image is diffused with them. So each result is a weighted mean of measured pixels: total
    intensity is kept, and a grey image stays within its range. This is `tune(image).apply(image)`.

    Parameters
    ----------
    image
        A NumPy array, or a dask or zarr array, which gives a lazy dask array. A `Stack`, a napari
        layer and an xarray bring their axes and spacing, and a `Stack` gives a `Stack` with the
        recipe in it. NaN and infinite pixels are no data, and stay as they are.
    strength
        0 returns the input and 1 is the estimated optimum. More is smoother, up to 10, which
        leaves flat regions.
    hot_pixels
        Also replace hits of up to three pixels that lie far beyond their neighbours, whole at any
        strength.
    couple_channels
        Let the channels along C share their edges. The colours along S always do.
    over_time
        Also diffuse between the frames along T, following drift and shaking, and stopping where
        the scene changes. It moves light between frames: the total over the movie is kept.
    fast
        Use a smaller network, for huge data. It is several times as fast, and leaves slightly more
        noise.
    texture
        Whether fine, even grain is the specimen ("keep") or noise ("remove"). "auto" decides once
        for each channel, and a printed recipe says why. With "keep", particles that are one pixel
        wide stay too.
    stripes
        First remove parallel stripes from each plane, which changes the total intensity. True
        measures their direction. A number gives it in degrees from X towards Y, so 0 is along the
        rows and 90 along the columns. With `strength=0`, only the stripes go.
    axes
        A letter per axis, as in "TZCYX". Z, Y and X are diffused, S holds RGB(A) samples, C holds
        channels, and any other letter indexes separate images. By default an xarray's `dims` are
        used, or else the last three axes are spatial.
    spacing
        The pixel size along each axis. Only the ratios of the spatial ones matter.
    dtype
        The result's type; integers are rounded and clipped. By default float32, or float64 for
        float64.
    progress
        Called with the share that is done, from the threads that do the work.
    cancel
        Set this event to stop the run, which then raises `Cancelled`.

    Returns
    -------
    array
        Of the image's shape and in its units; a lazy dask array if the image is lazy.

    Warns
    -----
    UserWarning
        If the decision on `texture` is in doubt, if the result hardly differs from the input, if
        stuck pixels, heavy saturation or stripes are seen, if stripes are to be removed and none
        are found, or if the result's type cannot hold it.

    References
    ----------
    H. Scharr, M. J. Black and H. W. Haussecker, "Image statistics and anisotropic diffusion".

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> bool(denoise(noisy).std() < 2)
    True
    """
    options = {
        "strength": strength,
        "hot_pixels": hot_pixels,
        "couple_channels": couple_channels,
        "over_time": over_time,
        "fast": fast,
        "texture": texture,
        "stripes": stripes,
    }
    return filtered(
        image, "denoised", axes, spacing, dtype, checked_token(progress, cancel), options
    )


def tune(
    image: Image,
    *,
    axes: str | None = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Recipe:
    """The `Recipe` that `denoise` would apply, measured on a bounded sample of the image.

    `options` are `strength`, `hot_pixels`, `couple_channels`, `over_time`, `fast`, `texture` and
    `stripes`, as for `denoise`. With keywords of `diffuse` instead, the recipe holds that diffusion
    and the scale that was estimated for it.

    Returns
    -------
    Recipe
        To print, save, and apply to this image or to others of its kind.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> np.array_equal(tune(noisy).apply(noisy), denoise(noisy))
    True
    """
    image, axes, spacing, *_ = given(image, axes, spacing)
    return measure(image, axes, spacing, checked_token(progress, cancel), given_options(options))


def diffuse(
    image: Image,
    *,
    scheme: str | None = None,
    edge_stop: str | Model = "tukey",
    scale: float | Sequence[float] | str | None = None,
    iterations: int | None = None,
    rate: float = 0.8,
    smoothing: float | None = None,
    tensor_smoothing: float | None = None,
    local_scale: str | None = None,
    local_radius: int = 8,
    data_weight: float | None = None,
    fourth_order: float | None = None,
    coupling: str | None = None,
    colour_scale: float | None = None,
    axes: str | None = None,
    spacing: Spacing = None,
    dtype: DTypeLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Robust anisotropic diffusion, with its settings spelled out.

    One step of the scalar scheme in n dimensions is, over the 2n neighbours' differences d,

        I += rate / (2n) · Σ g(d / scale) · d

    Nothing flows through the border, so the mean is kept.

    Parameters
    ----------
    scheme
        "scalar", the default; "tensor", which also smooths along edges; "coherence", which closes
        gaps in fibres; "beltrami"; or Scharr's "2tap", "2tap8", "3x3", "st1", "st3" and "ad3".
    edge_stop
        g: "tukey", which stops entirely at high steps, "gaussian", "lorentzian" or "huber", which
        stops least. Or a model from `learn`, which then supplies the scheme, its smoothing, the
        scale, the iterations and the data weight.
    scale
        σe, the difference at which influence peaks, in the image's units: more smooths stronger
        edges. One number, or one per channel. None or "mad" estimates it by the median absolute
        deviation and "percentile" by the 90% rule, both on what the scheme's own filters see.
    iterations, rate
        The number of steps, 20 by default, and their share of the longest stable step.
    smoothing
        Take the conductance from the image under a Gaussian of this σ (Catté et al.), so that
        spikes of noise do not pass for edges. In pixels of the finest axis.
    tensor_smoothing
        The σ over which the structure tensor is averaged: more gives steadier directions.
    local_scale, local_radius
        Estimate the scale in a window of this radius around each pixel (Mémoli et al.): "plain",
        or the "min" or "max" of that and the global scale.
    data_weight
        Pull the image back towards the input, so that many steps settle instead of flattening it.
    fourth_order
        The share of the term that damps checkerboards in the schemes on 3×3 filters.
    coupling
        How colours (S), or else channels (C), are filtered: "separate"; "joint", with one
        conductance for all; or separately in the "opponent" or "pca" basis. By default colours
        are joint and channels separate.
    colour_scale
        The scale of all components but the first, in the "opponent" and "pca" bases.
    image, axes, spacing, dtype, progress, cancel
        As for `denoise`.

    Returns
    -------
    array
        As for `denoise`.

    References
    ----------
    M. J. Black, G. Sapiro, D. Marimont and D. Heeger, "Robust anisotropic diffusion and sharpening
    of scalar and vector images".

    H. Scharr, M. J. Black and H. W. Haussecker, "Image statistics and anisotropic diffusion".

    Examples
    --------
    >>> diffuse(np.array([0.0, 1, 0, 50, 51, 50]), scale=5, iterations=100).round(1)
    array([ 0.3,  0.3,  0.3, 50.3, 50.3, 50.3])
    """
    options = {name: value for name, value in locals().items() if name in manual.KEYWORDS}
    return filtered(
        image, "denoised", axes, spacing, dtype, checked_token(progress, cancel), options
    )


def detect_edges(
    image: Image,
    *,
    rule: str | None = None,
    threshold: float = 1.0,
    axes: str | None = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Result:
    """The edges of the denoised image, as a bool array; one mask for all colours.

    Parameters
    ----------
    rule
        "thin" gives connected lines one pixel wide, where the slope stands out of the noise that
        `denoise` leaves. "outliers" is Black's rule: both pixels of each pair that differs by more
        than the scale after `diffuse`. That is the default if `options` are those of `diffuse`.
    threshold
        Multiplies the rule's own threshold: more keeps only stronger edges.
    options
        Keywords of `denoise`, or of `diffuse`. The remaining arguments are as for `denoise`.

    Returns
    -------
    array of bool
        Of the image's shape, less the axis of colours or coupled channels.

    References
    ----------
    M. J. Black, G. Sapiro, D. Marimont and D. Heeger, "Robust anisotropic diffusion and sharpening
    of scalar and vector images".

    Examples
    --------
    >>> step = np.random.default_rng(0).normal(np.repeat([0, 50], 32), 5, (64, 64))
    >>> int(detect_edges(step).sum(axis=0).argmax()) in (31, 32)
    True
    """
    token = checked_token(progress, cancel)
    return filtered(
        image,
        "edges",
        axes,
        spacing,
        None,
        token,
        given_options(options),
        rule=rule,
        threshold=threshold,
    )


def segment(
    image: Image,
    *,
    size: float | None = None,
    polarity: str | None = None,
    whole_recording: bool = False,
    axes: str | None = None,
    spacing: Spacing = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Result:
    """The objects of the denoised image, such as nuclei, cells or particles, one label each.

    An object is a region that stands out from the background around it, and that an edge bounds.
    Touching objects are split where they narrow or darken.

    Parameters
    ----------
    size
        The objects' typical diameter, in the units of `spacing`. By default it is measured.
    polarity
        "bright" objects on a dark background, or "dark" ones on a bright. By default it is
        measured.
    whole_recording
        Find one set of regions for all time points: where the brightness changes, or else in the
        mean. The result has no time axis, and `measure` then gives each region's trace.
    options
        Keywords of `denoise`, or of `diffuse`. The remaining arguments are as for `denoise`.

    Returns
    -------
    array of int32
        0 is the background, and the objects are numbered from 1 without gaps. Each time point and
        channel has its own, and no number recurs. All colours or coupled channels share one image
        of labels. A lazy result computes the whole image before any part of it is known.

    Examples
    --------
    >>> y, x = np.indices((96, 96)) % 48 - 24
    >>> discs = np.random.default_rng(0).poisson(2 + 8 * (np.hypot(y, x) < 12))
    >>> int(segment(discs).max())
    4
    """
    token = checked_token(progress, cancel)
    if checks.flag("whole_recording", whole_recording):
        found = given(image, axes, spacing)
        layout = Layout.of(found.data, found.axes, found.spacing)
        picture = activity.summary(found.data, layout.axes, token.part(0, _SUMMARY))
        token, time = token.part(_SUMMARY, 1), layout.axes.index("T")
        image = cast(Any, image)._in_place_of_time(picture, time) if found.as_result else picture
        axes = layout.axes.replace("T", "")
        spacing = (
            None if found.spacing is None else (*layout.spacing[:time], *layout.spacing[time + 1 :])
        )
        options = activity.options_for(options)
    settings: dict[str, Any] = {"size": size, "polarity": polarity}
    return filtered(
        image, "objects", axes, spacing, None, token, given_options(options), **settings
    )


def sharpen(
    image: Image,
    *,
    amount: float = 1.0,
    width: float = 2.0,
    base: str = "original",
    rule: str | None = None,
    threshold: float = 1.0,
    axes: str | None = None,
    spacing: Spacing = None,
    dtype: DTypeLike | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    **options: Any,
) -> Result:
    """Steepen the edges and leave all else alone: base + amount · mask · high-pass.

    The high-pass is taken from the denoised image, so it adds no noise. The mask covers what
    `detect_edges` finds, and pixels more than 2.5 widths from that are unchanged. No pixel leaves
    the range of those within 1.5 widths of it, so there is no halo and nothing turns negative.

    Parameters
    ----------
    amount
        How much of the high-pass to add.
    width
        The σ of the blur to undo, in pixels of the finest axis.
    base
        Add to the "original" image or to the "denoised" one.
    rule, threshold, options
        As for `detect_edges`. The remaining arguments are as for `denoise`.

    Returns
    -------
    array
        As for `denoise`.

    References
    ----------
    M. J. Black, G. Sapiro, D. Marimont and D. Heeger, "Robust anisotropic diffusion and sharpening
    of scalar and vector images".

    Examples
    --------
    >>> ramp = np.random.default_rng(0).normal(50 * np.tanh(np.arange(-32, 32) / 3), 2, (64, 64))
    >>> bool(sharpen(ramp)[:, 34].mean() > ramp[:, 34].mean() + 2)
    True
    """
    settings: dict[str, Any] = {
        "rule": rule,
        "threshold": threshold,
        "amount": amount,
        "width": width,
        "base": base,
    }
    token = checked_token(progress, cancel)
    return filtered(
        image, "sharpened", axes, spacing, dtype, token, given_options(options), **settings
    )
