"""Real images with a known truth, and searches that may look at that truth."""

import numpy as np
from measuring import psnr
from scipy import ndimage

import napari_robust_diffusion as rd


def load(path):
    return np.asarray(rd.read(path)[0].data, np.float32)


def photos(data, pattern):
    return [(path.stem, load(path)) for path in sorted((data / "photos").glob(pattern))]


def pairs(data, folders="pairs"):
    """(name, noisy, clean), with references of another exposure brought to scale."""
    found = []
    for path in sorted(data.glob(f"{folders}/*_noisy.*")):
        noisy, clean = load(path), load(path.with_name(path.name.replace("_noisy", "_clean")))
        if not path.name.startswith(("fmd", "photo")):
            # Fitted under a blur, as the reference has some noise too.
            x, y = (ndimage.gaussian_filter(a.astype(float), 1.5).ravel() for a in (clean, noisy))
            clean = np.polyval(np.polyfit(x, y, 1), clean)
        found.append((path.stem.removesuffix("_noisy"), noisy, clean))
    return found


def with_noise(clean, sigma):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def photon_counts(photons):
    """Shot noise, and half a photon of read noise."""
    rng = np.random.default_rng(1)
    return (rng.poisson(photons) + rng.normal(0, 0.5, photons.shape)).astype(np.float32)


def best_time(noisy, clean, **options):
    """The best PSNR over the number of steps, for a diffusion without a data term."""
    image, steps, best = noisy, 0, -np.inf
    while steps < 200:
        count = max(steps // 3, 1)
        image, steps = rd.diffuse(image, iterations=count, **options), steps + count
        if (found := psnr(image, clean)) < best:
            break
        best = found
    return best


def best_scale(noisy, clean, **options):
    """(PSNR, scale), climbing from the estimated scale in steps of 1.3."""
    scale = rd.tune(noisy, **options)._method.scales[0]
    best = start = (best_time(noisy, clean, scale=scale, **options), scale)
    for factor in (1 / 1.3, 1.3):
        while best is start or (best[1] > scale) == (factor > 1):
            found = (best_time(noisy, clean, scale=best[1] * factor, **options), best[1] * factor)
            if found[0] < best[0] + 0.002:
                break
            best = found
    return best


def best_of(noisy, clean, **options):
    return best_scale(noisy, clean, **options)[0]
