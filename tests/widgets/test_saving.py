"""The panel's own Save…, and napari's Save dialog on a result that is computed when viewed."""

import threading

import dask.array as da
import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLUGIN = "napari-robust-diffusion"
PLANE = scene((70, 80), noise=10)[0]
CHANNELS = np.stack([PLANE, 3 * PLANE[::-1] + 50])
LIVE = "Computed when viewed"


def two_channels(user, folder):
    calibration = {"spacing": (1, 0.2, 0.2), "units": (None, "micrometer", "micrometer")}
    rd.write(folder / "raw.ome.tif", rd.Stack(CHANNELS, axes="CYX", **calibration))
    user.select(*user.viewer.open(folder / "raw.ome.tif", plugin=PLUGIN))


def save(user, path):
    user.will_answer(path)
    user.click(user.panel.saving.widget)
    assert not user.panel.runner.report.is_error, user.panel.runner.report.text


class Gate:
    """A lazy image whose reading can be held up, so that a test can act during a run."""

    def __init__(self):
        self.is_open = threading.Event()
        self.is_open.set()
        self.was_reached = threading.Event()
        self.image = da.from_array(PLANE, 40).map_blocks(self._read, dtype=PLANE.dtype)

    def _read(self, block):
        if not self.is_open.is_set() and threading.current_thread() is not threading.main_thread():
            self.was_reached.set()
            self.is_open.wait(120)
        return block

    def __dask_tokenize__(self):
        return id(self)


@pytest.mark.parametrize("kept", ["In memory", LIVE])
@pytest.mark.parametrize("ending", [".ome.zarr", ".ome.tif"])
def test_the_last_results_are_saved_with_channels_calibration_and_recipe(
    user, tmp_path, kept, ending
):
    two_channels(user, tmp_path)
    panel = user.open()
    assert not panel.saving.widget.native.isVisible()
    user.click(panel.first.ticks["edges"])
    panel.output.destination.value = kept
    user.run()
    save(user, tmp_path / f"out{ending}")
    (clean,), (edges,) = (rd.read(tmp_path / f"{name}{ending}") for name in ("out", "out_edges"))
    expected = np.stack([rd.denoise(channel) for channel in CHANNELS])
    np.testing.assert_array_equal(clean.data, expected)
    np.testing.assert_array_equal(clean.recipe.apply(CHANNELS), expected)
    np.testing.assert_array_equal(edges.data, [rd.detect_edges(channel) for channel in CHANNELS])
    assert (clean.axes, clean.spacing[1:], clean.units[-1]) == ("CYX", (0.2, 0.2), "micrometer")
    assert clean.channel_colours == ("#00ff00", "#ff00ff")
    assert edges.is_labels
    assert f"out_edges{ending}" in user.texts()


def test_a_lazy_pyramid_is_saved_at_full_size_as_a_zarr_by_default(user, tmp_path):
    levels = [da.from_array(PLANE[::step, ::step]) for step in (1, 2)]
    user.viewer.add_image(levels, contrast_limits=(0, 200))
    user.open().output.destination.value = LIVE
    user.run()
    save(user, tmp_path / "out")
    np.testing.assert_array_equal(rd.read(tmp_path / "out.ome.zarr")[0].data, rd.denoise(PLANE))


def test_a_selected_result_is_saved_alone_and_as_it_now_is(user, tmp_path):
    user.viewer.add_image(PLANE, name="p")
    panel = user.open()
    user.click(panel.first.ticks["edges"])
    edges = user.run()["p edges"]
    edges.data[:5] = 7
    user.select(edges)
    save(user, tmp_path / "edited.ome.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["edited.ome.tif"]
    np.testing.assert_array_equal(rd.read(tmp_path / "edited.ome.tif")[0].data, edges.data)
    user.select(user.viewer.layers["p"])
    panel.output.destination.value = LIVE
    moved = next(layer for name, layer in user.run().items() if "denoised" in name)
    moved.scale = (3, 3)
    user.select(moved)
    save(user, tmp_path / "moved.ome.zarr")
    assert rd.read(tmp_path / "moved.ome.zarr")[0].spacing == (3, 3)


def test_saving_never_replaces_a_file_that_was_not_asked_about(user, tmp_path):
    user.viewer.add_image(PLANE)
    user.click(user.open().first.ticks["edges"])
    user.run()
    (tmp_path / "out_edges.ome.tif").write_text("mine")
    user.will_answer(tmp_path / "out.ome.tif")
    user.click(user.panel.saving.widget)
    assert "out_edges.ome.tif exists" in user.texts()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def live_result(user):
    gate = Gate()
    user.viewer.add_image(gate.image, contrast_limits=(0, 200))
    user.open().output.destination.value = LIVE
    (layer,) = user.run().values()
    return gate, layer


def test_saving_runs_in_the_background_and_cancel_leaves_no_file(user, tmp_path):
    gate, _ = live_result(user)
    gate.is_open.clear()
    user.will_answer(tmp_path / "out.ome.zarr")
    user.click(user.panel.saving.widget, wait=False)
    user.until(gate.was_reached.is_set)
    assert user.panel.runner.bar.isVisible()
    user.click(user.panel.runner.cancel_button, wait=False)
    gate.is_open.set()
    user.until_threads_rest()
    assert not list(tmp_path.iterdir())


def test_our_writer_in_naparis_dialog_shows_progress_and_can_be_cancelled(user, tmp_path):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication, QPushButton

    from napari_robust_diffusion._widgets.files.saving import images_as_zarr

    def cancel():
        if gate.was_reached.is_set():
            timer.stop()
            QApplication.activeModalWidget().findChild(QPushButton).click()

    gate, layer = live_result(user)
    path = tmp_path / "out.ome.zarr"
    gate.is_open.clear()
    timer = QTimer()
    timer.timeout.connect(cancel)
    timer.start(20)
    assert images_as_zarr(str(path), [layer.as_layer_data_tuple()]) == []
    gate.is_open.set()
    user.until_threads_rest()
    assert not list(tmp_path.iterdir())
    assert layer.save(str(path), plugin=PLUGIN) == [str(path)]
    np.testing.assert_array_equal(rd.read(path)[0].data, rd.denoise(PLANE))


def test_a_run_keeps_its_cancel_when_another_panel_opens_and_tells_of_its_end(user, monkeypatch):
    from napari_robust_diffusion._widgets.panel import dock

    def failing(*_, **__):
        release.wait(120)
        raise OSError("The disk is gone.")

    release, announced = threading.Event(), []
    monkeypatch.setattr(dock, "show_warning", announced.append)
    monkeypatch.setattr(rd.Recipe, "apply", failing)
    user.viewer.add_image(PLANE)
    first = user.open()
    first_dock = user.dock
    user.click(first.first.run_button, wait=False)
    second = user.open("Count objects")
    user.until(first.visibleRegion().isEmpty)
    assert first_dock.parentWidget().tabifiedDockWidgets(first_dock) == [user.dock]
    assert not second.first.run_button.native.visibleRegion().isEmpty()
    release.set()
    user.until(lambda: announced)
    assert "Denoise" in announced[0]
