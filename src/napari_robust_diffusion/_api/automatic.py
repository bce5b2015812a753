"""The self-tuned filter: from an image to its tuned settings, and from those to steps."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from .._numerics import checks
from .._numerics.blocks import Array, Step
from .._numerics.denoising import tuning
from .._numerics.denoising.pipeline import STRONGEST, Denoiser, Tuned
from .._numerics.diffusion import time_step
from .._numerics.outliers import outlier_step
from .._numerics.settings import Diffusion
from .._numerics.thin_edges import thin_edge_step
from .._tiling import sampling
from .._tiling.layout import Layout
from .._tiling.progress import Watch, side_by_side

KEYWORDS = ("strength", "hot_pixels", "couple_channels")

_SAMPLE_PIXELS = {1: 1 << 18, 2: 1 << 20, 3: 1 << 21}
_USUAL_TRIALS = 14


@dataclass(frozen=True)
class Automatic:
    channels: tuple[Tuned, ...]
    strength: float = 1.0
    hot_pixels: bool = False
    coupled: bool = False
    kind: Literal["denoising"] = "denoising"

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", checks.number("strength", self.strength, 0, STRONGEST))
        if len({len(channel.noises) for channel in self.channels}) != 1:
            raise ValueError("channels must list one or more channels with equally many noises.")

    @property
    def components(self) -> int:
        return len(self.channels[0].noises)

    def steps(self, channel: int, layout: Layout) -> list[Step]:
        tuned = self.channels[channel]
        space = tuned.space(layout.letters, layout.lengths)
        return Denoiser(tuned, space, layout.size, self.strength, self.hot_pixels).steps()

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step:
        tuned = self.channels[channel]
        if rule == "outliers":
            scales = tuple(threshold * math.sqrt(2) * noise.sigma for noise in tuned.noises)
            return outlier_step(Diffusion().geometry(layout.lengths), scales)
        left = 1 + (tuned.noise_left - 1) * min(self.strength, 1)
        return thin_edge_step(
            tuned.noises, tuned.faintest_edges, left, threshold, layout.letters, layout.lengths
        )

    def as_keywords(self, layout: Layout) -> dict[str, Any]:
        """Keywords of `diffuse` near the tuned diffusion, as a start for working by hand."""
        plan, scales = self.channels[0].schedule, []
        if not all(any(noise.sigma for noise in tuned.noises) for tuned in self.channels):
            return {}
        for tuned in self.channels:
            space = tuned.space(layout.letters, layout.lengths)
            # The cycles' scales fall from the schedule's to half of it.
            sigmas = space.sigmas if "S" not in layout.axes else space.sigmas.max(keepdims=True)
            scale = 0.7 * tuned.schedule.scale * math.sqrt(space.loudness[0])
            scales += [float(f"{scale * (sigma or sigmas.max()):.3g}") for sigma in sigmas]
        return {
            "scheme": plan.scheme,
            "edge_stop": plan.edge_stop,
            "scale": scales if len(scales) > 1 else scales[0],
            "smoothing": round(0.8 * plan.smoothing, 2),
            "iterations": max(round(plan.times[0] / time_step(Diffusion(), layout.lengths)), 1),
        }

    def describe(self) -> list[str]:
        lines = [
            f"denoising at strength {self.strength:g}" + ", hot pixels removed" * self.hot_pixels
        ]
        for index, tuned in enumerate(self.channels):
            which, plan = f" of channel {index}" * (len(self.channels) > 1), tuned.schedule
            lines.append(f"noise{which}: {'; '.join(map(repr, tuned.noises))}")
            if any(plan.times):
                lines.append(
                    f"diffusion{which}: {plan.scheme}, {plan.edge_stop} edge-stopping, scale "
                    f"{plan.scale:.2g} σ, smoothing {plan.smoothing:g}, time {plan.times[0]:g}"
                    + f", {tuned.colour} colours"
                    * (self.components > 1)
                )
        return lines


def noise_sample(image: Any, layout: Layout, channel: int, watch: Watch) -> list[Array]:
    return sampling.sample(image, layout, channel, watch, _SAMPLE_PIXELS[len(layout.size)])


def measure(
    image: Any,
    axes: object,
    spacing: Any,
    watch: Watch,
    strength: float = 1.0,
    hot_pixels: bool = False,
    couple_channels: bool = False,
) -> tuple[Layout, Automatic]:
    repair, coupled = (
        checks.flag("hot_pixels", hot_pixels),
        checks.flag("couple_channels", couple_channels),
    )
    layout, channels = Layout.of(image, axes, spacing, coupled), []
    for channel in range(layout.channels):
        own = watch.part(channel / layout.channels, (channel + 1) / layout.channels)
        patches = noise_sample(image, layout, channel, own)
        grid = (layout.letters, layout.lengths, layout.size)
        channels.append(
            tuning.tune(
                patches, *grid, "S" in layout.axes, repair, side_by_side(own, _USUAL_TRIALS)
            )
        )
    return layout, Automatic(tuple(channels), strength, repair, coupled)
