"""Measuring objects on the original pixels, a tile at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ..._numerics import checks
from ..._numerics.engine.blocks import Array
from ..._numerics.objects.tallies import RING, Groups, Tally, rings, side_by_side
from ..._tiling.axes import SPATIAL
from ..._tiling.boxes import extent, grown, within
from ..._tiling.images import is_lazy
from ..._tiling.labelling import bounded_chunks, boxes_of
from ..._tiling.layout import Box
from ..._tiling.lazy_arrays import read_parts
from ..._tiling.progress import ProgressToken

Table = dict[str, Array]  # columns, with a row per object

LABEL, TOUCHES_BORDER = "label", "touches border"
TIME_POINT, SECONDS = "time point", "time (s)"

_TILE_PIXELS = 1 << 19
_COLOURS = ("red", "green", "blue")
_FRAME_COLUMNS = {"T": TIME_POINT, "C": "channel"}
# These three are by the number of spatial axes.
_SIZE_COLUMNS = {1: ("length", ""), 2: ("area", "²"), 3: ("volume", "³")}
_AXIS_COLUMNS = {1: ("major",), 2: ("major", "minor"), 3: ("major", "middle", "minor")}
_BALL = {1: 1.0, 2: math.pi / 4, 3: math.pi / 6}  # the size of one with a diameter of 1


@dataclass(frozen=True)
class Grid:
    """The axes of an array of labels. Where that has the length 1 and this not, it is repeated."""

    axes: str
    spacing: Sequence[float]
    unit: str  # the symbol of the spatial ones; empty if unknown
    shape: Sequence[int]
    seconds: float | None = None  # between time points

    @property
    def space(self) -> list[int]:
        named = [axis for axis, letter in enumerate(self.axes) if letter in SPATIAL]
        return [axis for axis in named if self.shape[axis] > 1] or named[-1:]

    @property
    def frames(self) -> list[int]:
        return [axis for axis, letter in enumerate(self.axes) if letter not in SPATIAL]

    def heading(self, name: str, power: str = "") -> str:
        return f"{name} ({self.unit}{power})" if self.unit else name

    def place_heading(self, axis: int) -> str:
        letter = self.axes[axis]
        if letter in SPATIAL:
            return self.heading(f"centre {letter.lower()}")
        is_named = letter in _FRAME_COLUMNS and self.axes.count(letter) == 1
        return _FRAME_COLUMNS[letter] if is_named else f"axis {axis}"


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


def checked_labels(labels: Array) -> Array:
    if labels.dtype.kind == "b":
        raise TypeError(
            "labels is a mask of True and False. Number its objects first, as with "
            "scipy.ndimage.label."
        )
    if labels.min() < 0 or (labels.dtype.kind == "f" and not (labels == labels.round()).all()):
        raise ValueError(
            "labels must be whole numbers, with 0 for the background. Check that the labels come "
            "first, and then the image."
        )
    return labels.astype(np.int64) if labels.dtype.kind == "f" else labels


class _Pixels:
    """Labelled pixels, tallied tile by tile. An object's key is its label and its frame."""

    def __init__(self, grid: Grid) -> None:
        self._frames = grid.frames
        self._keys: list[Array] = []
        self._tallies: list[Tally] = []

    def begin(self, labels: Array, box: Box) -> None:
        self.places = np.nonzero(labels)
        frames = (self.places[axis] + box[axis].start for axis in self._frames)
        self._groups = Groups(np.array([labels[self.places].astype(np.int64), *frames]))
        self._rows: list[Tally] = []

    def add(self, values: Array) -> None:
        self._rows.append(self._groups.tally(values))

    def end(self) -> None:
        self._keys.append(self._groups.keys)
        self._tallies.append(side_by_side(self._rows, axis=0))

    def joined(self) -> tuple[Array, Tally]:
        groups = Groups(np.hstack(self._keys))
        return groups.keys, groups.joined(side_by_side(self._tallies, axis=1))


def _batches(box: Box, repeated: Sequence[int], shape: Sequence[int]) -> Iterator[Box]:
    """Yield the box at all places along the repeated axes, in order, and many at a time."""
    parts = [[part] for part in box]
    for axis in repeated:
        step = max(_TILE_PIXELS // math.prod(extent(box)), 1) if axis == repeated[-1] else 1
        parts[axis] = [slice(a, min(a + step, shape[axis])) for a in range(0, shape[axis], step)]
    return product(*parts)


def _shapes(grid: Grid, found: Tally, bounds: Box) -> Table:
    """The tally has each pixel's coordinates, and then their products."""
    space, ndim = grid.space, len(grid.space)
    spacing = np.take(grid.spacing, space)
    pixels, centres = found.pixels[0], found.mean[:ndim]
    size = pixels * spacing.prod()
    table = {"pixels": pixels.astype(np.int64), grid.heading(*_SIZE_COLUMNS[ndim]): size}
    for axis, centre, step in zip(space, centres, spacing, strict=True):
        table[grid.place_heading(axis)] = centre * step
    table[grid.heading("equivalent diameter")] = (size / _BALL[ndim]) ** (1 / ndim)
    covariances = np.zeros((len(pixels), ndim, ndim))
    pairs = combinations_with_replacement(range(ndim), 2)
    for (a, b), mean in zip(pairs, found.mean[ndim:], strict=False):
        covariances[:, b, a] = (mean - centres[a] * centres[b]) * spacing[a] * spacing[b]
    # Those of the solid ellipsoid with the same second moments.
    lengths = np.sqrt(4 * (ndim + 2) * np.linalg.eigvalsh(covariances).clip(0))
    for name, length in zip(_AXIS_COLUMNS[ndim], lengths.T[::-1], strict=True):
        table[grid.heading(f"{name} axis")] = length
    first, last = np.array([(bounds[a].start, bounds[a].stop - 1) for a in space]).T[..., None]
    is_at_end = (found.least[:ndim] == first) | (found.greatest[:ndim] == last)
    return {**table, TOUCHES_BORDER: is_at_end.any(axis=0)}


def _frame_columns(grid: Grid, keys: Array, repeated: Sequence[int]) -> Table:
    lengths = [grid.shape[axis] for axis in repeated]
    rows, *others = np.indices((keys.shape[1], *lengths)).reshape(1 + len(lengths), -1)
    table = {LABEL: keys[0, rows]}
    for axis, own in zip(grid.frames, keys[1:], strict=True):
        places = others[repeated.index(axis)] if axis in repeated else own[rows]
        if grid.shape[axis] > 1:
            table[grid.place_heading(axis)] = places
            if grid.place_heading(axis) == TIME_POINT and grid.seconds:
                table[SECONDS] = places * grid.seconds
    return table


def _tallied(
    labels: Any,
    grid: Grid,
    channels: Sequence[Intensity],
    bounds: Box,
    repeated: Sequence[int],
    token: ProgressToken,
) -> tuple[_Pixels, _Pixels]:
    """Tally the objects and their rings. The objects' rows begin with their coordinates."""
    space = grid.space
    in_plane = [axis for axis in space if len(space) < 3 or grid.axes[axis] != "Z"]
    steps = np.take(grid.spacing, in_plane)
    halo = [RING[1] * (axis in in_plane) for axis in range(len(grid.axes))]
    inside, around = _Pixels(grid), _Pixels(grid)
    boxes = boxes_of(bounded_chunks(labels.shape, _TILE_PIXELS)).values()
    for done, own in enumerate(boxes):
        wider = grown(own, halo, labels.shape)
        seen = checked_labels(
            read_parts(labels, [wider], token)[0] if is_lazy(labels) else labels[wider]
        )
        if done and not seen.any():
            continue
        box = tuple(
            slice(p.start + b.start, p.stop + b.start) for p, b in zip(own, bounds, strict=True)
        )
        inside.begin(seen[within(own, wider)], box)
        places = [inside.places[axis] + box[axis].start for axis in space]
        for values in (*places, *(a * b for a, b in combinations_with_replacement(places, 2))):
            inside.add(values[None])
        if channels:
            around.begin(rings(seen, in_plane, steps / steps.min())[within(own, wider)], box)
        for channel, batch in product(channels, _batches(box, repeated, grid.shape)):
            token.check()
            values = np.broadcast_to(channel.over(batch, grid.axes, token), extent(batch))
            values = np.moveaxis(values, repeated, range(len(repeated)))
            for pixels in (inside, around):
                own_places: Any = [
                    p for axis, p in enumerate(pixels.places) if axis not in repeated
                ]
                found = values[(..., *own_places)]
                pixels.add(found.reshape(math.prod(found.shape[:-1]), -1))
        for pixels in (inside, around) if channels else (inside,):
            pixels.end()
        token.check()
        token.report((done + 1) / len(boxes))
    return inside, around


def _backgrounds(keys: Array, around: _Pixels) -> Array:
    """Return the mean of each object's ring, or NaN if other objects leave no room for one."""
    own, found = around.joined()
    both = Groups(np.hstack([keys, own]))
    return both.tally(
        np.hstack([np.full((len(found.pixels), keys.shape[1]), np.nan), found.mean])
    ).mean


def measured(
    labels: Any,
    grid: Grid,
    channels: Sequence[Intensity],
    token: ProgressToken,
    bounds: Box | None = None,
) -> Table:
    """Measure each label in each frame. Pixels without data count towards sizes only.

    `bounds` is the part of the grid that the labels cover, if not all.
    """
    repeated = [] if bounds else [a for a in grid.frames if labels.shape[a] < grid.shape[a]]
    bounds = bounds or tuple(slice(0, n) for n in labels.shape)
    inside, around = _tallied(labels, grid, channels, bounds, repeated, token)
    keys, found = inside.joined()
    repeats = math.prod(grid.shape[axis] for axis in repeated)
    table = _frame_columns(grid, keys, repeated)
    table |= {name: each.repeat(repeats) for name, each in _shapes(grid, found, bounds).items()}
    found = Tally(*(each[len(each) - repeats * len(channels) :] for each in found))
    columns = {
        "mean intensity": found.mean,
        "total intensity": found.total,
        "least intensity": found.least,
        "greatest intensity": found.greatest,
        "deviation of intensity": found.deviation,
        "background intensity": _backgrounds(keys, around) if channels else found.mean,
    }
    for c, name in enumerate(_distinct(channel.name for channel in channels)):
        for heading, rows in columns.items():
            table[f"{heading} {name}".rstrip()] = rows[c * repeats : (c + 1) * repeats].T.ravel()
    return table


def size_heading(table: Table) -> str:
    """Return the heading of the length, area or volume."""
    headings = list(table)
    return headings[headings.index("pixels") + 1]


@dataclass(frozen=True)
class Choice:
    """Which objects count. The sizes are areas or volumes, in the table's unit."""

    min_size: float | None = None
    max_size: float | None = None
    drop_border: bool = False

    def __post_init__(self) -> None:
        checks.flag("drop_border", self.drop_border)
        least = (
            0 if self.min_size is None else checks.number("min_size", self.min_size, 0, math.inf)
        )
        if self.max_size is not None:
            checks.number("max_size", self.max_size, least, math.inf)

    def of(self, table: Table) -> Table:
        sizes = table[size_heading(table)]
        is_kept = (sizes >= (self.min_size or 0)) & ~(table[TOUCHES_BORDER] & self.drop_border)
        if self.max_size is not None:
            is_kept &= sizes <= self.max_size
        return {heading: column[is_kept] for heading, column in table.items()}


def _frame_headings(table: Table) -> list[str]:
    """Return the headings that say in which frame a row lies."""
    headings = list(table)
    return [each for each in headings[1 : headings.index("pixels")] if each != SECONDS]


def count_in_words(table: Table) -> str:
    """Say how many objects there are, and what that is summed over."""
    rows, labels = len(table[LABEL]), len(np.unique(table[LABEL]))
    spans = {name: len(np.unique(table[name])) for name in _frame_headings(table)}
    over = " and ".join(
        f"{n:,} {name + 's' if name in _FRAME_COLUMNS.values() else 'images'}"
        for name, n in spans.items()
        if n > 1
    )
    if labels < rows:
        return f"{labels:,} {'label' if labels == 1 else 'labels'} with {rows:,} rows, over {over}"
    counted = f"{rows:,} {'object' if rows == 1 else 'objects'}"
    return f"{counted}, summed over {over}" if over else counted


def place_of(table: Table, row: int, grid: Grid) -> list[float]:
    """Return the middle of a row's object, in pixels along each axis."""
    found = []
    for axis, step in enumerate(grid.spacing):
        column = table.get(grid.place_heading(axis))
        found.append(0.0 if column is None else float(column[row]) / step)
    return found
