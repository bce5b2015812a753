"""From simulated examples to what the network and the diffusion take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from napari_robust_diffusion._numerics.network import features
from napari_robust_diffusion._numerics.network.weights import ROLES

from .simulator.chance import Array
from .simulator.examples import Example


class Prepared(NamedTuple):
    """One example, with planes first: those of a stack, or the components of a picture."""

    seen: Array  # its own features, then those of its neighbours or companions
    roles: Array
    planes: Array  # as `diffusion.diffuse` takes them
    is_stack: bool


def prepared(example: Example, chosen: slice = slice(None)) -> Prepared:
    """Of a stack, only the `chosen` planes are filtered, though the others are seen."""
    noisy, clean = example.noisy, example.clean
    is_stack = noisy.shape[1] > 1
    places = [(c, z) for c in range(len(noisy)) for z in range(noisy.shape[1])[chosen]]
    count = features.OWN_FEATURES + is_stack * len(features.NEIGHBOURS)
    seen = np.empty((len(places), count, *noisy.shape[2:]), np.float32)
    planes = np.empty((6, len(places), *noisy.shape[2:]), np.float32)
    for index, (c, z) in enumerate(places):
        bands = features.describe(noisy[c], z, example.floors[c], seen[index])
        planes[:, index] = noisy[c, z], clean[c, z], seen[index, 4], *bands
    planes[np.isnan(planes)] = 0
    roles = np.zeros((len(places), len(ROLES)), np.float32)
    if is_stack:
        roles[:, ROLES.index("movie" if example.is_movie else "volume")] = 1
    elif len(noisy) > 1:
        others = [features.companions(np.delete(seen, c, 0)) for c in range(len(noisy))]
        seen = np.concatenate([seen, others], axis=1)
    if example.is_colour:
        roles[0, ROLES.index("luminance")] = roles[1:, ROLES.index("chrominance")] = 1
    return Prepared(seen, roles, planes, is_stack)


def _squares(parts: Sequence[Array], dtype: torch.dtype) -> torch.Tensor:
    if not parts:
        return torch.empty(0)
    planes = np.concatenate(parts)
    count, depth, height, width = planes.shape
    squares = np.empty((count, height // 2, width // 2, 4 * depth), np.float32)
    for index in range(count):
        features.pack(planes[index], squares[index], 0)
    return torch.from_numpy(squares).to(dtype).permute(0, 3, 1, 2)


def inputs(batch: Sequence[Prepared], dtype: torch.dtype) -> tuple[torch.Tensor, ...]:
    """The network's arguments. In `batch` the stacks come first and the colours last."""
    own = features.OWN_FEATURES
    further = [each for each in batch if each.seen.shape[1] > own]
    return (
        _squares([each.seen[:, :own] for each in batch], dtype),
        _squares([each.seen[:, own:] for each in further if each.is_stack], dtype),
        _squares([each.seen[:, own:] for each in further if not each.is_stack], dtype),
        torch.from_numpy(np.concatenate([each.roles for each in batch])),
    )
