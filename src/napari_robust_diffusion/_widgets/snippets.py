"""A request as Python and as a command line. Both give the pixels that Run gives."""

import os
import shlex
import subprocess
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._api.model import Model
from .._api.recipe import Recipe
from .._tiling.layout import SPATIAL
from .layer_facts import FILE
from .request import Request, Source

_FUNCTIONS = {"edges": ("detect_edges", "edges"), "sharpened": ("sharpen", "sharpen")}


def _call(request: Request, output: str) -> tuple[str, str, dict[str, Any]] | None:
    """The function, command and keywords that make an output, unless it takes the recipe itself."""
    if request.fixed or output == "removed" or isinstance(request.options.get("edge_stop"), Model):
        return None
    by_hand = "scheme" in request.options
    keywords = {name: value for name, value in request.options.items() if value is not False}
    keywords = keywords if by_hand else {"strength": request.strength, **keywords}
    if output != "denoised":
        keywords |= asdict(request.edges) | (
            asdict(request.sharpening) if output == "sharpened" else {}
        )
    plain = "diffuse" if by_hand else "denoise"
    return (*_FUNCTIONS.get(output, (plain, plain)), keywords)


def as_python(source: Source, request: Request, recipe: Recipe) -> str:
    arrays = [f"viewer.layers[{s['name']!r}].data{'[0]' * s['multiscale']}" for s in source.states]
    lines = ["import napari_robust_diffusion as rd", ""]
    if len(arrays) > 1:
        lines.insert(0, "import numpy as np")
    lines.append(
        f"image = {arrays[0]}" if len(arrays) == 1 else f"image = np.stack([{', '.join(arrays)}])"
    )
    calls = {output: _call(request, output) for output in request.outputs}
    if None in calls.values():
        lines.append(f"recipe = rd.Recipe.from_json({recipe.to_json()!r})")
    for output, call in calls.items():
        function, keywords = (
            (f"rd.{call[0]}", call[2]) if call else ("recipe.apply", {"output": output})
        )
        keywords |= {"axes": source.axes, "spacing": source.stack.spacing}
        if request.dtype and output != "edges":
            keywords["dtype"] = str(request.dtype_for(source.stack))
        lines.append(
            f"{output} = {function}(image, {', '.join(f'{k}={v!r}' for k, v in keywords.items())})"
        )
    return "\n".join(lines) + "\n"


def _input(source: Source) -> tuple[list[str], str, list[float]]:
    """The words that name the input, with the axes and spacing in the file's own order."""
    stack, where = source.stacks[0], source.states[0]["metadata"].get(FILE)
    if len(source.layers) > 1 or where is None:
        path = source.layers[0].source.path if len(source.layers) == 1 else None
        return (
            [str(Path(path).absolute()) if path else "INPUT"],
            source.stack.axes,
            list(source.stack.spacing),
        )
    axes, spacing = list(where["axes"]), [1.0] * len(where["axes"])
    for axis, letter, size in zip(where["order"], stack.axes, stack.spacing, strict=True):
        axes[axis], spacing[axis] = letter, size
    return [str(where["path"]), "--series", str(where["series"])], "".join(axes), spacing


def as_command(source: Source, request: Request, recipe: Recipe) -> str:
    words, axes, spacing = _input(source)
    sizes = ",".join(
        repr(size) for letter, size in zip(axes, spacing, strict=True) if letter in SPATIAL
    )
    shared = ["--axes", axes, "--spacing", sizes, *["--planes"] * source.planes]
    shared += ["--dtype", request.dtype] if request.dtype else []
    lines = []
    for output in request.outputs:
        command, flags = ["apply", recipe.to_json()], ["--result", output]
        if call := _call(request, output):
            command, flags = [call[1]], []
            for name, value in call[2].items():
                text = ",".join(map(repr, value)) if isinstance(value, list) else str(value)
                flags += [f"--{name.replace('_', '-')}", *[text] * (value is not True)]
        line = ["robust-diffusion", *command, *words, "-o", f"{output}.ome.tif", *flags, *shared]
        lines.append(subprocess.list2cmdline(line) if os.name == "nt" else shlex.join(line))
    return "\n".join(lines) + "\n"
