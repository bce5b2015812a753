"""Streaming holds no more than its budget, as counted by NumPy's own allocations."""

import tracemalloc

import numpy as np
import pytest
from scenes import nuclei

import napari_robust_diffusion as rd
from napari_robust_diffusion._tiling.memory import PROGRAM

BUDGET = 420 << 20

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


# Each of these would take more than the budget in one tile.
@pytest.mark.parametrize(
    ("axes", "shape", "outputs", "options"),
    [
        ("ZYX", (96, 512, 512), ["denoised"], {"iterations": 12}),
        ("TYX", (144, 512, 512), ["denoised"], {"iterations": 2}),
        ("ZYX", (48, 256, 256), ["denoised"], {"scheme": "tensor", "iterations": 2}),
        ("YX", (1100, 1100), ["sharpened", "edges"], {"strength": 2}),
        ("YXS", (700, 700, 3), ["denoised"], {"fast": True}),
        ("ZYX", (12, 420, 420), ["denoised", "removed"], {"fast": True, "texture": "keep"}),
        ("TYX", (12, 120, 1200), ["denoised"], {"fast": True, "over_time": True}),
        ("YX", (2048, 2048), ["objects"], {"iterations": 2}),
        ("YX", (1536, 1536), ["denoised"], {"stripes": True, "strength": 0}),
        ("YX", (2048, 2048), ["deconvolved"], {"iterations": 2}),
    ],
)
def test_each_operation_is_streamed_within_the_budget(axes, shape, outputs, options, tmp_path, rng):
    cell = rng.poisson(5 + 40 * (nuclei((256, 256), 30) > 0)).astype(np.uint8)
    plane = np.tile(cell, (8, 8))[: shape[axes.index("Y")], : shape[axes.index("X")]]
    if "stripes" in options:
        plane = plane + rng.integers(0, 40, (len(plane), 1), np.uint8)
    np.save(tmp_path / "in.npy", np.broadcast_to(plane[..., None] if "S" in axes else plane, shape))
    (stack,) = rd.read(tmp_path / "in.npy")
    recipe = rd.tune(stack.data, axes=axes, **options)
    if "deconvolved" in outputs:
        recipe = rd.deconvolve(stack, np.full((3, 3), 1 / 9), sharpness=0.1, **options).recipe
    corner = tuple(slice(3 if letter in "TZ" else 64) for letter in axes)
    recipe.apply(np.asarray(stack.data[corner]), output=outputs)  # compiling is the program's share
    paths = {output: tmp_path / f"{output}.npy" for output in outputs}
    tracemalloc.start()
    try:
        rd.stream(recipe, stack, paths, axes=axes, memory=BUDGET)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 << 20 < peak < BUDGET - PROGRAM


def test_a_budget_that_no_tile_fits_is_refused_before_any_work(tmp_path, rng):
    movie = np.broadcast_to(rng.poisson(5, (640, 640)), (26, 640, 640))
    recipe = rd.tune(movie[:3, :32, :32], axes="TYX", over_time=True)
    with pytest.raises(ValueError, match=r"does not fit in 420.*memory='\d+MiB'"):
        rd.stream(recipe, rd.Stack(movie, axes="TYX"), tmp_path / "a.npy", memory=BUDGET)
    assert not list(tmp_path.iterdir())


def test_progress_follows_the_work_also_within_one_tile(tmp_path):
    volume = np.random.default_rng(0).poisson(20, (40, 64, 64)).astype(np.uint16)
    shares = []
    stack = rd.Stack(volume, spacing=(2, 1, 1))
    recipe = rd.tune(stack, fast=True)
    rd.stream(recipe, stack, tmp_path / "out.ome.zarr", progress=shares.append)
    steps = np.diff([0, *shares])
    assert shares[-1] == 1
    assert steps.min() >= -1e-9
    assert steps.max() < 0.1
