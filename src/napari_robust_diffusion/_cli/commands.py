"""Running a command, and the two that write no image: `learn` and `info`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from .._api.advice import failures
from .._api.public.learned_model import Model
from .._api.public.learning import learn
from .._api.public.statistics import estimate_noise
from .._api.recipes.recipe import Recipe
from .._api.recipes.storage import format_name
from .._files import units
from .._files.reading import read
from .._files.stack import Stack, has_guessed_depth
from .._files.writing import check_not_input, inputs_of
from . import assessing, console, measuring
from .filtering import Filtering
from .inputs import filter_axes, given, paths, series

_FAILED = 1
_WRONG_OPTIONS = 2


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs an extra: pip install "napari-robust-diffusion[cluster]"'
        ) from None
    return Client(address)


def _learn(options: Namespace) -> int:
    if Path(options.output).exists() and not options.overwrite:
        raise FileExistsError(f"{options.output} exists. Choose another name, or pass --overwrite.")
    clean, noisy = (
        [stack for path in paths(names or []) for stack in series(path, options)]
        for names in (options.inputs, options.noisy)
    )
    for stack in (*clean, *noisy):
        check_not_input(Path(options.output), inputs_of(stack))
    with console.bar("learning", options.quiet) as progress:
        model = learn(
            [stack.data for stack in clean],
            [stack.data for stack in noisy] or None,
            axes=filter_axes(clean[0], options),
            spacing=clean[0].spacing,
            progress=progress,
            **given(options, "scheme", "repeats", "refine", "smoothing", "tensor_smoothing"),
        )
    model.save(options.output, overwrite=options.overwrite)
    if not options.quiet:
        print(model)
    return 0


def _describe(stack: Stack, with_noise: bool) -> Iterator[str]:
    guess = " (Z is a guess)" if has_guessed_depth(stack) else ""
    yield f"axes {stack.axes}{guess}, shape {stack.data.shape}, {stack.data.dtype}"
    steps = zip(stack.axes, stack.spacing, stack.units, strict=True)
    known = [
        f"{a} {size:.6g} {units.symbol(unit or 'px')}"
        for a, size, unit in steps
        if unit or size != 1
    ]
    yield f"spacing: {', '.join(known) or 'not given'}"
    if stack.channel_names:
        yield f"channels: {', '.join(stack.channel_names)}"
    if stack.pyramid:
        yield f"pyramid: {len(stack.pyramid) + 1} levels"
    if with_noise:
        yield f"noise: {estimate_noise(stack.data, axes=stack.axes, spacing=stack.spacing)}"
    yield from str(stack.recipe or "").splitlines()


def _print_info(path: Path, with_noise: bool) -> None:
    if path.suffix.lower() == ".json":
        kind = Model if format_name(path).endswith("model") else Recipe
        print(f"{path}: {kind.load(path)}")
        return
    for number, stack in enumerate(read(path)):
        print("\n  ".join([f"{path}, series {number}", *_describe(stack, with_noise)]))


def _info(options: Namespace) -> int:
    status = 0
    for path in paths(options.inputs):
        try:
            with console.warnings_shown(path):
                _print_info(path, options.noise)
        except Exception as error:
            status = _FAILED
            failures.log(error, path)
            console.show_error(error, path)
    return status


# The commands whose inputs together make one job.
_ONE_JOB = {"learn": _learn, "assess": assessing.run, "measure": measuring.run}


def _dispatch(options: Namespace) -> int:
    if options.command == "info":
        return _info(options)
    if options.command in _ONE_JOB:
        with console.warnings_shown(", ".join(options.inputs)):
            return _ONE_JOB[options.command](options)
    with console.warnings_shown():
        work = Filtering(options)
    with _cluster(options.scheduler):
        return work.run()


def run(options: Namespace) -> int:
    with console.log_shown(getattr(options, "verbose", False)):
        try:
            return _dispatch(options)
        except Exception as error:
            failures.log(error, options.command)
            console.show_error(error)
            if options.command in _ONE_JOB or failures.is_bug(error):
                return _FAILED
            return _WRONG_OPTIONS
