"""Unsharp masking that acts only near edges (Black et al., section 6)."""

from dataclasses import dataclass

import numpy as np

from . import checks
from .blocks import IMAGE, SOURCE, Block, Step
from .outliers import EDGES
from .smoothing import gaussians, radii, smooth
from .stencils import add_finite

SHARPENED = "sharpened"
REMOVED = "removed"
BASES = ("original", "denoised")

# Across a blurred line of edge pixels the mask is full out to about 1.5 widths, where the
# high-pass has its peaks, and then fades.
_MASK_GAIN = 8.0


@dataclass(frozen=True)
class Sharpening:
    """base + amount · mask · (u − G * u), with u the diffused image and G of σ = `width`.

    u − G * u is a negative Laplacian at that width. Taken from u, it adds no noise; and as all
    components share the mask, it moves a colour only along the line between an edge's two sides.
    """

    amount: float = 1.0
    width: float = 2.0
    base: str = "original"

    def __post_init__(self) -> None:
        object.__setattr__(self, "amount", checks.number("amount", self.amount, 0, 100))
        object.__setattr__(self, "width", checks.number("width", self.width, 0.3, 20))
        checks.choice("base", self.base, BASES)

    def step(self, lengths: tuple[float, ...], components: int) -> Step:
        filters = gaussians(self.width, lengths)
        base = SOURCE if self.base == "original" else IMAGE

        def run(block: Block, _: int) -> None:
            mask, detail = block.scratch("sharpening", 2)
            edges = np.where(np.isfinite(block[IMAGE]).any(axis=0), block[EDGES][0], np.nan)
            smooth(block, edges, filters, mask)
            np.clip(mask * (_MASK_GAIN * self.width), 0, 1, out=mask)
            result = block.create(SHARPENED, components)
            result[:] = block[base]
            for plane, out in zip(block[IMAGE], result, strict=True):
                smooth(block, plane, filters, detail)
                with np.errstate(invalid="ignore"):
                    add_finite((plane - detail) * mask, block.dtype.type(self.amount), out)

        return Step(
            run,
            radii(filters),
            (IMAGE, EDGES, base),
            {SHARPENED: components},
            guard=max(1, *radii(filters)),
            cost=(2 + 0.2 * sum(radii(filters))) * (components + 1),
            planes=3 * components + 6,
        )


def removed_step(ndim: int, components: int) -> Step:
    """What the filter took away."""

    def run(block: Block, _: int) -> None:
        with np.errstate(invalid="ignore"):
            np.subtract(block[SOURCE], block[IMAGE], out=block.create(REMOVED, components))

    return Step(run, (0,) * ndim, (IMAGE, SOURCE), {REMOVED: components}, planes=3 * components)
