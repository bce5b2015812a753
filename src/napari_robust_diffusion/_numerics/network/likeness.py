"""Finding where two frames are too unlike to help each other.

Beside a flash, a change of exposure or another channel, the difference between the frames would
drown all else that the network sees. So in such places it is shown a fainter difference.
"""

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel
from .features import brightness_and_activity

# Frames are unlike where their brightness differs by more than this many times their mean activity.
_UNLIKE = np.float32(3)
_SHOWN = 2.5  # the difference that is left, in activities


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


def toned_down(planes: Array, own: Array, other: Array, unlike: Array) -> Array:
    """Draw the other frame's planes towards the `own` brightness where they are unlike it.

    The network must still see that they differ, or it would rely on them.
    """
    result = planes.copy()
    level, activity = own[:, unlike]
    share = np.minimum(_SHOWN * activity / np.abs(other[0][unlike] - level), 1)
    result[unlike] = level + share * (planes[unlike] - level)
    return result
