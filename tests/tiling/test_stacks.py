"""Tasks that take many frames give the pixels of a run in one piece."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.recipes.recipe import make_job
from napari_robust_diffusion._numerics.engine.steps import run_whole
from napari_robust_diffusion._numerics.network import unet
from napari_robust_diffusion._tiling import costs, planning, tasks
from napari_robust_diffusion._tiling.progress import ProgressToken
from napari_robust_diffusion._tiling.regions import run_region

OUTPUTS = ["denoised", "edges", "sharpened", "removed"]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shaking(frames, *size):
    """It bleaches too, and has holes."""
    rng = np.random.default_rng(0)
    _, clean = scene((*size[:-2], size[-2] + 12, size[-1] + 12), width=3)
    corners = rng.integers(0, 12, (frames, 2))
    views = [clean[..., y : y + size[-2], x : x + size[-1]] for y, x in corners]
    noisy = rng.poisson([0.97**t * view for t, view in enumerate(views)]).astype(np.float32)
    noisy[rng.random(noisy.shape) < 0.002] = np.nan
    return noisy


@pytest.mark.parametrize(("axes", "shape"), [("TYX", (30, 40, 48)), ("TZYX", (26, 3, 24, 32))])
def test_stretches_of_time_join_exactly(axes, shape, tmp_path, tiles_of_at_most):
    noisy = shaking(*shape)
    recipe = rd.tune(noisy, axes=axes, over_time=True, strength=1.5, hot_pixels=True)
    expected = recipe.apply(noisy, output=OUTPUTS)
    tiles_of_at_most(12, *shape[1:])
    lazy = recipe.apply(da.from_array(noisy, 7), output=OUTPUTS)
    assert lazy[0].numblocks[0] > 2
    for found, whole in zip(da.compute(*lazy), expected, strict=True):
        np.testing.assert_array_equal(found, whole)
    rd.stream(recipe, rd.Stack(noisy, axes=axes), tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected[0])


def test_parts_and_tiles_of_wide_frames_equal_one_block(tiles_of_at_most):
    noisy = shaking(6, 40, 1100)
    recipe = rd.tune(noisy, axes="TYX", over_time=True)
    job = make_job(recipe, noisy, ["denoised"])
    block = run_whole(job.steps[0], noisy[None])
    (expected,) = block.inside(block["image"])
    np.testing.assert_array_equal(recipe.apply(noisy), expected)
    tiles_of_at_most(6, 40, 400)
    lazy = recipe.apply(da.from_array(noisy, 100))
    np.testing.assert_array_equal(lazy.compute(), expected)
    for columns in (slice(545, 552), slice(360, 380)):  # within a district, and across two
        index = (slice(2, 3), slice(5, 30), columns)
        (part,) = run_region(job, noisy, index, ProgressToken()).values()
        np.testing.assert_array_equal(part, expected[index])


@pytest.mark.parametrize("options", [{"strength": 2}, {"scheme": "tensor", "iterations": 7}])
@pytest.mark.parametrize(("axes", "shape"), [("CTYX", (2, 9, 20, 24)), ("ZYXT", (4, 20, 12, 9))])
def test_frames_in_batches_equal_frames_one_by_one(axes, shape, options, monkeypatch):
    monkeypatch.setattr(tasks, "_MANY_FRAMES", 5)
    noisy, _ = scene(shape, width=2)
    recipe = rd.tune(noisy, axes=axes, **options)
    expected = recipe.apply(noisy, output=OUTPUTS)
    lengths = [(4,), *((n,) for n, letter in zip(shape, axes, strict=True) if letter in "ZYX")]
    monkeypatch.setattr(planning, "sides_to_try", lambda size, grid: tuple(lengths))
    lazy = recipe.apply(da.from_array(noisy, 5), output=OUTPUTS)
    assert lazy[0].chunksize[axes.index("T")] == 4
    for found, whole in zip(da.compute(*lazy), expected, strict=True):
        np.testing.assert_array_equal(found, whole)


@pytest.fixture
def thin_slabs(monkeypatch, tiles_of_at_most):
    """Tasks are taken to cost nothing, so that small volumes are cut as large ones are."""
    free = replace(costs.LAZY, per_tile=0, per_byte=0)
    monkeypatch.setattr(planning, "LAZY", free)
    monkeypatch.setattr(tasks, "LAZY_BUDGET", replace(tasks.LAZY_BUDGET, purpose=free))
    monkeypatch.setattr(costs, "_INTERPRETING", 0)
    monkeypatch.setattr(planning, "_GRAPH_PER_TASK", 0)
    monkeypatch.setattr(planning, "_WHOLE_WASTE", 3)


@pytest.mark.usefixtures("thin_slabs")
@pytest.mark.parametrize(
    ("axes", "shape", "dtype", "options"),
    [
        ("YZX", (20, 45, 24), "f8", {"strength": 0.6, "hot_pixels": True}),
        ("CZYX", (2, 26, 16, 24), "f4", {"couple_channels": True, "fast": True}),
        ("ZYXS", (25, 16, 16, 4), "f4", {"fast": True}),
    ],
)
def test_thin_slabs_equal_the_whole_volume(axes, shape, dtype, options, tiles_of_at_most):
    tiles_of_at_most(*(16 if letter == "Z" else 99 for letter in axes if letter in "ZYX"))
    noisy = scene(shape, width=2)[0].astype(dtype)
    noisy.ravel()[::997] = np.nan
    recipe = rd.tune(noisy, axes=axes, **options)
    lazy = recipe.apply(da.from_array(noisy, 9))
    assert lazy.numblocks[axes.index("Z")] > 1
    np.testing.assert_array_equal(lazy.compute(), recipe.apply(noisy))


@pytest.mark.usefixtures("thin_slabs")
def test_slabs_with_margins_equal_the_whole_volume(tiles_of_at_most):
    noisy, _ = scene((60, 12, 500), width=2)
    recipe = rd.tune(noisy, strength=1.3, fast=True)
    expected = recipe.apply(noisy, output=OUTPUTS)
    tiles_of_at_most(6, 12, 256)
    stages = tasks.Tiles.of(make_job(recipe, noisy, OUTPUTS), da.from_array(noisy)).chains[0]
    assert stages[0].margin[2] > 0
    lazy = recipe.apply(da.from_array(noisy, 50), output=OUTPUTS)
    for found, whole in zip(da.compute(*lazy), expected, strict=True):
        np.testing.assert_array_equal(found, whole)


@pytest.mark.usefixtures("thin_slabs")
def test_a_lazy_plane_takes_the_network_through_little_more_than_the_planes_that_it_meets(
    monkeypatch,
):
    noisy, _ = scene((96, 16, 16), width=2)
    lazy = rd.denoise(da.from_array(noisy))
    planes, run = [], unet.run
    monkeypatch.setattr(unet, "run", lambda *arguments: planes.append(1) or run(*arguments))
    lazy[50].compute()
    assert 17 <= len(planes) <= 20
    planes.clear()
    lazy.compute()
    assert len(planes) == 96
