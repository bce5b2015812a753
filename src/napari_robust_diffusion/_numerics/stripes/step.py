"""The step that removes stripes. A stripe is followed far along its line, so it takes districts."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..engine.blocks import IMAGE, RECORDED, SOURCE, Array
from ..engine.districts import Districts, even_sides
from ..engine.steps import Step
from .removal import Pattern, without_stripes

_DISTRICT_SIDES, _WHOLE_SIDES = (768, 768), (1100, 1100)
_MARGINS = (160, 160)
_COST_OF_LINES, _COST_PER_BAND = 12.0, 7.0  # nanoseconds per pixel
_WORKING_PLANES = 13  # of one component; slanted lines need the most


def stripe_step(patterns: Sequence[Pattern], size: Sequence[int], is_transposed: bool) -> Step:
    """Each component has a pattern. The `size` is (Y, X), or (X, Y) if it `is_transposed`."""

    def work(fields: Mapping[str, Array], check: Callable[[], None]) -> dict[str, Array]:
        results = np.empty(fields[SOURCE].shape, fields[SOURCE].dtype)
        for plane, pattern, out in zip(fields[SOURCE], patterns, results, strict=True):
            check()
            if is_transposed:
                plane, out = plane.T, out.T
            out[...] = without_stripes(plane, pattern)
        return {RECORDED: fields[SOURCE], SOURCE: results, IMAGE: results}

    districts = Districts(
        work,
        sides=even_sides(size, _DISTRICT_SIDES, _WHOLE_SIDES),
        halo=_MARGINS,
        reads=(SOURCE,),
        writes=dict.fromkeys((RECORDED, SOURCE, IMAGE), len(patterns)),
        planes=_WORKING_PLANES,
    )
    return districts.step(sum(_COST_OF_LINES + _COST_PER_BAND * len(p.widths) for p in patterns))
