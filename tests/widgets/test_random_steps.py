"""A working day in random order, without waiting for the panel between steps.

The suite takes one short day. ROBUST_DIFFUSION_SEEDS=20 takes twenty full ones.
"""

import gc
import logging
import os
import random
import threading

import dask.array as da
import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLUGIN = "napari-robust-diffusion"
FULL_DAYS = int(os.environ.get("ROBUST_DIFFUSION_SEEDS", "0"))
SEEDS = range(FULL_DAYS or 1)
STEPS = 200 if FULL_DAYS else 50
PLANE = scene((40, 48), noise=10)[0]
STACK = scene((3, 40, 48), noise=10)[0]
MOST_LAYERS = 8


class Day:
    def __init__(self, user, folder, seed):
        self.user = user
        self.viewer = user.viewer
        self.random = random.Random(seed)
        self.file = folder / "two channels.tif"
        self.folder = folder
        self.sources = []
        rd.write(self.file, rd.Stack(np.stack([STACK, STACK[::-1]], axis=1), axes="TCYX"))

    def some_layers(self):
        layers = list(self.viewer.layers)
        return self.random.sample(layers, min(self.random.randint(1, 3), len(layers)))

    def press(self, control):
        native = getattr(control, "native", control)
        if native.isVisible() and native.isEnabled():
            native.click()

    def open(self):
        if len(self.viewer.layers) > MOST_LAYERS:
            self.user.delete(*self.viewer.layers)
        add = self.viewer.add_image
        looks = {"blending": "additive", "contrast_limits": (0, 200)}
        openers = [
            lambda: self.viewer.open(self.file, plugin=PLUGIN),
            lambda: [add(PLANE, **looks)],
            lambda: [add(np.where(PLANE[20, 20] == PLANE, 3000, PLANE), **looks)],  # a hot pixel
            lambda: [add(np.ma.masked_greater(PLANE, 170), **looks)],
            lambda: [add(da.from_array(STACK, 20), axis_labels=("t", "y", "x"), **looks)],
            lambda: [add([PLANE, PLANE[::2, ::2]], **looks)],
            lambda: [add(np.dstack([PLANE] * 3).clip(0, 255).astype(np.uint8), rgb=True)],
        ]
        self.sources += self.random.choice(openers)()

    def select(self):
        self.viewer.layers.selection = set(self.some_layers())

    def preview(self):
        self.press(self.user.panel.first.preview_tick)

    def compare(self):
        first = self.user.panel.first
        self.press(self.random.choice([first.split_tick, first.flip]))

    def set_controls(self):
        panel = self.user.panel
        panel.first.strength.value = self.random.choice([0.5, 1, 2])
        panel.first.ticks["edges"].value = self.random.random() < 0.3
        panel.first.ticks["deconvolved"].value = self.random.random() < 0.2
        panel.psf.source.value = self.random.choice(panel.psf.source.choices)
        panel.method.automatic["stripes"].value = self.random.random() < 0.2
        panel.method.automatic["texture"].value = self.random.choice(
            ["auto", "auto", "keep", "remove"]
        )
        panel.output.destination.value = self.random.choice(
            ["As the source", "Computed when viewed"]
        )

    def look_elsewhere(self):
        self.viewer.scene.camera.zoom *= self.random.choice([0.7, 1.4])
        self.viewer.dims.set_current_step(0, self.random.randrange(self.viewer.dims.nsteps[0]))

    def run(self):
        self.press(self.user.panel.first.run_button)

    def assess(self):
        self.user.panel.folds["Check the result"].expand(animate=False)
        self.press(self.user.panel.assessing.assess)

    def save(self):
        ending = self.random.choice([".ome.zarr", ".ome.tif"])
        self.user.will_answer(self.folder / f"{self.random.getrandbits(32)}{ending}")
        self.press(self.user.panel.saving.widget)

    def take_advice(self):
        self.press(self.random.choice(self.user.panel.warnings.rows[:2]).button)

    def change_panel(self):
        self.open_panel(self.random.choice(["Denoise", "Count objects", "Sharpen"]))

    def open_panel(self, name):
        self.viewer.window.add_plugin_dock_widget(PLUGIN, name)[0].show()
        self.user.open(name, wait=False)

    def turn_view(self):
        self.viewer.dims.ndisplay = self.random.choice([2, 2, 3])

    def cancel(self):
        self.run()
        self.press(self.user.panel.runner.cancel_button)

    def wait(self):
        self.user.wait()
        assert "bug" not in self.user.texts()

    def delete(self):
        self.user.delete(*self.some_layers())

    def close_and_reopen(self):
        self.user.close()
        collector = threading.Thread(target=gc.collect)
        collector.start()
        collector.join()
        if self.random.random() < 0.5:
            self.delete()
        self.open_panel(self.random.choice(["Denoise", "Diffuse by hand"]))

    def step(self):
        weights = {
            self.open: 8,
            self.select: 16,
            self.preview: 8,
            self.compare: 6,
            self.set_controls: 10,
            self.look_elsewhere: 14,
            self.run: 10,
            self.assess: 3,
            self.save: 5,
            self.take_advice: 3,
            self.change_panel: 3,
            self.turn_view: 2,
            self.cancel: 6,
            self.wait: 12,
            self.delete: 7,
            self.close_and_reopen: 3,
        }
        (action,) = self.random.choices(list(weights), list(weights.values()))
        print(action.__name__, end=" ")
        action()
        self.user.pause(self.random.choice([0, 0, 0.04]))


@pytest.fixture
def user(new_user):
    user = new_user()
    user.viewer.window.resize(760, 480)  # drawing takes most of the time
    yield user
    user.viewer.close()
    user.until_threads_rest()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_day_of_random_steps(user, tmp_path, seed, caplog):
    day = Day(user, tmp_path, seed)
    day.open()
    user.open()
    day.run()
    day.wait()
    made = set()
    for _ in range(STEPS):
        day.step()
        made |= {layer.unique_id for layer in user.viewer.layers if "recipe" in layer.metadata}
    day.wait()
    user.viewer.window.remove_dock_widget("all")
    user.pause()
    assert made
    assert [r.getMessage() for r in caplog.records if r.levelno >= logging.ERROR] == []
    assert not [
        layer for layer in user.viewer.layers if layer.name.startswith(("Preview", "Split"))
    ]
    user.delete(*(layer for layer in user.viewer.layers if layer not in day.sources))
    assert all(layer.visible for layer in user.viewer.layers)
