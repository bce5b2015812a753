"""The time points of a DICOM series: which frame belongs to which, and how far apart they are."""

from collections.abc import Sequence

import numpy as np

from ..._numerics.engine.blocks import Array
from .dicom_frames import Frame

_DAY = 86_400_000  # ms


def _by_instance_number(
    own: Sequence[Frame], full: Sequence[Frame], taken: set[float]
) -> list[int]:
    """Return the time points of a slice that lacks files, by the numbering of one that has all.

    Their numbers differ by a constant. The right one leaves the lost files numbers that are free.
    """
    numbers = [frame.instance for frame in full]
    least, greatest = min(taken), max(taken)
    choices = []
    for first in range(len(full) - len(own) + 1):
        expected = [number + own[0].instance - numbers[first] for number in numbers]
        lost = set(expected) - {frame.instance for frame in own}
        if len(lost) == len(full) - len(own) and not lost & taken:
            beyond = sum(max(least - number, number - greatest, 0) for number in lost)
            # Numbering starts at 1, so a series that starts later has lost its first file.
            cost = (min(lost) < min(least, 1), beyond, -first)
            choices.append((cost, [expected.index(frame.instance) for frame in own]))
    return min(choices)[1] if choices else list(range(len(own)))


def grid_of(slices: Sequence[Sequence[Frame]]) -> Array:
    """Return the frames by time point and slice, with None for those that are missing."""
    full = max(slices, key=len)
    stated = sorted({frame.time_point for own in slices for frame in own})
    is_stated = all(len({frame.time_point for frame in own}) == len(own) for own in slices)
    is_stated = is_stated and len(full) > 1 and len(stated) < 2 * len(full)
    taken = {frame.instance for own in slices for frame in own}
    grid = np.full((len(stated) if is_stated else len(full), len(slices)), None, object)
    for number, own in enumerate(slices):
        times = list(range(len(own)))
        if is_stated:
            times = np.searchsorted(stated, [frame.time_point for frame in own]).tolist()
        elif len(own) < len(full):
            times = _by_instance_number(own, full, taken)
        grid[times, number] = own
    return grid


def interval(grid: Array) -> float | None:
    """Return the time between volumes in ms: as stated, or else by the scanner's clock."""
    frames = max((list(column) for column in grid.T), key=lambda own: sum(map(bool, own)))
    known = [(time, frame) for time, frame in enumerate(frames) if frame is not None]
    (first_time, first), (last_time, last) = known[0], known[-1]
    if first.interval or first_time == last_time:
        return first.interval
    for start, end in zip(first.clocks, last.clocks, strict=True):
        if start is not None and end is not None and start != end:
            return (end - start) % _DAY / (last_time - first_time)
    return None
