"""Checking that a noisy and a clean image show one scene, and matching their brightness."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import Array

_FEWEST_PIXELS = 400
_RELATED = 0.5  # the least correlation of the two images' coarse structure

_STRUCTURE_BLUR, _ABOVE_NOISE = 1.5, 1.6  # σ, and how much more variance than noise it must keep
_SHORTEST_BLURRED = 5  # pixels along an axis
_REGISTRATION_BAND = (0.8, 2.5)  # σ of the two blurs
_CLEAR_PEAK, _ABOVE_NO_SHIFT = 6, 1.02  # in deviations, and times the correlation without a shift
_COARSE_BLUR = 2
_LEAST_NOISE = 1e-5  # of the image's deviation


def _smoothed(plane: Array, sigma: float) -> Array:
    from scipy.ndimage import gaussian_filter

    valid = np.isfinite(plane)
    filled = np.where(valid, plane, plane[valid].mean() if valid.any() else 0)
    return gaussian_filter(filled.astype(float), sigma)


def check_structure(clean: Sequence[Array]) -> None:
    values = np.concatenate([plane[np.isfinite(plane)] for plane in clean])
    if values.size < _FEWEST_PIXELS:
        raise ValueError(
            f"The clean image is too small or too flat to learn from: {values.size} usable "
            f"pixels, of at least {_FEWEST_PIXELS}. Use a larger image with some structure."
        )
    # Under this blur, noise alone keeps about this share of its variance.
    noise_keeps = (2 * np.sqrt(np.pi) * _STRUCTURE_BLUR) ** -sum(
        n > _SHORTEST_BLURRED for n in clean[0].shape
    )
    coarse = np.concatenate(
        [_smoothed(plane, _STRUCTURE_BLUR)[np.isfinite(plane)] for plane in clean]
    )
    if values.min() == values.max() or coarse.var() < _ABOVE_NOISE * noise_keeps * values.var(
        dtype=float
    ):
        raise ValueError(
            "The clean image is too flat to learn from: it shows nothing but noise. "
            "Use an image with the edges and structures that you want to keep."
        )


def _shift(clean: Sequence[Array], noisy: Sequence[Array]) -> tuple[int, ...] | None:
    """Return by how many pixels the noisy image is displaced, if it clearly is."""
    total: Array = np.zeros(clean[0].shape)
    axes = range(total.ndim)
    for pair in zip(clean, noisy, strict=True):
        a, b = (
            np.fft.rfftn(
                _smoothed(plane, _REGISTRATION_BAND[0]) - _smoothed(plane, _REGISTRATION_BAND[1])
            )
            for plane in pair
        )
        total += np.fft.irfftn(a.conj() * b, total.shape, axes)
    peak = np.unravel_index(total.argmax(), total.shape)
    if total[peak] < _CLEAR_PEAK * total.std() or total[peak] < _ABOVE_NO_SHIFT * total.flat[0]:
        return None
    return tuple(int((i + n // 2) % n - n // 2) for i, n in zip(peak, total.shape, strict=True))


def matched(clean: Sequence[Array], noisy: Sequence[Array], spatial_axes: str) -> list[Array]:
    """The clean patches, all of one shape, at the gain and offset of the noisy ones."""
    if shift := _shift(clean, noisy):
        where = ", ".join(
            f"{n:+d} along {a}" for a, n in zip(spatial_axes, shift, strict=True) if n
        )
        raise ValueError(
            f"The noisy image is misaligned with the clean one, by about {where} (in pixels). "
            "Register or crop the two so that they coincide."
        )
    valid = [np.isfinite(a) & np.isfinite(b) for a, b in zip(clean, noisy, strict=True)]

    def pooled(planes: Sequence[Array]) -> Array:
        return np.concatenate([p[v] for p, v in zip(planes, valid, strict=True)]).astype(float)

    coarse = [
        pooled([_smoothed(plane, _COARSE_BLUR) for plane in planes]) for planes in (clean, noisy)
    ]
    usable = coarse[1].size > 1 and np.ptp(coarse[0]) and np.ptp(coarse[1])
    related = np.corrcoef(coarse)[0, 1] if usable else 0.0
    if related < _RELATED:
        raise ValueError(
            f"The noisy and the clean image look unrelated (correlation {related:.2f}). "
            "They must show the same field of view."
        )
    x, y = pooled(clean), pooled(noisy)
    gain = np.mean((x - x.mean()) * (y - y.mean())) / x.var()
    if np.std(y - gain * x) < _LEAST_NOISE * y.std():
        raise ValueError(
            "The noisy image is the same as the clean one, so there is no noise to learn from. "
            "Give a noisier acquisition, or the clean image alone."
        )
    return [((plane - x.mean()) * gain + y.mean()).astype(plane.dtype) for plane in clean]
