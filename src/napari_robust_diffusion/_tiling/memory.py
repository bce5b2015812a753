"""Sharing out a user's memory budget between tasks and threads."""

from typing import Any

from dask.utils import format_bytes, parse_bytes

from .costs import STREAMING, Budget
from .job import Job
from .tasks import batched, channel_plans

PROGRAM = 300 << 20  # Python, its libraries and the compiled kernels
_LEAST = PROGRAM + (108 << 20)  # measuring an image takes the rest
_NEXT_TRY = 1.15


def checked_memory(memory: Any) -> int:
    try:
        budget = parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise ValueError(f"memory must be a size such as '4GiB', not {memory!r}.") from None
    if budget < _LEAST:
        raise ValueError(
            f"memory must be at least {format_bytes(_LEAST)}, which the program itself needs; not "
            f"{memory!r}."
        )
    return int(budget)


def _quickest(job: Job, source_type: Any, memory: float, threads: int) -> Budget | None:
    """Weigh a few large tiles, which waste less on halos, against one for every thread."""
    times = {}
    for workers in sorted({threads, *(1 << power for power in range(threads.bit_length()))}):
        budget = Budget(STREAMING, (memory - PROGRAM) / workers, threads // workers, workers)
        plans = channel_plans(job, source_type, budget)
        if not all(plan.fits for plan in plans):
            break
        times[budget] = sum(plan.time for plan in plans)
    return min(times, key=times.__getitem__, default=None)


def streaming_budget(job: Job, source_type: Any, memory: int, threads: int) -> Budget:
    """Return the budget of each task, or refuse a `memory` that is too small for any tile."""
    job = batched(job)
    if budget := _quickest(job, source_type, memory, threads):
        return budget
    needed = memory * _NEXT_TRY
    while not _quickest(job, source_type, needed, threads=1):
        needed *= _NEXT_TRY
    mebibytes = -(-int(needed) // (10 << 20)) * 10
    raise ValueError(
        f"This run does not fit in {format_bytes(memory)} of memory. Allow it {mebibytes} MiB or "
        f"more (memory='{mebibytes}MiB', --memory {mebibytes}MiB)."
    )
