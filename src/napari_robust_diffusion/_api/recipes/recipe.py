"""The recipe: everything that was measured or chosen, frozen, so that running it is local."""

import operator
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..._numerics.engine.blocks import IMAGE
from ..._numerics.engine.repeating import repeated
from ..._numerics.engine.steps import Step
from ..._numerics.objects.watershed import LINKS
from ..._tiling import eager
from ..._tiling.axes import SPATIAL, axes_of, checked_axes, checked_spacing
from ..._tiling.images import as_image, is_lazy, is_wide_integer, working_dtype
from ..._tiling.job import Job
from ..._tiling.labelling import Rule, labelled
from ..._tiling.layout import Layout
from ..._tiling.progress import Progress, ProgressToken, checked_token
from ..advice.review import review, review_storage
from ..operations.automatic import Automatic
from ..operations.declaration import Context, Operation, Preparation, preparing_steps
from ..operations.deconvolving import Deconvolution, Psf
from ..operations.edge_finding import Edges
from ..operations.first_denoiser import FirstRelease
from ..operations.manual import Manual
from ..operations.method import Method
from ..operations.outputs import OUTPUTS, counts_objects
from ..operations.segmenting import Objects
from ..operations.table import OPERATIONS, PREPARATIONS, needed_for
from ..public.arrays import Image, Result
from ..public.inputs import Given, given
from .storage import Format, StrPath

T = TypeVar("T", bound=Operation)


def checked_dtype(dtype: DTypeLike | None) -> np.dtype[Any] | None:
    try:
        kind = None if dtype is None else np.dtype(dtype)
    except TypeError:
        kind = np.dtype(object)
    if kind is not None and kind.kind not in "iuf":
        raise TypeError(f"dtype must be an integer or float type such as 'uint16', not {dtype!r}.")
    return kind


@dataclass(frozen=True, repr=False)
class Recipe:
    """All that `tune` chose for an image. Applied again, it gives exactly the same pixels.

    Print it to read it, `save` and `load` it as JSON, and `apply` it to images of the same kind.
    `axes` and `spacing` are those of the image that it was made for.
    """

    axes: str
    spacing: tuple[float, ...]
    _method: Method
    _operations: tuple[Operation, ...] = ()  # one of each kind, in the order of the table
    _double_precision: bool = False  # for integers that float32 would round
    _preparations: tuple[Preparation, ...] = ()

    def __post_init__(self) -> None:
        listed = {each.kind: each for each in self._operations}
        is_by_hand = self._method.strength is None
        complete = (listed.get(each.kind, each()).suited_to(is_by_hand) for each in OPERATIONS)
        object.__setattr__(self, "_operations", tuple(complete))

    def with_strength(self, strength: float) -> "Recipe":
        """The same tuned recipe at another strength."""
        return replace(self, _method=self._method.with_strength(strength))

    def apply(
        self,
        image: Image,
        *,
        output: str | Sequence[str] = "denoised",
        axes: str | None = None,
        spacing: Sequence[float] | None = None,
        dtype: DTypeLike | None = None,
        progress: Progress | None = None,
        cancel: threading.Event | None = None,
    ) -> Result | tuple[Result, ...]:
        """Run the recipe on an image. The recipe itself never changes.

        `output` is "denoised", "edges", "objects", "sharpened", "removed" (the input less the
        denoised image) or, for a recipe from `deconvolve`, "deconvolved".
        A list of them gives a tuple, from one diffusion. The noise is not measured
        again. The objects' size and polarity are measured on this image, unless the recipe comes
        from a result with objects. `axes` and `spacing` default to the recipe's, and any further
        leading axes index separate images. The other keywords are those of `diffuse`.
        """
        if hasattr(image, "dims"):  # its coordinates do not replace the recipe's spacing
            image, axes = as_image(image), axes_of(image, axes)
        names = [output] if isinstance(output, str) else list(output)
        token = checked_token(progress, cancel)
        found = applied(self, given(image, axes, spacing), names, dtype, token)
        return found[0] if isinstance(output, str) else found

    def save(self, path: StrPath, *, overwrite: bool = False) -> None:
        _FORMAT.save(_stored(self), path, overwrite)

    def to_json(self) -> str:
        return _FORMAT.dumps(_stored(self), indent=None)

    @staticmethod
    def load(path: StrPath) -> "Recipe":
        return _FORMAT.load(path).recipe()

    @staticmethod
    def from_json(text: str | bytes) -> "Recipe":
        return _FORMAT.loads(text).recipe()

    def __repr__(self) -> str:
        pairs = zip(self.axes, self.spacing, strict=True)
        spacing = ", ".join(f"{letter} {value:g}" for letter, value in pairs if letter in SPATIAL)
        lines = [line for each in _listed(self) for line in each.describe()]
        return "\n  ".join([f"Recipe for axes {self.axes} (spacing {spacing})", *lines])


# The package's other modules use these functions, so that a recipe shows its users nothing more.


def method_of(recipe: Recipe) -> Method:
    return recipe._method


def operation_of(recipe: Recipe, kind: type[T]) -> T:
    return next(each for each in recipe._operations if isinstance(each, kind))


def settings_of(recipe: Recipe) -> dict[str, Any]:
    return {name: value for each in recipe._operations for name, value in each.settings.items()}


def with_settings(recipe: Recipe, settings: Mapping[str, Any]) -> Recipe:
    operations = tuple(each.with_settings(settings) for each in recipe._operations)
    return replace(recipe, _operations=operations)


def with_psfs(recipe: Recipe, psfs: Sequence[Psf], layout: Layout) -> Recipe:
    changed = operation_of(recipe, Deconvolution).with_psfs(psfs, layout)
    return replace(recipe, _operations=(*recipe._operations, changed))


def _listed(recipe: Recipe) -> list[Any]:
    return [*recipe._preparations, recipe._method, *recipe._operations]


def _side_by_side(parts: Sequence[Any]) -> Any | None:
    """Join one operation of several recipes, if they differ only in what each channel has."""
    first = parts[0]
    names = [n for n in getattr(first, "PER_CHANNEL", ("channels",)) if hasattr(first, n)]
    own = {name: getattr(first, name) for name in names}
    for part in parts:
        if type(part) is not type(first):
            return None
        counts = [(len(getattr(part, name)), len(own[name])) for name in names]
        if not set(counts) <= {(0, 0), (1, 1)} or replace(part, **own) != first:
            return None
    return replace(first, **{n: sum((getattr(part, n) for part in parts), ()) for n in names})


def for_channels(recipes: Sequence[Recipe]) -> Recipe | None:
    """Return the recipe for these recipes' images as the channels of one, if there is any."""
    first = recipes[0]
    if all(recipe == first for recipe in recipes):
        return first
    frames = {(r.axes, r.spacing, r._double_precision, len(_listed(r))) for r in recipes}
    if len(frames) > 1 or "C" in first.axes or first._method.coupled:
        return None
    parts = tuple(map(_side_by_side, zip(*map(_listed, recipes), strict=True)))
    if None in parts:
        return None
    return _Stored("C" + first.axes, (1.0, *first.spacing), parts, first._double_precision).recipe()


_METHODS = (Automatic, Manual, FirstRelease)


class _ByKind:
    """Has pydantic pick each class by its `kind`, without importing it before a file is read."""

    @staticmethod
    def __get_pydantic_core_schema__(source: Any, handler: Any) -> Any:
        from pydantic import Field

        classes: Any = reduce(operator.or_, (*PREPARATIONS, *_METHODS, *OPERATIONS))
        return handler(Annotated[classes, Field(discriminator="kind")])


@dataclass(frozen=True)
class _Stored:
    """A recipe under the keys that it has in a file."""

    axes: str
    spacing: tuple[float, ...]
    operations: tuple[Annotated[Any, _ByKind], ...]
    double_precision: bool = False

    def __post_init__(self) -> None:
        checked_spacing(self.spacing, checked_axes(self.axes, [1] * len(self.spacing)))
        kinds = ["method" if isinstance(each, _METHODS) else each.kind for each in self.operations]
        if "method" not in kinds or len(set(kinds)) < len(kinds):
            raise ValueError("operations must hold one diffusion, and no kind twice.")

    def recipe(self) -> Recipe:
        (method,) = (each for each in self.operations if isinstance(each, _METHODS))
        first = tuple(each for each in self.operations if isinstance(each, Preparation))
        later = tuple(each for each in self.operations if isinstance(each, Operation))
        return Recipe(self.axes.upper(), self.spacing, method, later, self.double_precision, first)


def _stored(recipe: Recipe) -> _Stored:
    return _Stored(recipe.axes, recipe.spacing, tuple(_listed(recipe)), recipe._double_precision)


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Version 2 adds the learned diffusion, and limits sharpening to the local range."""
    if isinstance(document.get("sharpening"), dict):
        document["sharpening"].setdefault("limited", False)
    return document


def _from_version_2(document: dict[str, Any]) -> dict[str, Any]:
    """Version 3 only adds keys: further weights, `over_time`, `fast`, and objects."""
    return document


def _from_version_3(document: dict[str, Any]) -> dict[str, Any]:
    """Version 4 lists the operations. Its further keys have defaults that give the old pixels."""
    operations = [document.pop("method")] if "method" in document else []
    for kind, defaults in {"edges": {"rule": "outliers"}, "sharpening": {}, "objects": {}}.items():
        if isinstance(document.get(kind), dict):
            operations.append({**defaults, **document.pop(kind), "kind": kind})
    return {"operations": operations, **document}


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2, 3: _from_version_3}
_FORMAT = Format(_Stored, "recipe", version=4, migrations=_MIGRATIONS)


def _default_axes(recipe: Recipe, ndim: int) -> str:
    axes = recipe.axes
    while len(axes) > ndim and (loose := [a for a in axes if a not in SPATIAL + "CS"]):
        axes = axes.replace(loose[0], "", 1)
    if len(axes) > ndim:
        raise ValueError(
            f"The recipe is for the axes {recipe.axes!r}, and the image has {ndim}. Pass its axes=."
        )
    return axes.rjust(ndim, "Q")


def layout_for(recipe: Recipe, image: Any, axes: str | None, spacing: Any) -> Layout:
    axes = checked_axes(
        _default_axes(recipe, len(image.shape)) if axes is None else axes, image.shape
    )
    if spacing is None:
        known = dict(zip(recipe.axes, recipe.spacing, strict=True))
        spacing = [known.get(letter, known.get("X", 1.0)) for letter in axes]
    method = recipe._method
    layout = Layout.of(image, axes, spacing, method.coupled)
    if layout.components != method.components or len(method.channels) not in (1, layout.channels):
        raise ValueError(
            f"The recipe is for {len(method.channels) * method.components} channel(s) or colours, "
            f"and the image has {layout.channels * layout.components}. Check its axes, or tune a "
            "recipe on this image."
        )
    return layout


def _context(recipe: Recipe, layout: Layout) -> Context:
    return Context(recipe._method, layout.frame_by_frame(), recipe._preparations)


def ready_for(
    recipe: Recipe,
    outputs: Sequence[str],
    image: Any,
    axes: str | None,
    spacing: Any,
    token: ProgressToken,
) -> Recipe:
    """Measure what these outputs need and the recipe lacks, and warn of what does not suit."""
    needed = tuple(needed_for(outputs))
    operations = []
    for each in recipe._operations:
        if isinstance(each, needed) and each.IS_MEASURED:
            context = _context(recipe, layout_for(recipe, image, axes, spacing))
            each = each if each.is_ready else each.measured(image, context, token)
            each.check(image, context, token)
        operations.append(each)
    return replace(recipe, _operations=tuple(operations))


def object_rule(recipe: Recipe, job: Job) -> Rule:
    return operation_of(recipe, Objects).rule(job.layout)


def _steps(recipe: Recipe, layout: Layout, channel: int, outputs: Sequence[str]) -> list[Step]:
    method, needed = recipe._method, needed_for(outputs)
    context = _context(recipe, layout)
    first = preparing_steps(recipe._preparations, channel, layout)
    later = [step for kind in needed for step in operation_of(recipe, kind).steps(channel, context)]
    if layout.sequence is not None:
        later = [repeated(step) for step in later]
    for_edges = Edges in needed
    return [*first, *method.steps(channel % len(method.channels), layout, for_edges), *later]


def make_job(
    recipe: Recipe,
    image: Any,
    outputs: Sequence[str],
    axes: str | None = None,
    spacing: Any = None,
    dtype: DTypeLike | None = None,
) -> Job:
    needed_for(outputs or [""])  # refuses a wrong name, and none at all
    layout = layout_for(recipe, image, axes, spacing)
    usual = working_dtype(image.dtype)
    is_double = recipe._double_precision and is_wide_integer(image.dtype)
    if recipe._method.over_time:
        layout = layout.over_time()
    asked = checked_dtype(dtype)
    chosen = [OUTPUTS[name] for name in outputs]
    return Job(
        layout,
        [_steps(recipe, layout, channel, outputs) for channel in range(layout.channels)],
        {output.field: np.dtype(output.field_type(asked, usual)) for output in chosen},
        np.dtype(np.float64) if is_double else usual,
        masks={output.field for output in chosen if output.kind == "labels"},
    )


def run(job: Job, image: Any, token: ProgressToken) -> dict[str, Any]:
    if not is_lazy(image):
        return eager.run(job, image, token)
    from ..._tiling.graphs import lazy_results
    from ..._tiling.tasks import Tiles

    token.check()
    return lazy_results(Tiles.of(job, image), image)


def applied(
    recipe: Recipe, source: Given, names: Sequence[str], dtype: Any, token: ProgressToken
) -> tuple[Any, ...]:
    image, axes, spacing, _, as_result = source
    quiet = ProgressToken(cancel=token.cancel)
    recipe = ready_for(recipe, names, image, axes, spacing, quiet)
    job = make_job(recipe, image, names, axes, spacing, dtype)
    results = run(job, image, token)
    if is_lazy(image):
        review_storage(job, image, token)
    else:
        review(recipe._method, job, image, token, results.get(IMAGE))
    if counts_objects(names):
        results[LINKS] = labelled(results[LINKS], object_rule(recipe, job), quiet)
    found = [(name, results[OUTPUTS[name].field]) for name in names]
    return tuple(as_result(recipe, job, *each) if as_result else each[1] for each in found)


def advise(recipe: Recipe, job: Job, image: Any, token: ProgressToken) -> None:
    """Warn of what a sample of the image shows about this job, before it runs."""
    review(recipe._method, job, image, token)
