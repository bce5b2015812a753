"""From the keywords of `denoise` or `diffuse`, and an image, to a recipe."""

from collections.abc import Sequence
from typing import Any

from .._numerics import checks
from .._numerics.diffusion.flattening import STRONGEST
from .._numerics.edges.sharpening import Sharpening
from .._numerics.network.grain import TEXTURES
from .._tiling import sampling
from .._tiling.progress import ProgressToken
from . import automatic, manual
from .method import Method
from .recipe import Edges, Recipe, check_edge_rule
from .segmenting import Objects


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that count. A keyword of `diffuse` that is None counts as left out."""
    return {k: v for k, v in options.items() if v is not None or k not in manual.KEYWORDS}


def check_options(
    options: dict[str, Any], rule: str | None = None, threshold: float = 1.0
) -> Edges:
    """All that can be checked without the image."""
    for name in sorted(options.keys() - {*manual.KEYWORDS, *automatic.KEYWORDS}):
        raise TypeError(
            f"Unknown keyword {name!r}. Use those of denoise ({', '.join(automatic.KEYWORDS)}) "
            f"or of diffuse ({', '.join(manual.KEYWORDS)})."
        )
    by_hand = sorted(options.keys() & set(manual.KEYWORDS))
    tuned = sorted(options.keys() & set(automatic.KEYWORDS))
    if by_hand and tuned:
        raise ValueError(
            f"{tuned[0]} belongs to denoise and {by_hand[0]} to diffuse. Leave one of them out."
        )
    edges = Edges(("outliers" if by_hand else "thin") if rule is None else rule, threshold)
    check_edge_rule(edges, bool(by_hand))
    if by_hand:
        manual.settings_from(options, has_samples=False)
    checks.number("strength", options.get("strength", 1), 0, STRONGEST)
    checks.choice("texture", options.get("texture", "auto"), TEXTURES)
    return edges


def measure(
    image: Any,
    axes: str | None,
    spacing: Sequence[float] | None,
    token: ProgressToken,
    options: dict[str, Any],
    rule: str | None = None,
    threshold: float = 1.0,
    sharpening: Sharpening | None = None,
    objects: Objects | None = None,
    survey: bool = True,
) -> Recipe:
    """A recipe by the keywords of `diffuse` if `options` has any, else by those of `denoise`.

    Without the `survey`, the recipe is good for running once, but not for showing or keeping.
    """
    edges = check_options(options, rule, threshold)
    method: Method
    if options.keys() & set(manual.KEYWORDS):
        layout, method = manual.measure(image, axes, spacing, token, options)
    else:
        survey = survey or edges.rule == "outliers"
        layout, method = automatic.measure(image, axes, spacing, token, survey, **options)
    parts = (method, edges, sharpening or Sharpening(), objects or Objects())
    is_double = bool(sampling.large_integers(image, layout, token))
    return Recipe(layout.axes, layout.spacing, *parts, is_double)
