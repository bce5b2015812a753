"""What plans cost, counted from their tasks. Nothing is computed."""

import math

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.recipes.recipe import make_job
from napari_robust_diffusion._numerics.network import passes
from napari_robust_diffusion._tiling import eager
from napari_robust_diffusion._tiling.boxes import extent
from napari_robust_diffusion._tiling.memory import streaming_budget
from napari_robust_diffusion._tiling.tasks import Place, Tiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def job_for(axes, shape, output="denoised", **options):
    sample = np.random.default_rng(0).poisson(5, (3, 3, 32, 32)[-len(shape) :])
    image = da.zeros(shape, dtype=np.uint16, chunks=-1)
    return make_job(rd.tune(sample, axes=axes, **options), image, [output]), image


def needed_for(tiles, places):
    found = set(places)
    while places:
        places = {each for place in places for each in tiles.earlier(place)}
        found |= places
    return found


def network_pixels(tiles, places):
    """The pixels that the network is run on, with half of its halo within planes."""
    size, total = tiles.job.layout.spatial_shape, 0
    first = tiles.chains[0][0]
    depth = first.halo[0] - 4  # the last four planes are only looked at
    halo = (depth, *(min(h, 130) - 50 for h in first.halo[1:]))
    for place in places:
        if place.stage == -tiles.stage_count:
            sides = zip(tiles.tile_at(place), halo, size, strict=True)
            total += math.prod(min(p.stop + h, n) - max(p.start - h, 0) for p, h, n in sides)
    return total


@pytest.mark.parametrize(
    ("axes", "output", "options"),
    [
        ("ZYX", "denoised", {}),
        ("ZYX", "denoised", {"strength": 1.1}),
        ("ZYX", "edges", {}),
        ("ZYX", "sharpened", {"strength": 3, "fast": True}),
        ("TYX", "denoised", {"over_time": True}),
        ("TYX", "edges", {"over_time": True, "strength": 2}),
    ],
)
def test_a_lazy_result_wastes_little_in_one_chunk_and_in_all(axes, output, options):
    shape = (192, 1024, 1024)
    tiles = Tiles.of(*job_for(axes, shape, output, **options))
    counts = tiles.chains[0][-1].counts(shape)
    middle = Place((), -1, tuple(n // 2 for n in counts))
    own = math.prod(extent(tiles.tile_at(middle)))
    assert own <= math.prod(shape) / 2
    assert network_pixels(tiles, needed_for(tiles, {middle})) <= 4 * own
    every = {Place((), -1, position) for position in np.ndindex(counts)}
    in_memory = 1.2 * math.prod(shape)  # it has halos too, in tiles of 512²
    assert network_pixels(tiles, needed_for(tiles, every)) <= 1.6 * in_memory


def test_one_plane_of_a_small_volume_needs_few_planes_beside_those_that_it_meets():
    tiles = Tiles.of(*job_for("ZYX", (96, 256, 256)))
    place = Place((), -1, (50 // tiles.chains[0][-1].sides[0], 0, 0))
    planes = network_pixels(tiles, needed_for(tiles, {place})) / 256**2
    assert planes <= 2 * passes.DEPTH_HALO + 4


def test_many_steps_keep_the_halo_and_the_graph_bounded():
    shape = (512, 1024, 1024)
    (chain,) = Tiles.of(*job_for("ZYX", shape, scale=3, iterations=1000)).chains
    assert max(max(stage.halo) for stage in chain) <= 64
    assert sum(step.repeats for stage in chain for step in stage.steps) == 1000
    assert sum(math.prod(stage.counts(shape)) for stage in chain) < 15000


@pytest.mark.parametrize(
    ("axes", "shape", "options"),
    [
        ("ZYX", (64, 512, 512), {"fast": True}),
        ("YX", (2048, 2048), {}),
        ("TYX", (300, 512, 512), {}),
        ("ZYX", (64, 512, 512), {"scheme": "tensor"}),
    ],
)
def test_many_threads_share_a_bounded_memory(axes, shape, options):
    job, image = job_for(axes, shape, **options)
    (plan,), at_once = eager._schedules(job, 64, 4 * image.size)
    assert at_once * plan.bytes <= 600 << 20
    assert at_once * max(stage.threads for stage in plan.stages) >= 8


@settings(max_examples=15)
@given(
    shape=st.tuples(st.integers(2, 3000), st.integers(30, 5000), st.integers(30, 5000)),
    mebibytes=st.integers(408, 700),
    threads=st.sampled_from([1, 3, 64]),
)
def test_a_refusal_names_a_budget_that_is_accepted(shape, mebibytes, threads):
    job, _ = job_for("TYX", shape, over_time=True, fast=True)
    try:
        budget = streaming_budget(job, np.uint16, mebibytes << 20, threads)
    except ValueError as error:
        mebibytes = int(str(error).split("--memory ")[1].removesuffix("MiB)."))
        budget = streaming_budget(job, np.uint16, mebibytes << 20, threads)
    assert budget.workers * budget.bytes < mebibytes << 20
    assert budget.workers * budget.threads <= threads
