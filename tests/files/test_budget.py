"""Streaming holds no more than its budget, as counted by NumPy's own allocations."""

import tracemalloc

import numpy as np
import pytest

import napari_robust_diffusion as rd
from napari_robust_diffusion._files import streaming

BUDGET = 420 << 20


@pytest.mark.parametrize(
    ("axes", "options"), [("ZYX", {"iterations": 30}), ("TYX", {"iterations": 2})]
)
def test_an_image_larger_than_the_budget_allows_is_streamed_within_it(axes, options, tmp_path, rng):
    np.save(tmp_path / "in.npy", np.tile(rng.integers(0, 255, (6, 512, 512), np.uint8), (24, 1, 1)))
    (stack,) = rd.read(tmp_path / "in.npy")
    recipe = rd.tune(stack.data, axes=axes, **options)
    recipe.apply(np.asarray(stack.data[:2, :9, :9]))  # compiling is the program's share
    for_pixels = BUDGET - streaming._PROGRAM
    assert 4 * stack.data.size > for_pixels
    tracemalloc.start()
    try:
        rd.stream(recipe, stack, tmp_path / "out.npy", axes=axes, memory=BUDGET)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 1 << 20 < peak < for_pixels
