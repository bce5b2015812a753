"""The command that measures labels."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._api.public.object_table import Choice, count_in_words
from .._files import outlines, tables
from .._files.measuring import aligned, table_of
from .._files.reading import read
from .._files.stack import Stack
from .._files.writing import check_not_input, inputs_of
from .._tiling.progress import ProgressToken
from . import console
from .inputs import filter_axes, given, only_series


def run(options: Namespace) -> int:
    if len(options.inputs) > 2:
        raise ValueError(f"Give the labels and one image, not {len(options.inputs)} files.")
    choice = Choice(**given(options, "min_size", "max_size", "drop_border"))
    described = only_series(options.inputs[-1], options)
    described = (
        described
        if not options.planes
        else replace(described, axes=filter_axes(described, options))
    )
    labels, image = (
        (described, None) if len(options.inputs) == 1 else (read(options.inputs[0])[0], described)
    )
    output = Path(options.output)
    tables.check_free(output, options.overwrite)
    if options.outlines:
        outlines.check_name(Path(options.outlines), options.overwrite)
    check_not_input(output, [*inputs_of(labels), *inputs_of(described)])
    with console.bar("measuring", options.quiet) as progress:
        table = choice.of(table_of(labels, image, True, ProgressToken(progress)))
    tables.write_csv(output, table, options.overwrite)
    if options.outlines:
        data, kept = aligned(labels, described, trusts_letters=True)
        placed = Stack(data, axes="".join(described.axes[axis] for axis in kept))
        outlines.write_for(
            Path(options.outlines), placed, table, options.overwrite, ProgressToken()
        )
    if not options.quiet:
        print(f"{options.inputs[0]}: {count_in_words(table)}")
    return 0
