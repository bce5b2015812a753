"""The controls for repeating a run: recipe files, many layers, a folder, and code."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from qtpy.QtWidgets import QApplication

from .._api.recipe import Recipe
from .._files import batch
from .._files.reading import read
from .._files.streaming import stream
from .._tiling.progress import Cancelled, Watch
from . import snippets
from .controls import ask_path, button, column, image_layers, row
from .layer_facts import RECIPE
from .request import Request, Source
from .tasks import sentence

if TYPE_CHECKING:
    from .panel import Panel

_JSON = ["Recipes (*.json)"]


def _process_folder(
    paths: list[Path], target: Path, request: Request, planes: bool, watch: Watch
) -> list[str]:
    """What went wrong, per file. Outputs that exist are left alone, so a batch can be resumed."""
    names, failures = batch.Names(f"{target}/", len(paths), ".ome.tif"), []
    for number, path in enumerate(paths):
        part = watch.part(number / len(paths), (number + 1) / len(paths))
        try:
            stacks = read(path)
            for series, stack in enumerate(stacks):
                tag = series if len(stacks) > 1 else None
                outputs = {
                    o: name
                    for o in request.outputs
                    if not (name := names.claim(path, o, tag)).exists()
                }
                if outputs:
                    axes = batch.plane_by_plane(stack.axes) if planes else stack.axes
                    recipe = request.finish(
                        request.measure(stack, axes, Watch(cancel=watch.cancel))
                    )
                    own = part.part(series / len(stacks), (series + 1) / len(stacks))
                    stream(
                        recipe,
                        stack,
                        outputs,
                        axes=axes,
                        dtype=request.dtype_for(stack),
                        progress=own.progress,
                        cancel=own.cancel,
                    )
        except Cancelled:
            raise
        except Exception as error:
            failures.append(f"{path.name}: {sentence(error)}")
    return failures


class RecipeSection:
    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        act = partial(button, on_error=panel.complain)
        self.save = act("Save…", "Save all that was measured and chosen, as JSON.", self._save)
        self.load = act("Load…", "Use a saved recipe instead of tuning.", self._load)
        self.take = act(
            "From layer",
            "Use the recipe that made the layer selected in the layer list.",
            self._take,
        )
        self.layers = act(
            "Selected layers", "Run on every image selected in the layer list.", self._run_layers
        )
        self.folder = act(
            "A folder…",
            "Run on every image file in a folder, and write OME-TIFFs. Outputs that exist are "
            "skipped.",
            self._run_folder,
        )
        self.retune = CheckBox(
            text="Tune for each image",
            value=True,
            tooltip="Untick to give all images exactly this recipe, for comparing them.",
        )
        self.python = act(
            "Python",
            "Copy code that gives the same pixels.",
            partial(self._copy, snippets.as_python),
        )
        self.command = act(
            "Command line",
            "Copy a command that gives the same pixels.",
            partial(self._copy, snippets.as_command),
        )
        self.widget = column(
            row(self.save, self.load, self.take, label="Recipe"),
            row(self.layers, self.folder, label="Run on"),
            self.retune,
            row(self.python, self.command, label="Copy as"),
        )

    def _save(self) -> None:
        def write(source: Source, request: Request, recipe: Recipe) -> None:
            recipe.save(path, overwrite=True)  # the dialog has asked
            self._panel.say(f"Saved the recipe to {path}.")

        if path := ask_path(self._panel, "save", "Save the recipe", _JSON, "recipe.json"):
            self._panel.with_recipe(write)

    def _load(self) -> None:
        if path := ask_path(self._panel, "open", "Load a recipe", _JSON):
            self._panel.use_recipe(Recipe.load(path))

    def _take(self) -> None:
        layer = self._panel.viewer.layers.selection.active
        if layer is None or not isinstance(layer.metadata.get(RECIPE), Recipe):
            raise ValueError("In the layer list, select one result of this plugin first.")
        self._panel.use_recipe(layer.metadata[RECIPE])

    def _copy(self, render: Callable[[Source, Request, Recipe], str]) -> None:
        def copy(source: Source, request: Request, recipe: Recipe) -> None:
            QApplication.clipboard().setText(render(source, request, recipe))  # type: ignore[union-attr]
            self._panel.say("Copied to the clipboard.")

        self._panel.with_recipe(copy)

    def _for_others(self, action: Callable[[Request], None]) -> None:
        request = self._panel.request()
        if self.retune.value or request.fixed:
            action(request)
        else:
            self._panel.with_recipe(
                lambda _, request, recipe: action(replace(request, fixed=recipe))
            )

    def _run_layers(self) -> None:
        panel = self._panel
        chosen = [
            layer for layer in image_layers(panel.viewer) if layer in panel.viewer.layers.selection
        ]
        if not chosen:
            raise ValueError("Select one or more images in the layer list first.")
        self._for_others(
            lambda request: panel.run([panel.axes.source(each) for each in chosen], request)
        )

    def _run_folder(self) -> None:
        panel = self._panel
        if not (folder := ask_path(panel, "folder", "The folder of images")):
            return
        if not (paths := batch.images_in(Path(folder))):
            raise ValueError(f"There are no image files in {folder}.")
        if not (target := ask_path(panel, "folder", "The folder for the results")):
            return

        def report(failures: list[str]) -> None:
            done = f"{len(paths) - len(failures)} of {len(paths)} files are done, in {target}."
            panel.runner.message.say("\n".join([done, *failures[:5]]), is_error=bool(failures))

        def start(request: Request) -> None:
            work = partial(_process_folder, paths, Path(target), request, panel.axes.planes.value)
            panel.runner.start(f"Working through {len(paths)} files", work, report)

        self._for_others(start)
