import numpy as np
import pytest
from instruments import AWKWARD
from scenes import error, regions, scene, shortfall
from scipy import ndimage
from skimage.segmentation import find_boundaries

import napari_robust_diffusion as rd

# Drawings, with or without noise, stand in for images here.
pytestmark = pytest.mark.filterwarnings("ignore:The result hardly differs")


def f1(found, truth):
    precision = (ndimage.distance_transform_edt(~truth)[found] <= 1.5).mean()
    recall = (ndimage.distance_transform_edt(~found)[truth] <= 1.5).mean()
    return 2 * precision * recall / (precision + recall)


def test_outliers_are_the_pairs_of_the_diffused_image_that_exceed_the_scale():
    noisy, _ = scene((20, 30, 40), noise=12)
    diffused, expected = rd.diffuse(noisy, scale=9), np.zeros(noisy.shape, bool)
    for axis in range(3):
        outlier = np.moveaxis(abs(np.diff(diffused, axis=axis)) > 9, axis, 0)
        np.moveaxis(expected, axis, 0)[1:] |= outlier
        np.moveaxis(expected, axis, 0)[:-1] |= outlier
    np.testing.assert_array_equal(rd.detect_edges(noisy, scale=9), expected)


@pytest.mark.parametrize("shape", [(192, 192), (40, 56, 56)])
@pytest.mark.parametrize(("noise", "blur"), [(0, 0), (0, 1.2), (3, 0), (25, 0), (25, 1.2)])
def test_thin_edges_find_the_boundaries(shape, noise, blur):
    edges = rd.detect_edges(scene(shape, noise, blur=blur, width=12)[0])
    truth = find_boundaries(regions(shape, width=12))
    assert f1(edges, truth) > 0.95
    assert edges.sum() < 0.75 * truth.sum()  # the truth marks both sides


def test_the_outline_of_a_disc_is_one_closed_line(rng):
    disc = np.hypot(*(np.indices((128, 128)) - 63.3)) < 40
    edges = rd.detect_edges(ndimage.gaussian_filter(50.0 * disc, 1) + rng.normal(0, 15, disc.shape))
    assert ndimage.label(edges, np.ones((3, 3)))[1] == 1
    assert ndimage.label(~edges)[1] == 2


@pytest.mark.parametrize("kind", ["white", "photons", "correlated", "ramp", "volume"])
def test_noise_alone_has_no_edges(kind, rng):
    white = rng.normal(size=(256, 256))
    image = {
        "white": white,
        "photons": rng.poisson(0.5, white.shape),
        "correlated": ndimage.gaussian_filter(white, 0.6),
        "ramp": white + np.linspace(0, 60, 256),
        "volume": white.reshape(16, 64, 64),
    }[kind]
    assert rd.detect_edges(image).mean() < 0.001


STREAKS = shortfall("row noise leaves false edges on 0.6% of the pixels")


@pytest.mark.filterwarnings("ignore:Parallel stripes were seen, at about 0°")  # the noise of rows
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=STREAKS if k == "rows and tails" else ()) for k in AWKWARD]
)
def test_awkward_noise_gives_the_edges_of_objects_and_no_others(kind, rng):
    disc = np.hypot(*(np.indices((192, 192)) - 95.3)) < 50
    edges = rd.detect_edges(AWKWARD[kind](rng, 3 * ndimage.gaussian_filter(1.0 * disc, 1))[0])
    outline = find_boundaries(disc)
    assert np.mean(ndimage.distance_transform_edt(~edges)[outline] <= 3) > 0.85
    assert edges[ndimage.distance_transform_edt(~outline) > 6].mean() < (
        0.005 if kind == "speckle" else 0.003
    )


def test_a_higher_threshold_keeps_only_the_stronger_edge(rng):
    image = np.repeat([0.0, 20, 220], 32) + rng.normal(0, 5, (64, 96))
    columns = [
        np.flatnonzero(rd.detect_edges(image, threshold=t).mean(axis=0) > 0.2) for t in (1, 30)
    ]
    assert set(columns[0] // 48) == {0, 1}
    assert set(columns[1]) <= {63, 64}
    assert columns[1].size


@pytest.mark.parametrize("options", [{}, {"rule": "outliers"}])
def test_sharpening_steepens_edges_and_changes_nothing_far_from_them(options):
    noisy, clean = scene((160, 160), noise=3, blur=1.5)
    sharp, edges = rd.sharpen(noisy, **options), rd.detect_edges(noisy, **options)
    normal = np.array(np.gradient(clean))
    boundary = find_boundaries(regions(clean.shape))
    slopes = [
        (np.gradient(image) * normal).sum(axis=0)[boundary].mean() for image in (noisy, sharp)
    ]
    assert slopes[1] > 1.25 * slopes[0]
    far = ~ndimage.maximum_filter(edges, 11)
    assert far.mean() > 0.05
    np.testing.assert_array_equal(sharp[far], noisy[far])


def test_sharpening_grows_with_its_amount_and_can_start_from_the_denoised_image():
    noisy, _ = scene((96, 96), noise=10, blur=1.5)
    denoised = rd.denoise(noisy)
    added = [rd.sharpen(noisy, amount=a, base="denoised") - denoised for a in (0, 0.01, 0.02, 1, 3)]
    assert not added[0].any()
    assert error(added[2], 2 * added[1]) < 0.05 * error(added[2], 0)
    assert 1 < error(added[3], 0) < error(added[4], 0)
    assert error(rd.sharpen(noisy) - noisy, added[3]) < 0.4 * error(added[3], 0)


@pytest.mark.parametrize("shape", [(96, 96), (12, 40, 40)])
@pytest.mark.parametrize("base", ["original", "denoised"])
def test_sharpening_keeps_to_the_local_range(base, shape, rng):
    counts = rng.poisson(scene(shape, noise=0, blur=1.5)[1] - 49.9)
    start = counts if base == "original" else rd.denoise(counts)
    sharp = rd.sharpen(counts, amount=5, base=base)
    assert (sharp >= ndimage.minimum_filter(start, 7)).all()
    assert (sharp <= ndimage.maximum_filter(start, 7)).all()
    assert error(sharp, start) > 2
