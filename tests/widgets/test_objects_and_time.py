import csv

import dask.array as da
import numpy as np
import pytest
from scenes import nuclei, object_f1
from scipy import ndimage

import napari_robust_diffusion as rd

TRUTH = nuclei((96, 110), 18)


@pytest.fixture
def noisy(rng):
    return rng.poisson(2 + 10 * ndimage.gaussian_filter(1.0 * (TRUTH > 0), 1)).astype(np.uint16)


def test_objects_are_counted_measured_in_all_channels_and_saved(user, noisy, tmp_path):
    dapi, _ = user.viewer.add_image(
        np.array([noisy, 100 + TRUTH]),
        channel_axis=0,
        name=["DAPI", "GFP"],
        scale=(2, 2),
        units="µm",
    )
    panel = user.open("Count objects")
    user.select(dapi)
    assert not panel.tables.buttons.isVisible()
    assert "Objects: bright, about 3" in user.texts()
    (layer,) = user.run().values()
    np.testing.assert_array_equal(layer.data, rd.segment(noisy))
    assert f"DAPI: {TRUTH.max()} objects." in user.texts()
    labels = np.arange(1, TRUTH.max() + 1)
    expected = ndimage.mean(100 + TRUTH, layer.data, labels)
    np.testing.assert_allclose(layer.features["mean intensity GFP"], expected)
    np.testing.assert_array_equal(
        layer.features["area (µm²)"], 4 * np.bincount(layer.data.ravel())[1:]
    )
    place = layer.data_to_world(np.argwhere(layer.data == 3)[0])
    assert "label: 3" in layer.get_status(place, world=True)["coordinates"]

    user.will_answer(tmp_path / "table")
    user.click(panel.tables.save)
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        np.testing.assert_allclose(
            [float(r["mean intensity GFP"]) for r in csv.DictReader(file)], expected
        )


def test_objects_in_a_preview_a_region_and_a_file(user, noisy, tmp_path):
    image = user.viewer.add_image(da.from_array(noisy, 40))
    panel, expected = user.open("Count objects"), rd.segment(noisy)
    user.click(panel.first.preview_tick)
    shown = np.asarray(panel.comparing.preview.layers[0].data)
    assert object_f1(np.unique(shown, return_inverse=True)[1].reshape(shown.shape), expected) == 1

    user.unfold("Output")
    user.choose(panel.output.destination, "Computed when viewed")
    user.click(panel.first.run_button)
    assert "counted over the whole image" in panel.runner.report.text
    user.choose(panel.output.destination, "In a file")
    user.will_answer(tmp_path / "labels.ome.zarr")
    (layer,) = user.run().values()
    assert len(layer.features) == expected.max()
    assert (tmp_path / "labels.csv").exists()

    user.viewer.add_shapes([[[39.6, 29.6], [95.4, 109.4]]], shape_type="rectangle")
    user.select(image)
    user.choose(panel.region.box, panel.region.box.native.itemText(1))
    (layer,) = user.run().values()
    assert object_f1(layer.data, expected[40:, 30:]) == 1
    assert len(layer.features) == layer.data.max()
    assert layer.features["centre y"].min() >= 40


def test_coupled_channels_along_a_slider_share_their_objects(user, noisy):
    user.viewer.add_image(np.array([noisy, 3 * noisy]), axis_labels=("c", "y", "x"))
    panel = user.open("Count objects")
    user.unfold("Axes and voxel size")
    user.click(panel.axes.couple)
    (layer,) = user.run().values()
    np.testing.assert_array_equal(layer.features["pixels"], np.bincount(layer.data[1].ravel())[1:])
    totals = [layer.features[f"total intensity channel {c}"] for c in (0, 1)]
    np.testing.assert_array_equal(3 * totals[0], totals[1])


def test_neighbouring_time_points_are_offered_for_time_lapses_alone(user, noisy, rng):
    still = user.viewer.add_image(noisy, name="still")
    frames = rng.poisson(2 + 10 * (TRUTH[:48, :48] > 0), (6, 48, 48))
    movie = user.viewer.add_image(frames, name="movie", axis_labels=("t", "y", "x"))
    panel, expected = user.open(), rd.denoise(frames, axes="TYX", over_time=True)
    user.click(panel.first.over_time)
    user.click(panel.first.preview_tick)
    t = user.viewer.dims.current_step[0]
    assert user.drawn(panel.comparing.preview.layers[0], t, 20, 20) == expected[t, 20, 20]
    user.select(still)
    assert not panel.first.over_time.visible
    user.select(still, movie)
    results = user.run()
    np.testing.assert_array_equal(results["movie denoised"].data, expected)
    np.testing.assert_array_equal(results["still denoised"].data, rd.denoise(noisy))
