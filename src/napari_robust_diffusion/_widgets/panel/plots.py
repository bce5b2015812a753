"""Small plots in napari's theme, drawn in the background and shown as pictures."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import Label
from napari.utils.theme import get_theme
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QSizePolicy

from ..._api.engine import EDGE_STOPS, Array, Learned, Statistic
from ..._api.public.object_table import LABEL, SECONDS, TIME_POINT, Table
from ..._api.recipes.diagnostics import Diagnostics

Drawing = Callable[..., None]  # draws into a pair of axes for each pane

_ORANGE, _BLUE, _GREY = "#e8890c", "#2f8fdd", "#8b929c"
_MATPLOTLIB = threading.Lock()  # its font cache is not thread-safe
_PANE_HEIGHT = 1.55  # inches
_MOST_TRACES, _MOST_BINS = 40, 40
_PSF_GAMMA = 0.4
_TUKEY_HALVED_AT = 1.21  # in scales


class Plots(Label):
    def __init__(self, tooltip: str) -> None:
        super().__init__(tooltip=tooltip)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def renderer(
        self, theme: str, width: int, panes: tuple[int, int] = (2, 1)
    ) -> Callable[[Drawing], Array]:
        """A function that any thread may call, for the size and colours of this moment."""
        colours = get_theme(theme)
        ratio = self.native.devicePixelRatioF()
        text = colours.text.as_hex()
        paper = colours.background.as_hex()

        height = _PANE_HEIGHT * panes[0]

        def render(drawing: Drawing) -> Array:
            with _MATPLOTLIB:
                from matplotlib.backends.backend_agg import FigureCanvasAgg
                from matplotlib.figure import Figure

                figure = Figure(
                    (max(width, 220) / 100, height),
                    100 * ratio,
                    facecolor=paper,
                    layout="constrained",
                )
                drawing(*figure.subplots(*panes, squeeze=False).flat)
                for axes in figure.axes:
                    axes.set_facecolor("none")
                    axes.tick_params(colors=text, labelsize=7, which="both")
                    axes.spines[["top", "right"]].set_visible(False)
                    axes.spines[:].set_color(_GREY)
                    for label in (axes.xaxis.label, axes.yaxis.label):
                        label.set(color=text, size=8, parse_math=False)
                    if axes.get_legend_handles_labels()[0]:
                        axes.legend(fontsize=7, labelcolor=text, frameon=False, loc="upper right")
                canvas = FigureCanvasAgg(figure)
                canvas.draw()
                return np.array(canvas.buffer_rgba())

        return render

    def show_picture(self, rgba: Array | None) -> None:
        if rgba is None:
            self.native.setText("There is no noise to show.")
            return
        height, width, _ = rgba.shape
        picture: Any = QPixmap.fromImage(
            QImage(rgba.tobytes(), width, height, QImage.Format.Format_RGBA8888).copy()
        )
        picture.setDevicePixelRatio(self.native.devicePixelRatioF())
        self.native.setPixmap(picture)


def draw_diagnostics(found: Diagnostics, upper: Any, lower: Any) -> None:
    counts, edges = np.histogram(found.gradients, 60, (0, found.sizes[-1]))
    heights = np.sqrt(counts / max(counts.max(), 1))  # the root keeps the rare edges in sight
    upper.stairs(heights, edges, fill=True, color=_GREY, alpha=0.6, label="pixels")
    upper.plot(
        found.sizes, found.influence / found.influence.max(), color=_BLUE, label="influence ψ"
    )
    upper.axvline(found.edge_threshold, color=_ORANGE, linestyle="--", label="edge threshold")
    upper.set(xlabel="Gradient", yticks=[], xlim=(0, found.sizes[-1]), ylim=(0, 1.1))
    for noise in found.noises[:6]:
        lower.plot(noise.levels, np.sqrt(noise.variances), ".-")
    lower.set(xlabel="Brightness", ylabel="Noise σ")
    lower.set_ylim(0, 1.15 * lower.get_ylim()[1])


def draw_psf(psf: Array, voxel: Mapping[str, float], unit: str, left: Any, right: Any) -> None:
    """Draw the planes XY and XZ through the middle. A 2-D function gets a profile for XZ."""
    order = sorted(voxel, reverse=True)
    psf = psf.transpose([list(voxel).index(letter) for letter in order]) / psf.max()
    reach = {a: voxel[a] * n / 2 for a, n in zip(order, psf.shape, strict=True)}
    across = order[-1]
    planes = {order[0]: psf}
    if psf.ndim == 3:
        planes = {"Y": psf[len(psf) // 2], "Z": psf[:, psf.shape[1] // 2]}
    else:
        n = psf.shape[1]
        right.plot(voxel[across] * (np.arange(n) - n // 2), psf[len(psf) // 2], color=_BLUE)
        right.set(xlabel=f"{across} ({unit})", yticks=[])
    for axes, (letter, plane) in zip((left, right), planes.items(), strict=False):
        extent = (-reach[across], reach[across], reach[letter], -reach[letter])
        axes.imshow(plane**_PSF_GAMMA, "magma", extent=extent, interpolation="nearest")
        axes.set(xlabel=f"{across} ({unit})", ylabel=letter)


def draw_histogram(table: Table, heading: str, row: int | None, axes: Any) -> None:
    values = table[heading].astype(float)
    known = values[np.isfinite(values)]
    axes.hist(known, min(int(len(known) ** 0.5) + 5, _MOST_BINS), color=_BLUE)
    if row is not None:
        axes.axvline(values[row], color=_ORANGE)
    axes.set(xlabel=heading, ylabel="Objects")


def draw_traces(table: Table, heading: str, row: int | None, axes: Any) -> None:
    """Draw the first objects' traces, and that of the chosen row above them."""
    labels, time = table[LABEL], SECONDS if SECONDS in table else TIME_POINT
    for label in np.unique(labels)[:_MOST_TRACES]:
        own = labels == label
        axes.plot(
            table[time][own],
            table[heading][own],
            color=_BLUE if row is None else _GREY,
            linewidth=0.5,
        )
    if row is not None:
        own = labels == labels[row]
        axes.plot(table[time][own], table[heading][own], color=_ORANGE, linewidth=1.2)
    axes.set(xlabel=time, ylabel=heading)


def draw_statistic(learned: Learned, statistic: Statistic, upper: Any, lower: Any) -> None:
    histogram, mixture, curve = statistic.histogram, statistic.mixture, statistic.curve
    densities = histogram.densities(mixture.squared)
    x = np.linspace(0, histogram.quantile(0.999), 400)
    upper.stairs(densities, histogram.edges, fill=True, color=_GREY, alpha=0.6, label="seen")
    upper.plot(x, np.exp(mixture.log_density(x)), color=_ORANGE, label="fitted")
    upper.set(yscale="log", xlim=(0, x[-1]), xlabel="Difference", ylabel="How often")
    upper.set_ylim(np.exp(mixture.log_density(x[-1:]))[0] / 5, 2 * densities.max())
    x = np.linspace(0, 5 * curve.scale, 400)
    lower.plot(
        x,
        replace(curve, weight=1.0).g(x),
        color=_ORANGE,
        label="refined" if learned.refined and statistic is not learned.noise else "learned",
    )
    # Tukey's function falls to a half at 1.21 times its scale.
    lower.plot(
        x,
        EDGE_STOPS["tukey"].g(x, curve.scale / _TUKEY_HALVED_AT),
        "--",
        color=_BLUE,
        label="usual (Tukey)",
    )
    lower.set(xlabel="Difference", ylabel="Smoothing", xlim=(0, x[-1]), ylim=(0, 1.05))
