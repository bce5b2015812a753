"""The npe2 reader and writers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from ..._api.engine import SPATIAL, ProgressToken
from ..._api.public.layer_axes import guess_axes
from ..._api.recipes.recipe import Recipe, for_channels
from ..._files import extras, names, reading
from ..._files.extras import EXTRAS
from ..._files.stack import Stack, as_orientation, directions
from ..._files.writing import as_dask, write, write_series
from ..inputs.layer_facts import FILE, RECIPE, calibration, to_world
from .stack_layers import LayerData, contrast_limits, layers_of

__all__ = ["LayerData", "as_channels", "contrast_limits", "layers_of", "stack_of"]

_SAME_PLACE = 1e-3  # of a pixel
_WHITE = "#ffffff"
_UNWATCHED = ProgressToken()


def read_layers(path: Any) -> list[LayerData]:
    stacks = reading.read(path[0] if isinstance(path, list) else path)
    return [layer for series, stack in enumerate(stacks) for layer in layers_of(stack, series)]


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    given = [path] if isinstance(path, str | Path) else path
    if len(given) != 1:
        return None
    only = Path(given[0])
    has_planes = only.is_dir() and names.planes_in(only)
    is_ours = names.address_of(only) or has_planes or (only.exists() and names.is_image(only))
    return read_layers if is_ours else None


def stack_of(data: Any, state: dict[str, Any], axes: str | None = None) -> Stack:
    """A layer, given as its data and attributes. `axes` are those of the layer, without colours."""
    data = data[0] if state.get("multiscale") else data
    axes = axes or guess_axes(state["axis_labels"], data.shape[: len(state["scale"])])
    spacing, units = calibration(state, axes)
    matrix = to_world(state)
    colours = int(bool(state.get("rgb")))
    lengths = np.linalg.norm(matrix[:-1, :-1], axis=0)
    space = [axis for axis, letter in enumerate(axes) if letter in SPATIAL]
    orientation = (matrix[:-1, :-1] / lengths)[np.ix_(space, space)]
    recipe = state["metadata"].get(RECIPE)
    return Stack(
        data,
        axes=axes + "S" * colours,
        spacing=(*spacing, *[1.0] * colours),
        units=(*units, *[None] * colours),
        origin=(*(matrix[:-1, -1] * spacing / lengths), *[0.0] * colours),
        orientation=as_orientation(orientation),
        name=state["name"],
        recipe=recipe if isinstance(recipe, Recipe) else None,
        path=state["metadata"].get(FILE, {}).get("path"),
        extras=state["metadata"].get(EXTRAS) or extras.Extras(),
    )


def _has_grid_of(stack: Stack, first: Stack) -> bool:
    grids = {(each.data.shape, each.axes, each.spacing) for each in (stack, first)}
    return "C" not in first.axes and len(grids) == 1


def _lies_on(stack: Stack, first: Stack) -> bool:
    shifts = np.subtract(stack.origin, first.origin) / first.spacing
    is_parallel = np.allclose(directions(stack, SPATIAL), directions(first, SPATIAL), atol=1e-6)
    return is_parallel and stack.units == first.units and bool(abs(shifts).max() < _SAME_PLACE)


def can_be_channels(stack: Stack, first: Stack) -> bool:
    return _has_grid_of(stack, first) and _lies_on(stack, first)


def as_channels(stacks: Sequence[Stack], colours: Sequence[str] = ()) -> Stack:
    first = stacks[0]
    if len(stacks) == 1:
        return first
    if not all(_has_grid_of(stack, first) for stack in stacks):
        raise ValueError(
            "Layers can be the channels of one image only if they have the same shape and voxel "
            "size, and no channels of their own."
        )
    if apart := [stack.name for stack in stacks if not _lies_on(stack, first)]:
        raise ValueError(
            f"{apart[0]!r} does not lie on {first.name!r}, so they cannot be the channels of one "
            "image. Take them one at a time, or give them the same position, rotation and units."
        )
    shared = extras.joined([stack.extras for stack in stacks])
    recipes = [stack.recipe for stack in stacks if stack.recipe]
    paths = [Path(stack.path) for stack in stacks if stack.path]
    return replace(
        first,
        extras=replace(shared, sources=(*shared.sources, *paths)),
        data=da.stack([as_dask(stack.data) for stack in stacks]),
        axes="C" + first.axes,
        spacing=(1.0, *first.spacing),
        units=(None, *first.units),
        origin=(0.0, *first.origin),
        channel_names=tuple(stack.name for stack in stacks),
        channel_colours=tuple(colours),
        recipe=for_channels(recipes) if len(recipes) == len(stacks) else None,
    )


def _brightest_colour(state: dict[str, Any]) -> str:
    colormap = state["colormap"]
    colours = colormap["colors"] if isinstance(colormap, dict) else colormap.colors
    brightest = bytes(round(255 * float(part)) for part in colours[-1][:3])
    return f"#{brightest.hex()}" if any(brightest) else _WHITE  # a reversed grey ends in black


def coloured_stack(data: Any, state: dict[str, Any]) -> Stack:
    stack = stack_of(data, state)
    colour = _brightest_colour(state)
    is_plain = colour == _WHITE or "S" in stack.axes
    return stack if is_plain else replace(stack, channel_colours=(colour,))


def labels_stack(data: Any, state: dict[str, Any]) -> Stack:
    stack = stack_of(data, state)
    # MRC, PNG and ImageJ have no wide integers, and label images seldom need them.
    pixels = stack.data
    if (
        pixels.dtype.itemsize > 2
        and isinstance(pixels, np.ndarray)
        and 0 <= pixels.min() <= pixels.max() < 2**16
    ):
        pixels = pixels.astype(np.uint16)
    return replace(stack, data=pixels, is_labels=True)


def joined(channels: Sequence[Stack]) -> Stack:
    """Return the stacks as the channels of one, each in its colour."""
    colours = [next(iter(each.channel_colours), _WHITE) for each in channels]
    return as_channels(channels, () if channels[0].is_labels else colours)


def _series(layers: Sequence[LayerData]) -> list[Stack]:
    """Images that lie on one another are the channels of one series."""
    groups: list[list[Stack]] = []
    for data, state, _ in layers:
        stack = coloured_stack(data, state)
        for group in groups:
            if can_be_channels(stack, group[0]):
                group.append(stack)
                break
        else:
            groups.append([stack])
    return list(map(joined, groups))


# napari's dialog has already asked whether to replace a file.
def write_images(
    path: str, layers: list[LayerData], token: ProgressToken = _UNWATCHED
) -> list[str]:
    first, *others = _series([layer for layer in layers if layer[2] == "image"])
    labels = [stack_of(data, state) for data, state, kind in layers if kind == "labels"]
    first = replace(first, labels=tuple(replace(each, is_labels=True) for each in labels))
    if others:
        write_series(path, [first, *others], token)
    else:
        write(path, first, overwrite=True, progress=token.progress, cancel=token.cancel)
    return [path]


def write_labels(
    path: str, data: Any, state: dict[str, Any], token: ProgressToken = _UNWATCHED
) -> list[str]:
    stack = labels_stack(data, state)
    write(path, stack, overwrite=True, progress=token.progress, cancel=token.cancel)
    return [path]
