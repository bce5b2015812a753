"""Working through many files: the one loop of the command line and the panel."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from natsort import natsorted

from .._api.advice import failures
from .._api.advice.warning_capture import collected_warnings
from .._api.operations.outputs import OUTPUTS
from .._api.recipes.storage import StrPath
from .._tiling.axes import SPATIAL
from .._tiling.progress import Cancelled, ProgressToken
from .names import is_image, stem_of, suffix_of
from .reading import read
from .stack import Stack, rearranged
from .tables import Part, beside, join
from .writing import WRITERS, check_destination, check_not_input, identity, inputs_of

_OUTPUT_STEM = re.compile(rf"(?P<source>.+)_(?P<output>{'|'.join(OUTPUTS)})")
_SERIES_TAG = re.compile(r"_s\d+$")
_WITHOUT_METADATA = (".npy",)  # formats that cannot carry a recipe


def images_in(folder: Path) -> list[Path]:
    return natsorted(p for p in folder.iterdir() if is_image(p) and not p.name.startswith("."))


def plane_by_plane(axes: str) -> str:
    """Return the axes with a volume's planes as separate images."""
    return axes.replace("Z", "Q") if all(letter in axes for letter in SPATIAL) else axes


class Names:
    """Names the outputs of a batch, and sees to it that no two inputs get the same one."""

    def __init__(self, output: StrPath, inputs: int, suffix: str) -> None:
        self._output = Path(output).absolute()
        self._suffix = suffix
        self._is_file = bool(suffix_of(self._output, WRITERS))
        self._taken: dict[str, Path] = {}
        if self._is_file and inputs > 1:
            raise ValueError(f"With {inputs} inputs the output must be a folder, not {output}.")
        named_as_file = self._output.suffix and not str(output).endswith(("/", os.sep))
        if not self._is_file and named_as_file and not self._output.is_dir():
            raise ValueError(
                f"Cannot write {output}: a file's name must end in one of {', '.join(WRITERS)}. "
                "For a folder, end it with a slash."
            )

    def is_in_folder(self, path: Path) -> bool:
        return path.absolute().parent.resolve() == self._output.resolve()

    def claim(self, source: Path, result: str, series: int | None) -> Path:
        tag = "" if series is None else f"_s{series}"
        target = self._output / f"{stem_of(source)}{tag}_{result}{self._suffix}"
        if self._is_file:
            name = self._output.name
            ending = len(suffix_of(self._output, WRITERS))
            target = self._output.with_name(f"{name[:-ending]}{tag}{name[-ending:]}")
        if (other := self._taken.setdefault(identity(target), source)) is not source:
            raise ValueError(
                f"{source} and {other} would both be written to {target}. Run them apart."
            )
        return target


@dataclass
class Outcome:
    """What became of one input."""

    path: Path
    written: list[Path] = field(default_factory=list)
    tables: list[Part] = field(default_factory=list)  # of its objects, from earlier runs too
    skipped: list[str] = field(default_factory=list)  # the reasons
    errors: list[Exception] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def state(self) -> Literal["done", "skipped", "failed"]:
        if self.errors:
            return "failed"
        return "done" if self.written else "skipped"


def join_tables(path: Path, outcomes: Sequence[Outcome], overwrite: bool) -> None:
    parts = [part for outcome in outcomes for part in outcome.tables]
    if lost := [part.table.name for part in parts if not part.table.exists()]:
        raise FileNotFoundError(
            f"The table {lost[0]} is missing, so {path.name} would lack its objects. Delete the "
            "labels beside it, and run again."
        )
    join(path, parts, overwrite)


def one_channel(stack: Stack, channel: int | None) -> Stack:
    """Return the channel in which objects are to be found, or the stack if none is chosen."""
    count = stack.data.shape[stack.axes.index("C")] if "C" in stack.axes else 1
    if channel is not None and not 0 <= channel < count:
        raise ValueError(f"The channel must be from 0 to {count - 1}, not {channel}.")
    if channel is None or "C" not in stack.axes:
        return stack
    index = tuple(slice(channel, channel + 1) if a == "C" else slice(None) for a in stack.axes)
    alone = replace(stack, data=stack.data[index], extras=stack.extras.of_channel(channel))
    return rearranged(replace(alone, pyramid=()), stack.axes.replace("C", ""))


def tally(outcomes: Sequence[Outcome]) -> str:
    """Count the outcomes in words, such as "3 done, 1 skipped"."""
    states = [outcome.state for outcome in outcomes]
    counts = {state: states.count(state) for state in ("done", "skipped", "failed")}
    return ", ".join(f"{n} {state}" for state, n in counts.items() if n or state == "done")


@dataclass(frozen=True)
class Batch:
    """Has `process` write the outputs of each series of each input. A failure stops no other.

    `existing` says what to do about an output that is there already.
    """

    inputs: Sequence[Path]
    names: Names
    outputs: Sequence[str]
    process: Callable[[Stack, dict[str, Path], ProgressToken], None]
    existing: Literal["refuse", "skip", "replace"] = "refuse"
    read_series: Callable[[Path], list[Stack]] = read

    def run(self, token: ProgressToken) -> Iterator[Outcome]:
        count = len(self.inputs)
        for number, path in enumerate(self.inputs):
            token.check()
            outcome = Outcome(path)
            with collected_warnings() as outcome.warnings:
                self._run_file(outcome, token.part(number / count, (number + 1) / count))
            for error in outcome.errors:
                failures.log(error, path)
            failures.logger.info("%s: %s", path, outcome.state)
            yield outcome

    def _run_file(self, outcome: Outcome, token: ProgressToken) -> None:
        if outcome.path in self._earlier_outputs:
            outcome.skipped.append("it is an earlier result")
            return
        try:
            stacks = self.read_series(outcome.path)
        except Exception as error:
            outcome.errors.append(error)
            return
        for series, stack in enumerate(stacks):
            failures.logger.info("%s: read %r", outcome.path, stack)
            part = token.part(series / len(stacks), (series + 1) / len(stacks))
            try:
                number = series if len(stacks) > 1 else None
                if targets := self._targets(outcome, stack, number):
                    self.process(stack, targets, part)
                    outcome.written += targets.values()
                for output in (name for name in self.outputs if OUTPUTS[name].is_counted):
                    table = beside(self.names.claim(outcome.path, output, number))
                    outcome.tables.append(Part(table, outcome.path, number))
            except Cancelled:
                raise
            except Exception as error:
                outcome.errors.append(error)

    def _targets(self, outcome: Outcome, stack: Stack, series: int | None) -> dict[str, Path]:
        targets = {}
        for output in self.outputs:
            target = self.names.claim(outcome.path, output, series)
            is_there = target.exists()
            if is_there and any(target.samefile(other) for other in self._protected):
                raise ValueError(f"Cannot write {target}: it is an input. Choose another name.")
            if is_there and self.existing == "skip":
                outcome.skipped.append(f"{target.name} exists")
                continue
            if is_there and self.existing == "replace":
                check_not_input(target, self._parts)
            check_destination(target, stack, self.existing == "replace")
            targets[output] = target
        return targets

    @cached_property
    def _protected(self) -> list[Path]:
        """The inputs that no output may replace: all that are not surely our own results."""
        is_ours = self._earlier_outputs
        return [path for path in self.inputs if path.exists() and not is_ours.get(path)]

    @cached_property
    def _parts(self) -> set[Path]:
        """The files that the inputs read from, such as the planes of a folder."""
        parts = set(self._protected)
        for path in self._protected:
            with suppress(Exception), collected_warnings():  # it is reported in its turn
                parts.update(part for stack in read(path) for part in inputs_of(stack))
        return parts

    @cached_property
    def _earlier_outputs(self) -> dict[Path, bool]:
        """The inputs that a batch like this one wrote, and whether a recipe in them proves it.

        A wildcard or a folder brings them in. One that is given alone is meant.
        """
        stems = {stem_of(path) for path in self.inputs}
        found = {}
        for path in self.inputs:
            name = _OUTPUT_STEM.fullmatch(stem_of(path))
            if name is None or len(self.inputs) == 1:
                continue
            has_source = bool({name["source"], _SERIES_TAG.sub("", name["source"])} & stems)
            is_in_place = name["output"] in self.outputs and self.names.is_in_folder(path)
            if suffix_of(path) in _WITHOUT_METADATA:
                if has_source and is_in_place:
                    found[path] = False
            elif (has_source or is_in_place) and _carries_recipe(path):
                found[path] = True
        return found


def _carries_recipe(path: Path) -> bool:
    try:
        with collected_warnings():
            return read(path)[0].recipe is not None
    except Exception as error:  # it is reported when the file's turn comes
        failures.logger.debug("%s is not an earlier result: %s", path, error)
        return False
