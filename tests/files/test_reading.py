import gzip
import pickle
import struct
import sys

import dask.array as da
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from file_makers import czi_library
from hypothesis import given
from hypothesis import strategies as st

import napari_robust_diffusion as rd
from napari_robust_diffusion._files import stores
from napari_robust_diffusion._tiling.lazy_arrays import sliceable

PIXELS = np.random.default_rng(0).integers(0, 60000, (6, 40, 50), np.uint16)


def only(path):
    (stack,) = rd.read(path)
    assert isinstance(stack.data, da.Array)
    return stack


@pytest.mark.parametrize("unit", ["\\u00B5m", "micron", "um", "microns"])
def test_imagej_micrometres(unit, tmp_path):
    meta = {"axes": "ZYX", "unit": unit, "spacing": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, imagej=True, resolution=(5, 4), metadata=meta)
    stack = only(tmp_path / "a.tif")
    assert (stack.axes, stack.spacing, stack.units) == (
        "ZYX",
        (0.5, 0.25, 0.2),
        ("micrometer",) * 3,
    )


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_imagej_micrometres_with_a_real_mu(encoding, tmp_path):
    description = "ImageJ=1.53\nunit=µm\n".encode(encoding)
    tifffile.imwrite(
        tmp_path / "a.tif", PIXELS[0], description=description, metadata=None, resolution=(5, 5)
    )
    assert only(tmp_path / "a.tif").units == ("micrometer",) * 2


def test_a_z_spacing_does_not_make_time_spatial(tmp_path):
    meta = {"axes": "TYX", "unit": "um", "spacing": 0.5, "finterval": 2}
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, imagej=True, metadata=meta)
    stack = only(tmp_path / "a.tif")
    assert (stack.axes, stack.spacing[0], stack.units[0]) == ("TYX", 2, "second")


def test_spatial_axes_are_brought_to_one_unit(tmp_path):
    meta = {"axes": "ZYX", "PhysicalSizeZ": 0.3, "PhysicalSizeX": 80, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(tmp_path / "a.ome.tif", PIXELS, metadata={**meta, "PhysicalSizeY": 0.08})
    stack = only(tmp_path / "a.ome.tif")
    assert (stack.spacing, stack.units) == (pytest.approx((300, 80, 80)), ("nanometer",) * 3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"compression": "lzw", "rowsperstrip": 7},
        {"compression": "packbits"},
        {"compression": "zlib", "tile": (16, 16), "predictor": True},
    ],
)
def test_tiff_pixels_in_whole_in_part_and_after_pickling(options, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, **options)
    stack = only(tmp_path / "a.tif")
    assert stack.axes == "ZYX"
    np.testing.assert_array_equal(stack.data.compute(), PIXELS, strict=True)
    np.testing.assert_array_equal(sliceable(stack.data)[1:4, 9:30, 3:44], PIXELS[1:4, 9:30, 3:44])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack.data))[::-2, 5], PIXELS[::-2, 5])


@given(data=st.data())
def test_stores_index_like_numpy(data, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "raw"
    path.write_bytes(b"12345" + PIXELS.astype(">u2").tobytes())
    raw = stores.Raw(path, PIXELS.shape, np.dtype(">u2"), 5)
    index = tuple(data.draw(st.slices(n) | st.integers(-n, n - 1)) for n in PIXELS.shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stores, "_MAPPED_AT_ONCE", data.draw(st.sampled_from([10, 300, 9000])))
        np.testing.assert_array_equal(
            stores.Store(PIXELS.shape, PIXELS.dtype, raw, path)[index], PIXELS[index]
        )


def test_series_pyramids_and_pages_written_one_by_one(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(PIXELS, subifds=1, metadata={"axes": "TYX", "Name": "left"})
        file.write(PIXELS[:, ::2, ::2], subfiletype=1)
        file.write(PIXELS[0].T, metadata={"Name": "right"})
    first, second = rd.read(tmp_path / "a.ome.tif")
    assert (first.name, second.name, first.axes) == ("a left", "a right", "TYX")
    np.testing.assert_array_equal(first.pyramid[0], PIXELS[:, ::2, ::2])
    np.testing.assert_array_equal(second.data, PIXELS[0].T)
    with tifffile.TiffWriter(tmp_path / "b.tif") as file:
        for plane in PIXELS:
            file.write(plane, metadata=None)
    np.testing.assert_array_equal(only(tmp_path / "b.tif").data, PIXELS)


def test_sixteen_bit_colour_png_and_jpeg_and_npy(tmp_path):
    rgb = np.moveaxis(PIXELS[:3], 0, -1).copy()
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(rgb))
    (tmp_path / "a.JPG").write_bytes(imagecodecs.jpeg8_encode(np.full((9, 9, 3), 90, np.uint8)))
    np.save(tmp_path / "a.npy", np.asfortranarray(PIXELS))
    assert only(tmp_path / "a.png").axes == only(tmp_path / "a.JPG").axes == "YXS"
    np.testing.assert_array_equal(only(tmp_path / "a.png").data, rgb)
    np.testing.assert_array_equal(only(tmp_path / "a.JPG").data, 90)
    np.testing.assert_array_equal(only(tmp_path / "a.npy").data, PIXELS)


def test_mrc_with_permuted_axes(tmp_path):
    with mrcfile.new(tmp_path / "a.mrc", PIXELS) as file:
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.voxel_size = (1, 2, 3)
    stack = only(tmp_path / "a.mrc")
    assert (stack.axes, stack.spacing, stack.units[0]) == ("YXZ", (2, 1, 3), "angstrom")
    np.testing.assert_array_equal(stack.data, PIXELS)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_big_endian_scaled_nifti(name, tmp_path):
    image = nibabel.Nifti1Image(
        PIXELS, np.diag([-1, 2, 3, 1]), nibabel.Nifti1Header(endianness=">"), dtype="u2"
    )
    image.header.set_slope_inter(0.5, 10)
    image.header.set_xyzt_units("mm")
    nibabel.save(image, tmp_path / name)
    stack = only(tmp_path / name)
    assert (stack.axes, stack.spacing, stack.orientation[0]) == ("XYZ", (1, 2, 3), (-1, 0, 0))
    np.testing.assert_array_equal(stack.data, nibabel.load(tmp_path / name).get_fdata())


def test_awkward_paths_and_a_folder_of_planes(tmp_path):
    folder = tmp_path / "été [1] & more"
    folder.mkdir()
    for number, plane in zip((1, 2, 3, 10, 11, 100), PIXELS, strict=True):
        tifffile.imwrite(folder / f"z{number}.{'TIF' if number % 2 else 'Tiff'}", plane)
    (folder / "._z1.TIF").write_text("left by a Mac")
    np.testing.assert_array_equal(only(folder).data, PIXELS)
    zarr.save_array(str(folder / "x.zarr"), PIXELS)
    np.testing.assert_array_equal(only(f"{folder / 'x.zarr'}/").data, PIXELS)
    tifffile.imwrite(folder / "z200.tif", PIXELS[0, 1:])
    with pytest.raises(ValueError, match=r"z200\.tif is \(39, 50\)"):
        rd.read(folder)


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".mrc", ".nii", ".nii.gz", ".npy", ".png"])
@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.9])
def test_a_truncated_file_is_refused_by_name(suffix, share, tmp_path):
    path = tmp_path / f"cut{suffix}"
    rd.write(path, rd.Stack(PIXELS[0] if suffix == ".png" else PIXELS))
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(ValueError, match=rf"cut\{suffix}: it is (empty|truncated|damaged|not a)"):
        rd.read(path)


@pytest.mark.parametrize(
    "options", [{"compression": "zlib"}, {"compression": "zlib", "metadata": None}]
)
def test_a_truncated_compressed_tiff_does_not_pass_for_a_shorter_one(options, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, **options)
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:15000])
    with pytest.raises(ValueError, match="truncated"):
        rd.read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    "suffix",
    [".tif", ".mrc", ".nii", ".png", ".jpg", ".npy", ".zarr", ".nd2", ".lif", ".czi", ".txt"],
)
def test_a_misnamed_file_is_refused_by_name(suffix, tmp_path):
    if suffix == ".czi":
        czi_library()
    (tmp_path / f"letter{suffix}").write_text("Dear microscope,\n" * 200)
    with pytest.raises(ValueError, match=f"letter{suffix}: it"):
        rd.read(tmp_path / f"letter{suffix}")


def test_headers_that_claim_terabytes(tmp_path):
    for name, options in (("a.tif", {}), ("b.tif", {"compression": "zlib"})):
        tifffile.imwrite(tmp_path / name, PIXELS[0], metadata=None, **options)
        with tifffile.TiffFile(tmp_path / name, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[tag].overwrite(2_000_000)
    mrcfile.write(tmp_path / "c.mrc", PIXELS)
    (tmp_path / "c.mrc").write_bytes(
        struct.pack("<3i", *[30000] * 3) + (tmp_path / "c.mrc").read_bytes()[12:]
    )
    header = nibabel.Nifti1Header()
    header.set_data_shape([30000] * 3)
    (tmp_path / "d.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    for name in ("a.tif", "b.tif", "c.mrc", "d.nii.gz"):
        with pytest.raises(ValueError, match=f"{name}: .*(truncated|header claims)"):
            rd.read(tmp_path / name)


def test_a_missing_extra_gives_its_install_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").write_text("x")
    with pytest.raises(ImportError, match=r'pip install "napari-robust-diffusion\[nd2\]"'):
        rd.read(tmp_path / "a.nd2")
