"""Files from real instruments and programs, against each format's own reader."""

import numpy as np
import pytest
import tifffile
from file_makers import czi_library, nion_images

import napari_robust_diffusion as rd

# Per series, the axes and the spacing of the spatial ones.
FILES = {
    "181003_multi_pos_time_course_1_MMStack.ome.tif": [("TYX", (5.2304, 5.2304))] * 2,
    "EMD-3001.map": [("YXZ", (0.3925, 0.44825, 0.45875))],
    "EMD-3197.map": [("ZYX", (11.4, 11.4, 11.4))],
    "anatomical.nii": [("XYZ", (2, 2, 2))],
    "bigendian_16bit.tif": [("YX", (1, 1))],
    "cluster.nd2": [("TZCYX", (0.5, 0.16781, 0.16781))],
    "imagej_hyperstack_zc.tif": [("ZCYX", (0.4, 0.094134, 0.094134))],
    "imagej_timeseries_float32.tif": [("TYX", (0.35144, 0.35144))],
    "jpeg_rgb.tif": [("YXS", (1, 1))],
    "lzw_planar_rgb.tif": [("SYX", (1, 1))],
    "multipage_packbits_mri.tif": [("ZYX", (1, 1, 1))],
    "multiscene_z.czi": [("ZYX", (0.3, 0.19564, 0.19564))] * 2,
    "ome_multichannel_z.ome.tif": [("CZYX", (1, 1, 1))],
    "palette.png": [("YXS", (1, 1))],
    "rgb_16bit.png": [("YXS", (1, 1))],
    "rgba.tif": [("YXS", (1, 1))],
    "v04_tubhiswt.ome.zarr": [("TCZYX", (1, 1, 1))],
    "v05_5d.ome.zarr": [("TCZYX", (1, 1, 1))],
    "xzt.lif": [
        ("TCZX", (0.14028,) * 2),
        ("YCZX", (0.22906, 0.14028, 0.14028)),
        ("CZX", (0.1027,) * 2),
    ],
    "zeiss.lsm": [("YX", (0.69189, 0.69189))],
}


def reference(path, series):
    import imagecodecs
    import liffile
    import mrcfile
    import nd2
    import nibabel
    import zarr

    if path.suffix == ".czi":
        with czi_library().open_czi(str(path)) as file:
            return np.array([file.read(plane={"Z": z}, scene=series)[..., 0] for z in (0, 1)])
    readers = {
        ".map": mrcfile.read,
        ".nii": lambda p: nibabel.load(p).get_fdata(),
        ".nd2": nd2.imread,
        ".lif": lambda p: liffile.imread(p, image=series),
        ".png": imagecodecs.imread,
        ".zarr": lambda p: zarr.open(str(p), mode="r")["0"][:],
    }
    return readers.get(path.suffix, lambda p: tifffile.imread(p, series=series, is_mmstack=False))(
        path
    )


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("ignore:.* without the image's (colour table|gamma|labels)")
@pytest.mark.filterwarnings("ignore:The result hardly|Stuck or hot|About .* saturated")
@pytest.mark.filterwarnings("ignore:Fine grain was kept")  # the MRI has only 33 × 41 × 25 voxels
@pytest.mark.filterwarnings("ignore:Parallel stripes")  # several are test patterns
def test_it_reads_and_goes_through_denoise_and_back_to_disk(name, data, tmp_path):
    if name.endswith(".czi"):
        czi_library()
    stacks = rd.read(data / "formats" / name)
    for series, (stack, (axes, spacing)) in enumerate(zip(stacks, FILES[name], strict=True)):
        sizes = {a: size for a, size in zip(stack.axes, stack.spacing, strict=True) if a in "ZYX"}
        assert (stack.axes, list(sizes.values())) == (axes, pytest.approx(spacing, rel=1e-4))
        pixels = reference(data / "formats" / name, series)
        np.testing.assert_array_equal(stack.data, pixels)
        recipe = rd.tune(stack.data, axes=stack.axes, spacing=stack.spacing)
        rd.stream(recipe, stack, tmp_path / f"{series}.ome.tif")
        (written,) = rd.read(tmp_path / f"{series}.ome.tif")
        assert written.recipe == recipe
        assert [written.spacing[written.axes.index(a)] for a in sizes] == pytest.approx(
            np.multiply(spacing, {"angstrom": 1e-4, "millimeter": 1e3}.get(stack.units[-1], 1)),
            rel=1e-4,
        )
        order = np.argsort([written.axes.find(a) for a in stack.axes])
        expected = recipe.apply(pixels.astype(np.float32)).transpose(order)
        np.testing.assert_array_equal(written.data.squeeze(), expected.squeeze())


@pytest.mark.parametrize(
    ("name", "axes", "spacing", "unit"),
    [
        ("gatan_volume.dm4", "ZYX", (4e6, 3e3, 2), "picometer"),
        ("gatan_nonsquare.dm3", "YX", (0.2, 1), "nanometer"),
    ],
)
def test_gatan_against_the_parsers_own_loader(name, axes, spacing, unit, data):
    (stack,) = rd.read(data / "more_formats" / name)
    assert (stack.axes, stack.spacing, set(stack.units)) == (axes, pytest.approx(spacing), {unit})
    with (data / "more_formats" / name).open("rb") as file:
        np.testing.assert_array_equal(
            stack.data.compute(), nion_images().load_image(file).data, strict=True
        )


def test_an_nd2_without_a_planned_interval_has_its_measured_one(data):
    (stack,) = rd.read(data / "formats/cluster.nd2")
    assert (stack.spacing[0], stack.units[0]) == (pytest.approx(10648, abs=2), "millisecond")
