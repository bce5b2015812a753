"""The button that saves results, in the background."""

from functools import partial
from typing import Any

from ..files import result_files
from ..inputs.layer_facts import OUTPUT, TEMPORARY
from ..panel.controls import button
from ..panel.dialogs import as_file_name
from ..runs.file_results import ask_for_result_file, file_names
from ..runs.progress_bar import Runner
from ..runs.run_control import Runs


class SaveSection:
    def __init__(self, viewer: Any, runner: Runner, runs: Runs) -> None:
        self._viewer = viewer
        self._runner = runner
        self._runs = runs
        self.widget = button("Save…", "", self._save, runner.report.fail)
        self.widget.visible = False
        runner.state_changed.connect(self.refresh)

    def _layers(self) -> list[Any]:
        """Return the results that are selected in the layer list, or else the last run's."""
        layers = self._viewer.layers
        results = [e for e in layers if OUTPUT in e.metadata and TEMPORARY not in e.metadata]
        selected = [layer for layer in results if layer in layers.selection]
        return selected or [layer for layer in results if layer.unique_id in self._runs.made]

    def refresh(self, *_: Any) -> None:
        layers = self._layers()
        which = "selected" if any(e in self._viewer.layers.selection for e in layers) else "last"
        self.widget.visible = bool(layers)
        self.widget.enabled = not self._runner.task.is_running
        self.widget.tooltip = (
            f"Save the {which} results, with their voxel size and recipe. Select results in the "
            "layer list to save only those."
        )

    def _save(self) -> None:
        layers = self._layers()
        groups = result_files.grouped(self._viewer, layers)
        first = next(iter(groups.values()))[0].stack.name
        caption = f"Save {first}" + (f" and {len(layers) - 1} more" if len(layers) > 1 else "")
        if (path := ask_for_result_file(self._runner, caption, first)) is None:
            return
        paths = file_names(path, [as_file_name(word) for word in groups])
        files = dict(zip(paths.values(), groups.values(), strict=True))

        def done(_: None) -> None:
            self._runner.conclude("\n".join(f"Saved {each}" for each in files))

        self._runner.start("Saving", partial(result_files.save, files), done, layers)
