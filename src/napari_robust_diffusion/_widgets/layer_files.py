"""The npe2 reader and writers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from .._api.recipe import Recipe
from .._files import batch, reading
from .._files.stack import Stack
from .._files.writing import as_dask, write
from .._tiling import sampling
from .._tiling.layout import SPATIAL, Layout
from .._tiling.progress import Watch
from .layer_facts import FILE, RECIPE, calibration, guess_axes, to_world

LayerData = tuple[Any, dict[str, Any], str]

_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_NAMED_COLOURS = {
    "#00ff00": "green",
    "#ff00ff": "magenta",
    "#00ffff": "cyan",
    "#ffff00": "yellow",
    "#ff0000": "red",
    "#0000ff": "blue",
    "#ffffff": "gray",
}
_MOST_CHANNEL_LAYERS = 16  # more are a spectrum, and stay on a slider


def contrast_limits(data: Any, axes: str, symmetric: bool = False) -> tuple[float, float]:
    """From a small sample, so that napari need not read or compute a whole plane."""
    layout = Layout.of(data, axes.replace("C", "Q"), None)
    patches = sampling.read(data, layout, sampling.places(layout, 0, sampling.PIXELS), Watch())
    values = np.concatenate([patch[np.isfinite(patch)] for patch in patches])
    low, high = np.quantile(values, (0.0005, 0.99999)).tolist() if values.size else (0.0, 1.0)
    if symmetric:
        low, high = -max(-low, high), max(-low, high)
    return (low, high) if low < high else (low, low + max(abs(low), 1))


def _placement(stack: Stack, kept: Sequence[int]) -> dict[str, Any]:
    axes = [stack.axes[a] for a in kept]
    placement: dict[str, Any] = {
        "scale": [stack.spacing[a] for a in kept],
        "units": [stack.units[a] or "pixel" for a in kept],
        "axis_labels": [letter.lower() for letter in axes],
    }
    origin = [stack.origin[a] for a in kept]
    if stack.orientation is None:
        return {**placement, "translate": origin}
    affine, space = np.eye(len(kept) + 1), [i for i, letter in enumerate(axes) if letter in SPATIAL]
    affine[np.ix_(space, space)], affine[:-1, -1] = stack.orientation, origin
    return {**placement, "affine": affine}


def layers_of(stack: Stack, series: int = 0) -> Iterator[LayerData]:
    """Channels become layers, and colours move to the last axis."""
    axes, shape = stack.axes, stack.data.shape
    is_rgb = "S" in axes and shape[axes.index("S")] in (3, 4) and not stack.is_labels
    count = shape[axes.index("C")] if "C" in axes else 1
    splits = "C" in axes and count <= _MOST_CHANNEL_LAYERS
    kept = [
        a
        for a, letter in enumerate(axes)
        if not ((splits and letter == "C") or (is_rgb and letter == "S"))
    ]
    order = kept + ([axes.index("S")] if is_rgb else [])
    for channel in range(count if splits else 1):
        index = tuple(channel if splits and letter == "C" else slice(None) for letter in axes)
        levels = [
            level[index].transpose(np.argsort(np.argsort(order)).tolist())
            for level in (stack.data, *stack.pyramid)
        ]
        names, several = (
            stack.channel_names or [f"channel {c}" for c in range(count)],
            splits and count > 1,
        )
        where = {"path": stack.path, "series": series, "axes": axes, "order": order}
        options: dict[str, Any] = {
            "name": f"{stack.name} {names[channel]}" if several else stack.name,
            "multiscale": len(levels) > 1,
            "metadata": ({FILE: where} if stack.path else {})
            | ({RECIPE: stack.recipe} if stack.recipe else {}),
            **_placement(stack, kept),
        }
        if not stack.is_labels:
            options["rgb"] = is_rgb
            if not (is_rgb and stack.data.dtype == np.uint8):
                options["contrast_limits"] = contrast_limits(
                    levels[-1], "".join(axes[a] for a in order)
                )
        if several and not (is_rgb or stack.is_labels):
            colour = (
                stack.channel_colours[channel]
                if stack.channel_colours
                else _COLOURS[channel % len(_COLOURS)]
            )
            options |= {"colormap": _NAMED_COLOURS.get(colour, colour), "blending": "additive"}
        yield (
            levels if len(levels) > 1 else levels[0],
            options,
            "labels" if stack.is_labels else "image",
        )
    for labels in stack.labels:
        yield from layers_of(labels)


def read_layers(path: Any) -> list[LayerData]:
    stacks = reading.read(path[0] if isinstance(path, list) else path)
    return [layer for series, stack in enumerate(stacks) for layer in layers_of(stack, series)]


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    paths = [Path(each) for each in ([path] if isinstance(path, str | Path) else path)]
    if len(paths) != 1 or not paths[0].exists():
        return None
    return (
        read_layers
        if batch.is_image(paths[0]) or (paths[0].is_dir() and reading.planes_in(paths[0]))
        else None
    )


def stack_of(data: Any, state: dict[str, Any], axes: str | None = None) -> Stack:
    """A layer, given as its data and attributes. `axes` are those of the layer, without colours."""
    data = data[0] if state.get("multiscale") else data
    axes = axes or guess_axes(state["axis_labels"], data.shape[: len(state["scale"])])
    spacing, units = calibration(state, axes)
    matrix, colours = to_world(state), int(bool(state.get("rgb")))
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
        orientation=None
        if np.allclose(orientation, np.eye(len(space)))
        else tuple(map(tuple, orientation.tolist())),
        name=state["name"],
        recipe=recipe if isinstance(recipe, Recipe) else None,
        path=state["metadata"].get(FILE, {}).get("path"),
    )


def as_channels(stacks: Sequence[Stack], colours: Sequence[str] = ()) -> Stack:

    first = stacks[0]
    if len(stacks) == 1:
        return first
    if "C" in first.axes or len({(s.data.shape, s.axes, s.spacing) for s in stacks}) > 1:
        raise ValueError(
            "Layers can be the channels of one image only if they have the same shape and voxel "
            "size, and no channels of their own."
        )
    return replace(
        first,
        data=da.stack([as_dask(stack.data) for stack in stacks]),
        axes="C" + first.axes,
        spacing=(1.0, *first.spacing),
        units=(None, *first.units),
        origin=(0.0, *first.origin),
        channel_names=tuple(stack.name for stack in stacks),
        channel_colours=tuple(colours),
        recipe=first.recipe if all(stack.recipe == first.recipe for stack in stacks) else None,
    )


def _brightest_colour(state: dict[str, Any]) -> str:
    colormap = state["colormap"]
    colours = colormap["colors"] if isinstance(colormap, dict) else colormap.colors
    return "#" + bytes(round(255 * float(part)) for part in colours[-1][:3]).hex()


# napari's dialog has already asked whether to replace a file.
def write_images(path: str, layers: list[LayerData]) -> list[str]:
    stacks = [stack_of(data, state) for data, state, _ in layers]
    write(
        path,
        as_channels(stacks, [_brightest_colour(state) for _, state, _ in layers]),
        overwrite=True,
    )
    return [path]


def write_labels(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    stack = stack_of(data, state)
    # MRC, PNG and ImageJ have no wide integers, and label images seldom need them.
    pixels = stack.data
    if (
        pixels.dtype.itemsize > 2
        and isinstance(pixels, np.ndarray)
        and 0 <= pixels.min() <= pixels.max() < 2**16
    ):
        pixels = pixels.astype(np.uint16)
    write(path, replace(stack, data=pixels, is_labels=True), overwrite=True)
    return [path]
