"""Carrying a refined model over to a new image, whose structures may want more or less smoothing.

The curves' shape is the model's. Their stretch and the number of steps stay as learned unless the
estimated risk on the new image clearly favours others.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..diffusion.settings import Contrast, Diffusion
from ..diffusion.time_step import Diffuser
from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.workspace import PairMap
from ..noise.estimation import estimate
from ..noise.robust_statistics import without_flat_regions
from ..noise.space import NoiseSpace
from .risk import PAD_WIDTH, MonteCarloSure, mosaic

_STRETCHES = (1.0, 0.5, 0.7, 1.4, 2.0, 3.0)
_MOST_ITERATIONS = 200
_CLEAR_GAIN = 0.001  # in mean squared error, as a share of the noise variance
_CHECKPOINT_RATIO, _CHECKPOINT_POWERS = 1.35, range(-5, 8)  # around the learned number of steps


def _checkpoints(learned: int) -> list[int]:
    counts = {
        min(max(round(learned * _CHECKPOINT_RATIO**k), 1), _MOST_ITERATIONS)
        for k in _CHECKPOINT_POWERS
    }
    return sorted(counts | {learned})


def _risks(
    settings: Diffusion,
    scale: float,
    planes: Sequence[Array],
    axes: str,
    relative_spacing: tuple[float, ...],
    map_pair: PairMap,
) -> Array:
    """The mean risk by stretch and checkpoint, in units of the noise variance."""
    patches = [plane[None] for plane in planes]
    counts = _checkpoints(settings.iterations)
    found = estimate(patches, axes, relative_spacing)
    space = NoiseSpace(found.noises, ((1.0,),), ((1.0,),), axes, relative_spacing)
    risks = np.zeros((len(_STRETCHES), len(counts)))
    if not (scale and space.sigmas[0]):
        return risks
    if found.skip_flat:
        patches = [without_flat_regions(patch) for patch in patches]
    sure = MonteCarloSure(mosaic(patches, space.sigmas), space, map_pair)
    for row, stretch in zip(risks, _STRETCHES, strict=True):
        relative = (stretch * scale / space.sigmas[0],)
        diffuser = Diffuser(
            settings, Contrast(relative, None, relative), settings.geometry(relative_spacing)
        )

        def trajectory(block: Block, data: Array, diffuser: Diffuser = diffuser) -> Array:
            block.fields[SOURCE] = data
            seen = []
            for count in np.diff(counts, prepend=0):
                diffuser.steps()[0].run(block, int(count))
                seen.append(sure.counted(block[IMAGE]))
            return np.array(seen)

        row[:] = sure.risks(*sure.run(trajectory))[:, 0] / max(sure.weights.sum(), 1)
    return risks


def adapted(
    settings: Diffusion,
    channels: Sequence[Contrast],
    samples: Sequence[Sequence[Array]],
    axes: str,
    relative_spacing: tuple[float, ...],
    map_pair: PairMap,
) -> tuple[Diffusion, list[Contrast]]:
    """One number of iterations for the image, and a stretch for each component of each channel."""
    counts = _checkpoints(settings.iterations)
    tables = np.array(
        [
            [
                _risks(settings, scale, [p[c] for p in patches], axes, relative_spacing, map_pair)
                for c, scale in enumerate(found.scales)
            ]
            for found, patches in zip(channels, samples, strict=True)
        ]
    )
    tables[..., 0, counts.index(settings.iterations)] -= _CLEAR_GAIN
    best = int(tables.min(axis=2).sum(axis=(0, 1)).argmin())
    stretches = np.take(_STRETCHES, tables[..., best].argmin(axis=2))
    return replace(settings, iterations=counts[best]), [
        replace(found, scales=tuple((found.scales * factors).tolist()))
        for found, factors in zip(channels, stretches, strict=True)
    ]


def applies(settings: Diffusion, relative_spacing: tuple[float, ...]) -> bool:
    model = settings.model
    return bool(
        model
        and model.refined
        and settings.coupling == "separate"
        and not settings.local_scale
        and max(settings.method.discretisation.halo(settings.geometry(relative_spacing)))
        <= PAD_WIDTH
    )
