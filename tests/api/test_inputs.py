"""A stack and an xarray bring their axes and spacing, and a stack comes back as one."""

import numpy as np
import pytest
import xarray
from scenes import scene

import napari_robust_diffusion as rd

VOLUME = scene((6, 40, 48))[0]


@pytest.mark.filterwarnings("ignore:The objects are doubtful")  # the test scene has ragged regions
@pytest.mark.parametrize(
    "function", [rd.denoise, rd.diffuse, rd.detect_edges, rd.sharpen, rd.segment]
)
def test_a_stack_comes_back_with_its_calibration_and_recipe(function, tmp_path):
    stack = rd.Stack(VOLUME, axes="ZYX", spacing=(2, 0.5, 0.5), units=("µm",) * 3)
    result = function(stack)
    np.testing.assert_array_equal(result.data, function(VOLUME, spacing=stack.spacing))
    rd.write(tmp_path / "out.ome.tif", result)
    (back,) = rd.read(tmp_path / "out.ome.tif")
    assert (back.axes, back.spacing, back.recipe) == ("ZYX", stack.spacing, result.recipe)


def test_a_recipe_and_the_measures_take_a_stack():
    stack = rd.Stack(VOLUME, axes="TYX")
    recipe = rd.tune(stack)
    assert recipe.axes == "TYX"
    np.testing.assert_array_equal(recipe.apply(stack).data, recipe.apply(VOLUME))
    assert rd.robust_scale(stack) == rd.robust_scale(VOLUME, axes="TYX")
    assert rd.estimate_noise(stack) == rd.estimate_noise(VOLUME, axes="TYX")


def test_a_guessed_depth_is_told_unless_the_caller_settles_it(tmp_path):
    np.save(tmp_path / "in.npy", VOLUME)
    (stack,) = rd.read(tmp_path / "in.npy")
    with pytest.warns(UserWarning, match="guess that they are depth"):
        rd.diffuse(stack)
    np.testing.assert_array_equal(
        rd.diffuse(stack, axes="TYX").data, rd.diffuse(VOLUME, axes="TYX")
    )


@pytest.mark.parametrize(
    ("depths", "spacing"),
    [(-4.0 * np.arange(6), (4, 2, 2)), (np.arange(6) ** 2, None), (list("abcdef"), None)],
)
def test_even_coordinates_give_the_spacing(depths, spacing):
    coordinates = {"z": depths, "y": 2 * np.arange(40), "x": 2 * np.arange(48)}
    named = xarray.DataArray(VOLUME, coordinates, list("zyx"))
    np.testing.assert_array_equal(rd.diffuse(named), rd.diffuse(VOLUME, spacing=spacing))
