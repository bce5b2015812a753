"""Running requests from the panel, and flipping between their results and their sources."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from dask.utils import format_bytes

from .._api.recipe import Recipe
from .._tiling.progress import Watch
from . import results
from .controls import ask_path, button, row
from .layer_files import LayerData
from .output_section import FILE, MEMORY, ON_DEMAND
from .request import Request, Source
from .showing import add_results
from .tasks import Runner

_FILE_TYPES = ("OME-Zarr (*.ome.zarr)", "OME-TIFF (*.ome.tif)")


class Runs:
    """`known` gives a recipe that is measured already, and `on_results` comes before new layers."""

    def __init__(
        self,
        viewer: Any,
        runner: Runner,
        known: Callable[[Source, Request], Recipe | None],
        on_results: Callable[[], None],
    ) -> None:
        self._viewer, self._runner, self._known, self._on_results = (
            viewer,
            runner,
            known,
            on_results,
        )
        self._again: Callable[[str], None] = print
        self._sources: list[Any] = []
        self._shown: list[Any] = []
        act = partial(button, on_error=runner.complain)
        self.lazy_offer = act(
            "Compute when viewed",
            "Only what you look at is computed.",
            lambda: self._again(ON_DEMAND),
        )
        self.file_offer = act(
            "Write to a file…", "The result is opened from the file.", lambda: self._again(FILE)
        )
        self.offers = row(self.lazy_offer, self.file_offer, visible=False)

    @property
    def has_results(self) -> bool:
        return any(layer in self._viewer.layers for layer in self._shown)

    def show_before(self, before: bool) -> None:
        only_edges = all(layer.metadata["output"] == "edges" for layer in self._shown)
        for layer in self._shown:
            layer.visible = not before
        for layer in self._sources:
            layer.visible = before or only_edges or layer.blending != "additive"

    def _way(self, source: Source, request: Request, destination: str) -> results.Way | None:
        """How to compute a source's results; None if the user has yet to decide, or declined."""
        if destination == FILE:
            caption = f"Write the result for {source.stack.name}"
            path = ask_path(self._runner, "save", caption, _FILE_TYPES, "result.ome.zarr")
            return partial(results.in_files, Path(path).absolute()) if path else None
        if destination == ON_DEMAND:
            return results.on_demand
        way = results.in_memory if destination == MEMORY else results.fitting_way(source)
        needed, free = results.memory_needed(source, request), results.free_memory()
        if way is results.on_demand or needed <= free:
            return way
        self._runner.message.complain(
            f"This needs {format_bytes(needed)} of memory, and {format_bytes(free)} is free. "
            "Instead:"
        )
        self.offers.visible = True
        return None

    def start(self, sources: Sequence[Source], request: Request, destination: str) -> None:
        if not request.outputs:
            raise ValueError("Tick at least one result, such as Denoised.")
        self._again, self.offers.visible, jobs = partial(self.start, sources, request), False, []
        for source in sources:
            if (way := self._way(source, request, destination)) is None:
                return
            jobs.append((source, way, self._known(source, request)))

        def work(watch: Watch) -> list[list[LayerData]]:
            found, quietly = [], Watch(cancel=watch.cancel)
            for number, (source, way, known) in enumerate(jobs):
                recipe = known or request.measure(source.stack, source.axes, quietly)
                part = watch.part(number / len(jobs), (number + 1) / len(jobs))
                found.append(way(source, request, request.finish(recipe), part))
            return found

        is_slow = any(way is results.on_demand for _, way, _ in jobs)
        layers = [layer for source in sources for layer in source.layers]
        self._runner.start(
            "Working", work, partial(self._show, sources, is_slow, time.monotonic()), layers
        )

    def _show(
        self, sources: Sequence[Source], is_slow: bool, started: float, found: list[list[LayerData]]
    ) -> None:
        self._on_results()
        added = []
        for source, layers in zip(sources, found, strict=True):
            added += add_results(self._viewer, source.layers, layers, is_slow)
        self._sources = [layer for source in sources for layer in source.layers]
        self._shown = [layer for layer in added if layer.visible]
        note = f"Done in {time.monotonic() - started:.1f} s."
        if is_slow:
            note = "Each part is computed when you look at it."
            if any(layer.multiscale for layer in added):
                note += " Zoom in: the coarser levels only stand in for it."
        self._runner.message.say(note)
