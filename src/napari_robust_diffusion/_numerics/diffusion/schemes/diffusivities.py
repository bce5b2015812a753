"""How sensed values t² become conductances, all in [0, 1]."""

import numpy as np

from ...engine.blocks import Array
from .flow import Stopping

_COHERENCE_FLOOR = 0.001  # Weickert's α: the little that flows across a structure


def robust(sensed: Array, stop: Stopping, out: Array) -> None:
    """The edge-stopping function of each direction or eigenvalue."""
    for index, (t2, g) in enumerate(zip(sensed, out, strict=True)):
        stop(index, t2, g)


def coherence(sensed: Array, stop: Stopping, out: Array) -> None:
    """Weickert's coherence-enhancing diffusion: flow along a direction as far as it stands out.

    d_j = α + (1 − α)·(1 − g(μ₁ − μ_j)), so a membrane gets two directions and a filament one.
    In a volume the middle direction's share is also weighted by ((μ₁ − μ₂) / (μ₁ − μ₃))⁴.
    """
    for index in range(1, len(sensed)):
        np.subtract(sensed[0], sensed[index], out=out[0])
        stop(index, np.abs(out[0], out=out[0]), out[index])
    if len(sensed) == 3:
        # Around a filament μ₁ and μ₂ differ a little, which is no reason to flow across it.
        share = np.square((sensed[0] - sensed[1]) / (sensed[0] - sensed[2] + 1e-30))
        out[1] = 1 - (1 - out[1]) * np.fmin(np.square(share), 1)
    out[0] = 1
    out *= _COHERENCE_FLOOR - 1
    out += 1


def beltrami(sensed: Array, stop: Stopping, out: Array) -> None:
    """Beltrami flow: shrink the area of the image seen as a surface with the metric G = I + J.

    D = √det G · G⁻¹, capped at 1 to keep the step stable. The flow's outer factor 1 / √det G is
    left out: it has no bearing on where the flow ends, and with it the mean would drift.
    """
    np.add(sensed, 1, out=out)
    np.divide(np.sqrt(out).prod(axis=0), out, out=out)
    np.fmin(out, 1, out=out)
