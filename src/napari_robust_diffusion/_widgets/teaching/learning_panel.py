"""The panel that learns an edge-stopping function from the user's own images."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QTimer

from ..._api.engine import LEARNABLE, SCHEMES, ProgressToken
from ..._api.public.learned_model import Model, learned_in
from ..._api.public.learning import learn
from ..._api.public.scoring import Scores, score
from ..inputs.geometry import geometry_of
from ..inputs.layer_facts import image_layers
from ..inputs.layer_sources import source_of
from ..inputs.request import Request
from ..live.browsing import Browser, ViewProgress
from ..panel.controls import button, choice, column, row, stacked
from ..panel.dialogs import ask_to_open, ask_to_save
from ..panel.dock import Dock
from ..panel.plots import Plots, draw_statistic
from ..panel.sentence import CAUTION, Sentence
from ..panel.window import companion
from ..runs.background import Task
from ..runs.recipe_cache import Measurements
from ..runs.run_control import Runs
from ..runs.showing import Presenter
from ..sections.save_section import SaveSection
from .pairing import likely_pair

_JSON = {"Models": ".json"}
_REPEATS = "R"
_LEARNING_SHARE = 0.9  # of the time; the rest is for scoring
_NOTABLE_GAIN = 0.1  # dB
_GUESS = "The axes are a guess: the last three are taken as space. If not, tick Plane by plane."
_FUNCTION_NAMES = {
    "eigenvalue 1": "Across edges",
    "eigenvalue 2": "Along edges",
    "eigenvalue 3": "Along fibres",
    "noise": "The noise",
}


def _in_plain_words(name: str) -> str:
    """The other functions are named for an axis, or for a diagonal such as Y+X."""
    return _FUNCTION_NAMES.get(name, f"Along {name}")


def _verdict(scores: Scores | None) -> str:
    if scores is None:
        return "There is no score: that takes a noisy image of the same field."
    gain = scores.learned - scores.automatic
    if gain > _NOTABLE_GAIN:
        advice = "The model does better here."
    elif gain < -_NOTABLE_GAIN:
        advice = "The automatic Denoise does better here."
    else:
        advice = "They do equally well here."
    return (
        f"Score (PSNR) on this pair: learned {scores.learned:.1f} dB, automatic "
        f"{scores.automatic:.1f} dB, noisy {scores.noisy:.1f} dB. {advice}"
    )


class LearnPanel(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.model: Model | None = None
        self.runs = Runs(companion(Presenter, self.viewer), self.runner, Measurements())
        self.saving = SaveSection(self.viewer, self.runner, self.runs)
        self._scored: tuple[Any, ...] = ()  # the choices that the score is for
        self._plotting = Task(self, self.runner.report.fail)
        self._is_choosing_for_user = True
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._choose_layers)
        self._build_inputs()
        self._build_model_part()
        self.fill(
            column(self.clean, self.noisy, self.repeats, self.planes, self.scheme),
            self.guesses,
            row(self.learn_button, self.save, self.load),
            self.runner,
            self.runs.offers,
            self.warnings,
            self._model_part,
        )
        self.follow_layer_list(self._on_layer_list)
        self.links.follow(self.viewer.layers.selection.events.changed, self.saving.refresh)
        self.links.follow(self.viewer.events.theme, self._plot)
        self.runner.state_changed.connect(self._show_state)
        self.statistic.changed.connect(self._plot)
        for control in (self.clean, self.noisy, self.repeats, self.planes, self.scheme):
            control.changed.connect(self._show_state)
        for control in (self.clean, self.noisy):
            control.changed.connect(self._stop_choosing)
        self._choose_layers()

    def _build_inputs(self) -> None:
        act = partial(button, on_error=self.runner.report.fail)
        self.clean = choice("Clean", "A long exposure or a frame average.", self._images)
        self.noisy = choice(
            "Noisy",
            "A quick image of the same field. With it, the number of steps is learned too.",
            self._images_or_none,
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
        self.guesses = Sentence()
        self.learn_button = act(
            "Learn", "Fit the image statistics, and derive the function.", self._learn
        )
        self.save = act("Save model…", "Save the model as JSON.", self._save)
        self.load = act("Load model…", "Load a saved model.", self._open)

    def _build_model_part(self) -> None:
        self.scores = Sentence()
        self.statistic = choice(
            "Show",
            "The model has one function for each direction, and one for the noise.",
            self._functions,
        )
        self.plots = Plots(
            "Above: how often each difference between neighbours occurs. Below: how much each is "
            "smoothed, beside the usual function."
        )
        self.target = choice("Apply to", "Any image of the kind that was learned.", self._images)
        self.apply = button(
            "Apply", "Add the denoised image as a new layer.", self._apply, self.runner.report.fail
        )
        self._model_part = stacked(
            self.scores,
            column(self.target),
            self.apply,
            self.saving.widget,
            ViewProgress(companion(Browser, self.viewer), self.warnings),
            column(self.statistic),
            self.plots,
        )

    @property
    def is_busy(self) -> bool:
        return super().is_busy or self._timer.isActive()

    def _functions(self, _: Any) -> list[tuple[str, str]]:
        names = list(self.model.functions) if self.model else []
        return [(_in_plain_words(name), name) for name in names]

    def _choices(self) -> tuple[Any, ...]:
        layers = (each.value and each.value.unique_id for each in (self.clean, self.noisy))
        return (*layers, self.repeats.value, self.planes.value, self.scheme.value)

    def _images(self, _: Any) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in image_layers(self.viewer)]

    def _images_or_none(self, box: Any) -> list[tuple[str, Any]]:
        return [("(none)", None), *self._images(box)]

    def _stop_choosing(self) -> None:
        self._is_choosing_for_user = False

    def _choose_layers(self) -> None:
        """Choose the likeliest pair, until the user has chosen or has learned from it."""
        if self._is_choosing_for_user and (images := image_layers(self.viewer)):
            try:
                clean, noisy = likely_pair(images, list(self.viewer.layers.selection))
            except Exception as error:
                self.runner.report.fail(error)
            else:
                with self.clean.changed.blocked(), self.noisy.changed.blocked():
                    self.clean.value = clean or images[-1]
                    self.noisy.value = noisy
        self._show_state()

    def _on_layer_list(self, *_: Any) -> None:
        self.runs.forget_deleted(self.viewer.layers)
        if self.clean.value not in image_layers(self.viewer):
            self._is_choosing_for_user = True
        for control in (self.clean, self.noisy, self.target):
            chosen = control.value
            with control.changed.blocked():
                control.reset_choices()
                if chosen in control.choices:
                    control.value = chosen
        self._timer.start(0)

    def _show_state(self, *_: Any) -> None:
        is_stack = self.clean.value is not None and self.clean.value.ndim > 2
        is_idle = not self.runner.task.is_running
        self.repeats.visible = is_stack
        self.planes.visible = is_stack
        self.noisy.visible = not (is_stack and self.repeats.value)
        for control in (self.learn_button, self.apply, self.load):
            control.enabled = is_idle
        self.save.enabled = is_idle and self.model is not None
        self._model_part.setVisible(self.model is not None)
        self.saving.refresh()
        if self._choices() != self._scored:
            self.scores.say("")
        is_guess = is_stack and not self.repeats.value and geometry_of(self.clean.value).is_guess
        self.guesses.say(_GUESS if is_guess else "", CAUTION)

    def _learn(self) -> None:
        self._stop_choosing()
        source = source_of([self.clean.value], planes=self.planes.value)
        layers = source.layers
        scheme = self.scheme.value
        pair = [source.stack.data, None]
        options: dict[str, Any] = {
            "axes": source.axes,
            "spacing": source.stack.spacing,
            "repeats": None,
        }
        if self.repeats.value and layers[0].ndim > 2:
            options |= {"axes": _REPEATS + source.axes[1:], "repeats": _REPEATS}
        elif self.noisy.value is not None:
            pair[1] = source_of([self.noisy.value]).stack.data
            layers.append(self.noisy.value)
        self.target.value = layers[-1]

        def work(token: ProgressToken) -> tuple[Model, Scores | None]:
            progress = token.part(0, _LEARNING_SHARE).progress
            model = learn(
                source.stack.data,
                pair[1],
                scheme=scheme,
                progress=progress,
                cancel=token.cancel,
                **options,
            )
            if pair[1] is None and options["repeats"] is None:
                return model, None
            return model, score(model, *pair, token=token, **options)

        self.scores.say("")
        self.runner.start("Learning", work, partial(self._on_learned, self._choices()), layers)

    def _on_learned(self, choices: tuple[Any, ...], found: tuple[Model, Scores | None]) -> None:
        model, scores = found
        self.runner.conclude(self._take(model))
        self._scored = choices
        self.scores.say(_verdict(scores))

    def _take(self, model: Model) -> str:
        """Make this the panel's model, and describe it."""
        self.model = model
        self.scheme.value = model.scheme
        self.scores.say("")
        self.statistic.reset_choices()
        self._show_state()
        self._plot()
        learned = learned_in(model)
        steps = f", {learned.iterations} steps" if learned.iterations else ""
        return f"A {learned.dimensions}-D model for the {model.scheme} scheme{steps}."

    def _plot(self, *_: Any) -> None:
        if self.model is None:
            return
        learned = learned_in(self.model)
        render = self.plots.renderer(self.viewer.theme, self.content_width)
        statistics = {each.name: each for each in (*learned.statistics, learned.noise) if each}
        if chosen := statistics.get(self.statistic.value):
            drawing = partial(draw_statistic, learned, chosen)
            self._plotting.start(lambda _: render(drawing), self.plots.show_picture)

    def _save(self) -> None:
        if self.model and (path := ask_to_save(self, "Save the model", _JSON, "model")):
            self.model.save(path, overwrite=True)  # the dialog has asked
            self.runner.report.say(f"Saved the model to {path}")

    def _open(self) -> None:
        if path := ask_to_open(self, "Load a model", _JSON):
            self.runner.report.say(self._take(Model.load(path)))

    def _apply(self) -> None:
        assert self.model is not None
        planes = learned_in(self.model).dimensions == 2
        source = source_of([self.target.value], planes=planes)
        self.runs.start([source], Request({"edge_stop": self.model}))
