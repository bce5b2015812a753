"""How quickly the panel responds, in a real viewer. On Linux without a display, use xvfb-run."""

import time

import napari
import numpy as np
from measuring import noisy_scene, table
from qtpy.QtCore import QThreadPool
from qtpy.QtTest import QTest


def until(condition):
    start = time.perf_counter()
    while not condition():
        QTest.qWait(1)
        time.sleep(0.002)
    return time.perf_counter() - start


def main():
    viewer = napari.Viewer()
    viewer.add_image(noisy_scene((512, 512)))
    _, panel = viewer.window.add_plugin_dock_widget("napari-robust-diffusion", "Denoise")
    panel.first.preview_tick.value = True
    until(lambda: not panel.is_busy)
    updates = []
    for strength in np.linspace(0.6, 1.5, 10):
        QTest.qWait(300)
        panel.first.strength.value = strength
        updates.append(until(lambda: not panel.is_busy))
    panel.first.preview_tick.value = False
    viewer.layers.clear()
    viewer.add_image(noisy_scene((128, 512, 512)))
    panel.first.run_button.native.click()
    until(lambda: panel.runner.task.share > 0.05)
    panel.runner.cancel_button.click()
    stopping = until(lambda: not QThreadPool.globalInstance().activeThreadCount())
    rows = [
        ("preview of 512², from a new strength to new pixels (median)", float(np.median(updates)))
    ]
    rows.append(("Cancel, until the threads of a 128×512×512 run have stopped", stopping))
    table("The panel", ("action", "seconds"), rows)
    viewer.close()


if __name__ == "__main__":
    main()
