"""Strengths above 1: diffusing on towards flat regions, at a scale that follows the local noise."""

import math
from typing import Any

import numpy as np

from ..engine.blocks import IMAGE, NOISE, Array, Block
from ..engine.compiling import ONE, ZERO, kernel
from ..engine.steps import Step
from ..filters.smoothing import gaussians, radii, smooth
from ..filters.stencils import or_zero

STRONGEST = 10.0

NOISE_WINDOW = {1: 16.0, 2: 4.0, 3: 3.0}  # the σ over which the noise's size is averaged

_FLATTENING_SCALE = "flattening scale"
# At a strength of 1 + x, the time is _TIME · x^_TIME_POWER squared pixels, and differences stop
# the flow from _SCALE · strength^_SCALE_POWER times the mean size of the noise.
_TIME, _TIME_POWER = 4.0, 1.3
_SCALE, _SCALE_POWER = 0.3, 0.45
_DISTANCES = (1, 2, 3)  # between the pixels of a pair; the longer ones cover time quickly
_CONDUCTANCE = 0.3  # at most; from 0.5 on, a pixel would not be a weighted mean


@kernel
def _tukey_pass(u: Array, scale: Array, offset: int, conductance: Any, flux: Array) -> None:
    ahead, scale_ahead, between = u[offset:], scale[offset:], flux[offset:]
    for i in range(len(ahead)):
        d = ahead[i] - u[i]
        t = d / (scale[i] + scale_ahead[i])
        g = ONE - t * t
        between[i] = or_zero(conductance * g * g * d) if g > ZERO else ZERO
    flux[:offset] = 0
    for i in range(len(ahead)):
        u[i] += between[i] - flux[i]


def flattening_steps(
    strength: float, relative_spacing: tuple[float, ...], components: int
) -> list[Step]:
    if strength <= 1:
        return []
    window = gaussians(NOISE_WINDOW[len(relative_spacing)], relative_spacing)
    time = _TIME * (strength - 1) ** _TIME_POWER
    spread = sum(distance**2 for distance in _DISTANCES)
    cycles = math.ceil(time / (_CONDUCTANCE * spread))
    passes = []
    for axis, length in enumerate(relative_spacing):
        # Along a coarse axis fewer distances are needed for the same physical spread.
        distances = [d for d in _DISTANCES if d == 1 or d * length <= _DISTANCES[-1] + 1]
        reached = sum((distance * length) ** 2 for distance in distances)
        passes += [(axis, distance, min(time / cycles / reached, 0.5)) for distance in distances]
    passes.sort(key=lambda each: -each[1])

    def measure(block: Block, _: int) -> None:
        scale = block.create(_FLATTENING_SCALE, components)
        smooth(block, np.abs(block[NOISE]), window, scale)
        scale *= _SCALE * strength**_SCALE_POWER

    def flatten(block: Block, repeats: int) -> None:
        (flux,) = block.scratch()
        for u, scale in zip(block[IMAGE], block[_FLATTENING_SCALE], strict=True):
            for axis, distance, conductance in passes * repeats:
                offset = distance * block.strides[axis]
                _tukey_pass(u, scale, offset, block.dtype.type(conductance), flux)

    halo = tuple(sum(d for a, d, _ in passes if a == axis) for axis in range(len(relative_spacing)))
    return [
        Step(
            measure,
            radii(window),
            reads=(NOISE,),
            writes={_FLATTENING_SCALE: components},
            pad_width=max(radii(window)),
            cost=8.0 * components,
            planes=3 * components,
        ),
        Step(
            flatten,
            halo,
            reads=(IMAGE, _FLATTENING_SCALE),
            writes={IMAGE: components},
            repeats=cycles,
            pad_width=max(_DISTANCES),
            cost=0.7 * len(passes) * components,
            planes=2 * components + 1,
        ),
    ]
