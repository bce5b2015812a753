"""From the keywords of the filters, and an image, to a recipe."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..._tiling import sampling
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..operations import automatic, manual
from ..operations.declaration import Operation, Preparation
from ..operations.method import Method
from ..operations.table import OF_DENOISE, OPERATIONS, PREPARATIONS
from .recipe import Recipe


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that count. A keyword of `diffuse` that is None counts as left out."""
    return {k: v for k, v in options.items() if v is not None or k not in manual.KEYWORDS}


def checked_operations(
    options: dict[str, Any], settings: Mapping[str, Any] | None = None
) -> list[Operation]:
    """Check all that needs no image. The method has the `options`, and the rest the `settings`."""
    for name in sorted(options.keys() - {*manual.KEYWORDS, *OF_DENOISE}):
        raise TypeError(
            f"Unknown keyword {name!r}. Use those of denoise ({', '.join(OF_DENOISE)}) "
            f"or of diffuse ({', '.join(manual.KEYWORDS)})."
        )
    by_hand = sorted(options.keys() & set(manual.KEYWORDS))
    tuned = sorted(options.keys() & set(OF_DENOISE))
    if by_hand and tuned:
        raise ValueError(
            f"{tuned[0]} belongs to denoise and {by_hand[0]} to diffuse. Leave one of them out."
        )
    if by_hand:
        manual.settings_from(options, has_samples=False)
    for name in tuned:
        OF_DENOISE[name].checked(options[name])
    return [each().with_settings(settings or {}).suited_to(bool(by_hand)) for each in OPERATIONS]


def _preparations(
    image: Any, layout: Layout, token: ProgressToken, options: dict[str, Any]
) -> tuple[Preparation, ...]:
    found = []
    for each in PREPARATIONS:
        value = each.SETTING.checked(options.get(each.SETTING.name, False))
        if value is False:
            each.suggest(image, layout, token)
        else:
            found.append(each.measured(value, image, layout, token))
    return tuple(found)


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
    first: tuple[Preparation, ...] = ()
    if options.keys() & set(manual.KEYWORDS):
        layout, method = manual.measure(image, axes, spacing, token, options)
    else:
        survey = survey or (settings or {}).get("rule") == "outliers"
        own = {name: options[name] for name in options.keys() & automatic.SETTINGS}
        layout = Layout.of(image, axes, spacing, bool(own.pop("couple_channels", False)))
        first = _preparations(image, layout, token, options)
        method = automatic.measure(image, layout, first, token, survey, **own)
    is_double = bool(sampling.large_integers(image, layout, token))
    return Recipe(layout.axes, layout.spacing, method, tuple(operations), is_double, first)
