"""How long a job will take, from its steps' rough costs and a short trial on this machine."""

import math
import time
from dataclasses import replace
from typing import Any

from ..._numerics.engine.steps import run_whole
from ..._numerics.engine.workspace import Workspace
from ..._tiling import sampling
from ..._tiling.job import Job
from ..._tiling.progress import ProgressToken
from ..._tiling.stages import Stage
from ..._tiling.threads import thread_count

_TRIAL_PIXELS = 1 << 17
_TRIAL_REPEATS = 10
_PER_FURTHER_THREAD = 0.65  # of the first one's speed
_NANOSECOND = 1e-9


def nominal_seconds(job: Job) -> float:
    layout = job.layout
    pixels = math.prod(layout.spatial_shape) * math.prod(layout.outer_shape) / layout.channels
    cost = sum(job.whole(channel).cost for channel in range(layout.channels))
    return _NANOSECOND * cost * pixels / (1 + _PER_FURTHER_THREAD * (thread_count() - 1))


def slowness(job: Job, image: Any, token: ProgressToken) -> float:
    """The factor on `nominal_seconds`. A trial runs twice, as the first may compile."""
    layout = job.layout
    steps = [replace(step, repeats=min(step.repeats, _TRIAL_REPEATS)) for step in job.steps[0]]
    box = sampling.corner(layout.spatial_shape, _TRIAL_PIXELS)
    (patch,) = sampling.read(image, layout, [(next(layout.frames()), box)], token)
    workspace, seconds = Workspace(), 0.0
    for _ in range(2):
        token.check()
        start = time.perf_counter()
        run_whole(steps, patch, workspace)
        seconds = time.perf_counter() - start
    return seconds / (_NANOSECOND * Stage(tuple(steps)).cost * patch[0].size)


def in_words(seconds: float) -> str:
    """Put a time into words. It is good to one or two digits only."""
    units = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    unit, length = next(((u, n) for u, n in units if seconds >= 2 * n), units[-1])
    count = seconds / length
    return f"{round(count) if count < 15 else 10 * round(count / 10)} {unit}"
