"""From the command's options to its inputs, with the axes and spacing that the user gave."""

import glob
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._files import batch
from .._files.reading import read
from .._files.stack import Stack, spatial_unit, warn_of_guessed_depth
from .._tiling.axes import SPATIAL


def paths(patterns: list[str]) -> list[Path]:
    """Windows shells leave wildcards to the program."""
    found = [sorted(glob.glob(p)) if not Path(p).exists() else [] for p in patterns]  # noqa: PTH207
    return [
        Path(name)
        for pattern, names in zip(patterns, found, strict=True)
        for name in names or [pattern]
    ]


def given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if name in options}


def _space(axes: str) -> list[str]:
    return [letter if letter in SPATIAL else "" for letter in axes]


def _overridden(stack: Stack, options: Namespace) -> Stack:
    if options.axes:
        pairs = zip(stack.axes, options.axes.upper(), stack.spacing, stack.units, strict=False)
        kept = [(size, unit) if old == new else (1.0, None) for old, new, size, unit in pairs]
        if len(options.axes) != len(stack.axes):
            raise ValueError(
                f"--axes needs {len(stack.axes)} letters, as the file has {stack.axes}."
            )
        sizes, known = zip(*kept, strict=True)
        if _space(options.axes.upper()) != _space(stack.axes) and stack.orientation is not None:
            warnings.warn(
                "--axes renames the spatial axes, so their orientation is dropped.", stacklevel=2
            )
            stack = replace(stack, orientation=None)
        stack = replace(stack, axes=options.axes, spacing=sizes, units=known)
    if options.spacing:
        given = iter(options.spacing)
        chosen = [len(options.spacing) == len(stack.axes) or a in SPATIAL for a in stack.axes]
        if sum(chosen) != len(options.spacing):
            raise ValueError(f"--spacing needs {sum(chosen)} numbers for the axes {stack.axes}.")
        stack = replace(
            stack,
            spacing=tuple(
                next(given) if c else s for c, s in zip(chosen, stack.spacing, strict=True)
            ),
            units=tuple(
                spatial_unit(stack) if letter in SPATIAL else unit
                for letter, unit in zip(stack.axes, stack.units, strict=True)
            ),
        )
    return stack


def series(path: Path, options: Namespace) -> list[Stack]:
    """The wanted series of a file."""
    stacks = read(path)
    if options.series is not None:
        if not 0 <= options.series < len(stacks):
            raise ValueError(f"--series must be from 0 to {len(stacks) - 1}.")
        stacks = [stacks[options.series]]
    if not (options.axes or options.planes or options.spacing):
        for stack in stacks:
            warn_of_guessed_depth(stack, "say so with --axes; if not, give the --spacing")
    return [_overridden(stack, options) for stack in stacks]


def only_series(name: str, options: Namespace) -> Stack:
    stacks = series(Path(name), options)
    if len(stacks) > 1:
        raise ValueError(f"{name} holds {len(stacks)} series. Choose one with --series.")
    return stacks[0]


def filter_axes(stack: Stack, options: Namespace) -> str:
    return batch.plane_by_plane(stack.axes) if options.planes else stack.axes
