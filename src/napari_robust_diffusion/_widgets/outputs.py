"""The table of results that the panel offers. The ticks, layers, preview and code follow it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .._api import outputs

_LOOK = (
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "rendering",
    "rgb",
)
_EDGE_COLOURS = {None: "transparent", 0: "transparent", 1: "yellow"}
_OBJECT_OPACITY = 0.5
_SPREADS_SHOWN = 3


def _like_source(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    return {name: state[name] for name in _LOOK}


def _around_zero(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    limit = _SPREADS_SHOWN * spread
    return _like_source(state, spread) | {"contrast_limits": (-limit, limit), "gamma": 1.0}


def _as_lines(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    return {"colormap": _EDGE_COLOURS, "opacity": 1.0}


def _as_objects(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    return {
        "opacity": _OBJECT_OPACITY,
        "rendering": "iso_categorical",
        "iso_gradient_mode": "smooth",
    }


@dataclass(frozen=True, kw_only=True)
class Output(outputs.Output):
    label: str
    tooltip: str
    height: int  # results are stacked by this, and of the images only the highest is shown
    # A layer's options, from its source's and the size of the noise.
    look: Callable[[Mapping[str, Any], float], dict[str, Any]] = _like_source
    uses_sharpening: bool = False


def _offered(name: str, **shown: Any) -> Output:
    return Output(**vars(outputs.OUTPUTS[name]), **shown)


_ALL = (
    _offered("denoised", label="Denoised", tooltip="The image without its noise.", height=2),
    _offered(
        "edges", label="Edges", tooltip="The edges, as a Labels layer.", height=4, look=_as_lines
    ),
    _offered(
        "sharpened",
        label="Sharpened",
        tooltip="The image with steeper edges, and no more noise.",
        height=1,
        uses_sharpening=True,
    ),
    _offered(
        "objects",
        label="Objects",
        tooltip="Nuclei, cells or particles, as a Labels layer with their measures.",
        height=3,
        look=_as_objects,
    ),
    _offered(
        "removed",
        label="Removed noise",
        tooltip="What was taken away. It should show no structure.",
        height=0,
        look=_around_zero,
    ),
)
OFFERED = {output.name: output for output in _ALL}


def counts_objects(names: Iterable[str]) -> bool:
    return any(OFFERED[name].is_counted for name in names)


def bottom_up(names: Iterable[str]) -> list[Output]:
    return sorted((OFFERED[name] for name in names), key=lambda output: output.height)
