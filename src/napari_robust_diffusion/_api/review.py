"""Looking at a run for what the user should be told. It never looks at more than a sample."""

from typing import Any

import numpy as np

from .._numerics.blocks import IMAGE, Array
from .._numerics.sharpening import SHARPENED
from .._tiling import sampling
from .._tiling.job import Job
from .._tiling.progress import Watch
from . import advice, automatic
from .method import Method


def review_rounding(job: Job, image: Any, watch: Watch) -> None:
    """For results of an integer type, by trying the job on a sample."""
    names = [n for n in (IMAGE, SHARPENED) if n in job.outputs and job.outputs[n].kind in "iu"]
    for channel in range(job.layout.channels if names else 0):
        patches = automatic.sample(image, job.layout, channel, watch)
        (results,) = automatic.tried(job.steps[channel], patches, names[:1], watch)
        advice.on_rounding(results, job.outputs[names[0]])


def review(method: Method, job: Job, image: Any, watch: Watch, result: Array | None = None) -> None:
    """The denoised `result`, where there is one, saves trying the job."""
    review_rounding(job, image, watch)
    if not method.strength:
        return
    layout = job.layout
    for channel in range(layout.channels):
        if result is None or result.dtype != job.precision:
            patches = automatic.sample(image, layout, channel, watch)
            (results,) = automatic.tried(job.steps[channel], patches, [IMAGE], watch)
        else:
            where = sampling.places(layout, channel, automatic.sample_pixels(layout))
            patches, results = (sampling.read(a, layout, where, watch) for a in (image, result))
        with np.errstate(invalid="ignore"):
            pairs = zip(patches, results, strict=True)
            removed = [(before - after) / min(method.strength, 1) for before, after in pairs]
        planes = patches
        if len(layout.size) == 3:
            planes = automatic.sample(image, automatic.by_planes(layout), channel, watch)
        advice.on_input(layout, channel, planes, method.hot_pixels)
        advice.on_change(layout, channel, patches, removed)
