"""The operation that takes stripes out of each plane, before the noise is removed."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from ..._numerics.engine.blocks import Array
from ..._numerics.engine.repeating import repeated
from ..._numerics.engine.steps import Step
from ..._numerics.network.channel import planes_of
from ..._numerics.stripes import detection, survey
from ..._numerics.stripes.removal import Pattern
from ..._numerics.stripes.step import stripe_step
from ..._tiling import sampling
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..advice import notices
from .declaration import Preparation, Setting
from .trials import by_planes

_SAMPLE_PIXELS = 1 << 18
_GLANCE_PIXELS = 192 * 192


def _is_transposed(flat: Layout) -> bool:
    """Whether X comes before Y, or likewise for other pairs of axes."""
    return flat.spatial_axes[0] < flat.spatial_axes[1]


def _upright(patches: list[Array], flat: Layout) -> list[Array]:
    return [patch.swapaxes(1, 2) for patch in patches] if _is_transposed(flat) else patches


def _flat(layout: Layout) -> Layout:
    flat = by_planes(layout)
    if len(flat.spatial_shape) < 2:
        raise ValueError(
            f"Stripes need two spatial axes, and the image has only {flat.spatial_axes}. Check its "
            "axes, or leave stripes off."
        )
    return flat


@dataclass(frozen=True)
class Stripes(Preparation):
    channels: tuple[tuple[Pattern, ...], ...]  # each by component
    kind: Literal["stripes"] = "stripes"

    SETTING = Setting(
        "stripes",
        "Remove stripes",
        "First remove parallel stripes, such as shadows, curtains, knife marks and scan lines.",
        default=False,
        limits=(-180, 180),
        unit="degrees",
    )

    def __post_init__(self) -> None:
        if len({len(patterns) for patterns in self.channels}) != 1:
            raise ValueError("channels must list one or more channels with equally many patterns.")

    @classmethod
    def measured(cls, value: Any, image: Any, layout: Layout, token: ProgressToken) -> Self:
        flat = _flat(layout)
        angle = None if value is True else value
        channels = []
        for channel in range(flat.channels):
            where = sampling.wide_places(flat, channel, _SAMPLE_PIXELS)
            patches = _upright(sampling.read(image, flat, where, token), flat)
            patterns = []
            for component in range(flat.components):
                token.check()
                patterns.append(survey.measured(planes_of(patches, component), angle))
            if not any(pattern.widths for pattern in patterns):
                notices.on_no_stripes(layout, channel, angle)
            channels.append(tuple(patterns))
        return cls(tuple(channels))

    @classmethod
    def suggest(cls, image: Any, layout: Layout, token: ProgressToken) -> None:
        flat = by_planes(layout)
        for channel in range(flat.channels if len(flat.spatial_shape) == 2 else 0):
            frames = sampling.spread_frames(flat, channel, _GLANCE_PIXELS)
            place = frames[len(frames) // 2], sampling.middle(flat.spatial_shape, _GLANCE_PIXELS)
            (patch,) = _upright(sampling.read(image, flat, [place], token), flat)
            if (angle := detection.obvious_angle([patch[len(patch) // 2]])) is not None:
                notices.on_stripes(layout, channel, angle)

    def steps(self, channel: int, layout: Layout) -> list[Step]:
        patterns = self.channels[channel % len(self.channels)]
        if len(patterns) != layout.components:
            raise ValueError(f"The recipe's stripes must have {layout.components} patterns.")
        if not any(pattern.widths for pattern in patterns):
            return []
        flat = _flat(layout)
        step = stripe_step(patterns, flat.spatial_shape, _is_transposed(flat))
        for position, axis in enumerate(layout.space):
            if axis not in flat.space:
                step = repeated(step, position)
        return [step]

    def describe(self) -> list[str]:
        lines = []
        for index, patterns in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            lines.append(f"stripes{which}: {'; '.join(dict.fromkeys(map(str, patterns)))}")
        return lines
