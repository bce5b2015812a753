import numpy as np
import pytest
import twins
from scenes import assert_close, error, regions, scene
from scipy import ndimage

import napari_robust_diffusion as rd

RED, GREEN = np.array([160.0, 80, 60]), np.array([80.0, 160, 60])


def two_colours(noise, blur=0.0):
    """Halves of equal brightness."""
    share = ndimage.gaussian_filter1d((np.arange(64) >= 32) * 1.0, blur or 1e-3)[None, :, None]
    clean = np.broadcast_to(RED + share * (GREEN - RED), (64, 64, 3))
    return clean + np.random.default_rng(0).normal(0, noise, clean.shape), clean


def stack(count):
    return np.array([scene((30, 33), seed=seed)[0] for seed in range(count)], float)


@pytest.mark.parametrize("count", [2, 5])
def test_joint_scalar_diffusion_matches_its_twin(count):
    image = stack(count)
    expected = twins.scalar_step(image, twins.G["tukey"], 12, 0.8)
    assert_close(
        rd.diffuse(image, axes="CYX", coupling="joint", scale=12, iterations=1), expected, 1e-7
    )


def test_joint_scalar_diffusion_of_a_volume_matches_its_twin():
    image = expected = np.array([scene((9, 12, 20), seed=seed)[0] for seed in range(3)], float)
    for _ in range(6):
        expected = twins.scalar_step(expected, twins.G["huber"], 12, 0.8, [2, 1, 1])
    options = {"edge_stop": "huber", "scale": 12, "iterations": 6, "spacing": (1, 2, 1, 1)}
    assert_close(rd.diffuse(image, axes="SZYX", **options), expected, 1e-7)


def test_summed_tensor_matches_its_twin():
    image = stack(4)
    expected = twins.tensor_step(
        image, lambda mu: twins.G["lorentzian"](np.sqrt(mu) / 5), 0.8, [1, 1]
    )
    options = {"scheme": "tensor", "edge_stop": "lorentzian", "smoothing": 0, "tensor_smoothing": 0}
    found = rd.diffuse(image, axes="CYX", coupling="joint", scale=5, iterations=1, **options)
    assert_close(found[:, 3:-3, 3:-3], expected[:, 3:-3, 3:-3], 1e-6)


def test_separate_colours_equal_each_filtered_alone():
    image = stack(3)
    alone = [rd.diffuse(plane, scheme="tensor") for plane in image]
    assert_close(rd.diffuse(image, axes="SYX", scheme="tensor", coupling="separate"), alone, 1e-9)


def test_opponent_coupling_diffuses_intensity_and_colour_at_their_own_scales():
    image = stack(3)
    rows = np.array([[1, 1, 1], [2, -1, -1], [0, 1, -1]]) / np.sqrt([[3], [6], [2]])
    parts = [
        rd.diffuse(p, scale=s)
        for p, s in zip(np.tensordot(rows, image, 1), (4, 30, 30), strict=True)
    ]
    found = rd.diffuse(image, axes="SYX", coupling="opponent", scale=4, colour_scale=30)
    assert_close(found, np.tensordot(rows.T, parts, 1), 1e-7)


def test_pca_finds_the_one_direction_in_which_five_channels_vary(rng):
    clean = np.multiply.outer([1.0, 0.8, -0.6, 0.9, -0.7], 25.0 * regions((64, 64)))
    noisy = clean + rng.normal(0, 10, clean.shape)
    errors = {
        coupling: error(rd.diffuse(noisy, axes="CYX", scheme="tensor", coupling=coupling), clean)
        for coupling in ("separate", "pca")
    }
    assert errors["pca"] < 0.9 * errors["separate"]


def test_opponent_coupling_refuses_other_than_three_channels():
    with pytest.raises(ValueError, match=r"three colours.*'pca'"):
        rd.diffuse(stack(2), axes="CYX", coupling="opponent")


@pytest.mark.parametrize("options", [{}, {"rule": "outliers"}, {"coupling": "opponent"}])
def test_a_boundary_between_colours_of_equal_brightness_is_found(options):
    edges = rd.detect_edges(two_colours(4)[0], axes="YXS", **options)
    assert edges.shape == (64, 64)
    assert edges[:, 31:33].any(axis=1).all()
    assert np.delete(edges, [30, 31, 32, 33], axis=1).mean() < 0.02


def test_sharpening_adds_no_new_hue():
    noisy, _ = two_colours(2, blur=1.5)
    sharp = rd.sharpen(noisy, axes="YXS")
    added = (sharp - noisy).mean(axis=0)
    axis = (GREEN - RED) / np.linalg.norm(GREEN - RED)
    along = added @ axis
    assert along[33] > 8
    assert along[30] < -8
    assert abs(added - np.outer(along, axis)).max() < 0.05 * abs(along).max()


def test_denoise_uses_what_colours_have_in_common(rng):
    clean = np.multiply.outer(40.0 * regions((128, 128)), [1.0, 0.9, 0.8])
    noisy = clean + rng.normal(0, 25, clean.shape)
    assert error(rd.denoise(noisy, axes="YXS"), clean) < 0.8 * error(
        rd.denoise(noisy, axes="YXC"), clean
    )


def test_denoise_treats_grey_stored_as_colour_like_grey():
    noisy, clean = scene((128, 128), noise=15)
    result = rd.denoise(np.stack([noisy] * 3, axis=-1), axes="YXS")
    assert np.ptp(result, axis=-1).max() < 0.01
    assert error(result[..., 0], clean) < 1.15 * error(rd.denoise(noisy), clean)


def test_denoise_leaves_an_empty_colour_empty():
    noisy, clean = scene((96, 96), noise=15)
    result = rd.denoise(np.stack([noisy, 0 * noisy, noisy.T], axis=-1), axes="YXS")
    assert not result[..., 1].any()
    assert error(result[..., 0], clean) < 1.05 * error(rd.denoise(noisy), clean)


def test_a_bright_channel_guides_a_dim_one_when_coupled(rng):
    clean = np.multiply.outer([3000.0, 1.0], regions((128, 128)))
    noisy = clean + rng.normal(0, 1, clean.shape) * [[[300]], [[1]]]
    errors = [
        error(rd.denoise(noisy, axes="CYX", couple_channels=c)[1], clean[1]) for c in (False, True)
    ]
    assert errors[1] < 0.75 * errors[0]
