"""The denoiser of recipe format 1. It is kept only to replay the recipes that hold it."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from ..._numerics.engine.steps import Step
from ..._numerics.first_release.edges import thin_edge_step
from ..._numerics.first_release.pipeline import Pipeline, Tuned
from ..._tiling.layout import Layout
from .denoiser import Denoiser


@dataclass(frozen=True)
class FirstRelease(Denoiser):
    channels: tuple[Tuned, ...]
    strength: float = 1.0
    hot_pixels: bool = False
    coupled: bool = False
    kind: Literal["denoising"] = "denoising"

    over_time: ClassVar[bool] = False

    def steps(self, channel: int, layout: Layout, for_edges: bool = False) -> list[Step]:
        tuned = self.channels[channel]
        space = tuned.space(layout.spatial_axes, layout.relative_spacing)
        return Pipeline(tuned, space, layout.spatial_shape, self.strength, self.hot_pixels).steps()

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step:
        if rule == "outliers":
            return self.outlier_step(channel, layout, threshold)
        tuned = self.channels[channel]
        left = 1 + (tuned.noise_left - 1) * min(self.strength, 1)
        return thin_edge_step(
            tuned.noises,
            tuned.faintest_edges,
            left,
            threshold,
            layout.spatial_axes,
            layout.relative_spacing,
        )

    def describe(self) -> list[str]:
        lines = super().describe()
        for index, tuned in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            plan = tuned.schedule
            if any(plan.times):
                lines.append(
                    f"diffusion{which}: {plan.scheme}, {plan.edge_stop} edge-stopping, scale "
                    f"{plan.scale:.2g} σ, smoothing {plan.smoothing:g}, time {plan.times[0]:g}"
                    + (f", {tuned.colour} colours" if self.components > 1 else "")
                )
        return lines
