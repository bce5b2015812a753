"""Acquisitions that were stopped early, or that skipped planes."""

from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .faults import FileFault, remark


def acquired(present: Array, axes: str) -> Any:
    """An index for the part of a grid of planes to open, given which of them the file holds.

    It ends with the last whole time point, or whole entry of the slowest axis, so that no made-up
    plane is filtered as if it were data.
    """
    if present.all():
        return ...
    if not present.any():
        raise FileFault("it holds none of the planes that its header describes")
    stops = [int(index.max()) + 1 for index in np.nonzero(present)]
    long = [axis for axis, stop in enumerate(stops) if stop > 1]
    kept = present[tuple(map(slice, stops))]
    if not kept.all():
        slowest = next((axis for axis in long if axes[axis] == "T"), long[0])
        if np.delete(kept, -1, slowest).all():
            stops[slowest] -= 1
    box = tuple(map(slice, stops))
    if absent := np.count_nonzero(~present[box]):
        remark(f"{absent} of its {present[box].size} planes are missing, and are read as zeros")
    if present[box].size < present.size:
        sizes = zip(axes, stops, present.shape, strict=False)
        cuts = ", ".join(f"{stop} of {n} along {letter}" for letter, stop, n in sizes if stop < n)
        remark(f"it was stopped early, and opens as far as it is whole: {cuts}")
    return box
