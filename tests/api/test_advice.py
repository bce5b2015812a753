"""What goes wrong with an image is said, by every way of running."""

import dask.array as da
import numpy as np
import pytest
from instruments import cells

import napari_robust_diffusion as rd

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
