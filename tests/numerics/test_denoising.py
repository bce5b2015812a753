import numpy as np
import pytest
import twins
from scenes import assert_close, error, gain_over_gaussian, regions, scene, spots
from scipy import ndimage, optimize
from skimage import data as bundled

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.blocks import Block
from napari_robust_diffusion._numerics.denoising.bands import Bands
from napari_robust_diffusion._numerics.denoising.cycles import step_lengths
from napari_robust_diffusion._numerics.denoising.tuning import _within_bounds


def cells(shape=(256, 256)):
    """Blurred objects with some texture, from 0 to about 1."""
    rng = np.random.default_rng(3)
    texture = np.exp(3 * ndimage.gaussian_filter(rng.normal(size=shape), 3))
    return ndimage.gaussian_filter((regions(shape, width=9) == 2) * texture, 1.2)


def correlated(rng, shape):
    return 2 * ndimage.gaussian_filter(rng.normal(size=shape), 0.6)


CAMERAS = {
    "white": lambda rng, c: (200 * c + rng.normal(0, 25, c.shape), 200 * c),
    "sCMOS": lambda rng, c: (
        100 + 2 * rng.poisson(2 + 30 * c) + rng.normal(0, 3, c.shape),
        104 + 60 * c,
    ),
    "photon counting": lambda rng, c: (rng.poisson(0.1 + 4 * c), 0.1 + 4 * c),
    "EMCCD": lambda rng, c: (rng.gamma(rng.poisson(2 + 30 * c) + 1e-9, 20), 40 + 600 * c),
    "correlated": lambda rng, c: (200 * c + 15 * correlated(rng, c.shape), 200 * c),
}


@pytest.mark.parametrize("shape", [(40,), (19, 21), (9, 10, 11)])
def test_band_step_matches_its_twin(shape, rng):
    f, u = rng.normal(size=(2, *shape))
    bands, block = Bands.level(0, shape, [1] * len(shape)), Block(shape, float, guard=2)
    variance, change = np.ones_like(block.scratch("planes", 2))
    limits = np.full((bands.taps,) * len(shape), 0.7)
    bands.change(block, block.load("pair", np.array([f, u])), variance, limits, change)
    assert_close(block.inside(change), twins.band_step(f, u, 0.7, bands.taps), 1e-9)


@pytest.mark.parametrize("time", [0.05, 3, 17, 90])
def test_a_cycle_covers_its_time_and_amplifies_no_frequency(time):
    taus = step_lengths(time, (1.0, 1.0))
    assert sum(taus) == pytest.approx(time)
    assert abs(np.prod(1 - np.outer(taus, np.linspace(0, 8, 2000)), axis=0)).max() <= 1


@pytest.mark.parametrize("seed", range(20))
def test_the_bounded_least_squares_match_scipy(seed):
    rows, target = np.split(np.random.default_rng(seed).normal(size=(12, 8)), [7], axis=1)
    low, high = np.full(7, -0.1), np.full(7, 0.3)
    found = _within_bounds(rows.T @ rows, rows.T @ target[:, 0], low, high)
    np.testing.assert_allclose(
        found, optimize.lsq_linear(rows, target[:, 0], (low, high), "bvls").x, atol=1e-9
    )


@pytest.mark.parametrize("camera", CAMERAS)
def test_denoise_beats_the_best_gaussian_and_keeps_the_brightness(camera, rng):
    noisy, clean = CAMERAS[camera](rng, cells())
    result = rd.denoise(noisy)
    assert gain_over_gaussian(result, noisy, clean) > 0.7
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(), rel=1e-5)
    dim = ndimage.maximum_filter(clean, 15) < clean.min() + 0.01 * np.ptp(clean)
    assert result[dim].mean() == pytest.approx(noisy[dim].mean(), abs=0.02 * noisy[dim].std())


def test_a_photograph_gains_over_the_best_gaussian(rng):
    clean = bundled.camera()[64:320, 128:384].astype(float)
    noisy = clean + rng.normal(0, 25, clean.shape)
    assert gain_over_gaussian(rd.denoise(noisy), noisy, clean) > 2.3


def test_a_volume_gains_from_its_third_dimension(rng):
    spacing = (2, 1, 1)
    clean = 1 + 8 * ndimage.gaussian_filter(1.0 * regions((48, 72, 72)), 1.2)[::2]
    noisy = rng.poisson(clean)
    result = rd.denoise(noisy, spacing=spacing)
    assert gain_over_gaussian(result, noisy, clean, spacing) > 0.3
    assert error(result, clean) < 0.85 * error(rd.denoise(noisy, axes="TYX"), clean)


@pytest.mark.parametrize("name", ["drawing", "blurred", "camera", "coins"])
def test_a_clean_image_comes_back_nearly_unchanged(name):
    made = {"drawing": scene((128, 128))[1], "blurred": 200 * cells()}
    image = made[name] if name in made else getattr(bundled, name)()
    assert error(rd.denoise(image), image) < 0.007 * np.ptp(image)


def test_single_molecules_survive(rng):
    pattern, places = spots((256, 256), 60)
    result = rd.denoise(rng.poisson(20 + 45 * pattern), hot_pixels=True)
    heights = (result[places] - 20) / 45
    assert heights.mean() > 0.8
    assert heights.min() > 0.5


@pytest.mark.parametrize("depth", [1, 12])
def test_hot_pixels_go_only_on_request(depth, rng):
    noisy = rng.normal(100, 5, (depth, 96, 96))
    hot = (slice(None), [0, 10, 50, 70], [0, 20, 33, 95])
    noisy[hot] += [400, 60, 3000, -90]
    assert abs(rd.denoise(noisy)[hot] - 100)[:, 2].min() > 500
    assert abs(rd.denoise(noisy, hot_pixels=True) - 100).max() < 4


def test_strength_runs_from_the_input_through_the_optimum_to_flat_regions(rng):
    noisy, clean = CAMERAS["white"](rng, cells())
    results = {s: rd.denoise(noisy, strength=s) for s in (0, 0.5, 1, 1.001, 2, 5, 10)}
    np.testing.assert_array_equal(results[0], noisy)
    assert_close(results[1.001], results.pop(1), 1e-3)
    roughness = [abs(np.diff(result)).mean() for result in results.values()]
    assert roughness == sorted(roughness, reverse=True)
    errors = {s: error(result, clean) for s, result in results.items()}
    assert errors[1.001] < 1.03 * min(errors.values())
    assert errors[1.001] < 0.97 * min(errors[0.5], errors[10])


def test_high_strength_flattens_regions_and_keeps_their_steps():
    noisy, clean = scene((128, 128), noise=15, blur=0.7)
    inside = ndimage.maximum_filter(clean, 5) - ndimage.minimum_filter(clean, 5) < 1
    slopes = [np.hypot(*np.gradient(rd.denoise(noisy, strength=s)))[inside] for s in (1, 8)]
    assert np.median(slopes[1]) < 0.6 * np.median(slopes[0])
    assert error(rd.denoise(noisy, strength=8), clean) < 7


def test_real_pairs_beat_the_best_gaussian(data):
    from imageio.v3 import imread

    gains = []
    for path in sorted((data / "pairs").glob("*_noisy.*")):
        noisy, clean = imread(path), imread(str(path).replace("_noisy", "_clean")).astype(float)
        if not path.name.startswith("fmd"):
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        gains.append(gain_over_gaussian(rd.denoise(noisy), noisy, clean))
    assert np.mean(gains) > 0.5
    assert min(gains) > -0.1
