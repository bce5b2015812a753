"""How each kind of result looks in the viewer."""

from collections.abc import Mapping
from typing import Any

from ..._api.operations.outputs import Output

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


_LOOKS = {
    "source": _like_source,
    "around zero": _around_zero,
    "lines": _as_lines,
    "objects": _as_objects,
}


def look_of(output: Output, state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    """Return a layer's options, from those of its source and the size of the noise."""
    return _LOOKS[output.look](state, spread)
