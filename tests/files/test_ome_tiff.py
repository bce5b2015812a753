"""OME-TIFF sets, companions, renamed files and acquisitions that were stopped."""

import pickle

import numpy as np
import pytest
import tifffile
from file_makers import (
    assert_pixels,
    link,
    noise,
    ome_image,
    ome_set,
    ome_text,
    ome_tiff,
    only,
    patch,
)

import napari_robust_diffusion as rd


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}])
@pytest.mark.parametrize("metadata", ["everywhere", "companion", "master"])
def test_a_set_opens_from_any_of_its_files_and_from_its_folder(metadata, options, tmp_path):
    volume = ome_set(tmp_path, metadata, **options)
    for path in (tmp_path, *tmp_path.iterdir()):
        stack = only(path)
        assert_pixels(stack, volume, "ZYX")
        assert stack.spacing == (3, 0.5, 0.5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack.data)), volume)


@pytest.mark.parametrize("metadata", ["everywhere", "companion", "master"])
def test_a_set_whose_files_were_all_renamed(metadata, tmp_path):
    volume = ome_set(tmp_path, metadata)
    for path in list(tmp_path.iterdir()):
        path.rename(tmp_path / f"new {path.name}")
    assert_pixels(only(tmp_path / "new z1.ome.tif"), volume)


@pytest.mark.parametrize("lost", ["z0.ome.tif", "z2.ome.tif", "set.companion.ome"])
def test_a_lost_file_is_named(lost, tmp_path):
    ome_set(tmp_path, "companion")
    (tmp_path / lost).unlink()
    with pytest.raises(ValueError, match=f"{lost} is missing"):
        rd.read(tmp_path / "z1.ome.tif")


def test_a_sibling_from_another_acquisition_or_cut_short_is_refused(tmp_path):
    volume = ome_set(tmp_path)
    (tmp_path / "z1.ome.tif").write_bytes((tmp_path / "z1.ome.tif").read_bytes()[:-20])
    with pytest.raises(ValueError, match=r"beyond the end of z1\.ome\.tif"):
        rd.read(tmp_path / "z0.ome.tif")
    ome_tiff(tmp_path / "z1.ome.tif", volume[0], ome_image("<TiffData/>"), "urn:uuid:other")
    with pytest.raises(ValueError, match="another OME-TIFF dataset"):
        rd.read(tmp_path / "z0.ome.tif")


def test_a_renamed_copy_reads_itself_and_not_its_original(tmp_path):
    volume, body = noise(5, 10, 12), ome_image(link("old", count=5), Z=5)
    ome_tiff(tmp_path / "old.ome.tif", volume * 0, body)
    ome_tiff(tmp_path / "new.ome.tif", volume, body)
    assert_pixels(only(tmp_path / "new.ome.tif"), volume)


def test_one_position_copied_alone_keeps_its_own_calibration(tmp_path):
    images = [ome_image(link(f"p{k}"), k, size=f'PhysicalSizeX="{k + 1}"') for k in range(2)]
    ome_tiff(tmp_path / "p1.ome.tif", noise(10, 12), "".join(images), "urn:uuid:p1")
    with pytest.warns(UserWarning, match=r"p0\.ome\.tif"):
        assert only(tmp_path / "p1.ome.tif").spacing == (2, 2)


def test_an_image_without_pixels_does_not_lend_its_metadata(tmp_path):
    body = ome_image("<MetadataOnly/>", 0, size='PhysicalSizeX="9"')
    body += ome_image("<TiffData/>", 1, size='PhysicalSizeX="2"')
    ome_tiff(tmp_path / "a.ome.tif", noise(10, 12), body)
    with pytest.warns(UserWarning, match="only 1 of the 2"):
        assert only(tmp_path / "a.ome.tif").spacing == (2, 2)


@pytest.mark.parametrize("is_one_file", [True, False])
def test_channels_of_different_types_keep_their_values(is_one_file, tmp_path):
    planes = [noise(10, 12), -noise(10, 12, dtype="int16")]
    if is_one_file:
        with tifffile.TiffWriter(tmp_path / "c0.ome.tif") as file:
            text = ome_text(ome_image("<TiffData/>", C=2))
            file.write(planes[0], description=text, metadata=None)
            file.write(planes[1], metadata=None)
    else:
        body = ome_image(link("c0") + link("c1", 'FirstC="1"'), C=2)
        for c, plane in enumerate(planes):
            ome_tiff(tmp_path / f"c{c}.ome.tif", plane, body, f"urn:uuid:c{c}")
    assert_pixels(only(tmp_path / "c0.ome.tif"), np.stack(planes), "CYX")


@pytest.mark.parametrize("data", ["<TiffData/>", '<TiffData PlaneCount="10"/>'])
@pytest.mark.parametrize("count", [6, 7])
def test_stopped_early_it_opens_to_its_last_whole_time_point(data, count, tmp_path):
    pixels = noise(count, 10, 12)
    ome_tiff(tmp_path / "a.ome.tif", pixels, ome_image(data, Z=2, T=5))
    with pytest.warns(UserWarning, match="3 of 5 along T"):
        assert_pixels(only(tmp_path / "a.ome.tif"), pixels[:6].reshape(3, 2, 10, 12), "TZYX")


def test_skipped_planes_are_announced(tmp_path):
    data = "".join(f'<TiffData FirstT="{t}" IFD="{k}"/>' for k, t in enumerate((0, 2)))
    ome_tiff(tmp_path / "a.ome.tif", noise(2, 10, 12), ome_image(data, T=3))
    with pytest.warns(UserWarning, match="1 of its 3 planes are missing"):
        assert_pixels(only(tmp_path / "a.ome.tif"), np.insert(noise(2, 10, 12), 1, 0, axis=0))


def test_steps_and_origin_from_the_planes(tmp_path):
    planes = "".join(
        f'<Plane TheZ="{z}" TheT="{t}" TheC="0" DeltaT="{500 * t}" DeltaTUnit="ms" '
        f'PositionZ="{1000 + 250 * z}" PositionZUnit="nm"/>'
        for t in (1, 0)
        for z in (2, 1, 0)
    )
    body = ome_image("<TiffData/>" + planes, Z=3, T=2, size='PhysicalSizeX="0.1"')
    ome_tiff(tmp_path / "a.ome.tif", noise(6, 10, 12), body)
    stack = only(tmp_path / "a.ome.tif")
    assert (stack.spacing[:2], stack.origin[1]) == (pytest.approx((0.5, 0.25)), pytest.approx(1))


def test_broken_xml_is_announced_and_the_pages_open(tmp_path):
    ome_tiff(tmp_path / "a.ome.tif", noise(5, 10, 12), "<Image Name='R&D'/>")
    with pytest.warns(UserWarning, match="OME metadata"):
        assert_pixels(only(tmp_path / "a.ome.tif"), noise(5, 10, 12))


def test_a_set_whose_files_all_carry_the_first_ones_uuid(tmp_path):
    volume, body = noise(2, 10, 12), ome_image(link("z0") + link("z1", 'FirstZ="1"'), Z=2)
    for z, plane in enumerate(volume):
        ome_tiff(tmp_path / f"z{z}.ome.tif", plane, body, "urn:uuid:z0")
    assert_pixels(only(tmp_path / "z1.ome.tif"), volume)


def test_colours_that_only_imagej_tags_hold(tmp_path):
    ramps = np.multiply.outer([(0, 1, 0), (1, 0, 1)], np.arange(256)).astype(np.uint8)
    tags = tifffile.imagej_metadata_tag({"LUTs": list(ramps)}, "<")
    second = (271, "s", 0, "ImageJ=1.51\nchannels=2", True)
    body = ome_image('<Channel ID="Channel:0"/><Channel ID="Channel:1"/><TiffData/>', C=2)
    ome_tiff(tmp_path / "a.ome.tif", noise(2, 10, 12), body, extratags=[*tags, second])
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        place = file.pages.first.tags[271].offset
    patch(tmp_path / "a.ome.tif", place, "<H", 270)  # Micro-Manager has two descriptions
    assert only(tmp_path / "a.ome.tif").channel_colours == ("#00ff00", "#ff00ff")
