"""Edges as the outliers of a diffused image (Black et al., section 5)."""

import numpy as np

from ..diffusion.schemes.flow import Geometry, Group
from ..diffusion.schemes.neighbours import Neighbours
from ..engine.blocks import IMAGE, Block
from ..engine.steps import Step
from ..filters import colour
from ..filters.smoothing import radii

EDGES = "edges"  # 1 on an edge, else 0


def outlier_step(
    geometry: Geometry, scales: tuple[float, ...], basis: colour.Basis | None = None
) -> Step:
    """Mark both pixels of each pair that differs by more than the scale.

    Components count jointly, by their mean t². In a noise-free image every difference is an edge.
    """
    neighbours = Neighbours()
    noise_free = not any(scales)

    def run(block: Block, _: int) -> None:
        planes = block[IMAGE] if basis is None else colour.transformed(basis, block[IMAGE])
        group = Group(block, geometry, planes, (1.0,) * len(scales) if noise_free else scales)
        marked = np.zeros(planes.shape[1], bool)
        for t2, stride in zip(neighbours.sense(group).t2, block.strides, strict=True):
            outlier = ((t2 > (0 if noise_free else 1)) & (t2 < np.inf))[:-stride]
            marked[:-stride] |= outlier
            marked[stride:] |= outlier
        block.create(EDGES, 1)[0] = marked

    return Step(
        run,
        neighbours.halo(geometry),
        writes={EDGES: 1},
        pad_width=max(1, *radii(geometry.guide)),
        cost=3.0 * len(scales),
        planes=2 * len(scales) + 5,
    )
