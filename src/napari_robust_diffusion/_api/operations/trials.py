"""Trying steps on a sample of an image."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import SOURCE, Array
from ..._numerics.engine.steps import Step, run_whole
from ..._numerics.engine.workspace import Workspace
from ..._numerics.network.channel import stack_axis
from ..._tiling import sampling
from ..._tiling.layout import Layout
from ..._tiling.progress import ProgressToken
from ..._tiling.stages import leading_to
from ..._tiling.threads import parallel_map, thread_count

_SAMPLE_PIXELS = {1: 1 << 14, 2: 1 << 18, 3: 1 << 18, 4: 1 << 18}


def sample(image: Any, layout: Layout, channel: int, token: ProgressToken) -> list[Array]:
    return sampling.sample(image, layout, channel, token, sample_pixels(layout))


def sample_pixels(layout: Layout) -> int:
    return _SAMPLE_PIXELS[len(layout.spatial_shape)]


def by_planes(layout: Layout) -> Layout:
    """Take a volume's planes as separate images, so that a sample has wide pieces."""
    layout = layout.frame_by_frame()
    axis = stack_axis(layout.spatial_axes, layout.spatial_shape, layout.relative_spacing)
    if axis is None:
        return layout
    return replace(layout, axes=layout.axes.replace(layout.spatial_axes[axis], "Q"))


def tried(
    steps: Sequence[Step], patches: Sequence[Array], fields: Sequence[str], token: ProgressToken
) -> list[list[Array]]:
    """Run the steps on each patch alone, and return the results for each field."""
    found: list[list[Array]] = [[np.empty(0)] * len(patches) for _ in fields]

    def run(index: int, workspace: Workspace, _: object) -> None:
        token.check()
        block = run_whole(steps, patches[index], workspace)
        for results, name in zip(found, fields, strict=True):
            results[index] = block.inside(block[name]).copy()

    workspaces = [Workspace() for _ in range(min(thread_count(), len(patches)))]
    parallel_map(run, range(len(patches)), workspaces)
    return found


def prepared(steps: Sequence[Step], patches: Sequence[Array], token: ProgressToken) -> list[Array]:
    """Return the patches as the method sees them, after the steps that come before it."""
    preparing = leading_to([SOURCE], steps)
    return tried(preparing, patches, [SOURCE], token)[0] if preparing else list(patches)
