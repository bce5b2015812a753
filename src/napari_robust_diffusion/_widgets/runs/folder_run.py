"""Running a request on the files of a folder, and telling how it went."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..._api.advice import failures
from ..._api.engine import ProgressToken
from ..._api.operations.outputs import counts_objects
from ..._files import batch
from ..._files.stack import Stack, warn_of_guessed_depth
from ..._files.streaming import stream
from ..inputs.request import Request
from ..panel.messages import Report
from ..panel.remarks import remark

_TABLE = "all_objects.csv"
_MOST_LINES = 6  # of failures, and of skipped files


def _process(
    request: Request,
    planes: bool,
    channel: int | None,
    stack: Stack,
    targets: dict[str, Path],
    token: ProgressToken,
) -> None:
    subject = None
    if channel is not None:
        subject = replace(stack, axes=batch.plane_by_plane(stack.axes)) if planes else stack
        stack = batch.one_channel(stack, channel)
    if not planes:
        warn_of_guessed_depth(stack, "tick Plane by plane")
    axes = batch.plane_by_plane(stack.axes) if planes else stack.axes
    measured = request.measure(stack, axes, ProgressToken(cancel=token.cancel))
    stream(
        request.finish(measured),
        stack,
        targets,
        axes=axes,
        dtype=request.dtype_for(stack),
        measure_on=subject,
        progress=token.progress,
        cancel=token.cancel,
    )


def run_folder(
    paths: Sequence[Path],
    target: Path,
    request: Request,
    planes: bool,
    channel: int | None,
    token: ProgressToken,
) -> list[batch.Outcome]:
    """Outputs that exist are left alone, so that a run can be resumed."""
    work = batch.Batch(
        paths,
        batch.Names(f"{target}/", len(paths), ".ome.tif"),
        outputs=request.outputs,
        process=partial(_process, request, planes, channel),
        existing="skip",
    )
    outcomes = list(work.run(token))
    if counts_objects(request.outputs):
        batch.join_tables(target / _TABLE, outcomes, overwrite=True)
    return outcomes


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more."]


def show_outcomes(report: Report, target: Path, outcomes: Sequence[batch.Outcome]) -> None:
    failed = []
    skipped = []
    warnings = []
    for outcome in outcomes:
        name = outcome.path.name
        failed += [f"{name} failed. {remark(failures.sentence(error))}" for error in outcome.errors]
        warnings += [remark(warning, name) for warning in outcome.warnings]
        if outcome.state == "skipped":
            skipped.append(f"{name}: skipped, as {' and '.join(outcome.skipped)}.")
    for line in failed[_MOST_LINES:]:
        failures.logger.warning(line)
    count = "1 file" if len(outcomes) == 1 else f"{len(outcomes)} files"
    headline = f"Of {count}, {batch.tally(outcomes)}. The results are in {target}"
    if any(outcome.tables for outcome in outcomes):
        headline += f"\nAll objects are in {_TABLE}, and each image's count is beside it."
    report.say(
        "\n".join([headline, *_shortened(failed), *_shortened(skipped)]),
        warnings,
        errors=[error for outcome in outcomes for error in outcome.errors],
    )
