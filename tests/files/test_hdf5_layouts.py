"""What programs that write HDF5 say of their axes, each in its own way."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from file_makers import assert_pixels, copied, imaris, noise, only

import napari_robust_diffusion as rd

VOLUME = noise(6, 10, 12)
SETUPS = """<SpimData><SequenceDescription><ViewSetups>
<ViewSetup><id>0</id><name>left</name></ViewSetup>
<ViewSetup><id>1</id><name>right</name>
<voxelSize><unit>µm</unit><size>0.25 0.5 2</size></voxelSize></ViewSetup>
</ViewSetups></SequenceDescription></SpimData>"""


def test_big_data_viewer(tmp_path):
    pixels = 260 * noise(2, 3, 8, 10, 12)  # by setup and time, and beyond the range of int16
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for setup, time in np.ndindex(pixels.shape[:2]):
            file.require_dataset(f"s0{setup}/resolutions", (2, 3), float)
            for level in range(2):
                volume = pixels[setup, time, :: 1 + level, :: 1 + level, :: 1 + level]
                file[f"t0000{time}/s0{setup}/{level}/cells"] = volume.astype(np.int16)
    (tmp_path / "a.xml").write_text(SETUPS, encoding="utf-8")
    left, right = rd.read(tmp_path / "a.h5")
    assert_pixels(left, pixels[0], "TZYX")
    np.testing.assert_array_equal(right.pyramid[0], pixels[1, :, ::2, ::2, ::2])
    assert (right.name, right.spacing[1:]) == ("a right", (2, 0.5, 0.25))
    assert not any(left.units)


def test_huygens_stores_the_steps_themselves(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        image = file.create_dataset("a/ImageData/Image", data=VOLUME)
        for axis, letter, size in zip(image.dims, "TYX", (3, 2e-7, 1e-7), strict=True):
            scale = file.create_dataset(f"a/ImageData/DimensionScale{letter}", data=size)
            scale.make_scale()
            axis.attach_scale(scale)
    stack = only(tmp_path / "a.h5")
    assert_pixels(stack, VOLUME, "TYX")
    assert stack.spacing == pytest.approx((3, 2e-7, 1e-7))
    assert stack.units == ("second", "meter", "meter")


@pytest.mark.parametrize(
    ("unit", "letter", "ending"), [("eV", "E", ".nxs"), ("deg", "A", ".nx"), ("um", "Z", ".he5")]
)
def test_a_nexus_axis_is_known_by_its_unit(unit, letter, ending, tmp_path):
    with h5py.File(tmp_path / f"a{ending}", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(signal="counts", axes=["scanned", "y", "x"])
        group["counts"] = VOLUME
        # The last is given by its pixels' edges.
        for name, count, own in (("scanned", 6, unit), ("y", 10, "um"), ("x", 13, "um")):
            group.create_dataset(name, data=0.5 * np.arange(count)).attrs["units"] = own
    stack = only(tmp_path / f"a{ending}")
    assert_pixels(stack, VOLUME, f"{letter}YX")
    assert stack.spacing == (0.5, 0.5, 0.5)
    assert stack.origin[1:] == (0, 0.25)
    assert all(stack.units)


@pytest.mark.parametrize("attributes", [{"axes": "theta:y:x"}, {}])
def test_the_projections_of_dxchange_are_not_a_volume(attributes, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", data=VOLUME).attrs.update(attributes)
        file["other/data"] = VOLUME
    assert [stack.axes for stack in rd.read(tmp_path / "a.h5")] == ["AYX", "ZYX"]


def test_an_energy_is_never_written_as_a_time(tmp_path):
    spectra = rd.Stack(VOLUME, axes="EYX", spacing=(0.5, 2, 2), units=("eV", "nm", "nm"))
    assert rd.Stack(VOLUME, axes="EYX", units=spectra.units).units[0] == "electron_volt"
    with pytest.warns(UserWarning, match="steps along its energies"):
        rd.write(tmp_path / "a.ome.tif", spectra)
    assert only(tmp_path / "a.ome.tif").units[0] is None


def test_imaris_times_beyond_the_recording_and_colour_tables(tmp_path):
    imaris(tmp_path / "a.ims", noise(3, 2, 4, 10, 12))
    with h5py.File(tmp_path / "a.ims", "r+") as file:
        for section, key, text in [
            ("TimeInfo", "TimePoint4", "2020-01-01 23:00:00.000"),
            ("Channel 1", "ColorMode", "TableColor"),
            ("Channel 1", "ColorTable", "0 0 0 0 0 1 1 0.5 0 "),
        ]:
            file[f"DataSetInfo/{section}"].attrs[key] = np.frombuffer(text.encode(), "S1")
    stack = only(tmp_path / "a.ims")
    assert stack.spacing[0] == 30
    assert stack.channel_colours == ("#00ff00", "#ff8000")
    plain, table = only(copied(tmp_path / "a.ims", "a.tif")).extras.colour_tables
    assert plain is None
    np.testing.assert_allclose(table[127], (0, 0, 255), atol=1)


def test_a_file_that_another_program_is_writing_is_not_called_damaged(tmp_path):
    code = "import h5py, sys; f = h5py.File(sys.argv[1], 'w'); print(flush=True); input()"
    command = [sys.executable, "-c", code, tmp_path / "a.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        try:
            with pytest.raises(ValueError, match="another program is writing"):
                rd.read(tmp_path / "a.h5")
        finally:
            writer.communicate(b"\n")
