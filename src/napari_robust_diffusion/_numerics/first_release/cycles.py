"""Tensor diffusion whose scale follows the noise, in a few cycles of fast explicit diffusion.

Within a cycle the tensor is fixed, and n steps of varying length cover the time of about n² / 3
plain ones (Grewenig, Weickert and Bruhn). From cycle to cycle the scale and the smoothing shrink,
because the noise does.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..diffusion.edge_stopping import curve_of, evaluate
from ..diffusion.schemes import cells, eigen
from ..engine.blocks import IMAGE, Array, Block
from ..engine.steps import Step
from ..filters.smoothing import gaussians, radii, smoothed
from ..noise.space import NoiseSpace

# The smaller eigenvalues are mostly noise, so they get a wider scale than the first.
_ALONG_EDGES = 0.35

# Beyond this many, the long steps would amplify float32's rounding before the short ones damp it.
_LONGEST_CYCLE = 12
_STABLE_SHARE = 0.95  # of the longest plain step


@dataclass(frozen=True)
class Cycle:
    times: tuple[float, ...]  # per component
    scale: float  # in standard deviations of the noise
    smoothing: float
    tensor_smoothing: float
    scheme: str
    edge_stop: str
    joint: bool  # whether the components share one tensor


def _step_count(time: float, stable: float) -> int:
    return max(math.ceil(math.sqrt(3 * time / stable + 0.25) - 0.5 - 1e-9), 1)


@lru_cache(maxsize=1024)
def step_lengths(time: float, relative_spacing: tuple[float, ...]) -> tuple[float, ...]:
    """Steps that add up to `time`. Some are unstable alone; together they are a box filter."""
    stable = _STABLE_SHARE / (2 * sum(length**-2 for length in relative_spacing))
    parts = math.ceil(3 * time / stable / (_LONGEST_CYCLE * (_LONGEST_CYCLE + 1))) or 1
    count = _step_count(time / parts, stable)
    shares = np.cos(np.pi * (2 * np.arange(count) + 1) / (4 * count + 2)) ** -2
    # Long and short steps alternate, which keeps the image in range in between.
    order = [count - 1 - k // 2 if k % 2 else k // 2 for k in range(count)]
    return tuple((shares[order] * time / parts / shares.sum()).tolist()) * parts


def cycle_step(cycle: Cycle, space: NoiseSpace) -> Step:
    relative_spacing = space.relative_spacing
    guide = gaussians(cycle.smoothing, relative_spacing)
    spread = gaussians(cycle.tensor_smoothing, relative_spacing)
    steps = [step_lengths(time, relative_spacing) for time in cycle.times]
    curve = curve_of(cycle.edge_stop)
    count = len(steps)
    ndim = len(relative_spacing)
    groups = [slice(0, count)] if cycle.joint else [slice(c, c + 1) for c in range(count)]
    sharing = count // len(groups)
    gains = [1 / (cycle.scale * math.sqrt(noise_gain * sharing)) for noise_gain in space.noise_gain]

    def tensor(block: Block, seen: Array, variances: Array, gains: list[float]) -> Array:
        sensed = cells.sense(block, seen, relative_spacing, gains, spread, variances)
        g = block.scratch(len(sensed.t2))
        (widened,) = block.scratch()
        evaluate(curve, sensed.t2[0], g[0])
        for t2, along in zip(sensed.t2[1:], g[1:], strict=True):
            if cycle.scheme == "scalar":
                along[:] = g[0]
            else:
                evaluate(curve, np.multiply(t2, _ALONG_EDGES, out=widened), along)
        return eigen.diffusion_tensor(sensed, g)

    def run(block: Block, repeats: int) -> None:
        for _ in range(repeats):
            seen = smoothed(block, block[IMAGE], guide)
            variances = space.variances(block, seen)
            for group in groups:
                shared = tensor(block, seen[group], variances[group], gains[group])
                for plane, taus in zip(block[IMAGE][group], steps[group], strict=True):
                    cells.advance(block, plane, relative_spacing, shared, taus)

    longest = max(map(len, steps))
    return Step(
        run,
        tuple(a + b + longest for a, b in zip(radii(guide), radii(spread), strict=True)),
        writes={IMAGE: count},
        pad_width=max(1, *radii(guide), *radii(spread)),
        cost=ndim**2 * (0.5 + count + 0.4 * sum(map(len, steps))),
        planes=3 * count + 4 * ndim + 3,
    )
