"""Comparing a noisy image with a clean one, and how near each denoiser brings it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..._tiling.lazy_arrays import read_parts
from ..._tiling.progress import ProgressToken
from .arrays import Result
from .filters import denoise, diffuse
from .learned_model import Model

_SIDES = {1: (1 << 18,), 2: (512, 512), 3: (24, 192, 192)}  # of the part that is scored
_MOST_REPEATS = 64
_COARSE_SIGMA = 2


@dataclass(frozen=True)
class Scores:
    """PSNR in dB, with the clean image's range as the peak."""

    noisy: float
    learned: float
    automatic: float


def _middle(shape: Sequence[int], axes: str, repeats: str | None) -> tuple[slice, ...]:
    sides = iter(_SIDES[sum(letter in SPATIAL for letter in axes)])
    index = []
    for letter, length in zip(axes, shape, strict=True):
        if letter in SPATIAL:
            side = min(next(sides), length)
        elif letter == repeats:
            side = min(_MOST_REPEATS, length)
        else:
            side = length if letter == "S" else 1
        start = (length - side) // 2
        index.append(slice(start, start + side))
    return tuple(index)


def _matched(clean: Array, noisy: Array) -> Array:
    """The clean image at the noisy one's gain and offset."""
    valid = np.isfinite(clean) & np.isfinite(noisy)
    gain, offset = np.polyfit(clean[valid], noisy[valid], deg=1)
    return np.where(valid, gain * clean + offset, np.nan)


def _psnr(image: Result, truth: Array) -> float:
    peak = np.nanmax(truth) - np.nanmin(truth)
    return float(10 * np.log10(peak**2 / np.nanmean(np.square(image - truth))))


def score(
    model: Model,
    clean: Any,
    noisy: Any,
    *,
    axes: str,
    spacing: Sequence[float],
    repeats: str | None,
    token: ProgressToken,
) -> Scores | None:
    """Score the middle of a pair, given as to `learn`. Return None if it is flat there."""
    index = _middle(clean.shape, axes, repeats)
    good = read_parts(clean, [index], token)[0].astype(float)
    if repeats is None:
        quick = read_parts(noisy, [index], token)[0].astype(float)
    else:
        quick, others = np.split(good, [1], axes.index(repeats))
        good = others.mean(axes.index(repeats), keepdims=True)
    if np.unique(good[np.isfinite(good) & np.isfinite(quick)]).size < 2:
        return None
    truth = _matched(good, quick)
    options: dict[str, Any] = {"axes": axes, "spacing": spacing, "cancel": token.cancel}
    return Scores(
        noisy=_psnr(quick, truth),
        learned=_psnr(diffuse(quick, edge_stop=model, **options), truth),
        automatic=_psnr(denoise(quick, **options), truth),
    )


def _filled(plane: Array) -> Array:
    return np.nan_to_num(plane.astype(float), nan=0, posinf=0, neginf=0)


def roughness(plane: Array) -> float:
    """The share of a plane's variance that lies between neighbours. Noise raises it."""
    plane = _filled(plane)
    if plane.shape[-1] < 2 or not plane.var():
        return 0.0
    return float(np.diff(plane).var() / plane.var())


def correlation(first: Array, second: Array) -> float:
    """Correlate the coarse structure of two planes, which noise hardly touches."""
    from scipy.ndimage import gaussian_filter

    coarse = [gaussian_filter(_filled(plane), _COARSE_SIGMA).ravel() for plane in (first, second)]
    if not all(np.ptp(each) for each in coarse):
        return 0.0
    return float(np.corrcoef(coarse)[0, 1])
