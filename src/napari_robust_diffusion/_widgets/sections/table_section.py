"""The table of any layer of labels: showing it, choosing its objects, and saving it."""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from ..._api.engine import ProgressToken, is_lazy
from ..._api.public.object_table import (
    LABEL,
    TIME_POINT,
    Choice,
    Table,
    count_in_words,
    size_heading,
)
from ..._files import outlines, tables
from ..inputs.labelled import Labelled, label_layers, labelled
from ..inputs.layer_facts import OUTPUT, level_zero
from ..panel.controls import Numbers, beside, button, choice, column, row, stacked
from ..panel.dialogs import as_file_name, ask_to_save
from ..panel.dock import Links
from ..panel.messages import Report
from ..panel.plots import Plots, draw_histogram, draw_traces
from ..panel.table_view import TableView
from ..runs.background import Task
from ..runs.object_features import as_features

_CSV = {"Tables": ".csv"}
_OUTLINES = {"ImageJ ROIs": ".zip", "GeoJSON": ".geojson"}
_QUICK_PIXELS = 1 << 25  # a table of up to so many follows each edit, and a larger one a button


class TableSection:
    """The host gives `sources_under(layer)`: the images that labels may be measured on."""

    def __init__(self, host: Any, on_change: Callable[[], None]) -> None:
        self._host = host
        self._viewer = host.viewer
        self._runner = host.runner
        self._on_change = on_change
        self._links = Links()
        self._layers: list[tuple[str, Any]] = []
        self._followed: Any = None
        self._edits = 0
        self._asked_for: Any = None  # what the table is of, or is being made of
        self._found: tuple[Labelled, Table] | None = None
        self._shown: Table = {}
        self._drawn: Any = None
        self._row: int | None = None
        self.report = Report(host.warnings)
        self._measuring = Task(host, self.report.fail)
        self._drawing = Task(host, self.report.fail)
        act = partial(button, on_error=self._runner.report.fail)
        self.layer = choice(
            "Labels", "Any layer of labels can be measured.", lambda _: self._layers
        )
        self.min_size = Numbers(label="Smallest size", tooltip="Leave out smaller objects.")
        self.max_size = Numbers(label="Largest size", tooltip="Leave out larger objects.")
        self.drop_border = CheckBox(
            text="Leave out objects at the border",
            tooltip="The border cuts them, so they seem small.",
        )
        self.measure = act("Measure", "Measure the labels as they are now.", self._measure_large)
        self.view = TableView(self._go_to)
        self.plotted = choice("Plot", "The column to draw.", lambda _: list(self._shown)[1:])
        self.picture = Plots("A histogram. For fixed regions on a movie, their traces.")
        self.save = act("Save the table…", "As CSV, for the labels as they are now.", self._save)
        self.export = act("Save outlines…", "As ImageJ ROIs or as GeoJSON.", self._export)
        self._controls = column(self.layer, self.min_size, self.max_size, self.drop_border)
        self._plot = column(column(self.plotted), self.picture, labels=False)
        self.details = stacked(self._controls, self.measure, self.report, self.view, self._plot)
        self._buttons = row(self.save, self.export)
        self.buttons = beside(self._buttons)
        self.buttons.hide()
        self._controls.changed.connect(on_change)
        self.plotted.changed.connect(on_change)

    def shut_down(self) -> None:
        self._links.cut()

    def _on_edit(self, *_: Any) -> None:
        self._edits += 1
        self._on_change()

    def _follow(self, layer: Any) -> None:
        if layer is not self._followed:
            self._links.cut()
            self._followed = layer
            # Undoing an edit is announced only as a new view of the data.
            for name in ("paint", "data", "reload", "set_data") if layer is not None else ():
                self._links.follow(getattr(layer.events, name), self._on_edit)

    def show_layers(self) -> bool:
        """Offer the layers of labels, and return whether there are any. A new one is chosen."""
        known = [layer for _, layer in self._layers]
        layers = label_layers(self._viewer)
        if (named := [(each.name, each) for each in layers]) != self._layers:
            self._layers = named
            self.layer.reset_choices()
            if new := [each for each in layers if each not in known]:
                self.layer.value = new[-1]
        self.buttons.setVisible(bool(layers))
        self._follow(self.layer.value if layers else None)
        return bool(layers)

    def take_selection(self) -> None:
        if (active := self._viewer.layers.selection.active) in self.layer.choices:
            self.layer.value = active

    def _choice(self) -> Choice:
        return Choice(self.min_size.numbers(), self.max_size.numbers(), self.drop_border.value)

    def _labelled(self) -> Labelled:
        return labelled(self.layer.value, self._host.sources_under(self.layer.value))

    def refresh(self) -> None:
        try:
            found = self._labelled()
            is_quick = found.image.data.size <= _QUICK_PIXELS and not is_lazy(found.labels)
            self.measure.visible = not is_quick
            key = (self.layer.value, found.source and found.source.key, self._version(is_quick))
            if key != self._asked_for:
                self._asked_for, self._found = key, None
                self._measuring.cancel()
                if is_quick:
                    self._measuring.start(found.table, partial(self._on_measured, found))
            self._show()
        except Exception as error:
            self.report.fail(error)

    def _version(self, is_quick: bool) -> Any:
        """Return what changes with the labels. A mere change of view also counts as an edit."""
        data = level_zero(self.layer.value)
        return zlib.crc32(np.ascontiguousarray(data).data) if is_quick else self._edits

    def _measure_large(self) -> None:
        found = self._labelled()

        def done(table: Table) -> None:
            self._runner.conclude("")
            self._on_measured(found, table)

        self._runner.start("Measuring", found.table, done, [self.layer.value])

    def _on_measured(self, found: Labelled, table: Table) -> None:
        self._found = found, table
        if self._followed is not None and OUTPUT in self._followed.metadata:
            self._followed.features = as_features(table)
        self._on_change()

    def _show(self) -> None:
        if self._found is None:
            if not self._measuring.is_running and self.measure.visible:
                self.report.say("Press Measure to see the table of the labels as they are now.")
                self.view.hide()
                self._plot.visible = False
            return
        found, whole = self._found
        chosen = self._choice()
        if self._drawn is None or self._drawn[0] is not whole or self._drawn[1] != chosen:
            self._shown, self._row = chosen.of(whole), None
            self._show_table(found, len(whole[LABEL]))
        wanted = (whole, chosen, self.plotted.value, self._row, self._viewer.theme)
        if self._drawn is None or self._drawn[0] is not whole or self._drawn[1:] != wanted[1:]:
            self._drawn = wanted
            self._draw()

    @property
    def _has_traces(self) -> bool:
        labels = self._shown[LABEL]
        return TIME_POINT in self._shown and len(np.unique(labels)) < len(labels)

    def _show_table(self, found: Labelled, rows: int) -> None:
        table = self._shown
        self.view.show_table(table)
        self.view.show()
        self._plot.visible = True
        is_new = list(table)[1:] != list(self.plotted.choices)
        self.plotted.reset_choices()
        means = [each for each in table if each.startswith("mean intensity")]
        if is_new:
            self.plotted.value = means[0] if means and self._has_traces else size_heading(table)
        for control in (self.min_size, self.max_size):
            control.native.setPlaceholderText(size_heading(table))
        words = [f"{count_in_words(table)}."]
        if left_out := rows - len(table[LABEL]):
            words.append(f"{left_out:,} more are left out.")
        words.append(_origin(found))
        self.report.say(" ".join(words), self._measuring.warnings, layers=[self._followed])

    def _draw(self) -> None:
        draw = draw_traces if self._has_traces else draw_histogram
        render = self.picture.renderer(self._viewer.theme, self._host.content_width, panes=(1, 1))
        drawing = partial(draw, self._shown, self.plotted.value, self._row)
        self._drawing.start(lambda _: render(drawing), self.picture.show_picture)

    def _go_to(self, row: int) -> None:
        if self._found is None or self._followed is None:
            return
        layer, table = self._followed, self._shown
        place = self._found[0].place_of(table, row)
        dims = self._viewer.dims
        own = len(place) - layer.ndim  # fixed regions lack the movie's first axes
        point = layer.data_to_world(place[own:])
        if own and (source := self._found[0].source) is not None:
            point = (*source.layers[0].data_to_world(place)[:own], *point)
        dims.set_point(range(dims.ndim - len(point), dims.ndim), point)
        whole = (*dims.point[: dims.ndim - len(point)], *point)
        self._viewer.scene.camera.center = tuple(whole[axis] for axis in dims.displayed)
        layer.selected_label = int(table[LABEL][row])
        self._row = row
        self._on_change()

    def _write(self, caption: str, types: dict[str, str], write: Callable[..., None]) -> None:
        """The labels are always measured afresh: an edit in place may have gone unannounced."""
        layer, found, chosen = self.layer.value, self._labelled(), self._choice()
        if (path := ask_to_save(self._runner, caption, types, as_file_name(layer.name))) is None:
            return

        def work(token: ProgressToken) -> Table:
            table = chosen.of(found.table(token))
            write(path, found, table, token)
            return table

        def done(table: Table) -> None:
            self._runner.conclude(f"Saved {count_in_words(table)} to {path}\n{_origin(found)}")

        self._runner.start("Measuring", work, done, [layer])

    def _save(self) -> None:
        def write(path: Path, _: Labelled, table: Table, token: ProgressToken) -> None:
            tables.write_csv(path, table, overwrite=True)  # the dialog has asked

        self._write("Save the table of objects", _CSV, write)

    def _export(self) -> None:
        def write(path: Path, found: Labelled, table: Table, token: ProgressToken) -> None:
            outlines.write_for(path, found.stack, table, True, token)

        self._write("Save the outlines of the objects", _OUTLINES, write)


def _origin(found: Labelled) -> str:
    if found.source is None:
        return "No image of their size is open, so there are no intensities."
    layers = found.source.siblings or found.source.channels
    return f"Intensities are from {', '.join(each.state['name'] for each in layers)}."
