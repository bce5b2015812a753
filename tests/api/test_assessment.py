"""`assess` against the truth, which it never sees."""

import threading

import dask.array as da
import numpy as np
import pytest
from instruments import cells
from scenes import decibels, error
from scipy import fft, ndimage
from specimens import granules

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import assessment

LIGHT = 1 + 4 * cells((256, 256))
BLUR = {"scheme": "scalar", "scale": 1e9, "iterations": 6}  # quick, and linear


def moved(image, shift):
    return fft.ifftn(ndimage.fourier_shift(fft.fftn(image), shift)).real.clip(0)


def true_gain(noisy, clean, function=rd.diffuse, **keywords):
    return decibels(error(noisy, clean), error(function(noisy, **keywords), clean))


def test_the_gain_of_denoise_is_the_true_one(rng):
    first, second = rng.poisson([5 * LIGHT] * 2)
    found = rd.assess(first, second)
    assert found.gain == pytest.approx(true_gain(first, 5 * LIGHT, rd.denoise), abs=1)
    assert found.contrast_lost < 0.1
    assert "closer to the truth" in str(found)


@pytest.mark.parametrize("photons", [1, 30, 3000])
@pytest.mark.parametrize(("drift", "bleaching"), [((0, 0), 1), ((2.5, -3.3), 1), ((-20, 0.4), 0.8)])
def test_drift_and_bleaching_are_allowed_for(photons, drift, bleaching, rng):
    clean = photons * LIGHT
    first, second = rng.poisson([clean, bleaching * moved(clean, drift)])
    found = rd.assess(first, second, **BLUR)
    assert found.gain == pytest.approx(true_gain(first, clean, **BLUR), abs=0.8)
    np.testing.assert_allclose(found.drift, drift, atol=0.3 / photons**0.5 + 0.03)


def test_the_uncertainty_is_about_the_spread_of_repeats(rng):
    clean = 3 * LIGHT[:128, :128]
    found = [rd.assess(*rng.poisson([clean] * 2), **BLUR) for _ in range(25)]
    spread = np.std([each.gain for each in found], ddof=1)
    assert 0.7 * spread < np.mean([each.uncertainty for each in found]) < 2 * spread


def test_harm_is_found_and_shown_where_it_is(rng):
    is_grainy = np.indices((192, 192))[1] < 96
    clean = 3000 * np.where(is_grainy, granules((192, 192), width=1), 1)
    found = rd.assess(*rng.poisson([clean] * 2), **BLUR)
    removed = clean - rd.diffuse(clean, **BLUR)
    detail = clean - ndimage.gaussian_filter(clean, 8)
    assert found.gain < -10
    assert found.contrast_lost == pytest.approx(
        (removed * detail).sum() / (detail**2).sum(), abs=0.03
    )
    assert found.lost_detail[:, :90].mean() == pytest.approx(removed[:, :90].std(), rel=0.1)
    assert np.mean(found.lost_detail[:, 120:] > 0) < 0.02
    assert "worse than the input" in str(found)


@pytest.mark.parametrize("over_time", [False, True])
def test_a_still_recording_judges_itself(over_time, rng):
    clean = np.array([3 * LIGHT[:96, :96]] * 9)
    movie, keywords = rng.poisson(clean), {"axes": "TYX", "over_time": over_time}
    found = rd.assess(movie, **keywords)
    expected = true_gain(movie[:8:2], clean[:8:2], rd.denoise, **keywords)
    assert found.gain == pytest.approx(expected, abs=max(1, 2.5 * found.uncertainty))
    assert found.lost_detail.shape == movie[found.region].shape


def test_a_frame_that_is_stored_twice_is_passed_over(rng):
    movie = rng.poisson([9 * LIGHT] * 3)
    found = rd.assess(movie[[0, 0, 1, 2]], axes="TYX", **BLUR)
    assert found.gain == pytest.approx(rd.assess(*movie[1:], **BLUR).gain)


def test_each_channel_is_assessed_and_volumes_and_gaps_are_too(rng):
    volume = 1 + 4 * cells((12, 64, 64))
    clean = np.array([20 * volume, 2000 * volume])
    first, second = rng.poisson([clean] * 2).astype(float)
    first[:, :, :5, :9] = np.nan
    found = rd.assess(first, second, axes="CZYX", **BLUR)
    expected = [true_gain(second[c], clean[c], **BLUR) for c in range(2)]
    np.testing.assert_allclose([each.gain for each in found.channels], expected, atol=1)
    assert str(found).count("Channel") == 2


def test_of_a_large_lazy_image_the_middle_is_used(rng, monkeypatch):
    monkeypatch.setattr(assessment, "_PIXELS", 128**2)
    first, second = rng.poisson([9 * LIGHT] * 2)
    recipe = rd.tune(first, **BLUR)
    found = rd.assess(da.from_array(first, 50), da.from_array(second, 70), recipe=recipe)
    assert found.region == (slice(64, 192),) * 2
    assert found.gain == rd.assess(first[found.region], second[found.region], recipe=recipe).gain


def test_a_specimen_that_changed_is_reported(rng):
    later = LIGHT.copy()
    later[:60] = LIGHT.T[:60]
    with pytest.warns(UserWarning, match="moved or changed"):
        rd.assess(*rng.poisson([200 * LIGHT, 200 * later]), **BLUR)


REFUSED = {
    "the same": (lambda a, rng: a, "identical"),
    "rescaled": (lambda a, rng: 2 * a + 7, "identical"),
    "shifted": (lambda a, rng: np.roll(a, 3, axis=0), "identical"),
    "smoothed": (lambda a, rng: ndimage.gaussian_filter(1.0 * a, 0.7), "denoised or averaged"),
    "another field": (lambda a, rng: rng.poisson(9 * LIGHT[::-1].T), "not show the same field"),
    "blank": (lambda a, rng: rng.poisson(9, a.shape), "not show the same field"),
    "constant": (lambda a, rng: 0 * a, "not show the same field"),
    "cropped": (lambda a, rng: a[1:], "shapes"),
    "none": (lambda a, rng: None, "second exposure"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_second_exposure_is_refused(name, rng):
    first = rng.poisson(9 * LIGHT)
    make, words = REFUSED[name]
    with pytest.raises(ValueError, match=words):
        rd.assess(first, make(first, rng), **BLUR)


def test_wrong_keywords_are_refused(rng):
    pair = rng.poisson([9 * LIGHT] * 2)
    with pytest.raises(TypeError, match="Unknown keyword 'strenght'"):
        rd.assess(*pair, strenght=2)
    with pytest.raises(TypeError, match="takes the place of all filter keywords"):
        rd.assess(*pair, recipe=rd.tune(pair[0], **BLUR), strength=2)


def test_progress_rises_to_one_and_a_run_can_be_cancelled(rng):
    pair, shares, cancel = rng.poisson([9 * LIGHT] * 2), [], threading.Event()
    rd.assess(*pair, progress=shares.append, **BLUR)
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)
    with pytest.raises(rd.Cancelled):
        rd.assess(*pair, progress=lambda _: cancel.set(), cancel=cancel, **BLUR)
