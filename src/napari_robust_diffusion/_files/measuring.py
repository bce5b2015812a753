"""`measure`: a table for any labels, in the units that their image is known to have."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from .._api.advice.notices import warn
from .._api.advice.sentences import Advice
from .._api.public import object_table
from .._api.public.arrays import Image
from .._api.public.object_table import Choice, Grid, Table
from .._tiling.axes import SPATIAL
from .._tiling.progress import Progress, ProgressToken, checked_token
from . import units
from .as_stack import as_stack
from .stack import Stack, spatial_unit, step
from .writing import as_dask


def grid_of(stack: Stack, kept: Sequence[int], is_quiet: bool = False) -> Grid:
    """Return the grid of these axes. It has a unit only if each of its steps has one."""
    unit = spatial_unit(stack)
    lengths = dict(zip(stack.axes, stack.data.shape, strict=True))
    steps = {a: step(stack, a, unit) for a in SPATIAL if lengths.get(a, 1) > 1}
    sizes = {letter: size for letter, (size, _, _) in steps.items()}
    if unit and (unknown := [letter for letter, (_, _, own) in steps.items() if not own]):
        unit, sizes = None, {}
        if not is_quiet:
            warn(
                "The step along {axis} is unknown, so the objects' sizes and centres are given in "
                "pixels. For true sizes, give the voxel size ({advice}).",
                axis=unknown[0],
                advice=Advice("spacing"),
            )
    interval, _, time_unit = step(stack, "T", "second")
    return Grid(
        axes="".join(stack.axes[axis] for axis in kept),
        spacing=[sizes.get(stack.axes[axis], 1.0) for axis in kept],
        unit=units.symbol(unit) if unit else "",
        shape=[stack.data.shape[axis] for axis in kept],
        seconds=interval if time_unit else None,
    )


def _long_axes(stack: Stack) -> list[int]:
    return [axis for axis, n in enumerate(stack.data.shape) if n > 1]


def _matches(labels: Stack, image: Stack, trusts_letters: bool) -> list[list[int]]:
    """Return each way in which the image has an axis for each long axis of the labels."""
    own = [(labels.axes[a], labels.data.shape[a]) for a in _long_axes(labels)]
    theirs = {(image.axes[a], image.data.shape[a]): a for a in _long_axes(image)}
    ways = [list(each) for each in combinations(_long_axes(image), len(own))]
    if trusts_letters and len(set(own)) == len(own) and set(own) <= theirs.keys():
        ways = [[theirs[each] for each in own]]
    space = {axis for axis in _long_axes(image) if image.axes[axis] in SPATIAL}
    return [
        way
        for way in ways
        if [image.data.shape[axis] for axis in way] == [n for _, n in own]
        and space <= set(way)
        and all(image.axes[axis] != "S" for axis in way)
    ]


def aligned(labels: Stack, image: Stack, trusts_letters: bool) -> tuple[Any, list[int]]:
    """Return the labels with the image's axes but for its channels, and which axes those are."""
    ways = _matches(labels, image, trusts_letters)
    if len(ways) != 1:
        fix = "Give the labels as a Stack with their axes."
        if not ways:
            fix = "They must have the same size. For a movie or channels, give the image's axes."
        raise ValueError(
            f"The labels have the shape {labels.data.shape}, and the image has {image.data.shape} "
            f"with the axes {image.axes}. {fix}"
        )
    (way,) = ways
    kept = [a for a, letter in enumerate(image.axes) if a in way or letter not in "CS"]
    data = labels.data[tuple(slice(None) if n > 1 else 0 for n in labels.data.shape)]
    data = data.transpose(sorted(range(len(way)), key=way.__getitem__))
    return data[tuple(slice(None) if axis in way else None for axis in kept)], kept


def table_of(
    labels: Stack, image: Stack | None, trusts_letters: bool, token: ProgressToken
) -> Table:
    if image is None:
        grid = grid_of(labels, range(len(labels.axes)))
        return object_table.measured(labels.data, grid, [], token)
    data, kept = aligned(labels, image, trusts_letters)
    names = image.channel_names if "C" in image.axes else ()
    channels = object_table.intensities(image.data, image.axes, names)
    return object_table.measured(data, grid_of(image, kept), channels, token)


def _sliceable(stack: Stack) -> Stack:
    return replace(stack, data=as_dask(stack.data)) if hasattr(stack.data, "chunks") else stack


def measure(
    labels: Image,
    image: Image | None = None,
    *,
    min_size: float | None = None,
    max_size: float | None = None,
    drop_border: bool = False,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> Table:
    """Measure the size, place, shape and intensity of each object in any labels.

    Parameters
    ----------
    labels
        Whole numbers, with 0 for the background. They may be of any size, and from any program.
    image
        The pixels to measure, with any number of channels. Give the raw ones. If it has a time
        axis and the labels have none, each object gets a row for each time point.
    min_size, max_size, drop_border
        Leave out the objects whose area or volume lies beyond these limits, in the table's unit,
        and those that touch the border.
    axes, spacing, progress, cancel
        As for `denoise`. They describe the image, or without one the labels.

    Returns
    -------
    dict of arrays
        The columns by their headings, for `pandas.DataFrame(table)`. There is a row for each label
        in each frame.

    Examples
    --------
    >>> labels = np.array([[0, 0, 0, 0], [0, 7, 7, 0], [0, 0, 0, 2]])
    >>> table = measure(labels, 10 * labels)
    >>> table["label"], table["mean intensity"], table["touches border"]
    (array([2, 7]), array([20., 70.]), array([ True, False]))
    """
    token = checked_token(progress, cancel)
    choice = Choice(min_size, max_size, drop_border)
    subject = None if image is None else as_stack(image, axes, spacing)
    if subject is None:
        numbered = as_stack(labels, axes, spacing, "labels")
    else:
        numbered = as_stack(labels, None, None, "labels", needs_axes=False)
    table = table_of(_sliceable(numbered), subject, isinstance(labels, Stack), token)
    token.report(1)
    return choice.of(table)
