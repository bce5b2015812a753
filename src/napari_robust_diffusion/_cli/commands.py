"""What each command does."""

import glob
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .._api import automatic, manual
from .._api.functions import check_options, estimate_noise, measure
from .._api.model import Model, learn
from .._api.recipe import Recipe, checked_dtype
from .._api.storage import format_name
from .._files import batch, units
from .._files.reading import read
from .._files.stack import Stack
from .._files.streaming import DEFAULT_MEMORY, checked_memory, stream
from .._files.writing import WRITERS, check_destination
from .._numerics.sharpening import Sharpening
from .._tiling.layout import SPATIAL
from .._tiling.progress import Progress, Watch

_RESULTS = {"denoise": "denoised", "diffuse": "denoised", "edges": "edges", "sharpen": "sharpened"}
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"


def _complain(error: BaseException | str, about: object = "") -> None:
    text = str(error) or type(error).__name__
    prefix = "" if Path(str(about)).name in text else f"{about}: "
    tqdm.write(f"robust-diffusion: {prefix}{text}", file=sys.stderr)


@contextmanager
def _bar(label: str, quiet: bool) -> Iterator[Progress]:
    # In a log file, a line now and then is enough.
    interval = 0.2 if sys.stderr.isatty() else 20
    with tqdm(
        total=1.0, desc=label, bar_format=_BAR, disable=quiet, mininterval=interval, smoothing=0.05
    ) as bar:

        def show(share: float) -> None:
            bar.update(min(share, 0.999999) - bar.n)

        yield show
        bar.n = 1.0


def _paths(patterns: list[str]) -> list[Path]:
    """Windows shells leave wildcards to the program."""
    found = [sorted(glob.glob(p)) if not Path(p).exists() else [] for p in patterns]  # noqa: PTH207
    return [
        Path(name)
        for pattern, names in zip(patterns, found, strict=True)
        for name in names or [pattern]
    ]


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if name in options}


def _overridden(stack: Stack, options: Namespace) -> Stack:
    if options.axes:
        pairs = zip(stack.axes, options.axes.upper(), stack.spacing, stack.units, strict=False)
        kept = [(size, unit) if old == new else (1.0, None) for old, new, size, unit in pairs]
        if len(options.axes) != len(stack.axes):
            raise ValueError(
                f"--axes needs {len(stack.axes)} letters, as the file has {stack.axes}."
            )
        sizes, known = zip(*kept, strict=True)
        stack = replace(stack, axes=options.axes, spacing=sizes, units=known, orientation=None)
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
        )
    return stack


def _series(path: Path, options: Namespace) -> list[tuple[int | None, Stack]]:
    """Each wanted series, with its number if its output's name needs one."""
    stacks = read(path)
    if options.series is not None:
        if not 0 <= options.series < len(stacks):
            raise ValueError(f"--series must be from 0 to {len(stacks) - 1}.")
        stacks = [stacks[options.series]]
    return [(k if len(stacks) > 1 else None, _overridden(s, options)) for k, s in enumerate(stacks)]


def _filter_axes(stack: Stack, options: Namespace) -> str:
    return batch.plane_by_plane(stack.axes) if options.planes else stack.axes


def _load_recipe(text: str) -> Recipe:
    if text.lstrip().startswith("{"):
        return Recipe.from_json(text)
    if text.lower().endswith(".json") or not batch.is_image(Path(text)):
        return Recipe.load(text)
    if (recipe := read(text)[0].recipe) is None:
        raise ValueError(f"{text} carries no recipe.")
    return recipe


class _Batch:
    """Checks the options once, and then filters one file after another."""

    def __init__(self, options: Namespace) -> None:
        self.options, self.inputs = options, _paths(options.inputs)
        self.memory = checked_memory(getattr(options, "memory", DEFAULT_MEMORY))
        checked_dtype(None if options.dtype == "same" else options.dtype)
        self.result = _RESULTS.get(options.command) or options.result
        self.recipe = _load_recipe(options.recipe) if options.command == "apply" else None
        self.keywords = _given(options, *manual.KEYWORDS, *automatic.KEYWORDS)
        self.choices = _given(options, "rule", "threshold")
        self.choices["sharpening"] = Sharpening(**_given(options, "amount", "width", "base"))
        if str(self.keywords.get("edge_stop")).lower().endswith(".json"):
            self.keywords["edge_stop"] = Model.load(self.keywords["edge_stop"])
        elif options.command == "diffuse" or (
            self.choices.get("rule") == "outliers" and not self.keywords
        ):
            self.keywords.setdefault("scheme", "scalar")
        check_options(self.keywords, **_given(options, "rule", "threshold"))
        suffix = "." + options.format.lower().lstrip(".")
        if suffix not in WRITERS:
            raise ValueError(f"--format must be one of {', '.join(WRITERS)}.")
        self.names = batch.Names(options.output, len(self.inputs), suffix)

    def _one(self, stack: Stack, target: Path, label: str) -> None:
        options, recipe, axes = self.options, self.recipe, _filter_axes(stack, self.options)
        if options.skip_existing and target.exists():
            if not options.quiet:
                print(f"{label}: {target} exists, skipped", file=sys.stderr)
            return
        try:
            check_destination(target, stack.path, options.overwrite)
        except FileExistsError as error:
            raise FileExistsError(f"{error} (See --overwrite and --skip-existing.)") from None
        dtype = options.dtype
        if dtype == "same" or (dtype is None and target.suffix.lower() == ".png"):
            dtype = np.uint8 if stack.data.dtype == bool else stack.data.dtype
        with _bar(label, options.quiet) as progress:
            if recipe is None:
                recipe = measure(
                    stack.data, axes, stack.spacing, Watch(), self.keywords, **self.choices
                )
            saving = {"overwrite": options.overwrite, "zarr_version": options.zarr_version}
            spacing = stack.spacing if options.spacing else None
            stream(
                recipe,
                stack,
                {self.result: target},
                axes=axes,
                spacing=spacing,
                dtype=dtype,
                memory=self.memory,
                progress=progress,
                **saving,
            )
        if getattr(options, "save_recipe", False):
            recipe.save(target.with_name(f"{target.name}.json"), overwrite=options.overwrite)

    def run(self) -> int:
        failures = 0
        for place, path in enumerate(self.inputs, start=1):
            count, failed = f"[{place}/{len(self.inputs)}] " * (len(self.inputs) > 1), False
            try:
                series = _series(path, self.options)
            except Exception as error:
                series, failed = [], True
                _complain(error, path)
            for number, stack in series:
                try:
                    target = self.names.claim(path, self.result, number)
                    if any(
                        target.exists() and other.exists() and target.samefile(other)
                        for other in self.inputs
                    ):
                        raise ValueError(
                            f"Cannot write {target}: it is an input. Choose another name."
                        )
                    self._one(stack, target, count + stack.name)
                except Exception as error:
                    failed = True
                    _complain(error, path)
            failures += failed
        if failures and len(self.inputs) > 1:
            _complain(f"{failures} of {len(self.inputs)} inputs failed.")
        return int(failures > 0)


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
        [stack for path in _paths(names or []) for _, stack in _series(path, options)]
        for names in (options.inputs, options.noisy)
    )
    with _bar("learning", options.quiet) as progress:
        model = learn(
            [stack.data for stack in clean],
            [stack.data for stack in noisy] or None,
            axes=_filter_axes(clean[0], options),
            spacing=clean[0].spacing,
            progress=progress,
            **_given(options, "scheme", "repeats", "refine", "smoothing", "tensor_smoothing"),
        )
    model.save(options.output, overwrite=options.overwrite)
    if not options.quiet:
        print(model)
    return 0


def _describe(stack: Stack, with_noise: bool) -> Iterator[str]:
    yield f"axes {stack.axes}, shape {stack.data.shape}, {stack.data.dtype}"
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


def _info(options: Namespace) -> int:
    status = 0
    for path in _paths(options.inputs):
        try:
            if path.suffix.lower() == ".json":
                kind = Model if format_name(path).endswith("model") else Recipe
                print(f"{path}: {kind.load(path)}")
                continue
            for number, stack in enumerate(read(path)):
                print("\n  ".join([f"{path}, series {number}", *_describe(stack, options.noise)]))
        except Exception as error:
            status = 1
            _complain(error, path)
    return status


def run(options: Namespace) -> int:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
        try:
            if options.command in ("info", "learn"):
                return _info(options) if options.command == "info" else _learn(options)
            work = _Batch(options)
            with _cluster(options.scheduler):
                return work.run()
        except (ValueError, TypeError, OSError, ImportError) as error:
            _complain(error)
            return 1 if options.command == "learn" else 2
