"""Measuring recipes once, for the status line, the preview and Run to share."""

import threading
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..._api.advice.warning_capture import collected_warnings
from ..._api.engine import ProgressToken
from ..._api.recipes import duration
from ..._api.recipes.recipe import Recipe, make_job
from ..inputs.layer_sources import Source
from ..inputs.request import Request
from ..panel.remarks import remark

_MOST_KEPT = 256
_WORTH_A_TRIAL = 3.0  # seconds
_CANCEL_CHECK = 0.02  # seconds


@dataclass(frozen=True)
class Measured:
    recipe: Recipe
    warnings: tuple[str, ...]  # kept, so that they are shown with every use
    slowness: float = 1.0  # of this machine, for a source that is large enough to ask


def _key(source: Source, request: Request) -> tuple[Any, ...]:
    blurs = request.blurs and (request.blurs, source.stack.units)
    return (source.key, request.options, request.fixed, request.to_measure, blurs)


def _examples(sources: Sequence[Source], request: Request) -> list[Source]:
    """Return the source on which each source's recipe is measured."""
    return [source if request.tunes_each else sources[0] for source in sources]


def keys(sources: Sequence[Source], request: Request) -> list[tuple[Any, ...]]:
    return [_key(example, request) for example in _examples(sources, request)]


def _slowness(recipe: Recipe, source: Source, token: ProgressToken) -> float:
    data = source.stack.data
    job = make_job(recipe, data, ["denoised"], source.axes, source.stack.spacing)
    if duration.nominal_seconds(job) < _WORTH_A_TRIAL:
        return 1.0
    return duration.slowness(job, data, ProgressToken(cancel=token.cancel))


class Measurements:
    def __init__(self) -> None:
        self._kept: deque[tuple[Any, Measured]] = deque(maxlen=_MOST_KEPT)
        self._turn = threading.Lock()

    def _find(self, source: Source, request: Request) -> Measured | None:
        wanted = _key(source, request)
        return next((found for key, found in self._kept.copy() if key == wanted), None)

    def known(self, sources: Sequence[Source], request: Request) -> list[Measured] | None:
        """The finished recipes, if all have been measured."""
        found = [self._find(example, request) for example in _examples(sources, request)]
        if None in found:
            return None
        return [replace(each, recipe=request.finish(each.recipe)) for each in found if each]

    def _measured(
        self, source: Source, request: Request, token: ProgressToken, afresh: bool
    ) -> Measured:
        # One at a time, so that a Run during the first measuring waits for it and takes its result.
        while not self._turn.acquire(timeout=_CANCEL_CHECK):
            token.check()
        try:
            if not afresh and (found := self._find(source, request)):
                return found
            with collected_warnings() as messages:
                recipe = request.measure(
                    source.stack, source.axes, ProgressToken(cancel=token.cancel)
                )
            found = Measured(recipe, tuple(messages), _slowness(recipe, source, token))
            self._kept.appendleft((_key(source, request), found))
            return found
        finally:
            self._turn.release()

    def survey(
        self, sources: Sequence[Source], request: Request, token: ProgressToken
    ) -> list[Measured]:
        """Return the finished recipes, and measure those not known. It runs in the background."""
        examples = _examples(sources, request)
        found = [self._measured(each, request, token, afresh=False) for each in examples]
        return [replace(each, recipe=request.finish(each.recipe)) for each in found]

    def recipes(
        self, sources: Sequence[Source], request: Request, token: ProgressToken
    ) -> list[Recipe]:
        """Finished recipes that are sure to fit the pixels as they are now, with their warnings."""
        recipes: list[Recipe] = []
        for source in sources if request.tunes_each else sources[:1]:
            is_sure = all(channel.pixels.shows_every_edit for channel in source.channels)
            found = self._measured(source, request, token, afresh=not is_sure)
            for message in found.warnings:
                warnings.warn(remark(message, source.name, source.channels), stacklevel=1)
            recipes.append(request.finish(found.recipe))
        return recipes if request.tunes_each else recipes * len(sources)
