"""Stripes go, and straight things of the specimen stay."""

import dask.array as da
import numpy as np
import pytest
from instruments import cells
from scenes import decibels, error
from scipy import ndimage

import napari_robust_diffusion as rd

SHAPE = (192, 192)


def lines(shape, degrees, rng, width=1.0):
    """A field of deviation 1 that is constant along a direction."""
    y, x = np.indices(shape)
    across = y * np.cos(np.radians(degrees)) - x * np.sin(np.radians(degrees))
    profile = ndimage.gaussian_filter1d(rng.normal(size=4 * max(shape)), width)
    profile -= ndimage.gaussian_filter1d(profile, 8)
    return ndimage.map_coordinates(profile / profile.std(), [across + 2 * max(shape)])


def striped(rng, shape=SHAPE, degrees=0, multiplies=False):
    clean = 50 + 300 * cells(shape)
    field = lines(shape, degrees, rng)
    light = clean * np.exp(0.12 * field) if multiplies else clean + 15 * field
    return rng.poisson(light.clip(0)).astype(np.float32), clean


@pytest.mark.parametrize(
    ("degrees", "multiplies"), [(0, False), (90, True), (25, True), (-60, False)]
)
def test_stripes_of_each_kind_and_angle_are_removed(degrees, multiplies, rng):
    image, clean = striped(rng, degrees=degrees, multiplies=multiplies)
    with pytest.warns(UserWarning, match=r"stripes were seen.*stripes=True"):
        plain = rd.denoise(image)
    recipe = rd.tune(image, stripes=True)
    assert decibels(error(plain, clean), error(recipe.apply(image), clean)) > 4
    (pattern,) = recipe._preparations[0].channels[0]
    assert abs((pattern.angle - degrees + 90) % 180 - 90) < 0.5
    assert rd.Recipe.from_json(recipe.to_json()) == recipe


def test_a_given_angle_is_used_and_a_wrong_one_is_told(rng):
    image, clean = striped(rng, degrees=90)
    assert error(rd.denoise(image, stripes=90, strength=0), clean) < 0.75 * error(image, clean)
    with pytest.warns(UserWarning, match="No stripes were found at 0°"):
        np.testing.assert_array_equal(rd.denoise(image, stripes=0, strength=0), image)


def test_an_image_with_a_straight_fibre_and_edge_is_left_alone(rng):
    clean = 20 + 100 * cells(SHAPE)
    clean[20:170, 90:93] += 80
    clean[140:] += 50
    image = rng.poisson(ndimage.gaussian_filter(clean, 0.8))
    with pytest.warns(UserWarning, match="No stripes were found"):
        np.testing.assert_array_equal(rd.denoise(image, stripes=True), rd.denoise(image))


def test_an_edge_along_the_stripes_stays(rng):
    image, clean = striped(rng)
    image[100:] += 200
    result = rd.denoise(image, stripes=True, strength=0) - clean
    step = result[102:108].mean() - result[92:98].mean()
    assert step == pytest.approx(200, abs=30)


def test_removed_is_all_that_went_and_counts_and_gaps_stay_what_they_are(rng):
    light = 6 * cells(SHAPE) * np.exp(0.4 * lines(SHAPE, 0, rng))
    image = rng.poisson(light.clip(0)).astype(np.float32)
    image[50:60, 70:90] = np.nan
    result, removed = rd.tune(image, stripes=0).apply(image, output=["denoised", "removed"])
    np.testing.assert_array_equal(removed, image - result)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.nanmin(result) >= 0


@pytest.mark.parametrize(
    ("axes", "options"), [("ZYX", {}), ("TYX", {"over_time": True}), ("CYX", {})]
)
def test_each_plane_loses_its_own_stripes(axes, options, rng):
    images, cleans = np.moveaxis([striped(rng, (128, 128)) for _ in range(3)], 1, 0)
    result = rd.denoise(images, stripes=True, axes=axes, fast=True, **options)
    for plane, image, clean in zip(result, images, cleans, strict=True):
        assert error(plane.mean(axis=1), clean.mean(axis=1)) < 0.6 * error(
            image.mean(axis=1), clean.mean(axis=1)
        )


def test_the_angle_follows_the_letters_of_the_axes(rng):
    image, _ = striped(rng)
    upright = rd.denoise(image, stripes=0, strength=0)
    np.testing.assert_array_equal(rd.denoise(image.T, axes="XY", stripes=0, strength=0).T, upright)


def test_a_wide_plane_gives_the_same_pixels_in_any_tiles(rng, tiles_of_at_most):
    image, clean = striped(rng, (96, 1300), degrees=90)
    recipe = rd.tune(image, stripes=True, fast=True)
    whole = recipe.apply(image)
    assert error(whole, clean) < 0.65 * error(image, clean)
    tiles_of_at_most(96, 500)
    lazy = recipe.apply(da.from_array(image, (50, 333)))
    assert lazy.numblocks[1] > 2
    np.testing.assert_array_equal(lazy.compute(), whole)


@pytest.mark.parametrize(
    ("shape", "value", "message"),
    [((64, 64), "rows", "number of degrees"), ((64, 64), 400, "at most 180"), ((64,), True, "two")],
)
def test_what_cannot_be_meant_is_refused(shape, value, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rd.denoise(np.zeros(shape), stripes=value)
