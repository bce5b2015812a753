"""`learn`: from good images to a model."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._numerics import checks
from ..._numerics.diffusion.settings import Diffusion
from ..._numerics.engine.blocks import Array
from ..._numerics.learning import pairs, training
from ..._numerics.learning.learned import LEARNABLE
from ..._numerics.noise import robust_statistics as robust
from ..._tiling import sampling
from ..._tiling.axes import SPATIAL
from ..._tiling.layout import Layout
from ..._tiling.progress import Progress, ProgressToken, checked_token
from .arrays import Image
from .inputs import given
from .learned_model import Model

_MOST_REPEATS = 64


def _is_listed(images: Any) -> bool:
    """Whether it is a list of images, and not one image that is written as nested lists."""
    return isinstance(images, list | tuple) and not any(
        isinstance(each, list | tuple) or np.isscalar(each) for each in images
    )


def _several(images: Any, name: str) -> list[Any]:
    listed = _is_listed(images)
    if listed and not images:
        raise ValueError(f"{name} is an empty list. Give at least one image.")
    return [given(image, name=name).data for image in (images if listed else [images])]


def _planes(image: Any, layout: Layout, pixels: int, token: ProgressToken) -> list[Array]:
    share = pixels // (layout.channels * layout.components)
    where = [
        place
        for c in range(layout.channels)
        for place in sampling.places(layout, c, share, split=True)
    ]
    return [plane for patch in sampling.read(image, layout, where, token) for plane in patch]


def _from_repeats(
    image: Any, layout: Layout, letter: str, pixels: int, token: ProgressToken
) -> tuple[list[Array], list[Array]]:
    """One frame as the noisy image, and the mean of the others as the clean one."""
    axis = layout.axes.find(letter.upper()) if isinstance(letter, str) and len(letter) == 1 else -1
    if axis < 0 or layout.axes[axis] in SPATIAL + "CS" or layout.shape[axis] < 3:
        raise ValueError(
            f"repeats must name an axis of {layout.axes!r} with at least 3 frames of the same "
            f"scene, such as repeats='T' with axes='TYX'; not {letter!r}."
        )
    shape = tuple(1 if a == axis else n for a, n in enumerate(layout.shape))
    single = Layout(shape, layout.axes, layout.spacing)
    position = layout.outer.index(axis)
    share = pixels // (layout.channels * layout.components)
    where = [
        place
        for c in range(layout.channels)
        for place in sampling.places(single, c, share, split=True)
    ]

    def frame(index: int) -> list[Array]:
        moved = [((*f[:position], index, *f[position + 1 :]), box) for f, box in where]
        return [plane for patch in sampling.read(image, layout, moved, token) for plane in patch]

    count = min(layout.shape[axis], _MOST_REPEATS)
    total = sum(np.array(frame(index)) for index in range(1, count))
    return list(np.asarray(total) / (count - 1)), frame(0)


def _without_padding(clean: list[Array], noisy: list[Array] | None) -> list[Array]:
    """Flat regions of a noise-free drawing are data; otherwise they are padding."""
    flats = [robust.flat_regions(plane) for plane in noisy or clean]
    live = [np.where(flat, np.nan, plane) for flat, plane in zip(flats, clean, strict=True)]
    return clean if noisy is None and robust.is_sparse(robust.differences(live, [-1])) else live


def learn(
    clean: Image | Sequence[Image],
    noisy: Image | Sequence[Image] | None = None,
    *,
    scheme: str = "scalar",
    repeats: str | None = None,
    refine: bool = True,
    smoothing: float | None = None,
    tensor_smoothing: float | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Model:
    """Learn edge-stopping functions from good images of the kind that you want to denoise.

    The statistics of the scheme's own derivatives or eigenvalues are fitted by a mixture of a
    t-distribution and a Gaussian, whose negative logarithm is the error norm ρ. From a pair, the
    noise's statistics, the number of iterations and the data weight are learned too, so that
    `diffuse(image, edge_stop=model)` needs nothing else.

    Parameters
    ----------
    clean
        An image or a list of them, in memory or lazy. Channels and colours are pooled.
    noisy
        For each clean image, a quick acquisition of the same field. Gain and offset may differ.
    scheme
        "scalar", "tensor", "2tap", "2tap8", "3x3", "st1", "st3" or "ad3".
    repeats
        The letter of an axis along which `clean` holds repeated frames of one scene. One frame
        and the mean of the others then stand in for a pair.
    refine
        Given a pair, also stretch and reshape the curves to minimise the error on it. Without
        this they are exactly the paper's, which suit faint noise only.
    smoothing, tensor_smoothing, axes, spacing, progress, cancel
        As for `diffuse`.

    Returns
    -------
    Model
        To save, and to pass to `diffuse` as `edge_stop`.

    References
    ----------
    H. Scharr, M. J. Black and H. W. Haussecker, "Image statistics and anisotropic diffusion".

    Examples
    --------
    >>> squares = np.kron(np.random.default_rng(0).uniform(0, 100, (8, 8)), np.ones((8, 8)))
    >>> list(learn(squares).functions)
    ['Y', 'X']
    """
    settings = Diffusion(
        checks.choice("scheme", scheme, LEARNABLE),
        smoothing=smoothing,
        tensor_smoothing=tensor_smoothing,
    )
    refine = checks.flag("refine", refine)
    token = checked_token(progress, cancel)
    references = _several(clean, "clean")
    first = clean[0] if isinstance(clean, list | tuple) and _is_listed(clean) else clean
    _, axes, spacing, *_ = given(first, axes, spacing, "clean")
    acquisitions = [None] * len(references) if noisy is None else _several(noisy, "noisy")
    if noisy is not None and repeats is not None:
        raise ValueError("Give either noisy or repeats, not both.")
    if noisy is not None and [a.shape for a in references] != [a.shape for a in acquisitions]:  # type: ignore[union-attr]
        raise ValueError("noisy must have the same number and shapes of images as clean.")
    layouts = [Layout.of(image, axes, spacing) for image in references]
    if len({layout.spatial_axes for layout in layouts}) > 1:
        raise ValueError("clean mixes images with different spatial axes. Learn from one kind.")
    spatial_axes, relative_spacing = layouts[0].spatial_axes, layouts[0].relative_spacing
    pixels = math.ceil(sampling.PIXELS / len(references))
    all_clean: list[Array] = []
    all_noisy: list[Array] = []
    for reference, acquisition, layout in zip(references, acquisitions, layouts, strict=True):
        quick: list[Array] | None
        if repeats is not None:
            good, quick = _from_repeats(reference, layout, repeats, pixels, token)
        else:
            good = _planes(reference, layout, pixels, token)
            quick = None if acquisition is None else _planes(acquisition, layout, pixels, token)
        good = _without_padding(good, quick)
        pairs.check_structure(good)
        all_clean += pairs.matched(good, quick, spatial_axes) if quick else good
        all_noisy += [
            np.where(np.isnan(a), np.nan, b) for a, b in zip(good, quick or (), strict=False)
        ]
    learned = training.gather(
        settings, spatial_axes, relative_spacing, all_clean, all_noisy or None
    )
    if all_noisy:

        def report(share: float) -> None:
            token.report(share)
            token.check()

        trainer = training.Trainer(
            settings, spatial_axes, relative_spacing, all_clean, all_noisy, report
        )
        learned = trainer.train(learned, refine)
    token.report(1)
    return Model(learned)
