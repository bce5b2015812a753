"""What scripts/run shows: `viewer` opens napari, and `picture` writes before_after.png."""

import sys
from pathlib import Path

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import samples


def viewer():
    import napari

    window = napari.Viewer()
    window.open_sample("napari-robust-diffusion", "cells")
    window.window.add_plugin_dock_widget("napari-robust-diffusion", "Denoise")
    napari.run()


def picture():
    from matplotlib.figure import Figure

    print("Denoising a sample. The first run also compiles, which takes about ten seconds.")
    noisy = samples.cells()
    recipe = rd.tune(noisy)
    shown = {"Before": noisy, "After": recipe.apply(noisy)}
    figure = Figure((11, 5.8), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 2), shown.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=98, vmax=140)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path := Path("before_after.png").absolute())
    print(f"{recipe}\nWrote {path}")


if __name__ == "__main__":
    {"viewer": viewer, "picture": picture}[sys.argv[1]]()
