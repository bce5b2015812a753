"""The fast filters that objects are found with, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_robust_diffusion._numerics.engine.blocks import IMAGE, Block
from napari_robust_diffusion._numerics.objects import level_sets, windows

SIDES = st.tuples(st.integers(1, 24), st.integers(1, 24))
RADII = st.tuples(st.integers(0, 7), st.integers(0, 7))
MISSING = st.sampled_from([0, 0.2])


def plane_with_gaps(shape, missing, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < missing, np.nan, rng.normal(size=shape))


def filtered(function, values, radii):
    block = Block(values.shape, values.dtype)
    return block.inside(function(block, block.load(IMAGE, values[None])[0], radii))


@given(SIDES, RADII, MISSING)
def test_a_dilation_is_the_maximum_of_the_data_in_a_box(shape, radii, missing):
    values = plane_with_gaps(shape, missing)
    sides = [2 * radius + 1 for radius in radii]
    expected = ndimage.maximum_filter(np.nan_to_num(values, nan=-np.inf), sides, mode="nearest")
    expected[np.isnan(values)] = np.nan
    np.testing.assert_array_equal(filtered(windows.dilated, values, radii), expected)


def lower_median(window):
    known = np.sort(window[~np.isnan(window)])
    return np.nan if np.isnan(window[len(window) // 2]) else known[(len(known) - 1) // 2]


@given(SIDES, RADII, MISSING)
def test_a_median_is_that_of_the_data_along_each_axis_in_turn(shape, radii, missing):
    expected = values = plane_with_gaps(shape, missing)
    for size in ((2 * radii[0] + 1, 1), (1, 2 * radii[1] + 1)):
        expected = ndimage.generic_filter(
            expected, lower_median, size, mode="constant", cval=np.nan
        )
    np.testing.assert_array_equal(filtered(windows.median, values, radii), expected)


def test_a_wide_median_keeps_a_slope_and_ignores_spots():
    slope = np.add.outer(np.arange(140.0), np.zeros(300))
    spotted = slope.copy()
    spotted[:, 250:262] += 500  # across the end of the columns that are sorted at once
    found = filtered(windows.median, spotted, (35, 35))
    np.testing.assert_array_equal(found[35:-35], slope[35:-35])


@given(SIDES, MISSING, st.sampled_from([0, 1.5]))
def test_the_regions_of_all_levels_are_those_of_each_level_alone(shape, missing, blur):
    plane = ndimage.gaussian_filter(plane_with_gaps(shape, 0), blur)
    plane += 0 * plane_with_gaps(shape, missing, seed=1)
    steepness, levels = np.abs(plane_with_gaps(shape, 0, seed=2)), np.linspace(-0.6, 0.6, 5)
    expected = []
    for level in levels:
        labels, count = ndimage.label(plane > level)
        beside_data = ndimage.binary_dilation(plane <= level)
        for region in (labels == label for label in range(1, count + 1)):
            rim, seen = region & ~ndimage.binary_erosion(region), region & beside_data
            expected.append((region.sum(), rim.sum(), seen.sum(), steepness[seen].sum()))
    found = level_sets.regions(plane, levels, steepness).T
    assert np.ravel(sorted(map(tuple, found))) == pytest.approx(np.ravel(sorted(expected)))
