import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import SCHEMES, scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.engine.workspace import Workspace

FLOAT = np.dtype(np.float32)


@given(st.lists(st.tuples(st.integers(1, 300), st.booleans()), max_size=30))
def test_no_array_overlaps_a_view_that_is_still_in_use(requests):
    workspace, kept = Workspace(), []
    for size, is_kept in requests:
        array = workspace.take((2, size), FLOAT)
        assert not any(np.shares_memory(array, view) for view in kept)
        assert array.ctypes.data % 64 == 0
        if is_kept:
            kept.append(array[1].reshape(-1, 1).T)


def test_memory_is_used_again_once_its_last_view_is_gone():
    workspace = Workspace()
    first = workspace.take((100,), FLOAT).ctypes.data
    assert workspace.take((9, 10), FLOAT).ctypes.data == first


@pytest.mark.filterwarnings("ignore:The objects are doubtful")  # the regions are ragged
@pytest.mark.parametrize("options", [{"strength": 2}, *({"scheme": name} for name in SCHEMES)])
def test_no_result_depends_on_what_scratch_memory_held(options, monkeypatch):
    noisy, outputs = scene((6, 20, 22), width=2)[0], ["denoised", "sharpened", "objects"]
    recipe = rd.tune(noisy, **options)
    take, results = Workspace.take, []
    for litter in (np.nan, 1e3):

        def littered(self, shape, dtype, litter=litter):
            array = take(self, shape, dtype)
            array.fill(litter)
            return array

        monkeypatch.setattr(Workspace, "take", littered)
        results.append(recipe.apply(noisy, output=outputs))
    np.testing.assert_array_equal(*results)
