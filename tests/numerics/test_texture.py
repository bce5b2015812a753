"""Fine grain is kept if it is specimen and removed if it is noise, and doubts are told."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import AWKWARD, cells
from scenes import assert_close, decibels, error, regions
from scipy import ndimage
from specimens import FINE, beads, chromatin, exposed, granules, worst_place

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.advice.warning_capture import collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def channels(image, **keywords):
    return json.loads(rd.tune(image, **keywords).to_json())["operations"][0]["channels"]


def decided(image, **keywords):
    """The decision on the first component, and its reason."""
    return tuple(channels(image, **keywords)[0]["grains"][0].values())


def about_texture(function, *arguments, **keywords):
    with collected_warnings() as messages:
        function(*arguments, **keywords)
    return [message for message in messages if "texture" in message]


def assert_unharmed(noisy, clean, **keywords):
    result = rd.denoise(noisy, **keywords)
    assert decibels(error(noisy, clean), error(result, clean)) > -0.2
    assert worst_place(result, noisy, clean) < 1.5


def sharp_particles(rng, share=0.08):
    points = (rng.random((128, 128)) < share) * rng.uniform(40, 200, (128, 128))
    return 10 + points + rng.normal(0, 2, points.shape), 10 + points


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("photons", [50, 3000])
@pytest.mark.parametrize("specimen", FINE, ids=lambda each: each.__name__)
def test_a_fine_specimen_is_nowhere_worse_than_it_came(specimen, photons, fast, rng):
    assert_unharmed(*exposed(rng, specimen(), photons), fast=fast)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("specimen", [beads, granules], ids=["beads", "granules"])
@pytest.mark.parametrize("kind", ["colours", "volume", "still", "moving"])
def test_nor_is_it_in_colour_in_depth_or_over_time(kind, specimen, fast, rng):
    plane = specimen((64, 80))
    light, keywords = {
        "colours": (plane[..., None] * (1, 0.8, 0.5), {"axes": "YXS"}),
        "volume": (specimen((10, 64, 64)), {}),
        "still": (np.array([plane] * 6), {"axes": "TYX", "over_time": True}),
        "moving": (specimen((36, 64, 64))[::6], {"axes": "TYX", "over_time": True}),
    }[kind]
    assert_unharmed(*exposed(rng, light, 600), fast=fast, **keywords)


@pytest.mark.parametrize(
    ("light", "reason"),
    [(chromatin(), "background"), (granules(width=1.6, contrast=0.4), "shot noise")],
    ids=["background", "shot noise"],
)
def test_a_kept_grain_gets_the_floor_of_its_shot_noise(light, reason, rng):
    (channel,) = channels(exposed(rng, light, 2000)[0])
    assert channel["grains"] == [{"decision": "keep", "reason": reason}]
    (floor,) = channel["floors"]
    # White noise keeps 0.89 of its deviation in the finest band, and its mean size is 0.8 of that.
    expected = 0.71 * np.sqrt(np.array(floor["levels"]) - 100 + 4)
    assert np.median(floor["fine"] / expected) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("drift", [0, 3])
def test_what_recurs_in_the_next_frame_stays_however_sharp(drift, rng):
    light = beads((96, 130), width=0.3)
    movie = np.array([light[:, drift * t : drift * t + 96] for t in range(5)])
    noisy, clean = exposed(rng, movie, 300)
    assert decided(noisy, axes="TYX") == ("keep", "recurs")
    assert_unharmed(noisy, clean, axes="TYX")


@pytest.mark.parametrize("copies", [1, 2])
def test_coarse_noise_in_a_movie_is_removed_even_if_frames_are_stored_twice(copies, rng):
    frames = [AWKWARD["speckle"](rng, cells((128, 128))) for _ in range(4)]
    noisy, clean = np.repeat(frames, copies, axis=0).swapaxes(0, 1)
    assert decided(noisy, axes="TYX")[0] == "remove"
    assert error(rd.denoise(noisy, axes="TYX"), clean) < 0.4 * error(noisy, clean)


def test_each_channel_has_its_own_decision(rng):
    noisy = [exposed(rng, chromatin(), 2000)[0], rng.poisson(2 + 5 * cells((160, 160)))]
    found = [each["grains"][0]["decision"] for each in channels(np.array(noisy), axes="CYX")]
    assert found == ["keep", "remove"]
    assert "texture of channel 0: kept, because the background" in repr(
        rd.tune(np.array(noisy), axes="CYX")
    )


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("share", [0.01, 0.08, 0.4])
def test_keep_spares_particles_of_one_pixel(share, fast, rng):
    noisy, clean = sharp_particles(rng, share)
    result = rd.denoise(noisy, texture="keep", fast=fast)
    assert (result - 10)[clean > 10].mean() > 0.88 * (clean - 10)[clean > 10].mean()


@pytest.mark.parametrize(
    "keywords",
    [{"axes": "QYX"}, {"axes": "ZYX"}, {"axes": "TYX", "over_time": True}],
    ids=["pictures", "volume", "movie"],
)
def test_with_keep_no_pixel_moves_by_more_than_four_deviations_of_the_noise(keywords, rng):
    # Heavy tails tempt the network to go further.
    noisy = 50 * cells((6, 64, 64)) + rng.standard_t(2, (6, 64, 64))
    recipe = rd.tune(noisy, texture="keep", **keywords)
    (floor,) = json.loads(recipe.to_json())["operations"][0]["channels"][0]["floors"]
    result = recipe.apply(noisy)
    assert 2 < abs(result - noisy).max() / (max(floor["fine"]) / 0.71) <= 4 + 1e-6
    assert result.sum() == pytest.approx(noisy.sum())
    np.testing.assert_array_equal(recipe.apply(da.from_array(noisy, (2, 40, 64))), result)


def test_keep_still_removes_ordinary_noise(rng):
    clean = 5 + 40 * cells((128, 128))
    noisy = rng.poisson(clean)
    assert error(rd.denoise(noisy, texture="keep"), clean) < 0.45 * error(noisy, clean)


@pytest.mark.parametrize("fast", [False, True])
def test_remove_takes_away_a_grain_that_would_be_kept(fast, rng):
    noisy, _ = exposed(rng, granules(width=1), 2000)
    assert rd.denoise(noisy, texture="remove", fast=fast).std() < 0.3 * noisy.std()
    assert not about_texture(rd.denoise, noisy, texture="remove", fast=fast)


@pytest.mark.parametrize("way", ["in memory", "lazily", "tuning"])
def test_particles_that_pass_for_photons_do_not_go_in_silence(way, rng):
    noisy, _ = sharp_particles(rng, 0.15)
    function = rd.tune if way == "tuning" else rd.denoise
    (message,) = about_texture(function, da.from_array(noisy) if way == "lazily" else noisy)
    assert "of the contrast went" in message
    assert "texture='keep'" in message


def test_grain_that_is_kept_in_doubt_is_reported(rng):
    grain = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.9)
    (message,) = about_texture(rd.denoise, grain)
    assert "texture='remove'" in message


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_noise_draws_no_warning_about_texture(kind, rng):
    assert not about_texture(rd.denoise, AWKWARD[kind](rng, cells())[0])


@pytest.mark.parametrize("mean", [0.0002, 0.05, 0.5, 5, 500])
def test_an_even_field_of_photons_is_denoised_without_a_doubt(mean, rng):
    noisy = rng.poisson(mean, (128, 128))
    assert decided(noisy)[0] == "remove"
    assert not about_texture(rd.denoise, noisy)


def drawings():
    labels = regions((96, 96))
    outlines = labels != ndimage.minimum_filter(labels, 2)
    dots = np.random.default_rng(0).random(labels.shape) < 0.004
    return {
        "outlines": outlines,
        "dots": 255 * dots.astype(np.uint8),
        "grey lines and dots": 40.0 * (labels + 1) * outlines + 90 * dots,
        "labels": labels,
        "a stack of outlines": np.array([outlines, outlines.T] * 3),
    }


@pytest.mark.parametrize("name", drawings())
def test_a_drawing_comes_back_exactly(name):
    np.testing.assert_array_equal(rd.denoise(drawings()[name]), drawings()[name])


def test_enlarged_photons_on_black_are_no_drawing(rng):
    counts = rng.poisson(1.5 * cells((96, 96)))
    assert decided(np.kron(counts, np.ones((4, 4))))[1] != "drawing"


@settings(max_examples=6)
@given(gain=st.sampled_from([1e-6, 1, 6e4]), offset=st.sampled_from([0, -50, 1000]))
def test_the_decision_does_not_depend_on_the_unit(gain, offset):
    noisy, _ = exposed(np.random.default_rng(0), chromatin((96, 96)), 1000)
    assert_close(rd.denoise(gain * (noisy + offset)) / gain - offset, rd.denoise(noisy))


@settings(max_examples=25)
@given(
    shape=st.lists(st.integers(1, 24), min_size=1, max_size=3),
    gaps=st.sampled_from([0, 0.3, 1]),
    texture=st.sampled_from(["keep", "remove"]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_either_choice_keeps_the_total_of_any_array(shape, gaps, texture):
    rng = np.random.default_rng(0)
    image = np.where(rng.random(shape) < gaps, np.nan, rng.poisson(3, shape))
    result = rd.denoise(image, texture=texture, axes="ZYX"[-len(shape) :])
    assert np.nansum(result) == pytest.approx(np.nansum(image))


def test_a_wrong_choice_is_refused():
    with pytest.raises(ValueError, match="texture must be one of 'auto', 'keep', 'remove'"):
        rd.denoise(np.zeros((9, 9)), texture=True)


def test_older_weights_cannot_be_given_a_decision(rng):
    document = json.loads(rd.tune(rng.poisson(9, (32, 32)), texture="keep").to_json())
    document["operations"][0]["weights"] = "af0e349df60d69d5"
    with pytest.raises(ValueError, match="cannot keep texture"):
        rd.Recipe.from_json(json.dumps(document))
