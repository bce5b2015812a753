import numpy as np
import pytest
from instruments import AWKWARD, cells
from scenes import assert_close, error, gain_over_gaussian, regions, scene, spots
from scipy import ndimage
from skimage import data as bundled

import napari_robust_diffusion as rd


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


@pytest.mark.parametrize("camera", CAMERAS)
def test_denoise_beats_the_best_gaussian_and_keeps_the_brightness(camera, rng):
    noisy, clean = CAMERAS[camera](rng, cells())
    result = rd.denoise(noisy)
    assert gain_over_gaussian(result, noisy, clean) > 0.7
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(), rel=1e-5)
    dim = ndimage.maximum_filter(clean, 15) < clean.min() + 0.01 * np.ptp(clean)
    assert result[dim].mean() == pytest.approx(noisy[dim].mean(), abs=0.02 * noisy[dim].std())


@pytest.mark.filterwarnings("ignore:Parallel stripes were seen, at about 0°")  # the noise of rows
@pytest.mark.parametrize(("fast", "least_gain"), [(False, 0), (True, -0.6)])
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_noise_is_removed_about_as_well_as_by_the_best_blur(kind, fast, least_gain, rng):
    noisy, clean = AWKWARD[kind](rng, cells())
    assert gain_over_gaussian(rd.denoise(noisy, fast=fast), noisy, clean) > least_gain


@pytest.mark.parametrize("fast", [False, True])
def test_the_noise_of_a_tilt_series_is_not_taken_for_fibres(fast, rng):
    clean = ndimage.gaussian_filter(1.0 * regions((24, 64, 64), width=5), 1.5)
    kz, _, kx = np.meshgrid(*map(np.fft.fftfreq, clean.shape), indexing="ij")
    radius = np.hypot(kz, kx)
    response = np.sqrt(radius) * (radius < 0.4) * (abs(kz) < 1.5 * abs(kx))
    noise = np.fft.ifftn(np.fft.fftn(rng.normal(size=clean.shape)) * response).real
    noisy = clean + 2.5 * clean.std() * noise / noise.std()
    assert gain_over_gaussian(rd.denoise(noisy, fast=fast), noisy, clean, (1, 1, 1)) > -0.55


def test_noise_that_grows_from_frame_to_frame_is_followed(rng):
    clean = 10 + 40 * cells((96, 96))
    light = np.geomspace(4, 0.2, 4)[:, None, None]
    noisy = rng.poisson(clean * light) / light
    for frame, result in zip(noisy, rd.denoise(noisy, axes="TYX"), strict=True):
        assert gain_over_gaussian(result, frame, clean) > 0


def test_it_is_told_if_kept_texture_leaves_noise_in_the_noisiest_frames(rng):
    clean = 10 + 40 * ndimage.gaussian_filter(1.0 * regions((96, 96), width=3), 1)
    light = np.geomspace(4, 0.25, 12)[:, None, None]
    noisy = rng.poisson(clean * light) / light
    with pytest.warns(UserWarning, match="noisiest frames keep some.*texture='remove'"):
        rd.denoise(noisy, axes="TYX")
    alone = error(rd.denoise(noisy[-1]), clean)
    assert error(rd.denoise(noisy, axes="TYX", texture="remove")[-1], clean) < 1.15 * alone


@pytest.mark.parametrize("fast", [False, True])
def test_pure_noise_leaves_no_pattern(fast, rng):
    result = rd.denoise(rng.normal(size=(256, 256)), fast=fast)
    assert result.std() < 0.1
    assert abs(result).max() < 0.8
    # The network's cells are up to 8 pixels wide, and must not show.
    roughness = np.square(np.diff(result, append=0)[:, 8:-8]).reshape(256, -1, 8).mean(axis=(0, 1))
    assert np.sqrt(roughness.max()) < 0.025


@pytest.mark.filterwarnings("ignore:Stuck")
@pytest.mark.parametrize("extreme", ["pixels", "pairs", "row", "column", "bead"])
def test_extremes_stay_local(extreme, rng):
    clean = 5 + 40 * cells((128, 128))
    noisy, added = rng.poisson(clean), np.zeros(clean.shape)
    places = {"pixels": np.s_[9::20, 9::20], "pairs": np.s_[9::20, 30:32], "row": np.s_[60]}
    added[{**places, "column": np.s_[:, 60], "bead": np.s_[60, 60]}[extreme]] = 60000
    if extreme == "bead":
        added = ndimage.gaussian_filter(added, 1.2)
    rest = added < 1
    result, usual = rd.denoise(noisy + added), rd.denoise(noisy)
    assert error(result[rest], clean[rest]) < 1.15 * error(usual[rest], clean[rest])
    assert result.max() > 0.95 * added.max()


def test_colours_that_are_separate_dyes_are_not_mixed(rng):
    light = cells((96, 96))
    noisy = rng.poisson(np.dstack([2 + 30 * light, 2 + 30 * light.T, 0 * light]))
    result = rd.denoise(noisy, axes="YXS")
    assert not result[..., 2].any()
    assert error(result[..., 0], 2 + 30 * light) < 1.05 * error(
        rd.denoise(noisy[..., 0]), 2 + 30 * light
    )


@pytest.mark.parametrize("strength", [0.5, 1, 3])
def test_colour_counts_stay_within_their_range_and_keep_their_totals(strength, rng):
    light = (0.2 + 6 * cells((128, 128)))[..., None] * (1, 0.7, 0.5)
    noisy = np.minimum(rng.poisson(light), 9)
    recipe = rd.tune(noisy, axes="YXS", strength=strength)
    result = recipe.apply(noisy)
    assert "opponent" in repr(recipe)
    assert -1e-6 <= result.min() <= result.max() <= 9 + 1e-5
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(), rel=1e-5)
    np.testing.assert_allclose(result.sum(axis=(0, 1)), noisy.sum(axis=(0, 1)), rtol=2e-3)


def test_a_dim_channel_gains_from_a_bright_one_that_is_coupled(rng):
    clean = 0.5 + 4 * cells((128, 128))
    noisy = rng.poisson([clean, 100 * clean])
    alone, coupled = (rd.denoise(noisy, axes="CYX", couple_channels=flag) for flag in (False, True))
    assert error(coupled[0], clean) < 0.95 * error(alone[0], clean)
    assert error(coupled[1], 100 * clean) < 1.05 * error(alone[1], 100 * clean)


@pytest.mark.parametrize("axes", ["CYX", "SYX"])
def test_a_component_without_data_leaves_the_others_as_if_alone(axes, rng):
    noisy = rng.poisson(5 + 40 * cells((64, 64)), (3, 64, 64)).astype(np.float32)
    noisy[0] = np.nan
    result = rd.denoise(noisy, axes=axes, couple_channels=True)
    assert np.isnan(result[0]).all()
    np.testing.assert_array_equal(
        result[1:], rd.denoise(noisy[1:], axes="CYX", couple_channels=True)
    )


def test_a_photograph_gains_over_the_best_gaussian(rng):
    clean = bundled.stereo_motorcycle()[0][100:356, 200:456].mean(axis=-1)
    noisy = clean + rng.normal(0, 25, clean.shape)
    assert gain_over_gaussian(rd.denoise(noisy), noisy, clean) > 1.8


def test_a_volume_gains_from_its_third_dimension(rng):
    spacing = (2, 1, 1)
    clean = 1 + 8 * ndimage.gaussian_filter(1.0 * regions((48, 72, 72)), 1.2)[::2]
    noisy = rng.poisson(clean)
    result = rd.denoise(noisy, spacing=spacing)
    assert gain_over_gaussian(result, noisy, clean, spacing) > 0.3
    assert error(result, clean) < 0.86 * error(rd.denoise(noisy, axes="TYX"), clean)


@pytest.mark.filterwarnings("ignore:The result hardly differs", "ignore:Parallel")  # lines of text
@pytest.mark.parametrize("name", ["drawing", "blurred", "moon", "page"])  # none was trained on
def test_a_clean_image_comes_back_nearly_unchanged(name):
    made = {"drawing": scene((128, 128))[1], "blurred": 200 * cells()}
    image = made[name] if name in made else getattr(bundled, name)()
    assert error(rd.denoise(image), image) < 0.008 * np.ptp(image)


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
    with pytest.warns(UserWarning, match="Stuck or hot pixels"):
        assert abs(rd.denoise(noisy)[hot] - 100)[:, 2].min() > 500
    assert abs(rd.denoise(noisy, hot_pixels=True) - 100).max() < 4


@pytest.mark.parametrize("strength", [0, 0.3, 1, 3])
def test_hits_of_up_to_three_pixels_go_whole_at_any_strength(strength, rng):
    clean = 5 + 40 * cells((128, 128))
    noisy, hits = rng.poisson(clean), np.zeros(clean.shape)
    shapes = [([0, 0], [0, 1]), ([0, 1], [0, 1]), ([0, 1, 2], [0, 0, 0]), ([0, 0, 1], [0, 1, 0])]
    for index, (y, x) in enumerate(np.ndindex(6, 6)):
        rows, columns = np.array(shapes[index % 4])
        hits[8 + 20 * y + rows, 8 + 20 * x + columns] = rng.uniform(200, 900, len(rows))
    result = rd.denoise(noisy + hits, hot_pixels=True, strength=strength)
    assert abs(result - clean)[hits > 0].max() < 25


@pytest.mark.filterwarnings("ignore:Fine grain was taken")  # such pulses may be particles
@pytest.mark.parametrize("rate", [0.003, 0.05, 1])
@pytest.mark.parametrize("detector", ["counting", "analogue"])
def test_hot_pixel_removal_spares_photons(detector, rate, rng):
    noisy = rng.poisson(rate * (0.3 + 2 * cells()))
    if detector == "analogue":
        noisy = rng.gamma(2 * noisy + 1e-9, 0.5) + rng.normal(0, 0.03, noisy.shape)
    assert rd.denoise(noisy, hot_pixels=True).sum() == pytest.approx(noisy.sum(), rel=0.01)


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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_pairs_beat_the_best_gaussian(data):
    from imageio.v3 import imread

    gains = []
    for path in sorted((data / "pairs").glob("*_noisy.*")):
        noisy, clean = imread(path), imread(str(path).replace("_noisy", "_clean")).astype(float)
        if not path.name.startswith("fmd"):
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        gains.append(gain_over_gaussian(rd.denoise(noisy), noisy, clean))
    assert np.mean(gains) > 0.7
    assert min(gains) > -0.1
