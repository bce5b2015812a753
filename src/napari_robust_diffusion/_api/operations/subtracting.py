"""The operation that gives what was taken from the image."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._numerics.engine.blocks import IMAGE, RECORDED, SOURCE, Block
from ..._numerics.engine.steps import Step
from .declaration import Context, Operation, preparing_steps

REMOVED = "removed"


@dataclass(frozen=True)
class Difference(Operation):
    kind: Literal["difference"] = "difference"

    def steps(self, channel: int, context: Context) -> list[Step]:
        count = context.layout.components
        source = (
            RECORDED if preparing_steps(context.preparations, channel, context.layout) else SOURCE
        )

        def run(block: Block, _: int) -> None:
            with np.errstate(invalid="ignore"):
                np.subtract(block[source], block[IMAGE], out=block.create(REMOVED, count))

        here = (0,) * len(context.layout.spatial_shape)
        return [Step(run, here, reads=(IMAGE, source), writes={REMOVED: count}, planes=3 * count)]
