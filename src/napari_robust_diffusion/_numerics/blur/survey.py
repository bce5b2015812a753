"""What deconvolution must know of an image: its dark level, and where to stop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import checks
from ..engine.blocks import Array
from ..noise.robust_statistics import flat_regions
from .convolution import cropped, power_transfer
from .richardson_lucy import momentum

Patch = tuple[Array, Array, Array]  # noisy, denoised, and where they hold data

MOST_ITERATIONS = 40.0

_DARKEST, _DARK = 1e-4, 0.1  # quantiles
_BELOW_DARKEST = 0.25  # of the distance between those two
_FAR_BELOW = 3.0  # deviations of the noise

_BANDS_PER_DECADE, _DECADES = 4, 5  # of the power that passes the blur
_TAPER = 0.25  # the share of a patch's side over which it fades at each end
_SURE = 1.1  # power counts as signal from so many times the noise's on
_NOISE_LEFT = 0.3  # the share of the noise's power that the denoiser is taken to leave
# The model of the error is linear, and the iteration is not. These bring the two into line.
_FREE_ITERATIONS, _SHARE_OF_MODELLED = 3.0, 0.7
_LONGEST_MODELLED = 54
_CLEAR = 2.0  # times the noise's power
_FINEST = 1e-5  # the share of the power that passes, below which the taper's leaks show
_RISE, _BANDS_JOINED = 2.5, 3
_FEWEST_FREQUENCIES = 30


@dataclass(frozen=True)
class Restoration:
    """What was measured of one component."""

    offset: float  # the level of no light
    floor: float  # a flat region below it is padding
    iterations: float

    def __post_init__(self) -> None:
        checks.number("iterations", self.iterations, 0, MOST_ITERATIONS)
        checks.number("offset", self.offset, -np.inf, np.inf)
        checks.number("floor", self.floor, -np.inf, self.offset)

    def __str__(self) -> str:
        return f"dark level {self.offset:.4g}, {self.iterations:.3g} iterations"


class Bands(NamedTuple):
    """Frequencies, grouped by the share of power that passes the blur. The greatest comes first."""

    passed: Array
    counts: Array
    signal: Array  # the mean power, less that of the noise
    noise: Array


def _power(values: Array, is_data: Array) -> Array:
    values = np.where(is_data, values - values.mean(dtype=float, where=is_data), 0)
    for axis, n in enumerate(values.shape):
        from_end = np.minimum(np.arange(n), np.arange(n)[::-1]) + 1
        taper = np.sin(np.pi / 2 * np.minimum(from_end / (_TAPER * (n + 1)), 1)) ** 2
        values *= np.expand_dims(taper, tuple(range(1, values.ndim - axis)))
    return np.square(fft.dctn(values, norm="ortho")).ravel()


def _faded(denoised: Array, is_data: Array) -> Array:
    """Return weights that fall to 0 towards gaps, whose borders would pass for fine detail."""
    from scipy.ndimage import gaussian_filter

    if is_data.all():
        return np.ones(denoised.shape)
    return np.square(np.maximum(2 * gaussian_filter(1.0 * is_data, 4) - 1, 0)) * is_data


def bands(patches: Sequence[Patch], psf: Array) -> Bands:
    last = _BANDS_PER_DECADE * _DECADES
    sums = np.zeros((4, last + 1))
    for noisy, denoised, is_data in patches:
        frequencies = [np.arange(n) / (2 * n) for n in noisy.shape]
        passed = power_transfer(cropped(psf, noisy.shape), frequencies).ravel()
        decades = -np.log10(np.clip(passed, 10.0 ** -(_DECADES + 1), 1))
        band = np.minimum(_BANDS_PER_DECADE * decades, last).astype(int)
        weights = _faded(denoised, is_data)
        with np.errstate(invalid="ignore"):
            parts = noisy - noisy.mean(dtype=float, where=is_data), noisy - denoised
            powers = [_power(weights * part, is_data) for part in parts]
        sums += [np.bincount(band, each, last + 1) for each in (None, passed, *powers)]
    counts = sums[0][sums[0] > 0]
    passed, power, noise = sums[1:, sums[0] > 0] / counts
    if sums[0, last] >= _FEWEST_FREQUENCIES:  # nothing passes there, so all is noise
        noise = np.maximum(noise, power[-1])
    return Bands(np.maximum(passed, 1e-12), counts, np.maximum(power - _SURE * noise, 0), noise)


def best_iterations(found: Bands) -> float:
    """Return the count with the least expected error, which is the blur left plus the noise."""
    left = ahead = 1 - np.sqrt(found.passed)  # the share of the specimen that is still missing
    errors = []
    for step in range(_LONGEST_MODELLED):
        regained = found.signal * (left**2 - 1)
        amplified = _NOISE_LEFT * found.noise * (1 - left) ** 2
        errors.append(np.sum(found.counts / found.passed * (regained + amplified)))
        new = ahead * (1 - found.passed)
        left, ahead = new, new + momentum(step) * (new - left)
    return min(_FREE_ITERATIONS + _SHARE_OF_MODELLED * int(np.argmin(errors)), MOST_ITERATIONS)


def is_too_sharp(patches: Sequence[Patch], psf: Array) -> bool:
    """Whether the specimen would need ever more power at finer detail, to look so under this blur.

    A volume is judged by its projection, since a widefield blur also weakens some coarse detail.
    """
    if psf.ndim == 3:
        psf = psf.sum(axis=0)
        patches = [(a.sum(axis=0), b.sum(axis=0), np.asarray(c.all(axis=0))) for a, b, c in patches]
    if not (patches := [patch for patch in patches if patch[2].all()]):  # a gap's border is sharp
        return False
    found = bands(patches, psf)
    is_clear = (found.signal > _CLEAR * found.noise) & (found.counts >= _FEWEST_FREQUENCIES)
    specimen = (found.signal / found.passed)[is_clear & (found.passed > _FINEST)]
    if specimen.size <= _BANDS_JOINED:
        return False
    # A few bright spots make single bands rise and fall by chance.
    steady = np.convolve(specimen, np.ones(_BANDS_JOINED) / _BANDS_JOINED, "valid")
    return bool(specimen[-2:].min() > _RISE * steady.min())


def _levels(patches: Sequence[Patch]) -> tuple[float, float]:
    """Return the offset and the floor. On a dark background, many pixels are near the darkest."""
    values = np.concatenate([denoised[is_data] for _, denoised, is_data in patches])
    noise = np.concatenate([noisy[is_data] for noisy, _, is_data in patches]) - values
    far = _FAR_BELOW * float(noise.std(dtype=float))
    darkest, dark = np.quantile(values.astype(float), (_DARKEST, _DARK)).tolist()
    offset = darkest - _BELOW_DARKEST * (dark - darkest)
    if darkest >= -far:  # these are counts, and not values with a sign
        offset = max(offset, 0.0)
    return offset, min(darkest - far, offset)


def measured(
    noisy: Sequence[Array], denoised: Sequence[Array], psf: Array
) -> tuple[Restoration, bool]:
    """Return the restoration, and whether the image is too sharp for this function."""
    known = [np.isfinite(each) for each in denoised]
    # Beside noise, a flat region is padding or saturation. Without noise, it is the background.
    live = [is_known & ~flat_regions(each) for each, is_known in zip(noisy, known, strict=True)]
    has_noise = any(((a != b) & c).any() for a, b, c in zip(noisy, denoised, live, strict=True))
    masks = live if has_noise else known
    patches = [each for each in zip(noisy, denoised, masks, strict=True) if each[2].any()]
    if not patches:
        return Restoration(0.0, 0.0, _FREE_ITERATIONS), False
    found = bands(patches, psf)
    return Restoration(*_levels(patches), best_iterations(found)), is_too_sharp(patches, psf)


def is_darker(patches: Sequence[Array], found: Restoration) -> bool:
    """Whether parts of an image lie clearly below the dark level that was measured."""
    for patch in patches:
        values = patch[np.isfinite(patch) & ~flat_regions(patch)].astype(float)
        if (
            values.size
            and values.mean() + _FAR_BELOW * values.std() / values.size**0.5 < found.offset
        ):
            return True
    return False
