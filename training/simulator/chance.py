"""Random numbers and random fields, in the forms that the simulator keeps asking for."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Array = NDArray[Any]
T = TypeVar("T")


class Chance(np.random.Generator):
    def __init__(self, seed: int) -> None:
        super().__init__(np.random.SFC64(seed))

    def happens(self, probability: float) -> bool:
        return self.random() < probability

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def pick(self, weights: Mapping[T, float]) -> T:
        bounds = np.cumsum(list(weights.values()))
        return list(weights)[np.searchsorted(bounds, self.random() * bounds[-1])]

    def white(self, shape: Sequence[int]) -> Array:
        return self.standard_normal(shape, dtype=np.float32)

    def smooth(self, shape: Sequence[int], sigma: float, step: float = 1.0) -> Array:
        """A unit field that changes over `sigma` pixels; planes are `step` apart."""
        field = self.white(
            [int(n * h / sigma / 2) + 3 for n, h in zip(shape, (step, 1, 1), strict=True)]
        )
        for axis, h in enumerate((step, 1, 1)):
            places = np.arange(shape[axis]) * h / sigma / 2 + self.uniform(0.5, 1.5)
            weights = np.exp(-np.square(places[:, None] - np.arange(field.shape[axis])) / 0.9)
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
            field = np.moveaxis(np.tensordot(weights.astype(np.float32), field, (1, axis)), 0, axis)
        return field

    def fractal(self, shape: Sequence[int], step: float, slope: float, longest: float) -> Array:
        """A unit field whose amplitude falls as frequency**-slope, flat beyond `longest` pixels."""
        kz, ky, kx = frequencies(shape)
        angle, stretch = self.uniform(0, np.pi), self.log_uniform(1, 8) if self.happens(0.3) else 1
        along = stretch * (ky * math.cos(angle) + kx * math.sin(angle))
        across = kx * math.cos(angle) - ky * math.sin(angle)
        power = (kz / step) ** 2 + along**2 + across**2 + longest**-2
        return standardised(filtered(self.white(shape), power ** (-slope / 2)))


def frequencies(shape: Sequence[int]) -> tuple[Array, Array, Array]:
    """Cycles a pixel along the last three axes, laid out as in a real Fourier transform."""
    kz, ky, kx = fft.fftfreq(shape[-3]), fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1])
    return np.float32(kz[:, None, None]), np.float32(ky[:, None]), np.float32(kx)


def filtered(image: Array, response: Array) -> Array:
    axes = (-3, -2, -1)
    spectrum = fft.rfftn(image, axes=axes) * response.astype(np.float32)
    return fft.irfftn(spectrum, image.shape[-3:], axes=axes)


def blurred(image: Array, sigma: float, sigma_z: float = 0.0) -> Array:
    sigmas = (sigma_z * (image.shape[-3] > 1), sigma, sigma)
    return ndimage.gaussian_filter(image, sigmas, axes=(-3, -2, -1), truncate=3.5)


def standardised(field: Array) -> Array:
    return (field - field.mean()) / (field.std() + 1e-20)


def normalised(image: Array) -> Array:
    """Scaled so that the bright parts, but for the few brightest pixels, are about 1."""
    bright = max(np.quantile(image.ravel()[::7], 0.99), 0.15 * image.max(), 1e-20)
    return (image / bright).astype(np.float32)


def soft_step(distance: Array, width: float = 0.6) -> Array:
    """Return a step from 0 to 1 where `distance` turns positive, anti-aliased."""
    return np.clip(0.5 + distance / (2 * width), 0, 1)
