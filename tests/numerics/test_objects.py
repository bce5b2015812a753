import json

import numpy as np
import pytest
from instruments import AWKWARD
from scenes import nuclei, object_f1
from scipy import ndimage
from skimage.segmentation import expand_labels, find_boundaries

import napari_robust_diffusion as rd

pytestmark = pytest.mark.filterwarnings("ignore:The result hardly differs")

SHAPE = (160, 176)


def light(labels, rng, spread=0.0):
    brightness = np.append(0, np.exp(rng.uniform(-spread, spread, labels.max())))
    return ndimage.gaussian_filter(brightness[labels], 1)


@pytest.mark.parametrize("diameter", [8, 20, 55])
def test_objects_of_any_size_are_found_and_numbered_without_gaps(diameter, rng):
    truth = nuclei(SHAPE, diameter)
    found = rd.segment(rng.poisson(2 + 10 * light(truth, rng)))
    assert found.dtype == np.int32
    assert object_f1(found, truth) > 0.97
    np.testing.assert_array_equal(np.unique(found), np.arange(found.max() + 1))


def test_touching_objects_are_split(rng):
    truth = nuclei(SHAPE, 22, gap=0.88)
    assert ndimage.label(truth)[1] < 0.6 * truth.max()
    assert object_f1(rd.segment(rng.poisson(2 + 12 * light(truth, rng))), truth) > 0.9


def test_uneven_background_brightness_and_texture(rng):
    truth = nuclei(SHAPE, 22)
    texture = np.exp(1.5 * ndimage.gaussian_filter(rng.normal(size=SHAPE), 1.5))
    ramp = np.linspace(3, 60, SHAPE[1])  # the brightest background is above the dimmest object
    noisy = rng.poisson(ramp + 35 * light(truth, rng, spread=0.6) * texture)
    assert object_f1(rd.segment(noisy), truth) > 0.93


@pytest.mark.parametrize("look", ["dark", "outlined", "with halos"])
def test_bright_field(look, rng):
    truth = nuclei(SHAPE, 20, gap=1.8)
    body = light(truth, rng)
    density = {
        "dark": body,
        "outlined": body
        - 0.85 * ndimage.gaussian_filter(1.0 * ndimage.binary_erosion(truth, iterations=4), 1),
        "with halos": 1.5 * (body - 0.8 * ndimage.gaussian_filter(body, 4)),
    }[look]
    assert object_f1(rd.segment(rng.poisson(100 * np.exp(-0.6 * density))), truth) > 0.93


def test_a_stain_in_a_colour_picture_gives_one_image_of_labels(rng):
    truth = nuclei(SHAPE, 18)
    picture = rng.poisson(200 * np.exp(-light(truth, rng)[..., None] * [0.9, 1.2, 0.3]))
    assert object_f1(rd.segment(picture, axes="YXS"), truth) > 0.97


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pure_noise_has_no_objects(kind, rng):
    assert not rd.segment(AWKWARD[kind](rng, np.full((160, 160), 0.3))[0]).any()


@pytest.mark.parametrize("image", [np.zeros((40, 40)), np.full((2, 3), np.nan), np.eye(2)])
def test_an_empty_or_tiny_image_has_no_objects(image):
    assert not rd.segment(image).any()


def test_missing_pixels_and_padding_make_no_objects_and_break_none(rng):
    truth = nuclei(SHAPE, 20)
    noisy = rng.poisson(30 + 40 * light(truth, rng)).astype(np.float32)
    noisy[rng.random(SHAPE) < 0.01] = np.nan
    assert (
        object_f1(rd.segment(np.pad(noisy, ((0, 0), (0, 70)))), np.pad(truth, ((0, 0), (0, 70))))
        > 0.95
    )


def test_gain_and_offset_do_not_matter(rng):
    noisy = rng.poisson(2 + 10 * light(nuclei((96, 96), 16), rng)).astype(float)
    expected = rd.segment(noisy)
    for changed in (1e-12 * noisy, 1e9 + 50 * noisy, -noisy):
        assert object_f1(rd.segment(changed), expected) == 1


def test_a_volume_is_segmented_with_its_spacing(rng):
    spacing = (3, 1, 1)
    truth = nuclei((18, 72, 72), 18, gap=0.95, spacing=spacing)
    noisy = rng.poisson(2 + 8 * ndimage.gaussian_filter(1.0 * (truth > 0), (0.3, 1, 1)))
    assert object_f1(rd.segment(noisy, spacing=spacing), truth) > 0.93
    assert not rd.segment(rng.poisson(5, (12, 64, 64)), spacing=spacing).any()


def test_each_time_point_has_objects_of_its_own(rng):
    truth = nuclei((80, 80), 16)
    found = rd.segment(rng.poisson(2 + 10 * light(truth, rng), (3, 80, 80)), axes="TYX")
    assert [object_f1(frame, truth) for frame in found] == [1, 1, 1]
    assert found.max() == 3 * truth.max()


def test_size_and_polarity_choose_between_the_things_in_an_image(rng):
    large, small = nuclei(SHAPE, 40, gap=1.6), nuclei(SHAPE, 8, gap=2.5, seed=1)
    apart = ndimage.distance_transform_edt(large == 0) > 8
    small[np.isin(small, small[~apart])] = 0
    noisy = rng.poisson(60 + 40 * light(large, rng) - 40 * light(small, rng))
    in_microns = {"spacing": (0.5, 0.5)}
    assert object_f1(rd.segment(noisy, size=20, polarity="bright", **in_microns), large) > 0.9
    found = rd.segment(noisy, size=4, polarity="dark", **in_microns)
    assert object_f1(found * apart, small) > 0.9


def test_a_recipe_gives_objects_and_other_outputs_from_one_diffusion(rng):
    noisy = rng.poisson(2 + 10 * light(nuclei((80, 80), 16), rng))
    recipe = rd.tune(noisy)
    denoised, objects = recipe.apply(noisy, output=["denoised", "objects"])
    np.testing.assert_array_equal(denoised, rd.denoise(noisy))
    np.testing.assert_array_equal(objects, rd.segment(noisy))
    assert json.loads(recipe.to_json())["operations"][-1]["channels"] == []


@pytest.mark.parametrize(
    ("shape", "keywords", "message"),
    [
        ((64, 64), {"size": -1}, "size must be a number above 0"),
        ((64, 64), {"size": 10, "spacing": (20, 20)}, "0.5 pixels.*units of the spacing"),
        ((64, 64), {"polarity": "white"}, "'bright', 'dark'"),
        ((64,), {}, "two or three spatial axes"),
    ],
)
def test_mistakes_are_named(shape, keywords, message, rng):
    with pytest.raises(ValueError, match=message):
        rd.segment(rng.normal(size=shape), **keywords)


def test_zero_padding_beside_a_camera_offset_is_no_background(rng):
    truth = nuclei(SHAPE, 16)
    image = np.pad(500 + rng.poisson(10 + 40 * light(truth, rng)), ((50, 0), (0, 30)))
    assert object_f1(rd.segment(image), np.pad(truth, ((50, 0), (0, 30)))) > 0.95


def test_bright_objects_do_not_hide_dim_ones_but_haze_stays_out(rng):
    truth = nuclei(SHAPE, 16)
    scene = 10 + 40 * light(truth, rng) + 1500 * light(1 * (truth <= 2) * truth, rng)
    assert object_f1(rd.segment(rng.poisson(scene)), truth) > 0.9
    few = truth * (truth <= 8)
    haze = 400 * ndimage.gaussian_filter(rng.normal(size=SHAPE), (8, 2)).clip(0)
    assert object_f1(rd.segment(rng.poisson(10 + haze + 1000 * light(few, rng))), few) > 0.9


def test_one_object_may_fill_a_crop_but_uneven_light_is_none(rng):
    radii = np.hypot(*(np.indices((128, 128)) - 63.5))
    assert object_f1(rd.segment(rng.poisson(10 + 40 * (radii < 58))), 1 * (radii < 58)) == 1
    assert not rd.segment(rng.poisson(300 - radii**2 / 200)).any()


def test_nuclei_are_found_by_their_haematoxylin_in_tissue(rng):
    truth = nuclei(SHAPE, 18, gap=1.3)
    eosin = ndimage.gaussian_filter(rng.normal(size=SHAPE), 3)
    density = np.multiply.outer(light(truth, rng), [1.2, 1.3, 0.5])
    density += np.multiply.outer(
        1.5 * ndimage.gaussian_filter(1.0 * (eosin > 0), 1), [0.07, 1, 0.1]
    )
    assert object_f1(rd.segment(rng.poisson(240 * np.exp(-density)), axes="YXS"), truth) > 0.9


def test_a_tangle_of_fibres_draws_a_warning(rng):
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), (9, 2))
    with pytest.warns(UserWarning, match="objects are doubtful.*Cellpose"):
        rd.segment(rng.poisson(100 * np.exp(0.4 * field / field.std())))


@pytest.mark.filterwarnings("ignore:Fine grain was kept")  # small objects fill the first image
def test_a_given_size_follows_the_pixel_size(rng):
    images = [rng.poisson(2 + 20 * light(nuclei((8 * d,) * 2, d), rng)) for d in (8, 24)]
    recipe = rd.segment(rd.Stack(images[0], spacing=(1.5, 1.5)), size=12).recipe
    with pytest.warns(UserWarning, match="is 24 pixels here, and was 8"):
        found = recipe.apply(images[1], output="objects", spacing=(0.5, 0.5))
    assert object_f1(found, nuclei((192, 192), 24)) > 0.95


@pytest.mark.parametrize("blinks", [True, False])
def test_one_set_of_regions_for_a_recording(blinks, rng):
    truth = nuclei((64, 64), 8, gap=2)
    heights = rng.random((15, truth.max() + 1)).repeat(4, axis=0) if blinks else np.ones((60, 99))
    movie = rng.poisson(10 + 30 * heights[:, truth] * (truth > 0))
    found = rd.segment(rd.Stack(movie, axes="TYX"), whole_recording=True)
    assert found.axes == "YX"
    assert object_f1(found.data, truth) > 0.95


def test_objects_with_halos_on_an_open_ground_are_found_and_the_ground_is_not(rng):
    truth = nuclei((256, 256), 20, gap=2)
    body = light(truth, rng)
    noisy = rng.poisson(200 + 120 * (body - 0.9 * ndimage.gaussian_filter(body, 6)))
    found = rd.segment(rd.Stack(noisy))
    assert object_f1(found.data, truth) > 0.97


def test_objects_on_a_grainy_ground_are_found_and_the_grain_is_not(rng):
    truth = nuclei((256, 256), 30, gap=2.2)
    grain = ndimage.gaussian_filter(rng.normal(size=truth.shape), 1.5)
    noisy = rng.poisson(1000 + 60 * grain / grain.std() - 350 * light(truth, rng))
    assert object_f1(rd.segment(noisy), truth) > 0.95


def test_a_crowd_is_not_taken_for_the_ground(rng):
    truth = nuclei(SHAPE, 22, gap=0.95)
    assert (truth > 0).mean() > 0.4
    assert object_f1(rd.segment(rng.poisson(5 + 30 * light(truth, rng, 0.4))), truth) > 0.93


def test_rings_are_whole_objects(rng):
    truth = nuclei((224, 224), 40, gap=1.4)
    walls = (truth > 0) & ~ndimage.binary_erosion(truth, iterations=4)
    uneven = np.exp(4 * ndimage.gaussian_filter(rng.normal(size=truth.shape), 2))
    noisy = rng.poisson(20 + 100 * ndimage.gaussian_filter(walls * uneven, 1))
    assert object_f1(rd.segment(noisy), truth) > 0.9


def test_a_nucleolus_that_the_border_cuts_is_filled_but_the_gap_between_two_objects_is_not(rng):
    truth = nuclei(SHAPE, 24, gap=1.6)
    truth[:30] = 0
    rows, columns = np.indices(SHAPE)
    for label, centre in enumerate((40, 100, 126), start=truth.max() + 1):
        truth[np.hypot(rows, columns - centre) < 12] = label
    hole = np.hypot(rows, columns - 40) < 5
    found = rd.segment(rng.poisson(5 + 50 * ndimage.gaussian_filter(1.0 * (truth > 0) * ~hole, 1)))
    assert found[hole].all()
    assert not found[4:10, 113].any()
    assert found[2, 100] != found[2, 126]


def test_two_patches_of_haze_beside_a_few_bright_objects_are_no_objects(rng):
    scattered = nuclei(SHAPE, 14, gap=2.5)
    truth, haze = scattered * (scattered <= 6), scattered * np.isin(scattered, (7, 8))
    assert (
        object_f1(
            rd.segment(rng.poisson(10 + 2000 * light(truth, rng) + 50 * light(haze, rng))), truth
        )
        == 1
    )


@pytest.mark.filterwarnings("ignore:The objects are doubtful")  # both polarities get many votes
def test_cells_between_thin_bright_walls(rng):
    cells = expand_labels(nuclei((256, 256), 10, gap=3.5), 100)
    walls = find_boundaries(cells)
    found = rd.segment(rng.poisson(3 + 30 * ndimage.gaussian_filter(1.0 * walls, 1.3)))
    assert object_f1(found, cells * ~walls) > 0.85
