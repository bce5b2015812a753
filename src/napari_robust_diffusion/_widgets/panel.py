"""The main panel: a layer, a strength and a button, with everything else folded away."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSpinBox, PushButton, Slider
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QFrame, QScrollArea, QVBoxLayout, QWidget

from .._api.automatic import Automatic
from .._api.diagnostics import diagnose
from .._api.recipe import Recipe, layout_for
from .._numerics.compiling import is_compiling
from .._numerics.denoising.pipeline import STRONGEST
from .._tiling.layout import Layout
from .._tiling.progress import Watch
from . import output_section as keep
from .axes_section import AxesSection
from .controls import Fold, Sentence, button, column, image_layers, layer_choice, row
from .lifetime import Lifetime
from .method_section import AUTOMATIC, BY_HAND, LOADED, MethodSection
from .plots import Plots, draw_diagnostics
from .preview import Preview
from .recipe_section import RecipeSection
from .request import Request, Source, summary
from .running import Runs
from .tasks import COMPILING, Runner, Task, sentence

_TICKS = {
    "denoised": ("Denoised", "The image without its noise."),
    "edges": ("Edges", "The edges, as a Labels layer."),
    "sharpened": ("Sharpened", "The image with steeper edges, and no more noise."),
    "removed": ("Removed noise", "What was taken away. It should show no structure."),
}
_SETTLING = 30  # milliseconds without a change before anything is computed
_SLIDER_STEPS = 100


class Panel(Container):  # type: ignore[type-arg]
    first_outputs: tuple[str, ...] = ("denoised",)
    first_mode = AUTOMATIC

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._measured: tuple[Any, Recipe | None, Source | None] = (None, None, None)
        self._loaded: Recipe | None = None
        self._tuned_keywords: dict[str, Any] = {}
        self._plotted: Any = None
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)
        self._build_first_view()
        self._build_folds()
        self._measuring = Task(self.native, self.status.complain)
        self._measuring.on_poll = self._show_measuring
        self._plotting = Task(self.native, self.status.complain)
        self.preview = Preview(self.viewer, self.native, self.status.complain)
        self._connect()

    def _build_first_view(self) -> None:
        self.layer = layer_choice(self.viewer, "Image", "The layer to work on.")
        tip = "1 is the estimated optimum and 0 the input. More is smoother, up to flat regions."
        self.strength = FloatSpinBox(
            value=1, min=0, max=STRONGEST, step=0.1, tooltip=tip, label="Strength"
        )
        self.strength.max_width = 85
        # A square law gives the range below 2 nearly half of the slider.
        self.slider = Slider(
            value=round(_SLIDER_STEPS / math.sqrt(STRONGEST)),
            max=_SLIDER_STEPS,
            readout=False,
            tooltip=tip,
        )
        self._strength_row = row(self.slider, self.strength, label="Strength")
        self.ticks = {
            name: CheckBox(text=text, tooltip=hint, value=name in self.first_outputs)
            for name, (text, hint) in _TICKS.items()
        }
        ticks = list(self.ticks.values())
        self.preview_tick = CheckBox(
            text="Preview", tooltip="Show the result for the part in view, following the controls."
        )
        self.flip = PushButton(
            text="Show before", tooltip="Flip between before and after.", enabled=False
        )
        self.run_button = button(
            "Run",
            "Add the ticked results as new layers.",
            lambda: self.run([self.axes.source()], self.request()),
            self.complain,
        )
        self.run_button.native.setStyleSheet("font-weight: bold; padding: 6px;")
        self.runner, self.status = Runner(self._show_state), Sentence()
        self.runs = Runs(self.viewer, self.runner, self._known_recipe, self._on_results)
        ticks_grid = row(column(*ticks[::2], labels=False), column(*ticks[1::2], labels=False))
        self.extend(
            [
                column(self.layer, self._strength_row),
                ticks_grid,
                row(self.preview_tick, self.flip),
                self.run_button,
                self.status,
                self.runner,
                self.runs.offers,
            ]
        )

    def _build_folds(self) -> None:
        self.axes, self.method = (
            AxesSection(self.viewer, self._changed),
            MethodSection(self._changed),
        )
        self.output, self.recipes = keep.OutputSection(self._changed), RecipeSection(self)
        self.plots = Plots("Above: what counts as an edge. Below: the noise at each brightness.")
        sections = {
            "Axes and voxel size": self.axes.widget,
            "Method": self.method.widget,
            "Output": self.output.widget,
            "Pictures": self.plots,
            "Repeat": self.recipes.widget,
        }
        self.folds = {title: Fold(title, content) for title, content in sections.items()}
        inner, self._scroll = QWidget(), QScrollArea()
        layout = QVBoxLayout(inner)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for fold in self.folds.values():
            layout.addWidget(fold)
        layout.addStretch()
        self._scroll.setWidget(inner)
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self.native.layout().addWidget(self._scroll, 1)
        self.native.setMinimumWidth(320)
        self.method.mode.value = self.first_mode
        if self.first_mode == BY_HAND:
            self.folds["Method"].expand(animate=False)

    def _connect(self) -> None:
        self.layer.changed.connect(self._on_layer)
        self.slider.changed.connect(self._on_slider)
        self.strength.changed.connect(self._on_strength)
        self.flip.clicked.connect(lambda: self._show_before(self.flip.text == "Show before"))
        self.method.mode.changed.connect(self._on_mode)
        self.folds["Pictures"].toggled.connect(self._changed)
        for control in (*self.ticks.values(), self.preview_tick):
            control.changed.connect(self._changed)
        viewer, self._lifetime = (
            self.viewer,
            Lifetime(self.native, self._on_hidden, self._on_closed),
        )
        self._lifetime.follow_layers(viewer, self._on_layer_list)
        camera, dims = viewer.scene.camera.events, viewer.dims.events
        for event in (
            camera.center,
            camera.zoom,
            dims.point,
            dims.order,
            dims.ndisplay,
            viewer.canvas.events.size,
        ):
            self._lifetime.follow(event, self._on_view)
        self._lifetime.follow(viewer.events.theme, self._changed)
        if viewer.layers.selection.active in image_layers(viewer):
            self.layer.value = viewer.layers.selection.active
        self._on_layer()

    # What the controls say

    def request(self) -> Request:
        fixed = self._loaded if self.method.mode.value == LOADED else None
        outputs = tuple(name for name, tick in self.ticks.items() if tick.value)
        return Request(
            {} if fixed else self.method.options(self.axes.is_coupled),
            self.strength.value,
            self.output.edges(self._is_by_hand),
            self.output.sharpening(),
            outputs,
            self.output.dtype.value or None,
            fixed,
        )

    @property
    def _is_by_hand(self) -> bool:
        if self.method.mode.value == LOADED and self._loaded:
            return not isinstance(self._loaded._method, Automatic)
        return bool(self.method.mode.value == BY_HAND)

    def say(self, text: str) -> None:
        self.runner.message.say(text)

    def complain(self, error: Exception) -> None:
        self.runner.complain(error)

    # Following the user

    def _changed(self, *_: Any) -> None:
        self._timer.start(_SETTLING)

    def _on_view(self, *_: Any) -> None:
        if self.preview_tick.value:
            self._changed()

    def _on_slider(self, position: int) -> None:
        if position != round(_SLIDER_STEPS * math.sqrt(self.strength.value / STRONGEST)):
            self.strength.value = round(STRONGEST * (position / _SLIDER_STEPS) ** 2 * 20) / 20

    def _on_strength(self, strength: float) -> None:
        if not self.slider.native.findChild(QWidget).hasFocus():
            with self.slider.changed.blocked():
                self.slider.value = round(_SLIDER_STEPS * math.sqrt(strength / STRONGEST))
        self._changed()

    def _on_mode(self, mode: str) -> None:
        if mode == BY_HAND:
            self.method.start_from(self._tuned_keywords)

    def _on_layer(self, *_: Any) -> None:
        self._lifetime.follow_layer(self.layer.value, self._on_layer_edited, self._on_view)
        self.preview.clear()
        if not self.runner.task.is_running and self.layer.value is not None:
            self.say("")
        self._on_layer_edited()

    def _on_layer_edited(self, *_: Any) -> None:
        self._measured = (None, None, None)
        self.axes.show_layer(self.layer.value)
        self._changed()

    def _on_layer_list(self, *_: Any) -> None:
        self.runner.cancel_if_deleted(self.viewer.layers)
        if any(layer not in self.viewer.layers for layer in self.preview.layers.values()):
            self.preview_tick.value = False
        self.layer.reset_choices()
        if self.layer.value is not self.axes.layer:  # the last layer going sends no signal
            self._on_layer()
        self.axes.refresh()
        self._changed()

    def _on_hidden(self) -> None:
        self.preview_tick.value = False
        self.preview.clear()

    def _on_closed(self) -> None:
        self._on_hidden()
        self._timer.stop()
        for task in (self.runner.task, self._measuring, self._plotting):
            task.cancel()

    def _show_before(self, before: bool) -> None:
        self.flip.text = "Show after" if before else "Show before"
        self.preview.set_visible(not before)
        if not self.preview_tick.value:
            self.runs.show_before(before)

    def _show_state(self) -> None:
        idle = not self.runner.task.is_running
        self.run_button.enabled = self.recipes.widget.enabled = idle
        self.flip.enabled = self.preview_tick.value or self.runs.has_results
        self._strength_row.visible = not self._is_by_hand
        self.recipes.retune.visible = self.method.mode.value != LOADED
        self.output.show_what_applies(
            [name for name, tick in self.ticks.items() if tick.value], self._is_by_hand
        )

    # Measuring, and all that waits for it

    def _refresh(self) -> None:
        self._show_state()
        if not self.preview_tick.value:
            self.preview.clear()
        try:
            source = self.axes.source()
            self.method.set_components(
                Layout.of(source.stack.data, source.axes, None, self.axes.is_coupled).components
            )
            request = self.request()
            key = (source.key, request.options, request.fixed)
            if key != self._measured[0]:
                self._measured = (key, None, source)  # holding the source keeps its key unique
                self._measuring.start(
                    partial(request.measure, source.stack, source.axes), self._on_measured
                )
                self._show_measuring()
            elif self._measured[1] is not None:
                self._show_recipe(source, request, request.finish(self._measured[1]))
        except Exception as error:
            self._measuring.cancel()
            self._measured = (None, None, None)
            self.preview.clear()
            self.status.say(sentence(error), is_error=self.layer.value is not None)

    def _show_measuring(self) -> None:
        if self._measuring.is_running and (source := self._measured[2]):
            waiting = (
                COMPILING
                if is_compiling() and not self.runner.task.is_running
                else "Measuring the noise…"
            )
            self.status.say(f"{source.describe()} {waiting}")

    def _on_measured(self, recipe: Recipe) -> None:
        self._measured = (self._measured[0], recipe, self._measured[2])
        self._refresh()

    def _show_recipe(self, source: Source, request: Request, recipe: Recipe) -> None:
        layout = layout_for(recipe, source.stack.data, source.axes, source.stack.spacing)
        self.status.say(f"{source.describe()} {summary(recipe)}")
        if isinstance(recipe._method, Automatic):
            self._tuned_keywords = recipe._method.as_keywords(layout)
        if self.preview_tick.value and request.outputs:
            self.preview.update(source, request, recipe)
        elif self.preview_tick.value:
            self.preview.clear()
        width = self._scroll.viewport().width() - 25  # type: ignore[union-attr]
        plotted = (source.key, recipe, self.viewer.theme, width)
        if self.folds["Pictures"].isExpanded() and plotted != self._plotted:
            self._plotted, render = plotted, self.plots.renderer(self.viewer.theme, width)

            def draw(watch: Watch) -> Any:
                found = diagnose(
                    recipe, source.stack.data, source.axes, source.stack.spacing, watch
                )
                return found and render(partial(draw_diagnostics, found))

            self._plotting.start(draw, self.plots.show_picture)

    def _known_recipe(self, source: Source, request: Request) -> Recipe | None:
        key, recipe, _ = self._measured
        return recipe if key == (source.key, request.options, request.fixed) else None

    def with_recipe(self, action: Callable[[Source, Request, Recipe], None]) -> None:
        """Act on the current recipe: now, or as soon as it has been measured."""
        source, request = self.axes.source(), self.request()
        if known := self._known_recipe(source, request):
            action(source, request, request.finish(known))
        else:
            measuring = partial(request.measure, source.stack, source.axes)
            self.runner.start(
                "Measuring the noise",
                measuring,
                lambda found: action(source, request, request.finish(found)),
            )

    def use_recipe(self, recipe: Recipe) -> None:
        self._loaded = recipe
        if isinstance(recipe._method, Automatic):
            keep.show_exactly(self.strength, recipe._method.strength)
        self.output.show_recipe(recipe)
        self.method.offer_recipe()
        self.say("Using the loaded recipe. To tune again, choose Automatic under Method.")
        self._changed()

    def run(self, sources: Sequence[Source], request: Request) -> None:
        self.runs.start(sources, request, self.output.destination.value)

    def _on_results(self) -> None:
        self._on_hidden()
        self.flip.text = "Show before"
        self.preview.set_visible(True)


class DenoisePanel(Panel):
    pass


class DiffusePanel(Panel):
    first_mode = BY_HAND


class EdgesPanel(Panel):
    first_outputs = ("edges",)


class SharpenPanel(Panel):
    first_outputs = ("sharpened",)
