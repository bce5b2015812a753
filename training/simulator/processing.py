"""What befalls an image between the detector and the denoiser."""

import io

import numpy as np
from PIL import Image

from .chance import Array, Chance, blurred, filtered, frequencies
from .detectors import Pair, unbiased


def uneven(r: Chance, noisy: Array, clean: Array) -> Pair:
    """Mosaics, and corrections of shading, depth or bleaching, leave noise that varies by place."""
    shape = noisy.shape[1:]
    kind = r.pick({"mosaic": 2, "shading": 2, "depth": 2 * (shape[0] > 1)})
    if kind == "mosaic":
        y, x = (np.arange(n) > r.uniform(0.2, 0.8) * n for n in shape[1:])
        gain = r.normal(0, 0.5, (2, 2))[np.ix_(y.astype(int), x.astype(int))]
    elif kind == "shading":
        gain = 0.5 * r.smooth(shape, 30, 3)
    else:
        gain = r.normal(0, 0.1) * (np.arange(shape[0]) - shape[0] / 2)[:, None, None]
    return clean + np.exp(gain) * (noisy - clean), clean


def _resampling(r: Chance, length: int, factor: float, order: int) -> Array:
    places = (np.arange(length) + r.uniform(0, 1)) / factor + r.uniform(0, 1 - 1 / factor) * (
        length - 1
    )
    distance = abs(np.minimum(places, length - 1)[:, None] - np.arange(length))
    if order == 0:
        weights = np.eye(length)[distance.argmin(axis=1)]
    elif order == 1:
        weights = np.maximum(1 - distance, 0)
    else:  # Lanczos
        weights = np.sinc(distance) * np.sinc(distance / order) * (distance < order)
    return np.float32(weights / weights.sum(axis=1, keepdims=True))


def resampled(r: Chance, noisy: Array, clean: Array) -> Pair:
    """Enlarged, registered or resliced."""
    order = r.pick({0: 3, 1: 4, 2: 2, 3: 1})
    factor = r.pick(
        {2.0: 4, 3.0: 1.2, 4.0: 1.2, r.uniform(1.1, 4.5): 2, r.uniform(1, 1.1): 2 * (order > 0)}
    )
    is_volume = noisy.shape[1] > 1
    for axis in r.pick({(2, 3): 6, (2,): 1, (1,): 7 * is_volume, (1, 2, 3): 2 * is_volume}):
        matrix = _resampling(r, noisy.shape[axis], factor, order)
        noisy, clean = (
            np.moveaxis(np.tensordot(matrix, a, (1, axis)), 0, axis) for a in (noisy, clean)
        )
    return noisy, clean


def sharpened(r: Chance, noisy: Array, clean: Array) -> Pair:
    """An unsharp mask, or Wiener deconvolution."""
    if r.happens(0.5):
        amount, sigma = r.uniform(0.3, 2), r.uniform(0.7, 2)
        return tuple(a + amount * (a - blurred(a, sigma)) for a in (noisy, clean))
    kz, ky, kx = frequencies(noisy.shape)
    transfer = np.exp(
        -2 * (np.pi * r.uniform(0.6, 1.4)) ** 2 * (ky**2 + kx**2 + r.random() * kz**2)
    )
    response = transfer / (transfer**2 + r.log_uniform(0.01, 0.3))
    return filtered(noisy, response), filtered(clean, response)


def toned(r: Chance, noisy: Array, clean: Array) -> Pair:
    """A gamma curve, for display."""
    black, exponent = np.quantile(noisy, 0.002), r.uniform(0.4, 0.9)
    return unbiased(*(np.maximum(a - black, 0) ** exponent for a in (noisy, clean)), clean)


def clipped(r: Chance, noisy: Array, clean: Array) -> Pair:
    low, high = np.quantile(
        noisy, (r.log_uniform(0.003, 0.5) * r.happens(0.5), 1 - r.log_uniform(0.001, 0.2))
    )
    if high <= low:
        return noisy, clean
    margin = 3 * (noisy - clean).std()
    level = np.clip(clean, low - margin, high + margin)
    return unbiased(np.clip(noisy, low, high), np.clip(clean, low, high), level)


def quantised(r: Chance, noisy: Array, clean: Array) -> Pair:
    step = (noisy - clean).std() * r.log_uniform(0.2, 2.5)
    if not step:
        return noisy, clean
    return unbiased(np.round(noisy / step) * step, clean, clean)


def compressed(r: Chance, noisy: Array, clean: Array) -> Pair:
    if len(noisy) == 2:  # JPEG holds one component or three
        return noisy, clean
    low, span = noisy.min(), np.ptp(noisy) + 1e-9
    quality, planes = int(r.uniform(65, 98)), []
    for plane in np.moveaxis(np.uint8((noisy - low) / span * 255 + 0.5), 0, -1):
        file = io.BytesIO()
        Image.fromarray(plane.squeeze()).save(file, "JPEG", quality=quality)
        planes.append(np.atleast_3d(Image.open(file)))
    return np.moveaxis(np.float32(planes), -1, 0) / 255 * span + low, clean


def region(r: Chance, shape: tuple[int, ...]) -> Array:
    """A half-plane or a blob."""
    if r.happens(0.35):
        return r.smooth(shape[-3:], 20, 2) > r.uniform(0.3, 1)
    y, x = np.indices(shape[-2:]) - np.reshape(shape[-2:], (2, 1, 1)) / 2
    angle = r.uniform(0, 2 * np.pi) if r.happens(0.4) else np.pi / 2 * r.integers(4)
    return (y * np.cos(angle) + x * np.sin(angle) > r.uniform(0.05, 0.3) * shape[-1])[None]


def padded(r: Chance, noisy: Array, clean: Array) -> Pair:
    """Constant where a registration, a mask or a round field of view left nothing."""
    outside = region(r, noisy.shape)
    value = noisy.min() - r.pick({0: 1, r.log_uniform(0.1, 20): 1}) * noisy.std()
    return np.where(outside, value, noisy), np.where(outside, value, clean)


def with_extremes(r: Chance, noisy: Array, clean: Array) -> Pair:
    """Stuck pixels, a stuck line or beads, which are to stay where they are."""
    shape, height = (
        noisy.shape[-2:],
        max((noisy - clean).std(), 0.2 * clean.std()) * r.log_uniform(15, 600),
    )
    kind = r.pick({"pixels": 3, "line": 1, "beads": 2})
    places = r.random(shape) < r.log_uniform(1e-4, 2e-3)
    if kind == "beads":
        beads = blurred(places[None].astype(np.float32), r.uniform(0.7, 2))
        beads = height * beads / (beads.max() + 1e-9)
        return noisy + beads, clean + beads
    if kind == "line":
        places = np.arange(shape[0])[:, None] == r.integers(shape[0])
    elif r.happens(0.4):
        places |= np.roll(places, 1, r.integers(2))
    value = clean.mean() + height * r.pick({1: 4, -1: 1})
    return np.where(places, value, noisy), np.where(places, value, clean)


def with_gaps(r: Chance, noisy: Array, clean: Array) -> Pair:
    """NaN in a region or here and there, or all but a strip, which is how a 1-D signal looks."""
    kind = r.pick({"region": 2, "pixels": 2, "strip": 3 * (noisy.shape[1] == 1)})
    if kind == "region":
        missing = region(r, noisy.shape)
    elif kind == "pixels":
        missing = r.random(noisy.shape[1:]) < r.log_uniform(0.001, 0.3)
    else:
        missing = (np.arange(noisy.shape[2]) - noisy.shape[2] // 2)[:, None]
        missing = (missing < 0) | (missing >= r.pick({1: 3, r.integers(2, 9): 1}))
    return np.where(missing, np.nan, noisy), clean


# In the order in which they may happen, with their probabilities.
STEPS = {
    uneven: 0.09,
    resampled: 0.13,
    sharpened: 0.04,
    toned: 0.03,
    clipped: 0.1,
    quantised: 0.08,
    compressed: 0.03,
    padded: 0.04,
    with_extremes: 0.04,
    with_gaps: 0.035,
}


def processed(r: Chance, noisy: Array, clean: Array) -> Pair:
    for step, probability in STEPS.items():
        if r.happens(probability):
            noisy, clean = (a.astype(np.float32, copy=False) for a in step(r, noisy, clean))
    return noisy, clean
