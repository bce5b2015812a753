"""How quickly the panel responds, in a real viewer. On Linux without a display, use xvfb-run."""

import time

import napari
import numpy as np
from measuring import noisy_scene, table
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
    panel.preview_tick.value = True
    until(lambda: panel.preview.layers)
    (layer,), updates = panel.preview.layers.values(), []
    for strength in np.linspace(0.6, 1.5, 10):
        QTest.qWait(300)
        shown, panel.strength.value = layer.data, strength
        updates.append(until(lambda shown=shown: layer.data is not shown))
    viewer.layers.clear()
    viewer.add_image(noisy_scene((128, 512, 512)))
    panel.run_button.native.click()
    until(lambda: panel.runner.task.share > 0.05)
    work = panel.runner.task._future
    panel.runner.cancel_button.native.click()
    rows = [
        ("preview of 512², from a new strength to new pixels (median)", float(np.median(updates)))
    ]
    rows.append(("Cancel, until the threads of a 128×512×512 run have stopped", until(work.done)))
    table("The panel", ("action", "seconds"), rows)
    viewer.close()


if __name__ == "__main__":
    main()
