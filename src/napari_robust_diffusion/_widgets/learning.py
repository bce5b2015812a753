"""The panel that learns an edge-stopping function from the user's own images."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, Container

from .._api.model import Model, learn
from .._numerics.learning.learned import LEARNABLE
from .._numerics.schemes import SCHEMES
from .._tiling.layout import SPATIAL
from .._tiling.progress import Watch
from . import results
from .axes_section import source_of
from .controls import ask_path, button, choice, column, layer_choice, row
from .layer_files import LayerData
from .lifetime import Lifetime
from .plots import Plots, draw_statistic
from .request import Request
from .showing import add_results
from .tasks import Runner, Task

_JSON = ["Models (*.json)"]


class LearnPanel(Container):  # type: ignore[type-arg]
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(labels=False)
        viewer = self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.model: Model | None = None
        self.runner = Runner(self._show_state)
        act = partial(button, on_error=self.runner.complain)
        self.clean = layer_choice(viewer, "Clean", "A long exposure or a frame average.")
        self.noisy = layer_choice(
            viewer,
            "Noisy",
            "A quick image of the same field. With it, the number of steps is learned too.",
            "(none)",
        )
        self.repeats = CheckBox(
            text="Clean is repeated frames",
            tooltip="Its first axis repeats one scene, and stands in for a pair.",
        )
        self.planes = CheckBox(
            text="Plane by plane", tooltip="Learn and apply in 2-D, also for volumes."
        )
        self.scheme = choice(
            "Scheme",
            "A model works only with the scheme that it was learned for.",
            [(SCHEMES[name].label, name) for name in LEARNABLE],
        )
        self.scheme.value = "tensor"
        self.learn_button = act(
            "Learn", "Fit the image statistics, and derive the function.", self._learn
        )
        self.save = act("Save…", "Save the model as JSON.", self._save)
        self.load = act("Load…", "Load a saved model.", self._open)
        self.statistic = choice(
            "Show",
            "The direction or eigenvalue to show.",
            lambda _: list(self.model.functions) if self.model else [],
        )
        self.plots = Plots(
            "Above: the statistics and their fit. Below: the function, beside Tukey's."
        )
        self.target = layer_choice(viewer, "Apply to", "Any image of the kind that was learned.")
        self.apply = act("Apply", "Add the denoised image as a new layer.", self._apply)
        self._plotting = Task(self.native, self.runner.message.complain)
        self._with_model = column(
            column(self.statistic), self.plots, column(self.target), self.apply, labels=False
        )
        inputs = column(self.clean, self.noisy, self.repeats, self.planes, self.scheme)
        self.extend(
            [inputs, row(self.learn_button, self.save, self.load), self.runner, self._with_model]
        )
        self.native.layout().addStretch()
        self.native.setMinimumWidth(320)
        self._lifetime = Lifetime(self.native, lambda: None, self.runner.task.cancel)
        self._lifetime.follow_layers(viewer, self._on_layer_list)
        self._lifetime.follow(viewer.events.theme, self._plot)
        self.statistic.changed.connect(self._plot)
        for control in (self.clean, self.repeats):
            control.changed.connect(self._show_state)
        self._show_state()

    def _on_layer_list(self, *_: Any) -> None:
        self.runner.cancel_if_deleted(self.viewer.layers)
        for control in (self.clean, self.noisy, self.target):
            control.reset_choices()

    def _show_state(self, *_: Any) -> None:
        is_stack = self.clean.value is not None and self.clean.value.ndim > 2
        self.repeats.visible = self.planes.visible = is_stack
        self.noisy.visible = not (is_stack and self.repeats.value)
        self.learn_button.enabled = self.apply.enabled = not self.runner.task.is_running
        self.save.enabled = self._with_model.visible = self.model is not None

    def _learn(self) -> None:
        clean = source_of(self.clean.value, self.planes.value)
        axes, options = clean.axes, {"scheme": self.scheme.value, "spacing": clean.stack.spacing}
        layers, noisy = list(clean.layers), None
        if self.repeats.value and clean.layers[0].ndim > 2:
            axes, options["repeats"] = "R" + axes[1:], "R"
        elif self.noisy.value is not None:
            noisy = source_of(self.noisy.value).stack.data
            layers.append(self.noisy.value)
            self.target.value = self.noisy.value

        def work(watch: Watch) -> Model:
            return learn(
                clean.stack.data,
                noisy,
                axes=axes,
                progress=watch.progress,
                cancel=watch.cancel,
                **options,
            )

        self.runner.start("Learning", work, self._take, layers)

    def _take(self, model: Model) -> None:
        self.model, learned = model, model._learned
        self.scheme.value = model.scheme
        steps = f", {learned.iterations} steps" if learned.iterations else ""
        self.runner.message.say(
            f"A {learned.dimensions}-D model for the {model.scheme} scheme{steps}."
        )
        self.statistic.reset_choices()
        self._show_state()
        self._plot()

    def _plot(self, *_: Any) -> None:
        if self.model is None:
            return
        learned, render = (
            self.model._learned,
            self.plots.renderer(self.viewer.theme, self.native.width() - 25),
        )
        statistics = {each.name: each for each in (*learned.statistics, learned.noise) if each}
        if chosen := statistics.get(self.statistic.value):
            drawing = partial(draw_statistic, learned, chosen)
            self._plotting.start(lambda _: render(drawing), self.plots.show_picture)

    def _save(self) -> None:
        if self.model and (path := ask_path(self, "save", "Save the model", _JSON, "model.json")):
            self.model.save(path, overwrite=True)  # the dialog has asked
            self.runner.message.say(f"Saved the model to {path}.")

    def _open(self) -> None:
        if path := ask_path(self, "open", "Load a model", _JSON):
            self._take(Model.load(path))

    def _apply(self) -> None:
        assert self.model is not None
        request, source = Request({"edge_stop": self.model}), source_of(self.target.value)
        if self.model._learned.dimensions == 2 and all(letter in source.axes for letter in SPATIAL):
            source = source_of(self.target.value, planes=True)
        fits = results.memory_needed(source, request) <= results.free_memory()
        way = results.fitting_way(source) if fits else results.on_demand

        def work(watch: Watch) -> list[LayerData]:
            recipe = request.measure(source.stack, source.axes, Watch(cancel=watch.cancel))
            return way(source, request, recipe, watch)

        def show(found: list[LayerData]) -> None:
            add_results(self.viewer, source.layers, found, way is results.on_demand)
            self.runner.message.say("Done.")

        self.runner.start("Working", work, show, source.layers)
