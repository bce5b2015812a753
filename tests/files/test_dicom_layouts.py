"""DICOM series whose frames are not simply slices, and calibration in its rarer places."""

import shutil

import numpy as np
import pydicom
import pytest
from file_makers import assert_pixels, copied, dicom, dicom_item, noise, only
from hypothesis import given
from hypothesis import strategies as st

import napari_robust_diffusion as rd
from napari_robust_diffusion._files.formats import dicom_frames

SERIES = noise(4, 3, 6, 8)  # TZYX


def write_series(folder, tags, lost=()):
    folder.mkdir(exist_ok=True)
    for t, z in np.ndindex(SERIES.shape[:2]):
        if (t, z) not in lost:
            dicom(folder / f"{t}{z}.dcm", SERIES[t, z], (0, 0, z), **tags(t, z))
    return folder


NUMBERINGS = [
    lambda t, z: {"TemporalPositionIdentifier": t + 1},
    lambda t, z: {"InstanceNumber": 3 * t + z + 1},
    lambda t, z: {"InstanceNumber": 4 * z + t + 1},
]


@given(st.sampled_from(NUMBERINGS), st.integers(0, 2), st.integers(0, 2))
def test_a_lost_file_leaves_a_gap_at_its_own_time(tmp_path_factory, tags, t, z):
    folder = write_series(tmp_path_factory.mktemp("series"), tags, lost=[(t, z)])
    expected = SERIES.copy()
    expected[t, z] = 0
    with pytest.warns(UserWarning, match="1 of its 12 planes are missing"):
        assert_pixels(only(folder), expected, "TZYX")


@pytest.mark.parametrize(
    "tags",
    [
        lambda t, z: {"EchoTime": 5 * t + 5},
        lambda t, z: {"ImageType": ["ORIGINAL", "PRIMARY", "IMPR"[t]]},
    ],
)
def test_echoes_and_other_contrasts_are_series_and_not_time_points(tags, tmp_path):
    stacks = rd.read(write_series(tmp_path, tags))
    assert len(stacks) == len(SERIES)
    for stack, volume in zip(stacks, SERIES, strict=True):
        assert_pixels(stack, volume, "ZYX")


@pytest.mark.parametrize(
    ("tags", "milliseconds"),
    [
        (lambda t, z: {"RepetitionTime": 800, "ScanningSequence": ["EP", "GR"]}, 800),
        (lambda t, z: {"RepetitionTime": 8, "AcquisitionTime": f"1059{10 + 12 * t}.50"}, 12_000),
        (lambda t, z: {"AcquisitionTime": ("235958", "235959", "000000", "000001")[t]}, 1000),
        (lambda t, z: {"TriggerTime": 40 * t}, 40),
        (lambda t, z: {"RepetitionTime": 8}, None),
    ],
)
def test_the_time_between_volumes(tags, milliseconds, tmp_path):
    stack = only(write_series(tmp_path, lambda t, z: {"InstanceNumber": 3 * t + z} | tags(t, z)))
    expected = (milliseconds, "millisecond") if milliseconds else (1, None)
    assert (stack.spacing[0], stack.units[0]) == expected


REGION = dicom_item(
    PhysicalUnitsXDirection=3, PhysicalUnitsYDirection=3, PhysicalDeltaX=0.02, PhysicalDeltaY=0.03
)


@pytest.mark.parametrize(
    "tags",
    [
        {"ImagerPixelSpacing": [0.3, 0.2]},
        {"ImagePlanePixelSpacing": [0.3, 0.2]},
        {"NominalScannedPixelSpacing": [0.3, 0.2]},
        {"SequenceOfUltrasoundRegions": [REGION]},
    ],
)
def test_the_pixel_size_in_its_other_places(tags, tmp_path):
    dicom(tmp_path / "a.dcm", SERIES[0, 0], PixelSpacing=None, **tags)
    assert only(tmp_path / "a.dcm").spacing == pytest.approx((0.3, 0.2))


@pytest.mark.parametrize(
    ("tags", "advice"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "mosaic.*dcm2niix"),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "VFRAME"]}, "mosaic.*dcm2niix"),
        ({"TotalPixelMatrixRows": 12, "TotalPixelMatrixColumns": 16}, "tiles.*bfconvert"),
    ],
)
def test_mosaics_and_slides_are_refused_with_a_converter(tags, advice, tmp_path):
    dicom(tmp_path / "a.dcm", SERIES[:, 0], SeriesNumber=2, **tags)
    with pytest.raises(ValueError, match=advice):
        rd.read(tmp_path / "a.dcm")
    dicom(tmp_path / "b.dcm", SERIES[0, 0])
    with pytest.warns(UserWarning, match=f"series 2 is left out.*{advice}"):
        assert_pixels(only(tmp_path), SERIES[0, 0])


def test_a_long_header_is_not_parsed_again_for_each_frame(tmp_path, monkeypatch):
    volume = noise(40, 6, 8)
    places = (dicom_item(ImagePositionPatient=[0, 0, z]) for z in range(len(volume)))
    groups = [dicom_item(PlanePositionSequence=[place]) for place in places]
    dicom(tmp_path / "a.dcm", volume, PerFrameFunctionalGroupsSequence=groups)
    stack, parsed, parse = only(tmp_path / "a.dcm"), [], dicom_frames._dataset
    monkeypatch.setattr(dicom_frames, "_dataset", lambda *a: parsed.append(a) or parse(*a))
    np.testing.assert_array_equal(stack.data.compute(scheduler="synchronous"), volume)
    assert len(parsed) <= 1


def test_a_tilted_gantry_is_announced_when_writing_nifti(tmp_path):
    tilted = {"ImageOrientationPatient": [1, 0, 0, 0, 0.96, -0.28]}
    folder = write_series(tmp_path / "in", lambda t, z: tilted | {"InstanceNumber": t})
    with pytest.warns(UserWarning, match="sheared.*ITK"):
        copied(folder, "a.nii")


def test_real_scanners(data, tmp_path):
    folder = data / "vendor_files"
    for name in ("siemens_mosaic", "uih_grid"):
        with pytest.raises(ValueError, match="dcm2niix"):
            rd.read(folder / name)
    assert [stack.axes for stack in rd.read(folder / "IM_0027_fMAP.dcm")] == ["ZYX", "ZYX"]
    one_bit = shutil.copy(folder / "liver_j2k.dcm", tmp_path)
    assert only(one_bit).data.sum().compute() == pydicom.dcmread(one_bit).pixel_array.sum()
