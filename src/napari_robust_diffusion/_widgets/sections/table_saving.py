"""The button that saves the measures of a layer of objects."""

from typing import Any

from ..._api.operations.outputs import OUTPUTS
from ..._files import tables
from ..inputs.layer_facts import OUTPUT, TEMPORARY
from ..panel.controls import button
from ..panel.dialogs import as_file_name, ask_to_save
from ..runs.object_features import NAPARI_INDEX
from ..runs.progress_bar import Runner

_CSV = {"Tables": ".csv"}


def _has_table(layer: Any) -> bool:
    output = OUTPUTS.get(str(layer.metadata.get(OUTPUT)))
    is_objects = output is not None and output.is_counted and TEMPORARY not in layer.metadata
    return is_objects and NAPARI_INDEX in getattr(layer, "features", ())


class TableSaving:
    def __init__(self, viewer: Any, runner: Runner) -> None:
        self._viewer = viewer
        self._runner = runner
        self.widget = button(
            "Save the table of objects…",
            "Their sizes, centres and intensities as CSV: of the selected layer of objects, or "
            "else the topmost.",
            self._save,
            on_error=runner.report.fail,
        )
        self.refresh()

    def _layer(self) -> Any | None:
        layers = list(filter(_has_table, self._viewer.layers))
        selected = [layer for layer in layers if layer in self._viewer.layers.selection]
        return (selected or layers or [None])[-1]

    def refresh(self) -> None:
        self.widget.visible = self._layer() is not None

    def _save(self) -> None:
        if (layer := self._layer()) is None:
            return
        caption = f"Save the table of {layer.name}"
        if path := ask_to_save(self._runner, caption, _CSV, as_file_name(layer.name)):
            features = layer.features.drop(columns=NAPARI_INDEX)
            table = {str(name): column.to_numpy() for name, column in features.items()}
            tables.write_csv(path, table, overwrite=True)  # the dialog has asked
            self._runner.report.say(f"Saved the {len(features):,} rows of {layer.name} to {path}")
