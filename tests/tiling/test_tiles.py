import threading
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import SCHEMES, assert_close, scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.recipes.recipe import make_job
from napari_robust_diffusion._numerics.engine.blocks import IMAGE, SOURCE, Block
from napari_robust_diffusion._numerics.engine.steps import run_whole, swept
from napari_robust_diffusion._numerics.network import sweep
from napari_robust_diffusion._tiling import eager, sampling
from napari_robust_diffusion._tiling.boxes import extent
from napari_robust_diffusion._tiling.progress import ProgressToken
from napari_robust_diffusion._tiling.regions import run_region

OUTPUTS = ["denoised", "edges", "sharpened", "removed"]
METHODS = {scheme: {"scheme": scheme, "iterations": 5} for scheme in SCHEMES} | {
    "local": {"local_scale": "max", "local_radius": 3, "data_weight": 0.2, "iterations": 9},
    "joint": {"coupling": "joint", "iterations": 25},
    "catte": {"smoothing": 1.5, "iterations": 4},
    "pca": {"coupling": "pca", "scheme": "tensor", "data_weight": 0.2, "iterations": 4},
}
STRONG = {"strength": 2.5, "hot_pixels": True, "couple_channels": True}


def awkward(size):
    """Two channels with holes, padding and a hot pixel."""
    image = np.stack([scene(size, noise=10, seed=seed)[0] for seed in (0, 1)])
    image[..., -15:] = 0
    image[np.random.default_rng(0).random(image.shape) < 0.002] = np.nan
    image.flat[::977] = 900
    return image


@pytest.fixture
def small_tiles(tiles_of_at_most, short_stages):
    tiles_of_at_most(16, 40, 56)


@pytest.mark.filterwarnings("ignore:Stuck")
@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [(700,), (130, 150), (26, 50, 66)], ids=len)
def test_tiles_equal_one_block(method, size, monkeypatch):
    image, axes = awkward(size), "C" + "ZYX"[-len(size) :]
    recipe = rd.tune(image, axes=axes, spacing=(1, 1.7, 1, 1)[: len(axes)], **METHODS[method])
    job = make_job(recipe, image, OUTPUTS)
    frames = [image] if job.layout.components == 2 else image[:, None]
    blocks = [run_whole(steps, frame) for steps, frame in zip(job.steps, frames, strict=True)]
    origins = set()

    def noted(size, dtype, pad_width, origin, workspace):
        origins.add(tuple(origin))
        return Block(size, dtype, pad_width, origin, workspace)

    monkeypatch.setattr(eager, "Block", noted)
    in_memory = recipe.apply(image, output=OUTPUTS)
    assert len(origins) > 1
    lazy = recipe.apply(da.from_array(image, 13), output=OUTPUTS)
    assert max(lazy[0].numblocks[1:]) > 1
    chunked = da.compute(*lazy)
    for field, *results in zip(job.outputs, in_memory, chunked, strict=True):
        expected = np.concatenate([block.inside(block[field]) for block in blocks])
        for result in results:
            if result.dtype == bool:
                np.testing.assert_array_equal(result.reshape(expected.shape), expected > 0)
            else:
                np.testing.assert_array_equal(result, expected)


@pytest.mark.filterwarnings("ignore:Stuck")
@pytest.mark.parametrize("options", [{}, STRONG, {"fast": True}], ids=["plain", "strong", "fast"])
@pytest.mark.parametrize(
    ("size", "axes"),
    [((1500,), "X"), ((331, 391), "YX"), ((14, 19, 381), "ZYX"), ((18, 20, 120), "XYZ")],
)
def test_parts_smaller_than_the_network_s_reach_equal_the_whole(size, axes, options):
    image = awkward(size)
    recipe = rd.tune(image, axes="C" + axes, **options)
    job = make_job(recipe, image, OUTPUTS)
    whole = dict(zip(job.outputs, recipe.apply(image, output=OUTPUTS), strict=True))
    index = (slice(0, 2), *(slice(n // 2 - 1, n // 2 + 4) for n in size))
    assert any(n // 2 - 1 > halo for n, halo in zip(size, job.halo, strict=True))
    for name, part in run_region(job, image, index, ProgressToken()).items():
        expected = whole[name][index[-whole[name].ndim :]]
        np.testing.assert_array_equal(part.reshape(expected.shape), expected)


@pytest.mark.filterwarnings("ignore:Stuck")
def test_a_picture_in_many_tiles_of_the_network_equals_one_block(tiles_of_at_most):
    tiles_of_at_most(40, 160)
    image = awkward((40, 520))
    recipe = rd.tune(image, axes="CYX", **STRONG)
    (steps,) = make_job(recipe, image, ["sharpened"]).steps
    lazy = recipe.apply(da.from_array(image, 13), output="sharpened")
    assert lazy.numblocks[2] > 2
    block = run_whole(steps, image)
    for result in (recipe.apply(image, output="sharpened"), lazy.compute()):
        np.testing.assert_array_equal(result, block.inside(block["sharpened"]))


def test_a_volume_with_planes_too_wide_for_one_tile_has_no_seams(tiles_of_at_most):
    noisy, _ = scene((7, 24, 640))
    expected = rd.denoise(noisy)
    tiles_of_at_most(7, 24, 220)
    np.testing.assert_array_equal(rd.denoise(noisy), expected)


@pytest.mark.parametrize("function", [rd.diffuse, rd.denoise, rd.detect_edges, rd.sharpen])
@pytest.mark.parametrize("chunks", [16, 37, (1, -1, -1), ((3, 1, 8), (2, 68), (41, 5, 254))])
def test_any_chunking_gives_the_in_memory_result(function, chunks, tiles_of_at_most):
    noisy, _ = scene((12, 70, 300))
    expected = function(noisy)
    tiles_of_at_most(12, 70, 160)
    result = function(da.from_array(noisy, chunks))
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result.compute(), expected)


@given(order=st.permutations("TCSYX"), steps=st.integers(0, 12), chunk=st.integers(1, 12))
def test_axes_may_stand_in_any_order(order, steps, chunk):
    image = np.random.default_rng(0).normal(size=(2, 2, 4, 11, 14)).astype(np.float32)
    moves, options = ["TCSYX".index(a) for a in order], {"scale": [1, 2], "iterations": steps}
    expected = rd.diffuse(image, axes="TCSYX", **options).transpose(moves)
    for array in (image.transpose(moves), da.from_array(image.transpose(moves), chunk)):
        assert_close(rd.diffuse(array, axes="".join(order), **options), expected, 1e-6)


@pytest.mark.usefixtures("small_tiles")
def test_alpha_and_the_output_type_survive_many_stages(rng):
    image = rng.integers(0, 255, (90, 90, 4), np.uint8)
    options = {"axes": "YXS", "iterations": 40, "dtype": "u1"}
    result = rd.diffuse(da.from_array(image, 20), **options).compute()
    np.testing.assert_array_equal(result, rd.diffuse(image, **options), strict=True)
    np.testing.assert_array_equal(result[..., 3], image[..., 3])


def counted_noise(shape, chunks):
    reads = []

    def make(block, block_id):
        reads.append(block_id)
        return np.random.default_rng(block_id).normal(100, 5, block.shape).astype(np.float32)

    empty = da.empty(shape, chunks=chunks, dtype=np.float32)
    return empty.map_blocks(make, meta=np.zeros((0,) * len(shape), np.float32)), reads


@pytest.mark.parametrize("function", [rd.diffuse, rd.denoise])
def test_a_huge_array_is_sampled_and_only_the_part_asked_for_is_computed(function):
    huge, reads = counted_noise((65536, 65536), 512)
    result = function(huge)
    assert len(reads) <= 64
    reads.clear()
    assert result[:50, :50].compute().std() < 2
    assert len(reads) <= 9


def test_a_given_scale_reads_nothing():
    huge, reads = counted_noise((256, 2048, 2048), 128)
    rd.diffuse(huge, scale=3)
    assert not reads


def test_a_sweep_may_write_the_field_that_it_reads(tiles_of_at_most):
    class Renamed(sweep.LearnedSweep):
        def begin(self, fields, *rest):
            return super().begin({SOURCE: fields[IMAGE]}, *rest)

    noisy, _ = scene((30, 300))
    job = make_job(rd.tune(noisy, fast=True), noisy, ["denoised"])
    (first,) = job.steps[0]
    steps = [first, swept(Renamed(**vars(first.sweep)), (IMAGE,), first.writes, first.cost)]
    block = run_whole(steps, noisy[None])
    tiles_of_at_most(30, 80)
    found = eager.run(replace(job, steps=[steps]), noisy, ProgressToken())
    np.testing.assert_array_equal(found[IMAGE], block.inside(block[IMAGE])[0])


def test_zarr_arrays_are_lazy_too():
    zarr = pytest.importorskip("zarr")
    noisy, _ = scene((300, 310))
    result = rd.denoise(zarr.array(noisy, chunks=(64, 50)))
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result.compute(), rd.denoise(noisy))


@given(size=st.lists(st.integers(1, 10**5), min_size=1, max_size=3))
def test_the_sample_is_bounded_symmetric_and_inside_the_image(size):
    boxes = sampling.boxes(size, 2**18)
    assert len({extent(box) for box in boxes}) == 1
    assert 0 < sum(np.prod(extent(box)) for box in boxes) <= 2**20
    for axis, n in enumerate(size):
        parts = {(box[axis].start, box[axis].stop) for box in boxes}
        assert parts == {(n - stop, n - start) for start, stop in parts}
        assert min(parts)[0] >= 0


@pytest.mark.parametrize("function", [rd.diffuse, rd.denoise])
def test_progress_rises_to_one(function):
    shares = []
    function(scene((3, 600, 600))[0], axes="TYX", progress=shares.append)
    assert shares == sorted(shares)
    assert len(shares) > 3
    assert shares[-1] == 1


@pytest.mark.parametrize(
    "function", [rd.denoise, lambda image, **k: rd.diffuse(image, iterations=20000, **k)]
)
def test_cancel_stops_the_run_and_its_threads(function):
    cancel, shares, threads = threading.Event(), [], threading.active_count()

    def progress(share):
        shares.append(share)
        cancel.set()

    with pytest.raises(rd.Cancelled):
        function(scene((900, 900))[0], progress=progress, cancel=cancel)
    assert shares[-1] < 0.2
    assert threading.active_count() == threads
