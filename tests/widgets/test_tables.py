"""The table of any layer of labels."""

import csv

import numpy as np
from scenes import nuclei
from scipy import ndimage

import napari_robust_diffusion as rd

TRUTH = nuclei((96, 110), 18)


def saved_rows(user, path):
    user.will_answer(path)
    user.click(user.panel.tables.save)
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_table_follows_edits_and_measures_the_raw_image(user, rng, tmp_path):
    noisy = rng.poisson(2 + 10 * ndimage.gaussian_filter(1.0 * (TRUTH > 0), 1))
    user.viewer.add_image(noisy, name="raw")
    panel = user.open()
    user.select(user.run()["raw denoised"])
    user.click(panel.first.ticks["objects"])
    labels = user.run()["raw denoised objects"]
    count = labels.data.max()
    assert f"{count} objects. Intensities are from raw." in user.texts()

    labels.fill(tuple(np.argwhere(labels.data == 3)[0]), 0)
    user.wait()
    assert panel.tables.view.model().rowCount() == len(labels.features) == count - 1
    labels.undo()
    user.wait()
    assert panel.tables.view.model().rowCount() == count

    labels.data[labels.data == 1] = 2  # napari does not hear of this
    user.click(panel.tables.drop_border)
    expected = rd.measure(labels.data, noisy, drop_border=True)
    rows = saved_rows(user, tmp_path / "table.csv")
    assert [int(row["label"]) for row in rows] == list(expected["label"])
    assert [float(row["greatest intensity"]) for row in rows] == list(
        expected["greatest intensity"]
    )


def test_foreign_labels_on_a_movie_give_traces_and_a_row_leads_to_its_object(user, rng, tmp_path):
    from qtpy.QtCore import Qt
    from roifile import roiread

    movie = rng.poisson(20, (4, *TRUTH.shape))
    user.viewer.add_image(movie, name="movie", axis_labels=("t", "y", "x"), scale=(1, 2, 2))
    layer = user.viewer.add_labels(TRUTH, scale=(2, 2))
    panel = user.open()
    user.unfold("Table of objects")
    tables = panel.tables
    assert tables.plotted.value == "mean intensity"
    assert not tables.picture.native.pixmap().isNull()
    place = tables.view.visualRect(tables.view.model().index(5, 0)).center()
    user.qtbot.mouseClick(tables.view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.wait()
    assert layer.selected_label == 2
    assert user.viewer.dims.current_step[0] == 1
    middle = 2 * np.array(ndimage.center_of_mass(TRUTH == 2))
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], middle)
    assert len(saved_rows(user, tmp_path / "traces.csv")) == 4 * TRUTH.max()
    user.will_answer(tmp_path / "rois.zip")
    user.click(tables.export)
    assert len(roiread(tmp_path / "rois.zip")) == TRUTH.max()


def test_a_summary_of_a_recording_gives_regions_and_their_traces(user, rng):
    blinks = rng.random((10, TRUTH.max() + 1)).repeat(4, axis=0)
    movie = rng.poisson(20 + 60 * blinks[:, TRUTH] * (TRUTH > 0))
    user.viewer.add_image(movie, name="movie", axis_labels=("t", "y", "x"))
    panel = user.open("Count objects")
    user.click(panel.first.summarise)
    (labels,) = user.run().values()
    assert labels.data.max() == TRUTH.max()
    assert "over 40 time points. Intensities are from movie." in user.texts()


def test_a_folder_gives_one_table_from_the_chosen_channel(user, rng, tmp_path):
    (tmp_path / "in").mkdir()
    light = [0 * TRUTH + 30, 2 + 20 * ndimage.gaussian_filter(1.0 * (TRUTH > 0), 1)]
    for name in "ab":
        pixels = rng.poisson(light).astype(np.uint16)
        rd.write(tmp_path / "in" / f"{name}.tif", rd.Stack(pixels, axes="CYX"))
    panel = user.open("Count objects")
    user.unfold("Repeat")
    user.type(panel.recipes.channel, "1")
    user.will_answer(tmp_path / "in", tmp_path)
    user.click(panel.recipes.folder)
    with (tmp_path / "all_objects.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 2 * TRUTH.max()
    assert {"file", "mean intensity channel 0"} <= rows[0].keys()
