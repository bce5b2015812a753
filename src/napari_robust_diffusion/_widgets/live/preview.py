"""The layers that are there only to be looked at: a preview, or a split of the last results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._api.engine import Array, Box
from ..._api.operations.outputs import OUTPUTS
from ..inputs.layer_facts import OUTPUT, PLACEMENT, TEMPORARY, levels_of, state_of, to_world
from ..inputs.pixels import pixels_of
from ..runs.result_layers import NewLayer, Work
from ..runs.showing import Presenter
from .live_data import Picture, Pyramid, live_levels, picture_of
from .live_layers import lazy_array, live_layers, unplanned_parts, view_cache
from .view_cache import Ranges, ViewCache, paste

_FIXED = ("rgb", "multiscale", "name", "metadata", *PLACEMENT)  # the other options are the look


def _previewed(outputs: Sequence[str]) -> tuple[str, ...]:
    """Keep only the last of the images, so that ticking one shows it."""
    images = [name for name in outputs if OUTPUTS[name].kind == "image"]
    return (*images[-1:], *(name for name in outputs if name not in images))


def _temporary(new: NewLayer, title: str) -> NewLayer:
    name = f"{title}: {new.source.name} {new.output.name}"
    metadata = {TEMPORARY: True, OUTPUT: new.output.name}
    return replace(new, options={**new.options, "name": name, "metadata": metadata})


def _paint_finished(result: Pyramid, ranges: Ranges, out: Array) -> None:
    out[...] = result.sample(ranges)


def _read_picture(picture: Picture, box: Box) -> Array:
    return picture.draw(tuple(range(piece.start, piece.stop) for piece in box))


def _comparison(new: NewLayer, layer: Any) -> NewLayer | None:
    """A layer that draws a result over its source, in its place. None if they are not alike."""
    source = new.source
    before = Pyramid(
        (pixels_of(source).image, *levels_of(source)[1:]), source.dask_optimized_slicing
    )
    after = Pyramid(levels_of(layer), layer.dask_optimized_slicing)
    shape = (*before.shape[: source.ndim], *after.shape[layer.ndim :])
    live = picture_of(layer)
    if live is not None:
        paint = live.paint
    elif new.box is not None:
        paint = partial(paste, layer.data, new.box)
    else:
        paint = partial(_paint_finished, after)
    if new.box is None and after.shape != shape:
        return None
    picture = Picture(
        shape,
        np.dtype(layer.dtype),
        before=before if new.output.is_like_source else None,
        paint=paint,
        cache=live.cache if live else None,
    )
    drawn = lazy_array(partial(_read_picture, picture), shape, picture.dtype)
    levels = live_levels(drawn, picture, before, source.ndim)
    state = state_of(layer)
    options = {name: state[name] for name in new.options.keys() & state.keys()}
    options |= {name: state_of(source)[name] for name in PLACEMENT}
    options["multiscale"] = len(levels) > 1
    return NewLayer(levels if len(levels) > 1 else levels[0], options, new.output, source)


def _frame(new: NewLayer) -> tuple[Any, ...]:
    """All that a layer cannot change once it is made."""
    levels = new.data if isinstance(new.data, list) else [new.data]
    return (
        new.source,
        new.options["name"],
        [(level.shape, level.dtype) for level in levels],
        to_world(new.options).tolist(),
        tuple(new.options["units"]),
    )


@dataclass(frozen=True)
class _Computed:
    """One source's preview, kept while only its look changes."""

    work: Work
    cache: ViewCache
    layers: list[NewLayer]

    def serves(self, work: Work) -> bool:
        own = self.work
        return (own.source.key, own.request, own.recipe) == (
            work.source.key,
            work.request,
            work.recipe,
        )


class Preview:
    def __init__(self, presenter: Presenter) -> None:
        self._presenter = presenter
        self._shown: list[tuple[NewLayer, Any]] = []
        self._computed: list[_Computed] = []
        self._compared: list[Any] = []

    @property
    def layers(self) -> list[Any]:
        return [layer for _, layer in self._shown]

    @property
    def sources(self) -> list[Any]:
        return list(dict.fromkeys(new.source for new, _ in self._shown))

    def _computed_for(self, work: Work) -> _Computed:
        earlier = next(
            (c for c in self._computed if c.work.source.layers == work.source.layers), None
        )
        if earlier is not None and earlier.serves(work):
            return earlier
        cache = view_cache(work)
        if earlier is not None and earlier.work.source.key[0] == work.source.key[0]:
            cache.stand_in_with(earlier.cache)
        return _Computed(work, cache, live_layers(work, unplanned_parts(work), cache))

    def show(self, works: Sequence[Work]) -> None:
        """Preview these, with the look that their sources now have."""
        self._compared = []
        wanted = []
        computed = []
        for work in works:
            outputs = _previewed(work.request.outputs)
            work = replace(work, request=replace(work.request, outputs=outputs))
            computed.append(self._computed_for(work))
            parts = {
                (work.source.layers.index(new.source), new.output.name): new.data
                for new in computed[-1].layers
            }
            wanted += [_temporary(new, "Preview") for new in work.layers(parts)]
        self._computed = computed
        self._put(wanted)

    def compare(self, results: Sequence[tuple[NewLayer, Any]]) -> None:
        """Show finished results in layers that can be split."""
        layers = [layer for _, layer in results]
        if layers != self._compared:
            self._computed = []
            self._compared = layers
            found = [_comparison(new, layer) for new, layer in results]
            self._put([_temporary(new, "Split") for new in found if new is not None])

    def clear(self) -> None:
        self._computed = []
        self._compared = []
        self._put([])

    def _put(self, wanted: list[NewLayer]) -> None:
        wanted = sorted(wanted, key=lambda new: new.output.height)
        shown = self._shown
        if [_frame(new) for new in wanted] != [_frame(old) for old, _ in shown]:
            self._shown = []
            self._presenter.remove([layer for _, layer in shown])
            if wanted:
                self._shown = list(zip(wanted, self._presenter.add(wanted), strict=True))
            return
        for new, (old, layer) in zip(wanted, shown, strict=True):
            if new.data is not old.data:
                layer.data = new.data
            for name, value in new.options.items():
                if name not in _FIXED and repr(value) != repr(old.options[name]):
                    setattr(layer, name, value)
        self._shown = list(zip(wanted, self.layers, strict=True))
