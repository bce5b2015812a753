"""From a specimen to the light that reaches the detector."""

import numpy as np
from scipy import ndimage

from .chance import Array, Chance, blurred, filtered, frequencies, normalised, soft_step
from .specimens import Grid


def imaged(r: Chance, specimen: Array, grid: Grid) -> Array:
    sigma = r.pick({r.uniform(0.25, 0.7): 4.2, r.uniform(0.7, 1.6): 4.6, r.uniform(1.6, 3.5): 1.2})
    sigma_z = min(sigma * r.log_uniform(0.8, 3.5) / grid.step, 4)
    is_cell = r.happens(0.3)
    if is_cell:  # with an outline, and nothing at all beyond it
        size = r.log_uniform(12, 45)
        depth = size * (r.smooth(grid.shape, size, grid.step) + r.uniform(-0.3, 1)) / 2
        cortex = r.uniform(0.3, 2) * r.happens(0.4) * np.exp(-np.square(depth - 1))
        specimen = (specimen + r.uniform(0, 0.5) + cortex) * soft_step(depth, r.log_uniform(0.6, 3))
    image = blurred(specimen, sigma, sigma_z)
    if r.happens(0.2 if is_cell else 0.55):  # light from out of focus
        kz, ky, kx = frequencies(grid.shape)
        radial = np.hypot(ky, kx) * r.log_uniform(12, 120)
        haze = filtered(image, np.exp(-radial - 8 * abs(kz) * (1 + sigma_z)))
        image = image + r.log_uniform(0.2, 4) * np.maximum(haze, 0)
    image = normalised(image)
    if r.happens(0.2):
        image = _transmitted(r, image)
    if r.happens(0.3):
        image *= np.exp(r.uniform(0.05, 0.5) * r.smooth(grid.shape, 40, grid.step))
    if grid.is_volume and r.happens(0.25):
        image = _sectioned(r, image)
    return image


def sectioned_optically(r: Chance, specimen: Array, grid: Grid) -> Array:
    """Sharp and without haze, as a confocal or light-sheet microscope or deconvolution gives it."""
    sigma = r.log_uniform(0.4, 1.6)
    image = blurred(specimen, sigma, min(sigma * r.log_uniform(0.8, 3) / grid.step, 4))
    image /= image.max() + 1e-9
    if r.happens(0.3):  # a label that saturates its target
        image = np.tanh(r.uniform(1, 4) * image)
    return image


def electron_micrograph(r: Chance, stain: Array, grid: Grid) -> Array:
    sigma = r.log_uniform(0.2, 0.9)
    image = blurred(stain, sigma, sigma / grid.step)
    if r.happens(0.8):
        image = normalised(np.exp(-r.uniform(0.5, 2) * image))
    return _sectioned(r, image) if grid.is_volume and r.happens(0.3) else image


def _transmitted(r: Chance, image: Array) -> Array:
    """Absorption, the halos of phase contrast or defocus, or the relief of DIC and SEM."""
    kind = r.pick({"absorption": 5, "phase": 2, "relief": 1})
    if kind == "phase":
        image = image - r.uniform(0.6, 1) * blurred(image, r.uniform(1.5, 5))
    elif kind == "relief":
        image = r.normal() * np.gradient(image, axis=1) + r.normal() * np.gradient(image, axis=2)
    image = image / max(np.quantile(abs(image), 0.99), 0.2 * abs(image).max(), 1e-9)
    return normalised(np.exp(-r.uniform(0.4, 2) * image))


def _sectioned(r: Chance, image: Array) -> Array:
    """Planes that are not quite aligned, nor equally bright."""
    jitter, flicker = r.log_uniform(0.05, 1.5), r.log_uniform(0.005, 0.1)
    planes = [ndimage.shift(p, r.normal(0, jitter, 2), order=1, mode="mirror") for p in image]
    return np.float32(planes * np.exp(r.normal(0, flicker, (len(image), 1, 1))))


def combed(r: Chance, light: Array) -> Array:
    """A bidirectional scan, whose two directions do not quite line up."""
    shift = r.uniform(0.7, 5) * r.pick({1: 1, -1: 1})
    light = light.copy()
    light[..., 1::2, :] = ndimage.shift(
        light[..., 1::2, :], (0, 0, 0, shift), order=1, mode="mirror"
    )
    return light


def with_grain(r: Chance, image: Array) -> Array:
    """Real specimens have detail as fine as the pixels, which a denoiser should not disown."""
    grain, size = r.white(image.shape[-3:]), r.log_uniform(0.008, 0.08)
    if r.happens(0.65):
        coarser = blurred(grain, r.uniform(0.5, 1.2), r.uniform(0, 0.8))
        grain, size = (
            coarser / coarser.std() + r.uniform(0, 0.3) * grain,
            r.log_uniform(0.025, 0.18),
        )
    return np.abs(image + size * grain * np.sqrt(np.abs(image) + r.log_uniform(0.001, 0.3)))
