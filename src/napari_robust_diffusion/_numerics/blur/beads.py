"""From the image of a bead, or any array, to a point spread function on the image's own voxels."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..engine.blocks import Array
from ..noise.robust_statistics import MAD_TO_SIGMA
from .convolution import cropped, radii

_LEVEL_RIM = 0.02  # of the peak; a rim that rises more inwards is the function's own skirt
_CLEAR_PEAK = 10.0  # deviations of the noise
_ABOVE_NOISE = 2.5  # deviations of the mean around a voxel
_ON_A_VOXEL = 0.05  # a middle so near to a voxel's is not moved
_NEGLIGIBLE = 1e-4  # the share of the light that is cut off along each axis
_LONGEST_RADII = {1: 4095, 2: 255, 3: 63}
_LEVELS = np.iinfo(np.uint16).max
_MOST_VALUES = 127**3


def _rim(values: Array, inset: int = 0) -> Array:
    """Return each plane's outermost pixels, as an array of (planes, pixels)."""
    lateral = values.shape[-2:]
    is_rim = np.zeros(lateral, bool)
    is_rim[tuple(slice(inset, n - inset) for n in lateral)] = True
    is_rim[tuple(slice(inset + 1, n - inset - 1) for n in lateral)] = False
    return values.reshape(-1, *lateral)[:, is_rim]


def _background(values: Array) -> tuple[float, float]:
    """Return the level around the bead and its noise. Both are 0 if the spot fills the array."""
    if min(values.shape[-2:]) < 3:
        return 0.0, 0.0
    outer, inner = _rim(values), _rim(values, 1)
    noise = MAD_TO_SIGMA * float(np.median(np.abs(np.diff(outer, 2) if outer.shape[1] > 2 else 0)))
    noise /= math.sqrt(6)
    # Near the focus, the least light reaches the rim.
    levels = np.array([_typical(plane, noise) for plane in outer])
    level = float(levels[levels <= levels.min() + noise / 2].mean())
    rise = abs(np.median(inner) - np.median(outer))
    if rise > _LEVEL_RIM * np.ptp(values) + noise and values.min() >= 0:
        return 0.0, 0.0
    return level, noise


def _typical(values: Array, noise: float) -> float:
    """Return a mean that ignores outliers. The median of whole counts would be too coarse."""
    middle = np.quantile(values, 0.5, method="lower")
    return float(values[np.abs(values - middle) <= 3 * noise].mean())


def _bead(values: Array) -> Array:
    """Return the light of the brightest bead alone."""
    from scipy import ndimage

    level, noise = _background(values)
    light = values - level
    if -light.min() > max(light.max(), _CLEAR_PEAK * noise):
        raise ValueError(
            "The point spread function is dark on a bright background, or negative. It must be a "
            "bright spot: invert it, as in psf.max() - psf."
        )
    if light.max() <= _CLEAR_PEAK * noise:
        raise ValueError(
            "The point spread function shows no spot that stands out of its background. Give the "
            "image of one bright bead, or the microscope's optics."
        )
    around = ndimage.uniform_filter(light, 3) if noise else light
    parts, _ = ndimage.label(around > _ABOVE_NOISE * noise / math.sqrt(3**light.ndim))
    light = np.where(parts == parts.flat[around.argmax()], light, 0) if noise else light
    return np.maximum(light, 0)


def _middle(light: Array) -> list[float]:
    from scipy import ndimage

    parts, count = ndimage.label(light >= light.max() / 2, np.ones((3,) * light.ndim))
    centre = tuple(n // 2 for n in light.shape)
    core = parts == parts.flat[light.argmax()]
    if all(n % 2 for n in light.shape) and light[centre] >= (1 - _ON_A_VOXEL) * light.max():
        middle = [float(n) for n in centre]
    else:
        middle = list(ndimage.center_of_mass(core * (light - light.max() / 2)))
    peak = np.unravel_index(light.argmax(), light.shape) if light[centre] < light.max() else centre
    if any(n > 2 and at in (0, n - 1) for at, n in zip(peak, light.shape, strict=True)):
        raise ValueError(
            "The point spread function is brightest at its border. Crop it with the bead in the "
            "middle. If it is wrapped around its corners, pass np.fft.fftshift(psf)."
        )
    if count > 1 and np.count_nonzero(parts) > 1.5 * np.count_nonzero(core):
        raise ValueError("The point spread function shows several spots. Crop it to one bead.")
    return [round(at) if abs(at - round(at)) < _ON_A_VOXEL else at for at in middle]


def _rebinned(light: Array, axis: int, middle: float, step: float) -> Array:
    """Share the light among voxels that are `step` old ones wide, with one at the `middle`."""
    from scipy.interpolate import PchipInterpolator

    light = np.moveaxis(light, axis, 0)
    n = len(light)
    radius = min(math.ceil(max(middle, n - 1 - middle) / step), _LONGEST_RADII[light.ndim])
    totals = np.concatenate([np.zeros_like(light[:1]), light.cumsum(axis=0)])
    borders = np.clip(middle + 0.5 + step * (np.arange(-radius, radius + 2) - 0.5), 0, n)
    with np.errstate(over="ignore"):  # in its slopes, where there is next to no light
        shared = np.diff(PchipInterpolator(np.arange(n + 1), totals)(borders), axis=0)
    return np.moveaxis(np.maximum(shared, 0), 0, axis)


def prepared(values: Array, steps: Sequence[float]) -> Array:
    """Return the function with odd sides and a sum of 1. The new voxels are `steps` old ones."""
    if not np.isfinite(values).all():
        raise ValueError("The point spread function holds NaN or infinite values. Replace them.")
    values = values.astype(float)
    is_box = np.ptp(values) == 0 and math.isclose(values.sum(), 1, rel_tol=1e-3)
    light = values if is_box else _bead(values)
    middle = [(n - 1) / 2 for n in light.shape] if is_box else _middle(light)
    for axis, (at, step) in enumerate(zip(middle, steps, strict=True)):
        light = _rebinned(light, axis, at, step)
    return cropped(light, radii(light, 1 - _NEGLIGIBLE))


@dataclass(frozen=True)
class Sampled:
    """A function as text: the square roots of its values in 16 bits, under zlib and Base64."""

    shape: tuple[int, ...]
    roots: str
    kind: Literal["sampled"] = "sampled"

    def __post_init__(self) -> None:
        if not all(n > 0 and n % 2 for n in self.shape) or math.prod(self.shape) > _MOST_VALUES:
            raise ValueError(f"shape must have odd sides, and at most {_MOST_VALUES} values.")
        try:
            self.values()
        except (ValueError, zlib.error, FloatingPointError) as error:
            raise ValueError(f"roots must hold the function's values ({error}).") from None

    @classmethod
    def of(cls, psf: Array) -> "Sampled":
        roots = np.rint(_LEVELS * np.sqrt(psf / psf.max())).astype("<u2")
        return cls(psf.shape, base64.b64encode(zlib.compress(roots.tobytes())).decode())

    @cached_property
    def _values(self) -> Array:
        content = zlib.decompressobj().decompress(base64.b64decode(self.roots), 2 * _MOST_VALUES)
        values = np.square(np.frombuffer(content, "<u2").reshape(self.shape), dtype=float)
        with np.errstate(invalid="raise"):
            return values / values.sum()

    def values(self) -> Array:
        return self._values

    def __str__(self) -> str:
        return f"a given function of {' × '.join(map(str, self.shape))} voxels"
