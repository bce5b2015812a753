"""Finding where two frames are too unlike to help each other.

Beside a flash, a change of exposure or another channel, the difference between the frames would
drown all else that the network sees. So such places of the other frame are hidden from it.
"""

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .features import brightness_and_activity

# Frames are unlike where their brightness differs by more than this many times their mean activity.
_UNLIKE = np.float32(5)


def surroundings(planes: Array) -> Array:
    """Return the brightness and the activity around each pixel, as (2, components, Y, X)."""
    return np.stack([brightness_and_activity(plane) for plane in planes], axis=1)


@kernel
def _compare(own: Array, other: Array, out: Array) -> None:
    for c, y in np.ndindex(out.shape[:2]):
        level, size, other_level, other_size = (
            own[0, c, y],
            own[1, c, y],
            other[0, c, y],
            other[1, c, y],
        )
        row = out[c, y]
        for x in range(len(row)):
            change = abs(other_level[x] - level[x])
            row[x] = change + change > _UNLIKE * (size[x] + other_size[x])


def are_unlike(own: Array, other: Array) -> Array:
    """Compare the `surroundings` of two registered frames, pixel by pixel."""
    out = np.empty(own.shape[1:], bool)
    _compare(own, other, out)
    return out


def hidden(planes: Array, unlike: Array) -> Array:
    """Return the planes with no data where they are unlike."""
    return np.where(unlike, np.nan, planes) if unlike.any() else planes
