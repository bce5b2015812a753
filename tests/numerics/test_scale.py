import numpy as np
import pytest
from scenes import error, scene
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.diffusion import local_scale
from napari_robust_diffusion._numerics.engine.blocks import Block


def sizes(image):
    return np.concatenate([abs(np.diff(image, axis=a)).ravel() for a in range(image.ndim)])


def test_mad_and_percentile_follow_their_definitions():
    noisy, _ = scene((90, 100))
    assert rd.robust_scale(noisy) == pytest.approx(1.4826 * np.median(sizes(noisy)), rel=1e-3)
    assert rd.robust_scale(noisy, rule="percentile") == pytest.approx(
        np.quantile(sizes(noisy), 0.9), rel=1e-3
    )


@pytest.mark.parametrize(
    ("scale", "rule"), [(None, "mad"), ("mad", "mad"), ("percentile", "percentile")]
)
def test_diffuse_uses_the_estimated_scale(scale, rule):
    noisy, _ = scene((50, 60))
    expected = rd.diffuse(noisy, scale=rd.robust_scale(noisy, rule=rule))
    np.testing.assert_array_equal(rd.diffuse(noisy, scale=scale), expected)


@pytest.mark.parametrize("sigma", [1.2, 1.5, 1.8, 2.1, 2.4, 3.3])
def test_mad_moves_smoothly_on_integers(sigma, rng):
    image = rng.normal(100, sigma, (200, 200)).round().astype(np.uint8)
    assert rd.robust_scale(image) == pytest.approx(np.sqrt(2) * image.std(), rel=0.05)


def test_scale_is_per_channel(rng):
    image = rng.normal(size=(2, 80, 80)) * [[[1]], [[100]]]
    np.testing.assert_allclose(rd.robust_scale(image, axes="CYX"), [1.414, 141.4], rtol=0.05)


def test_a_small_live_patch_in_a_large_empty_image_is_found(rng):
    image = np.zeros((2048, 2048), np.float32)
    image[500:600, 500:600] = rng.normal(50, 3, (100, 100))
    assert rd.robust_scale(image) == pytest.approx(3 * np.sqrt(2), rel=0.1)


def test_a_noise_free_drawing_is_not_silently_returned():
    _, clean = scene((64, 64))
    with pytest.warns(UserWarning, match="No noise was found.*scale="):
        np.testing.assert_array_equal(rd.diffuse(clean), clean)


def test_local_mad_matches_a_sorted_window(rng):
    image = rng.normal(size=(50, 70)) * np.geomspace(0.2, 5, 70)
    block = Block(image.shape, float, pad_width=6)
    (ratio,) = block.scratch()
    local_scale.relative_mad(
        block, block.load("u", image[None]), [1.0], [1], local_scale.window(6, (1, 1)), ratio
    )
    expected = 1.4826 * ndimage.median_filter(abs(np.diff(image)), (13, 14))
    found = block.inside(ratio)[7:-7, 7:-8] / expected[7:-7, 7:-7]
    assert np.median(found) == pytest.approx(1, abs=0.02)
    assert found.std() < 0.05


@pytest.mark.parametrize("scheme", ["scalar", "tensor", "ad3"])
def test_local_scale_and_its_clamps_under_uneven_noise(scheme, rng):
    clean = np.zeros((96, 192)) + 8.0 * (np.arange(96) // 24 % 2)[:, None]
    noisy = clean + rng.normal(size=clean.shape) * np.repeat([1, 20], 96)
    quiet, loud = np.s_[:, :80], np.s_[:, 112:]
    results = {
        how: rd.diffuse(noisy, scheme=scheme, local_scale=how)
        for how in (None, "plain", "min", "max")
    }
    errors = {how: [error(r[p], clean[p]) for p in (quiet, loud)] for how, r in results.items()}
    assert errors["plain"][0] < errors[None][0]
    assert errors["plain"][1] < (0.7 if scheme == "scalar" else 0.95) * errors[None][1]
    assert errors["min"] == pytest.approx([errors["plain"][0], errors[None][1]], rel=0.02)
    assert errors["max"] == pytest.approx([errors[None][0], errors["plain"][1]], rel=0.02)
