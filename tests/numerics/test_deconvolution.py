"""Deconvolution sharpens, keeps the light, and leaves no trace at borders, seams and gaps."""

import json
import threading

import dask.array as da
import numpy as np
import pytest
from instruments import cells
from scenes import decibels, error, spots
from scipy import ndimage
from skimage.restoration import richardson_lucy

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.blur import step
from napari_robust_diffusion._numerics.blur.optics import Computed
from napari_robust_diffusion._numerics.blur.richardson_lucy import restored

OFFSET = 100
LENS = {"numerical_aperture": 1.3, "wavelength": 520, "immersion": "oil"}


def gaussian(*widths):
    psf = np.zeros([2 * round(4 * w) + 1 for w in widths])
    psf[tuple(n // 2 for n in psf.shape)] = 1
    return ndimage.gaussian_filter(psf, widths)


PSF = gaussian(2, 2)


def recorded(rng, psf=PSF, shape=(128, 128), photons=500):
    sharp = 3 + photons * (0.5 * cells(shape) + 2 * spots(shape, 30)[0])
    noisy = OFFSET + rng.poisson(ndimage.convolve(sharp, psf, mode="reflect"))
    return noisy.astype(np.float32), OFFSET + sharp


def test_the_first_steps_are_those_of_the_papers(rng):
    counts = rng.uniform(1, 9, (20, 24))
    blurred = ndimage.convolve(counts, PSF, mode="reflect")
    expected = counts * ndimage.correlate(counts / blurred, PSF, mode="reflect")
    np.testing.assert_allclose(restored(counts, counts < 0, PSF, 1), expected, rtol=1e-4)


@pytest.mark.parametrize("photons", [30, 2000])
def test_it_is_level_with_a_peer_that_is_stopped_by_the_truth(photons, rng):
    noisy, sharp = recorded(rng, photons=photons)
    padded = np.pad(noisy - OFFSET, 24, "symmetric")
    tried = (richardson_lucy(padded, PSF, n, clip=False)[24:-24, 24:-24] for n in (3, 8, 20, 50))
    peer = min(error(OFFSET + each, sharp) for each in tried)
    result = rd.deconvolve(noisy, PSF)
    assert decibels(peer, error(result, sharp)) > -1
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(dtype=float), rel=1e-5)
    assert result.min() > OFFSET - 5


def test_a_lopsided_blur_is_undone_and_not_its_mirror_image(rng):
    psf = np.pad(gaussian(1, 1), 4) + 0.45 * np.roll(np.pad(gaussian(1, 1), 4), (2, 3), (0, 1))
    psf /= psf.sum()
    noisy, sharp = recorded(rng, psf)
    result = rd.deconvolve(noisy, psf)
    assert error(result, sharp) < 0.5 * error(noisy, sharp)
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(dtype=float), rel=5e-3)


def test_sharpness_runs_from_the_denoised_image_upwards(rng):
    noisy, _ = recorded(rng)
    results = [rd.deconvolve(noisy, PSF, sharpness=each) for each in (0, 0.3, 1, 3)]
    np.testing.assert_allclose(results[0], rd.denoise(noisy), rtol=1e-6)
    assert np.all(np.diff([np.abs(np.diff(each)).mean() for each in results]) > 0)


def test_the_result_follows_gain_and_offset_and_counts_stay_positive(rng):
    noisy, _ = recorded(rng)
    result = rd.deconvolve(noisy, PSF)
    for gain, offset in (1e-6, 0), (3, -5000):
        moved = (rd.deconvolve(gain * noisy + offset, PSF) - offset) / gain
        np.testing.assert_allclose(moved, result, atol=5e-3 * result.max())
    light = ndimage.convolve(400 * spots((96, 96), 6)[0], PSF)
    assert rd.deconvolve(rng.poisson(light) + rng.normal(0, 1, light.shape), PSF).min() >= 0


@pytest.mark.filterwarnings("ignore:About .* saturated")
@pytest.mark.parametrize("fill", [np.nan, 0, 4095])
def test_gaps_padding_and_saturation_stay_and_do_not_ring(fill, rng):
    light = np.full((96, 96), 200.0)
    if fill > 0:
        light[40:56, 40:56] = 12000
    image = (OFFSET + rng.poisson(ndimage.convolve(light, PSF))).astype(np.float32).clip(0, 4095)
    if not fill > 0:
        image[36:60, 36:60] = fill
    result = rd.deconvolve(image, PSF)
    is_special = ~((image > 0) & (image < 4095))
    np.testing.assert_allclose(result[is_special], image[is_special], rtol=2e-3)
    around = np.ones(image.shape, bool)
    around[36:60, 36:60] = False
    assert np.abs(result[around] - 300).max() < 45  # three times the noise


def test_the_border_of_a_crop_gains_too(rng):
    noisy, sharp = (each[20:100, 24:110] for each in recorded(rng))
    rim = np.ones(noisy.shape, bool)
    rim[5:-5, 5:-5] = False
    assert error(rd.deconvolve(noisy, PSF)[rim], sharp[rim]) < error(
        rd.denoise(noisy)[rim], sharp[rim]
    )


@pytest.fixture
def small_districts(monkeypatch):
    monkeypatch.setattr(step, "even_sides", lambda size, *_: tuple(min(n, 48) for n in size))


def test_districts_leave_no_seams_and_any_tiles_give_the_same_pixels(
    rng, request, tiles_of_at_most, tmp_path
):
    noisy, sharp = recorded(rng)
    uncut = rd.deconvolve(rd.Stack(noisy), PSF)
    request.getfixturevalue("small_districts")
    whole = uncut.recipe.apply(noisy, output="deconvolved")
    assert 0 < np.abs(whole - uncut.data).max() < 0.25 * error(uncut.data, sharp)
    tiles_of_at_most(40, 70)
    lazy = uncut.recipe.apply(da.from_array(noisy, 37), output="deconvolved")
    assert min(lazy.numblocks) > 1
    np.testing.assert_array_equal(lazy.compute(), whole)
    paths = {name: tmp_path / f"{name}.npy" for name in ("deconvolved", "edges")}
    rd.stream(uncut.recipe, rd.Stack(noisy), paths)
    np.testing.assert_array_equal(np.load(paths["deconvolved"]), whole)


def test_each_channel_of_a_moving_volume_gets_its_own_optics(rng):
    voxel = (0.2, 0.08, 0.08)
    sharp = np.full((12, 48, 48), 2.0)
    sharp[6, 24, 24] = 2e5
    optics = [rd.Optics("confocal", **{**LENS, "wavelength": each}) for each in (450, 700)]
    blurs = [Computed(each, voxel, "ZYX").values() for each in optics]
    movie = rng.poisson([[ndimage.convolve(sharp, each) for each in blurs]] * 2)
    result = rd.deconvolve(movie, optics, axes="TCZYX", spacing=(1, 1, *voxel), fast=True)
    assert np.all(result.max(axis=(2, 3, 4)) > 4 * movie.max(axis=(2, 3, 4)))
    alone = rd.deconvolve(movie[:, 1], optics[1], axes="TZYX", spacing=(1, *voxel), fast=True)
    np.testing.assert_array_equal(result[:, 1], alone)


@pytest.mark.filterwarnings("ignore:Parallel stripes")  # the few spots lie in rows
def test_colours_and_time_and_lines_are_taken(rng):
    noisy, sharp = recorded(rng, shape=(64, 64))
    frames = np.stack([recorded(rng, shape=(64, 64))[0] for _ in range(3)])
    colours = rd.deconvolve(np.moveaxis(frames, 0, -1), PSF, axes="YXS")
    movie = rd.deconvolve(frames, PSF, axes="TYX", over_time=True)
    for each in (colours[..., 1], movie[1]):
        assert error(each, sharp) < 0.75 * error(noisy, sharp)
    line = rng.poisson(5 + ndimage.gaussian_filter1d(5000.0 * (np.arange(400) % 50 == 25), 2))
    assert rd.deconvolve(line, gaussian(2)).max() > 1.5 * line.max()


def test_cancel_stops_it(rng):
    cancel = threading.Event()
    with pytest.raises(rd.Cancelled):
        rd.deconvolve(
            recorded(rng)[0], PSF, cancel=cancel, progress=lambda done: done > 0.6 and cancel.set()
        )


def test_doubts_are_told(rng):
    noisy, _ = recorded(rng, photons=2000)
    with pytest.warns(UserWarning, match="sharper than this point spread function"):
        rd.deconvolve(noisy, gaussian(4, 4))
    with pytest.warns(UserWarning, match="too coarse"):
        rd.deconvolve(noisy, rd.Optics("confocal", **LENS), spacing=(1, 1.2))
    recipe = rd.deconvolve(rd.Stack(noisy, spacing=(0.1, 0.1)), PSF).recipe
    with pytest.warns(UserWarning, match=r"voxels of 0\.1 × 0\.1, and the image has 0\.2"):
        recipe.apply(noisy, output="deconvolved", spacing=(0.2, 0.2))
    with pytest.warns(UserWarning, match="darker than the recipe's dark level"):
        recipe.apply(noisy / 4, output="deconvolved")
    with pytest.warns(UserWarning, match="taken to be the same"):
        rd.deconvolve(noisy, PSF, psf_spacing=(0.1, 0.1))


TWO_BEADS = np.hstack([PSF, PSF])


@pytest.mark.parametrize(
    ("psf", "keywords", "message"),
    [
        (gaussian(1, 1, 1), {}, "has 3 spatial axes.*plane of focus"),
        (-PSF, {}, "invert it"),
        (1 - PSF, {}, "invert it"),
        (np.zeros((9, 9)), {}, "no spot"),
        (np.random.default_rng(0).normal(100, 5, (21, 21)), {}, "no spot"),
        (PSF * np.nan, {}, "NaN"),
        (np.fft.ifftshift(PSF), {}, "fftshift"),
        (TWO_BEADS, {}, "several spots"),
        ([PSF, PSF], {}, "2 point spread functions for 1 channel"),
        (PSF, {"spacing": (0.1, 0.1), "psf_spacing": (100, 100)}, "a unit must be wrong"),
        (rd.Optics("widefield", **LENS), {}, "voxel size must be known"),
        (rd.Optics("widefield", **LENS), {"spacing": (65, 65)}, "a unit must be wrong"),
        (
            rd.Optics("widefield", **LENS | {"immersion": "air"}),
            {"spacing": (0.1, 0.1)},
            "below the immersion",
        ),
        (
            rd.Optics(wavelength=500),
            {"spacing": (0.1, 0.1)},
            "microscope, numerical_aperture, immersion",
        ),
        (PSF, {"sharpness": -1}, "sharpness must be"),
    ],
)
def test_a_wrong_function_is_refused_with_the_fix(psf, keywords, message):
    with pytest.raises(ValueError, match=message):
        rd.deconvolve(np.ones((32, 32)), psf, **keywords)


def test_wrong_optics_and_recipes_are_refused(rng):
    with pytest.raises(ValueError, match="in nanometres"):
        rd.Optics(wavelength=0.52)
    noisy, _ = recorded(rng, shape=(64, 64))
    with pytest.raises(ValueError, match="holds no point spread function"):
        rd.tune(noisy).apply(noisy, output="deconvolved")
    document = json.loads(rd.deconvolve(rd.Stack(noisy), PSF).recipe.to_json())
    document["operations"][-1]["psfs"][0]["roots"] = "AAAA"
    with pytest.raises(ValueError, match=r"not a valid recipe.*psfs"):
        rd.Recipe.from_json(json.dumps(document))
