"""A run as Python and as command lines. Both give the pixels that Run gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._api.engine import SPATIAL
from ..._api.operations.outputs import OUTPUTS, Output
from ..._api.operations.table import needed_for
from ..._api.public.learned_model import Model
from ..._files.reading import read, stem_of
from ..._files.shell_words import quoted
from ..inputs.geometry import place_in_file
from ..inputs.layer_sources import Source
from ..runs.result_layers import Work

_NO_FILE = "INPUT"


@dataclass(frozen=True)
class _Call:
    function: str
    command: str
    keywords: dict[str, Any]


def _call(work: Work, output: Output) -> _Call | None:
    """Return the call that makes an output from the controls; None if it needs the recipe."""
    request = work.request
    needs_recipe = request.fixed or not request.tunes_each
    if needs_recipe or isinstance(request.options.get("edge_stop"), Model):
        return None
    if output.function is None or output.command is None or output.needs_psf:
        return None
    options = request.options_for(work.source.axes)
    keywords = {
        name: value for name, value in options.items() if value is not False and value != "auto"
    }
    for setting in (s for each in needed_for([output.name]) for s in each.SETTINGS):
        if (value := request.settings.get(setting.name)) is not None:
            keywords[setting.name] = value
    if "scheme" not in request.options:
        return _Call(output.function, output.command, {"strength": request.strength, **keywords})
    if output.function == "denoise":
        return _Call("diffuse", "diffuse", keywords)
    return _Call(output.function, output.command, keywords)


def _python_lines(work: Work, tag: str) -> list[str]:
    arrays = []
    for channel in work.source.channels:
        level = "[0]" if channel.state["multiscale"] else ""
        arrays.append(f"viewer.layers[{channel.state['name']!r}].data{level}")
    image = arrays[0] if len(arrays) == 1 else f"np.stack([{', '.join(arrays)}])"
    lines = ["", f"image = {image}"]
    calls = {name: _call(work, OUTPUTS[name]) for name in work.request.outputs}
    if None in calls.values():
        lines.append(f"recipe = rd.Recipe.from_json({work.recipe.to_json()!r})")
    for name, call in calls.items():
        function = f"rd.{call.function}" if call else "recipe.apply"
        keywords = (call.keywords if call else {"output": name}) | work.keywords
        if keywords["dtype"] is None or OUTPUTS[name].kind != "image":
            del keywords["dtype"]
        listed = ", ".join(f"{keyword}={value!r}" for keyword, value in keywords.items())
        lines.append(f"{name}{tag} = {function}(image, {listed})")
    return lines


def as_python(works: Sequence[Work]) -> str:
    lines = ["import napari_robust_diffusion as rd"]
    if any(len(work.source.channels) > 1 for work in works):
        lines.insert(0, "import numpy as np")
    for number, work in enumerate(works, start=1):
        lines += _python_lines(work, f"_{number}" if len(works) > 1 else "")
    return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class _Input:
    """What a command reads, with the axes and spacing in the file's own order."""

    path: str
    series: int | None
    axes: str
    spacing: tuple[float, ...]


def _shared_place(source: Source) -> Any:
    """The place in a file of the source's layer, or of its layers if they are all its channels."""
    places = [place_in_file(layer) for layer in source.layers]
    first = places[0]
    if len(places) == 1 or first is None:
        return first
    if not all(
        each and (each["path"], each["series"]) == (first["path"], first["series"])
        for each in places
    ):
        return None
    stack = read(first["path"])[first["series"]]
    is_whole = "C" in stack.axes and stack.data.shape[stack.axes.index("C")] == len(places)
    return first if is_whole else None


def _input(source: Source) -> _Input:
    stack = source.stack
    if (place := _shared_place(source)) is None:
        return _Input(_NO_FILE, None, stack.axes, stack.spacing)
    axes = list(place["axes"])
    spacing = [1.0] * len(axes)
    geometry = source.geometry
    own = {axis for axis in place["order"][: len(geometry.axes)] if axis is not None}
    for axis in set(range(len(axes))) - own:
        if axes[axis] in SPATIAL:  # of length 1, and its letter may be needed for another
            axes[axis] = "Q"
    for axis, letter, size in zip(place["order"], geometry.axes, geometry.spacing, strict=False):
        if axis is not None:
            axes[axis] = letter
            spacing[axis] = size
    return _Input(str(place["path"]), place["series"], "".join(axes), tuple(spacing))


def _flags(keywords: dict[str, Any]) -> list[str]:
    flags = []
    for name, value in keywords.items():
        flags.append(f"--{name.replace('_', '-')}")
        if isinstance(value, list):
            flags.append(",".join(map(repr, value)))
        elif value is not True:
            flags.append(str(value))
    return flags


def _words(work: Work, output: str, source: _Input) -> list[str]:
    if call := _call(work, OUTPUTS[output]):
        words = [call.command, source.path, *_flags(call.keywords)]
    else:
        words = ["apply", work.recipe.to_json(), source.path, "--result", output]
    sizes = [size for a, size in zip(source.axes, source.spacing, strict=True) if a in SPATIAL]
    shared = {
        "series": source.series,
        "axes": source.axes,
        "spacing": sizes,
        "planes": work.source.planes or None,
        "dtype": work.keywords["dtype"],
    }
    return words + _flags({name: value for name, value in shared.items() if value is not None})


def as_command(works: Sequence[Work]) -> str:
    """The channels of one file need only one line, as a command filters them all."""
    inputs = [_input(work.source) for work in works]
    is_one_input = len(set(inputs)) == 1
    lines: dict[tuple[str, ...], str] = {}
    for work, source in zip(works, inputs, strict=True):
        for output in work.request.outputs:
            words = tuple(_words(work, output, source))
            stem = output if is_one_input else f"{stem_of(Path(source.path))}_{output}"
            if words not in lines:
                is_taken = f"{stem}.ome.tif" in lines.values()
                lines[words] = f"{stem}_{len(lines)}.ome.tif" if is_taken else f"{stem}.ome.tif"
    commands = [("robust-diffusion", *words, "-o", target) for words, target in lines.items()]
    return "".join(" ".join(map(quoted, command)) + "\n" for command in commands)
