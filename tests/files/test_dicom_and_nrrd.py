"""Geometry is checked against ITK, which reads both the source and our NIfTI of it."""

import bz2
import gzip

import imagecodecs
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
from file_makers import assert_pixels, copied, dicom, noise, only
from file_makers import dicom_item as item
from pydicom import uid

import napari_robust_diffusion as rd

VOLUME = noise(5, 10, 12, dtype="int16") - 100
ROW, COLUMN, NORMAL = np.array([[0.6, 0.8, 0], [0, 0, -1], [-0.8, 0.6, 0]])


@pytest.fixture(scope="module")
def itk():
    import warnings

    with warnings.catch_warnings(action="ignore"):  # SWIG's, which as errors end the process
        return pytest.importorskip("SimpleITK")


def assert_same_in_itk(itk, source, nifti):
    first, second = itk.ReadImage(source), itk.ReadImage(str(nifti))
    np.testing.assert_array_equal(itk.GetArrayFromImage(second), itk.GetArrayFromImage(first))
    for name in ("GetOrigin", "GetSpacing", "GetDirection"):
        np.testing.assert_allclose(getattr(second, name)(), getattr(first, name)(), atol=1e-4)


def test_a_series_is_sorted_by_place_rescaled_and_oriented(itk, tmp_path):
    folder = tmp_path / "scan"
    folder.mkdir()
    for z, name in enumerate(("9", "1.2.840.7", "IM3", "2", "b.IMA")):
        dicom(
            folder / name,
            VOLUME[z],
            NORMAL * 3 * z + (5, 6, 7),
            ImageOrientationPatient=[*ROW, *COLUMN],
            InstanceNumber=5 - z,
            RescaleSlope=2,
            RescaleIntercept=-1024,
        )
    (folder / "notes").write_text("not DICOM")
    stack = only(folder)
    assert_pixels(stack, VOLUME * 2 - 1024, "ZYX")
    assert (stack.spacing, stack.units[0]) == (pytest.approx((3, 0.5, 0.25)), "millimeter")
    files = itk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder))
    assert_same_in_itk(itk, files, copied(folder, "a.nii"))
    assert_same_in_itk(itk, files, copied(copied(folder, "a.zarr"), "b.nii"))
    assert_pixels(only(folder / "IM3"), VOLUME[2] * 2 - 1024, "YX")
    one, whole = (
        nibabel.load(p).affine for p in (copied(folder / "IM3", "c.nii"), tmp_path / "a.nii")
    )
    np.testing.assert_allclose(one @ (4, 5, 0, 1), whole @ (4, 5, 2, 1), atol=1e-5)
    with pytest.warns(UserWarning, match="as a slice in 3-D"):
        copied(folder / "IM3", "c.tif")


def test_series_and_time_points_are_told_apart(tmp_path):
    for number, plane in enumerate(VOLUME):
        dicom(tmp_path / f"a{number}.dcm", plane, (0, 0, number % 2), InstanceNumber=number)
    dicom(tmp_path / "scout.dcm", VOLUME[0], SeriesInstanceUID="1.2.4", SeriesNumber=2)
    with pytest.warns(UserWarning, match="2 of 3 along T"):
        movie, scout = rd.read(tmp_path)
    assert_pixels(movie, VOLUME[:4].reshape(2, 2, 10, 12), "TZYX")
    assert_pixels(scout, VOLUME[0], "YX")


def test_a_missing_slice_is_announced_and_each_slice_has_its_own_slope(tmp_path):
    for z in (0, 1, 2, 4):
        dicom(tmp_path / f"{z}.dcm", VOLUME[z], (0, 0, 2 * z), RescaleSlope=z + 0.5)
    with pytest.warns(UserWarning, match="unevenly spaced, 2 to 4 mm"):
        assert_pixels(only(tmp_path), [VOLUME[z] * (z + 0.5) for z in (0, 1, 2, 4)])


def test_enhanced_frames_and_a_clip(tmp_path):
    groups = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -1.5 * z])]) for z in range(5)
    ]
    shared = item(PixelMeasuresSequence=[item(PixelSpacing=[2, 3])])
    dicom(
        tmp_path / "a.dcm",
        VOLUME,
        PerFrameFunctionalGroupsSequence=groups,
        SharedFunctionalGroupsSequence=[shared],
    )
    stack = only(tmp_path / "a.dcm")
    assert_pixels(stack, VOLUME[::-1], "ZYX")
    assert (stack.spacing, stack.origin) == ((1.5, 2, 3), (-6, 0, 0))
    clip = noise(5, 10, 12, 3, dtype="uint8")
    dicom(tmp_path / "b.dcm", clip, photometric="RGB", FrameTime=40)
    assert_pixels(only(tmp_path / "b.dcm"), clip, "TYXS")
    assert only(tmp_path / "b.dcm").spacing[0] == 40


@pytest.mark.parametrize(
    "syntax",
    [uid.RLELossless, uid.JPEGLosslessSV1, uid.JPEGLSLossless, uid.DeflatedExplicitVRLittleEndian],
)
def test_compressed_signed_frames(syntax, tmp_path):
    dataset = dicom(None, VOLUME, save=False)
    stored = VOLUME.view("u2") & 0xFFF
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    elif syntax.is_encapsulated:
        options = {"lossless": True, "predictor": 1, "bitspersample": 12}
        frames = [
            imagecodecs.jpegls_encode(plane)
            if syntax == uid.JPEGLSLossless
            else imagecodecs.jpeg8_encode(plane, **options)
            for plane in stored
        ]
        dataset.PixelData = pydicom.encaps.encapsulate(list(map(bytes, frames)))
        dataset.BitsStored, dataset.HighBit = 12, 11
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(tmp_path / "a.dcm", enforce_file_format=True)
    assert_pixels(only(tmp_path / "a.dcm"), VOLUME)


def test_monochrome1_its_window_and_a_file_without_preamble(tmp_path):
    dataset = dicom(None, VOLUME[0], None, "MONOCHROME1", False, WindowCenter=40, WindowWidth=80)
    del dataset.file_meta
    dataset.save_as(tmp_path / "a.dcm", implicit_vr=True, little_endian=True)
    assert_pixels(only(tmp_path / "a.dcm"), VOLUME[0])
    extras = only(copied(tmp_path / "a.dcm", "b.tif")).extras
    assert (extras.white_is_zero, extras.display_ranges) == (True, ((0, 80),))


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd_encodings(encoding, name, tmp_path):
    header = {"encoding": encoding, "spacings": [1, 2, 3], "units": ["um"] * 3}
    nrrd.write(str(tmp_path / name), VOLUME.astype(">i2"), header, index_order="C")
    stack = only(tmp_path / name)
    assert_pixels(stack, VOLUME, "ZYX")
    assert (stack.spacing, stack.units[0]) == ((3, 2, 1), "micrometer")


@pytest.mark.parametrize("packing", [gzip, bz2])
def test_packed_nrrd_whose_pixels_are_its_last_bytes(packing, tmp_path):
    text = (
        "NRRD0004\ntype: short\ndimension: 3\nsizes: 12 10 5\nendian: little\n"
        f"encoding: {packing.__name__}\nbyte skip: -1\n\n"
    )
    content = packing.compress(b"skipped" + VOLUME.tobytes())
    (tmp_path / "a.nrrd").write_bytes(text.encode() + content)
    assert_pixels(only(tmp_path / "a.nrrd"), VOLUME)


@pytest.mark.parametrize("space", ["left-posterior-superior", "right-anterior-superior", "LAS"])
def test_nrrd_lies_where_itk_puts_it(space, itk, tmp_path):
    directions = np.array([ROW * 0.5, COLUMN * 2, NORMAL * 3])
    header = {"space": space, "space directions": directions, "space origin": [5, 6, 7]}
    nrrd.write(str(tmp_path / "a.nrrd"), VOLUME, header, index_order="C")
    assert_same_in_itk(itk, str(tmp_path / "a.nrrd"), copied(tmp_path / "a.nrrd", "a.nii"))


@pytest.mark.parametrize(("kind", "axes"), [("RGB-color", "YXS"), ("list", "YXC"), ("time", "YXT")])
def test_nrrd_kinds_a_byte_skip_and_a_real_mu(kind, axes, tmp_path):
    pixels = noise(10, 12, 3, dtype="uint8")
    text = (
        "NRRD0004\ntype: unsigned char\ndimension: 3\nsizes: 3 12 10\nencoding: raw\n"
        f"kinds: {kind} domain domain\nspace dimension: 2\nspace directions: none (2,0) (0,3)\n"
        'space units: "µm" "µm"\nbyte skip: -1\n\n'
    )
    (tmp_path / "a.nrrd").write_bytes(text.encode() + b"skipped" + pixels.tobytes())
    stack = only(tmp_path / "a.nrrd")
    assert_pixels(stack, pixels, axes)
    assert (stack.spacing[:2], stack.units[0]) == ((3, 2), "micrometer")
