import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scenes import EDGE_STOPS, assert_close, error, scene
from scipy import ndimage

import napari_robust_diffusion as rd


@pytest.mark.parametrize("edge_stop", EDGE_STOPS)
@pytest.mark.parametrize(
    ("shape", "spacing"), [((40,), [1]), ((30, 41), [1, 1]), ((9, 20, 23), [3, 1, 1.5])]
)
def test_scalar_scheme_matches_its_twin(edge_stop, shape, spacing):
    noisy, _ = scene(shape)
    expected = noisy[None].astype(float)
    for _ in range(7):
        expected = twins.scalar_step(expected, twins.G[edge_stop], 9, 0.9, spacing)
    found = rd.diffuse(noisy, edge_stop=edge_stop, scale=9, iterations=7, rate=0.9, spacing=spacing)
    assert_close(found, expected[0], 1e-5)


@given(rows=st.integers(2, 50), steps=st.integers(1, 23))
def test_a_volume_in_skewed_bands_matches_its_twin(rows, steps):
    noisy = np.random.default_rng(0).normal(100, 10, (3, rows, 500))  # a band has 8 such rows
    expected = noisy[None]
    for _ in range(steps):
        expected = twins.scalar_step(expected, twins.G["tukey"], 9, 0.9, [1, 1, 1])
    found = rd.diffuse(noisy, axes="ZYX", scale=9, iterations=steps, rate=0.9)
    assert_close(found, expected[0], 1e-5)


@pytest.mark.parametrize("shape", [(50, 60), (12, 20, 24)])
def test_tukey_step_matches_medpy(shape):
    smoothing = pytest.importorskip("medpy.filter.smoothing")
    noisy, _ = scene(shape)
    expected = smoothing.anisotropic_diffusion(
        noisy, niter=10, kappa=8 * np.sqrt(2.5), gamma=0.8 / len(shape), option=3
    )
    assert_close(rd.diffuse(noisy, scale=8, iterations=10), expected, 1e-5)


def test_only_tukey_leaves_high_steps_untouched():
    _, clean = scene((64, 64))
    np.testing.assert_array_equal(rd.diffuse(clean, scale=10, iterations=100), clean)
    for edge_stop in ("lorentzian", "huber"):
        assert error(rd.diffuse(clean, scale=10, iterations=100, edge_stop=edge_stop), clean) > 1


def test_catte_conductance_comes_from_the_smoothed_image():
    noisy = scene((40, 40))[0].astype(float)
    expected = twins.scalar_step(
        noisy[None], twins.G["tukey"], 6, 0.8, guide=twins.binomial(noisy)[None]
    )
    assert_close(rd.diffuse(noisy, scale=6, iterations=1, smoothing=0.70710678), expected[0], 1e-6)


def test_smoothing_removes_the_spikes_that_the_plain_scheme_keeps():
    noisy, clean = scene((96, 96), noise=15)
    flat = ndimage.minimum_filter(clean, 7) == ndimage.maximum_filter(clean, 7)
    worst = [abs(rd.diffuse(noisy, scale=8, smoothing=s) - clean)[flat].max() for s in (0, 1)]
    assert worst[0] > 35
    assert worst[1] < 12


def test_eight_neighbours_match_their_twin():
    noisy = scene((30, 33))[0].astype(float)
    expected = twins.eight_neighbour_step(noisy, twins.G["lorentzian"], 7, 0.8)
    found = rd.diffuse(noisy, scheme="2tap8", edge_stop="lorentzian", scale=7, iterations=1)
    assert_close(found, expected, 1e-7)


def test_data_term_matches_its_twin():
    f = scene((30, 33))[0].astype(float)
    g, noise, u = twins.G["lorentzian"], rd.robust_scale(f), f
    for _ in range(5):
        flow = twins.scalar_step(u[None], g, 7, rate=4)[0] - u
        u = u + 0.8 / (4 + 0.5) * (flow - 0.5 * g((u - f) / noise) * (u - f))
    assert_close(
        rd.diffuse(f, edge_stop="lorentzian", scale=7, iterations=5, data_weight=0.5), u, 1e-7
    )


def test_data_term_makes_long_runs_settle():
    noisy, clean = scene((48, 48))
    short, long, free = (
        rd.diffuse(noisy, edge_stop="huber", scale=3, iterations=n, data_weight=w)
        for n, w in ((500, 0.5), (2000, 0.5), (2000, 0))
    )
    assert_close(long, short, 1e-3)
    assert error(long, clean) < 0.3 * error(free, clean)


@given(
    image=arrays.arrays(
        np.float32,
        arrays.array_shapes(max_dims=3, max_side=9),
        elements=st.floats(-1e3, 1e3, width=32, allow_subnormal=False),
    ),
    edge_stop=st.sampled_from(EDGE_STOPS),
    scheme=st.sampled_from(["scalar", "2tap8"]),
    scale=st.floats(1e-2, 1e5),
    rate=st.floats(0.01, 1),
)
def test_scalar_steps_keep_the_mean_and_the_range(image, edge_stop, scheme, scale, rate):
    axes = "ZYX"[-image.ndim :]
    result = rd.diffuse(
        image, scheme=scheme, edge_stop=edge_stop, scale=scale, rate=rate, axes=axes
    )
    assert result.mean(dtype=float) == pytest.approx(image.mean(dtype=float), abs=1e-3)
    assert image.min() - 1e-3 <= result.min() <= result.max() <= image.max() + 1e-3
