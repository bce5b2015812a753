"""All that the panels need to know of what is inside a recipe or a model."""

from dataclasses import replace
from typing import Any

from .._api.method import Method
from .._api.model import Model
from .._api.recipe import Edges, Recipe
from .._api.segmenting import Objects
from .._numerics.edges.sharpening import Sharpening
from .._numerics.learning.learned import Learned
from .._tiling.layout import Layout

_MOST_NUMBERS = 4
_NOTABLE_CORRELATION = 0.15


def _method(recipe: Recipe) -> Method:
    return recipe._method


def strength_of(recipe: Recipe) -> float | None:
    """None for a diffusion that was set by hand."""
    return _method(recipe).strength


def edges_and_sharpening(recipe: Recipe) -> tuple[Edges, Sharpening]:
    return recipe._edges, recipe._sharpening


def objects_of(recipe: Recipe) -> Objects:
    return recipe._objects


def object_summary(recipe: Recipe, pixel: float, unit: str) -> str:
    found = [
        f"{each.polarity}, about {each.diameter * pixel:.3g} {unit} across"
        for each in objects_of(recipe).channels[:_MOST_NUMBERS]
    ]
    return f"Objects: {'; '.join(found)}." if found else ""


def finished(recipe: Recipe, strength: float, edges: Edges, sharpening: Sharpening) -> Recipe:
    """A measured recipe with the choices that need no measuring."""
    if strength_of(recipe) is not None:
        recipe = recipe.with_strength(strength)
    sharpening = replace(sharpening, limited=recipe._sharpening.limited)
    return replace(recipe, _edges=edges, _sharpening=sharpening)


def starting_keywords(recipe: Recipe, layout: Layout) -> dict[str, Any]:
    """Keywords of `diffuse` near an automatic recipe, as a start for working by hand."""
    return {} if strength_of(recipe) is None else _method(recipe).as_keywords(layout)


def spread_of(recipe: Recipe, channel: int) -> float:
    """The size of what is removed from a channel."""
    sizes = _method(recipe).scales
    return float(sizes[channel % len(sizes)] or max(sizes) or 1)


def summary(recipe: Recipe) -> str:
    """What was found, in a few words."""
    sizes = [size for size in _method(recipe).scales if size][:_MOST_NUMBERS]
    shown = ", ".join(dict.fromkeys(f"{size:.3g}" for size in sizes))
    if strength_of(recipe) is None:
        return f"Edge contrast {shown}." if sizes else "No noise found: type an edge contrast."
    if not sizes:
        return "No noise found, so denoising changes next to nothing."
    noises = [noise for noise in _method(recipe).noises if noise.sigma]
    text = f"Noise ±{shown}"
    if any(noise.variances[-1] > 2 * noise.variances[0] for noise in noises):
        text += ", growing with brightness"
    if any(max(noise.correlation.values()) > _NOTABLE_CORRELATION for noise in noises):
        text += ", shared by neighbours"
    return f"{text}."


def learned_in(model: Model) -> Learned:
    return model._learned
