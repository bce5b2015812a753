"""The commands that turn image files into image files."""

from argparse import Namespace
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .._api.advice.failures import logger
from .._api.operations import manual, table
from .._api.operations.outputs import OUTPUTS
from .._api.public import activity
from .._api.public.learned_model import Model
from .._api.recipes.recipe import Recipe, checked_dtype, ready_for
from .._api.recipes.tuning import checked_operations, measure
from .._files import batch, tables
from .._files.point_spread import with_psf
from .._files.reading import read
from .._files.stack import Stack, without_time
from .._files.streaming import DEFAULT_MEMORY, stream
from .._files.writing import WRITERS
from .._numerics.blur.optics import Optics
from .._tiling.memory import checked_memory
from .._tiling.progress import ProgressToken
from . import console
from .inputs import filter_axes, given, paths, series

_RESULTS = {"diffuse": "denoised"} | {each.command: name for name, each in OUTPUTS.items()}


def load_recipe(text: str) -> Recipe:
    if text.lstrip().startswith("{"):
        return Recipe.from_json(text)
    if text.lower().endswith(".json") or not batch.is_image(Path(text)):
        return Recipe.load(text)
    if (recipe := read(text)[0].recipe) is None:
        raise ValueError(f"{text} carries no recipe.")
    return recipe


def filter_keywords(options: Namespace) -> dict[str, Any]:
    """Return the options that are keywords of `denoise` or `diffuse`, with a model's file read."""
    keywords = given(options, *manual.KEYWORDS, *table.OF_DENOISE)
    if str(keywords.get("edge_stop")).lower().endswith(".json"):
        keywords["edge_stop"] = Model.load(keywords["edge_stop"])
    return keywords


def _psf(options: Namespace) -> list[Any]:
    """Return the beads or the optics: one for all channels, or one for each."""
    optics = given(options, *(field.name for field in fields(Optics)))
    if "psf" in options and optics:
        raise ValueError("Give either --psf or the optics, not both.")
    if "psf" in options:
        return [read(path)[0] for path in options.psf]
    count = max(map(len, optics.values()), default=1)
    if any(len(values) not in (1, count) for values in optics.values()):
        raise ValueError("Each option of the optics needs one value, or one for each channel.")
    return [Optics(**{k: v[n % len(v)] for k, v in optics.items()}) for n in range(count)]


def _about_existing(options: Namespace) -> Literal["refuse", "skip", "replace"]:
    if options.skip_existing:
        return "skip"
    return "replace" if options.overwrite else "refuse"


class Filtering:
    """Checks the options once, and then filters one file after another."""

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.inputs = paths(options.inputs)
        self._outcomes: list[batch.Outcome] = []
        self.memory = checked_memory(getattr(options, "memory", DEFAULT_MEMORY))
        checked_dtype(None if options.dtype == "same" else options.dtype)
        self.result = _RESULTS.get(options.command) or options.result
        self.recipe = load_recipe(options.recipe) if options.command == "apply" else None
        self.keywords = filter_keywords(options)
        self.settings = given(options, *table.SETTINGS)
        self.psf = _psf(options)
        is_learned = isinstance(self.keywords.get("edge_stop"), Model)
        is_blacks = self.settings.get("rule") == "outliers" and not self.keywords
        if is_blacks or (options.command == "diffuse" and not is_learned):
            self.keywords.setdefault("scheme", "scalar")
        checked_operations(self.keywords, self.settings)
        if (
            given(options, "table", "channel", "whole_recording")
            and not OUTPUTS[self.result].is_counted
        ):
            raise ValueError("--table, --channel and --whole-recording need --result objects.")
        if "whole_recording" in options:
            self.keywords = activity.options_for(self.keywords)
        self.replaces_table = options.overwrite or options.skip_existing
        if "table" in options:
            self._check_table(Path(options.table))
        suffix = "." + options.format.lower().lstrip(".")
        if suffix not in WRITERS:
            raise ValueError(f"--format must be one of {', '.join(WRITERS)}.")
        self.names = batch.Names(options.output, len(self.inputs), suffix)

    def _check_table(self, path: Path) -> None:
        if path.suffix.lower() != ".csv":
            raise ValueError(f"--table must end in .csv, and {path} does not.")
        for each in (path, tables.counts_beside(path)):
            tables.check_free(each, self.replaces_table)

    def _process(self, stack: Stack, targets: dict[str, Path], token: ProgressToken) -> None:
        options = self.options
        target = targets[self.result]
        subject = None
        if given(options, "channel", "whole_recording"):
            subject = replace(stack, axes=filter_axes(stack, options))
            stack = batch.one_channel(stack, getattr(options, "channel", None))
        if "whole_recording" in options:
            picture = activity.summary(stack.data, stack.axes, token)
            stack = without_time(stack, picture, stack.axes.index("T"))
        axes = filter_axes(stack, options)
        dtype = options.dtype
        if dtype == "same" or (dtype is None and target.suffix.lower() == ".png"):
            dtype = np.uint8 if stack.data.dtype == bool else stack.data.dtype
        label = stack.name
        if len(self.inputs) > 1:
            label = f"[{len(self._outcomes) + 1}/{len(self.inputs)}] {label}"
        with console.bar(label, options.quiet) as progress:
            recipe = self.recipe or measure(
                stack.data, axes, stack.spacing, ProgressToken(), self.keywords, self.settings
            )
            if self.recipe is None and OUTPUTS[self.result].needs_psf:
                voxel = getattr(options, "psf_spacing", None)
                recipe = with_psf(recipe, self.psf, stack, axes, voxel)
            if self.recipe is None:  # so that the one that is saved knows the objects too
                recipe = ready_for(
                    recipe, [self.result], stack.data, axes, stack.spacing, ProgressToken()
                )
            logger.info("Writing %s by this %s", target, recipe)
            stream(
                recipe,
                stack,
                targets,
                axes=axes,
                spacing=stack.spacing if options.spacing else None,
                dtype=dtype,
                measure_on=subject,
                memory=self.memory,
                overwrite=options.overwrite,
                zarr_version=options.zarr_version,
                progress=progress,
            )
        if getattr(options, "save_recipe", False):
            recipe.save(target.with_name(f"{target.name}.json"), overwrite=options.overwrite)

    def _report(self, outcome: batch.Outcome) -> None:
        console.show_warnings(outcome.warnings, outcome.path)
        for error in outcome.errors:
            console.show_error(error, outcome.path)
        if any(isinstance(error, FileExistsError) for error in outcome.errors):
            console.say("robust-diffusion: see --overwrite and --skip-existing.")
        if not self.options.quiet:
            for reason in outcome.skipped:
                console.say(f"{outcome.path}: skipped, as {reason}")

    def run(self) -> int:
        work = batch.Batch(
            self.inputs,
            self.names,
            outputs=[self.result],
            process=self._process,
            existing=_about_existing(self.options),
            read_series=partial(series, options=self.options),
        )
        for outcome in work.run(ProgressToken()):
            self._outcomes.append(outcome)
            self._report(outcome)
        if "table" in self.options:
            batch.join_tables(
                Path(self.options.table), self._outcomes, overwrite=self.replaces_table
            )
        has_failed = any(outcome.errors for outcome in self._outcomes)
        if len(self.inputs) > 1 and (has_failed or not self.options.quiet):
            tally = batch.tally(self._outcomes)
            console.say(f"robust-diffusion: of {len(self.inputs)} inputs, {tally}.")
        return 1 if has_failed else 0
