"""TIFF's own tags, and the dialects of ImageJ and the instrument makers."""

import logging
import struct

import numpy as np
import pytest
import tifffile
from file_makers import assert_pixels, copied, noise, only
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

import napari_robust_diffusion as rd
from napari_robust_diffusion._tiling.lazy_arrays import sliceable

PLANE = noise(10, 12)
COLOUR = noise(10, 12, 3, dtype="uint8")


@given(
    tile=st.sampled_from([None, (16, 16), (16, 32)]),
    rows=st.integers(1, 40),
    samples=st.sampled_from(["", "contig", "separate"]),
    order=st.sampled_from("<>"),
    data=st.data(),
)
def test_any_box_of_compressed_pages(tile, rows, samples, order, data, tmp_path_factory):
    shape = {"": (2, 37, 45), "contig": (2, 37, 45, 3), "separate": (2, 3, 37, 45)}[samples]
    path, pixels = tmp_path_factory.mktemp("box") / "a.tif", noise(*shape)
    layout = {"photometric": "rgb", "planarconfig": samples} if samples else {}
    tifffile.imwrite(
        path, pixels, compression="zlib", tile=tile, rowsperstrip=rows, byteorder=order, **layout
    )
    index = tuple(data.draw(st.slices(n)) for n in shape)
    np.testing.assert_array_equal(sliceable(only(path).data)[index], pixels[index])


def test_a_page_of_another_type_is_not_read_as_its_neighbours(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number in range(12):
            file.write(-PLANE.astype("i2") if number == 3 else PLANE, metadata=None)
    most, odd = rd.read(tmp_path / "a.tif")
    assert_pixels(most, [PLANE] * 11)
    assert_pixels(odd, -PLANE.astype("i2"))


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}])
def test_a_cut_between_pages_is_noticed_without_the_log(options, tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for _ in range(5):
            file.write(PLANE, metadata=None, **options)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        cut = file.pages[3].offset + 9
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:cut])
    logging.disable()
    try:
        with pytest.raises(ValueError, match="truncated"):
            rd.read(tmp_path / "a.tif")
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.parametrize(
    ("resolution", "unit", "size"),
    [
        *[(dots, "CENTIMETER", None) for dots in (28, 28.35, 37.8, 118, 118.11, 236.22)],
        (300, "INCH", None),
        (100, "CENTIMETER", 100),
        (500, "CENTIMETER", 20),
        (50800, "INCH", 0.5),
    ],
)
def test_only_print_resolutions_are_ignored(resolution, unit, size, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, resolution=(resolution,) * 2, resolutionunit=unit)
    stack = only(tmp_path / "a.tif")
    assert (stack.spacing[0], stack.units[0]) == (pytest.approx(size or 1), size and "micrometer")


def test_each_series_has_its_own_resolution(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(PLANE, resolution=(1e4, 1e4), resolutionunit="CENTIMETER")
        file.write(PLANE.T, resolution=(4e4, 2e4), resolutionunit="CENTIMETER")
    assert [stack.spacing for stack in rd.read(tmp_path / "a.tif")] == [(1, 1), (0.5, 0.25)]


def imagej(path, pixels, text, **options):
    tifffile.imwrite(path, pixels, description=f"ImageJ=1.54\n{text}\n", metadata=None, **options)
    return only(path)


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("unit=um", "CENTIMETER", (2500, "micrometer")),
        ("unit=A", "NONE", (0.25, "angstrom")),
        ("unit=\\u212B", "NONE", (0.25, "angstrom")),
        ("unit=cm", "CENTIMETER", (0.25, "centimeter")),
        ("unit=1/nm", "NONE", (0.25, None)),
    ],
)
def test_imagej_units(text, unit, expected, tmp_path):
    stack = imagej(tmp_path / "a.tif", PLANE, text, resolution=(4, 4), resolutionunit=unit)
    assert (stack.spacing[0], stack.units[0]) == expected


def test_imagej_calibrations_give_the_true_values(tmp_path):
    values = PLANE.astype("i4") - 100
    text = "cf=0\nc0=-32768.0\nc1=1.0\nvunit=Gray Value\nmin=32700\nmax=32800"
    stack = imagej(tmp_path / "a.tif", (values + 32768).astype("u2"), text)
    np.testing.assert_array_equal(stack.data.compute(), values.astype("i2"), strict=True)
    assert only(copied(tmp_path / "a.tif", "b.tif")).extras.display_ranges == ((-68, 32),)
    stack = imagej(tmp_path / "c.tif", PLANE, "cf=1\nc0=1\nc1=2\nc2=0.5\nvunit=OD")
    assert_pixels(stack, 1 + 2.0 * PLANE + 0.5 * PLANE**2.0)
    with pytest.warns(UserWarning, match="density calibration"):
        imagej(tmp_path / "d.tif", PLANE, "cf=7\nc0=1\nc1=2\nvunit=OD")


@pytest.mark.parametrize("compression", ["lzw", None])
def test_an_imagej_stack_that_was_stopped_early(compression, tmp_path):
    pixels = noise(7, 10, 12)
    with pytest.warns(UserWarning, match="3 of 5 along T"):
        stack = imagej(
            tmp_path / "a.tif", pixels, "images=10\nslices=2\nframes=5", compression=compression
        )
    assert_pixels(stack, pixels[:6].reshape(3, 2, 10, 12), "TZYX")


@pytest.mark.parametrize("code", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_pictures_are_turned_upright(name, code, tmp_path):
    exif = Image.Exif()
    exif[274] = code
    Image.fromarray(COLOUR).save(tmp_path / name, exif=exif)
    with Image.open(tmp_path / name) as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    np.testing.assert_allclose(only(tmp_path / name).data[1:, 2:], upright[1:, 2:], atol=2)


def test_the_pixel_size_turns_with_the_picture(tmp_path):
    options = {"resolution": (1e4, 2e4), "resolutionunit": "CENTIMETER"}
    tifffile.imwrite(tmp_path / "a.tif", PLANE, extratags=[(274, "H", 1, 6)], **options)
    assert only(tmp_path / "a.tif").spacing == (1, 0.5)


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
def test_white_is_zero_survives_filtering(name, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, photometric="miniswhite")
    stack = only(tmp_path / "a.tif")
    rd.stream(rd.tune(PLANE, scale=9, iterations=1), stack, tmp_path / name)
    with tifffile.TiffFile(tmp_path / name) as file:
        assert file.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
    assert only(copied(tmp_path / "a.tif", "b.zarr")).extras.white_is_zero
    with pytest.warns(UserWarning, match="white-is-zero"):
        rd.write(tmp_path / "b.png", stack)


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
def test_a_palette_is_kept_or_named(name, tmp_path):
    palette = noise(3, 256) * 257
    tifffile.imwrite(tmp_path / "a.tif", PLANE.astype("u1"), colormap=palette)
    with tifffile.TiffFile(copied(tmp_path / "a.tif", name)) as file:
        np.testing.assert_array_equal(file.pages[0].colormap, palette)
        np.testing.assert_array_equal(file.asarray(), PLANE)
    with pytest.warns(UserWarning, match="colour table"):
        copied(tmp_path / "a.tif", "b.zarr")


def test_imagej_tables_and_ranges_come_back(tmp_path):
    tables = [noise(3, 256, dtype="uint8"), np.outer([1, 0, 1], np.arange(256)).astype("u1")]
    meta = {"axes": "CYX", "LUTs": tables, "Ranges": (1.0, 50.0, 2.0, 90.0)}
    tifffile.imwrite(tmp_path / "a.tif", noise(2, 10, 12), imagej=True, metadata=meta)
    with tifffile.TiffFile(copied(tmp_path / "a.tif", "b.tif")) as file:
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"], tables)
        assert file.imagej_metadata["Ranges"] == meta["Ranges"]


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr"])
def test_other_colour_models_become_rgb(mode, tmp_path, recwarn):
    image = Image.fromarray(COLOUR).convert(mode)
    model = {"CMYK": "separated", "YCbCr": "ycbcr"}[mode]
    tifffile.imwrite(tmp_path / "a.tif", np.asarray(image), photometric=model, subsampling=(1, 1))
    stack = only(tmp_path / "a.tif")
    assert (stack.axes, len(recwarn)) == ("YXS", mode == "CMYK")
    np.testing.assert_allclose(stack.data.astype(int), image.convert("RGB"), atol=1)


def test_samples_that_are_not_colours_are_channels(tmp_path):
    four = noise(10, 12, 4)
    tifffile.imwrite(tmp_path / "a.tif", four, photometric="rgb", extrasamples=["unspecified"])
    assert_pixels(only(tmp_path / "a.tif"), four, "YXC")
    lab = np.full((10, 12, 3), (200, 255, 3), np.uint8)
    tifffile.imwrite(tmp_path / "b.tif", lab, photometric="cielab")
    with pytest.warns(UserWarning, match="CIELAB"):
        assert_pixels(only(tmp_path / "b.tif"), np.full(lab.shape, (200, -1, 3)), "YXC")


def test_profile_and_premultiplied_alpha_are_kept(tmp_path):
    options = {"photometric": "rgb", "extrasamples": ["assocalpha"], "iccprofile": b"profile"}
    tifffile.imwrite(tmp_path / "a.tif", noise(10, 12, 4, dtype="uint8"), **options)
    with tifffile.TiffFile(copied(tmp_path / "a.tif", "b.tif")) as file:
        assert (file.pages[0].extrasamples, file.pages[0].iccprofile) == ((1,), b"profile")
    with pytest.warns(UserWarning, match="premultiplied alpha"):
        png = copied(tmp_path / "a.tif", "b.png")
    with Image.open(png) as image:
        assert image.info["icc_profile"] == b"profile"


def scanimage(path, count, first=1, **settings):
    settings = {"hChannels_channelSave": "[1;2]", "hStackManager_framesPerSlice": 1} | settings
    lines = (f"SI.{key.replace('_', '.')} = {value}\n" for key, value in settings.items())
    text = "".join(lines).encode() + b"\0"
    with tifffile.TiffWriter(path, bigtiff=True) as file:
        file.filehandle.write(struct.pack("<4I", 117637889, 3, len(text), 0) + text)
        for number in range(count):
            file.write(
                np.full((8, 6), number, np.int16),
                description=f"frameNumberAcquisition = {first + number // 2}\n",
                software="SI.LINE_FORMAT_VERSION = 1",
                metadata=None,
            )
    stack = only(path)
    return stack, np.asarray(stack.data)[..., 0, 0]


FAST = {"hFastZ_enable": "true", "hFastZ_numDiscardFlybackFrames": 1, "hStackManager_numSlices": 3}


def test_scanimage_volumes_without_their_flyback_frames(tmp_path):
    stack, pages = scanimage(
        tmp_path / "a.tif",
        16,
        **FAST,
        hStackManager_stackZStepSize=-5,
        hRoiManager_scanFramePeriod=0.25,
        hRoiManager_imagingFovUm="[-6 -4;6 -4;6 4;-6 4]",
    )
    assert (stack.axes, stack.spacing) == ("TZCYX", (1, 5, 1, 1, 2))
    np.testing.assert_array_equal(pages, np.arange(16).reshape(2, 4, 2)[:, :3])


def test_scanimage_file_that_begins_and_ends_within_a_volume(tmp_path):
    with pytest.warns(UserWarning, match="4 of its frames"):
        _, pages = scanimage(tmp_path / "a.tif", 16, first=7, **FAST)
    np.testing.assert_array_equal(pages, np.arange(4, 10).reshape(3, 2))


def test_scanimage_repeated_averaged_and_single_slices(tmp_path):
    slow = {"hStackManager_actualNumSlices": 3, "hStackManager_framesPerSlice": 4}
    stack, pages = scanimage(tmp_path / "a.tif", 12, **slow, hScan2D_logAverageFactor=2)
    assert stack.axes == "TZCYX"
    np.testing.assert_array_equal(pages, np.arange(12).reshape(3, 2, 2).swapaxes(0, 1))
    stack, pages = scanimage(tmp_path / "b.tif", 12, **slow, hStackManager_enable="false")
    assert stack.axes == "TCYX"
    np.testing.assert_array_equal(pages, np.arange(12).reshape(6, 2))


def test_scanimage_planes_at_listed_depths(tmp_path):
    listed = {"hFastZ_useArbitraryZs": "true", "hFastZ_userZs": "[0 10 40]"}
    counts = {"hStackManager_numSlices": 1, "hStackManager_slicesPerAcq": 3}
    field = {"hRoiManager_imagingFovUm": "[-6 -4;6 -4;6 4;-6 4]"}
    with pytest.warns(UserWarning, match="unevenly spaced, at 0, 10, 40 µm"):
        stack, pages = scanimage(tmp_path / "a.tif", 16, **FAST | listed | counts | field)
    assert (stack.axes, stack.spacing[1]) == ("TZCYX", 20)
    np.testing.assert_array_equal(pages, np.arange(16).reshape(2, 4, 2)[:, :3])


def test_svs_has_its_pyramid_and_not_its_label(tmp_path):
    slide = noise(64, 96, 3, dtype="uint8")
    options = {"description": "Aperio Image Library v12\n96x64|MPP = 0.25", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.svs") as file:
        file.write(slide, tile=(32, 32), compression="jpeg", **options)
        file.write(slide[::8, ::8], **options)
        file.write(slide[::2, ::2], tile=(32, 32), compression="jpeg", **options)
        file.write(COLOUR, subfiletype=1, **options)
    stack = only(tmp_path / "a.svs")
    assert_pixels(stack, tifffile.imread(tmp_path / "a.svs"), "YXS")
    assert (stack.spacing[:2], stack.pyramid[0].shape) == ((0.25, 0.25), (32, 48, 3))


def test_qptiff_channels(tmp_path):
    pixels = noise(2, 32, 32)
    options = {"software": "PerkinElmer-QPI", "metadata": None, "resolutionunit": "CENTIMETER"}
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as file:
        for plane, name, colour in zip(
            pixels, ("DAPI", "Cy5"), ("0,0,255", "255,0,0"), strict=True
        ):
            text = f"<PerkinElmer-QPI><Name>{name}</Name><Color>{colour}</Color></PerkinElmer-QPI>"
            file.write(plane, tile=(16, 16), description=text, resolution=(2e4, 2e4), **options)
        file.write(COLOUR, resolution=(1, 1), **options)
    stack = only(tmp_path / "a.qptiff")
    assert_pixels(stack, pixels, "CYX")
    assert (stack.channel_names, stack.channel_colours) == (("DAPI", "Cy5"), ("#0000ff", "#ff0000"))
    assert stack.spacing[1:] == (0.5, 0.5)


def test_stk_planes_follow_its_one_page(tmp_path):
    volume, path = noise(5, 10, 12), tmp_path / "a.stk"
    # UIC1 lists (tag, value or offset) pairs, and UIC2 six numbers a plane. Both count otherwise.
    uic1 = (33628, "I", 8, (3, 1, 4, 4000, 5, 4000, 6, 4008))
    uic2 = (33629, "2I", 15, (3, 2, 2451545, 0, 2451545, 0) * 5)
    tifffile.imwrite(path, volume[0], extratags=[uic1, uic2], metadata=None)
    with tifffile.TiffFile(path) as file:
        places = [file.pages[0].tags[code].offset + 4 for code in (33628, 33629)]
    content = bytearray((path.read_bytes() + volume[1:].tobytes()).ljust(4000, b"\0"))
    for place, count in zip(places, (4, 5), strict=True):
        struct.pack_into("<I", content, place, count)
    path.write_bytes(content + struct.pack("<III3s", 1, 4, 3, b"um"))
    stack = only(path)
    assert_pixels(stack, volume, "ZYX")
    assert (stack.spacing, stack.units[0]) == ((1.5, 0.25, 0.25), "micrometer")


@pytest.mark.parametrize("dtype", ["int64", "uint64", "float16"])
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_types_that_ome_lacks_keep_their_values(dtype, name, tmp_path):
    rd.write(tmp_path / name, rd.Stack(PLANE.astype(dtype)))
    np.testing.assert_array_equal(tifffile.imread(tmp_path / name), PLANE)


def test_integers_beyond_32_bits_are_refused(tmp_path):
    with pytest.raises(ValueError, match="beyond 32 bits"):
        rd.write(tmp_path / "a.tif", rd.Stack(np.full((5, 5), 2**40)))
    assert not list(tmp_path.iterdir())
