"""Inputs that users really bring, for every function and scheme."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import SCHEMES, assert_close, error, scene

import napari_robust_diffusion as rd

DIFFUSIONS = {scheme: partial(rd.diffuse, scheme=scheme) for scheme in SCHEMES} | {
    "catte": partial(rd.diffuse, smoothing=1.0, edge_stop="lorentzian"),
    "local": partial(rd.diffuse, local_scale="plain", local_radius=4, edge_stop="gaussian"),
    "data term": partial(rd.diffuse, data_weight=0.1, scale="percentile", edge_stop="huber"),
}
SMOOTHERS = {**DIFFUSIONS, "denoise": rd.denoise}
FILTERS = {
    **SMOOTHERS,
    "sharpen": rd.sharpen,
    "strong": partial(rd.denoise, strength=3, hot_pixels=True),
}
EDGES = {"thin": rd.detect_edges, "outliers": partial(rd.detect_edges, rule="outliers")}
DENOISERS = {name: f for name, f in SMOOTHERS.items() if name != "coherence"}


def each(table):
    return pytest.mark.parametrize("run", table.values(), ids=table)


@pytest.fixture(scope="module")
def image():
    return scene((72, 88), noise=6)[0].round()


@each(FILTERS)
@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (6e4, 0), (1, 1000)])
def test_gain_and_offset_carry_through(run, gain, offset, image):
    assert_close((run(image * gain + offset) - offset) / gain, run(image), 1e-3)


@each(EDGES)
@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (6e4, 0), (1, 1000)])
def test_gain_and_offset_leave_the_edges_alone(run, gain, offset, image):
    assert (run(image * gain + offset) != run(image)).sum() <= 2


@each(DIFFUSIONS)
@pytest.mark.parametrize("change", [np.negative, np.flipud, np.fliplr, np.transpose])
def test_symmetries_carry_through(run, change, image):
    assert_close(run(change(image)), change(run(image)), 1e-3)


def test_symmetries_hold_where_only_a_sample_is_measured(rng):
    image = (rng.normal(size=(901, 1400)) * np.linspace(1, 9, 1400)).astype(np.float32)
    assert rd.robust_scale(image[::-1, ::-1].T) == rd.robust_scale(image)


@each({**FILTERS, **EDGES})
def test_every_kind_of_array_equals_its_float32_copy(run, image, tmp_path):
    image = np.clip(image // 2, 0, 127)
    read_only = image.copy()
    read_only.flags.writeable = False
    np.save(tmp_path / "image.npy", image)
    kinds = [image.astype(kind) for kind in ("u1", "i1", "u2", "i4", "f2", ">u2", ">f4")]
    kinds += [read_only, np.repeat(image, 2, 1)[:, ::2], np.asfortranarray(image)]
    expected = run(image)
    for array in [*kinds, np.load(tmp_path / "image.npy", mmap_mode="r")]:
        result = run(array)
        assert (type(result), result.dtype) == (np.ndarray, expected.dtype)
        np.testing.assert_array_equal(result, expected)
        np.testing.assert_array_equal(array, image)


@each({name: FILTERS[name] for name in ("scalar", "denoise")})
def test_float64_stays_float64_and_integer_results_are_rounded_and_clipped(run, image):
    assert run(image.astype(float)).dtype == np.float64
    expected = np.clip(np.rint(run(3 * image - 200)), 0, 255)
    assert (expected.min(), expected.max()) == (0, 255)
    with pytest.warns(UserWarning, match="clipping to uint8 moves the total"):
        found = run(3 * image - 200, dtype=np.uint8)
    np.testing.assert_array_equal(found, expected.astype(np.uint8), strict=True)


@each(FILTERS)
@pytest.mark.parametrize("value", [0, 7.5, np.nan])
def test_constant_stays_constant(run, value):
    np.testing.assert_array_equal(run(np.full((20, 30), value, np.float32)), value)


@each(EDGES)
def test_constant_has_no_edges(run):
    assert not run(np.full((20, 30), 7)).any()


@each(DENOISERS)
@pytest.mark.parametrize("value", [0, 255])
def test_the_live_part_is_denoised_as_if_alone(run, value):
    noisy, clean = scene((96, 96), noise=6)
    result = run(np.pad(noisy, ((0, 0), (0, 110)), constant_values=value))
    assert error(result[:, :88], clean[:, :88]) == pytest.approx(
        error(run(noisy)[:, :88], clean[:, :88]), rel=0.03
    )
    np.testing.assert_allclose(result[:, 120:], value, atol=1e-3)


@each(DENOISERS)
@pytest.mark.parametrize("shape", [(96, 96), (16, 32, 32)])
def test_sparse_photons_are_really_denoised(run, shape, rng):
    counts = rng.poisson(0.2, shape)
    assert error(run(counts), 0.2) < 0.45 * error(counts, 0.2)


@each(FILTERS)
def test_missing_pixels_stay_do_not_spread_and_bias_nothing(run, rng):
    noisy, clean = scene((96, 96), noise=6)
    holed = noisy.copy()
    holed[rng.random(noisy.shape) < 0.01] = np.nan
    holed[5, 5:8], holed[40:50, 60:70] = [np.inf, -np.inf, np.inf], np.nan
    result, valid = run(holed), np.isfinite(holed)
    np.testing.assert_array_equal(result[~valid], holed[~valid])
    assert error(result[valid], clean[valid]) < 1.2 * error(run(noisy)[valid], clean[valid])


@each(EDGES)
def test_missing_pixels_are_no_edges(run, rng):
    noise = rng.normal(100, 1, (64, 64))
    noise[20:30, 20:30], noise[50, 50] = np.nan, np.inf
    assert not run(noise, threshold=5).any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_blob_in_a_corner_keeps_its_mean(scheme):
    blob = np.exp(-np.square(np.indices((40, 40))).sum(axis=0) / 30).astype(np.float32)
    result = rd.diffuse(blob, scheme=scheme, scale=0.3, iterations=200)
    assert result.mean() == pytest.approx(blob.mean(), rel=1e-5)
    assert error(result, blob) > 0.002
    if scheme in ("scalar", "2tap", "2tap8"):
        assert blob.min() <= result.min() <= result.max() <= blob.max()


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "coherence"])
def test_spacing_gives_the_same_physical_spread_on_every_axis(scheme):
    z, y, x = (np.indices((21, 61, 61)).T * [3, 1, 1] - 30).T
    blob = np.exp(-(z**2 + y**2 + x**2) / 50)
    result = rd.diffuse(blob, scheme=scheme, scale=1e3, spacing=(3, 1, 1), iterations=40)
    spread = [((result - blob) * axis**2).sum() / blob.sum() for axis in (z, y, x)]
    np.testing.assert_allclose(spread, 2 * 40 * 0.8 / (2 * (2 + 1 / 9)), rtol=0.02)


@each({**FILTERS, **EDGES})
def test_the_unit_of_the_spacing_does_not_matter(run):
    noisy, _ = scene((10, 32, 32))
    np.testing.assert_array_equal(
        run(noisy, spacing=(0.3, 0.1, 0.1)), run(noisy, spacing=(300, 100, 100))
    )


@each({**FILTERS, **EDGES})
def test_axes_of_length_one_change_nothing(run, image):
    np.testing.assert_array_equal(run(image[None])[0], run(image))
    np.testing.assert_array_equal(run(image[:, :1])[:, 0], run(image[:, 0]))


@each({**FILTERS, **EDGES})
@pytest.mark.parametrize("shape", [(2, 64, 64), (5,), (1,), (2, 2), (3, 70), (2, 2, 6, 20, 20)])
def test_odd_shapes_work(run, shape, rng):
    noise = rng.normal(size=shape).astype(np.float32)
    result = run(noise)
    assert result.shape == shape
    assert np.isfinite(result).all()
    assert result.std() <= 2 * noise.std()


@each(FILTERS)
def test_alpha_is_passed_through(run, image, rng):
    rgba = np.stack(
        [image, image[::-1], image[:, ::-1], rng.random(image.shape, np.float32)], axis=-1
    )
    result = run(rgba, axes="YXS")
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])
    np.testing.assert_array_equal(result[..., :3], run(rgba[..., :3], axes="YXS"))


@each({**FILTERS, **EDGES})
def test_each_channel_is_filtered_as_if_alone(run, image):
    channels = np.stack([image, 100 * image[::-1]], axis=1)
    for index, result in enumerate(run(channels, axes="YCX").swapaxes(0, 1)):
        np.testing.assert_array_equal(result, run(channels[:, index]))


@each({**FILTERS, **EDGES})
def test_four_threads_at_once_get_the_same_result(run, image):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, [image, da.from_array(image, 30)] * 2))
    for result in results:
        np.testing.assert_array_equal(result, run(image))


def test_it_runs_with_nowhere_to_cache(tmp_path):
    # Root may write anywhere, so files stand where the cache folders would be made.
    package = shutil.copytree(
        Path(rd.__file__).parent,
        tmp_path / rd.__name__,
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG"))}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    code = (
        "import napari_robust_diffusion as rd; print(rd.__file__, rd.diffuse([0, 2.], "
        "scale=9e9, rate=1, iterations=1))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True
    )
    assert done.stdout == f"{package / '__init__.py'} [1. 1.]\n"


@each({name: {**FILTERS, **EDGES}[name] for name in ("scalar", "denoise", "thin")})
@pytest.mark.parametrize(
    ("dims", "axes"),
    [(("c", "y", "x"), "CYX"), (("time", "a", "b"), "TYX"), (("dim_0", "dim_1", "dim_2"), "ZYX")],
)
def test_named_dimensions_give_the_axes(run, dims, axes, image):
    stack = np.stack([image, 9 * image[::-1]])
    named = stack.view(type("Named", (np.ndarray,), {"dims": dims}))
    np.testing.assert_array_equal(run(named), run(stack, axes=axes))
    np.testing.assert_array_equal(run(named, axes="QYX"), run(stack, axes="QYX"))


def test_a_keyword_that_is_none_counts_as_left_out(image):
    assert rd.tune(image, scale=None, scheme=None) == rd.tune(image)
    np.testing.assert_array_equal(rd.detect_edges(image, iterations=None), rd.detect_edges(image))
