"""The operation that steepens the edges."""

from dataclasses import dataclass
from typing import Literal

from ..._numerics.edges.sharpening import sharpening_step
from ..._numerics.engine.blocks import IMAGE, SOURCE
from ..._numerics.engine.steps import Step
from .declaration import Context, Operation, Setting


@dataclass(frozen=True)
class Sharpening(Operation):
    amount: float = 1.0
    width: float = 2.0
    base: str = "original"
    limited: bool = True  # False in the recipes of format 1
    kind: Literal["sharpening"] = "sharpening"

    SETTINGS = (
        Setting("amount", "Sharpening", "How much to steepen the edges.", 1.0, limits=(0, 100)),
        Setting("width", "Blur to undo", "The σ of that blur, in pixels.", 2.0, limits=(0.3, 20)),
        Setting(
            "base",
            "Sharpen the",
            "The image to sharpen. The original keeps its noise away from edges.",
            default="original",
            choices={"original": "Original", "denoised": "Denoised image"},
            first_shown="denoised",
        ),
    )

    def steps(self, channel: int, context: Context) -> list[Step]:
        base = SOURCE if self.base == "original" else IMAGE
        spacing, components = context.layout.relative_spacing, context.layout.components
        return [sharpening_step(self.amount, self.width, base, self.limited, spacing, components)]

    def describe(self) -> list[str]:
        line = f"sharpening: amount {self.amount:g}, width {self.width:g}, of the {self.base} image"
        return [line if self.limited else f"{line}, with overshoot"]
