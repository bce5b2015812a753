"""What the panels say of a recipe, and take from it."""

from typing import Any

from ..._api.engine import Layout
from ..._api.operations.deconvolving import Deconvolution, Psf
from ..._api.operations.segmenting import Objects
from ..._api.recipes.recipe import Recipe, method_of, operation_of

_MOST_NUMBERS = 4
_NOTABLE_CORRELATION = 0.15


def strength_of(recipe: Recipe) -> float | None:
    """Return the strength, or None for a diffusion that was set by hand."""
    return method_of(recipe).strength


def psfs_of(recipe: Recipe) -> tuple[Psf, ...]:
    return operation_of(recipe, Deconvolution).psfs


def object_summary(recipe: Recipe, pixel: float, unit: str) -> str:
    found = [
        f"{each.polarity}, about {each.diameter * pixel:.3g} {unit} across"
        for each in operation_of(recipe, Objects).channels[:_MOST_NUMBERS]
    ]
    return f"Objects: {'; '.join(found)}." if found else ""


def starting_keywords(recipe: Recipe, layout: Layout) -> dict[str, Any]:
    """Keywords of `diffuse` near an automatic recipe, as a start for working by hand."""
    return {} if strength_of(recipe) is None else method_of(recipe).as_keywords(layout)


def spread_of(recipe: Recipe, channel: int) -> float:
    """The size of what is removed from a channel."""
    sizes = method_of(recipe).scales
    return float(sizes[channel % len(sizes)] or max(sizes) or 1)


def summary(recipe: Recipe) -> str:
    """Say in a few words what was found."""
    method = method_of(recipe)
    grains = [grain for channel in range(len(method.channels)) for grain in method.grains(channel)]
    notable = dict.fromkeys(grain for grain in grains if grain.roles or grain.is_weak)
    textures = (f"Fine texture is {grain}." for grain in notable)
    blurs = (f"Blur: {psf}." for psf in psfs_of(recipe)[:_MOST_NUMBERS])
    return " ".join([_noise_summary(recipe), *textures, *blurs])


def _noise_summary(recipe: Recipe) -> str:
    sizes = [size for size in method_of(recipe).scales if size][:_MOST_NUMBERS]
    shown = ", ".join(dict.fromkeys(f"{size:.3g}" for size in sizes))
    if strength_of(recipe) is None:
        return f"Edge contrast {shown}." if sizes else "No noise found: type an edge contrast."
    if not sizes:
        return "No noise found, so denoising changes next to nothing."
    noises = [noise for noise in method_of(recipe).noises if noise.sigma]
    text = f"Noise ±{shown}"
    if any(noise.variances[-1] > 2 * noise.variances[0] for noise in noises):
        text += ", growing with brightness"
    if any(max(noise.correlation.values()) > _NOTABLE_CORRELATION for noise in noises):
        text += ", shared by neighbours"
    return f"{text}."
