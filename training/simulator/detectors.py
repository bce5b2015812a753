"""From light to numbers. Each detector turns (components, Z, Y, X) into a noisy and a clean image.

The clean one is the mean of the noisy one, since a filter that keeps totals cannot undo a bias.
"""

import math

import numpy as np
from scipy import fft, ndimage

from .chance import Array, Chance, blurred, filtered, frequencies, standardised

Pair = tuple[Array, Array]  # noisy, clean

_MANY_PHOTONS = 40  # from here on a Gaussian, which is quicker to draw, serves for Poisson's law


def _counts(r: Chance, photons: Array) -> Array:
    if photons.min() > _MANY_PHOTONS:
        return photons + np.sqrt(photons) * r.white(photons.shape)
    return r.poisson(photons).astype(np.float32)


def _contrast(light: Array) -> float:
    return max(float(light.std()), 0.06)


def _noise_level(r: Chance, light: Array) -> float:
    return _contrast(light) * r.pick({r.log_uniform(0.15, 1.2): 6, r.log_uniform(0.04, 5): 3})


def unbiased(noisy: Array, clean: Array, level: Array) -> Pair:
    """Add a nonlinear step's bias, as a function of `level`, to the clean image."""
    clean = clean.copy()
    for own, mean, x in zip(noisy, clean, level, strict=True):
        stride = 1 + 2 * (x.size // 12_000)
        sample, errors = x.ravel()[::stride], (own - mean).ravel()[::stride]
        knots = np.quantile(sample, (0, 0.25, 0.6, 0.8, 0.92, 0.98, 1))
        knots = knots[np.append(True, np.diff(knots) > 0.02 * np.ptp(knots))]
        hats = np.array([np.interp(sample, knots, unit) for unit in np.eye(len(knots))])
        bias = np.linalg.solve(hats @ hats.T + np.eye(len(knots)), hats @ errors)
        mean += np.interp(x, knots, bias)
    return noisy, clean


def _read_noise(r: Chance, shape: tuple[int, ...]) -> Array:
    noise = r.white(shape)
    if r.happens(0.3):  # each pixel of an sCMOS chip has its own, and a few have far more
        noise *= np.exp(r.uniform(0.1, 0.6) * r.white(shape[-2:]) - 0.15)
    if r.happens(0.2):
        for lines in r.pick({((-2,),): 3, ((-1,),): 2, ((-2,), (-1,)): 2}):
            line_shape = [n if axis - 4 in lines or axis < 2 else 1 for axis, n in enumerate(shape)]
            noise += r.log_uniform(0.1, 1.5) * r.white(line_shape)
    return noise


def camera(r: Chance, light: Array) -> Pair:
    """CCD, sCMOS, EMCCD and intensified cameras."""
    photons = r.pick({r.log_uniform(4, 120): 7, r.log_uniform(1, 3000): 3})
    clean = photons * (light + r.log_uniform(0.005, 1.5))
    haze = 0.0
    if r.happens(0.08):  # a background that is later subtracted
        haze = photons * r.log_uniform(0.3, 6) * np.exp(r.smooth(light.shape[1:], 35, 4))
    noisy = _counts(r, clean + haze)
    if r.happens(0.2):
        noisy = r.standard_gamma(noisy, dtype=np.float32)
    noisy = noisy - haze
    read = r.log_uniform(0.2, 4)
    if r.happens(0.11):  # a scintillator or an intensifier spreads each photon
        spread = r.uniform(0.4, 1.25)
        noisy, clean = blurred(noisy, spread), blurred(clean, spread)
        read = float((noisy - clean).std()) * r.log_uniform(0.03, 0.8)
    return noisy + read * _read_noise(r, light.shape), clean


def well_exposed(r: Chance, light: Array) -> Pair:
    """A camera whose shot noise is slight. The light's mean is 1."""
    clean = r.log_uniform(30, 20_000) * light
    return _counts(r, clean) + r.log_uniform(0.5, 5) * r.white(light.shape), clean


def point_scanner(r: Chance, light: Array) -> Pair:
    """Confocal, two-photon and STED, with an analogue or a counting detector."""
    clean = r.pick({r.log_uniform(2, 50): 5.5, r.log_uniform(0.3, 3): 3, r.log_uniform(25, 300): 2})
    clean = clean * (light + r.log_uniform(0.0005, 0.1))
    noisy = _counts(r, clean)
    if r.happens(0.3):
        return noisy, clean
    evenness = r.log_uniform(1, 12)
    noisy = r.standard_gamma(noisy * evenness, dtype=np.float32) / evenness
    noisy += r.log_uniform(0.01, 0.5) * (
        _read_noise(r, light.shape) if r.happens(0.3) else r.white(light.shape)
    )
    if r.happens(0.6):  # the amplifier is slower than the scan
        tail = r.log_uniform(0.03, 0.6) ** np.arange(r.pick({2: 1, 5: 1}))
        noisy, clean = (ndimage.convolve1d(a, tail / tail.sum()) for a in (noisy, clean))
    if r.happens(0.35):  # the black level is set too high
        black = r.uniform(0, 0.35)
        return unbiased(np.maximum(noisy - black, 0), clean, clean)
    return noisy, clean


def white(r: Chance, light: Array) -> Pair:
    noise = r.white(light.shape) if r.happens(0.85) else _read_noise(r, light.shape)
    return light + _noise_level(r, light) * noise, light


def slight(r: Chance, light: Array) -> Pair:
    return light + r.log_uniform(0.03, 0.3) * _contrast(light) * r.white(light.shape), light


def reconstruction(r: Chance, light: Array) -> Pair:
    """CT and tomograms: noise that rises with frequency, ends early, and has directions."""
    kz, ky, kx = frequencies(light.shape)
    first, second = ky, kx
    if light.shape[1] > 1 and r.happens(0.6):  # the axis of rotation lies in the plane
        first = kz
    radius, angle = np.hypot(first, second), np.arctan2(first, second)
    cutoff = r.uniform(0.17, 0.6)
    window = np.exp(-((radius / cutoff) ** r.log_uniform(2, 12)))
    response = (radius + 0.01) ** r.uniform(0, 0.8) * window
    if first is kz and r.happens(0.7):
        wedge = abs(angle) <= np.radians(r.uniform(45, 70))
        response, light = response * wedge, filtered(light, wedge * np.ones_like(ky))
    elif r.happens(0.5):  # streaks along the longest paths
        streaks = np.cos(angle - r.uniform(0, np.pi)) ** 2
        response = response * (1 + r.log_uniform(0.5, 8) * streaks ** r.log_uniform(1, 100))
    if r.happens(0.6):
        light = filtered(light, window)
    noise = standardised(filtered(r.white(light.shape), response))
    return light + _noise_level(r, light) * noise, light


def streaked(r: Chance, light: Array) -> Pair:
    """CT by filtered back-projection. Rays through dense parts have few photons, and so streak."""
    depth, height, width = light.shape[1:]
    y, x = np.indices((height, width), dtype=np.float32) - height / 2
    bins, views = 2 * (height + width), int(r.log_uniform(40, 160))
    angles = r.uniform(0, np.pi) + np.pi * np.arange(views) / views
    rays = np.arange(bins) - bins / 2
    absorbed = r.uniform(0, 3) * np.cos(angles - r.uniform(0, np.pi))[:, None] ** 2 + 0 * rays
    for cy, cx in r.uniform(-0.8, 0.8, (r.integers(5), 2)) * height:
        distance = rays - (cy * np.sin(angles) + cx * np.cos(angles))[:, None]
        absorbed += r.uniform(0.5, 3) * np.exp(-np.square(distance / r.log_uniform(3, 30)))
    k = fft.rfftfreq(bins)
    ramp = k * np.exp(-((k / r.uniform(0.2, 0.7)) ** r.log_uniform(2, 8)))
    sinogram = r.white((len(light), depth, views, bins)) * np.exp(absorbed / 2)
    sinogram = np.float32(fft.irfft(fft.rfft(sinogram) * ramp))
    noise = np.zeros(light.shape, np.float32)
    for view, angle in zip(np.moveaxis(sinogram, 2, 0), angles.tolist(), strict=True):
        share, ray = np.modf(y * math.sin(angle) + x * math.cos(angle) + bins / 2)
        ray = ray.astype(int)
        noise += view[..., ray] + share * np.diff(view)[..., ray]
    noise = standardised(blurred(noise, 0, r.uniform(0, 0.8)))
    return light + _noise_level(r, light) * noise, light


def tomogram(r: Chance, light: Array) -> Pair:
    """Electron tomography at a low dose: weighted back-projection over a limited range of tilts."""
    kz, ky, kx = frequencies(light.shape)
    radius, angle = np.hypot(kz, kx), np.arctan2(kz, kx)
    beyond = (abs(angle) - np.radians(r.uniform(48, 70))) / r.log_uniform(0.01, 0.1)
    wedge = (1 - np.tanh(beyond)) / 2 * np.ones_like(ky)
    window = np.exp(-((radius / r.uniform(0.25, 0.55)) ** r.log_uniform(3, 16)))
    if r.happens(0.3):  # the projections were binned or filtered
        window = window * np.exp(-((ky / r.uniform(0.3, 0.7)) ** 2))
    response = (radius + 0.003) ** r.uniform(0.25, 0.65) * window * wedge
    light = filtered(light, np.where(radius > 0, wedge, 1))
    noise = standardised(filtered(r.white(light.shape), response))
    return light + r.log_uniform(0.8, 6) * (light.std() + 1e-4) * noise, light


def magnitude(r: Chance, light: Array) -> Pair:
    """MRI: the modulus of a complex image, often interpolated by zero filling."""
    kz, ky, kx = frequencies(light.shape)
    band = np.ones_like(kz * ky * kx)
    for k in (ky, kx, kz) if r.happens(0.6) else ():
        band *= abs(k) <= r.uniform(0.25, 0.6)
    light, level = filtered(light, band), _noise_level(r, light)
    real, imaginary = (level * standardised(filtered(r.white(light.shape), band)) for _ in range(2))
    clean = np.hypot(light, level)
    return unbiased(np.hypot(light + real, imaginary), clean, clean)


def speckle(r: Chance, light: Array) -> Pair:
    """OCT, ultrasound and radar."""
    size = r.uniform(0.2, 1.2)
    grain = (0, r.uniform(0, 0.6), size, size * r.log_uniform(0.6, 1.4))
    looks = r.pick({1: 6, 2: 1, 4: 1})
    fields = (ndimage.gaussian_filter(r.white(light.shape), grain) for _ in range(2 * looks))
    power = sum(np.square(field) for field in fields)
    power /= power.mean()
    clean = light + r.log_uniform(0.01, 0.3)
    if r.happens(0.22):  # shown in decibels
        clean, noise = r.uniform(1, 3) * np.log(clean), np.log(power + 1e-4)
        noisy, clean = clean + noise, clean + noise.mean()
        return unbiased(np.maximum(noisy, np.quantile(noisy, r.uniform(0, 0.2))), clean, clean)
    exponent = r.pick({1.0: 3, 0.5: 1})
    return (clean * power) ** exponent, clean**exponent * (power**exponent).mean()


_LUMA = np.float32([0.3, 0.55, 0.15])
_GREEN = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4
_RED_OR_BLUE = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]], np.float32) / 4


def _demosaiced(image: Array, follow_green: bool) -> Array:
    y, x = np.indices(image.shape[-2:]) % 2

    def filled(plane: Array, sites: Array, weights: Array) -> Array:
        return ndimage.convolve(plane * sites, weights[None], mode="mirror")

    green = filled(image[1], y != x, _GREEN)
    base = green * follow_green
    red, blue = (
        base + filled(image[c] - base, (y == k) & (x == k), _RED_OR_BLUE)
        for c, k in ((0, 0), (2, 1))
    )
    return np.array([red, green, blue])


def colour_camera(r: Chance, light: Array) -> Pair:
    """A Bayer sensor and its developing. Of a grey scene, one colour or their mean is kept."""
    is_grey = len(light) == 1
    balance = np.float32([r.uniform(0.4, 1), 1, r.uniform(0.4, 1)])[:, None, None, None]
    if is_grey:
        balance = np.exp(r.normal(0, 0.7, balance.shape)).astype(np.float32)
    gamma = r.uniform(1.6, 2.4) if r.happens(0.25 if is_grey else 0.85) else 1.0
    photons = r.log_uniform(3, 200) if is_grey else r.log_uniform(20, 1500)
    clean = photons * balance * (light**gamma + r.log_uniform(0.005, 0.4 if is_grey else 0.05))
    noisy = _counts(r, clean) + r.log_uniform(0.5, 4) * r.white(clean.shape)
    follow_green, softening = r.happens(0.6), r.uniform(0.3, 0.8) * r.happens(0.6)
    saturation, colour_blur = r.uniform(1, 2), r.uniform(0.5, 3) * r.happens(0.65)
    crispness, crisp_width = r.uniform(0.3, 1.5) * r.happens(0.5), r.uniform(0.8, 1.8)
    kept = r.pick({(0, 1, 2): 2, (1,): 1.5, (0,): 1, (2,): 1})

    def developed(raw: Array) -> Array:
        image = blurred(_demosaiced(raw if is_grey else raw / balance, follow_green), softening)
        grey = np.tensordot(_LUMA, image, 1)
        image = grey + saturation * blurred(image - grey, colour_blur)
        if is_grey:
            image = image[list(kept)].mean(axis=0, keepdims=True)
        if crispness:
            image = image + crispness * (image - blurred(image, crisp_width))
        return image if gamma == 1 else (np.maximum(image, 0) + 0.005 * photons) ** (1 / gamma)

    noisy, clean = developed(noisy), developed(clean)
    return (noisy, clean) if gamma == 1 else unbiased(noisy, clean, clean)


def correlated(r: Chance, light: Array) -> Pair:
    """Noise under a blur of any shape, for the instruments that are not modelled here."""
    kz, ky, kx = frequencies(light.shape)
    angle = r.uniform(0, np.pi) * r.happens(0.4)
    u, v = ky * math.cos(angle) + kx * math.sin(angle), kx * math.cos(angle) - ky * math.sin(angle)
    sigma = r.uniform(0.3, 1.1)
    radius = np.square(2 * np.pi * sigma) * (
        u**2 + (v * r.log_uniform(0.5, 1.6)) ** 2 + (kz * r.random()) ** 2
    )
    response = np.exp(-((radius / 2) ** r.uniform(0.6, 1.8)))
    noise = r.white(light.shape) * (
        np.sqrt(light + r.log_uniform(0.02, 1)) if r.happens(0.6) else 1
    )
    noise = standardised(filtered(noise, response + r.log_uniform(0.005, 0.3)))
    light = filtered(light, response) if r.happens(0.7) else light
    return light + _noise_level(r, light) * noise, light


def perfect(r: Chance, light: Array) -> Pair:
    return light.copy(), light
