"""A real viewer, and a user who works it with the mouse and the keyboard."""

import gc
import os
import sys
import threading

import pytest

HAS_DISPLAY = (
    sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
)


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch, self.panel = viewer, qtbot, monkeypatch, None

    def open(self, name="Denoise"):
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget(
            "napari-robust-diffusion", name
        )
        self.qtbot.waitUntil(self.panel.native.isVisible)
        self.wait()
        return self.panel

    def is_idle(self):
        timer = getattr(self.panel, "_timer", None)
        tasks = [getattr(self.panel, name, None) for name in ("_measuring", "_plotting")]
        tasks += [
            self.panel.runner.task,
            getattr(getattr(self.panel, "preview", None), "task", None),
        ]
        return not (timer and timer.isActive()) and not any(
            task.is_running for task in tasks if task
        )

    def wait(self):
        self.qtbot.waitUntil(self.is_idle, timeout=120_000)

    def click(self, control, wait=True):
        from qtpy.QtCore import QPoint, Qt

        native = getattr(control, "native", control)
        self.qtbot.wait(5)
        assert native.isVisible()
        assert native.isEnabled()
        self.qtbot.mouseClick(
            native, Qt.MouseButton.LeftButton, pos=QPoint(8, native.height() // 2)
        )
        if wait:
            self.wait()

    def type(self, control, text):
        from qtpy.QtCore import Qt

        assert control.native.isVisible()
        control.native.selectAll()
        self.qtbot.keyClicks(control.native, text)
        self.qtbot.keyClick(control.native, Qt.Key.Key_Return)
        self.wait()

    def choose(self, control, text):
        assert control.native.isVisible()
        assert control.native.findText(text) >= 0
        control.native.setCurrentIndex(control.native.findText(text))
        self.wait()

    def unfold(self, title):
        self.click(self.panel.folds[title].toggleButton())

    def will_answer(self, *paths):
        """The next file dialogs return these paths."""
        from qtpy.QtWidgets import QFileDialog

        answers = iter(map(str, paths))
        self._monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: next(answers))
        for name in ("getSaveFileName", "getOpenFileName"):
            self._monkeypatch.setattr(QFileDialog, name, lambda *_: (next(answers), ""))

    def run(self):
        """Press Run, and return the new layers by name."""
        before = list(self.viewer.layers)
        self.click(self.panel.run_button)
        assert not self.panel.runner.message.is_error, self.panel.runner.message.value
        return {layer.name: layer for layer in self.viewer.layers if layer not in before}


def our_threads():
    return [
        thread for thread in threading.enumerate() if thread.name.startswith("robust-diffusion")
    ]


@pytest.fixture
def user(request, monkeypatch):
    if not HAS_DISPLAY:
        pytest.skip("A real viewer needs a display; scripts/test provides one")
    import napari

    qtbot = request.getfixturevalue("qtbot")
    gc.collect()  # or a worker thread may collect the last viewer, and Qt objects must die here
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    user = User(viewer, qtbot, monkeypatch)
    user.is_closed = False
    yield user
    if not user.is_closed:
        viewer.close()
    qtbot.waitUntil(lambda: not our_threads(), timeout=30_000)
