"""What we write is checked with other programs' readers, and then with our own."""

import errno
import threading
from dataclasses import replace

import dask.array as da
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._files import stores

SUFFIXES = [".ome.tif", ".tif", ".ome.zarr", ".mrc", ".nii", ".nii.gz", ".npy"]
NAMES = ('GFP <"&">', "mCherry µ")


@pytest.fixture(scope="module")
def volume():
    pixels = scene((10, 140, 300))[0]
    facts = {"spacing": (0.5, 0.2, 0.1), "units": ("µm",) * 3, "origin": (3, -4, 5)}
    return rd.Stack(pixels, axes="ZYX", recipe=rd.tune(pixels, scale=3), **facts)


@pytest.fixture(scope="module")
def channels(volume):
    facts = {
        "spacing": (1, *volume.spacing),
        "units": (None, *volume.units),
        "origin": (0, *volume.origin),
    }
    colours = {"channel_names": NAMES, "channel_colours": ("#00ff00", "#ff00ff")}
    return replace(
        volume, data=np.stack([volume.data, -volume.data]), axes="CZYX", **facts, **colours
    )


def test_ome_tiff_in_ome_types_and_pillow(channels, tmp_path):
    from ome_types import from_tiff
    from PIL import Image

    rd.write(tmp_path / "a.ome.tif", channels)
    pixels = from_tiff(tmp_path / "a.ome.tif").images[0].pixels
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == (
        0.5,
        0.2,
        0.1,
    )
    assert (pixels.planes[2].position_z, pixels.planes[2].position_y) == (4, -4)
    assert tuple(channel.name for channel in pixels.channels) == NAMES
    assert pixels.channels[1].color.as_hex() == "#f0f"
    with Image.open(tmp_path / "a.ome.tif") as image:
        image.seek(13)
        np.testing.assert_array_equal(image, channels.data[1, 3])


def test_imagej_tiff_in_tifffile(channels, tmp_path):
    rd.write(tmp_path / "a.tif", channels)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        meta = file.imagej_metadata
        assert (meta["spacing"], meta["unit"], meta["channels"], file.pages[0].resolution) == (
            0.5,
            "micron",
            2,
            (10, 5),
        )
        np.testing.assert_array_equal(file.asarray(), channels.data.swapaxes(0, 1))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_in_yaozarrs(version, channels, tmp_path):
    import yaozarrs

    rd.write(tmp_path / "a.zarr", channels, zarr_version=version)
    yaozarrs.validate_zarr_store(tmp_path / "a.zarr")
    meta = yaozarrs.open_group(tmp_path / "a.zarr").ome_metadata()
    (multiscale,) = meta.multiscales
    assert (multiscale.version if version == "0.4" else meta.version) == version
    scales = [dataset.coordinateTransformations[0].scale for dataset in multiscale.datasets]
    assert (
        scales
        == [[1, 0.5, 0.2, 0.1], [1, 0.5, 0.2, 0.2], [1, 0.5, 0.4, 0.4], [1, 0.5, 0.8, 0.8]][
            : len(scales)
        ]
    )
    assert multiscale.datasets[1].coordinateTransformations[1].translation == [0, 3, -4, 5.05]
    group = zarr.open_group(str(tmp_path / "a.zarr"), mode="r")
    np.testing.assert_array_equal(group["0"], channels.data)
    np.testing.assert_allclose(
        group["1"], channels.data.reshape(2, 10, 140, 150, 2).mean(axis=-1), rtol=1e-6
    )


def test_mrc_in_mrcfile(volume, tmp_path):
    rd.write(tmp_path / "a.mrc", volume)
    assert mrcfile.validate(tmp_path / "a.mrc")
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert file.voxel_size.tolist() == pytest.approx((1000, 2000, 5000))
        assert file.header.origin.tolist() == pytest.approx((5e4, -4e4, 3e4))
        np.testing.assert_array_equal(file.data, volume.data)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_in_nibabel_keeps_an_oblique_orientation(name, volume, tmp_path):
    affine = np.array([[0, -1.2, 2.4, 7], [1, 0, 0, 8], [0, 1.6, 1.8, -9], [0, 0, 0, 1]])
    original = nibabel.Nifti1Image(volume.data, affine)
    original.header.set_xyzt_units("mm")
    nibabel.save(original, tmp_path / "in.nii")
    rd.write(tmp_path / name, rd.read(tmp_path / "in.nii")[0])
    image = nibabel.load(tmp_path / name)
    np.testing.assert_allclose(image.affine, affine, atol=1e-6)
    assert image.header.get_xyzt_units()[0] == "mm"
    np.testing.assert_array_equal(image.dataobj, volume.data)


def test_png_in_pillow(volume, tmp_path):
    from PIL import Image

    plane = rd.Stack(
        volume.data[0].astype(np.uint16),
        spacing=(0.2, 0.1),
        units=("um",) * 2,
        recipe=volume.recipe,
    )
    rd.write(tmp_path / "a.png", plane)
    with Image.open(tmp_path / "a.png") as image:
        np.testing.assert_array_equal(image, plane.data)
    (stack,) = rd.read(tmp_path / "a.png")
    assert (stack.spacing, stack.recipe) == ((0.2, 0.1), volume.recipe)


@pytest.mark.parametrize("suffix", SUFFIXES[:-1])
def test_calibration_and_recipe_come_back(suffix, volume, tmp_path):
    rd.write(tmp_path / f"a{suffix}", volume)
    (stack,) = rd.read(tmp_path / f"a{suffix}")
    order, factor = (
        [stack.axes.index(a) for a in "ZYX"],
        {"angstrom": 1e-4, "micrometer": 1}[stack.units[0]],
    )
    np.testing.assert_array_equal(stack.data.transpose(order), volume.data)
    np.testing.assert_allclose(np.take(stack.spacing, order) * factor, volume.spacing, rtol=1e-6)
    np.testing.assert_allclose(np.take(stack.origin, order) * factor, volume.origin, rtol=1e-6)
    assert stack.recipe == volume.recipe


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_channels_labels_and_few_grey_planes_come_back(suffix, channels, tmp_path):
    rd.write(tmp_path / f"a{suffix}", channels)
    (stack,) = rd.read(tmp_path / f"a{suffix}")
    assert (stack.channel_names, stack.channel_colours) == (NAMES, channels.channel_colours)
    for shape in [(3, 20, 30), (4, 20, 30), (20, 30, 3)]:
        rd.write(
            tmp_path / f"b{suffix}", rd.Stack(np.ones(shape, bool), axes="ZYX"), overwrite=True
        )
        (stack,) = rd.read(tmp_path / f"b{suffix}")
        assert (stack.axes, stack.data.shape, stack.is_labels) == ("ZYX", shape, True)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_tile_is_computed_once(suffix, volume, tmp_path):
    calls = []

    def note(block, block_id):
        calls.append(block_id)
        return block

    lazy = da.from_array(volume.data, ((3, 7), (50, 60, 30), 110)).map_blocks(
        note, meta=volume.data[:0]
    )
    rd.write(tmp_path / f"a{suffix}", replace(volume, data=lazy))
    assert sorted(calls) == list(np.ndindex(2, 3, 3))
    (stack,) = rd.read(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(
        stack.data.transpose([stack.axes.index(a) for a in "ZYX"]), volume.data
    )


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
def test_nothing_is_overwritten_unasked_and_the_input_never(suffix, volume, tmp_path):
    path = tmp_path / f"a{suffix}"
    rd.write(path, volume)
    with pytest.raises(FileExistsError, match="exists"):
        rd.write(path, rd.Stack(np.zeros((5, 5))))
    with pytest.raises(ValueError, match="it is the input"):
        rd.write(tmp_path / "." / path.name, rd.read(path)[0], overwrite=True)
    np.testing.assert_array_equal(rd.read(path)[0].data, volume.data)
    rd.write(path, rd.Stack(np.zeros((5, 5))), overwrite=True)
    assert rd.read(path)[0].data.shape == (5, 5)
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_that_is_no_zarr_is_not_overwritten(volume, tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").touch()
    with pytest.raises(FileExistsError, match="not a Zarr"):
        rd.write(tmp_path / "a.zarr", volume, overwrite=True)


def test_a_full_disk_or_a_cancel_leaves_the_old_file_and_nothing_else(
    volume, tmp_path, monkeypatch
):
    path, cancel = tmp_path / "a.tif", threading.Event()
    path.write_text("old")
    with pytest.raises(rd.Cancelled):
        rd.write(path, volume, overwrite=True, progress=lambda share: cancel.set(), cancel=cancel)

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(stores.Raw, "__setitem__", full)
    with pytest.raises(OSError, match=r"a\.tif: No space left"):
        rd.write(path, volume, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.mrc", "only the axes"), ("a.png", "cannot hold float32"), ("a.bmp", "must end in")],
)
def test_what_a_format_cannot_hold_is_refused(name, message, channels, tmp_path):
    with pytest.raises(ValueError, match=message):
        rd.write(tmp_path / name, channels)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options", [{}, {"iterations": 60, "local_scale": "max", "data_weight": 0.1}]
)
def test_streaming_in_many_stages_equals_the_in_memory_result(
    options, channels, tmp_path, short_stages, tiles_of_at_most
):
    tiles_of_at_most(*channels.data.shape[1:3], channels.data.shape[3] - 1)
    recipe, shares = rd.tune(channels.data, axes="CZYX", spacing=channels.spacing, **options), []
    paths = {"denoised": tmp_path / "a.zarr", "edges": tmp_path / "b.ome.tif"}
    rd.stream(recipe, channels, paths, progress=shares.append)
    for path, expected in zip(
        paths.values(), recipe.apply(channels.data, output=list(paths)), strict=True
    ):
        np.testing.assert_array_equal(rd.read(path)[0].data, expected)
    assert sorted(tmp_path.iterdir()) == sorted(paths.values())
    assert shares == sorted(shares)
