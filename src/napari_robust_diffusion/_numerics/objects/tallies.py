"""Statistics of the pixels of each object, in a form that the parts of an image can be added in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array

RING = (2, 5)  # the local background lies between these distances from an object, in pixels


class Tally(NamedTuple):
    """Each field has a row for each quantity, and a column for each object. NaN is left out."""

    pixels: Array
    total: Array
    squares: Array  # of the differences from the mean
    least: Array
    greatest: Array

    @property
    def mean(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self.total / self.pixels

    @property
    def deviation(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.sqrt(self.squares / self.pixels)


class Groups:
    """Items with equal keys. `keys` has a column for each item, and its first row sorts first."""

    def __init__(self, keys: Array) -> None:
        self._order = np.lexsort(keys[::-1])
        ordered = keys[:, self._order]
        self._starts = np.flatnonzero(
            np.append(True, np.diff(ordered).any(axis=0))[: keys.shape[1]]
        )
        self._sizes = np.diff(self._starts, append=keys.shape[1])
        self.keys = ordered[:, self._starts]

    def joined(self, parts: Tally) -> Tally:
        """Add up the tallies of each group, by the formula of Chan, Golub and LeVeque."""
        parts = Tally(*(each[:, self._order] for each in parts))
        count, total = (np.add.reduceat(each, self._starts, 1) for each in parts[:2])
        means = np.repeat(total / np.maximum(count, 1), self._sizes, axis=1)
        apart = parts.pixels * np.square(parts.total / np.maximum(parts.pixels, 1) - means)
        return Tally(
            count,
            total,
            squares=np.add.reduceat(parts.squares + apart, self._starts, 1),
            least=np.fmin.reduceat(parts.least, self._starts, 1),
            greatest=np.fmax.reduceat(parts.greatest, self._starts, 1),
        )

    def tally(self, values: Array) -> Tally:
        """Return the statistics of each group, from values of the shape (quantities, items)."""
        values = values.astype(float)
        is_known = np.isfinite(values)
        values[~is_known] = np.nan
        nothing = np.broadcast_to(0.0, values.shape)
        return self.joined(Tally(1.0 * is_known, np.nan_to_num(values), nothing, values, values))


def side_by_side(parts: Sequence[Tally], axis: int) -> Tally:
    return Tally(*(np.concatenate(each, axis) for each in zip(*parts, strict=True)))


def rings(labels: Array, plane_axes: Sequence[int], relative_spacing: Sequence[float]) -> Array:
    """Return labels for the background around the objects. A pixel goes to the nearest one."""
    found = np.zeros_like(labels)
    last = range(-len(plane_axes), 0)
    planes, results = (np.moveaxis(each, plane_axes, last) for each in (labels, found))
    for index in np.ndindex(planes.shape[: -len(plane_axes)]):
        if (plane := planes[index]).any():
            distances, nearest = ndimage.distance_transform_edt(
                plane == 0, relative_spacing, return_indices=True
            )
            is_ring = (distances > RING[0]) & (distances <= RING[1])
            results[index][is_ring] = plane[tuple(nearest[:, is_ring])]
    return found
