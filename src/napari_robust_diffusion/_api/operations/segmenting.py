"""The operation that finds objects: what is measured of them on a sample, and its steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._numerics.engine.repeating import repeated
from ..._numerics.engine.steps import Step, run_whole
from ..._numerics.network.channel import stack_axis
from ..._numerics.objects import appearance, foreground, watershed
from ..._numerics.objects.appearance import Appearance
from ..._tiling import sampling
from ..._tiling.labelling import Rule
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from . import automatic, trials
from .declaration import Context, Operation, Setting, preparing_steps

_SAMPLE_PIXELS = 1 << 20
_SMALLEST_OBJECT, _FEWEST_PIXELS = 0.25, 5  # the first in typical diameters
_WIDE_OBJECT = 1.5
_BEYOND_GRAIN = 10.0  # deviations of a kept grain that may be noise
# The faintest object has some times the contrast of the background's own bumps, within these
# shares of the contrast of the strongest objects.
_QUIET, _STRONG = 0.2, 0.99  # quantiles
_ABOVE_BUMPS = 2.5
_FAINTEST_SHARES = (0.1, 0.22)
_HALO_DEPTH = 0.25  # of the strongest objects' height
_OPEN_GROUND = 0.1  # unless there is a crowd, most pixels lie within this share of the background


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
    weights = [float(span > 0) for span in spans]
    if "S" not in layout.axes:
        weights = [max(spans) / span if span else 0.0 for span in spans]
    return tuple(weight / sum(weights) if any(weights) else 0.0 for weight in weights)


def _relief(
    patches: Sequence[Array], found: Appearance, relative_spacing: tuple[float, ...]
) -> Array:
    """Return each pixel's height above the background, and that of the object nearby."""
    steps = [
        foreground.signal_step(found, relative_spacing),
        foreground.threshold_step(found, relative_spacing),
    ]
    blocks = (run_whole(steps, patch) for patch in patches)
    values = np.hstack([np.vstack([b[foreground.HEIGHT], b[foreground.CONTRAST]]) for b in blocks])
    return values[:, np.isfinite(values).all(axis=0)]


def _with_contrast(
    found: Appearance, patches: Sequence[Array], relative_spacing: tuple[float, ...]
) -> Appearance:
    found = replace(found, has_halos=True)
    heights, contrasts = _relief(patches, found, relative_spacing)
    if not heights.size:
        return found
    deepest, highest = np.quantile(heights, (1 - _STRONG, _STRONG))
    is_open = np.median(np.abs(heights)) < _OPEN_GROUND * highest
    if not (is_open and deepest < -_HALO_DEPTH * highest):
        found = replace(found, has_halos=False)
        _, contrasts = _relief(patches, found, relative_spacing)
    quiet, strong = np.quantile(contrasts.clip(0), (_QUIET, _STRONG))
    faintest = np.clip(_ABOVE_BUMPS * quiet, *np.multiply(_FAINTEST_SHARES, strong))
    return replace(found, faintest=float(faintest))


def _appearance(
    wishes: "Objects", image: Any, context: Context, channel: int, token: ProgressToken
) -> Appearance:
    layout = context.layout
    diameter = None if wishes.size is None else _diameter(wishes.size, layout)
    flat = trials.by_planes(layout)
    noisy = sampling.read(image, flat, sampling.wide_places(flat, channel, _SAMPLE_PIXELS), token)
    noisy = trials.prepared(preparing_steps(context.preparations, channel, flat), noisy, token)
    patches = automatic.denoised(noisy, flat, token, decides=bool(context.method.grains(0)))
    mixture = _mixture(patches, layout)
    used = np.flatnonzero(mixture)
    votes = appearance.votes([np.tensordot(np.take(mixture, used), p[used], 1) for p in patches])
    polarity = wishes.polarity or max(votes, key=lambda each: votes[each].support())
    found = Appearance(diameter or votes[polarity].typical_diameter(), polarity, mixture)
    token.check()
    found = _with_contrast(found, patches, flat.relative_spacing)
    if any(grain.why.may_leave_noise for grain in context.method.grains(channel)):
        spread = float(
            np.nanstd([np.tensordot(np.take(mixture, used), p[used], 1) for p in patches])
        )
        found = replace(found, faintest=max(found.faintest, _BEYOND_GRAIN * spread))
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
        foreground.hole_filling_step(diameter, in_plane),
    ]
    return [
        foreground.signal_step(found, relative_spacing),
        *(flat if axis is None else (repeated(step, axis) for step in flat)),
        watershed.relief_step(diameter, relative_spacing),
        watershed.link_step(diameter, relative_spacing),
    ]


def _rule(objects: "Objects", layout: Layout) -> Rule:
    """Return the rule for the links of this layout, once their component axis is gone."""
    frame = layout.frame_by_frame()
    kept = [axis for axis in range(len(frame.axes)) if axis != frame.component_axis]
    fewest = []
    for channel in range(frame.channels):
        smallest = _SMALLEST_OBJECT * objects.of_channel(channel).diameter
        sides = [
            np.clip(smallest / h, 1, n)
            for h, n in zip(frame.relative_spacing, frame.spatial_shape, strict=True)
        ]
        ellipsoid = math.pi / (2 * len(sides)) * math.prod(sides)
        fewest.append(max(float(ellipsoid), _FEWEST_PIXELS))
    largest = max(each.diameter for each in objects.channels)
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

    def of_channel(self, channel: int) -> Appearance:
        return self.channels[channel % len(self.channels)]

    def measured(self, image: Any, context: Context, token: ProgressToken) -> Self:
        layout = context.layout
        _check_dimensions(layout)
        found = []
        for channel in range(layout.channels):
            found.append(_appearance(self, image, context, channel, token))
            token.report((channel + 1) / layout.channels)
        return replace(self, channels=tuple(found))

    def steps(self, channel: int, context: Context) -> list[Step]:
        return _steps(self.of_channel(channel), context.layout)

    def rule(self, layout: Layout) -> Rule:
        return _rule(self, layout)

    def describe(self) -> list[str]:
        found = [f"{each.polarity}, {each.diameter:.3g} pixels across" for each in self.channels]
        return [f"objects: {'; '.join(found)}"] if found else []
