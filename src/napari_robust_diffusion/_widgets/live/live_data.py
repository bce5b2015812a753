"""Layer data that napari can draw at once, although computing it takes long.

napari slices a layer on the interface thread, whole and in one go. So its slicing alone is given a
picture of what has been computed so far, over the source. Whoever else reads the data, to save it
or to go on with it, has a dask array of the true result.
"""

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import dask.array as da
import numpy as np

from ..._api.engine import Array, is_lazy, store
from .view_cache import Ranges, ViewCache

_THUMBNAIL_SIDE = 64


class _Window:
    """Part of a picture. Indexing it reads nothing, as napari indexes in two steps."""

    def __init__(self, draw: Callable[[Ranges], Array], ranges: Ranges, kept: Sequence[int]):
        self._draw = draw
        self._ranges = ranges
        self._kept = kept  # the axes that no integer has indexed
        self.shape = tuple(len(ranges[axis]) for axis in kept)

    def __getitem__(self, key: Any) -> "_Window":
        ranges = list(self._ranges)
        kept = list(self._kept)
        for axis, item in zip(self._kept, key if isinstance(key, tuple) else (key,), strict=False):
            if isinstance(item, slice):
                ranges[axis] = ranges[axis][item]
            else:
                ranges[axis] = ranges[axis][item:][:1]
                kept.remove(axis)
        return _Window(self._draw, tuple(ranges), kept)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self._draw(self._ranges).reshape(self.shape), dtype)


def _strides(full: Sequence[int], level: Sequence[int]) -> tuple[int, ...]:
    return tuple(max(round(a / b), 1) for a, b in zip(full, level, strict=True))


class Pyramid:
    """An image's levels, read for drawing. `caching` is its layer's context for dask."""

    def __init__(self, levels: Sequence[Any], caching: Callable[[], Any] = nullcontext) -> None:
        self.shape = tuple(levels[0].shape)
        self.strides = [_strides(self.shape, level.shape) for level in levels]
        self._levels = levels
        self._caching = caching
        self._last_read = lru_cache(maxsize=2)(self._read)  # the view and its thumbnail

    def sample(self, ranges: Ranges) -> Array:
        if isinstance(self._levels[0], LiveArray):
            return self._levels[0].picture.draw(ranges)
        return self._last_read(ranges) if is_lazy(self._levels[0]) else self._read(ranges)

    def _read(self, ranges: Ranges) -> Array:
        steps = [each.step for each in ranges]
        fine_enough = [n for n, own in enumerate(self.strides) if np.all(np.less_equal(own, steps))]
        level = self._levels[fine_enough[-1]]
        picks = [
            np.minimum(np.rint(np.multiply(wanted, own / full)).astype(int), own - 1)
            for wanted, own, full in zip(ranges, level.shape, self.shape, strict=True)
        ]
        with self._caching():
            found = np.asarray(level[tuple(slice(int(p[0]), int(p[-1]) + 1) for p in picks)])
        for axis, pick in enumerate(picks):
            if len(pick) != found.shape[axis]:
                found = found.take(pick - pick[0], axis)
        return found


@dataclass(eq=False)
class Picture:
    """What is drawn for a result: `paint` puts what is known of it over `before`, or over zeros."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    before: Pyramid | None
    paint: Callable[[Ranges, Array], None]
    cache: ViewCache | None = None  # if there is something to compute
    work: Any = None  # the `Work` whose result it is, for saving
    # With (a, b), `before` is shown where a · pixel < b.
    split: tuple[Array, float] | None = None
    asked: dict[int, Ranges] = field(default_factory=dict)  # what napari drew last, by level

    def draw(self, ranges: Ranges) -> Array:
        out = np.zeros([len(each) for each in ranges], self.dtype)
        if not out.size:
            return out
        if self.before is not None:
            store(self.before.sample(ranges), out)
        if self.split is None:
            self.paint(ranges, out)
            return out
        before = out.copy()
        self.paint(ranges, out)
        weights, limit = self.split
        grids = np.ix_(*ranges)
        position = sum(
            weight * grid for weight, grid in zip(weights, grids, strict=False) if weight
        )
        np.copyto(out, before, where=position < limit)
        return out

    def draw_level(self, level: int, ranges: Ranges) -> Array:
        self.asked[level] = ranges
        return self.draw(ranges)


def _is_napari_slicing(module: str) -> bool:
    """napari has no public sign that it is drawing. A test fails if this private name changes."""
    return module.startswith("napari.layers.") and module.endswith("._slice")


class LiveArray(da.Array):
    picture: Picture
    _level: int
    _ranges: Ranges

    @classmethod
    def of(cls, exact: da.Array, picture: Picture, level: int, ranges: Ranges) -> "LiveArray":
        array = cls(exact.dask, exact.name, exact.chunks, dtype=exact.dtype)
        array.picture = picture
        array._level = level
        array._ranges = ranges
        return array

    def __getitem__(self, key: Any) -> Any:
        if _is_napari_slicing(sys._getframe(1).f_globals.get("__name__", "")):
            draw = partial(self.picture.draw_level, self._level)
            return _Window(draw, self._ranges, range(self.ndim))[key]
        return super().__getitem__(key)

    def __deepcopy__(self, memo: Any) -> "LiveArray":
        """A duplicate of the layer must not freeze the window either."""
        return self


def live_levels(exact: da.Array, picture: Picture, like: Pyramid, ndim: int) -> list[Any]:
    """A result's levels, as coarse as its source's. They take every n-th pixel of the first."""
    levels: list[Any] = []
    for strides in like.strides:
        ranges = tuple(range(0, n, step) for n, step in zip(exact.shape, strides, strict=False))
        if not levels or math.prod(map(len, ranges)) < levels[-1].size:
            taken = exact[tuple(slice(None, None, each.step) for each in ranges)]
            levels.append(LiveArray.of(taken, picture, len(levels), ranges))
    if ndim == 2 and len(levels) > 1:
        # napari reads the last level of a plane whole and only once, so that is a mere thumbnail.
        shrink = max(max(levels[-1].shape[:2]) // _THUMBNAIL_SIDE, 2)
        levels.append(picture.draw((*(each[::shrink] for each in ranges[:2]), *ranges[2:])))
    return levels


def picture_in(data: Any) -> Picture | None:
    """Return the picture of a layer's data, which may be the levels of a pyramid."""
    finest = data[0] if isinstance(data, Sequence) and len(data) else data
    return finest.picture if isinstance(finest, LiveArray) else None


def picture_of(layer: Any) -> Picture | None:
    return picture_in(layer.data)
