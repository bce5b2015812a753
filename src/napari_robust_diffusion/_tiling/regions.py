"""A job's results over one part of the array, exactly as a whole run gives them there."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.objects.watershed import LINKS
from .boxes import extent, grown, within
from .costs import VIEWING, Budget, Space
from .eager import run_tile, usual_room
from .images import is_lazy
from .job import Job
from .labelling import Rule, labelled_part
from .lazy_arrays import read_parts
from .planning import single_stage
from .progress import ProgressToken
from .stages import Stage
from .threads import thread_count

_HALO_PER_PLANE = 3
_VIEWING_BYTES = 3 << 29


def viewing_sides(job: Job, view: Sequence[int]) -> tuple[int, ...]:
    """Return the sides of the parts in which a view of this size fills in soonest."""
    steps = max(job.steps, key=lambda own: sum(Stage(tuple(own)).halo))
    space = Space(job.layout.spatial_shape, job.precision.itemsize)
    # Planes beside the one in view come almost free with their halo, so a few are taken too.
    most = [
        n if n > 1 else max(h // _HALO_PER_PLANE, 1) for n, h in zip(view, job.halo, strict=True)
    ]
    budget = Budget(VIEWING, _VIEWING_BYTES, thread_count())
    return single_stage(steps, space, budget, list(map(min, most, space.size))).sides


def run_region(
    job: Job, image: Any, index: tuple[slice, ...], token: ProgressToken
) -> dict[str, Array]:
    """`index` has explicit bounds. Components come whole, and masks keep their axis."""
    layout = job.layout
    box = tuple(index[axis] for axis in job.layout.space)
    index = tuple(
        slice(0, n) if a == layout.component_axis else index[a] for a, n in enumerate(layout.shape)
    )
    results = {
        n: np.empty(job.part_shape(n, extent(index)), kind) for n, kind in job.outputs.items()
    }
    for frame in product(*(range(index[axis].start, index[axis].stop) for axis in layout.outer)):
        stage = job.whole(layout.channel(frame))
        room = usual_room(stage.steps, job.space, thread_count())
        stage = replace(stage, threads=thread_count(), room=room)
        padded = layout.index(frame, stage.needed(box, layout.spatial_shape))
        source = read_parts(image, [padded], token)[0] if is_lazy(image) else image[padded]
        for name, part in run_tile(job, stage, box, source, {}, True, token).items():
            results[name][within(layout.index(frame, box), index)] = part
    return results


def run_region_with_objects(
    job: Job, rule: Rule, image: Any, index: tuple[slice, ...], token: ProgressToken
) -> dict[str, Array]:
    """Run a region, with labels for the links. It looks further, to see objects whole."""
    layout = job.layout
    axis = job.layout.component_axis
    kept = [a for a in range(len(index)) if a != axis]
    margins = [0] * len(index)
    for label_axis, margin in zip(rule.axes, rule.widest, strict=True):
        margins[kept[label_axis]] = margin
    wider = grown(index, margins, layout.shape)
    found = run_region(job, image, wider, token)
    links = job.finished(LINKS, found[LINKS])
    shape = [layout.shape[a] for a in kept]
    box = tuple(wider[a] for a in kept)
    found[LINKS] = labelled_part(links, box, shape, rule).reshape(found[LINKS].shape)
    crop = tuple(part if a != axis else slice(None) for a, part in enumerate(within(index, wider)))
    return {name: part[crop].copy() for name, part in found.items()}
