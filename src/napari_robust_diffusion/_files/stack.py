"""An image with all that is known of it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._api.advice.notices import warn
from .._api.operations.outputs import OUTPUTS
from .._api.public.inputs import Given
from .._api.recipes.recipe import Recipe
from .._tiling.axes import MOST_AXES, SPATIAL, checked_axes, checked_spacing
from .._tiling.images import as_image
from .._tiling.job import Job
from . import units as unit_names
from .extras import Extras
from .faults import FileFault, remark

_COLOUR = re.compile("#[0-9a-fA-F]{6}")


@dataclass(frozen=True, eq=False, repr=False)
class Stack:
    """One series of a file, as `read` gives it and `write` takes it.

    Change one with `dataclasses.replace(stack, data=...)`.

    Attributes
    ----------
    data
        The pixels; from `read`, a lazy dask array.
    axes, spacing, units, origin
        One entry per axis. An unknown spacing has the unit None. The spatial axes share a unit.
        `origin` is the position of the first pixel.
    orientation
        If the spatial axes are rotated or flipped, the matrix whose columns are their directions.
    channel_names, channel_colours
        Along C, where known. Colours are written "#rrggbb".
    pyramid
        Coarser versions of `data`, if the file has them.
    is_labels, labels
        Whether the values number regions; and the label images that belong to this one.
    recipe
        What produced the image, if this package did.
    path
        The file that it was read from, or its address as a string.
    extras
        Whatever else the file said, such as a palette or a NIfTI header, for `write` to keep.
        Pass it on as it is; its contents may change between releases.
    """

    data: Any
    _: KW_ONLY
    axes: str = ""
    spacing: tuple[float, ...] = ()
    units: tuple[str | None, ...] = ()
    name: str = "image"
    origin: tuple[float, ...] = ()
    orientation: tuple[tuple[float, ...], ...] | None = None
    channel_names: tuple[str, ...] = ()
    channel_colours: tuple[str, ...] = ()
    pyramid: tuple[Any, ...] = ()
    is_labels: bool = False
    labels: tuple["Stack", ...] = field(default=())
    recipe: Recipe | None = None
    path: Path | str | None = None
    extras: Extras = field(default_factory=Extras)

    def __post_init__(self) -> None:
        data = as_image(self.data, "data")
        axes = checked_axes(self.axes or None, data.shape)
        ndim = len(data.shape)
        spacing = tuple(self.spacing) or (1.0,) * ndim
        checked_spacing(spacing, axes)
        clean: dict[str, Any] = {
            "spacing": tuple(map(float, spacing)),
            "units": tuple(map(unit_names.named, self.units or (None,) * ndim)),
            "origin": tuple(map(float, tuple(self.origin) or (0,) * ndim)),
        }
        for name, values in clean.items():
            if len(values) != ndim:
                raise ValueError(f"{name} must have one entry for each of the axes {axes!r}.")
        channels = data.shape[axes.index("C")] if "C" in axes else 1
        for name in ("channel_names", "channel_colours"):
            values = tuple(map(str, getattr(self, name)))
            clean[name] = values if len(values) == channels and all(values) else ()
        clean["extras"] = _fitted(self.extras, channels)
        for name, value in {**clean, "data": data, "axes": axes}.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{a} {n}" for a, n in zip(self.axes, self.data.shape, strict=True))
        guess = "; Z is a guess" if self.path and has_guessed_depth(self) else ""
        return f"Stack {self.name!r}: {sizes}; {self.data.dtype}{guess}"

    def _as_given(self, is_overridden: bool) -> Given:
        """The filters lie below the files, so they know a stack by this method alone."""
        if self.path and not is_overridden:
            warn_of_guessed_depth(self, "say so with axes=; if not, give the spacing=")
        spacing = self.spacing if is_calibrated(self) else None
        return Given(self.data, self.axes, spacing, self.units, partial(result_stack, self))

    def _in_place_of_time(self, picture: Any, axis: int) -> "Stack":
        return without_time(self, picture, axis)


def without_time(stack: Stack, picture: Any, axis: int) -> Stack:
    """Return a picture of a whole recording, with its calibration."""
    per_axis: dict[str, Any] = {}
    for name in ("axes", "spacing", "units", "origin"):
        values = getattr(stack, name)
        per_axis[name] = values[:axis] + values[axis + 1 :]
    extras = stack.extras.without_look()
    return replace(stack, data=picture, pyramid=(), labels=(), extras=extras, **per_axis)


def _fitted(extras: Extras, channels: int) -> Extras:
    """Drop what was given per channel, if the number of channels has changed."""
    for name in ("display_ranges", "colour_tables", "optics"):
        if len(getattr(extras, name)) not in (0, channels):
            extras = replace(extras, **{name: ()})  # type: ignore[arg-type]
    return extras


def _known_steps(
    axes: str, steps: Mapping[str, tuple[Any, Any]]
) -> dict[str, tuple[float, str | None]]:
    known = {}
    for letter, (size, spelling) in steps.items():
        if axes.count(letter) != 1 or not 0 < abs(_number(size)) < math.inf:
            continue
        unit = unit_names.named(spelling)
        if letter in SPATIAL and unit and not unit_names.is_length(unit):
            remark(f"its {letter} axis is in {unit}, which is no length, so its step is left out")
        elif letter != "T" or unit is None or unit_names.is_time(unit):
            known[letter] = (_number(size), unit)
    return known


def _check_axes(axes: str) -> None:
    if not set(axes) & set(SPATIAL):
        raise FileFault(f"it has no spatial axis: its axes are {axes}")
    is_letters = axes.isascii() and axes.isalpha()
    if not is_letters or len(axes) > MOST_AXES or any(axes.count(a) > 1 for a in SPATIAL + "CS"):
        raise FileFault(f"its axes {axes} are not those of an image")


def calibrated(
    data: Any,
    axes: str,
    steps: Mapping[str, tuple[Any, Any]],
    origin: Mapping[str, Any] | None = None,
    **rest: Any,
) -> Stack:
    """A stack from what a file says of each axis: a (size, unit) that may be missing or absurd.

    The origin is in the unit of its axis's step. A negative size in space is a flip.
    """
    _check_axes(axes.upper())
    known = _known_steps(axes, steps)
    starts = {a: _number((origin or {}).get(a)) for a in axes}
    finest, shared = next((known[a] for a in "XYZ" if a in known), (1.0, None))
    space = [letter for letter in axes if letter in SPATIAL]
    for letter in space:
        # With no word of an axis, equal spacing is the least harmful guess.
        size, unit = known.get(letter, (abs(finest), None))
        factor = unit_names.factor(unit, shared)
        if 0 < abs(size * factor) < math.inf:
            known[letter] = (size * factor, unit and shared)
        else:
            known[letter] = (abs(finest), None)
        starts[letter] *= factor
    if rest.get("orientation") is None:
        rest["orientation"] = as_orientation(np.diag([np.sign(known[a][0]) for a in space]))
    colours = list(map(str, rest.get("channel_colours", ())))
    rest["channel_colours"] = colours if all(map(_COLOUR.fullmatch, colours)) else ()
    return Stack(
        data,
        axes=axes,
        spacing=tuple(abs(known.get(a, (1.0, None))[0]) for a in axes),
        units=tuple(known.get(a, (1.0, None))[1] for a in axes),
        origin=tuple(starts[a] if math.isfinite(starts[a]) else 0.0 for a in axes),
        **rest,
    )


def as_orientation(matrix: Any) -> tuple[tuple[float, ...], ...] | None:
    """A matrix of directions as a stack holds it; None if it is the identity."""
    matrix = np.asarray(matrix, float)
    if np.allclose(matrix, np.eye(len(matrix)), atol=1e-7):
        return None
    return tuple(map(tuple, matrix.tolist()))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def step(stack: Stack, letter: str, unit: str | None = None) -> tuple[float, float, str | None]:
    """An axis's spacing, origin and unit, converted to `unit` if it has one."""
    if letter not in stack.axes:
        return 1.0, 0.0, None
    axis = stack.axes.index(letter)
    own = stack.units[axis]
    if unit and own and unit_names.is_time(own) != unit_names.is_time(unit):
        own = None  # an axis that was given another role
    # An uncalibrated spatial axis is measured in the others' unit.
    factor = unit_names.factor(own or (spatial_unit(stack) if letter in SPATIAL else None), unit)
    return stack.spacing[axis] * factor, stack.origin[axis] * factor, own and (unit or own)


def spatial_unit(stack: Stack) -> str | None:
    units = dict(zip(stack.axes, stack.units, strict=True))
    return next(filter(None, map(units.get, "XYZ")), None)


def is_calibrated(stack: Stack) -> bool:
    return any(stack.units) or set(stack.spacing) != {1.0}


def has_guessed_depth(stack: Stack) -> bool:
    """Whether nothing but its place says that an axis is Z, so that its step is that of X."""
    if not set(SPATIAL) <= set(stack.axes) or stack.data.shape[stack.axes.index("Z")] == 1:
        return False
    size, _, unit = step(stack, "Z")
    return unit is None and size == step(stack, "X")[0]


def warn_of_guessed_depth(stack: Stack, fix: str) -> None:
    if has_guessed_depth(stack):
        warn(
            "The file gives no step between its planes, so it is a guess that they are depth. They "
            f"are filtered together as a volume. If they are time points or channels, {fix}."
        )


def rearranged(stack: Stack, axes: str) -> Stack:
    """The stack with its axes in this order. It may gain or lose axes of length 1."""
    kept = [a for a, letter in enumerate(stack.axes) if letter in axes]
    data = stack.data[tuple(slice(None) if a in kept else 0 for a in range(len(stack.axes)))]
    left = [stack.axes[a] for a in kept]
    data = data.transpose([left.index(letter) for letter in axes if letter in left])
    data = data[tuple(slice(None) if letter in left else None for letter in axes)]
    sizes, starts, units = zip(*(step(stack, letter) for letter in axes), strict=True)
    orientation = as_orientation(directions(stack, [a for a in axes if a in SPATIAL]))
    return replace(
        stack,
        data=data,
        axes=axes,
        spacing=sizes,
        origin=starts,
        units=units,
        orientation=orientation,
    )


def directions(stack: Stack, letters: Sequence[str]) -> Any:
    """The orientation over these spatial axes, in this order."""
    own = [letter for letter in stack.axes if letter in SPATIAL]
    order = own + [letter for letter in SPATIAL if letter not in own]
    matrix = np.eye(3)
    if stack.orientation is not None:
        matrix[: len(own), : len(own)] = stack.orientation
    picks = [order.index(letter) for letter in letters]
    return matrix[np.ix_(picks, picks)]


def with_known_axes(stack: Stack, allowed: str, what: str) -> Stack:
    """The stack with only the axes that a format has: colours may become C, and others T."""
    letters = list(stack.axes)
    for axis, letter in enumerate(letters):
        if letter in allowed:
            continue
        free = [
            a
            for a in ("C" if letter == "S" else "T" if letter != "C" else "")
            if a in allowed and a not in letters
        ]
        if stack.data.shape[axis] > 1 and not free:
            raise ValueError(
                f"{what} holds only the axes {allowed}, and this image has {stack.axes}. "
                f"Write each entry along {letter} to its own file, or choose another format."
            )
        if stack.data.shape[axis] > 1:
            letters[axis] = free[0]
    # An energy or an angle must not pass for a time. The writer warns that its step is lost.
    steps = [
        (size, unit) if old == new or not unit or unit_names.is_time(unit) else (1.0, None)
        for old, new, size, unit in zip(
            stack.axes, letters, stack.spacing, stack.units, strict=True
        )
    ]
    sizes, units = zip(*steps, strict=True)
    renamed = replace(stack, axes="".join(letters), spacing=sizes, units=units)
    return rearranged(renamed, "".join(letter for letter in letters if letter in allowed))


def recipe_in(text: Any) -> Recipe | None:
    """The recipe in a file's metadata. One that cannot be read is no reason to refuse the image."""
    if not isinstance(text, str | bytes) or "robust-diffusion recipe" not in str(text[:80]):
        return None
    try:
        return Recipe.from_json(text)
    except ValueError as error:
        remark(f"the recipe in it is left out. {str(error).rstrip('.')}")
        return None


def output_extras(stack: Stack, output: str) -> Extras:
    if OUTPUTS[output].is_like_source:
        return stack.extras
    return replace(stack.extras.without_look(), reduction=OUTPUTS[output].reduction)


def result_stack(stack: Stack, recipe: Recipe, job: Job, output: str, data: Any) -> Stack:
    """An output with its source's calibration. A joint mask has no axis for the components."""
    is_mask = OUTPUTS[output].kind == "labels"
    kept = [a for a in range(len(stack.axes)) if not (is_mask and a == job.layout.component_axis)]
    per_axis: dict[str, Any] = {
        n: tuple(getattr(stack, n)[a] for a in kept) for n in ("spacing", "units", "origin")
    }
    axes = "".join(stack.axes[a] for a in kept)
    rest: dict[str, Any] = {"pyramid": (), "is_labels": is_mask, "recipe": recipe}
    rest["extras"] = output_extras(stack, output)
    if not OUTPUTS[output].is_like_source:
        rest["labels"] = ()
    if is_mask:
        rest["channel_colours"] = ()
    return replace(stack, data=data, axes=axes, name=f"{stack.name} {output}", **per_axis, **rest)
