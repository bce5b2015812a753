"""The table of results that the panel offers. The ticks, layers, preview and code follow it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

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
_SPREADS_SHOWN = 3


def _like_source(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    return {name: state[name] for name in _LOOK}


def _around_zero(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    limit = _SPREADS_SHOWN * spread
    return _like_source(state, spread) | {"contrast_limits": (-limit, limit), "gamma": 1.0}


def _as_lines(state: Mapping[str, Any], spread: float) -> dict[str, Any]:
    return {"colormap": _EDGE_COLOURS, "opacity": 1.0}


@dataclass(frozen=True)
class Output:
    name: str  # as `Recipe.apply` knows it
    label: str
    tooltip: str
    height: int  # results are stacked by this, and of the images only the highest is shown
    kind: Literal["image", "labels"] = "image"
    # A layer's options, from its source's and the size of the noise.
    look: Callable[[Mapping[str, Any], float], dict[str, Any]] = _like_source
    # The function and the command that give it. Without them, the recipe is applied.
    function: str | None = None
    command: str | None = None
    uses_edges: bool = False
    uses_sharpening: bool = False

    @property
    def is_like_source(self) -> bool:
        """Whether it is another picture of the same thing, so that either can stand in."""
        return self.look is _like_source


_ALL = (
    Output(
        "denoised",
        label="Denoised",
        tooltip="The image without its noise.",
        height=2,
        function="denoise",
        command="denoise",
    ),
    Output(
        "edges",
        label="Edges",
        tooltip="The edges, as a Labels layer.",
        height=3,
        kind="labels",
        look=_as_lines,
        function="detect_edges",
        command="edges",
        uses_edges=True,
    ),
    Output(
        "sharpened",
        label="Sharpened",
        tooltip="The image with steeper edges, and no more noise.",
        height=1,
        function="sharpen",
        command="sharpen",
        uses_edges=True,
        uses_sharpening=True,
    ),
    Output(
        "removed",
        label="Removed noise",
        tooltip="What was taken away. It should show no structure.",
        height=0,
        look=_around_zero,
    ),
)
OFFERED = {output.name: output for output in _ALL}


def bottom_up(names: Iterable[str]) -> list[Output]:
    return sorted((OFFERED[name] for name in names), key=lambda output: output.height)
