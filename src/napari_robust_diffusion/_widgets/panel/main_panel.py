"""The main panel: the selected layers, a strength and a button, with all else folded away."""

from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtCore import QTimer

from ..._api.engine import Layout
from ..._api.operations.outputs import counts_objects, needs_psf
from ..._api.public.layer_axes import GEOMETRY
from ..._api.recipes.recipe import Recipe, layout_for
from ..inputs.labelled import raw_layer
from ..inputs.layer_facts import OUTPUT, SOURCE, SUMMARY, image_layers, level_zero
from ..inputs.layer_sources import NO_IMAGE, Source, channel_of, source_of
from ..inputs.request import Request
from ..live.browsing import Browser, ViewProgress
from ..live.comparing import Comparing
from ..runs.result_layers import NewLayer, Work
from ..runs.run_control import Runs
from ..runs.showing import Presenter
from ..runs.summary_layer import RECORDING, summary_layer
from ..sections.assess_section import AssessSection
from ..sections.axes_section import AxesSection
from ..sections.method_section import AUTOMATIC, BY_HAND, LOADED, MethodSection
from ..sections.output_section import OutputSection
from ..sections.psf_section import PsfSection
from ..sections.recipe_section import RecipeSection
from ..sections.region_choice import RegionChoice
from ..sections.save_section import SaveSection
from ..sections.table_section import TableSection
from .advising import ControlAdviser
from .controls import Fold, guarded, show_exactly, stacked
from .dock import Dock
from .first_view import FirstView
from .following import LayerFollower
from .recipe_facts import psfs_of, starting_keywords, strength_of
from .remarks import AXES, CHECK, METHOD
from .remarks import OUTPUT as OUTPUT_SECTION
from .selection import Selection
from .sentence import CAUTION
from .survey import Survey
from .window import companion

_TABLE = "Table of objects"
_SETTLING = 30  # milliseconds without a change before anything is computed


class Panel(Dock):
    first_outputs: tuple[str, ...] = ("denoised",)
    first_mode = AUTOMATIC

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        viewer = self.viewer
        self._presenter = companion(Presenter, viewer)
        self._browser = companion(Browser, viewer)
        self._loaded: Recipe | None = None
        self._has_time = False  # of the sources as they were last seen
        self._starting_keywords: dict[str, Any] = {}
        self._follower = LayerFollower(self._changed)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refresh)
        self.selection = Selection(viewer)
        self.first = FirstView(self.first_outputs, self._changed)
        self.region = RegionChoice(viewer, self._changed)
        self.comparing = Comparing(viewer, self._presenter, self.first)
        self.survey = Survey(self, self._refresh)
        self.psf = PsfSection(self, self._changed, self.survey.report.fail)
        self.runner.report.subject = lambda: self.selection.layers
        self.runs = Runs(self._presenter, self.runner, self.survey.measurements, self._on_results)
        self.saving = SaveSection(viewer, self.runner, self.runs)
        self.tables = TableSection(self, self._changed)
        self.view_progress = ViewProgress(self._browser, self.warnings)
        self.axes = AxesSection(self._changed)
        self.method = MethodSection(self._changed)
        self.output = OutputSection(self._changed)
        self.recipes = RecipeSection(self, self.survey.measurements, self._changed)
        self.assessing = AssessSection(self, self.survey.measurements, self._presenter)
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        sections = {
            _TABLE: self.tables.details,
            AXES: self.axes.widget,
            METHOD: self.method.widget,
            OUTPUT_SECTION: self.output.widget,
            "Pictures": self.survey.plots,
            CHECK: self.assessing.widget,
            "Repeat": self.recipes.widget,
        }
        self.folds = {title: Fold(title, content) for title, content in sections.items()}
        self.warnings.adviser = ControlAdviser(self.folds, self.method, self.output)
        self.fill(
            self.first.widget,
            self.psf.widget,
            self.region.widget,
            self.first.run_button,
            self.runner,
            self.runs.offers,
            self.warnings,
            self.saving.widget,
            self.tables.buttons,
            self.view_progress,
            self.survey.report,
            stacked(*self.folds.values(), spacing=0),
        )
        self.method.mode.value = self.first_mode
        if self.first_mode == BY_HAND:
            self.folds[METHOD].expand(animate=False)

    def _connect(self) -> None:
        self.first.run_button.clicked.connect(guarded(self._run, self.runner.report.fail))
        self.first.summarise.clicked.connect(guarded(self._summarise, self.runner.report.fail))
        self.first.all_channels.clicked.connect(self.selection.add_other_channels)
        self.method.mode.changed.connect(self._on_mode)
        for title in (_TABLE, "Pictures"):
            self.folds[title].toggled.connect(self._changed)
        self.runner.state_changed.connect(self._on_runner_state)
        self.follow_layer_list(self._on_layer_list)
        self.links.follow(self.viewer.layers.selection.events.changed, self._on_selection)
        self.links.follow(self.viewer.events.theme, self._changed)
        self.links.follow(self.viewer.dims.events.ndisplay, self._changed)
        self._follow_selected()

    # What the controls say

    def sources(self) -> list[Source]:
        self.axes.show_layers(self.selection.layers)
        sources = self.axes.sources()
        self._has_time = any(source.has_time for source in sources)
        self.first.over_time.visible = self._offers_time
        self.first.summarise.visible = self._has_time and counts_objects(self.first.outputs)
        if self._asks_for_psf:
            self.psf.show_what_applies(sources)
        return sources

    def request(self) -> Request:
        fixed = self._loaded if self.method.mode.value == LOADED else None
        options = {} if fixed else self.method.options(self.axes.is_coupled)
        if self.first.over_time.value and self._offers_time:
            options["over_time"] = True
        return Request(
            options=options,
            strength=self.first.strength.value,
            settings=self.output.settings(self.first.outputs, self._is_by_hand),
            outputs=self.first.outputs,
            dtype=self.output.dtype.value,
            fixed=fixed,
            tunes_each=self.recipes.retune.value,
            blurs=self.psf.blurs(self.selection.layers) if self._asks_for_psf else None,
        )

    @property
    def by_planes(self) -> bool:
        return self.axes.planes.value

    @property
    def _is_by_hand(self) -> bool:
        if self.method.mode.value == LOADED and self._loaded:
            return strength_of(self._loaded) is None
        return bool(self.method.mode.value == BY_HAND)

    @property
    def _asks_for_psf(self) -> bool:
        is_loaded = self.method.mode.value == LOADED and self._loaded and psfs_of(self._loaded)
        return needs_psf(self.first.outputs) and not is_loaded

    @property
    def _offers_time(self) -> bool:
        return self._has_time and self.method.mode.value == AUTOMATIC

    @property
    def is_busy(self) -> bool:
        divider = self.comparing.divider
        is_drawing = self._browser.is_busy or (divider is not None and divider.is_busy)
        return super().is_busy or self._timer.isActive() or is_drawing

    # What the user does

    def _run(self) -> None:
        sources = self.sources()
        request = self.request()
        if counts_objects(request.outputs):
            sources = [self._with_siblings(source) for source in sources]
        self.runs.start(sources, request, self.output.destination.value, self.region.shapes)

    def _summarise(self) -> None:
        def show(found: NewLayer) -> None:
            (layer,) = self._presenter.add([found])
            self.viewer.layers.selection.active = layer
            self.method.automatic["texture"].value = "keep"  # a cell may be as small as a pixel
            self.runner.conclude("Press Run to find the regions in this picture.")

        source = self.sources()[0]
        self.runner.start("Summarising", partial(summary_layer, source), show, source.layers)

    def _with_siblings(self, source: Source) -> Source:
        """Add the layers that objects are measured in: all channels of the raw image."""
        raw = [raw_layer(self.viewer, layer) for layer in source.layers]
        if any(level_zero(layer).shape != source.channels[0].shape for layer in raw):
            raw = source.layers  # it is the result for a region
        layers = self.selection.all_channels_with(raw)
        return replace(source, siblings=tuple(map(channel_of, layers)))

    def sources_under(self, labels: Any) -> list[Source]:
        """Return the images that labels may be measured on, the likeliest first."""
        images = image_layers(self.viewer)
        own = [each for each in images if each.unique_id == labels.metadata.get(SOURCE)]
        # Our own labels know the axes that they were found with.
        geometry = labels.metadata.get(GEOMETRY)
        if own and own[0].metadata.get(OUTPUT) == SUMMARY:  # their traces are in the recording
            own, geometry = [raw_layer(self.viewer, own[0])], own[0].metadata[RECORDING]
        chosen = (
            {layer: each for each in self.sources() for layer in each.layers}
            if self.selection.layers
            else {}
        )
        found = [chosen.get(layer) or source_of([layer], geometry, self.by_planes) for layer in own]
        found += chosen.values()
        found += [source_of([layer]) for layer in images if layer not in chosen]
        return [self._with_siblings(source) for source in found]

    def use_recipe(self, recipe: Recipe) -> None:
        self._loaded = recipe
        if (strength := strength_of(recipe)) is not None:
            show_exactly(self.first.strength, strength)
        self.output.show_recipe(recipe)
        self.method.offer_recipe()
        self.runner.report.say(
            "Using the loaded recipe. To tune again, choose Automatic under Method."
        )
        self._changed()

    def _changed(self, *_: Any) -> None:
        self._timer.start(_SETTLING)

    def _on_mode(self, mode: str) -> None:
        if mode == BY_HAND:
            self.method.start_from(self._starting_keywords)

    def _on_selection(self, *_: Any) -> None:
        if self._presenter.is_arranging:
            return
        self.tables.take_selection()
        self.saving.refresh()
        before = self.selection.layers
        self.selection.update()
        if self.selection.layers != before:
            self.runs.withdraw_offers()
            self._follow_selected()

    def _follow_selected(self) -> None:
        self._follower.follow(self.selection.layers)
        self._changed()

    def _on_layer_list(self, *_: Any) -> None:
        # Layers are not added or removed from here, as napari is still telling others of this one.
        self.runs.forget_deleted(self.viewer.layers)
        self.region.refresh()
        self._on_selection()
        self._changed()

    def _on_results(self) -> None:
        self.first.preview_tick.value = False
        self.comparing.clear()
        if counts_objects(self.first.outputs):
            self.folds[_TABLE].expand(animate=False)

    def _on_runner_state(self) -> None:
        is_idle = not self.runner.task.is_running
        self.first.run_button.enabled = is_idle
        self.survey.tells_time = is_idle
        self.recipes.widget.enabled = is_idle
        self.assessing.widget.enabled = is_idle
        self.tables.buttons.setEnabled(is_idle)
        self._changed()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._changed()

    def hideEvent(self, event: Any) -> None:
        super().hideEvent(event)
        if not event.spontaneous():  # as it is when the window is minimised
            self.comparing.end()

    def shut_down(self) -> None:
        self.comparing.end()
        self._follower.follow([])
        self.tables.shut_down()
        self._timer.stop()
        super().shut_down()

    # Bringing all up to date

    def _show_state(self) -> None:
        layers = self.selection.layers
        self.first.show_layers(layers, has_other_channels=bool(self.selection.other_channels()))
        self.saving.refresh()
        self.warnings.refresh()
        has_labels = self.tables.show_layers()
        self.folds[_TABLE].setVisible(has_labels)
        if has_labels and self.folds[_TABLE].isExpanded():
            self.tables.refresh()
        self.psf.widget.visible = self._asks_for_psf
        self.psf.picture.visible = False
        self.first.strength_row.visible = not self._is_by_hand
        self.recipes.retune.visible = self.method.mode.value != LOADED
        in_region = self.region.shapes is not None
        self.output.show_what_applies(self.first.outputs, self._is_by_hand, in_region)

    def _works(self) -> list[Work] | None:
        """Return what Run would do, or None while it is being measured."""
        if not self.selection.layers:
            self.axes.show_layers([])
            self.psf.show_what_applies([])
            self._has_time = False
            self.first.over_time.visible = self.first.summarise.visible = False
            self.assessing.show_choices([], has_time=False)
            self.survey.stop()
            self.survey.report.say(f"{NO_IMAGE} To work through a folder, open Repeat.")
            return []
        sources = self.sources()
        first = sources[0]
        self.assessing.show_choices(self.selection.layers, first.has_time)
        guesses = dict.fromkeys(source.guesses() for source in sources)
        self.first.guesses.say("\n".join(filter(None, guesses)), CAUTION)
        layout = Layout.of(first.stack.data, first.axes, None, self.axes.is_coupled)
        self.method.set_components(layout.components)
        request = self.request()
        is_needed = self.first.preview_tick.value or self.folds["Pictures"].isExpanded()
        if (recipes := self.survey.recipes(sources, request, is_needed)) is None:
            return None
        layout = layout_for(recipes[0], first.stack.data, first.axes, first.stack.spacing)
        self._starting_keywords = starting_keywords(recipes[0], layout) or self._starting_keywords
        if self.folds["Pictures"].isExpanded():
            self.survey.plot(first, recipes[0], self.viewer.theme, self.content_width)
        if self._asks_for_psf:
            self.psf.draw(first, recipes[0], self.viewer.theme, self.content_width)
        return [Work(each, request, recipe) for each, recipe in zip(sources, recipes, strict=True)]

    def _refresh(self) -> None:
        if not self.isVisibleTo(self.window()):
            return
        try:
            self.comparing.notice_changes(self.selection.layers)
            self.first.guesses.say("")
            self._show_state()
            self.comparing.show(self._works(), self.runs.latest)
        except Exception as error:
            self.survey.stop()
            self.survey.report.fail(error)
            self.comparing.clear()
        self.guard_from_wheel()


class DenoisePanel(Panel):
    pass


class DiffusePanel(Panel):
    first_mode = BY_HAND


class EdgesPanel(Panel):
    first_outputs = ("edges",)


class ObjectsPanel(Panel):
    first_outputs = ("objects",)


class SharpenPanel(Panel):
    first_outputs = ("sharpened",)
