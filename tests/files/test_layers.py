"""Files as napari layers and back, in a viewer without a window."""

import nibabel
import numpy as np
import pytest
import tifffile
from file_makers import assert_pixels, dicom, noise, only

import napari_robust_diffusion as rd

PLUGIN = "napari-robust-diffusion"
PLANE = noise(10, 12)


@pytest.fixture
def viewer():
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.mark.parametrize(
    ("shape", "shown"),
    [((8, 9, 6, 5), "yz"), ((8, 9, 1, 5), "xy"), ((8, 9, 1), "xy"), ((8, 9, 6, 5, 20), "yz")],
)
def test_a_file_opens_on_a_spatial_plane(shape, shown, viewer, tmp_path):
    nibabel.Nifti1Image(noise(*shape), np.eye(4)).to_filename(tmp_path / "a.nii")
    (layer,) = viewer.open(tmp_path / "a.nii", plugin=PLUGIN)
    assert "".join(layer.axis_labels[axis] for axis in viewer.dims.displayed) == shown


@pytest.mark.parametrize("shape", [(8, 9, 6), (8, 9)])
def test_each_voxel_of_a_coronal_image_lies_where_its_affine_says(shape, viewer, tmp_path):
    affine = np.array([[-1, 0, 0, 5], [0, 0, 2, 6], [0, 3, 0, 7], [0, 0, 0, 1.0]])
    pixels = np.arange(np.prod(shape), dtype="u2").reshape(shape)
    nibabel.Nifti1Image(pixels, affine).to_filename(tmp_path / "a.nii")
    (layer,) = viewer.open(tmp_path / "a.nii", plugin=PLUGIN)
    voxel = (3, 4, 5 if len(shape) == 3 else 0)
    world = dict(zip("xyz", nibabel.affines.apply_affine(affine, voxel), strict=True))
    index = np.round(layer.world_to_data([world[a] for a in layer.axis_labels])).astype(int)
    assert layer.data[tuple(index)] == pixels[voxel[: len(shape)]]
    assert min(layer.data.shape[-2:]) > 1


@pytest.mark.parametrize(("offset", "kind"), [(0, "Labels"), (0.5, "Image")])
def test_float_labels(offset, kind, viewer, tmp_path):
    image = nibabel.Nifti1Image(PLANE + np.float32(offset), np.eye(4))
    image.header.set_intent("label")
    image.to_filename(tmp_path / "a.nii")
    (layer,) = viewer.open(tmp_path / "a.nii", plugin=PLUGIN)
    assert type(layer).__name__ == kind
    np.testing.assert_array_equal(layer.data, PLANE + offset)


def test_a_layer_looks_as_its_file_says_and_is_saved_so(viewer, tmp_path):
    dicom(tmp_path / "a.dcm", PLANE, (1, 2, 0), "MONOCHROME1", WindowCenter=50, WindowWidth=20)
    (layer,) = viewer.open(tmp_path / "a.dcm", plugin=PLUGIN)
    assert (layer.colormap.name, layer.contrast_limits) == ("gray_r", [40, 60])
    layer.save(str(tmp_path / "b.tif"), plugin=PLUGIN)
    assert only(tmp_path / "b.tif").extras.white_is_zero
    palette = noise(3, 256) * 257
    tifffile.imwrite(tmp_path / "c.tif", PLANE.astype("u1"), colormap=palette)
    viewer.layers.clear()
    (layer,) = viewer.open(tmp_path / "c.tif", plugin=PLUGIN)
    np.testing.assert_allclose(layer.colormap.colors[:, :3], palette.T / 65535, atol=1e-6)


def test_a_line_and_a_bitmap_open(viewer, tmp_path):
    rd.write(tmp_path / "a.nii", rd.Stack(PLANE[0]))
    tifffile.imwrite(tmp_path / "b.tif", PLANE[0])
    tifffile.imwrite(tmp_path / "c.tif", PLANE > 99)
    for path, size in zip(sorted(tmp_path.iterdir()), (12, 12, 120), strict=True):
        assert viewer.open(path, plugin=PLUGIN)[0].data.size == size


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.ome.zarr"])
@pytest.mark.parametrize("place", [{"translate": (0, 12)}, {"rotate": 90}, {"scale": (2, 2)}])
def test_layers_at_different_places_become_series(name, place, viewer, tmp_path):
    viewer.add_image(PLANE)
    viewer.add_image(PLANE + 1)
    apart = viewer.add_image(PLANE + 2, **place)
    viewer.layers.save(str(tmp_path / name), plugin=PLUGIN)
    both, single = rd.read(tmp_path / name)
    assert_pixels(both, [PLANE, PLANE + 1], "CYX")
    assert_pixels(single, PLANE + 2)
    back = viewer.open(tmp_path / name, plugin=PLUGIN)[-1]
    np.testing.assert_allclose(back.data_to_world((3, 4)), apart.data_to_world((3, 4)), atol=1e-9)


def test_a_refusal_gives_its_reason_and_leaves_every_layers_file(viewer, tmp_path):
    for name in ("a.nii", "b.nii", "c.zarr"):
        rd.write(tmp_path / name, rd.Stack(PLANE))
        layer = viewer.open(tmp_path / name, plugin=PLUGIN)[0]
        layer.data = np.asarray(layer.data) + 1
    for name, reason in (("b.nii", "holds one image"), ("c.zarr", "it is the input")):
        with pytest.warns(UserWarning, match=f"{reason}|not a valid writer") as said:
            viewer.layers.save(str(tmp_path / name), plugin=PLUGIN)
        assert reason in str(said[0].message)
        assert only(tmp_path / name).data.max() == PLANE.max()


def test_an_image_and_its_labels_go_into_one_zarr(viewer, tmp_path):
    viewer.add_image(PLANE)
    viewer.add_labels(PLANE // 50, name="cells")
    viewer.layers.save(str(tmp_path / "a.ome.zarr"), plugin=PLUGIN)
    _, labels = viewer.open(tmp_path / "a.ome.zarr", plugin=PLUGIN)
    np.testing.assert_array_equal(labels.data, PLANE // 50)
    assert (type(labels).__name__, labels.name[:5]) == ("Labels", "cells")


def test_a_layer_brings_its_full_size_axes_and_scale(rng):
    from napari.layers import Image

    volume = rng.normal(100, 10, (6, 32, 32))
    levels = [volume, volume[:, ::2, ::2]]
    layer = Image(levels, scale=(2, 500, 500), units=("um", "nm", "nm"))
    np.testing.assert_array_equal(rd.diffuse(layer.data), rd.diffuse(volume))
    np.testing.assert_array_equal(rd.diffuse(layer), rd.diffuse(volume, spacing=(4, 1, 1)))
    movie = Image(volume, axis_labels=("time", "y", "x"))
    np.testing.assert_array_equal(rd.diffuse(movie), rd.diffuse(volume, axes="TYX"))
