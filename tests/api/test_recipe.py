import json
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from scenes import error, scene

import napari_robust_diffusion as rd

OUTPUTS = ["denoised", "edges", "sharpened", "removed"]


@pytest.fixture(scope="module")
def image():
    return np.stack([scene((12, 40, 48), seed=seed)[0] for seed in (0, 1)], axis=1)


@pytest.fixture(scope="module")
def recipe(image):
    return rd.tune(image, axes="ZCYX", spacing=(0.3, 1, 0.1, 0.1))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strength": 2.5, "hot_pixels": True, "couple_channels": True},
        {"scheme": "ad3", "coupling": "pca", "data_weight": 0.2, "local_scale": "max"},
    ],
)
def test_a_saved_recipe_replays_exactly(options, image, tmp_path):
    recipe = rd.tune(image, axes="ZCYX", spacing=(3, 1, 1, 1), **options)
    recipe.save(tmp_path / "r.json")
    loaded = rd.Recipe.load(tmp_path / "r.json")
    assert loaded == recipe == rd.Recipe.from_json(recipe.to_json())
    function = rd.diffuse if "scheme" in options else rd.denoise
    expected = function(image, axes="ZCYX", spacing=(3, 1, 1, 1), **options)
    np.testing.assert_array_equal(loaded.apply(image), expected)


def test_tuning_is_the_same_for_numpy_and_dask(recipe, image):
    assert (
        rd.tune(da.from_array(image, (5, 1, 17, 9)), axes="ZCYX", spacing=(0.3, 1, 0.1, 0.1))
        == recipe
    )


def test_several_outputs_equal_each_on_its_own(recipe, image):
    together = recipe.apply(image, output=OUTPUTS)
    for name, result in zip(OUTPUTS, together, strict=True):
        np.testing.assert_array_equal(result, recipe.apply(image, output=name))
    np.testing.assert_array_equal(together[3], image - together[0])


def test_it_applies_to_other_images_of_the_kind(recipe):
    noisy, clean = (np.stack([a, a], axis=1) for a in scene((10, 30, 30), seed=5))
    series = recipe.apply(np.stack([noisy, noisy]))
    np.testing.assert_array_equal(series[1], recipe.apply(noisy))
    assert error(series[1], clean) < 3
    assert error(recipe.apply(noisy[0], axes="CYX"), clean[0]) < 0.8 * error(noisy[0], clean[0])
    with pytest.raises(ValueError, match=r"for 2 channel.*has 1"):
        recipe.apply(noisy[:, 0], axes="ZYX")


def test_strength_can_change_without_tuning_again(recipe, image):
    expected = rd.denoise(image, strength=0.4, axes="ZCYX", spacing=(3, 1, 1, 1))
    np.testing.assert_array_equal(recipe.with_strength(0.4).apply(image), expected)


def test_it_prints_what_was_chosen(recipe):
    for words in ("axes ZCYX", "Z 0.3", "strength 1", "noise of channel 1: σ 5.", "edge-stopping"):
        assert words in str(recipe)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_it_loads_after_a_windows_editor_saved_it(encoding, recipe, tmp_path):
    text = json.dumps(json.loads(recipe.to_json()), indent=2).replace("\n", "\r\n")
    (tmp_path / "r.json").write_bytes(text.encode(encoding))
    assert rd.Recipe.load(tmp_path / "r.json") == recipe


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"strength"', '"strenght"', "unknown key 'strenght'"),
        ('"fine"', '"fien"', "unknown key 'fien'"),
        ('"version": 4', '"version": 7', "version 7.*Upgrade"),
        ('"strength": 1.0', '"strength": -4', "strength must be"),
        ('"strength": 1.0', '"strength": NaN', "strength must be"),
        ('"ZCYX"', '"ZYX"', "axes must have"),
        ("robust-diffusion recipe", "shopping list", "not a recipe"),
        ("{", "", "not JSON"),
    ],
)
def test_a_damaged_file_is_named_with_its_fault(old, new, message, recipe, tmp_path):
    (tmp_path / "r.json").write_text(recipe.to_json().replace(old, new, 1))
    with pytest.raises(ValueError, match=rf"r\.json.*{message}"):
        rd.Recipe.load(tmp_path / "r.json")


def test_saving_overwrites_only_on_request(recipe, tmp_path):
    path = tmp_path / "r.json"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        recipe.save(path)
    assert path.read_text() == "mine"
    recipe.save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert rd.Recipe.load(path) == recipe


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, napari_robust_diffusion as rd; assert 'numba' not in sys.modules\n"
        "[getattr(rd, name) for name in rd.__all__]\n"
        "assert not {'napari', 'qtpy', 'PyQt6', 'PySide6'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
