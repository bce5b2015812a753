"""A layer's axes and voxel size: from the layer, else from its file, else guessed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ..._api.advice import failures
from ..._api.advice.warning_capture import collected_warnings
from ..._api.engine import SPATIAL
from ..._api.public.layer_axes import GEOMETRY, guess_axes, names_its_axes
from ..._files.reading import read
from ..._files.stack import Stack
from .layer_facts import FILE, calibration, level_zero, state_of


@dataclass(frozen=True)
class LayerGeometry:
    """One entry for each axis of a layer, which does not count colours as one."""

    axes: str
    spacing: tuple[float, ...]
    units: tuple[str | None, ...]
    is_guess: bool = False  # of the axes

    @property
    def is_calibrated(self) -> bool:
        steps = zip(self.axes, self.spacing, self.units, strict=True)
        return any(unit or size != 1 for letter, size, unit in steps if letter in SPATIAL)


@dataclass(frozen=True)
class _Match:
    """The series of a file that a layer shows, and the file's axis for each of the layer's."""

    stack: Stack
    series: int
    order: tuple[int | None, ...]  # None for an axis of length 1


_MATCHES: WeakKeyDictionary[Any, tuple[tuple[int, ...], _Match | None]] = WeakKeyDictionary()


def _order(stack: Stack, shape: tuple[int, ...], is_rgb: bool) -> tuple[int | None, ...] | None:
    """Readers differ in the axes of length 1 that they keep, and in where they put colours."""
    axes = [axis for axis, n in enumerate(stack.data.shape) if n > 1]
    if is_rgb:
        axes.sort(key=lambda axis: stack.axes[axis] == "S")
        if not axes or stack.axes[axes[-1]] not in "SC":
            return None
    wanted = [n for n in shape if n > 1]
    lengths = [stack.data.shape[axis] for axis in axes]
    if lengths != wanted:
        if sorted(lengths) != sorted(wanted) or len(set(wanted[:-2])) < len(wanted[:-2]):
            return None
        left = axes
        axes = [left.pop([stack.data.shape[a] for a in left].index(n)) for n in wanted]
    remaining = iter(axes)
    return tuple(next(remaining) if n > 1 else None for n in shape)


def _find(path: str, shape: tuple[int, ...], is_rgb: bool) -> _Match | None:
    try:
        with collected_warnings():  # they are about pixels that we do not take
            stacks = read(path)
    except Exception as error:  # the layer is still good, and the panel says that it guesses
        failures.log(error, f"Reading the axes of {path}")
        return None
    for series, stack in enumerate(stacks):
        if (order := _order(stack, shape, is_rgb)) is not None:
            return _Match(stack, series, order)
    return None


def _match(layer: Any) -> _Match | None:
    """Find the file's stack, for a layer that another reader opened from a local file."""
    path = layer.source.path
    if FILE in layer.metadata or not path or not Path(path).exists():
        return None
    shape = tuple(level_zero(layer).shape)
    if layer not in _MATCHES or _MATCHES[layer][0] != shape:
        _MATCHES[layer] = (shape, _find(path, shape, layer.rgb))
    return _MATCHES[layer][1]


def place_in_file(layer: Any) -> Mapping[str, Any] | None:
    """The file's `path`, `series` and `axes`, and the `order` in which the layer has those."""
    if (match := _match(layer)) is None:
        return layer.metadata.get(FILE)
    stack = match.stack
    return {"path": stack.path, "series": match.series, "axes": stack.axes, "order": match.order}


def _is_bare_stack(axes: str, geometry: LayerGeometry) -> bool:
    """A file of planes that says nothing about them is read as a volume."""
    return "Z" in axes and not set(axes) & set("TC") and not geometry.is_calibrated


def _from_file(layer: Any) -> LayerGeometry | None:
    if (match := _match(layer)) is None:
        return None
    stack = match.stack
    order = match.order[: layer.ndim]
    axes = "".join("Q" if axis is None else stack.axes[axis] for axis in order)
    if not set(axes) & set(SPATIAL):
        return None
    found = LayerGeometry(
        axes.replace("S", "Q" if "C" in axes else "C"),
        spacing=tuple(1.0 if axis is None else stack.spacing[axis] for axis in order),
        units=tuple(None if axis is None else stack.units[axis] for axis in order),
    )
    return replace(found, is_guess=_is_bare_stack(stack.axes, found))


def completed(
    state: Mapping[str, Any], shape: tuple[int, ...], known: LayerGeometry | None
) -> LayerGeometry:
    """Read a layer's attributes. Where they are napari's defaults, `known` fills in."""
    labels = state["axis_labels"]
    axes = guess_axes(labels, shape[: len(labels)])
    is_guess = not names_its_axes(labels)
    if known is not None and len(known.axes) != len(axes):
        known = None
    if known is not None and is_guess:
        axes = known.axes
        is_guess = known.is_guess
    spacing, units = calibration(state, axes)
    own = LayerGeometry(axes, tuple(spacing), tuple(units), is_guess)
    if known is None or own.is_calibrated or known.axes != axes:
        return own
    return replace(own, spacing=known.spacing, units=known.units)


def geometry_of(layer: Any) -> LayerGeometry:
    known = layer.metadata.get(GEOMETRY) or _from_file(layer)
    found = completed(state_of(layer), tuple(level_zero(layer).shape), known)
    if FILE in layer.metadata and _is_bare_stack(layer.metadata[FILE]["axes"], found):
        return replace(found, is_guess="Z" in found.axes)
    return found
