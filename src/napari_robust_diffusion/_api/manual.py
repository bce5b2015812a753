"""A diffusion that the user spells out: from the keywords of `diffuse` to its measured form."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from .._numerics import checks, contrast
from .._numerics.blocks import Step
from .._numerics.diffusion import Diffuser
from .._numerics.outliers import outlier_step
from .._numerics.robust_statistics import RULES
from .._numerics.settings import Contrast, Diffusion
from .._tiling import sampling
from .._tiling.layout import Layout
from .._tiling.progress import Watch

KEYWORDS = ("scale", "colour_scale", *(field.name for field in fields(Diffusion)))


@dataclass(frozen=True)
class Manual:
    settings: Diffusion
    channels: tuple[Contrast, ...]
    kind: Literal["diffusion"] = "diffusion"

    def __post_init__(self) -> None:
        if len({len(channel.scales) for channel in self.channels}) != 1:
            raise ValueError("channels must list one or more channels with equally many scales.")
        settings = self.settings
        for channel in self.channels:
            if (settings.data_weight or settings.local_scale) and not channel.noise_scales:
                raise ValueError("noise_scales are missing; data_weight and local_scale need them.")
            if settings.local_scale and not channel.estimated_scales:
                raise ValueError("estimated_scales are missing; local_scale needs them.")

    @property
    def coupled(self) -> bool:
        return self.settings.coupling != "separate"

    @property
    def components(self) -> int:
        return len(self.channels[0].scales)

    def steps(self, channel: int, layout: Layout) -> list[Step]:
        geometry = self.settings.geometry(layout.lengths)
        return Diffuser(self.settings, self.channels[channel], geometry).steps()

    def edge_step(self, channel: int, layout: Layout, rule: str, threshold: float) -> Step:
        found = self.channels[channel]
        scales = tuple(threshold * scale for scale in found.scales)
        return outlier_step(self.settings.geometry(layout.lengths), scales, found.basis)

    def describe(self) -> list[str]:
        settings, plain = self.settings, Diffusion(self.settings.scheme)
        lines = [
            f"{settings.scheme} diffusion, {settings.edge_stop} edge-stopping, "
            f"{settings.iterations} iterations at rate {settings.rate:g}"
        ]
        said = ("scheme", "edge_stop", "iterations", "rate")
        for name in (field.name for field in fields(settings) if field.name not in said):
            if getattr(settings, name) != getattr(plain, name):
                lines.append(f"{name.replace('_', ' ')}: {getattr(settings, name)}")
        for index, channel in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            lines.append(f"scale{which}: {', '.join(f'{scale:.4g}' for scale in channel.scales)}")
        return lines


def _given_scales(
    scale: Any, colour_scale: Any, settings: Diffusion, layout: Layout
) -> tuple[list[list[float | None]], str]:
    """The scale of each component of each channel, None where `rule` is to estimate it."""
    shape = (layout.channels, layout.components)
    rule, values = "mad", np.full(shape, None)
    if isinstance(scale, str):
        if scale not in RULES:
            raise ValueError(
                f"scale must be a positive number, 'mad' or 'percentile', not {scale!r}."
            )
        rule = scale
    elif isinstance(scale, Sequence | np.ndarray) and np.ndim(scale):
        listed = [checks.positive("scale", value) for value in scale]
        wanted = shape[0] if shape[0] > 1 else shape[1]
        if len(listed) != wanted:
            raise ValueError(f"scale must be one number, or {wanted}: one for each channel.")
        values[:] = np.reshape(listed, (-1, 1) if shape[0] > 1 else (1, -1))
    elif scale is not None:
        values[:] = checks.positive("scale", scale[()] if isinstance(scale, np.ndarray) else scale)
    if colour_scale is not None:
        if settings.coupling not in ("opponent", "pca"):
            raise ValueError("colour_scale needs coupling='opponent' or 'pca'; or leave it out.")
        values[:, 1:] = checks.positive("colour_scale", colour_scale)
    return values.tolist(), rule


def measure(
    image: Any, axes: object, spacing: Any, watch: Watch, options: dict[str, Any]
) -> tuple[Layout, Manual]:
    """Check the keywords of `diffuse`, then estimate what they leave open."""
    options = dict(options)
    scale, colour_scale = options.pop("scale", None), options.pop("colour_scale", None)
    if options.get("coupling") is None:
        has_samples = "S" in Layout.of(image, axes, spacing).axes
        options["coupling"] = "joint" if has_samples else "separate"
    settings = Diffusion(**options)
    layout = Layout.of(image, axes, spacing, settings.coupling != "separate")
    if settings.coupling == "opponent" and layout.components != 3:
        raise ValueError(
            f"coupling='opponent' needs three colours, and the image has {layout.components}. "
            "Use 'pca' or 'joint', which take any number."
        )
    given, rule = _given_scales(scale, colour_scale, settings, layout)
    channels = []
    for channel, scales in enumerate(given):
        patches = []
        if contrast.needs_sample(settings, scales):
            patches = sampling.sample(image, layout, channel, watch)
        found = contrast.measure(
            settings, layout.lengths, patches, scales, rule, "S" in layout.axes
        )
        if not any(found.scales) and not sampling.is_constant(layout, patches):
            warnings.warn(
                f"No noise was found{f' in channel {channel}' * (layout.channels > 1)}, so it is "
                "not diffused. Pass scale= to diffuse it all the same.",
                stacklevel=5,
            )
        channels.append(found)
    return layout, Manual(settings, tuple(channels))
