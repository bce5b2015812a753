"""The recipe: everything that was measured or chosen, frozen, so that running it is local."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import DTypeLike

from .._numerics import checks
from .._numerics.edges.sharpening import Sharpening, removed_step
from .._numerics.engine.blocks import IMAGE
from .._numerics.engine.repeating import repeated
from .._numerics.engine.steps import Step
from .._numerics.objects.watershed import LINKS
from .._tiling import eager
from .._tiling.axes import SPATIAL, axes_of, checked_axes, checked_spacing
from .._tiling.images import as_image, is_lazy, is_wide_integer, working_dtype
from .._tiling.job import Job
from .._tiling.labelling import Rule, labelled
from .._tiling.layout import Layout
from .._tiling.progress import Progress, ProgressToken, checked_token
from . import segmenting
from .arrays import Image, Result
from .automatic import Automatic
from .first_release import FirstRelease
from .manual import Manual
from .method import Method
from .outputs import OUTPUTS
from .review import review, review_storage
from .segmenting import Objects
from .storage import Format, StrPath

EDGE_RULES = ("thin", "outliers")
HIGHEST_THRESHOLD = 1000


@dataclass(frozen=True)
class Edges:
    rule: str = "outliers"
    threshold: float = 1.0

    def __post_init__(self) -> None:
        checks.choice("rule", self.rule, EDGE_RULES)
        threshold = checks.number("threshold", self.threshold, 0, HIGHEST_THRESHOLD, above=True)
        object.__setattr__(self, "threshold", threshold)


def check_edge_rule(edges: Edges, by_hand: bool) -> None:
    if by_hand and edges.rule == "thin":
        raise ValueError(
            "rule='thin' needs the noise model of the automatic filter. "
            "Leave out the keywords of diffuse, or use rule='outliers'."
        )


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
    _edges: Edges = field(default_factory=Edges)
    _sharpening: Sharpening = field(default_factory=Sharpening)
    _objects: Objects = field(default_factory=Objects)
    _double_precision: bool = False  # for integers that float32 would round

    def __post_init__(self) -> None:
        check_edge_rule(self._edges, self._method.strength is None)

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
        """Run the recipe on an image, without measuring anything.

        `output` is "denoised", "edges", "objects", "sharpened" or "removed" (the input less the
        denoised image). A list of them gives a tuple, from one diffusion. Only a recipe that has
        made objects before knows their size and polarity; any other takes them from this image.
        `axes` and `spacing` default to the recipe's, with any further leading axes indexing
        separate images. The other keywords are those of `diffuse`.
        """
        axes = axes_of(image, axes)
        image = as_image(image)
        token = checked_token(progress, cancel)
        names = [output] if isinstance(output, str) else list(output)
        recipe = ready_for(self, names, image, axes, spacing, ProgressToken(cancel=cancel))
        job = make_job(recipe, image, names, axes, spacing, dtype)
        results = run(job, image, token)
        if is_lazy(image):
            review_storage(job, image, token)
        else:
            review(self._method, job, image, token, results.get(IMAGE))
        if _counts(names):
            results[LINKS] = labelled(
                results[LINKS], object_rule(recipe, job), ProgressToken(cancel=cancel)
            )
        found = tuple(results[OUTPUTS[name].field] for name in names)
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
        edges, sharpening = self._edges, self._sharpening
        lines = [
            f"Recipe for axes {self.axes} (spacing {spacing})",
            *self._method.describe(),
            f"edges: {edges.rule}, threshold {edges.threshold:g}",
            f"sharpening: amount {sharpening.amount:g}, width {sharpening.width:g}, "
            f"of the {sharpening.base} image" + ("" if sharpening.limited else ", with overshoot"),
            *self._objects.describe(),
        ]
        return "\n  ".join(lines)


# The package's other modules ask these, so that a recipe shows its users nothing more.


def method_of(recipe: Recipe) -> Method:
    return recipe._method


def edges_of(recipe: Recipe) -> Edges:
    return recipe._edges


def sharpening_of(recipe: Recipe) -> Sharpening:
    return recipe._sharpening


def objects_of(recipe: Recipe) -> Objects:
    return recipe._objects


def finished(recipe: Recipe, strength: float, edges: Edges, sharpening: Sharpening) -> Recipe:
    """A measured recipe with the choices that need no measuring."""
    if recipe._method.strength is not None:
        recipe = recipe.with_strength(strength)
    sharpening = replace(sharpening, limited=recipe._sharpening.limited)
    return replace(recipe, _edges=edges, _sharpening=sharpening)


class _ByKind:
    """Has pydantic pick the method by its `kind`, without importing it before a file is read."""

    @staticmethod
    def __get_pydantic_core_schema__(source: Any, handler: Any) -> Any:
        from pydantic import Field

        return handler(Annotated[source, Field(discriminator="kind")])


@dataclass(frozen=True)
class _Stored:
    """A recipe under the keys that it has in a file."""

    axes: str
    spacing: tuple[float, ...]
    method: Annotated[Automatic | Manual | FirstRelease, _ByKind]
    edges: Edges
    sharpening: Sharpening
    objects: Objects = field(default_factory=Objects)
    double_precision: bool = False

    def __post_init__(self) -> None:
        checked_spacing(self.spacing, checked_axes(self.axes, [1] * len(self.spacing)))

    def recipe(self) -> Recipe:
        parts = (self.method, self.edges, self.sharpening, self.objects)
        return Recipe(self.axes.upper(), self.spacing, *parts, self.double_precision)


def _stored(recipe: Recipe) -> _Stored:
    method: Any = recipe._method
    parts = (method, recipe._edges, recipe._sharpening, recipe._objects)
    return _Stored(recipe.axes, recipe.spacing, *parts, recipe._double_precision)


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Version 2 adds the learned diffusion, and limits sharpening to the local range."""
    if isinstance(document.get("sharpening"), dict):
        document["sharpening"].setdefault("limited", False)
    return document


def _with_defaults(document: dict[str, Any]) -> dict[str, Any]:
    """Later versions only add keys, whose defaults give the earlier pixels.

    Version 3 adds further weights, `over_time`, `fast` and objects. Version 4 adds each channel's
    `grains` and `ranges`, and `double_precision`.
    """
    return document


_MIGRATIONS = {1: _from_version_1, 2: _with_defaults, 3: _with_defaults}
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


def _check_outputs(outputs: Sequence[str]) -> None:
    for name in outputs or [None]:  # type: ignore[list-item]
        checks.choice("output", name, OUTPUTS)


def _counts(outputs: Sequence[str]) -> bool:
    _check_outputs(outputs)
    return any(OUTPUTS[name].is_counted for name in outputs)


def ready_for(
    recipe: Recipe,
    outputs: Sequence[str],
    image: Any,
    axes: str | None,
    spacing: Any,
    token: ProgressToken,
    wishes: Objects | None = None,
) -> Recipe:
    """With the objects measured, if they are wanted and not yet known for these `wishes`."""
    objects = recipe._objects
    if wishes is not None and wishes != replace(objects, channels=()):
        objects = wishes
    if objects.channels or not _counts(outputs):
        return recipe
    layout = layout_for(recipe, image, axes, spacing)
    decides = bool(recipe._method.grains(0))
    return replace(recipe, _objects=segmenting.measured(objects, image, layout, token, decides))


def object_rule(recipe: Recipe, job: Job) -> Rule:
    return segmenting.rule(recipe._objects, job.layout)


def _steps(recipe: Recipe, layout: Layout, channel: int, outputs: Sequence[str]) -> list[Step]:
    method = recipe._method
    frame = layout.frame_by_frame()
    appearance = recipe._objects.of_channel(channel) if _counts(outputs) else None
    channel %= len(method.channels)
    for_edges = any(OUTPUTS[name].uses_edges for name in outputs)
    later = []
    if for_edges:
        later.append(method.edge_step(channel, frame, recipe._edges.rule, recipe._edges.threshold))
    if "sharpened" in outputs:
        later.append(recipe._sharpening.step(frame.relative_spacing, frame.components))
    if "removed" in outputs:
        later.append(removed_step(len(frame.spatial_shape), frame.components))
    if appearance is not None:
        later += segmenting.steps(appearance, frame)
    if layout.sequence is not None:
        later = [repeated(step) for step in later]
    return [*method.steps(channel, layout, for_edges), *later]


def make_job(
    recipe: Recipe,
    image: Any,
    outputs: Sequence[str],
    axes: str | None = None,
    spacing: Any = None,
    dtype: DTypeLike | None = None,
) -> Job:
    _check_outputs(outputs)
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
        {output.field: output.field_type(asked, usual) for output in chosen},
        np.dtype(np.float64) if is_double else usual,
        masks={output.field for output in chosen if output.kind == "labels"},
    )


def run(job: Job, image: Any, token: ProgressToken) -> dict[str, Any]:
    if not is_lazy(image):
        return eager.run(job, image, token)
    from .._tiling.graphs import lazy_results
    from .._tiling.tasks import Tiles

    token.check()
    return lazy_results(Tiles.of(job, image), image)


def advise(recipe: Recipe, job: Job, image: Any, token: ProgressToken) -> None:
    """Warn of what a sample of the image shows about this job, before it runs."""
    review(recipe._method, job, image, token)
