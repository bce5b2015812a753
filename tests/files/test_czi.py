from xml.etree import ElementTree

import numpy as np
import pytest
from file_makers import assert_pixels, czi_library, noise

import napari_robust_diffusion as rd
from napari_robust_diffusion._files.formats import zeiss

czi = czi_library()

PLANE = noise(10, 12)


def write_czi(path, *planes):
    with czi.create_czi(str(path)) as file:
        for pixels, plane, scene in planes:
            file.write(np.atleast_3d(pixels), plane=plane, scene=scene, location=(50 * scene, 0))
    return rd.read(path)


def test_czi_types_that_differ_by_channel(tmp_path):
    planes = [PLANE.astype("u1"), PLANE * 200, PLANE.astype("f4") / 8]
    colour = noise(10, 12, 3, dtype="uint8")
    channels = [(pixels, {"C": c}, 0) for c, pixels in enumerate([*planes, colour])]
    grey, rgb = write_czi(tmp_path / "a.czi", *channels)
    assert_pixels(grey, np.stack(planes), "CYX")
    assert_pixels(rgb, colour[..., ::-1], "YXS")


def test_czi_types_and_depths_that_differ_by_scene(tmp_path):
    shallow, deep = noise(2, 10, 12, dtype="uint8"), noise(5, 10, 12) * 200
    planes = [(p, {"Z": z}, s) for s, v in enumerate((shallow, deep)) for z, p in enumerate(v)]
    first, second = write_czi(tmp_path / "a.czi", *planes)
    assert_pixels(first, shallow, "ZYX")
    assert_pixels(second, deep, "ZYX")


def test_czi_that_starts_late_and_stops_early(tmp_path):
    pixels = noise(5, 10, 12)
    planes = [(plane, {"T": 4 + k // 2, "Z": k % 2}, 0) for k, plane in enumerate(pixels)]
    with pytest.warns(UserWarning, match="2 of 3 along T"):
        (stack,) = write_czi(tmp_path / "a.czi", *planes)
    assert_pixels(stack, pixels[:4].reshape(2, 2, 10, 12), "TZYX")


def test_a_colour_that_the_display_settings_lack_comes_from_the_acquisition():
    meta = ElementTree.fromstring(
        "<Metadata><Information><Image><Dimensions><Channels>"
        "<Channel><Color>#FF0000FF</Color></Channel><Channel><Color>#FF00FF00</Color></Channel>"
        "<Channel/></Channels></Dimensions></Image></Information><DisplaySetting><Channels>"
        "<Channel><Color>#FFFF8000</Color></Channel><Channel/><Channel/>"
        "</Channels></DisplaySetting></Metadata>"
    )
    look = zeiss._look(meta, [0, 1, 2], ["Gray8"] * 3)
    assert look["channel_colours"] == ["#ff8000", "#00ff00", "#ffffff"]


def test_czi_colours_and_scenes(tmp_path):
    rgb = noise(10, 12, 3, dtype="uint8")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene in (0, 1):
            file.write(
                np.ascontiguousarray(rgb[..., ::-1] + scene), location=(100 * scene, 7), scene=scene
            )
        file.write_metadata(scale_x=2e-7, scale_y=3e-7)
    for scene, stack in enumerate(rd.read(tmp_path / "a.czi")):
        assert (stack.axes, stack.spacing[:2]) == ("YXS", pytest.approx((0.3, 0.2)))
        np.testing.assert_array_equal(stack.data[3:, 5:9], rgb[3:, 5:9] + scene)
