"""The explicit time step that all schemes share (Scharr et al., equation 9):

u += τ · (div(D ∇u) − data_weight · ψ(u − f))
"""

from dataclasses import dataclass

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.steps import Step, unchanged
from ..filters import colour
from ..filters.smoothing import radii
from ..filters.stencils import add_finite, add_product
from . import local_scale
from .edge_stopping import evaluate
from .schemes import fused
from .schemes.flow import Geometry, Group, fine_axes
from .schemes.neighbours import Neighbours
from .schemes.scharr import add_fourth_order
from .settings import Contrast, Diffusion

LOCAL_SCALE = "local scale"  # per group of components, the local scale over the global one


def time_step(settings: Diffusion, relative_spacing: tuple[float, ...]) -> float:
    """τ: `rate` times the longest step for which the scalar scheme only takes averages.

    The other schemes' operators are no larger, so all cover the same time per step, unless a
    heavy fourth-order term sets the limit.
    """
    curvature = sum(length**-2 for length in relative_spacing)
    fourth_order = (curvature + (settings.fourth_order or 0) * (4 * curvature) ** 2) / 2
    return settings.rate / (max(2 * curvature, fourth_order) + settings.data_weight)


@dataclass(frozen=True)
class Diffuser:
    """A diffusion with its measurements, on one pixel grid."""

    settings: Diffusion
    contrast: Contrast
    geometry: Geometry

    @property
    def is_plain(self) -> bool:
        """Whether the fused kernel computes it."""
        settings = self.settings
        return (
            settings.method.discretisation == Neighbours()
            and not (settings.smoothing or settings.local_scale or settings.data_weight)
            and len(self.geometry.relative_spacing) > 1
        )

    def steps(self) -> list[Step]:
        settings = self.settings
        geometry = self.geometry
        count = len(self.contrast.scales)
        ndim = len(geometry.relative_spacing)
        if not settings.iterations:
            return [unchanged(ndim, count)]
        halo = settings.method.discretisation.halo(geometry)
        reads: tuple[str, ...] = (IMAGE,)
        if settings.data_weight:
            reads += (SOURCE,)
        if settings.local_scale:
            reads += (LOCAL_SCALE,)
        if self.is_plain:
            cost = 0.17 * ndim * count
            planes = count
        elif isinstance(settings.method.discretisation, Neighbours):
            cost, planes = (1.0 + max(halo) / 2) * ndim * count, 3 * count + 2 * ndim + 2
        else:
            cost, planes = ndim**2 * (count + 1.0), 3 * count + 4 * ndim + 2
        pad_width = max(1, *radii(geometry.guide), *radii(geometry.tensor))
        steps = [
            Step(
                self._run,
                halo,
                reads=reads,
                writes={IMAGE: count},
                repeats=settings.iterations,
                pad_width=pad_width,
                cost=cost,
                planes=planes,
            )
        ]
        if settings.local_scale:
            box = radii(local_scale.window(settings.local_radius, geometry.relative_spacing))
            groups = len(settings.groups(count))
            measuring = Step(
                self._measure_local_scale,
                tuple(radius + 1 for radius in box),
                writes={LOCAL_SCALE: groups},
                pad_width=max(box),
                cost=(30 + 4 * sum(box)) * groups,
                planes=2 * count + ndim + 5,
            )
            steps.insert(0, measuring)
        basis = self.contrast.basis
        return steps if basis is None else colour.in_basis(basis, steps, ndim)

    def _groups(self, block: Block) -> list[tuple[int, slice, Group]]:
        scales = self.contrast.scales
        return [
            (index, which, Group(block, self.geometry, block[IMAGE][which], scales[which]))
            for index, which in enumerate(self.settings.groups(len(scales)))
            if any(scales[which])
        ]

    def _measure_local_scale(self, block: Block, _: int) -> None:
        settings = self.settings
        contrast = self.contrast
        relative_spacing = self.geometry.relative_spacing
        ratios = block.create(LOCAL_SCALE, len(settings.groups(len(contrast.scales))))
        ratios.fill(1)
        box = local_scale.window(settings.local_radius, relative_spacing)
        for index, which, group in self._groups(block):
            ratio = ratios[index]
            estimated = sum(contrast.estimated_scales[which])
            if not estimated:
                continue
            gains = Group(block, self.geometry, group.planes, contrast.noise_scales[which]).gains()
            local_scale.relative_mad(
                block, group.planes, gains, fine_axes(relative_spacing), box, ratio
            )
            ratio *= estimated / sum(group.scales)
            if settings.local_scale != "plain":
                (np.minimum if settings.local_scale == "min" else np.maximum)(ratio, 1, out=ratio)

    def _run(self, block: Block, count: int) -> None:
        settings = self.settings
        relative_spacing = self.geometry.relative_spacing
        tau = time_step(settings, relative_spacing)
        for index, which, group in self._groups(block):
            if self.is_plain:
                fused.take_steps(group, settings.curves(block.ndim), tau, count)
                continue
            stretch = self._stretch(block, index) if settings.local_scale else None
            for _ in range(count):
                change = self._change(group, stretch)
                if settings.data_weight:
                    self._add_data_term(group, which, change)
                for rate, plane in zip(change, group.planes, strict=True):
                    add_finite(rate, group.number(tau), plane)

    def _stretch(self, block: Block, index: int) -> Array:
        """The factors that turn t² at the global scale into t² at the local one."""
        supports = self.settings.method.discretisation.supports(block)
        ratio = np.nan_to_num(block[LOCAL_SCALE][index], nan=1.0)
        stretch = block.scratch(len(supports))
        for offsets, out in zip(supports, stretch, strict=True):
            out[:] = np.square(len(offsets) / sum(np.roll(ratio, -offset) for offset in offsets))
        return stretch

    def _change(self, group: Group, stretch: Array | None) -> Array:
        method = self.settings.method
        block = group.block
        sensed = method.discretisation.sense(group)
        curves = self.settings.curves(len(sensed.t2))
        g = block.scratch(len(sensed.t2))
        with np.errstate(over="ignore", invalid="ignore"):
            seen = sensed.t2 if stretch is None else sensed.t2 * stretch
            method.diffusivity(seen, lambda i, t2, out: evaluate(curves[i], t2, out), g)
        change = block.scratch(len(group.planes))
        change.fill(0)
        if self.settings.fourth_order:
            add_fourth_order(group, g, self.settings.fourth_order, change)
        method.discretisation.flow(group, sensed, g, change)
        return change

    def _add_data_term(self, group: Group, which: slice, change: Array) -> None:
        """Pull towards the input, but not at pixels so far from it that it was an outlier."""
        contrast = self.contrast
        block = group.block
        source = block[SOURCE]
        if contrast.basis is None:
            source = source[which]
        else:
            source = colour.transformed(contrast.basis[which], source)
        residual, t2, g = block.scratch(3)
        scales = zip(contrast.noise_scales[which], group.scales, strict=True)
        for f, u, out, (noise, scale) in zip(source, group.planes, change, scales, strict=True):
            curve, unit = self.settings.data_term(noise, scale)
            with np.errstate(over="ignore", invalid="ignore"):
                np.subtract(f, u, out=residual)
                np.square(np.divide(residual, unit, out=t2), out=t2)
            evaluate(curve, t2, g)
            add_product(g, residual, group.number(self.settings.data_weight), out)
