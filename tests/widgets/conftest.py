"""A real viewer, and a user who works it with the mouse and the keyboard."""

import gc
import importlib
import os
import sys
import time

import numpy as np
import pytest

HAS_DISPLAY = (
    sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
)
LAYOUT_DEPTH = 8  # a change of layout moves out by one widget in each turn of the event loop
PATIENCE = 180  # seconds; the first use compiles


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer = viewer
        self.qtbot = qtbot
        self.panel = None
        self._monkeypatch = monkeypatch

    def open(self, name="Denoise", wait=True):
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget(
            "napari-robust-diffusion", name
        )
        self.until(self.panel.isVisible)
        if wait:
            self.wait()
        return self.panel

    def close(self):
        self.dock.destroyOnClose()
        self.panel = None
        self.pause()

    def pause(self, seconds=0.0):
        """Let Qt work. Unlike `qtbot.wait` on PySide6, this lets other threads work too."""
        from qtpy.QtCore import QCoreApplication, QEvent

        end = time.monotonic() + seconds
        while True:
            QCoreApplication.processEvents()
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            if time.monotonic() >= end:
                return
            time.sleep(0.005)

    def until(self, condition):
        end = time.monotonic() + PATIENCE
        self.pause()
        while not condition():
            assert time.monotonic() < end, "waited in vain"
            self.pause(0.01)

    def wait(self):
        self.until(lambda: not self.panel.is_busy)

    def until_threads_rest(self):
        from qtpy.QtCore import QThreadPool

        self.until(lambda: not QThreadPool.globalInstance().activeThreadCount())

    def select(self, *layers):
        self.viewer.layers.selection = set(layers)
        if self.panel is not None:
            self.wait()

    def delete(self, *layers):
        self.viewer.layers.selection = set(layers)
        self.viewer.layers.remove_selected()
        self.pause()

    def texts(self):
        """All that the panel's labels now say."""
        from qtpy.QtWidgets import QLabel

        labels = self.panel.findChildren(QLabel)
        return "\n".join(label.text() for label in labels if label.isVisible())

    def visible(self):
        return [layer.name for layer in self.viewer.layers if layer.visible]

    def screen(self):
        self.pause()
        return self.viewer.screenshot(flash=False)[..., :3].astype(float)

    def drawn(self, layer, *position):
        """The value that napari shows at a pixel."""
        value = layer.get_value(layer.data_to_world(position), world=True)
        return np.asarray(value[1] if layer.multiscale else value)

    def click(self, control, wait=True):
        from qtpy.QtCore import QPoint, Qt

        native = getattr(control, "native", control)
        for _ in range(LAYOUT_DEPTH):
            self.pause()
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
        self.click(self.panel.first.run_button)
        assert not self.panel.runner.report.is_error, self.panel.runner.report.text
        return {layer.name: layer for layer in self.viewer.layers if layer not in before}


def open_viewer():
    import napari

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    return viewer


@pytest.fixture(scope="session")
def display(request, tmp_path_factory):
    if not HAS_DISPLAY:
        pytest.skip("A real viewer needs a display; scripts/test provides one")
    # napari saves its settings whenever they change, and these must not be the developer's.
    os.environ["NAPARI_CONFIG"] = str(tmp_path_factory.mktemp("napari") / "settings.yaml")
    request.getfixturevalue("qapp")
    for module in (
        "napari.window",
        "napari_robust_diffusion._widgets.panel.main_panel",
        "scipy.ndimage",
    ):
        importlib.import_module(module)
    # For speed: napari has all objects searched whenever a layer goes. This exempts the imported
    # modules, and no viewer or widget, as there is none yet.
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="module")
def shared_viewer(display):
    viewer = open_viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def user(shared_viewer, request, monkeypatch):
    """A user of an empty viewer, which earlier tests have worked in."""
    viewer = shared_viewer
    user = User(viewer, request.getfixturevalue("qtbot"), monkeypatch)
    yield user
    viewer.window.remove_dock_widget("all")
    viewer.layers.clear()
    viewer.dims.reset()
    viewer.dims.ndisplay = 2
    viewer.scene.camera.orientation2d = ("down", "right")
    user.until_threads_rest()


@pytest.fixture
def new_user(display, request, monkeypatch):
    """Makes users with viewers of their own, which they must close."""
    qtbot = request.getfixturevalue("qtbot")
    return lambda: User(open_viewer(), qtbot, monkeypatch)
