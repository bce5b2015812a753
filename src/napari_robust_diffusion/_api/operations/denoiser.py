"""What the methods of `denoise` have in common, whichever release they come from."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

from ..._numerics import checks
from ..._numerics.diffusion.flattening import STRONGEST
from ..._numerics.diffusion.settings import Diffusion
from ..._numerics.edges.outliers import outlier_step
from ..._numerics.engine.steps import Step
from ..._numerics.network.grain import Grain
from ..._numerics.noise.model import Noise
from ..._tiling.layout import Layout

# A tensor diffusion that suits most noise, with its scale in deviations of that noise.
_BY_HAND = {"scheme": "tensor", "edge_stop": "lorentzian", "smoothing": 0.7, "iterations": 20}
_SCALE_BY_HAND = 0.2


class Denoiser:
    """A base for frozen dataclasses with these fields. Each channel has its `noises`."""

    channels: Sequence[Any]
    strength: float
    hot_pixels: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", checks.number("strength", self.strength, 0, STRONGEST))
        if len({len(channel.noises) for channel in self.channels}) != 1:
            raise ValueError("channels must list one or more channels with equally many noises.")

    @property
    def components(self) -> int:
        return len(self.channels[0].noises)

    @property
    def noises(self) -> list[Noise]:
        return [noise for channel in self.channels for noise in channel.noises]

    @property
    def scales(self) -> list[float]:
        return [noise.sigma for noise in self.noises]

    def grains(self, channel: int) -> Sequence[Grain]:
        return ()

    def with_strength(self, strength: float) -> Self:
        return replace(self, strength=strength)  # type: ignore[type-var]

    def outlier_step(self, channel: int, layout: Layout, threshold: float) -> Step:
        """Black's rule, with the σe of the noise: two pixels differ by √2 σ."""
        noises = self.channels[channel].noises
        scales = tuple(threshold * math.sqrt(2) * noise.sigma for noise in noises)
        return outlier_step(Diffusion().geometry(layout.relative_spacing), scales)

    def as_keywords(self, layout: Layout) -> dict[str, Any]:
        scales = []
        for channel in self.channels:
            sigmas = [noise.sigma for noise in channel.noises]
            if not any(sigmas):
                return {}
            for sigma in [max(sigmas)] if "S" in layout.axes else sigmas:
                scales.append(float(f"{_SCALE_BY_HAND * (sigma or max(sigmas)):.3g}"))
        return {**_BY_HAND, "scale": scales if len(scales) > 1 else scales[0]}

    def describe(self) -> list[str]:
        lines = [f"denoising at strength {self.strength:g}"]
        if self.hot_pixels:
            lines[0] += ", hot pixels removed"
        for index, channel in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            lines.append(f"noise{which}: {'; '.join(map(repr, channel.noises))}")
        return lines
