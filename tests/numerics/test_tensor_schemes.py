import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scenes import EDGE_STOPS, SCHEMES, assert_close, decibels, error, scene
from scipy import ndimage

import napari_robust_diffusion as rd

BINOMIAL = 0.70710678


def inner(image, margin=4):
    return image[(slice(margin, -margin),) * image.ndim]


def diffusivities(scheme, g, scale):
    """Of eigenvalues in rising order."""

    def coherence(mu):
        gaps = mu[..., -1:] - mu
        return 0.001 + 0.999 * (1 - g(np.sqrt(gaps) / scale)) * (gaps / gaps[..., :1]) ** 4

    def beltrami(mu):
        metric = 1 + mu / scale**2
        return np.minimum(np.sqrt(metric.prod(axis=-1, keepdims=True)) / metric, 1)

    return {
        "tensor": lambda mu: g(np.sqrt(mu) / scale),
        "coherence": coherence,
        "beltrami": beltrami,
    }[scheme]


@pytest.mark.filterwarnings("ignore:edge_stop has no effect")
@pytest.mark.parametrize("scheme", ["tensor", "coherence", "beltrami"])
@pytest.mark.parametrize("edge_stop", ["tukey", "lorentzian"])
@pytest.mark.parametrize(("shape", "spacing"), [((30, 33), [1, 1]), ((16, 18, 20), [1, 1, 1])])
def test_cell_schemes_match_their_twin(scheme, edge_stop, shape, spacing):
    noisy, _ = scene(shape)
    d = diffusivities(scheme, twins.G[edge_stop], 4)
    expected = twins.tensor_step(noisy[None].astype(float), d, 0.8, spacing, twins.binomial)[0]
    options = {"smoothing": 0, "tensor_smoothing": BINOMIAL, "spacing": spacing}
    found = rd.diffuse(noisy, scheme=scheme, edge_stop=edge_stop, scale=4, iterations=1, **options)
    assert_close(inner(found), inner(expected), 2e-4)


def test_tensor_scheme_with_uneven_spacing_matches_its_twin():
    noisy, _ = scene((14, 18, 20))
    d = diffusivities("tensor", twins.G["lorentzian"], 4)
    expected = twins.tensor_step(noisy[None].astype(float), d, 1, [3, 1, 1.5])[0]
    options = {"smoothing": 0, "tensor_smoothing": 0, "spacing": [3, 1, 1.5], "rate": 1}
    found = rd.diffuse(
        noisy, scheme="tensor", edge_stop="lorentzian", scale=4, iterations=1, **options
    )
    assert_close(inner(found), inner(expected), 2e-4)


@pytest.mark.parametrize("scheme", ["3x3", "st1", "st3", "ad3"])
@pytest.mark.parametrize("fourth_order", [0, 0.05])
def test_scharr_schemes_match_their_twin(scheme, fourth_order):
    noisy, _ = scene((30, 33))
    expected = twins.scharr_step(
        noisy.astype(float), scheme, twins.G["lorentzian"], 5, 0.8, fourth_order
    )
    options = {"edge_stop": "lorentzian", "scale": 5, "iterations": 1, "fourth_order": fourth_order}
    assert_close(inner(rd.diffuse(noisy, scheme=scheme, **options)), inner(expected), 1e-5)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "coherence"])
def test_checkerboards_fade(scheme):
    board = np.indices((40, 40)).sum(axis=0) % 2.0
    assert inner(rd.diffuse(board, scheme=scheme, scale=10, iterations=40)).std() < 1e-3


def test_three_by_three_filters_need_the_fourth_order_term_to_see_a_checkerboard():
    board = np.indices((60, 60)).sum(axis=0) % 2.0
    assert inner(rd.diffuse(board, scheme="ad3", scale=10, fourth_order=0), 20).std() > 0.49


@pytest.mark.filterwarnings("ignore:edge_stop has no effect")
@given(
    scheme=st.sampled_from(SCHEMES),
    edge_stop=st.sampled_from(EDGE_STOPS),
    shape=st.sampled_from([(31,), (15, 17), (7, 9, 8)]),
    scale=st.floats(1e-3, 1e3),
    stretch=st.floats(0.2, 8),
    holes=st.booleans(),
)
def test_every_scheme_is_stable_at_the_full_rate(scheme, edge_stop, shape, scale, stretch, holes):
    rng = np.random.default_rng(1)
    image = rng.normal(size=shape).astype(np.float32)
    image[rng.random(shape) < 0.1 * holes] = np.nan
    spacing = [stretch, 1, 1][: len(shape)]
    options = {"edge_stop": edge_stop, "scale": scale, "spacing": spacing}
    result = rd.diffuse(image, scheme=scheme, rate=1, iterations=150, **options)
    # ST3's operator is not symmetric, so its energy may rise a little before it falls.
    assert np.nanstd(result) <= np.nanstd(image) * (1.1 if scheme == "st3" else 1.0001)
    assert np.nanmean(result) == pytest.approx(np.nanmean(image), abs=1e-4)


def test_a_heavy_fourth_order_term_is_stable(rng):
    image = rng.normal(size=(30, 30))
    assert (
        rd.diffuse(image, scheme="st1", scale=50, rate=1, fourth_order=1, iterations=300).std()
        < 0.5
    )


@pytest.mark.parametrize("scale", [0.003, 0.03, 0.3])
@pytest.mark.parametrize("iterations", [1, 20, 200])
def test_tensor_overshoot_stays_within_its_stated_bound(scale, iterations, rng):
    y, x = np.indices((96, 96)) - 48.0
    steps = [np.hypot(y, x) < 30, (abs(y + 0.4 * x) < 25) & (abs(x - 0.4 * y) < 25)]
    for image, bound in (*((step, 0.1) for step in steps), (rng.random(y.shape) < 0.5, 0.2)):
        result = rd.diffuse(image, scheme="tensor", scale=scale, iterations=iterations, rate=1)
        assert -bound < result.min() <= result.max() < 1 + bound


def test_lines_come_out_equally_well_at_any_angle(rng):
    y, x = np.indices((200, 200))
    errors = []
    for angle in np.radians([0, 22.5, 45]):
        clean = 100 * np.exp(-(((y * np.cos(angle) - x * np.sin(angle)) % 20 - 10.3) ** 2) / 2)
        result = rd.diffuse(clean + rng.normal(0, 10, y.shape), scheme="tensor", scale=4)
        errors.append(error(inner(result, 20), inner(clean, 20)))
    assert max(errors) < 3
    assert decibels(max(errors), min(errors)) < 1


@pytest.mark.parametrize("shape", ["sheet", "tube"])
def test_sheets_and_tubes_keep_their_contrast_while_their_noise_goes(shape, rng):
    z, y, x = np.indices((48, 48, 48)) - 23.6
    along = (z + 0.5 * y + 0.3 * x) ** 2 / 1.34
    distance2 = along if shape == "sheet" else z**2 + y**2 + x**2 - along
    clean = 100 * np.exp(-distance2 / 4.5)
    result = rd.diffuse(
        clean + rng.normal(0, 10, clean.shape), scheme="tensor", scale=3, iterations=30
    )
    core = inner(clean) > 80
    assert inner(result)[core].mean() > 0.96 * inner(clean)[core].mean()
    assert error(inner(result)[core], inner(clean)[core]) < 4.5
    assert error(result, clean) < 1.5


@pytest.mark.parametrize("ndim", [2, 3])
def test_coherence_closes_a_gap_in_a_filament(ndim):
    fibre = np.zeros((25,) * (ndim - 1) + (64,))
    middle = (12,) * (ndim - 1)
    fibre[middle] = 1
    fibre[(*middle, slice(30, 34))] = 0
    fibre = ndimage.gaussian_filter(fibre, 1)
    fibre *= 100 / fibre.max()
    result = rd.diffuse(fibre, scheme="coherence", scale=1, iterations=100)
    assert fibre[middle][31] < 10
    assert result[middle][31] > 55
    assert result[middle][8] > 90
