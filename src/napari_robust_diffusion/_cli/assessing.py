"""The command that judges a filter by two exposures."""

from argparse import Namespace
from pathlib import Path

from .._api.public.assessment import Assessment, assess
from .._files.stack import Stack
from .._files.writing import check_not_input, inputs_of, write
from . import console
from .filtering import filter_keywords, load_recipe
from .inputs import filter_axes, only_series


def _picture(found: Assessment, first: Stack) -> Stack:
    return Stack(
        found.lost_detail,
        axes=first.axes,
        spacing=first.spacing,
        units=first.units,
        name=f"{first.name} lost detail",
        channel_names=first.channel_names,
    )


def run(options: Namespace) -> int:
    if len(options.inputs) > 2:
        raise ValueError(f"Give two exposures or one recording, not {len(options.inputs)} files.")
    stacks = [only_series(name, options) for name in options.inputs]
    first = stacks[0]
    if options.output:
        if Path(options.output).exists() and not options.overwrite:
            raise FileExistsError(
                f"{options.output} exists. Choose another name, or pass --overwrite."
            )
        for stack in stacks:
            check_not_input(Path(options.output), inputs_of(stack))
    with console.bar("assessing", options.quiet) as progress:
        found = assess(
            *(stack.data for stack in stacks),
            recipe=load_recipe(options.recipe) if options.recipe else None,
            axes=filter_axes(first, options),
            spacing=first.spacing,
            progress=progress,
            **filter_keywords(options),
        )
    print(found)
    if found.lost_detail.shape != first.data.shape:
        parts = zip(first.axes, found.region, strict=True)
        print("Assessed:", ", ".join(f"{a} {part.start} to {part.stop - 1}" for a, part in parts))
    if options.output:
        write(options.output, _picture(found, first), overwrite=options.overwrite)
    return 0
