"""Measuring the selected images in the background, and saying and plotting what was found."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..._api.engine import ProgressToken, is_compiling
from ..._api.recipes import duration
from ..._api.recipes.diagnostics import diagnose
from ..._api.recipes.recipe import Recipe
from ..inputs.layer_sources import Source
from ..inputs.request import Request
from ..live.live_data import picture_of
from ..runs import recipe_cache
from ..runs.background import Task
from ..runs.progress_bar import CLOCK_TICK, COMPILING
from ..runs.result_layers import Work
from .messages import Report
from .plots import Plots, draw_diagnostics
from .recipe_facts import object_summary, summary
from .remarks import remark

_MOST_LINES = 4
_LONG_RUN = 10  # seconds


def _descriptions(sources: Sequence[Source]) -> str:
    different = list(dict.fromkeys(source.describe() for source in sources))
    return " ".join(different[:_MOST_LINES])


def _time_needed(
    sources: Sequence[Source], request: Request, found: Sequence[recipe_cache.Measured]
) -> str:
    if not request.outputs:
        return ""
    seconds = sum(
        each.slowness * duration.nominal_seconds(Work(source, request, each.recipe).job)
        for source, each in zip(sources, found, strict=True)
    )
    if seconds < _LONG_RUN:
        return ""
    could_be_fast = request.options.get("fast") is False
    hint = " Fast, under Method, shortens that." if could_be_fast else ""
    return f"\nComputing all of it takes about {duration.in_words(seconds)}.{hint}"


class Survey(QObject):
    """`on_measured` is called when `recipes` has an answer that it did not have before."""

    def __init__(self, parent: Any, on_measured: Callable[[], None]) -> None:
        super().__init__(parent)
        self.tells_time = True  # not during a run, which has its own estimate
        self.measurements = recipe_cache.Measurements()
        self.report = Report(parent.warnings)
        self.plots = Plots("Above: what counts as an edge. Below: the noise at each brightness.")
        self._on_measured = on_measured
        self._measuring = Task(self, self.report.fail)
        self._plotting = Task(self, self.report.fail)
        self._keys: list[Any] = []
        self._description = ""
        self._plotted: Any = None
        self._clock = QTimer(self)
        self._clock.setInterval(CLOCK_TICK)
        self._clock.timeout.connect(self._show_waiting)

    def stop(self) -> None:
        self._measuring.cancel()
        self._keys = []

    def recipes(
        self, sources: Sequence[Source], request: Request, is_needed: bool
    ) -> list[Recipe] | None:
        """A finished recipe for each source. If they are not known yet, measuring starts.

        A result that is computed when viewed is measured only if that `is_needed`: it takes long,
        and the layer is mostly selected just to adjust its look.
        """
        self._description = _descriptions(sources)
        if (found := self.measurements.known(sources, request)) is not None:
            self.stop()
            self._show(sources, request, found)
            return [each.recipe for each in found]
        if not is_needed and any(picture_of(each) for source in sources for each in source.layers):
            self.stop()
            self.report.say(self._description)
            return None
        keys = recipe_cache.keys(sources, request)
        if keys != self._keys:
            self._keys = keys
            work = partial(self.measurements.survey, sources, request)
            self._measuring.start(work, lambda _: self._on_measured())
            self._clock.start()
        self._show_waiting()
        return None

    def _show_waiting(self) -> None:
        if not self._measuring.is_running:
            self._clock.stop()
            return
        waiting = COMPILING if is_compiling() else "Measuring the noise…"
        self.report.say(f"{self._description} {waiting}")

    def _show(
        self, sources: Sequence[Source], request: Request, found: Sequence[recipe_cache.Measured]
    ) -> None:
        lines = [
            f"{summary(each.recipe)} {object_summary(each.recipe, *source.pixel)}".rstrip()
            for source, each in zip(sources, found, strict=True)
        ]
        warnings = [
            remark(warning, source.name, source.channels)
            for source, each in zip(sources, found, strict=True)
            for warning in each.warnings
        ]
        if len(sources) == 1:
            text = f"{self._description} {lines[0]}"
        else:
            named = [f"{each.name}: {line}" for each, line in zip(sources, lines, strict=True)]
            text = "\n• ".join([self._description, *named[:_MOST_LINES]])
        if self.tells_time:
            text += _time_needed(sources, request, found)
        self.report.say(text, warnings)

    def plot(self, source: Source, recipe: Recipe, theme: str, width: int) -> None:
        wanted = (source.key, recipe, theme, width)
        if wanted == self._plotted:
            return
        self._plotted = wanted
        render = self.plots.renderer(theme, width)

        def draw(token: ProgressToken) -> Any:
            found = diagnose(recipe, source.stack.data, source.axes, source.stack.spacing, token)
            return found and render(partial(draw_diagnostics, found))

        self._plotting.start(draw, self.plots.show_picture)
