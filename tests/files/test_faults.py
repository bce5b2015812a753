"""A damaged file is named, a newer one is called so, and a bug of ours is not blamed on either."""

import contextlib
import io
import json
import sys
import warnings

import h5py
import imagecodecs
import nrrd
import numpy as np
import pytest
import tifffile
import zarr
from file_makers import assert_pixels, dicom, gatan, imaris, lif, noise, only, patch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import napari_robust_diffusion as rd
from napari_robust_diffusion._files import stack as stack_module
from napari_robust_diffusion._files import stores

VOLUME = noise(5, 10, 12)
OURS = ["a.tif", "a.ome.tif", "a.mrc", "a.nii", "a.nii.gz", "a.npy"]
OTHERS = ["a.ims", "a.h5", "a.dcm", "a.nrrd", "a.dm4", "a.lif", "a.png", "a.jpg", "lzw.tif"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in OURS:
        rd.write(folder / name, rd.Stack(VOLUME, spacing=(2, 1, 1), units=("um",) * 3))
    imaris(folder / "a.ims", VOLUME[None, None])
    with h5py.File(folder / "a.h5", "w") as file:
        file["data"] = VOLUME
    dicom(folder / "a.dcm", VOLUME, (1, 2, 3), SpacingBetweenSlices=2)
    header = {"space": "LPS", "space directions": np.eye(3), "encoding": "raw"}
    nrrd.write(str(folder / "a.nrrd"), VOLUME, header)
    gatan(folder / "a.dm4", VOLUME, [(0, 1, "nm")] * 3)
    lif(folder / "a.lif", VOLUME.tobytes(), [(16, 0, 0)], [(1, 12, 1, 2), (2, 50, 1, 24)])
    for name in ("a.png", "a.jpg"):
        Image.fromarray(noise(30, 30, dtype="uint8")).save(folder / name)
    tifffile.imwrite(folder / "lzw.tif", VOLUME, compression="lzw", metadata=None)
    return folder


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("share", [0.02, 0.3, 0.9])
@pytest.mark.filterwarnings("ignore:::pydicom")
def test_a_truncated_file_is_refused_by_name(name, share, samples, tmp_path):
    content = (samples / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(len(content) * share)])
    with pytest.raises(ValueError, match=f"{name}: it"):
        rd.read(tmp_path / name)


@pytest.mark.parametrize("name", [*OTHERS[:5], "a.st", "a.svs", "a.companion.ome"])
@pytest.mark.filterwarnings("ignore:::pydicom")
def test_a_misnamed_file_is_refused_by_name(name, tmp_path):
    (tmp_path / name).write_text("Dear microscope,\n" * 200)
    with pytest.raises(ValueError, match=f"{name}: it"):
        rd.read(tmp_path / name)


# HDF5's own library can hang or crash on a damaged file, which no adapter can mend.
@pytest.mark.parametrize("name", [*OURS, *OTHERS[2:]])
@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 255)), min_size=1, max_size=3))
def test_any_damage_opens_or_is_put_down_to_the_file(samples, name, changes):
    content, path = bytearray((samples / name).read_bytes()), samples / f"damaged {name}"
    for place, value in changes:
        content[place % len(content)] = value
    path.write_bytes(content)
    complaints = []
    with warnings.catch_warnings(action="ignore"):
        try:
            for stack in rd.read(path):
                stack.data[(-1,) * stack.data.ndim].compute(scheduler="sync")
        except (ValueError, OSError) as error:
            complaints.append(str(error))
    assert all(text.startswith("Cannot read") and name in text for text in complaints)


@pytest.mark.parametrize("name", [*OURS, *OTHERS])
@pytest.mark.parametrize("kind", [KeyError, ValueError])
def test_a_bug_of_ours_keeps_its_type_and_traceback(name, kind, samples, monkeypatch):
    def broken(*_):
        raise kind("ours")

    stack = only(samples / name)
    monkeypatch.setattr(stack_module, "_known_steps", broken)
    with pytest.raises(kind, match=r"^'?ours'?$"):
        rd.read(samples / name)
    if name in OURS:
        monkeypatch.setattr(stores, "_indexes", broken)
        with pytest.raises(kind, match=r"^'?ours'?$"):
            stack.data.compute()


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.ims", "h5py", "hdf5"),
        ("a.dcm", "pydicom", "dicom"),
        ("a.nrrd", "nrrd", "nrrd"),
        ("a.dm4", "nion.io.DM_IO.parse_dm3 nionswift_plugin.DM_IO.parse_dm3", "dm"),
        ("http://127.0.0.1:1/a.zarr", "aiohttp", "remote"),
    ],
)
def test_a_missing_extra_is_named(name, module, extra, samples, monkeypatch):
    for each in module.split():
        monkeypatch.setitem(sys.modules, each, None)
    with pytest.raises(ImportError, match=rf"napari-robust-diffusion\[{extra}\]"):
        rd.read(name if "//" in name else samples / name)


@pytest.mark.parametrize(
    ("name", "offset", "value", "words"),
    [
        ("a.nii", 346, b"3", "NIfTI-3"),
        ("a.nrrd", 7, b"6", "NRRD version 6"),
        ("a.dm4", 3, b"\5", "DM version 5"),
        ("a.npy", 6, b"\4", "version 4.0"),
    ],
)
def test_a_newer_format_is_named(name, offset, value, words, samples, tmp_path):
    (tmp_path / name).write_bytes((samples / name).read_bytes())
    patch(tmp_path / name, offset, "c", value)
    with pytest.raises(ValueError, match=words):
        rd.read(tmp_path / name)


def test_a_newer_zarr_is_named(tmp_path):
    zarr.open_group(tmp_path / "a.zarr", mode="w").attrs["ome"] = {"version": "0.6.dev1"}
    with pytest.raises(ValueError, match=r"it is OME-Zarr version 0\.6\.dev1"):
        rd.read(tmp_path / "a.zarr")
    (tmp_path / "a.zarr" / "zarr.json").write_text('{"zarr_format": 4}')
    with pytest.raises(ValueError, match="it is Zarr version 4"):
        rd.read(tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.mrc", "a.nii", "a.png"])
def test_a_newer_recipe_is_named_and_the_image_opens(name, tmp_path):
    recipe = rd.tune(VOLUME[0], scale=9)
    newer = json.dumps(json.loads(recipe.to_json()) | {"version": 99})
    with pytest.MonkeyPatch.context() as later_release:
        later_release.setattr(rd.Recipe, "to_json", lambda self: newer)
        rd.write(tmp_path / name, rd.Stack(VOLUME[0], recipe=recipe))
    with pytest.warns(UserWarning, match=f"{name}: the recipe .* version 99.*Upgrade"):
        assert only(tmp_path / name).recipe is None


def test_a_jpeg_is_whole_or_cut_whatever_surrounds_its_scan(samples, tmp_path):
    whole = (samples / "a.jpg").read_bytes()
    thumbnail = b"\xff\xe5" + (len(whole) + 2).to_bytes(2, "big") + whole
    content = whole[:2] + thumbnail + whole[2:]
    (tmp_path / "a.jpg").write_bytes(content + b"video \xff\xda")
    assert_pixels(only(tmp_path / "a.jpg"), Image.open(io.BytesIO(whole)))
    (tmp_path / "a.jpg").write_bytes(content[:-50])
    with pytest.raises(ValueError, match="truncated"):
        rd.read(tmp_path / "a.jpg")


def test_pictures_of_the_rarer_kinds(tmp_path):
    frames = noise(5, 10, 12, 3, dtype="uint8")
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(frames))
    assert_pixels(only(tmp_path / "a.png"), frames, "TYXS")
    Image.fromarray(frames[0]).convert("LA").save(tmp_path / "b.png")
    rd.write(tmp_path / "c.png", only(tmp_path / "b.png"))
    with contextlib.closing(Image.open(tmp_path / "c.png")) as image:
        np.testing.assert_array_equal(image, Image.fromarray(frames[0]).convert("LA"))
    Image.new("RGB", (12, 10), (200, 30, 90)).convert("CMYK").save(tmp_path / "a.jpg")
    with pytest.warns(UserWarning, match="CMYK"):
        np.testing.assert_allclose(only(tmp_path / "a.jpg").data[5, 5], (200, 30, 90), atol=3)
    (tmp_path / "b.jpg").write_bytes(
        imagecodecs.jpeg8_encode(VOLUME[0] * 9, lossless=True, bitspersample=12)
    )
    assert_pixels(only(tmp_path / "b.jpg"), VOLUME[0] * 9)
    rd.write(tmp_path / "d.png", rd.Stack(VOLUME[0], spacing=(250, 125), units=("um",) * 2))
    assert only(tmp_path / "d.png").spacing == (250, 125)
