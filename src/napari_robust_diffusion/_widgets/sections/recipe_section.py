"""The controls for repeating a run: recipe files, a folder, and code."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QApplication

from ..._api.engine import ProgressToken
from ..._api.recipes.recipe import Recipe
from ..._files import batch
from ..inputs.layer_facts import RECIPE
from ..inputs.layer_sources import Source
from ..inputs.request import Request
from ..panel.controls import Numbers, button, column, row
from ..panel.dialogs import ask_folder, ask_to_open, ask_to_save
from ..runs.folder_run import run_folder, show_outcomes
from ..runs.progress_bar import Runner
from ..runs.recipe_cache import Measurements
from ..runs.result_layers import Work
from . import snippets

_JSON = {"Recipes": ".json"}


class Host(Protocol):
    """What the section needs of the panel that it is in."""

    viewer: Any
    runner: Runner

    @property
    def by_planes(self) -> bool: ...

    def sources(self) -> list[Source]: ...

    def request(self) -> Request: ...

    def use_recipe(self, recipe: Recipe) -> None: ...


class RecipeSection:
    def __init__(
        self, host: Host, measurements: Measurements, on_change: Callable[[], None]
    ) -> None:
        self._host = host
        self._runner = host.runner
        self._measurements = measurements
        act = partial(button, on_error=host.runner.report.fail)
        self.save = act("Save…", "Save all that was measured and chosen, as JSON.", self._save)
        self.load = act("Load…", "Use a saved recipe instead of tuning.", self._load)
        self.take = act(
            "From layer",
            "Use the recipe that made the layer selected in the layer list.",
            self._take,
        )
        self.folder = act(
            "A folder…",
            "Run on every image file in a folder, and write OME-TIFFs. Outputs that exist are "
            "skipped.",
            self._run_folder,
        )
        self.channel = Numbers(
            label="In channel",
            tooltip="For a folder: the channel to work on, counted from 0. Objects are measured in "
            "all channels.",
        )
        self.channel.native.setPlaceholderText("Each")
        self.retune = CheckBox(
            text="Tune for each image",
            value=True,
            tooltip="Untick to give all layers and files the recipe of the first selected layer, "
            "for comparing them.",
        )
        self.retune.changed.connect(on_change)
        self.python = act(
            "Python",
            "Copy code that gives the same pixels, for the whole image.",
            partial(self._copy, snippets.as_python),
        )
        self.command = act(
            "Command line",
            "Copy a command that gives the same pixels, for the whole image.",
            partial(self._copy, snippets.as_command),
        )
        self.widget = column(
            row(self.save, self.load, self.take, label="Recipe"),
            row(self.folder, label="Run on"),
            self.channel,
            self.retune,
            row(self.python, self.command, label="Copy as"),
        )

    def _when_measured(self, sources: Sequence[Source], act: Callable[[list[Work]], None]) -> None:
        request = self._host.request()

        def measure(token: ProgressToken) -> list[Work]:
            recipes = self._measurements.recipes(sources, request, token)
            return [Work(s, request, recipe) for s, recipe in zip(sources, recipes, strict=True)]

        self._runner.start("Measuring the noise", measure, act)

    def _save(self) -> None:
        def write(works: list[Work]) -> None:
            assert path is not None
            works[0].recipe.save(path, overwrite=True)  # the dialog has asked
            self._runner.conclude(f"Saved the recipe for {works[0].source.name} to {path}")

        sources = self._host.sources()[:1]
        if path := ask_to_save(self._runner, "Save the recipe", _JSON, "recipe"):
            self._when_measured(sources, write)

    def _load(self) -> None:
        if path := ask_to_open(self._runner, "Load a recipe", _JSON):
            self._host.use_recipe(Recipe.load(path))

    def _take(self) -> None:
        layer = self._host.viewer.layers.selection.active
        if layer is None or not isinstance(layer.metadata.get(RECIPE), Recipe):
            raise ValueError("In the layer list, select one result of this plugin first.")
        self._host.use_recipe(layer.metadata[RECIPE])

    def _copy(self, render: Callable[[Sequence[Work]], str]) -> None:
        def copy(works: list[Work]) -> None:
            QApplication.clipboard().setText(render(works))  # type: ignore[union-attr]
            self._runner.report.say("Copied to the clipboard.")

        self._host.request().check_outputs()
        self._when_measured(self._host.sources(), copy)

    def _run_folder(self) -> None:
        request = self._host.request()
        request.check_outputs()
        planes = self._host.by_planes
        channel = self.channel.numbers()
        if channel is not None:
            if isinstance(channel, list) or not channel.is_integer():
                raise ValueError("In channel must be one whole number, or empty.")
            channel = int(channel)
        examples = [] if request.tunes_each or request.fixed else self._host.sources()[:1]
        if not (folder := ask_folder(self._runner, "The folder of images")):
            return
        if not (paths := batch.images_in(folder)):
            raise ValueError(f"There are no image files in {folder}.")
        if not (target := ask_folder(self._runner, "The folder for the results")):
            return

        def work(token: ProgressToken) -> list[batch.Outcome]:
            recipes = self._measurements.recipes(examples, request, token)
            chosen = replace(request, fixed=recipes[0]) if recipes else request
            return run_folder(paths, target, chosen, planes, channel, token)

        show = partial(show_outcomes, self._runner.report, target)
        self._runner.start("Working through the folder", work, show)
