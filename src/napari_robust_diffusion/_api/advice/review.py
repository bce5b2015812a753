"""Looking at a run for what the user should be told. It never looks at more than a sample."""

from typing import Any

import numpy as np

from ..._numerics.engine.blocks import IMAGE, Array
from ..._tiling import sampling
from ..._tiling.job import Job
from ..._tiling.progress import ProgressToken
from ..._tiling.stages import leading_to
from ..operations import trials
from ..operations.method import Method
from ..operations.outputs import OUTPUTS
from . import notices

_TRIAL_PIXELS = 1 << 16  # enough to see whether anything is removed
_PICTURES = [output.field for output in OUTPUTS.values() if output.is_like_source]


def _review_rounding(job: Job, image: Any, token: ProgressToken) -> None:
    """Warn if rounding to an integer type changes a sample of the results too much."""
    names = [n for n in _PICTURES if n in job.outputs and job.outputs[n].kind in "iu"]
    if not names:
        return
    for channel in range(job.layout.channels):
        patches = trials.sample(image, job.layout, channel, token)
        steps = leading_to(names[:1], job.steps[channel])
        (results,) = trials.tried(steps, patches, names[:1], token)
        notices.on_rounding(results, job.outputs[names[0]])


def _review_precision(job: Job, image: Any, token: ProgressToken) -> None:
    types = [job.outputs[name] for name in _PICTURES if name in job.outputs]
    if np.float32 in (job.precision, *types):
        patches = sampling.large_integers(image, job.layout.frame_by_frame(), token)
        notices.on_precision(patches, is_worked_in_it=job.precision == np.float32)


def review_storage(job: Job, image: Any, token: ProgressToken) -> None:
    """Warn if the type of the results cannot hold them."""
    _review_precision(job, image, token)
    _review_rounding(job, image, token)


def _before_and_after(
    job: Job, image: Any, result: Array | None, channel: int, token: ProgressToken
) -> tuple[list[Array], list[Array]]:
    if result is None:
        patches = sampling.sample(image, job.layout, channel, token, _TRIAL_PIXELS)
        (after,) = trials.tried(leading_to([IMAGE], job.steps[channel]), patches, [IMAGE], token)
    else:
        where = sampling.places(job.layout, channel, trials.sample_pixels(job.layout))
        patches, after = (sampling.read(each, job.layout, where, token) for each in (image, result))
    return trials.prepared(job.steps[channel], patches, token), after


def review(
    method: Method, job: Job, image: Any, token: ProgressToken, result: Array | None = None
) -> None:
    """The denoised `result`, where there is one, saves trying the job."""
    layout = job.layout
    may_drift = result is None
    for channel in range(layout.channels):
        is_rounded = result is not None and result.dtype.kind in "iu"
        if not (method.strength or is_rounded):
            break
        before, after = _before_and_after(job, image, result, channel, token)
        if is_rounded and notices.drift(before, after):
            may_drift = True
        if method.strength:
            planes = trials.sample(image, trials.by_planes(layout), channel, token)
            notices.on_input(layout, channel, planes, method.hot_pixels)
            if method.strength >= 1 or not is_rounded:  # rounding would undo a slight change
                share = min(method.strength, 1)
                notices.on_change(layout, channel, before, after, share, method.grains(channel))
    _review_precision(job, image, token)
    if may_drift:
        _review_rounding(job, image, token)
