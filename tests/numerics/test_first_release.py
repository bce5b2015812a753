"""The parts that replay format 1. Its results as a whole are pinned in `tests/stored`."""

import numpy as np
import pytest
import twins
from scenes import assert_close

from napari_robust_diffusion._numerics.engine.blocks import Block
from napari_robust_diffusion._numerics.first_release.cycles import step_lengths
from napari_robust_diffusion._numerics.first_release.sliding_dct import SlidingDctWiener


@pytest.mark.parametrize("shape", [(40,), (19, 21), (9, 10, 11)])
def test_band_step_matches_its_twin(shape, rng):
    f, u = rng.normal(size=(2, *shape))
    bands, block = (
        SlidingDctWiener.level(0, shape, [1] * len(shape)),
        Block(shape, float, pad_width=2),
    )
    variance, change = np.ones_like(block.scratch(2))
    limits = np.full((bands.taps,) * len(shape), 0.7)
    bands.change(block, block.load("pair", np.array([f, u])), variance, limits, change)
    assert_close(block.inside(change), twins.band_step(f, u, 0.7, bands.taps), 1e-9)


@pytest.mark.parametrize("time", [0.05, 3, 17, 90])
def test_a_cycle_covers_its_time_and_amplifies_no_frequency(time):
    taus = step_lengths(time, (1.0, 1.0))
    assert sum(taus) == pytest.approx(time)
    assert abs(np.prod(1 - np.outer(taus, np.linspace(0, 8, 2000)), axis=0)).max() <= 1
