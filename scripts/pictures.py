"""Draws the manual's pictures from our own samples. On Linux without a display, use xvfb-run."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import samples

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
    gallery("before_after", {"before": noisy, "after": images["denoise"]}, 2, vmin=98, vmax=140)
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


def time_lapse():
    noisy, clean, frame = samples.time_lapse(), samples.clean_time_lapse(), 30
    movies = {"raw": noisy, "frame by frame": rd.denoise(noisy, axes="TYX")}
    movies["over time"] = rd.denoise(noisy, axes="TYX", over_time=True)
    figure = Figure((11.5, 2.9), layout="constrained")
    *pictures, plot = figure.subplots(1, 4, width_ratios=(1, 1, 1, 1.4))
    y, x = np.unravel_index(clean[frame, 20:-20, 20:-20].argmax(), (120, 120))
    for axes, (title, movie), colour in zip(
        pictures, movies.items(), ("0.75", "C0", "C3"), strict=True
    ):
        axes.imshow(movie[frame], cmap="gray", vmin=100, vmax=120)
        axes.set_title(title, fontsize=9)
        axes.axis("off")
        plot.plot(movie[:, y + 19 : y + 22, x + 19 : x + 22].mean(axis=(1, 2)), colour, label=title)
    plot.set_xlabel("frame")
    plot.legend(fontsize=8, frameon=False)
    figure.savefig(FOLDER / "time_lapse.png", dpi=90)


def objects():
    tissue, (membranes, _) = samples.cells(), samples.volume()[:, 16]
    figure = Figure((10.4, 2.8), layout="constrained")
    panels = [
        ("nuclei", tissue, None),
        ("segment", tissue, rd.segment(tissue)),
        ("membranes", membranes, None),
        ("segment", membranes, rd.segment(membranes)),
    ]
    for axes, (title, noisy, labels) in zip(figure.subplots(1, 4), panels, strict=True):
        axes.imshow(noisy[:300, :300], cmap="gray", vmin=98, vmax=140)
        if labels is not None:
            shown = np.ma.masked_where(labels == 0, labels % 10)[:300, :300]
            axes.imshow(shown, cmap="tab10", alpha=0.6, interpolation="nearest")
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    figure.savefig(FOLDER / "objects.png", dpi=90)


def deconvolution():
    blurred = samples.widefield()
    sharp = rd.deconvolve(blurred, samples.WIDEFIELD_OPTICS, spacing=samples.WIDEFIELD_SPACING)
    figure = Figure((6.4, 5.3), layout="constrained")
    depth, _, width = np.multiply(blurred.shape, samples.WIDEFIELD_SPACING)
    above, beside = figure.subplots(2, 2, height_ratios=(width, depth))
    for column, (title, volume) in enumerate({"recorded": blurred, "deconvolve": sharp}.items()):
        look = {"cmap": "gray", "vmin": 100, "vmax": np.quantile(volume, 0.9997)}
        above[column].imshow(volume.max(axis=0), **look)
        above[column].set_title(title, fontsize=9)
        beside[column].imshow(volume.max(axis=1), extent=(0, width, depth, 0), **look)
    for axes in figure.axes:
        axes.axis("off")
    figure.savefig(FOLDER / "deconvolution.png", dpi=90)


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


def count(viewer, panel):
    yield
    panel.first.run_button.native.click()
    viewer.reset_view()
    yield
    panel.tables.view.selectRow(11)
    panel.ensureWidgetVisible(panel.tables.picture.native)
    yield


def learn(viewer, panel):
    panel.learn_button.native.click()
    yield
    panel.apply.native.click()
    viewer.reset_view()
    yield


if __name__ == "__main__":
    methods()
    time_lapse()
    objects()
    deconvolution()
    screenshot("table", "cells", "Count objects", count)
    screenshot("panel", "cells", "Denoise", run_and_reveal)
    screenshot("panel_unfolded", "volume", "Denoise", unfold, theme="light")
    screenshot("learning", "dead_leaves", "Learn from a good image", learn)
