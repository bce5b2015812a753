"""Mistakes, bugs and warnings in the panel."""

import logging
import warnings

import numpy as np
import pytest
import tifffile
from scenes import scene

import napari_robust_diffusion as rd

PLANE = scene((60, 70), noise=10)[0]
NOISE_FREE = np.kron([[0, 90], [90, 0]], np.ones((20, 20))).astype(np.float32)


def test_a_mistake_is_a_sentence_and_a_bug_shows_its_details_for_copying(user, monkeypatch, caplog):
    from qtpy.QtWidgets import QApplication

    user.viewer.add_image(PLANE)
    panel = user.open()
    report = panel.runner.report
    user.click(panel.first.ticks["denoised"])
    user.click(panel.first.run_button)
    assert report.text == "Tick at least one result, such as Denoised."
    assert not report.copy_button.isVisible()
    assert not caplog.records

    def slip(*_, **__):
        return np.ones(2) + np.ones(3)

    user.click(panel.first.ticks["denoised"])
    with monkeypatch.context() as patch:
        patch.setattr(rd.Recipe, "apply", slip)
        user.click(panel.first.run_button)
    assert "This is a bug" in report.text
    user.click(report.copy_button)
    assert "in slip" in QApplication.clipboard().text()
    (record,) = caplog.records
    assert (record.levelno, record.exc_info[0]) == (logging.ERROR, ValueError)
    assert len(user.run()) == 1
    assert not report.details.isVisible()


def test_a_warning_from_measuring_is_shown_with_every_use(user, tmp_path):
    tifffile.imwrite(tmp_path / "drawing.tif", NOISE_FREE)
    user.viewer.add_image(NOISE_FREE, name="<i>flat")
    panel = user.open("Diffuse by hand")
    said = "Warning: <i>flat: No noise was found"
    user.click(panel.first.preview_tick)
    assert panel.warnings.text.startswith(said)
    user.unfold("Output")
    user.unfold("Repeat")
    user.will_answer(
        tmp_path / "r.json", tmp_path / "out" / "r.ome.tif", tmp_path, tmp_path / "out"
    )
    shown = panel.warnings
    for act in (user.run, user.run, lambda: user.click(panel.recipes.save)):
        act()
        assert shown.isVisible()
        assert shown.text.startswith(said)
        assert shown.text.count("Warning") == 1
    user.choose(panel.output.destination, "In a file")
    user.run()
    assert shown.text.startswith(said)
    user.click(panel.recipes.folder)
    assert "Warning: drawing.tif: No noise was found" in shown.text
    user.choose(panel.output.destination, "In memory")
    user.select(user.viewer.add_image(PLANE))
    user.run()
    assert "Warning" not in user.texts()


def test_what_computing_the_view_warns_of_or_fails_at_is_shown(user, monkeypatch):
    from napari_robust_diffusion._widgets.runs import result_layers

    run_region = result_layers.run_region

    def warning(*arguments):
        warnings.warn("Stuck pixels were seen.", stacklevel=1)
        return run_region(*arguments)

    def failing(*_):
        raise OSError("The disk is gone.")

    user.viewer.add_image(PLANE, name="p")
    panel = user.open()
    monkeypatch.setattr(result_layers, "run_region", warning)
    user.click(panel.first.preview_tick)
    assert "Warning: p: Stuck pixels were seen." in user.texts()
    monkeypatch.setattr(result_layers, "run_region", failing)
    user.type(panel.first.strength, "2")
    assert "The disk is gone." in user.texts()
    monkeypatch.undo()
    user.type(panel.first.strength, "3")
    assert not panel.view_progress.report.isVisible()


def test_what_a_writer_warns_of_is_announced(user, tmp_path, monkeypatch):
    from napari.utils import notifications

    from napari_robust_diffusion._widgets.files import contributions

    def write(path, *_):
        warnings.warn("The palette was dropped.", stacklevel=1)
        return [path]

    announced = []
    monkeypatch.setattr(contributions, "write_images", write)
    monkeypatch.setattr(notifications, "show_warning", announced.append)
    with pytest.warns(UserWarning, match="palette"):
        user.viewer.add_image(PLANE).save(str(tmp_path / "a.tif"), plugin="napari-robust-diffusion")
    assert announced == ["The palette was dropped."]


def with_hot_pixels(plane):
    plane = plane.copy()
    plane[10:50:9, 10:60:11] = 3000
    return plane


def advice_button(user):
    (button,) = (row.button for row in user.panel.warnings.rows if row.button.isVisible())
    return button


def test_a_warning_appears_once_names_its_control_and_has_a_button_for_its_advice(user):
    user.viewer.add_image(with_hot_pixels(PLANE), name="dapi")
    user.open()
    user.click(user.panel.first.preview_tick)
    assert user.run()["dapi denoised"].data.max() > 1000
    assert user.texts().count("Warning: dapi: Stuck or hot pixels") == 1
    assert "(Method > Remove hot pixels)" in user.texts()
    assert "hot_pixels" not in user.texts()
    assert advice_button(user).text() == "Remove hot pixels"
    user.click(advice_button(user))
    assert not advice_button(user).isEnabled()  # the warning stays, as its result does
    (second,) = user.run().values()
    assert second.data.max() < 300
    assert "Warning" not in user.texts()


@pytest.mark.parametrize("is_coupled", [False, True])
def test_a_message_names_its_channel_and_goes_when_that_does(user, is_coupled):
    good = user.viewer.add_image(PLANE, name="good", blending="additive")
    bad = user.viewer.add_image(with_hot_pixels(PLANE[::-1]), name="bad", blending="additive")
    user.select(good, bad)
    panel = user.open()
    panel.axes.couple.value = is_coupled
    user.run()
    assert panel.warnings.text.startswith("Warning: bad: Stuck or hot pixels were seen,")
    assert "good" not in panel.warnings.text
    assert is_coupled or "• good: Noise" in user.texts()
    user.delete(bad)
    user.select(good)
    assert "bad" not in user.texts()
    assert "Done in" not in user.texts()


def test_an_error_goes_with_its_layer(user):
    layer = user.viewer.add_image(PLANE)
    panel = user.open("Count objects")
    panel.output.destination.value = "Computed when viewed"
    user.click(panel.first.run_button)
    assert panel.runner.report.is_error
    user.delete(layer)
    assert not panel.runner.report.isVisible()


def test_all_advice_in_the_source_has_a_control_and_a_caption(user):
    import ast
    from pathlib import Path

    from napari_robust_diffusion._api.advice.sentences import Advice

    files = Path(rd.__file__).parent.rglob("*.py")
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    calls = [n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "Advice"]
    all_advice = {Advice(*map(ast.literal_eval, call.args)) for call in calls}
    adviser = user.open().warnings.adviser
    captions = {adviser.caption(advice) for advice in all_advice}
    assert captions >= {"Fine texture: Keep", "Pixel type: Floating point", "Open “Output”"}
    for advice in all_advice:
        adviser.take(advice)
        assert adviser.is_taken(advice) != adviser.caption(advice).startswith("Open")
