"""Measuring objects on the original pixels, a tile at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..._tiling.images import is_lazy
from ..._tiling.layout import Box
from ..._tiling.lazy_arrays import read_parts
from ..._tiling.progress import ProgressToken

Table = dict[str, Array]  # columns, with a row per object

_COLOURS = ("red", "green", "blue")
_FRAME_COLUMNS = {"T": "time point", "C": "channel"}
_SIZE_COLUMNS = {2: ("area", "²"), 3: ("volume", "³")}


@dataclass(frozen=True)
class Grid:
    """The axes of an array of labels."""

    axes: str
    spacing: Sequence[float]
    unit: str  # the symbol of the spatial ones; empty if unknown
    shape: Sequence[int]


@dataclass(frozen=True)
class Intensity:
    """One channel or colour of an image that lies on the labels."""

    name: str
    image: Any
    axes: str
    fixed: dict[str, int]  # its place along C and S

    def over(self, box: Box, label_axes: str, token: ProgressToken) -> Array:
        parts = iter(part for part, a in zip(box, label_axes, strict=True) if a not in self.fixed)
        index = tuple(
            slice(self.fixed[a], self.fixed[a] + 1) if a in self.fixed else next(parts)
            for a in self.axes
        )
        image = self.image
        values = read_parts(image, [index], token)[0] if is_lazy(image) else image[index]
        return values.squeeze(tuple(i for i, a in enumerate(self.axes) if a not in label_axes))


def intensities(image: Any, axes: str, channel_names: Sequence[str] = ()) -> list[Intensity]:
    """List the channels to measure. A lone image may have its name in `channel_names`."""
    names: dict[str, Sequence[str]] = {}
    if "C" in axes:
        count = image.shape[axes.index("C")]
        names["C"] = channel_names or [f"channel {c}" for c in range(count)]
    if "S" in axes:
        count = image.shape[axes.index("S")]
        names["S"] = _COLOURS if count in (3, 4) else [f"sample {s}" for s in range(count)]
    own = [] if "C" in axes else list(channel_names[:1])
    return [
        Intensity(
            " ".join([*own, *(name for _, name in picks)]),
            image,
            axes,
            fixed={letter: place for letter, (place, _) in zip(names, picks, strict=True)},
        )
        for picks in product(*map(enumerate, names.values()))
    ]


def _distinct(names: Iterable[str]) -> Iterator[str]:
    taken = set()
    for name in names:
        while name in taken:
            name += " (again)"
        taken.add(name)
        yield name


def _places(grid: Grid, centres: Array, pixels: Array) -> Table:
    table: Table = {}
    space = [a for a, letter in enumerate(grid.axes) if letter in SPATIAL and grid.shape[a] > 1]
    for axis, letter in enumerate(grid.axes):
        if letter not in SPATIAL and grid.shape[axis] > 1:
            name = _FRAME_COLUMNS.get(letter) if grid.axes.count(letter) == 1 else None
            table[name or f"axis {axis}"] = np.rint(centres[axis]).astype(int)
    table["pixels"] = pixels.astype(np.int64)
    size, power = _SIZE_COLUMNS[len(space)]
    voxel = np.prod([grid.spacing[axis] for axis in space])
    table[f"{size} ({grid.unit}{power})" if grid.unit else size] = pixels * voxel
    for axis in space:
        name = f"centre {grid.axes[axis].lower()}" + (f" ({grid.unit})" if grid.unit else "")
        table[name] = centres[axis] * grid.spacing[axis]
    return table


def measured(
    tiles: Iterable[tuple[Box, Array]],
    count: int,
    grid: Grid,
    channels: Sequence[Intensity],
    token: ProgressToken,
) -> Table:
    """Measure the labels up to `count`. Pixels without data count towards sizes only."""
    pixels = np.zeros(count + 1)
    positions = np.zeros((len(grid.axes), count + 1))
    totals, known = np.zeros((2, len(channels), count + 1))
    for box, labels in tiles:
        token.check()
        places = np.nonzero(labels)
        if not places[0].size:
            continue
        # A tile's labels are few of the whole image's.
        present, owners = np.unique(labels[places], return_inverse=True)
        pixels[present] += np.bincount(owners)
        for axis, part in enumerate(box):
            positions[axis, present] += np.bincount(owners, places[axis] + part.start)
        for c, channel in enumerate(channels):
            values = np.broadcast_to(channel.over(box, grid.axes, token), labels.shape)[places]
            has_data = np.isfinite(values)
            totals[c, present] += np.bincount(owners, np.where(has_data, values, 0))
            known[c, present] += np.bincount(owners, has_data)
    rows = np.flatnonzero(pixels)
    table = {"label": rows, **_places(grid, positions[:, rows] / pixels[rows], pixels[rows])}
    for c, name in enumerate(_distinct(channel.name for channel in channels)):
        with np.errstate(invalid="ignore"):
            table[f"mean intensity {name}".rstrip()] = totals[c, rows] / known[c, rows]
        table[f"total intensity {name}".rstrip()] = totals[c, rows]
    return table
