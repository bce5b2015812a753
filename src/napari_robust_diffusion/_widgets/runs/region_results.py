"""Computing the results within a region."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..._api.engine import Box, ProgressToken, extent, read_parts, store, within
from ..._api.operations.outputs import OUTPUTS
from ..._api.recipes.recipe import advise
from ..inputs.layer_facts import moved_to
from ..inputs.region import Region
from .object_features import renumbered, with_features
from .result_layers import NewLayer, Parts, Work


def _frames(work: Work, box: Box) -> list[Box]:
    """The box cut into the parts that are filtered on their own, so that progress can be told."""
    pieces = [
        [slice(i, i + 1) for i in range(piece.start, piece.stop)]
        if axis in work.job.layout.outer
        else [piece]
        for axis, piece in zip(work.layer_axes, box, strict=True)
    ]
    return list(product(*pieces))


def _leave_outside(work: Work, parts: Parts, region: Region, token: ProgressToken) -> None:
    """Outside the outlines, give pictures the source's pixels and all else 0."""
    if (outside := region.outside()) is None:
        return
    for (number, output), part in parts.items():
        kept = np.zeros_like(part)
        if OUTPUTS[output].is_like_source:
            image = work.source.channels[number].pixels.image
            store(read_parts(image, [region.box], token)[0], kept)
        np.copyto(part, kept, where=outside[..., None] if part.ndim > outside.ndim else outside)


def _in_place(options: dict[str, Any], box: Box) -> dict[str, Any]:
    return {**moved_to(options, box), "name": f"{options['name']} (region)"}


def in_region(region: Region, work: Work, token: ProgressToken) -> list[NewLayer]:
    advise(work.recipe, work.job, work.source.stack.data, ProgressToken(cancel=token.cancel))
    parts: Parts = {}
    frames = _frames(work, region.box)
    for number, frame in enumerate(frames):
        own = token.part(number / len(frames), (number + 1) / len(frames))
        for key, part in work.parts_in(frame, own).items():
            if key not in parts:
                parts[key] = np.empty((*extent(region.box), *part.shape[len(frame) :]), part.dtype)
            parts[key][within(frame, region.box)] = part
    _leave_outside(work, parts, region, token)
    parts |= {key: renumbered(part) for key, part in parts.items() if OUTPUTS[key[1]].is_counted}
    found = [
        replace(new, options=_in_place(new.options, region.box), box=region.box)
        for new in work.layers(parts)
    ]
    return with_features(work, found, token)
