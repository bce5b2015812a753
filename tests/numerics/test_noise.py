import numpy as np
import pytest
from instruments import AWKWARD, cells
from scenes import regions, scene, shortfall
from scipy import ndimage

import napari_robust_diffusion as rd

SHAPE = (320, 320)


def photons(low, high):
    return low + (high - low) / 2 * ndimage.gaussian_filter(1.0 * regions(SHAPE, width=12), 3)


def test_white_noise_is_measured_beside_edges():
    noise = rd.estimate_noise(scene(SHAPE, noise=7)[0])
    np.testing.assert_allclose(noise.variance([50, 110, 170]), 49, rtol=0.08)
    assert noise.correlation == {"Y": 0, "X": 0}


@pytest.mark.parametrize(("low", "high"), [(0.1, 2), (2, 40), (50, 5000)])
def test_gain_offset_and_read_noise_of_a_camera(low, high, rng):
    noise = rd.estimate_noise(100 + 4 * rng.poisson(photons(low, high)) + rng.normal(0, 2, SHAPE))
    levels = np.array([low, (low + high) / 2, high])
    np.testing.assert_allclose(noise.variance(100 + 4 * levels), 16 * levels + 4, rtol=0.12)
    assert noise.gain == pytest.approx(4, rel=0.12)


def test_clipping_lowers_the_variance_near_the_limit(rng):
    noisy = np.clip(photons(0, 120) + rng.normal(0, 20, SHAPE), 0, 255)
    dark, bright = rd.estimate_noise(noisy).variance([20 / np.sqrt(2 * np.pi), 120])
    assert dark == pytest.approx(400 * (0.5 - 1 / (2 * np.pi)), rel=0.15)
    assert bright == pytest.approx(400, rel=0.1)


def test_quantisation_is_noise_too(rng):
    noisy = np.round(photons(20, 60) + rng.normal(0, 0.5, SHAPE))
    assert rd.estimate_noise(noisy).sigma ** 2 == pytest.approx(0.25 + 1 / 12, rel=0.1)


@pytest.mark.parametrize("widths", [(0.6, 0.6), (0, 0.7), (0.8, 0), (0.7, 0, 0)])
def test_correlation_is_measured_per_axis(widths, rng):
    shape = SHAPE if len(widths) == 2 else (24, 96, 96)
    grain = ndimage.gaussian_filter(rng.normal(size=shape), widths)
    grain *= 10 / grain.std()
    noise = rd.estimate_noise(scene(shape, noise=0, blur=3)[1] + grain)
    expected = [np.mean(grain * np.roll(grain, 1, axis)) / 100 for axis in range(len(shape))]
    np.testing.assert_allclose(list(noise.correlation.values()), expected, atol=0.07)
    assert noise.sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("texture", ["grating", "random"])
def test_fine_texture_is_not_taken_for_noise(texture, rng):
    y, x = np.indices(SHAPE)
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), 2)
    clean = 40 * np.sin(1.5 * x + 1.1 * y) if texture == "grating" else 30 * field / field.std()
    assert rd.estimate_noise(clean + rng.normal(0, 8, SHAPE)).sigma == pytest.approx(8, rel=0.1)


def test_hot_pixels_padding_and_missing_pixels_do_not_bias_it(rng):
    noisy, _ = scene(SHAPE, noise=6)
    noisy[rng.random(SHAPE) < 0.002] = 4000
    noisy[rng.random(SHAPE) < 0.05] = np.nan
    noisy[:, 200:] = 0
    np.testing.assert_allclose(rd.estimate_noise(noisy).variance([50, 110]), 36, rtol=0.15)


UNDERESTIMATED = {"intensifier": "by 26%"}


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(k, marks=shortfall(UNDERESTIMATED[k]) if k in UNDERESTIMATED else ())
        for k in AWKWARD
    ],
)
def test_awkward_noise_is_measured(kind, rng):
    noisy, clean = AWKWARD[kind](rng, cells())
    noise, truth = rd.estimate_noise(noisy), noisy - clean
    assert noise.sigma == pytest.approx(truth.std(), rel=0.15)
    expected = [np.mean(truth * np.roll(truth, 1, axis)) / truth.var() for axis in (0, 1)]
    np.testing.assert_allclose(list(noise.correlation.values()), expected, atol=0.16)


def test_each_channel_has_its_own_noise(rng):
    found = rd.estimate_noise(rng.normal(size=(128, 128, 2)) * [1, 50], axes="YXC")
    assert [noise.sigma for noise in found] == pytest.approx([1, 50], rel=0.05)


def test_a_drawing_has_no_noise():
    noise = rd.estimate_noise(scene(SHAPE)[1])
    assert (noise.sigma, noise.variance(100), repr(noise)) == (0, 0, "no noise found")
