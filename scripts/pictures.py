"""Draws the manual's pictures from our own samples. On Linux without a display, use xvfb-run."""

import time
from pathlib import Path

from matplotlib.figure import Figure

import napari_robust_diffusion as rd
from napari_robust_diffusion._api import samples

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "images"
PLUGIN = "napari-robust-diffusion"


def gallery(name, images, columns, **look):
    rows = -(-len(images) // columns)
    figure = Figure((2.6 * columns, 2.8 * rows), layout="constrained")
    for axes, (title, image) in zip(
        figure.subplots(rows, columns).flat, images.items(), strict=True
    ):
        axes.imshow(image[:160, :160], cmap="gray", **({} if image.dtype == bool else look))
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    figure.savefig(FOLDER / f"{name}.png", dpi=90)


def methods():
    noisy, rgb = samples.cells(), samples.colour()
    images = {"truth": samples.clean_cells(), "noisy": noisy, "denoise": rd.denoise(noisy)}
    images["denoise, strength=5"] = rd.denoise(noisy, strength=5)
    for options in ({}, {"smoothing": 0.7}, {"scheme": "tensor"}, {"scheme": "coherence"}):
        images[", ".join(["diffuse", *(f"{k}={v!r}" for k, v in options.items())])] = rd.diffuse(
            noisy, **options
        )
    gallery("methods", images, 4, vmin=98, vmax=140)
    images = {
        "detect_edges": rd.detect_edges(noisy),
        "detect_edges, rule='outliers'": rd.detect_edges(noisy, rule="outliers"),
        "sharpen": rd.sharpen(noisy),
        "sharpen, base='denoised'": rd.sharpen(noisy, base="denoised"),
    }
    gallery("edges", images, 4, vmin=98, vmax=140)
    colour = {"axes": "YXS", "dtype": "uint8"}
    images = {"noisy": rgb, "denoise": rd.denoise(rgb, **colour)}
    images |= {
        f"diffuse, coupling={c!r}": rd.diffuse(rgb, coupling=c, **colour)
        for c in ("separate", "joint")
    }
    gallery("colour", images, 4)


def screenshot(name, sample, widget, act, theme="dark"):
    import napari
    from qtpy.QtTest import QTest

    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.resize(1280, 760)
    viewer.open_sample(PLUGIN, sample)
    _, panel = viewer.window.add_plugin_dock_widget(PLUGIN, widget)

    def settle():
        quiet = 0
        while quiet < 25:
            QTest.qWait(20)
            time.sleep(0.02)
            quiet = 0 if panel.is_busy else quiet + 1

    for _ in act(viewer, panel):
        settle()
    panel.window().grab().save(str(FOLDER / f"{name}.png"))
    viewer.close()


def run_and_reveal(viewer, panel):
    yield
    panel.first.run_button.native.click()
    yield
    panel.first.split_tick.value = True
    viewer.reset_view()
    yield


def unfold(viewer, panel):
    viewer.layers.select_all()
    yield
    for title in ("Axes and voxel size", "Pictures"):
        panel.folds[title].expand()
    panel.first.run_button.native.click()
    viewer.reset_view()
    yield


def learn(viewer, panel):
    panel.learn_button.native.click()
    yield
    panel.apply.native.click()
    viewer.reset_view()
    yield


if __name__ == "__main__":
    methods()
    screenshot("panel", "cells", "Denoise", run_and_reveal)
    screenshot("panel_unfolded", "volume", "Denoise", unfold, theme="light")
    screenshot("learning", "dead_leaves", "Learn from a good image", learn)
