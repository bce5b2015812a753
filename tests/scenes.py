"""Synthetic images with a known truth, and measures of how near a result comes to it."""

import numpy as np
import pytest
from scipy import ndimage

SCHEMES = ["scalar", "tensor", "coherence", "beltrami", "2tap", "2tap8", "3x3", "st1", "st3", "ad3"]
EDGE_STOPS = ["tukey", "lorentzian", "gaussian", "huber"]


def regions(shape, seed=0, width=6):
    """Labels 0 to 2, in rounded regions."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return np.digitize(field, np.quantile(field, [0.45, 0.8]))


def scene(shape, noise=5.0, seed=0, blur=0.0, width=6):
    """A noisy image and its truth: three levels, 60 apart."""
    clean = ndimage.gaussian_filter(50.0 + 60 * regions(shape, seed, width), blur)
    noisy = clean + np.random.default_rng(seed + 1).normal(0, noise, shape)
    return noisy.astype(np.float32), clean


def spots(shape, count, width=1.3, seed=0):
    """Diffraction-limited spots of height 1, and where they are."""
    rng = np.random.default_rng(seed)
    grid = np.indices([n // 16 - 1 for n in shape]).reshape(len(shape), -1)
    places = tuple(16 + 16 * rng.permutation(grid, axis=1)[:, :count])
    image = np.zeros(shape)
    image[places] = 1
    image = ndimage.gaussian_filter(image, width)
    return image / image.max(), places


def error(image, clean):
    return float(np.sqrt(np.mean((np.asarray(image, float) - clean) ** 2)))


def decibels(worse, better):
    return 20 * np.log10(worse / better)


def best_gaussian_error(noisy, clean, spacing=1.0):
    widths = (0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 1.75, 2, 2.5, 3, 4, 5)
    shrink = np.min(spacing) / np.asarray(spacing)
    return min(
        error(ndimage.gaussian_filter(noisy.astype(float), w * shrink), clean) for w in widths
    )


def gain_over_gaussian(result, noisy, clean, spacing=1.0):
    return decibels(best_gaussian_error(noisy, clean, spacing), error(result, clean))


def assert_close(found, expected, share=1e-4):
    """Equal within a share of the expected image's range."""
    expected = np.asarray(expected)
    assert found.shape == expected.shape
    span = np.ptp(expected[np.isfinite(expected)].astype(float))
    np.testing.assert_allclose(np.asarray(found), expected, rtol=0, atol=share * span)


def shortfall(reason):
    """Marks what the shipped weights do not reach yet. Better weights must take the mark off."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)


def nuclei(shape, diameter, gap=1.5, spacing=None, seed=0):
    """Labels of balls of about one size, at least `gap` diameters apart. Below 1 they touch."""
    rng, spacing = np.random.default_rng(seed), spacing or [1] * len(shape)
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing
    extent = np.multiply(shape, spacing)
    labels, depth, centres = np.zeros(shape, int), np.zeros(shape), []
    for centre in rng.uniform(0.3 * diameter, extent - 0.3 * diameter, (300, len(shape))):
        if all(np.linalg.norm(centre - other) > gap * diameter for other in centres):
            centres.append(centre)
            own = rng.uniform(0.45, 0.55) * diameter - np.linalg.norm(places - centre, axis=-1)
            labels[own > depth] = len(centres)
            depth = np.maximum(depth, own)
    return labels


def object_f1(found, truth):
    """Objects match where they share more than half of their union."""
    shared = np.zeros((truth.max() + 1, found.max() + 1))
    np.add.at(shared, (truth, found), 1)
    union = shared.sum(axis=0) + shared.sum(axis=1)[:, None] - shared
    counts = [len(np.unique(labels[labels > 0])) for labels in (found, truth)]
    return 2 * (2 * shared > union)[1:, 1:].sum() / sum(counts)
