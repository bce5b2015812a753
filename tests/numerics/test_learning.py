import dask.array as da
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scenes import assert_close, decibels, error, scene
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import samples
from napari_robust_diffusion._numerics.diffusion.edge_stopping import evaluate
from napari_robust_diffusion._numerics.learning import mixture
from napari_robust_diffusion._numerics.learning.curves import LearnedCurve, Rational

LEARNABLE = ["scalar", "tensor", "2tap", "2tap8", "3x3", "st1", "st3", "ad3"]
KNOWN = [(0.4, 1.3, 12.0, 2.0), (0.7, 2.6, 3.0, 9.0)]


def pair(seed, shape=(128, 128)):
    noisy, clean = scene(shape, noise=18, seed=seed, blur=0.8)
    return clean + np.random.default_rng(seed).normal(0, 1, shape), noisy


@pytest.fixture(scope="module")
def model():
    return rd.learn(*pair(0))


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize(("weight", "degree", "sigma1", "sigma2"), KNOWN)
def test_the_fit_recovers_known_parameters(weight, degree, sigma1, sigma2, squared, rng):
    n = 2_000_000
    if squared:
        heavy, core = sigma1 * np.sqrt(rng.pareto(degree - 1, n)), rng.rayleigh(sigma2, n)
    else:
        heavy, core = (
            sigma1 * rng.standard_t(2 * degree - 1, n) / np.sqrt(2 * degree - 1),
            rng.normal(0, sigma2, n),
        )
    found = mixture.fit(
        mixture.Histogram.of(abs(np.where(rng.random(n) < weight, heavy, core))), squared
    )
    assert (found.weight, found.degree, found.sigma1, found.sigma2) == pytest.approx(
        (weight, degree, sigma1, sigma2), rel=0.06
    )


@pytest.mark.parametrize("parameters", KNOWN)
def test_the_spline_is_the_negative_logarithm_and_the_kernels_follow_it(parameters):
    weight, degree, sigma1, sigma2 = parameters
    x = np.linspace(0, 150, 15001)
    heavy, core = (1 + (x / sigma1) ** 2) ** -degree, np.exp(-((x / sigma2) ** 2) / 2)
    wide = np.geomspace(1e-4, 1e7, 10**5)
    area = 2 * np.trapezoid((1 + (wide / sigma1) ** 2) ** -degree, wide)
    rho = -np.log(weight * heavy / area + (1 - weight) * core / np.sqrt(2 * np.pi) / sigma2)
    curve = LearnedCurve.of(mixture.Mixture(*parameters, squared=False))
    np.testing.assert_allclose(curve.rho(x) * curve.peak, rho - rho[0], atol=0.02)
    np.testing.assert_allclose(np.gradient(curve.rho(x), x)[1:-1], curve.psi(x)[1:-1], atol=1e-3)
    in_kernels = np.empty_like(x)
    evaluate(curve.for_kernels(7.0), (x / 7) ** 2, in_kernels)
    np.testing.assert_allclose(in_kernels, curve.g(x), atol=0.04)


@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=6, max_size=6))
def test_any_coefficients_give_a_conductance_that_keeps_the_step_stable(coefficients):
    t2, g = np.r_[0, np.geomspace(1e-9, 1e30, 200)].astype(np.float32), np.empty(201, np.float32)
    evaluate(Rational(*map(np.float32, coefficients)), t2, g)
    assert 0 <= g.min() <= g.max() <= 1


def test_dead_leaves_have_a_peak_and_broad_shoulders():
    image = samples.dead_leaves()
    for axis, statistic in enumerate(rd.learn(image)._learned.statistics):
        sizes = abs(np.diff(image, axis=axis))
        logs = np.log(np.histogram(sizes, [0, 2, 10, 12, 20, 22])[0][::2])
        assert logs[0] - logs[1] > 3  # the peak falls steeply
        assert logs[1] - logs[2] < 1  # and the shoulder is nearly level
        fitted = statistic.mixture
        assert fitted.sigma2 == pytest.approx(2 * np.sqrt(2), rel=0.1)
        assert fitted.beyond(np.array([3, 10, 25])) == pytest.approx(
            [(sizes > x).mean() for x in (3, 10, 25)], rel=0.3
        )


def test_each_direction_has_its_own_function(rng):
    image = ndimage.gaussian_filter(rng.normal(size=(200, 200)), (8, 1.5))
    model = rd.learn(image)
    functions = model.functions
    assert functions["X"].scale > 2 * functions["Y"].scale
    change = sum(
        twins.inflow(f.psi(np.diff(image, axis=a)), a) for a, f in enumerate(functions.values())
    )
    found = (
        rd.diffuse(image, edge_stop=model, scale=functions["X"].scale, iterations=1, rate=1) - image
    )
    assert_close(found, change / 4, 0.03)


@pytest.mark.parametrize("scheme", LEARNABLE)
def test_a_model_denoises_another_image_as_well_as_the_best_lorentzian(scheme):
    model, (clean, noisy) = rd.learn(*pair(0), scheme=scheme), pair(5)
    best = min(
        error(
            rd.diffuse(noisy, scheme=scheme, edge_stop="lorentzian", scale=scale, iterations=n),
            clean,
        )
        for scale in (2, 3, 4.5, 7, 10, 15)
        for n in (8, 15, 30, 60, 120)
    )
    assert decibels(error(rd.diffuse(noisy, edge_stop=model), clean), best) < 0.5
    for weight in (0, 0.1):
        assert error(rd.diffuse(noisy, edge_stop=model, data_weight=weight), clean) < 0.6 * error(
            noisy, clean
        )


def test_the_papers_curves_alone_denoise_too():
    model, (clean, noisy) = rd.learn(*pair(0), refine=False), pair(5)
    assert error(rd.diffuse(noisy, edge_stop=model), clean) < 0.55 * error(noisy, clean)
    assert error(rd.diffuse(noisy, edge_stop=rd.learn(pair(0)[0])), clean) < 0.55 * error(
        noisy, clean
    )


def test_a_model_follows_the_unit_of_the_image(model):
    noisy = pair(5)[1]
    assert_close(
        rd.diffuse(noisy * 1e-6, edge_stop=model) * 1e6, rd.diffuse(noisy, edge_stop=model), 1e-3
    )


def test_volumes_lists_and_lazy_arrays():
    (a, b), (c, d) = pair(0, (16, 40, 40)), pair(1, (12, 32, 48))
    model = rd.learn([a, c], [b, d], scheme="tensor", spacing=(2, 1, 1))
    assert model == rd.learn(
        [da.from_array(a, 9), c], [b, da.from_array(d, 20)], scheme="tensor", spacing=(2, 1, 1)
    )
    assert list(model.functions) == ["eigenvalue 1", "eigenvalue 2", "eigenvalue 3", "noise"]
    assert error(rd.diffuse(b, edge_stop=model, spacing=(2, 1, 1)), a) < 0.4 * error(b, a)


def test_repeated_frames_stand_in_for_a_pair(model, rng):
    frames = pair(0)[0] + rng.normal(0, 18, (24, 128, 128))
    repeated, (clean, noisy) = rd.learn(frames, axes="TYX", repeats="T"), pair(5)
    errors = [error(rd.diffuse(noisy, edge_stop=each), clean) for each in (repeated, model)]
    assert decibels(*errors) < 0.3


def test_gain_and_offset_of_the_reference_are_matched(model):
    clean, noisy = pair(0)
    matched = rd.learn(40 * clean + 700, noisy)
    assert matched.functions["X"].scale == pytest.approx(model.functions["X"].scale, rel=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c, n: (c, np.roll(n, (3, -1), (0, 1))), r"misaligned.*\+3 along Y, -1 along X"),
        (lambda c, n: (c, np.roll(n, 1, 1)), "misaligned"),
        (lambda c, n: (c, pair(9)[1]), "unrelated"),
        (lambda c, n: (c, 0 * n + np.random.default_rng(77).normal(size=n.shape)), "unrelated"),
        (lambda c, n: (c, 2 * c), "same as the clean"),
        (lambda c, n: (c, n[1:]), "same number and shapes"),
        (lambda c, n: (0 * c, n), "too flat"),
        (lambda c, n: (0 * c,), "too flat"),
        (lambda c, n: (n - c,), "too flat"),
        (lambda c, n: (c[:9, :9],), "too small"),
    ],
)
def test_unfit_training_data_is_explained(make, message):
    with pytest.raises(ValueError, match=message):
        rd.learn(*make(*pair(0)))


def test_a_mismatch_is_a_clear_error(model):
    noisy = pair(1)[1]
    with pytest.raises(ValueError, match="learned for scheme='scalar', not 'st3'"):
        rd.diffuse(noisy, edge_stop=model, scheme="st3")
    with pytest.raises(ValueError, match=r"learned with smoothing=0\.0"):
        rd.diffuse(noisy, edge_stop=model, smoothing=1)
    with pytest.raises(ValueError, match=r"learned in 2-D.*'TYX'"):
        rd.diffuse(np.stack([noisy] * 5), edge_stop=model)


def test_models_are_saved_and_embedded_in_recipes(model, tmp_path):
    noisy = pair(1)[1]
    model.save(tmp_path / "model.json")
    assert rd.Model.load(tmp_path / "model.json") == model
    recipe = rd.Recipe.from_json(rd.tune(noisy, edge_stop=model).to_json())
    np.testing.assert_array_equal(
        recipe.apply(da.from_array(noisy, 50)), rd.diffuse(noisy, edge_stop=model)
    )
    with pytest.raises(ValueError, match="not a recipe"):
        rd.Recipe.load(tmp_path / "model.json")
