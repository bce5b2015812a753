"""How the plain functions read the axes of a layer's data."""

import subprocess
import sys

import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

STACK = scene((5, 40, 48), noise=10)[0]


def test_planes_are_depth_only_with_a_step_or_a_warning():
    with pytest.warns(UserWarning, match="taken for depth.*plane_by_plane.*z_step"):
        np.testing.assert_array_equal(rd.for_napari.denoise(STACK), rd.denoise(STACK))
    np.testing.assert_array_equal(
        rd.for_napari.denoise(STACK, z_step=3), rd.denoise(STACK, spacing=(3, 1, 1))
    )
    np.testing.assert_array_equal(
        rd.for_napari.denoise(STACK, plane_by_plane=True), rd.denoise(STACK, axes="QYX")
    )


def test_a_short_last_axis_holds_colours():
    colour = np.moveaxis(STACK[:3], 0, -1)
    np.testing.assert_array_equal(
        rd.for_napari.detect_edges(colour), rd.detect_edges(colour, axes="YXS")
    )


def test_a_widget_without_a_layer_says_what_to_do():
    with pytest.raises(ValueError, match="Open one"):
        rd.for_napari.segment(None)


def test_importing_them_imports_neither_napari_nor_qt():
    code = (
        "import sys, napari_robust_diffusion.for_napari\n"
        "sys.exit(bool({'napari', 'qtpy', 'magicgui'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
