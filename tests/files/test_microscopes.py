"""LIF, ND2, Imaris, HDF5 and Gatan."""

import json
import pickle
import struct
from types import SimpleNamespace
from unittest import mock

import h5py
import hdf5plugin
import liffile
import numpy as np
import pytest
from file_makers import assert_pixels, gatan, imaris, lif, noise, only
from nd2 import structures

import napari_robust_diffusion as rd

PLANE = noise(10, 12)
XY = [(1, 12, 11e-6, 2), (2, 10, 18e-6, 24)]


def test_lif_agrees_with_liffile_and_keeps_a_descending_stack(tmp_path):
    pixels = noise(3, 2, 10, 12)
    lif(tmp_path / "a.lif", pixels.tobytes(), [(12, 0, 0), (12, 240, 0)], [*XY, (3, 3, -6e-6, 480)])
    stack = only(tmp_path / "a.lif")
    assert_pixels(stack, liffile.imread(tmp_path / "a.lif"), "ZCYX")
    assert_pixels(stack, pixels)
    assert (stack.spacing, stack.orientation[0][0]) == (pytest.approx((3, 1, 2, 1)), -1)


def test_lif_channels_of_different_depths(tmp_path):
    wide, narrow = PLANE * 200, PLANE.astype("u1")
    content = wide.tobytes() + narrow.astype("u2").tobytes()
    lif(tmp_path / "a.lif", content, [(16, 0, 0), (8, 240, 0)], XY)
    assert_pixels(only(tmp_path / "a.lif"), [wide, narrow], "CYX")


def test_lif_colours_in_padded_rows(tmp_path):
    colour = noise(10, 13, 3, dtype="uint8")
    rows = np.pad(colour[..., ::-1].reshape(10, 39), ((0, 0), (0, 1)))
    channels = [(8, 0, 3), (8, 1, 2), (8, 2, 1)]
    lif(tmp_path / "a.lif", rows.tobytes(), channels, [(1, 13, 1e-6, 3), (2, 10, 1e-6, 40)])
    assert_pixels(only(tmp_path / "a.lif"), colour, "YXS")


@pytest.mark.parametrize(
    ("table", "colour"), [("Cyan", "#00ffff"), ("Gradient (0, 128, 255)", "#ff8000")]
)
def test_lif_channel_colours(table, colour, tmp_path):
    lif(tmp_path / "a.lif", PLANE.tobytes(), [(16, 0, 0)], XY, table)
    assert only(tmp_path / "a.lif").channel_colours == (colour,)


def test_lif_stopped_early(tmp_path):
    lif(tmp_path / "a.lif", noise(2, 10, 12).tobytes(), [(16, 0, 0)], [*XY, (4, 5, 8, 240)])
    with pytest.warns(UserWarning, match="2 of 5 along T"):
        stack = only(tmp_path / "a.lif")
    assert_pixels(stack, noise(2, 10, 12), "TYX")
    assert (stack.spacing[0], stack.units[0]) == (2, "second")


def test_nd2_phases_positions_and_an_early_stop(tmp_path):
    """No library writes ND2, so the library's file is a stand-in made of its own structures."""
    phases = [
        structures.Period(0, period, 0, structures.PeriodDiff(40, 50, 30), count=2)
        for period in (0, 500)
    ]

    def frame_metadata(number):
        place = structures.Position((100.0 * number, 7, 0))
        return SimpleNamespace(channels=[SimpleNamespace(position=place)])

    file = mock.MagicMock(sizes={"T": 4, "P": 2, "Y": 10, "X": 12}, dtype=PLANE.dtype)
    file.__enter__.return_value, file.is_legacy, file.metadata.channels = file, False, []
    file.experiment = [structures.NETimeLoop(4, 0, structures.NETimeLoopParams(phases))]
    file.attributes.sequenceCount, file.voxel_size.return_value = 5, (0.5, 0.5, 1)
    file.read_frame, file.frame_metadata = PLANE.__add__, frame_metadata
    (tmp_path / "a.nd2").write_text("stand-in")
    with (
        mock.patch("nd2.ND2File", return_value=file),
        pytest.warns(UserWarning, match="a.nd2") as said,
    ):
        first, second = rd.read(tmp_path / "a.nd2")
    assert "40, 500 ms" in str(said[0].message)
    assert_pixels(first, [PLANE, PLANE + 2, PLANE + 4], "TYX")
    assert_pixels(second, [PLANE + 1, PLANE + 3])
    assert (second.spacing, second.origin) == ((40, 0.5, 0.5), (0, 7, 100))


@pytest.mark.parametrize("options", [{"compression": "gzip"}, hdf5plugin.LZ4()])
def test_imaris_without_its_padding_and_with_its_pyramid(options, tmp_path):
    pixels = noise(11, 2, 3, 10, 12)
    imaris(tmp_path / "a.ims", pixels, **options)
    stack = only(tmp_path / "a.ims")
    assert_pixels(stack, pixels, "TCZYX")
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(stack.pyramid[0])), pixels[..., ::2, ::2]
    )
    assert (stack.spacing, stack.origin[2:]) == ((30, 1, 2, 0.5, 0.25), (0, 0.25, 10.125))
    assert (stack.channel_names[1], stack.channel_colours[1]) == ("dye µ1", "#ffff00")


def test_imaris_of_one_plane(tmp_path):
    imaris(tmp_path / "a.ims", PLANE[None, None, None])
    assert_pixels(only(tmp_path / "a.ims"), PLANE, "YX")


def test_hdf5_axes_and_voxel_sizes_in_each_convention(tmp_path):
    volume = noise(5, 10, 12)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["fiji/raw"] = volume.astype(">u2")
        file["fiji/raw"].attrs["element_size_um"] = (2, 0.5, 0.25)
        file.create_dataset("ilastik", data=volume, chunks=(1, 3, 4))
        file["ilastik"].attrs["axistags"] = json.dumps({"axes": [{"key": a} for a in "cyx"]})
        file["scaled"], file["time"], file["note"] = volume, np.arange(5) * 3.0, "text"
        file["time"].attrs["units"] = "ms"
        file["time"].make_scale()
        file["scaled"].dims[0].attach_scale(file["time"])
        file["fiji/loop"] = file["/"]
    stacks = rd.read(tmp_path / "a.h5")
    assert [(stack.name, stack.axes, stack.spacing) for stack in stacks] == [
        ("a ilastik", "CYX", (1, 1, 1)),
        ("a scaled", "TYX", (3, 1, 1)),
        ("a fiji/raw", "ZYX", (2, 0.5, 0.25)),
    ]
    for stack in stacks:
        assert_pixels(stack, volume)


def test_a_virtual_dataset_whose_file_is_missing_is_not_zeros(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["data"] = PLANE
    layout = h5py.VirtualLayout(PLANE.shape, PLANE.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "data", PLANE.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("all", layout)
    assert_pixels(only(tmp_path / "a.h5"), PLANE)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(ValueError, match=r"part\.h5, which is missing"):
        rd.read(tmp_path / "a.h5")


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
@pytest.mark.parametrize(("unit", "axes"), [("nm", "ZYX"), ("s", "TYX"), ("eV", "EYX")])
def test_gatan(name, unit, axes, tmp_path):
    volume = noise(5, 10, 12, dtype="float32")
    gatan(tmp_path / name, volume, [(0, 4, unit), (1, 0.5, "nm"), (0, 2, "nm")])
    stack = only(tmp_path / name)
    assert_pixels(stack, volume, axes)
    assert (stack.spacing, stack.origin, stack.units[2]) == ((4, 0.5, 2), (0, 1, 0), "nanometer")


def test_gatan_bytes_are_unsigned_when_their_type_says_so(tmp_path):
    gatan(tmp_path / "a.dm3", PLANE.astype("u1").view("i1"), [(0, 0.1, "1/nm")] * 2)
    content = bytearray((tmp_path / "a.dm3").read_bytes())
    place = content.index(b"DataType%%%%") + 20
    for kind, dtype in ((6, "u1"), (9, "i1")):
        struct.pack_into("<i", content, place, kind)
        (tmp_path / "a.dm3").write_bytes(content)
        assert_pixels(only(tmp_path / "a.dm3"), PLANE.astype(dtype), "YX")
