"""Beside napari itself, magicgui and napari-workflows."""

import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLANE = scene((60, 70), noise=10)[0]
Y, X = np.indices((96, 96)) % 48 - 24
DISCS = np.random.default_rng(0).poisson(2 + 8 * (np.hypot(Y, X) < 12))


def test_napari_still_draws_from_the_module_that_live_results_know_it_by(display):
    """If this fails, viewing a lazy result freezes the window until it is computed."""
    import sys

    from napari.components import ViewerModel

    from napari_robust_diffusion._widgets.live.live_data import _is_napari_slicing

    class Spy:
        shape, ndim, size, dtype = (3, 8, 8), 3, 192, np.dtype(float)

        def __getitem__(self, key):
            readers.append(sys._getframe(1).f_globals["__name__"])
            return np.zeros(self.shape)[key]

    readers = []
    viewer = ViewerModel()
    viewer.add_image(Spy(), contrast_limits=(0, 1))
    readers.clear()
    viewer.dims.set_current_step(0, 2)
    assert readers
    unknown = [name for name in readers if not _is_napari_slicing(name)]
    assert not unknown, f"napari now draws from {unknown}. Add that to _is_napari_slicing."


@pytest.mark.parametrize(
    ("name", "kind", "keywords"),
    [
        ("denoise", "Image", {}),
        ("detect_edges", "Labels", {}),
        ("sharpen", "Image", {"base": "denoised"}),
        ("segment", "Labels", {}),
    ],
)
def test_magicgui_makes_a_widget_that_adds_the_result(user, name, kind, keywords):
    from magicgui import magicgui

    user.viewer.add_image(DISCS)
    widget = magicgui(getattr(rd.for_napari, name))
    user.viewer.window.add_dock_widget(widget)
    user.click(widget.call_button, wait=False)
    result = user.viewer.layers[-1]
    assert type(result).__name__ == kind
    np.testing.assert_array_equal(result.data, getattr(rd, name)(DISCS, **keywords))


def test_magicgui_accepts_the_annotations_of_the_filters(display):
    from magicgui import magicgui

    assert magicgui(rd.denoise).strength.value == 1


def test_napari_workflows_records_replays_and_writes_a_script(user, tmp_path):
    from napari_workflows import WorkflowManager
    from napari_workflows._io_yaml_v1 import load_workflow, save_workflow

    viewer = user.viewer
    raw = viewer.add_image(DISCS, name="raw")
    manager = WorkflowManager.__new__(WorkflowManager)
    manager.__init__(viewer, _for_testing=True)
    clean = viewer.add_image(rd.for_napari.denoise(DISCS, 1.5), name="clean")
    manager.update(clean, rd.for_napari.denoise, raw.data, strength=1.5)
    found = viewer.add_labels(rd.for_napari.segment(DISCS), name="found")
    manager.update(found, rd.for_napari.segment, raw.data)
    assert manager.workflow.roots() == ["raw"]

    save_workflow(str(tmp_path / "steps.yaml"), manager.workflow)
    replay = load_workflow(str(tmp_path / "steps.yaml"))
    replay.set("raw", DISCS.T)
    np.testing.assert_array_equal(replay.get("clean"), rd.denoise(DISCS.T, strength=1.5))
    assert replay.get("found").max() == 4

    script = manager.to_python_code(use_napari=False).replace("import stackview", "")
    names = {"viewer": viewer}
    exec(script, names)
    assert any(np.array_equal(value, clean.data) for value in names.values())
