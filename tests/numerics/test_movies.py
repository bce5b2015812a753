"""Denoising over time."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import cells
from scenes import decibels, error, regions, spots
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.recipes.recipe import make_job
from napari_robust_diffusion._numerics.network import registration
from napari_robust_diffusion._numerics.network.areas import Area
from napari_robust_diffusion._tiling.progress import ProgressToken
from napari_robust_diffusion._tiling.regions import run_region

pytestmark = pytest.mark.filterwarnings("ignore:The result hardly differs")

SCENE = 2 + 10 * cells((192, 192))
FRAMES = 12


def over_time(movie, axes="TYX", **keywords):
    return rd.denoise(movie, axes=axes, over_time=True, **keywords)


def gain(clean, rng, axes="TYX"):
    noisy = rng.poisson(clean)
    return decibels(
        error(rd.denoise(noisy, axes=axes), clean), error(over_time(noisy, axes), clean)
    )


def views(corners, side=96, scene=SCENE):
    return np.array([scene[..., y : y + side, x : x + side] for y, x in corners])


@pytest.mark.parametrize(
    "corners",
    [
        [(40, 40)] * FRAMES,
        [(20 + 3 * t, 60 - 2 * t) for t in range(FRAMES)],
        np.random.default_rng(1).integers(34, 47, (FRAMES, 2)),
    ],
    ids=["still", "drifting", "shaking"],
)
def test_a_scene_that_stays_the_same_gains_from_other_frames(corners, rng):
    assert gain(views(corners), rng) > 2.5


def test_halves_that_move_apart_are_each_followed(rng):
    halves = [views([(30 + sign * 2 * t, 30) for t in range(FRAMES)], 128) for sign in (1, -1)]
    assert gain(np.dstack(halves), rng) > 2.5


def test_unrelated_frames_lose_next_to_nothing(rng):
    corners = rng.integers(0, 96, (FRAMES, 2))
    turned = [np.rot90(frame, turn) for turn, frame in enumerate(views(corners))]
    assert gain(np.array(turned), rng) > -0.3


def test_a_cut_leaves_no_ghost(rng):
    clean = views([(0, 0)] * 6 + [(96, 96)] * 6)
    result, change = over_time(rng.poisson(clean)), clean[6] - clean[5]
    ghosts = ((result - clean) * change).sum(axis=(1, 2)) / np.square(change).sum()
    assert abs(ghosts[4:8]).max() < 0.05


def test_a_flash_and_a_transient_keep_their_height_and_timing(rng):
    pattern, _ = spots((96, 96), 20, width=2)
    trace = np.zeros(20)
    trace[4] = 1
    trace[11:] = 0.85 ** np.arange(9)
    result = over_time(rng.poisson(10 + 20 * trace[:, None, None] * pattern))
    found = ((result - 10) * pattern).sum(axis=(1, 2)) / np.square(pattern).sum() / 20
    assert found[[4, 11]].min() > 0.85
    assert abs(found[[3, 5, 10]]).max() < 0.06


@pytest.mark.parametrize(
    "trace",
    [np.exp(-0.05 * np.arange(FRAMES)), 1 + 0.15 * (np.arange(FRAMES) == 5)],
    ids=["bleaching", "flicker"],
)
def test_changes_of_the_whole_field_are_kept(trace, rng):
    noisy = rng.poisson(trace[:, None, None] * (4 + views([(30, 30)], 128)))
    np.testing.assert_allclose(over_time(noisy).mean(axis=(1, 2)), noisy.mean(axis=(1, 2)), 0.015)


def relit(kind):
    clean = views([(30, 30)] * FRAMES, 80) + 2
    if kind == "flash":
        clean[6] += 400
    elif kind == "local flash":
        clean[6, 20:60, 20:60] += 400
    elif kind == "shutter":
        clean[6] *= 0.02
    elif kind == "exposure":
        clean[6:] *= 40
    else:
        clean[1::2] = {"channel": 1, "bright channel": 20}[kind] * views([(100, 100)], 80)
    return clean


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize(
    "kind", ["flash", "local flash", "shutter", "exposure", "channel", "bright channel"]
)
def test_frames_beside_a_very_different_one_are_no_worse_than_alone(kind, fast, rng):
    clean = relit(kind)
    noisy = rng.poisson(clean)
    alone, together = rd.denoise(noisy, axes="TYX", fast=fast), over_time(noisy, fast=fast)
    beside = [4, 8] if "channel" in kind else [4, 5]
    least = -0.8 if kind == "channel" else -0.5  # where it is as bright, it is not seen to differ
    assert decibels(*(error(each[beside], clean[beside]) for each in (alone, together))) > least
    np.testing.assert_allclose(together.mean(axis=(1, 2)), noisy.mean(axis=(1, 2)), 2e-3, 0.1)


@pytest.mark.parametrize("shift", [2, 5])
def test_the_comb_of_a_bidirectional_scan_does_not_stop_the_gain(shift, rng):
    clean = views([(30, 30)] * FRAMES)
    clean[:, 1::2] = np.roll(clean[:, 1::2], shift, axis=2)
    noisy = rng.poisson(clean)
    assert decibels(error(noisy, clean), error(over_time(noisy), clean)) > 6


def test_frames_are_hidden_from_each_other_alike_in_any_tiles(rng):
    noisy = rng.poisson(np.tile(relit("local flash")[3:9], (1, 3, 3)))
    recipe = rd.tune(noisy, axes="TYX", over_time=True, fast=True)
    job = make_job(recipe, noisy, ["denoised"])
    box = (slice(2, 5), slice(95, 130), slice(130, 190))
    (part,) = run_region(job, noisy, box, ProgressToken()).values()
    np.testing.assert_array_equal(part, recipe.apply(noisy)[box])


def test_volumes_gain_from_time_as_well_as_depth(rng):
    volume = 1 + 6 * ndimage.gaussian_filter(1.0 * regions((6, 80, 80), width=3), 1)
    assert gain(views(rng.integers(4, 10, (9, 2)), 64, volume), rng, "TZYX") > 2


@pytest.mark.parametrize("axes", ["TSYX", "TCYX"])
def test_colours_and_channels_gain_too(axes, rng):
    tints = np.array([1, 0.8, 1.5])[:, None, None]
    assert gain(views(rng.integers(40, 44, (9, 2)), 64, 3 * tints * SCENE), rng, axes) > 2


@settings(max_examples=20)
@given(
    shape=st.lists(st.integers(1, 12), min_size=2, max_size=4),
    tails=st.floats(0.1, 3),
    zeros=st.floats(0, 0.95),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_total_and_the_range_are_kept_whatever_the_input(shape, tails, zeros):
    rng = np.random.default_rng(0)
    movie = (rng.lognormal(0, tails, shape) * (rng.random(shape) > zeros)).astype(np.float32)
    result = over_time(movie, "T" + "ZYX"[1 - len(shape) :])
    assert result.sum(dtype=float) == pytest.approx(movie.sum(dtype=float), rel=1e-5)
    assert result.min() >= movie.min() - 1e-6 * movie.max()
    assert result.max() <= movie.max() * (1 + 1e-6)


@given(shifts=st.lists(st.tuples(st.integers(-16, 16), st.integers(-16, 16)), min_size=4))
def test_no_pixel_has_two_partners_however_the_cells_move(shifts):
    area = Area(100, 90, 160, 170)
    motion = registration.Motion(registration.cells_in(Area(0, 0, 256, 256)), shifts[:4])
    partners = motion.pushed(1.0 - motion.outbid(area), area)
    assert partners.max() == 1
    claimed = motion.pushed(np.ones(area.size), area) > 0
    np.testing.assert_array_equal(partners[16:-16, 16:-16], claimed[16:-16, 16:-16])


def test_shifts_are_found_in_dim_frames_and_seldom_in_pure_noise(rng):
    def shift(first, second):
        textures = (
            registration.Texture.of(1.0 * rng.poisson(each)[None]) for each in (first, second)
        )
        return registration.shift_between(*textures)

    for dy, dx in [(0, 0), (1, 0), (-3, 5), (14, -16)]:
        assert shift(*views([(30, 30), (30 - dy, 30 - dx)], 128, 3 * SCENE)) == (dy, dx)
    flat = np.full((128, 128), 3.0)
    assert sum(max(np.abs(shift(flat, flat))) > 1 for _ in range(30)) < 10


def test_time_may_be_any_axis_and_its_interval_does_not_matter(rng):
    noisy = rng.poisson(views([(40, 40 + t) for t in range(7)], 40))
    found = over_time(noisy.transpose(1, 2, 0), "YXT", spacing=(0.1, 0.1, 60))
    np.testing.assert_array_equal(found.transpose(2, 0, 1), over_time(noisy))


def test_edges_and_sharpening_come_from_the_frames_denoised_together(rng):
    disc = np.hypot(*(np.indices((64, 64)) - 31.5)) < 18
    noisy = rng.poisson(10 + 4 * disc, (FRAMES, 64, 64))
    rim = ndimage.binary_dilation(disc, iterations=2) ^ ndimage.binary_erosion(disc, iterations=2)
    edges = rd.detect_edges(noisy, axes="TYX", over_time=True)
    assert edges[:, rim].sum(axis=1).min() > 50
    assert edges[:, ~rim].mean() < 0.002
    sharpened = rd.sharpen(noisy, axes="TYX", over_time=True, base="denoised", amount=0)
    np.testing.assert_array_equal(sharpened, over_time(noisy))


def test_a_recipe_keeps_the_choice_and_filters_a_lone_frame_alone(rng):
    noisy = rng.poisson(views([(40, 40)] * 5, 40))
    recipe = rd.Recipe.from_json(rd.tune(noisy, axes="TYX", over_time=True).to_json())
    assert "over time" in repr(recipe)
    np.testing.assert_array_equal(recipe.apply(noisy), over_time(noisy))
    np.testing.assert_array_equal(
        recipe.apply(noisy[0]), rd.tune(noisy, axes="TYX").apply(noisy[0])
    )


def test_without_a_time_axis_the_error_says_how_to_name_one():
    with pytest.raises(ValueError, match="axes='TYX'"):
        rd.denoise(np.zeros((5, 9, 9)), over_time=True)


@pytest.mark.parametrize("is_over_time", [False, True])
def test_a_very_long_recording_makes_few_tasks(is_over_time):
    recipe = rd.tune(
        da.random.default_rng(0).poisson(5, (4, 64, 64)), axes="TYX", over_time=is_over_time
    )
    assert recipe.apply(da.ones((100_000, 64, 64), chunks=(500, 64, 64))).npartitions < 500
