"""What goes wrong with an image is said, by every way of running."""

import dask.array as da
import numpy as np
import pytest
from instruments import AWKWARD, cells

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.advice.warning_capture import collected_warnings

LIGHT = cells((128, 128))


def streamed(image, tmp_path, **keywords):
    recipe = rd.tune(np.random.default_rng(0).poisson(5 + 40 * LIGHT))
    rd.stream(recipe, rd.Stack(image), tmp_path / "out.tif", **keywords)


WAYS = {
    "in memory": lambda image, _, **keywords: rd.denoise(image, **keywords),
    "lazily": lambda image, _, **keywords: rd.denoise(da.from_array(image, 50), **keywords),
    "streamed": streamed,
}
each_way = pytest.mark.parametrize("run", WAYS.values(), ids=WAYS)


@each_way
def test_an_ordinary_image_gives_no_warning(run, rng, tmp_path, recwarn):
    run(rng.poisson(5 + 40 * LIGHT), tmp_path, dtype="uint16")
    assert not recwarn.list


@each_way
def test_a_result_that_hardly_differs_is_reported(run, tmp_path):
    with pytest.warns(UserWarning, match="hardly differs.*raw data") as caught:
        run(200 * LIGHT, tmp_path)
    assert [each.filename for each in caught] == [__file__]


@each_way
@pytest.mark.parametrize("stuck", [np.s_[20::30, 11::40], np.s_[70]], ids=["pixels", "row"])
def test_stuck_pixels_are_reported(run, stuck, rng, tmp_path):
    image = rng.poisson(5 + 40 * LIGHT)
    image[stuck] = 4095
    with pytest.warns(UserWarning, match="Stuck.*hot_pixels=True"):
        run(image, tmp_path)


@each_way
def test_heavy_saturation_is_reported(run, rng, tmp_path):
    image = np.minimum(8 * rng.poisson(2 + 40 * LIGHT) + rng.integers(8, size=LIGHT.shape), 255)
    with pytest.warns(
        UserWarning, match=f"About {np.mean(image == 255):.0%} .* saturated.*exposure"
    ):
        run(image, tmp_path)


@each_way
def test_rounding_that_loses_photons_is_reported(run, rng, tmp_path):
    with pytest.warns(UserWarning, match=r"uint8 moves the total .* -\d\d+%.*float32"):
        run(rng.poisson(0.02 + 0.2 * LIGHT).astype(np.uint8), tmp_path, dtype=np.uint8)


def test_tuning_names_the_channel(rng):
    with pytest.warns(UserWarning, match="hardly differs from the input in channel 1"):
        rd.tune(np.stack([rng.poisson(5 + 40 * LIGHT), LIGHT]), axes="CYX")


@pytest.mark.parametrize("strength", [0, 0.05])
def test_a_low_strength_is_no_cause_for_a_warning(strength, rng, recwarn):
    rd.denoise(rng.poisson(5 + 40 * LIGHT), strength=strength)
    assert not recwarn.list


@pytest.mark.parametrize("rate", [0.002, 0.05, 1])
def test_sparse_photons_are_neither_stuck_nor_saturated(rate, rng, recwarn):
    rd.denoise(rng.poisson(rate * (0.2 + LIGHT)))
    assert not recwarn.list


@pytest.mark.filterwarnings("ignore:The result hardly differs", "ignore:Parallel")  # noisy rows
@pytest.mark.parametrize("kind", ["mosaic", "rows and tails", "starved scanner"])
def test_a_denoised_image_has_no_hot_pixels_unless_its_source_had(kind, rng):
    noisy, clean = AWKWARD[kind](rng, cells())
    denoised = rd.denoise(noisy, hot_pixels=True)
    denoised[40, 50] = clean.min() - 0.3 * np.ptp(clean)  # as a peak of noise that the filter left
    with collected_warnings() as messages:
        rd.denoise(denoised)
    assert not [message for message in messages if "Stuck" in message]
    denoised[90, 90] = 20 * clean.max()
    with pytest.warns(UserWarning, match="Stuck"):
        rd.denoise(denoised)


@pytest.mark.parametrize("run", [WAYS["in memory"], WAYS["lazily"]], ids=["in memory", "lazily"])
@pytest.mark.parametrize(("dtype", "offset"), [("u4", 3 * 10**9), ("i4", -(10**8)), ("i8", 10**13)])
def test_wide_integers_keep_their_precision_or_are_reported(run, dtype, offset, rng, tmp_path):
    counts = rng.poisson(5 + 40 * LIGHT)
    image = (counts + offset).astype(dtype)
    found = np.asarray(run(image, tmp_path, dtype="float64")) - offset
    assert abs(found - rd.denoise(counts)).mean() < 0.02
    assert abs(np.asarray(run(image, tmp_path, dtype=dtype)) - offset - found).max() <= 0.51
    with pytest.warns(UserWarning, match="float32 rounds them.*Use 64-bit"):
        assert run(image, tmp_path).dtype == np.float32


def test_wide_integers_keep_their_precision_by_hand_and_under_a_mask(rng):
    counts = rng.poisson(5 + 40 * LIGHT)
    found = rd.diffuse(counts + 10**10, scale=8, dtype="float64") - 10**10
    np.testing.assert_allclose(found, rd.diffuse(counts, scale=8), atol=0.01)
    masked = rd.diffuse(np.ma.masked_array(counts + 10**10, False), scale=8) - 10**10
    np.testing.assert_allclose(masked, found, atol=0.01)


def test_a_recipe_for_small_values_says_that_it_cannot_hold_large_ones(rng, tmp_path):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        streamed(rng.poisson(5 + 40 * LIGHT) + 10**8, tmp_path, dtype="float32")
    assert any("Tune a new recipe" in str(each.message) for each in caught)


def test_large_integers_with_large_noise_fit_float32(rng, recwarn):
    rd.denoise(10**5 * rng.poisson(5 + 40 * LIGHT))
    assert not recwarn.list
