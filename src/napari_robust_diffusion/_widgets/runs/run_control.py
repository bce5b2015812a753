"""Running a request on the selected layers, and showing what comes of it."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from dask.utils import format_bytes

from ..._api.engine import ProgressToken
from ..._api.operations.outputs import counts_objects
from ..inputs.layer_sources import Source
from ..inputs.region import region_of
from ..inputs.request import Request
from ..panel.controls import button, row
from ..panel.remarks import warnings_about
from ..sections.output_section import FILE, FITTING, MEMORY, ON_DEMAND
from . import results
from .file_results import ask_for_result_file, in_files
from .object_features import counts
from .progress_bar import Runner
from .recipe_cache import Measurements
from .region_results import in_region
from .result_layers import NewLayer, Work
from .showing import Presenter


class Runs:
    """`on_results` is called just before new layers are added."""

    def __init__(
        self,
        presenter: Presenter,
        runner: Runner,
        measurements: Measurements,
        on_results: Callable[[], None] = lambda: None,
    ) -> None:
        self.latest: list[tuple[NewLayer, Any]] = []  # what the last run shows, and its layers
        self.made: set[Any] = set()  # the `unique_id` of all its layers, also the hidden ones
        self._conclusion = ""
        self._presenter = presenter
        self._runner = runner
        self._measurements = measurements
        self._on_results = on_results
        self._retry: Callable[[str], None] | None = None
        act = partial(button, on_error=runner.report.fail)
        self.lazy_offer = act(
            "Compute when viewed",
            "Only what you look at is computed.",
            partial(self._take_offer, ON_DEMAND),
        )
        self.file_offer = act(
            "Write to a file…",
            "The result is opened from the file.",
            partial(self._take_offer, FILE),
        )
        self.offers = row(self.lazy_offer, self.file_offer, visible=False)

    def forget_deleted(self, present: Any) -> None:
        self._runner.cancel_if_deleted(present)
        had_results = bool(self.latest)
        self.latest = [
            (new, layer) for new, layer in self.latest if layer in present and new.source in present
        ]
        if had_results and not self.latest and self._runner.report.text == self._conclusion:
            self._runner.report.say("")
        self.withdraw_offers()

    def withdraw_offers(self) -> None:
        if self._retry is not None:
            self._retry = None
            self.offers.visible = False
            self._runner.report.say("")

    def _take_offer(self, destination: str) -> None:
        if self._retry is not None:
            self._retry(destination)

    def _ask_for_files(self, sources: Sequence[Source], request: Request) -> list[Path] | None:
        paths: list[Path] = []
        for source in sources:
            name = f"{source.name}_{request.outputs[0]}"
            caption = f"Write the result for {source.name}"
            path = ask_for_result_file(self._runner, caption, name)
            if path is None:
                return None
            if path in paths:
                raise ValueError(f"Two results cannot both be {path}. Give each its own name.")
            paths.append(path)
        return paths

    def _in_regions(
        self, sources: Sequence[Source], request: Request, shapes: Any
    ) -> list[results.Way]:
        ways: list[results.Way] = []
        needed = 0
        for source in sources:
            region = region_of(shapes, source.layers[0], source.channels[0].shape)
            needed += results.memory_needed(source, request, region)
            ways.append(partial(in_region, region))
        if needed > results.free_memory():
            raise ValueError(f"This needs {format_bytes(needed)} of memory. Draw a smaller region.")
        return ways

    def _ways(
        self, sources: Sequence[Source], request: Request, destination: str
    ) -> list[results.Way] | None:
        """Choose how to compute each source's results. Return None until the user agrees."""
        if destination == FILE:
            paths = self._ask_for_files(sources, request)
            return None if paths is None else [partial(in_files, path) for path in paths]
        is_counting = counts_objects(request.outputs)
        if is_counting and destination == ON_DEMAND:
            raise ValueError(
                "Objects are counted over the whole image. Under Output, keep the result in "
                "memory or in a file; or tick Preview to look at a part."
            )
        chosen = {MEMORY: results.in_memory, ON_DEMAND: results.on_demand}.get(destination)
        ways = [chosen or results.fitting_way(source, request) for source in sources]
        needed = sum(
            results.memory_needed(source, request)
            for source, way in zip(sources, ways, strict=True)
            if way is not results.on_demand
        )
        if needed <= (free := results.free_memory()):
            return ways
        self._runner.report.say(
            f"This needs {format_bytes(needed)} of memory, and {format_bytes(free)} is free. "
            "Instead:",
            is_error=True,
        )
        self._retry = partial(self.start, sources, request)
        self.offers.visible = True
        self.lazy_offer.visible = not is_counting
        return None

    def start(
        self,
        sources: Sequence[Source],
        request: Request,
        destination: str = FITTING,
        shapes: Any = None,
    ) -> None:
        """Start a run. With a Shapes layer, only the region that it encloses is computed."""
        request.check_outputs()
        if shapes is None:
            ways = self._ways(sources, request, destination)
        else:
            ways = self._in_regions(sources, request, shapes)
        if ways is None:
            return
        self.withdraw_offers()

        def work(token: ProgressToken) -> list[NewLayer]:
            found = []
            recipes = self._measurements.recipes(sources, request, token)
            parts = token.parts([math.prod(source.stack.data.shape) for source in sources])
            for source, way, recipe, part in zip(sources, ways, recipes, parts, strict=True):
                with warnings_about(source.name, source.channels):
                    found += way(Work(source, request, recipe), part)
            return found

        show = partial(self._show, is_live=results.on_demand in ways, started=time.monotonic())
        layers = [layer for source in sources for layer in source.layers]
        self._runner.start("Working", work, show, layers)

    def _show(self, found: list[NewLayer], is_live: bool, started: float) -> None:
        self._on_results()
        found = sorted(found, key=lambda new: new.output.height)
        added = list(zip(found, self._presenter.add(found), strict=True))
        self.made = {layer.unique_id for _, layer in added}
        self.latest = [(new, layer) for new, layer in added if new.is_shown]
        if is_live:
            self._conclusion = "Each part is computed when you look at it."
        else:
            self._conclusion = f"Done in {time.monotonic() - started:.1f} s."
        self._conclusion = "\n".join([self._conclusion, *counts(found)])
        self._runner.conclude(self._conclusion)
