"""Streaming the results to files, and opening them from there."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._api.engine import SPATIAL, ProgressToken
from ..._api.operations.outputs import OUTPUTS, bottom_up
from ..._files import reading, tables
from ..._files.streaming import stream
from ..._files.writing import WRITERS
from ..files.contributions import layers_of
from ..inputs.layer_facts import PLACEMENT
from ..panel.dialogs import as_file_name, ask_to_save
from .object_features import with_features
from .result_layers import NewLayer, Work

# The first holds all that we know of an image, and opens quickly at any size.
_FILE_TYPES = {"OME-Zarr": ".ome.zarr", "OME-TIFF": ".ome.tif"}


def ask_for_result_file(parent: Any, caption: str, name: str) -> Path | None:
    return ask_to_save(parent, caption, _FILE_TYPES, as_file_name(name), accepted=WRITERS)


def file_names(path: Path, outputs: Sequence[str]) -> dict[str, Path]:
    """The first output takes the name that was chosen, and the others add theirs to it."""
    suffix = reading.suffix_of(path, WRITERS)
    stem = path.name[: len(path.name) - len(suffix)]
    paths = {outputs[0]: path}
    for output in outputs[1:]:
        target = paths[output] = path.with_name(f"{stem}_{output}{suffix}")
        if target.exists():  # the dialog asked about `path` only
            raise FileExistsError(f"{target} exists. Choose another name.")
    if len(paths) < len(outputs):
        raise ValueError("Two of the layers' names give the same file name. Rename one of them.")
    return paths


def in_files(path: Path, work: Work, token: ProgressToken) -> list[NewLayer]:
    paths = file_names(path, work.request.outputs)
    for name, target in paths.items():
        if OUTPUTS[name].is_counted:
            tables.check_free(tables.beside(target), overwrite=target.exists())
    stream(
        work.recipe,
        work.source.stack,
        paths,
        overwrite=True,
        progress=token.progress,
        cancel=token.cancel,
        **work.keywords,
    )
    found = []
    for output in bottom_up(paths):
        stack = reading.read(paths[output.name])[0]
        for index, (data, options, kind) in enumerate(layers_of(stack)):
            number = index % len(work.source.channels)
            channel = work.source.channels[number]
            shape = (data[0] if options["multiscale"] else data).shape[: len(options["scale"])]
            # A format may order or split the axes its own way; then its own calibration places it.
            space = [a.upper() for a in options["axis_labels"] if a.upper() in SPATIAL]
            is_in_order = space == [a for a in work.source.stack.axes if a in SPATIAL]
            if is_in_order and shape == channel.shape[: channel.ndim] and kind == output.kind:
                options |= {name: channel.state[name] for name in PLACEMENT}
                options |= work.look(number, output, data[-1] if options["multiscale"] else data)
            options["metadata"] |= work.metadata(output)
            as_read = output
            if kind != output.kind:  # a format that cannot mark labels gives an image
                as_read = replace(output, look="lines" if kind == "labels" else "around zero")
            found.append(NewLayer(data, options, as_read, channel.layer, work.is_shown(output)))
    return with_features(work, found, token)
