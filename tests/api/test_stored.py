"""Files that users stored with a release give the same results in every later one.

Add files for each new format version. Never regenerate the ones that are here.
"""

from pathlib import Path

import numpy as np
import pytest
from scenes import assert_close

import napari_robust_diffusion as rd

STORED = Path(__file__).resolve().parents[1] / "stored"
RECIPES = sorted(path.stem for path in STORED.glob("*.npz"))

# Advice on the images is no part of what was stored.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", RECIPES)
def test_a_stored_recipe_gives_its_stored_results(name):
    recipe = rd.Recipe.load(STORED / f"{name}.json")
    with np.load(STORED / f"{name}.npz") as arrays:
        denoised, edges, sharpened = recipe.apply(
            arrays["image"], output=["denoised", "edges", "sharpened"]
        )
        assert_close(denoised, arrays["denoised"], 1e-5)
        assert_close(sharpened, arrays["sharpened"], 2e-3)
        assert np.mean(edges != arrays["edges"]) < 0.001
        if "deconvolved" in arrays:
            found = recipe.apply(arrays["image"], output="deconvolved")
            assert_close(found, arrays["deconvolved"], 1e-3)
        if "objects" in arrays:
            objects = recipe.apply(arrays["image"], output="objects")
            assert np.mean(objects != arrays["objects"]) < 0.001
    assert rd.Recipe.from_json(recipe.to_json()) == recipe


def test_a_stored_result_opens_with_the_recipe_that_made_it():
    (stack,) = rd.read(STORED / "v1_result.ome.tif")
    replayed = stack.recipe.apply(np.load(STORED / "v1_result_input.npy"))
    assert_close(replayed, np.asarray(stack.data), 1e-5)


def test_a_stored_model_loads_whole():
    model = rd.Model.load(STORED / "v1_model.json")
    assert model._learned == rd.Recipe.load(STORED / "v1_learned.json")._method.settings.model
    assert list(model.functions) == ["eigenvalue 1", "eigenvalue 2", "noise"]
