"""The operation that undoes a known blur in the denoised image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from ..._numerics.blur import survey
from ..._numerics.blur.beads import Sampled
from ..._numerics.blur.optics import Computed
from ..._numerics.blur.step import deconvolution_step
from ..._numerics.blur.survey import Restoration
from ..._numerics.engine.blocks import IMAGE, Array
from ..._numerics.engine.steps import Step
from ..._numerics.noise.robust_statistics import flat_regions
from ..._tiling import sampling
from ..._tiling.boxes import centred_on
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..._tiling.threads import thread_count
from ..advice import notices
from . import trials
from .declaration import Context, Operation, Setting, preparing_steps

Psf = Computed | Sampled

_PATCH_PIXELS = 1 << 17
_TOO_COARSE = 0.6  # the share of a function's light in its brightest voxel
_SAME_VOXEL = 0.02


def _patches(image: Any, layout: Layout, channel: int, token: ProgressToken) -> list[Array]:
    """Return wide patches around the darkest place of a sample, and the one with most contrast."""
    where = sampling.places(layout, channel, sampling.PIXELS)
    levels, spreads = [], []
    for patch in sampling.read(image, layout, where, token):
        values = patch[0][np.isfinite(patch[0]) & ~flat_regions(patch[0])].astype(float)
        levels.append(values.mean() if values.size else math.inf)
        spreads.append(values.std() if values.size else 0.0)
    shape = sampling.middle(layout.spatial_shape, _PATCH_PIXELS)
    if math.prod(layout.spatial_shape) <= sampling.PIXELS:
        shape = layout.whole
    chosen = []
    for frame, box in (where[np.argmin(levels)], where[np.argmax(spreads)]):
        if (place := (frame, centred_on(box, shape, layout.spatial_shape))) not in chosen:
            chosen.append(place)
    return sampling.read(image, layout, chosen, token)


@dataclass(frozen=True)
class Deconvolution(Operation):
    sharpness: float = 1.0
    psfs: tuple[Psf, ...] = ()  # one for all channels, or one for each
    axes: str = ""  # of the functions
    voxel: tuple[float, ...] = ()  # along those, in the units of the recipe's spacing
    channels: tuple[tuple[Restoration, ...], ...] = ()  # each by component
    kind: Literal["deconvolution"] = "deconvolution"

    IS_MEASURED = True
    PER_CHANNEL = ("channels", "psfs")
    SETTINGS = (
        Setting(
            "sharpness",
            "Sharpness",
            "1 stops at the estimated optimum. More is sharper and noisier, and 0 only denoises.",
            default=1.0,
            limits=(0, 5),
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.channels and not (self.psfs and all(self.channels)):
            raise ValueError("channels need psfs, and at least one entry each.")
        if self.psfs and len(self.voxel) != len(self.axes):
            raise ValueError("voxel must have a size for each of the axes.")

    def with_psfs(self, psfs: Sequence[Psf], layout: Layout) -> Self:
        voxel = tuple(layout.spacing[axis] for axis in layout.space)
        return replace(self, psfs=tuple(psfs), axes=layout.spatial_axes, voxel=voxel, channels=())

    def _functions(self, channel: int, layout: Layout) -> list[Array]:
        """Return each component's function. Colours share one, and coupled channels do not."""
        if not self.psfs:
            raise ValueError(
                "The recipe holds no point spread function. Make the first result with deconvolve, "
                "and use the recipe in it."
            )
        if self.axes != layout.spatial_axes:
            raise ValueError(
                f"The recipe's point spread function is for the axes {self.axes}, and the image "
                f"has {layout.spatial_axes}. Deconvolve this image with a function of its own."
            )
        step = 0 if "S" in layout.axes else 1
        numbers = (channel + step * component for component in range(layout.components))
        found = [self.psfs[number % len(self.psfs)].values() for number in numbers]
        if any(each.ndim != len(self.axes) for each in found):
            raise ValueError(
                f"The recipe's point spread functions must have {len(self.axes)} axes."
            )
        return found

    def _of_channel(
        self, image: Any, context: Context, channel: int, token: ProgressToken
    ) -> tuple[Restoration, ...]:
        layout, method = context.layout, context.method
        psfs = self._functions(channel, layout)
        first = preparing_steps(context.preparations, channel, layout)
        noisy = trials.prepared(first, _patches(image, layout, channel, token), token)
        # The noise is told from the specimen at full strength, whatever the user has chosen.
        judge = method if method.strength is None else method.with_strength(1)
        steps = judge.steps(channel % len(method.channels), layout)
        (denoised,) = trials.tried(steps, noisy, [IMAGE], token)
        found = []
        for component, psf in enumerate(psfs):
            before, after = ([patch[component] for patch in each] for each in (noisy, denoised))
            restoration, is_too_sharp = survey.measured(before, after, psf)
            found.append(restoration)
            if psf.max() > _TOO_COARSE:
                notices.on_coarse_voxels(layout, channel, float(psf.max()))
            if is_too_sharp:
                notices.on_wide_psf(layout, channel)
        if "S" in layout.axes:  # or edges would get coloured fringes
            shared = float(np.median([each.iterations for each in found]))
            found = [replace(each, iterations=shared) for each in found]
        return tuple(found)

    def measured(self, image: Any, context: Context, token: ProgressToken) -> Self:
        channels = range(context.layout.channels)
        found = tuple(self._of_channel(image, context, channel, token) for channel in channels)
        return replace(self, channels=found)

    def check(self, image: Any, context: Context, token: ProgressToken) -> None:
        layout = context.layout
        voxel = tuple(layout.spacing[axis] for axis in layout.space)
        if self.axes == layout.spatial_axes and not np.allclose(voxel, self.voxel, _SAME_VOXEL, 0):
            notices.on_other_voxel(self.voxel, voxel)
        for channel in range(layout.channels):
            patches = sampling.sample(image, layout, channel, token)
            found = self.channels[channel % len(self.channels)]
            for planes, each in zip(zip(*patches, strict=True), found, strict=False):
                if survey.is_darker(planes, each):
                    notices.on_dark_image(layout, channel, each.offset)

    def steps(self, channel: int, context: Context) -> list[Step]:
        layout = context.layout
        psfs = self._functions(channel, layout)
        found = self.channels[channel % len(self.channels)]
        if len(found) != layout.components:
            raise ValueError(f"The recipe's deconvolution must have {layout.components} entries.")
        threads = thread_count() // math.prod(layout.outer_shape)
        return [deconvolution_step(psfs, found, self.sharpness, layout.spatial_shape, threads)]

    def describe(self) -> list[str]:
        if not self.psfs:
            return []
        functions = "; ".join(map(str, self.psfs))
        lines = [f"deconvolution: sharpness {self.sharpness:g}, with {functions}"]
        for index, found in enumerate(self.channels):
            which = f" of channel {index}" if len(self.channels) > 1 else ""
            lines.append(f"Richardson-Lucy{which}: {'; '.join(map(str, found))}")
        return lines
