import bz2
import gzip
from dataclasses import replace

import mrcfile
import nibabel
import numpy as np
import pytest
from file_makers import assert_pixels, copied, noise, only, patch
from hypothesis import given
from hypothesis import strategies as st

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.advice.warning_capture import collected_warnings
from napari_robust_diffusion._files import packing

VOLUME = noise(5, 6, 7, dtype="float32")
BYTES = noise(5, 6, 7, dtype="uint8")
IMOD = 1146047817
OBLIQUE = np.array([[0, -1.2, 2.4, 7], [1, 0, 0, 8], [0, 1.6, 1.8, -9], [0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("offset", "layout", "values", "dtype"),
    [
        (152, "<ii", (IMOD, 0), "u1"),
        (152, "<ii", (IMOD, 9), "i1"),
        (76, "<ff", (1, 249), "u1"),  # dmin and dmax
        (76, "<ff", (-128, 127), "i1"),
    ],
)
def test_whether_bytes_are_signed(offset, layout, values, dtype, tmp_path):
    mrcfile.write(tmp_path / "a.rec", BYTES.view("i1"))
    patch(tmp_path / "a.rec", 108, "<i", 0)
    patch(tmp_path / "a.rec", offset, layout, *values)
    assert_pixels(only(tmp_path / "a.rec"), BYTES.view(dtype))
    assert_pixels(only(copied(tmp_path / "a.rec", "b.rec")), BYTES.view(dtype))


@pytest.mark.parametrize("dtype", ["<i2", ">i2", ">f4"])
def test_a_header_from_before_2000(dtype, tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME.astype(dtype), voxel_size=2)
    patch(tmp_path / "a.mrc", 108, "<i", 0)
    patch(tmp_path / "a.mrc", 208, f"{dtype[0]}3f", 30, 10, 20)
    stack = only(tmp_path / "a.mrc")
    assert_pixels(stack, VOLUME, "ZYX")
    assert (stack.spacing, stack.origin) == ((2, 2, 2), (30, 20, 10))


def test_imod_colours_and_four_bit_pixels(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", BYTES[..., :6].view("i1"))
    patch(tmp_path / "a.mrc", 0, "<4i", 2, 6, 5, 16)
    assert_pixels(only(tmp_path / "a.mrc"), BYTES[..., :6].reshape(5, 6, 2, 3), "ZYXS")
    patch(tmp_path / "a.mrc", 0, "<4i", 11, 6, 5, 101)
    nibbles = np.stack([BYTES % 16, BYTES // 16], -1).reshape(5, 6, 14)
    assert_pixels(only(tmp_path / "a.mrc"), nibbles[..., :11])


def test_a_crystal_map_keeps_its_cell_and_its_place(tmp_path):
    with mrcfile.new(tmp_path / "a.map", VOLUME) as file:
        header = file.header
        header.mapc, header.mapr, header.maps, header.ispg = 3, 1, 2, 4
        header.nxstart, header.nystart, header.nzstart = -3, 4, 5
        header.mx, header.my, header.mz = 40, 12, 72
        header.cella, header.cellb = (20, 3, 72), (80, 110, 95)
    with mrcfile.open(copied(tmp_path / "a.map", "b.map")) as file:
        header = file.header
        np.testing.assert_array_equal(file.data, VOLUME.transpose(2, 0, 1))
        assert (header.mapc, header.mapr, header.maps, header.ispg) == (1, 2, 3, 4)
        assert (header.nxstart, header.nystart, header.nzstart) == (4, 5, -3)
        assert (header.cella.tolist(), header.cellb.tolist()) == ((20, 3, 72), (80, 110, 95))
        assert (header.mx, header.my, header.mz, header.origin.tolist()) == (40, 12, 72, (0, 0, 0))
    with pytest.warns(UserWarning, match="sheared"):
        a, b, c = nibabel.load(copied(tmp_path / "a.map", "b.nii")).affine[:3, :3].T
    cosines = [u @ v / np.linalg.norm(u) / np.linalg.norm(v) for u, v in ((b, c), (a, c), (a, b))]
    np.testing.assert_allclose(np.degrees(np.arccos(cosines)), (80, 110, 95), rtol=1e-5)


@pytest.mark.parametrize("name", ["a.st", "a.ali", "a.mrcs"])
def test_a_tilt_series_is_separate_images_and_keeps_its_angles(name, tmp_path):
    angles = np.arange(5, dtype="<i2").view("V1")
    with mrcfile.new(tmp_path / name, VOLUME) as file:
        file.voxel_size, file.header.exttyp = 2.5, b"SERI"
        file.set_extended_header(angles)
    recipe, stack = rd.tune(VOLUME, scale=9), only(tmp_path / name)
    assert_pixels(stack, VOLUME, "TYX")
    rd.write(tmp_path / "b.mrcs", replace(stack, recipe=recipe))
    assert mrcfile.validate(tmp_path / "b.mrcs")
    with mrcfile.open(tmp_path / "b.mrcs") as file:
        assert (file.is_image_stack(), file.voxel_size.x, file.header.exttyp) == (
            True,
            2.5,
            b"SERI",
        )
        assert file.extended_header[:10].tobytes() == angles.tobytes()
        np.testing.assert_array_equal(file.data, VOLUME)
    assert only(tmp_path / "b.mrcs").recipe == recipe


def test_volumes_in_time_go_into_mrc_but_not_mrcs(tmp_path):
    stack = rd.Stack(noise(7, 6, 5, 2), axes="XYZT", spacing=(1, 2, 3, 1), units=["A"] * 3 + [None])
    rd.write(tmp_path / "a.mrc", stack)
    with mrcfile.open(tmp_path / "a.mrc") as file:
        np.testing.assert_array_equal(file.data, stack.data.T)
        assert file.voxel_size.tolist() == (1, 2, 3)
    with pytest.raises(ValueError, match="one series of 2-D images"):
        rd.write(tmp_path / "a.mrcs", stack)


def test_complex_numbers_are_refused_with_the_fix(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME.astype("c8"))
    nibabel.Nifti1Image(VOLUME.astype("c8"), None).to_filename(tmp_path / "a.nii")
    for name in ("a.mrc", "a.nii"):
        with pytest.raises(ValueError, match="complex numbers; save their magnitude"):
            rd.read(tmp_path / name)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, bytes])
def test_compression_is_told_by_the_content(compress, tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VOLUME)
    (tmp_path / "a.map.gz").write_bytes(compress((tmp_path / "a.mrc").read_bytes()))
    assert_pixels(only(tmp_path / "a.map.gz"), VOLUME)


@given(st.lists(st.tuples(st.integers(0, 50_000), st.integers(1, 9000)), max_size=6))
def test_any_parts_of_a_gzip_of_several_members(tmp_path_factory, parts):
    path, content = tmp_path_factory.getbasetemp() / "parts.gz", noise(30_000).tobytes()
    path.write_bytes(b"ab" + gzip.compress(content[:25_001]) + gzip.compress(content[25_001:]))
    with pytest.MonkeyPatch.context() as small:
        for name in ("_LEAST_CHECKPOINT_GAP", "_OUTPUT_BYTES", "_INPUT_BYTES"):
            small.setattr(packing, name, 700)
        with packing.packing_of(path, 2).open() as read:
            for start, length in parts:
                assert read(start, length) == content[start : start + length]


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("sform", "qform"), [(4, 1), (3, 0), (0, 1), (0, 0)])
@pytest.mark.parametrize("shape", [(5, 6, 7), (5, 6), (5, 6, 7, 2)])
def test_both_forms_and_their_codes_survive(kind, sform, qform, shape, tmp_path):
    image = kind(noise(*shape), None)
    image.header.set_qform(np.diag([-1, 2, 3, 1]), qform)
    image.header.set_sform(OBLIQUE, sform)
    image.to_filename(tmp_path / "a.nii")
    source = nibabel.load(tmp_path / "a.nii")
    copy = nibabel.load(copied(tmp_path / "a.nii", "b.nii.gz"))
    assert (type(copy), copy.header["sform_code"], copy.header["qform_code"]) == (
        kind,
        sform,
        qform,
    )
    np.testing.assert_array_equal(copy.affine, source.affine)
    np.testing.assert_array_equal(copy.get_qform(), source.get_qform())
    np.testing.assert_array_equal(copy.dataobj, source.dataobj, strict=True)
    assert only(tmp_path / "a.nii").spacing[:2] == pytest.approx((1, 2))


def test_a_changed_spacing_is_not_undone_by_the_old_header(tmp_path):
    nibabel.Nifti1Image(VOLUME, OBLIQUE).to_filename(tmp_path / "a.nii")
    rd.write(tmp_path / "b.nii", replace(only(tmp_path / "a.nii"), spacing=(2, 4, 6)))
    affine = nibabel.load(tmp_path / "b.nii").affine
    np.testing.assert_allclose(affine, OBLIQUE * [2, 2, 2, 1], atol=1e-6)


@pytest.mark.parametrize("name", ["b.ome.tif", "b.tif", "b.zarr"])
@pytest.mark.parametrize("shape", [(5, 6, 7), (5, 6)])
def test_the_orientation_comes_back_from_other_formats(name, shape, tmp_path):
    image = nibabel.Nifti1Image(noise(*shape), OBLIQUE)
    image.header.set_xyzt_units("micron")
    image.to_filename(tmp_path / "a.nii")
    back = copied(copied(tmp_path / "a.nii", name), "c.nii")
    np.testing.assert_allclose(nibabel.load(back).affine, OBLIQUE, atol=1e-5)
    with collected_warnings() as messages:
        copied(tmp_path / "a.nii", "b.mrc")
    assert any("b.mrc is written without the image's orientation" in each for each in messages)


@pytest.mark.parametrize("names", ["RGB", "RGBA"])
def test_colour_nifti_both_ways(names, tmp_path):
    colours = noise(5, 6, 7, len(names), dtype="uint8")
    packed = colours.view([(name, "u1") for name in names])[..., 0]
    nibabel.Nifti1Image(packed, np.eye(4)).to_filename(tmp_path / "a.nii.gz")
    assert_pixels(only(tmp_path / "a.nii.gz"), colours, "XYZS")
    copy = nibabel.load(copied(tmp_path / "a.nii.gz", "b.nii"))
    np.testing.assert_array_equal(np.asarray(copy.dataobj), packed)


def test_an_offset_of_zero_means_after_the_header(tmp_path):
    nibabel.Nifti1Image(VOLUME, None).to_filename(tmp_path / "a.nii")
    patch(tmp_path / "a.nii", 108, "<f", 0)
    assert_pixels(only(tmp_path / "a.nii"), VOLUME)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.nii", "a.mrc", "a.tif"])
def test_an_uncalibrated_axis_keeps_its_ratio_when_the_unit_changes(name, tmp_path):
    rd.write(tmp_path / name, rd.Stack(VOLUME, spacing=(160, 80, 80), units=(None, "nm", "nm")))
    stack = only(tmp_path / name)
    sizes = dict(zip(stack.axes, stack.spacing, strict=True))
    assert sizes["Z"] / sizes["X"] == pytest.approx(2)
