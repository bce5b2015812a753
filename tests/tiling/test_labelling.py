import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import nuclei, object_f1
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.recipes.recipe import make_job, object_rule, ready_for
from napari_robust_diffusion._numerics.engine.blocks import IMAGE, SOURCE, Block
from napari_robust_diffusion._numerics.objects import watershed
from napari_robust_diffusion._tiling.graphs import lazy_results
from napari_robust_diffusion._tiling.labelling import Rule, labelled
from napari_robust_diffusion._tiling.progress import ProgressToken
from napari_robust_diffusion._tiling.regions import run_region_with_objects
from napari_robust_diffusion._tiling.tasks import Tiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@given(
    shape=st.lists(st.integers(1, 12), min_size=2, max_size=3),
    chunk=st.integers(3, 7),
    density=st.floats(0.1, 0.8),
    fewest=st.integers(1, 6),
)
def test_labels_equal_scipy_s_for_any_chunks(shape, chunk, density, fewest):
    mask = np.random.default_rng(0).random(shape) < density
    links = np.uint8(mask * (watershed.IS_INSIDE + watershed.IS_CERTAIN))
    for axis in range(mask.ndim):
        along = np.moveaxis(mask, axis, 0)
        np.moveaxis(links, axis, 0)[:-1][along[1:] & along[:-1]] += watershed.FIRST_LINK << axis
    pieces = ndimage.label(mask)[0]
    expected = ndimage.label(mask & (np.bincount(pieces.ravel()) >= fewest)[pieces])[0]
    rule = Rule(tuple(range(mask.ndim)), None, (fewest,), widest=())
    np.testing.assert_array_equal(labelled(links, rule, ProgressToken()), expected)
    lazy = labelled(da.from_array(links, chunk), rule, ProgressToken())
    np.testing.assert_array_equal(lazy.compute(scheduler="sync"), expected)


def prepared(shape, diameter, spacing=None, **options):
    truth = nuclei(shape, diameter, gap=0.9, spacing=spacing)
    noisy = np.random.default_rng(0).poisson(
        2 + 10 * ndimage.gaussian_filter(1.0 * (truth > 0), 0.7)
    )
    recipe = rd.tune(noisy, spacing=spacing, **options)
    recipe = ready_for(recipe, ["objects"], noisy, None, None, ProgressToken())
    return noisy, recipe, make_job(recipe, noisy, ["objects"])


@pytest.mark.parametrize(
    ("shape", "spacing", "options"),
    [((130, 420), None, {}), ((30, 40, 110), (2, 1, 1), {"iterations": 90, "rate": 0.05})],
)
def test_small_tiles_in_many_stages_give_the_same_objects(
    shape, spacing, options, short_stages, tiles_of_at_most
):
    noisy, recipe, job = prepared(shape, 11, spacing, **options)
    lazy = da.from_array(noisy, 32)
    expected = recipe.apply(noisy, output="objects")
    tiles_of_at_most(*shape[:-1], shape[-1] // 2)
    tiles = Tiles.of(job, lazy)
    assert tiles.stage_count > 5
    (links,) = lazy_results(tiles, lazy).values()
    found = labelled(links, object_rule(recipe, job), ProgressToken()).compute()
    assert found.max() > 30
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("look", [{}, {"has_open_ground": True, "is_hollow": True}])
def test_no_step_looks_further_than_it_says(look):
    noisy, recipe, _ = prepared((150, 260), 24)
    document = json.loads(recipe.to_json())
    (objects,) = (each for each in document["operations"] if each["kind"] == "objects")
    objects["channels"][0] |= look
    job = make_job(rd.Recipe.from_json(json.dumps(document)), noisy, ["objects"])
    fields = dict.fromkeys((SOURCE, IMAGE), ndimage.gaussian_filter(1.0 * noisy, 1)[None])
    fields[SOURCE] = 1.0 * noisy[None]

    def run(step, box):
        block = Block(fields[IMAGE][box].shape[1:], float, step.pad_width)
        for name in step.reads:
            block.load(name, fields[name][box])
        step.run(block, 1)
        return {name: block.inside(block[name]).copy() for name in step.writes}

    for step in job.steps[0][1:]:
        whole, halo = run(step, ...), step.halo[1]
        for start in (7, 31, 50):
            for name, part in run(step, np.s_[..., start:]).items():
                np.testing.assert_array_equal(part[..., halo:], whole[name][..., start + halo :])
        fields |= whole


def test_one_object_may_run_through_all_tiles(rng):
    image = rng.poisson(3, (40, 900)) + 20 * (abs(np.arange(40) - 20) < 6)[:, None]
    found = rd.segment(da.from_array(image, 50), size=12)
    assert isinstance(found, da.Array)
    assert (found.compute()[20] == 1).all()


def test_parts_show_the_whole_image_s_objects_and_agree_on_their_names():
    noisy, recipe, job = prepared((90, 200), 12)
    parts = [
        run_region_with_objects(
            job, object_rule(recipe, job), noisy, (slice(0, 90), x), ProgressToken()
        )
        for x in (slice(0, 77), slice(77, 200))
    ]
    joined = np.hstack([part[watershed.LINKS] for part in parts])
    numbers = np.unique(joined, return_inverse=True)[1].reshape(joined.shape)
    assert object_f1(numbers, recipe.apply(noisy, output="objects")) == 1
