"""A file's stacks as napari layers: their order of axes, their place and their look."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api.engine import SPATIAL, Layout, ProgressToken, sampling
from ..._files.extras import EXTRAS
from ..._files.stack import Stack, rearranged
from ..inputs.layer_facts import FILE, RECIPE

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
_MOST_FLOAT_LABELS = 1 << 26  # voxels; each has to be looked at
_COLOURMAP_ENTRIES = 256
_CONTRAST_QUANTILES = (0.0005, 0.99999)


def contrast_limits(data: Any, axes: str, symmetric: bool = False) -> tuple[float, float]:
    """Find the limits in a small sample, so that napari need not compute a whole plane."""
    layout = Layout.of(data, axes.replace("C", "Q"), None)
    patches = sampling.read(
        data, layout, sampling.places(layout, 0, sampling.PIXELS), ProgressToken()
    )
    values = np.concatenate([patch[np.isfinite(patch)] for patch in patches]).astype(float)
    low, high = np.quantile(values, _CONTRAST_QUANTILES).tolist() if values.size else (0.0, 1.0)
    if symmetric:
        low, high = -max(-low, high), max(-low, high)
    return (low, high) if low < high else (low, low + max(abs(low), 1))


def _shown_axes(stack: Stack, kept: list[int]) -> tuple[list[int], list[int]]:
    """Return the stack's axis in the data and in the world, for each axis of a layer.

    napari shows the last two, so space comes last and what has one plane first. It slices along
    the world's axes, so a coronal volume is turned to match them.
    """
    space = [axis for axis in kept if stack.axes[axis] in SPATIAL]
    along = dict(zip(kept, kept, strict=True))
    if stack.orientation is not None and len(space) == 3:
        from scipy.optimize import linear_sum_assignment

        _, nearest = linear_sum_assignment(np.abs(stack.orientation), maximize=True)
        along |= {axis: space[column] for axis, column in zip(space, nearest, strict=True)}
    is_thick = {axis: len(space) < 3 or stack.data.shape[along[axis]] > 1 for axis in space}
    world = sorted(kept, key=lambda axis: (axis in space, is_thick.get(axis, False)))
    return [along[axis] for axis in world], world


def _placement(stack: Stack, order: list[int], world: list[int]) -> dict[str, Any]:
    placement: dict[str, Any] = {
        "scale": [stack.spacing[axis] for axis in order],
        "units": [stack.units[axis] or "pixel" for axis in order],
        "axis_labels": [stack.axes[axis].lower() for axis in world],
    }
    origin = [stack.origin[axis] for axis in world]
    if stack.orientation is None:
        return {**placement, "translate": origin}
    space = [axis for axis, letter in enumerate(stack.axes) if letter in SPATIAL]
    turn = np.eye(len(stack.axes))
    turn[np.ix_(space, space)] = stack.orientation
    affine = np.eye(len(order) + 1)
    affine[:-1, :-1] = turn[np.ix_(world, order)]
    affine[:-1, -1] = origin
    return {**placement, "affine": affine}


def _with_integer_labels(stack: Stack) -> Stack:
    """Atlases are often stored as floats, which napari takes only as an image."""
    if not stack.is_labels or stack.data.dtype.kind != "f":
        return stack
    if stack.data.size <= _MOST_FLOAT_LABELS:
        values = np.asarray(stack.data)
        if np.all((abs(values) < 2**31) & (values == values.round())):
            pyramid = tuple(level.astype(np.int32) for level in stack.pyramid)
            return replace(stack, data=stack.data.astype(np.int32), pyramid=pyramid)
    return replace(stack, is_labels=False)


def _label_look(stack: Stack) -> dict[str, Any]:
    with suppress(LookupError, TypeError, ValueError):  # napari's own colours will do
        colours = {
            int(entry["label-value"]): np.reshape(entry["rgba"], 4) / 255
            for entry in stack.extras.label_legend["colors"]
        }
        if colours:
            return {"colormap": {None: "gray", 0: "transparent", **colours}}
    return {}


def _grey_look(stack: Stack, channel: int, is_one_of_several: bool) -> dict[str, Any]:
    extras = stack.extras.of_channel(channel)
    look: dict[str, Any] = {"blending": "additive"} if is_one_of_several else {}
    table = next(iter(extras.colour_tables), None)
    if table is not None:
        picks = np.linspace(0, len(table) - 1, _COLOURMAP_ENTRIES).round().astype(int)
        look["colormap"] = {"colors": table[picks] / 255, "name": f"{stack.name} {channel}"}
        if stack.data.dtype.kind == "u" and len(table) == 256**stack.data.dtype.itemsize:
            look["contrast_limits"] = (0, len(table) - 1)  # the values are its indices
    elif extras.white_is_zero:
        look = {"colormap": "gray_r", "blending": "minimum" if is_one_of_several else "translucent"}
    elif stack.channel_colours:
        colour = stack.channel_colours[channel]
        look["colormap"] = _NAMED_COLOURS.get(colour, colour)
    elif is_one_of_several:
        look["colormap"] = _COLOURS[channel % len(_COLOURS)]
    if any(extras.display_ranges):
        look["contrast_limits"] = extras.display_ranges[0]
    return look


def layers_of(stack: Stack, series: int = 0) -> Iterator[LayerData]:
    """Channels become layers, and colours move to the last axis."""
    stack = _with_integer_labels(stack)
    if len(stack.axes.replace("C", "").replace("S", "")) < 2:  # napari has no 1-D layers
        stack = replace(rearranged(stack, "Q" + stack.axes), pyramid=())
    axes = stack.axes
    lengths = dict(zip(stack.axes, stack.data.shape, strict=True))
    is_rgb = lengths.get("S") in (3, 4) and not stack.is_labels
    splits = "C" in axes and lengths["C"] <= _MOST_CHANNEL_LAYERS
    count = lengths["C"] if splits else 1
    apart = ("C" if splits else "") + ("S" if is_rgb else "")
    order, world = _shown_axes(stack, [a for a, letter in enumerate(axes) if letter not in apart])
    placement = _placement(stack, order, world)
    order += [axes.index("S")] if is_rgb else []
    for channel in range(count):
        index = tuple(channel if splits and letter == "C" else slice(None) for letter in axes)
        levels = [
            level[index].transpose(np.argsort(np.argsort(order)).tolist())
            for level in (stack.data, *stack.pyramid)
        ]
        metadata: dict[str, Any] = {}
        if stack.path:
            metadata[FILE] = {"path": stack.path, "series": series, "axes": axes, "order": order}
        if stack.path or stack.extras.optics:
            metadata[EXTRAS] = stack.extras.of_channel(channel) if splits else stack.extras
        if stack.recipe:
            metadata[RECIPE] = stack.recipe
        name = stack.channel_names[channel] if stack.channel_names else f"channel {channel}"
        options: dict[str, Any] = {
            "name": f"{stack.name} {name}" if count > 1 else stack.name,
            "multiscale": len(levels) > 1,
            "metadata": metadata,
            **placement,
        }
        if stack.is_labels:
            options |= _label_look(stack)
        else:
            options["rgb"] = is_rgb
            if not is_rgb:
                options |= _grey_look(stack, channel, count > 1)
            if "contrast_limits" not in options and not (is_rgb and stack.data.dtype == np.uint8):
                shown = "".join(axes[axis] for axis in order)
                options["contrast_limits"] = contrast_limits(levels[-1], shown)
        data = levels if len(levels) > 1 else levels[0]
        yield data, options, "labels" if stack.is_labels else "image"
    for labels in stack.labels:
        sources = stack.extras.sources
        labels = replace(labels, path=stack.path, extras=replace(labels.extras, sources=sources))
        yield from layers_of(labels, series)
