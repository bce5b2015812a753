import shutil
from dataclasses import replace

import numpy as np
import pytest
import zarr
from file_makers import assert_pixels, copied, ngff_image, noise, only

import napari_robust_diffusion as rd


def root(path):
    return zarr.open_group(path, mode="w", zarr_format=2)


def axis(name, kind, unit=None):
    return {"name": name, "type": kind, "unit": unit}


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        (["dim_0", "dim_1", "dim_2"], "ZYX"),
        (["x", "y", "depth"], "XYZ"),
        (["t", "u", "v"], "ZYX"),
        ([axis("z", "time"), "y", "x"], "TYX"),
        ([axis("wavelength", "channel"), "row", "column"], "CYX"),
        ([axis("z", "angle"), "y", "x"], "AYX"),
        ([axis("z", "phase"), "y", "x"], "QYX"),
        ([{"name": "c"}, {"name": "y"}, {"name": "x"}], "CYX"),
    ],
)
def test_an_axis_is_what_its_type_says(axes, expected, tmp_path):
    ngff_image(root(tmp_path / "a.zarr"), noise(5, 6, 3), axes, [2, 3, 4])
    stack = only(tmp_path / "a.zarr")
    assert (stack.axes, stack.spacing) == (expected, (2, 3, 4))


def test_a_negative_scale_is_a_flip_and_a_wrong_unit_is_announced(tmp_path):
    axes = [axis("z", "space", "second"), axis("y", "space", "nm"), axis("x", "space", "um")]
    ngff_image(root(tmp_path / "a.zarr"), noise(5, 6, 7), axes, [9, -500, 2])
    with pytest.warns(UserWarning, match="Z axis is in second"):
        stack = only(tmp_path / "a.zarr")
    assert (stack.spacing, np.diag(stack.orientation).tolist()) == ((2, 0.5, 2), [1, -1, 1])


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_labels_survive_filtering_with_their_colours(version, tmp_path):
    import yaozarrs

    group, cells = root(tmp_path / "a.zarr"), noise(140, 150, dtype="uint32")
    ngff_image(group, noise(140, 150), "yx", [2, 3])
    legend = {"colors": [{"label-value": 7, "rgba": [255, 0, 0, 255]}]}
    labels = group.create_group("labels", attributes={"labels": ["first/0"]})
    ngff_image(labels.create_group("first/0"), cells, "yx", [2, 3], **{"image-label": legend})
    stack = only(tmp_path / "a.zarr")
    recipe = rd.tune(stack.data, scale=9, iterations=1)
    rd.stream(recipe, stack, tmp_path / "b.zarr", zarr_version=version)
    yaozarrs.validate_zarr_store(tmp_path / "b.zarr")
    result = only(tmp_path / "b.zarr")
    (kept,) = result.labels
    assert_pixels(kept, cells)
    assert (kept.name, kept.spacing, kept.extras.label_legend) == ("first_0", (2, 3), legend)
    assert len(kept.pyramid) == len(result.pyramid) == 2
    with pytest.warns(UserWarning, match="without the image's labels"):
        rd.write(tmp_path / "b.tif", stack)


def test_label_names_stay_inside_the_zarr_and_apart(tmp_path):
    names = ["../../out", "Cells", "cells", ""]
    labels = tuple(rd.Stack(noise(6, 7) + k, name=name) for k, name in enumerate(names))
    rd.write(tmp_path / "a.zarr", rd.Stack(noise(6, 7), labels=labels))
    found = [int((each.data - noise(6, 7)).max()) for each in only(tmp_path / "a.zarr").labels]
    assert (sorted(found), [path.name for path in tmp_path.iterdir()]) == ([0, 1, 2, 3], ["a.zarr"])


def test_the_display_window_is_kept(tmp_path):
    channel = {"label": 488, "color": "00FF00", "window": {"start": 3, "end": 90}}
    ngff_image(root(tmp_path / "a.zarr"), noise(6, 7), "yx", omero={"channels": [channel]})
    there_and_back = copied(copied(tmp_path / "a.zarr", "b.ome.tif"), "c.zarr")
    (kept,) = zarr.open_group(there_and_back, mode="r").attrs["ome"]["omero"]["channels"]
    assert (kept["label"], kept["color"], kept["window"]["end"]) == ("488", "00FF00", 90)


def test_xarray_coordinates_calibrate_the_image(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    packing = {"scale_factor": 0.5, "add_offset": 1, "coordinates": "area"}
    group.create_array(
        "signal", data=noise(2, 6, 7), dimension_names=("time", "y", "x"), attributes=packing
    )
    group.create_array("area", data=noise(6, 7), dimension_names=("y", "x"))
    for name, length, unit in (("time", 2, "seconds"), ("y", 6, "um"), ("x", 7, "um")):
        values = 10 + np.arange(length) / 4
        group.create_array(name, data=values, dimension_names=(name,), attributes={"units": unit})
    stack = only(tmp_path / "a.zarr")
    assert_pixels(stack, noise(2, 6, 7) / 2 + 1, "TYX")
    assert (stack.spacing, stack.origin, stack.units[2]) == ((0.25,) * 3, (10,) * 3, "micrometer")


def test_a_missing_level_is_left_out_and_a_malformed_entry_is_named(tmp_path):
    rd.write(tmp_path / "a.zarr", rd.Stack(noise(140, 150)), zarr_version="0.4")
    shutil.rmtree(tmp_path / "a.zarr" / "1")
    with pytest.warns(UserWarning, match="level 1 is missing"):
        assert only(tmp_path / "a.zarr").pyramid == ()
    root(tmp_path / "b.zarr").attrs["multiscales"] = [{"datasets": [{}]}]
    with pytest.raises(ValueError, match=r"b\.zarr: .*datasets\.0\.path"):
        rd.read(tmp_path / "b.zarr")


def test_an_oriented_mask_of_a_volume_comes_back(tmp_path):
    turn = ((0.0, 1.0, 0.0), (-1.0, 0.0, 0.0), (0.0, 0.0, 1.0))
    stack = replace(rd.Stack(noise(5, 6, 7) > 99), orientation=turn)
    rd.write(tmp_path / "a.zarr", stack)
    back = only(tmp_path / "a.zarr")
    assert (back.orientation, back.is_labels) == (turn, True)
