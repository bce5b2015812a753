"""The table of what a recipe can give."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._numerics.edges.outliers import EDGES
from .._numerics.edges.sharpening import REMOVED, SHARPENED
from .._numerics.engine.blocks import IMAGE
from .._numerics.objects.watershed import LINKS


@dataclass(frozen=True)
class Output:
    name: str
    field: str  # that the steps write
    # "asked" is the caller's type, and "working" the precision of the run.
    type: Literal["asked", "working", "bool", "uint8"]
    kind: Literal["image", "labels"]  # labels have one plane for all components
    reduction: Literal["mean", "max", "nearest"]  # from one level of a pyramid to the next
    command: str | None = None  # without one, a recipe is applied
    function: str | None = None
    is_like_source: bool = False  # another picture of the same thing, with its look and labels
    uses_edges: bool = False
    is_counted: bool = False  # its field is links, which become numbered objects

    def field_type(self, asked: np.dtype[Any] | None, working: np.dtype[Any]) -> np.dtype[Any]:
        if self.type == "asked" and asked is not None:
            return asked
        return working if self.type in ("asked", "working") else np.dtype(self.type)


_ALL = (
    Output("denoised", IMAGE, "asked", "image", "mean", "denoise", "denoise", is_like_source=True),
    # The greatest value keeps a thin line visible.
    Output("edges", EDGES, "bool", "labels", "max", "edges", "detect_edges", uses_edges=True),
    Output("objects", LINKS, "uint8", "labels", "nearest", "segment", "segment", is_counted=True),
    Output(
        "sharpened",
        SHARPENED,
        "asked",
        "image",
        "mean",
        command="sharpen",
        function="sharpen",
        is_like_source=True,
        uses_edges=True,
    ),
    # Removed noise is as often negative as positive, so it stays floating-point.
    Output("removed", REMOVED, "working", "image", "mean"),
)
OUTPUTS = {output.name: output for output in _ALL}
