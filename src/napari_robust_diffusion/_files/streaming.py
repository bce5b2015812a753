"""`stream`: applying a recipe from file to file, within a memory budget."""

import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

from numpy.typing import DTypeLike

from .._api.operations.outputs import OUTPUTS, counts_objects
from .._api.recipes.recipe import Recipe, advise, make_job, object_rule, ready_for
from .._api.recipes.storage import StrPath
from .._numerics import checks
from .._tiling.axes import SPATIAL, checked_spacing
from .._tiling.graphs import lazy_results, spill
from .._tiling.layout import Layout
from .._tiling.lazy_arrays import cluster
from .._tiling.memory import checked_memory, streaming_budget
from .._tiling.progress import Progress, ProgressCounter, ProgressToken, checked_token
from .._tiling.tasks import Tiles
from .._tiling.threads import thread_count
from . import tables
from .counting import Counting
from .measuring import table_of
from .stack import Stack, is_calibrated, result_stack, spatial_unit
from .writing import (
    FINISHING,
    ZARR_VERSIONS,
    Phases,
    as_dask,
    check_is_stack,
    destination,
    fill,
    identity,
    staged,
)

DEFAULT_MEMORY = "1.3 GiB"

_COUNTING = 0.1  # the share of the time that numbering, measuring and writing objects take
_FINISHING_COST = 10  # nanoseconds a pixel, for a pyramid
_TASKS_FOR_A_CLUSTER = 8  # at least; more workers may join while it runs


def _label_axes(layout: Layout) -> str:
    return "".join(a for axis, a in enumerate(layout.axes) if axis != layout.component_axis)


def _as_filtered(stack: Stack, layout: Layout) -> Stack:
    """Return the stack with the axes and the spacing that it was filtered by."""
    if layout.spacing == checked_spacing(stack.spacing, layout.axes):
        return replace(stack, axes=layout.axes)
    steps = zip(layout.axes, layout.spacing, stack.spacing, stack.units, strict=True)
    unit = spatial_unit(stack)
    sizes, known = zip(
        *((new, unit) if a in SPATIAL else (old, own) for a, new, old, own in steps), strict=True
    )
    return replace(stack, axes=layout.axes, spacing=sizes, units=known)


def _with_progress(
    tiles: Tiles, token: ProgressToken, is_local: bool
) -> tuple[Tiles, ProgressToken, Phases]:
    """Return the tiles, the token for their earlier stages, and those for the files.

    Tasks in this process report their own work. On a cluster, finished tasks are counted.
    """
    finishing = _FINISHING_COST * math.prod(tiles.job.layout.shape)
    phases = Phases.of(token, min(finishing / (finishing + tiles.work), FINISHING))
    if is_local:
        quiet = ProgressToken(cancel=token.cancel)
        counter = ProgressCounter(phases.filling, tiles.work)
        return replace(tiles, counter=counter), quiet, phases._replace(filling=quiet)
    early, last = phases.filling.parts([tiles.stage_count - 1, 1])
    return tiles, early, phases._replace(filling=last)


def stream(
    recipe: Recipe,
    stack: Stack,
    path: StrPath | Mapping[str, StrPath],
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
    measure_on: Stack | None = None,
    memory: int | str = DEFAULT_MEMORY,
    overwrite: bool = False,
    zarr_version: str = "0.5",
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> None:
    """Apply a recipe to a stack of any size and write the result, with the recipe in its metadata.

    Unlike writing a lazy result, this keeps to a memory budget however many steps there are: what
    lies between its stages waits on disk, beside the output.

    Parameters
    ----------
    path
        Where to write the denoised image; or by output, as in {"denoised": a, "edges": b}.
        Beside the labels of "objects" goes a table of their measures, with the ending .csv.
    axes, spacing
        To filter by, instead of the stack's. A stack with no calibration takes the recipe's.
    measure_on
        The image whose intensities go into the table, if not the stack itself: all channels of
        which the stack is one, for example.
    memory
        The most that the process may use; on a cluster, each of the workers' threads.
    dtype, overwrite, zarr_version, progress, cancel
        As for `denoise` and `write`.
    """
    if not isinstance(recipe, Recipe):
        raise TypeError("recipe must be a Recipe. Make one with tune(image), or Recipe.load(path).")
    check_is_stack(stack)
    checks.choice("zarr_version", zarr_version, ZARR_VERSIONS)
    token = checked_token(progress, cancel)
    allowed = checked_memory(memory)
    named = path if isinstance(path, Mapping) else {"denoised": path}
    paths = {output: destination(name) for output, name in named.items()}
    if len(set(map(identity, paths.values()))) < len(paths):
        raise ValueError("path names the same file for two outputs. Give each its own.")
    if spacing is None and is_calibrated(stack):
        spacing = stack.spacing
    image = as_dask(stack.data)
    axes = axes or stack.axes
    recipe = ready_for(recipe, list(paths), image, axes, spacing, ProgressToken(cancel=cancel))
    job = make_job(recipe, image, list(paths), axes, spacing, dtype)
    # An event cannot travel to a cluster, which cancels its tasks itself.
    is_local = cluster() is None
    if is_local:
        budget = streaming_budget(job, image.dtype, allowed, thread_count())
        task_token = ProgressToken(cancel=cancel)
    else:
        budget = streaming_budget(job, image.dtype, allowed, threads=1)
        budget = replace(budget, workers=_TASKS_FOR_A_CLUSTER)
        task_token = ProgressToken()
    workers = budget.workers
    advise(recipe, job, image, ProgressToken(cancel=cancel))
    with ExitStack() as files:
        staging = {p: files.enter_context(staged(p, stack, overwrite)) for p in paths.values()}
        scratch = next(iter(staging.values())).with_name("scratch")
        tiles = Tiles.of(job, image, budget, scratch=scratch, token=task_token)
        filtering = token.part(0, 1 - _COUNTING) if counts_objects(paths) else token
        tiles, spilling, phases = _with_progress(tiles, filtering, is_local)
        results = lazy_results(tiles, image)
        stacks = {
            p: result_stack(stack, recipe, job, name, results[OUTPUTS[name].field])
            for name, p in paths.items()
        }
        countings = {}
        for p in (p for name, p in paths.items() if OUTPUTS[name].is_counted):
            tables.check_free(tables.beside(p), overwrite)
            countings[p] = Counting(
                stacks.pop(p), object_rule(recipe, job), scratch.with_name("objects")
            )
            countings[p].check_format(p, zarr_version)
        fill(
            stacks,
            staging,
            zarr_version,
            phases,
            workers,
            prepare=lambda: spill(tiles, image, spilling, workers),
            further=[counting.target for counting in countings.values()],
        )
        for p, counting in countings.items():
            rest = token.part(1 - _COUNTING, 1)
            labels = counting.numbered(rest.part(0, 0.4), workers)
            subject = measure_on or _as_filtered(stack, job.layout)
            own = replace(labels, axes=_label_axes(job.layout))
            table = table_of(own, subject, True, rest.part(0.4, 0.8))
            fill({p: labels}, staging, zarr_version, Phases.of(rest.part(0.8, 1)), workers)
            tables.write_csv(tables.beside(p), table, overwrite)
    token.report(1)
