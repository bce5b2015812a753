"""From the keywords of the filters, and an image, to a recipe."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._tiling import sampling
from ..._tiling.progress import ProgressToken
from ..operations import automatic, manual
from ..operations.declaration import Operation
from ..operations.method import Method
from ..operations.table import OPERATIONS
from .recipe import Recipe


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that count. A keyword of `diffuse` that is None counts as left out."""
    return {k: v for k, v in options.items() if v is not None or k not in manual.KEYWORDS}


def checked_operations(
    options: dict[str, Any], settings: Mapping[str, Any] | None = None
) -> list[Operation]:
    """Check all that needs no image. The method has the `options`, and the rest the `settings`."""
    for name in sorted(options.keys() - {*manual.KEYWORDS, *automatic.SETTINGS}):
        raise TypeError(
            f"Unknown keyword {name!r}. Use those of denoise ({', '.join(automatic.SETTINGS)}) "
            f"or of diffuse ({', '.join(manual.KEYWORDS)})."
        )
    by_hand = sorted(options.keys() & set(manual.KEYWORDS))
    tuned = sorted(options.keys() & set(automatic.SETTINGS))
    if by_hand and tuned:
        raise ValueError(
            f"{tuned[0]} belongs to denoise and {by_hand[0]} to diffuse. Leave one of them out."
        )
    if by_hand:
        manual.settings_from(options, has_samples=False)
    for name in tuned:
        automatic.SETTINGS[name].checked(options[name])
    return [each().with_settings(settings or {}).suited_to(bool(by_hand)) for each in OPERATIONS]


def measure(
    image: Any,
    axes: str | None,
    spacing: Sequence[float] | None,
    token: ProgressToken,
    options: dict[str, Any],
    settings: Mapping[str, Any] | None = None,
    survey: bool = True,
) -> Recipe:
    """Make a recipe by the keywords of `diffuse` if `options` has any, else by those of `denoise`.

    Without the `survey`, the recipe is good for running once, but not for showing or keeping.
    """
    operations = checked_operations(options, settings)
    method: Method
    if options.keys() & set(manual.KEYWORDS):
        layout, method = manual.measure(image, axes, spacing, token, options)
    else:
        survey = survey or (settings or {}).get("rule") == "outliers"
        layout, method = automatic.measure(image, axes, spacing, token, survey, **options)
    is_double = bool(sampling.large_integers(image, layout, token))
    return Recipe(layout.axes, layout.spacing, method, tuple(operations), is_double)
