"""Awkward kinds of noise on one specimen. Each gives the noisy image and its truth."""

import numpy as np
from scenes import regions
from scipy import fft, ndimage


def cells(shape=(256, 256)):
    """Blurred objects with some texture, from 0 to about 1."""
    rng = np.random.default_rng(3)
    texture = np.exp(3 * ndimage.gaussian_filter(rng.normal(size=shape), 3))
    return ndimage.gaussian_filter((regions(shape, width=9) == 2) * texture, 1.2)


def starved_scanner(rng, light):
    pulses = rng.exponential(40, light.shape) * rng.poisson(0.03 + 0.8 * light)
    smeared = (a + 0.4 * np.roll(a, 1, axis=1) for a in (pulses, 1.2 + 32 * light))
    return tuple(smeared)


def tomogram(rng, light):
    radius = np.hypot(*np.meshgrid(*map(fft.fftfreq, light.shape), indexing="ij"))
    noise = fft.ifft2(fft.fft2(rng.normal(size=light.shape)) * radius**0.5 * (radius < 0.33)).real
    return light + 0.5 * noise / noise.std(), light


def enlarged(order):
    def record(rng, light):
        clean = 4 + 30 * light[::2, ::2]
        pair = rng.poisson(clean).astype(float), clean
        return tuple(ndimage.zoom(a, 2, order=order, grid_mode=True, mode="nearest") for a in pair)

    return record


def intensifier(rng, light):
    clean = 2 + 15 * light
    noisy, clean = (ndimage.gaussian_filter(1.0 * a, 0.9) for a in (rng.poisson(clean), clean))
    return noisy + rng.normal(0, 0.1, light.shape), clean


def mosaic(rng, light):
    sigma = np.where(np.arange(light.shape[1]) < light.shape[1] // 2, 0.08, 0.25)
    return light + sigma * rng.normal(size=light.shape), light


def subtracted_background(rng, light):
    haze = np.linspace(3, 300, light.shape[1])
    return rng.poisson(40 * light + haze) - haze, 40 * light


def rows_and_tails(rng, light):
    read = 1.5 * rng.standard_t(4, light.shape) + rng.normal(0, 2, (len(light), 1))
    return rng.poisson(3 + 30 * light) + read, 3 + 30 * light


def clipped_black(rng, light):
    def record(count):
        return np.maximum(60 * light + rng.normal(0, 15, (count, *light.shape)), 0).mean(axis=0)

    return record(1), record(200)


def speckle(rng, light):
    fields = ndimage.gaussian_filter(rng.normal(size=(2, *light.shape)), (0, 0.6, 0.6))
    power = np.square(fields).sum(axis=0)
    return (0.2 + light) * power / power.mean(), 0.2 + light


AWKWARD = {
    "starved scanner": starved_scanner,
    "tomogram": tomogram,
    "repeated pixels": enlarged(0),
    "interpolated": enlarged(1),
    "intensifier": intensifier,
    "mosaic": mosaic,
    "subtracted background": subtracted_background,
    "rows and tails": rows_and_tails,
    "clipped black": clipped_black,
    "speckle": speckle,
}
