"""Specimens that are as fine and as even as noise. Each is light with a mean of 1."""

import numpy as np
from scenes import regions
from scipy import ndimage

SIZE = (160, 160)


def unit(light):
    return light / light.mean()


def beads(shape=SIZE, width=1.0, share=0.05, seed=0):
    rng = np.random.default_rng(seed)
    points = (rng.random(shape) < share) * rng.lognormal(0, 0.3, shape)
    return unit(ndimage.gaussian_filter(points, width) + 0.1 * share)


def granules(shape=SIZE, width=1.3, contrast=0.2):
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), width)
    return unit(np.exp(contrast * field / field.std()))


def chromatin(shape=SIZE):
    nuclei = ndimage.gaussian_filter(1.0 * (regions(shape, width=14) > 0), 1.5)
    return unit(0.04 + nuclei * granules(shape))


def sponge(shape=SIZE):
    return unit(0.7 + ndimage.gaussian_filter(1.0 * (granules(shape) > 1), 0.8))


def lattice(shape=SIZE):
    y, x = np.indices(shape)[-2:]
    return 1 + 0.2 * (np.cos(1.2 * x + 0.2 * y) + np.cos(1.1 * y))


def shaded_beads(shape=SIZE):
    return unit(beads(shape, 1.2) * (0.4 + ndimage.gaussian_filter(1.0 * regions(shape), 6)))


FINE = [beads, granules, chromatin, sponge, lattice, shaded_beads]


def exposed(rng, light, photons):
    """A camera's frame, and its truth."""
    clean = photons * light
    return 100 + rng.poisson(clean) + rng.normal(0, 2, clean.shape), 100 + clean


def worst_place(result, noisy, clean, side=24):
    """The result's error over the input's, where that is greatest."""
    errors = [np.square(each - clean) for each in (result, noisy)]
    after, before = (ndimage.uniform_filter(each, side) for each in errors)
    return float(np.sqrt(after / before).max())
