"""The machinery of the learned diffusion, against twins and against what it promises."""

import json
from pathlib import Path

import network_twin
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import assert_close, scene
from scipy import signal

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.network import convolution, weights, winograd
from napari_robust_diffusion._numerics.network.areas import Area

TRAINED = Path(weights.__file__).with_name("trained")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def arrays(name):
    with np.load(TRAINED / f"{name}.npz", allow_pickle=False) as file:
        return {name: file[name].astype(float) for name in file}


def floors(image, **keywords):
    return json.loads(rd.tune(image, **keywords).to_json())["operations"][0]["channels"][0][
        "floors"
    ]


@given(height=st.integers(1, 5), width=st.integers(1, 30), inputs=st.integers(1, 9))
def test_convolution_matches_scipy(height, width, inputs):
    rng = np.random.default_rng(0)
    source = rng.normal(size=(height + 2, width + 2 + convolution.SLACK, inputs)).astype("f4")
    kernels, bias = rng.normal(size=(64, 3, 3, inputs)), rng.normal(size=64).astype("f4")
    out = np.zeros((height, width + convolution.SLACK, 64), np.float32)
    panels = convolution.panels(kernels)
    convolution.convolve(source, (0, 0), 1, panels, bias, True, out, (0, 0), 1, (height, width))
    expected = np.dstack([signal.correlate(source, k, "valid", "fft") for k in kernels]) + bias
    np.testing.assert_allclose(out[:, :width], np.maximum(expected, 0)[:, :width], atol=1e-4)


@given(
    corner=st.tuples(st.integers(0, 5), st.integers(0, 5)),
    size=st.tuples(st.integers(1, 9), st.integers(1, 30)),
    inputs=st.integers(1, 20),
    side=st.sampled_from([winograd.SMALL, winograd.LARGE]),
)
def test_winograd_s_convolution_matches_scipy_and_sees_only_what_it_declares(
    corner, size, inputs, side
):
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(24, 48, inputs)).astype("f4")
    area = Area(0, 0, *size).moved(corner[0] + 1, corner[1] + 1)
    seen = area.seen_by_squares(side, whole.shape[:2]).moved(1, 1).slices
    source = np.full_like(whole, np.nan)
    source[seen] = whole[seen]
    kernels, bias = rng.normal(size=(64, 3, 3, inputs)), rng.normal(size=64).astype("f4")
    out = np.zeros((*source.shape[:2], 64), np.float32)
    taps, squares = winograd.transformed(kernels, side), tuple(area.coarsened(side))
    scratch = np.full(winograd.scratch_size(taps), np.nan, np.float32)
    winograd.convolve(source, taps, bias, False, out, squares, scratch)
    expected = np.dstack([signal.correlate(whole, k, "valid", "fft") for k in kernels]) + bias
    np.testing.assert_allclose(out[1:, 1:][area.slices], expected[area.slices], atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "fast", "name"),
    [
        ((1, 40, 56), False, weights.FOR_PICTURES),
        ((11, 24, 32), False, weights.FOR_STACKS),
        ((1, 40, 56), True, weights.FAST_FOR_PICTURES),
        ((11, 24, 32), True, weights.FAST_FOR_STACKS),
    ],
)
def test_denoise_matches_its_twin(shape, fast, name):
    noisy = scene(shape, noise=12)[0].astype(float)
    expected = network_twin.denoise(arrays(name), noisy, floors(noisy, texture="remove"))
    assert_close(rd.denoise(noisy, fast=fast, texture="remove"), expected, 1e-5)


def test_colours_match_their_twin(rng):
    noisy = scene((32, 40), noise=0)[1] * [[[1]], [[0.8]], [[0.5]]] + rng.normal(0, 9, (3, 32, 40))
    expected = network_twin.denoise_colours(
        arrays(weights.FOR_PICTURES), noisy, floors(noisy, axes="SYX")
    )
    assert_close(rd.denoise(noisy, axes="SYX"), expected, 1e-5)


def test_the_floor_is_the_noise_s_own_at_each_brightness(rng):
    clean = np.linspace(20, 400, 400) * np.ones((300, 1))
    clean[100:] += 60 * np.sin(np.arange(200))[:, None]  # two thirds are textured
    (floor,) = floors(clean + rng.normal(size=clean.shape) * np.sqrt(clean[0]))
    # White noise keeps 0.89 of its deviation in the finest band, and its mean size is 0.8 of that.
    np.testing.assert_allclose(floor["fine"], 0.71 * np.sqrt(floor["levels"]), rtol=0.15)


@settings(max_examples=25)
@given(
    shape=st.lists(st.integers(1, 30), min_size=1, max_size=3),
    tails=st.floats(0.1, 4),
    zeros=st.floats(0, 0.99),
    strength=st.sampled_from([0.4, 1, 4]),
    fast=st.booleans(),
)
def test_the_total_and_the_range_are_kept_whatever_the_input(shape, tails, zeros, strength, fast):
    rng = np.random.default_rng(0)
    image = (rng.lognormal(0, tails, shape) * (rng.random(shape) > zeros)).astype(np.float32)
    result = rd.denoise(image, strength=strength, fast=fast, axes="ZYX"[-len(shape) :])
    assert result.sum(dtype=float) == pytest.approx(image.sum(dtype=float), rel=1e-5)
    assert result.min() >= image.min() * (1 - 1e-6)
    assert result.max() <= image.max() * (1 + 1e-6)


def test_every_file_of_weights_is_named_by_its_hash_and_all_are_small():
    files = list(TRAINED.iterdir())
    assert all(weights.fingerprint(file.read_bytes()) == file.stem for file in files)
    assert sum(file.stat().st_size for file in files) <= 20e6


@pytest.mark.parametrize("name", ["0123456789abcdef", "../weights"])
def test_a_recipe_with_unknown_weights_asks_for_an_upgrade(name):
    document = json.loads(rd.tune(scene((32, 32))[0]).to_json())
    assert document["operations"][0]["weights"] == weights.FOR_PICTURES
    document["operations"][0]["weights"] = name
    with pytest.raises(ValueError, match=r"weights .* not part of this release\. Upgrade"):
        rd.Recipe.from_json(json.dumps(document))


def test_the_order_of_a_volume_s_axes_does_not_matter():
    noisy, _ = scene((12, 30, 34))
    expected = rd.denoise(noisy)
    for axes, order in {"YZX": (1, 0, 2), "YXZ": (1, 2, 0)}.items():
        found = rd.denoise(noisy.transpose(order), axes=axes)
        np.testing.assert_array_equal(found, expected.transpose(order))


def test_planes_are_taken_across_the_coarsest_axis():
    noisy, _ = scene((12, 30, 34))
    found = rd.denoise(noisy.swapaxes(0, 1), spacing=(1, 4, 1))
    np.testing.assert_array_equal(found.swapaxes(0, 1), rd.denoise(noisy, spacing=(4, 1, 1)))


def test_planes_that_lie_very_far_apart_are_separate_images():
    noisy, _ = scene((5, 30, 34))
    np.testing.assert_array_equal(
        rd.denoise(noisy, spacing=(100, 1, 1)), rd.denoise(noisy, axes="QYX")
    )
