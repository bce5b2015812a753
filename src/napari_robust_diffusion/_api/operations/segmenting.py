"""The operation that finds objects: what is measured of them on a sample, and its steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ..._numerics.engine.blocks import IMAGE, Array
from ..._numerics.engine.repeating import repeated
from ..._numerics.engine.steps import Step
from ..._numerics.network import weights
from ..._numerics.network.channel import stack_axis
from ..._numerics.network.evidence import is_as_fine_as_noise
from ..._numerics.objects import appearance, foreground, survey, watershed
from ..._numerics.objects.appearance import Appearance
from ..._numerics.objects.sample import Sample
from ..._tiling import sampling
from ..._tiling.labelling import Rule
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..._tiling.threads import pair_map
from ..advice import notices
from . import automatic, trials
from .declaration import Context, Operation, Setting, preparing_steps
from .method import Method

_SAMPLE_PIXELS = 1 << 20
_WIDE_OBJECT = 1.5  # in typical diameters
_SAME_SIZE = 0.02
_BEYOND_GRAIN = 10.0  # deviations of a kept grain that may be noise


def _check_dimensions(layout: Layout) -> None:
    if len(layout.spatial_shape) < 2:
        raise ValueError(
            f"Objects need two or three spatial axes, and the image has only {layout.spatial_axes}."
            " Check its axes."
        )


def _diameter(size: float, layout: Layout) -> float:
    pixel = min(layout.spacing[axis] for axis in layout.space)
    if not appearance.SMALLEST_DIAMETER <= size / pixel <= appearance.LARGEST_DIAMETER:
        raise ValueError(
            f"size {size:g} is {size / pixel:.3g} pixels of {pixel:g}, and must be "
            f"{appearance.SMALLEST_DIAMETER:g} to {appearance.LARGEST_DIAMETER:g} of them. Give "
            "the objects' diameter in the units of the spacing, or leave it out."
        )
    return size / pixel


def _mixture(patches: Sequence[Array], layout: Layout) -> tuple[float, ...]:
    """Colours count as they are, and coupled channels alike however bright they are."""
    spans = []
    for component in zip(*patches, strict=True):
        low, high = appearance.value_range(component)
        spans.append(high - low)
    shares = [float(span > 0) for span in spans]
    if "S" not in layout.axes:
        shares = [max(spans) / span if span else 0.0 for span in spans]
    return tuple(share / sum(shares) if any(shares) else 0.0 for share in shares)


def _denoised(
    noisy: Sequence[Array], method: Method, channel: int, flat: Layout, token: ProgressToken
) -> list[Array]:
    """Denoise a sample. The fast network is good enough to judge the objects by."""
    if not (isinstance(method, automatic.Automatic) and method.grains(channel)):
        return automatic.denoised_as_in_format_3(noisy, flat, token)
    fast = replace(method, weights=weights.FAST_FOR_PICTURES, strength=1.0, hot_pixels=True)
    return trials.tried(fast.steps(channel, flat), noisy, [IMAGE], token)[0]


def _appearance(
    wishes: "Objects", image: Any, context: Context, channel: int, token: ProgressToken
) -> Appearance:
    layout = context.layout
    diameter = None if wishes.size is None else _diameter(wishes.size, layout)
    flat = trials.by_planes(layout)
    noisy = sampling.read(image, flat, sampling.wide_places(flat, channel, _SAMPLE_PIXELS), token)
    noisy = trials.prepared(preparing_steps(context.preparations, channel, flat), noisy, token)
    grains = context.method.grains(channel)
    patches = _denoised(noisy, context.method, channel, flat, token)
    map_pair = pair_map(ProgressToken(cancel=token.cancel), 1)
    sample = Sample(noisy, patches, flat.relative_spacing, map_pair)
    mixture = _mixture(patches, layout)
    token.check()
    if not grains:
        return survey.as_released(sample, mixture, diameter, wishes.polarity)
    found, is_doubtful = survey.measured(
        sample, mixture, "S" in layout.axes, diameter, wishes.polarity
    )
    signals = sample.signals(found)
    if any(grain.is_all_there_is for grain in grains) and is_as_fine_as_noise(signals):
        spread = float(np.nanstd(signals))
        return replace(found, faintest=max(found.faintest, _BEYOND_GRAIN * spread))
    if is_doubtful:
        notices.on_odd_objects(layout, channel)
    return found


def _steps(found: Appearance, layout: Layout) -> list[Step]:
    """Return the steps. Backgrounds and holes are sought by planes, for a thin halo."""
    _check_dimensions(layout)
    if len(found.mixture) != layout.components:
        raise ValueError(f"The recipe's mixture must have {layout.components} entries.")
    diameter = found.diameter
    relative_spacing = layout.relative_spacing
    axis = stack_axis(layout.spatial_axes, layout.spatial_shape, relative_spacing)
    in_plane = tuple(length for a, length in enumerate(relative_spacing) if a != axis)
    flat = [
        foreground.threshold_step(found, in_plane),
        foreground.hole_filling_step(found, in_plane),
    ]
    return [
        foreground.signal_step(found, relative_spacing),
        *(flat if axis is None else (repeated(step, axis) for step in flat)),
        watershed.relief_step(found, relative_spacing),
        watershed.link_step(diameter, relative_spacing),
    ]


def _rule(objects: "Objects", layout: Layout) -> Rule:
    """Return the rule for the links of this layout, once their component axis is gone."""
    frame = layout.frame_by_frame()
    kept = [axis for axis in range(len(frame.axes)) if axis != frame.component_axis]
    found = [objects.of_channel(channel, frame) for channel in range(frame.channels)]
    fewest = [each.fewest_pixels(frame.relative_spacing, frame.spatial_shape) for each in found]
    largest = max(each.diameter for each in found)
    has_channels = frame.channel_position is not None
    return Rule(
        axes=tuple(kept.index(axis) for axis in frame.space),
        channel_axis=kept.index(frame.axes.index("C")) if has_channels else None,
        fewest_pixels=tuple(fewest),
        widest=foreground.box_radii(_WIDE_OBJECT * largest, frame.relative_spacing),
    )


@dataclass(frozen=True)
class Objects(Operation):
    size: float | None = None  # in the units of the spacing
    polarity: str | None = None
    channels: tuple[Appearance, ...] = ()
    kind: Literal["objects"] = "objects"

    IS_MEASURED = True
    SETTINGS = (
        Setting(
            "size",
            "Object size",
            "The objects' typical diameter, in the unit of the voxel size, or else in pixels.",
            is_positive=True,
        ),
        Setting(
            "polarity",
            "Objects are",
            "Whether the objects are brighter or darker than their surroundings. Cells within "
            "bright walls are dark.",
            choices={"bright": "Bright", "dark": "Dark"},
        ),
    )

    def of_channel(self, channel: int, layout: Layout) -> Appearance:
        """A size that was given is in the units of the spacing, so it follows the pixel size."""
        found = self.channels[channel % len(self.channels)]
        return found if self.size is None else replace(found, diameter=_diameter(self.size, layout))

    def check(self, image: Any, context: Context, token: ProgressToken) -> None:
        before, now = self.channels[0].diameter, self.of_channel(0, context.layout).diameter
        if self.size is not None and not math.isclose(before, now, rel_tol=_SAME_SIZE):
            notices.on_other_object_size(self.size, before, now)

    def measured(self, image: Any, context: Context, token: ProgressToken) -> Self:
        layout = context.layout
        _check_dimensions(layout)
        found = []
        for channel in range(layout.channels):
            found.append(_appearance(self, image, context, channel, token))
            token.report((channel + 1) / layout.channels)
        return replace(self, channels=tuple(found))

    def steps(self, channel: int, context: Context) -> list[Step]:
        return _steps(self.of_channel(channel, context.layout), context.layout)

    def rule(self, layout: Layout) -> Rule:
        return _rule(self, layout)

    def describe(self) -> list[str]:
        found = [f"{each.polarity}, {each.diameter:.3g} pixels across" for each in self.channels]
        return [f"objects: {'; '.join(found)}"] if found else []
