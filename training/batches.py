"""From simulated examples to what the network and the diffusion take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from napari_robust_diffusion._numerics.network import features, likeness
from napari_robust_diffusion._numerics.network.weights import ROLES

from .simulator.chance import Array, Chance
from .simulator.examples import STACK_DEPTH, Example, Simulator

_PICTURE_PLANES = 24  # in a batch
_STACKS, _STACK_PLANES = 4, 12
_THIN_STACKS = 0.08


class Prepared(NamedTuple):
    """One example, with planes first: those of a stack, or the components of a picture."""

    own: Array
    neighbours: Array | None
    companions: Array | None
    roles: Array
    planes: Array  # as `diffusion.diffuse` takes them

    @property
    def is_stack(self) -> bool:
        return self.neighbours is not None


def _described(example: Example, places: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
    """The features, and the diffusion's planes, at `places` of component and depth."""
    noisy, size = example.noisy, example.noisy.shape[2:]
    count = features.OWN_FEATURES
    if noisy.shape[1] > 1:
        count += len(features.NEIGHBOURS)
    seen = np.empty((len(places), count, *size), np.float32)
    planes = np.empty((6, len(places), *size), np.float32)
    around = {
        c: likeness.surroundings(noisy[c]) for c in {c for c, _ in places if example.is_movie}
    }
    for index, (c, z) in enumerate(places):
        stack = noisy[c]
        if example.is_movie:
            own = np.broadcast_to(around[c][:, z, None], around[c].shape)
            stack = likeness.toned_down(stack, own, around[c], likeness.are_unlike(own, around[c]))
        bands = features.describe(stack, z, example.floors[c], seen[index])
        known = ~np.isnan(noisy[c, z])
        planes[:, index] = noisy[c, z], example.clean[c, z], known, *bands
    planes[np.isnan(planes)] = 0
    return seen, planes


def _roles(example: Example, component: int) -> list[float]:
    roles = [example.texture]
    if example.noisy.shape[1] > 1:
        roles.append("movie" if example.is_movie else "volume")
    if example.is_colour:
        roles.append("chrominance" if component else "luminance")
    return [float(role in roles) for role in ROLES]


def prepared_picture(example: Example) -> list[Prepared]:
    """Colours have one loss. Channels each have their own, or a dim one would count for nothing."""
    count = len(example.noisy)
    seen, planes = _described(example, [(c, 0) for c in range(count)])
    companions = None
    if count > 1:
        companions = np.array([features.companions(np.delete(seen, c, 0)) for c in range(count)])
    roles = np.float32([_roles(example, c) for c in range(count)])
    if companions is None or example.is_colour:
        return [Prepared(seen, None, companions, roles, planes)]
    return [
        Prepared(seen[[c]], None, companions[[c]], roles[[c]], planes[:, c : c + 1].copy())
        for c in range(count)
    ]


def prepared_stack(example: Example, component: int, depths: range) -> Prepared:
    """One component is filtered at some `depths`, and all else is only seen."""
    seen, planes = _described(example, [(component, z) for z in depths])
    others = [
        _described(example, [(c, z) for z in depths])[0]
        for c in range(len(example.noisy))
        if c != component
    ]
    companions = None
    if others:
        companions = np.array([features.companions(each) for each in zip(*others, strict=True)])
    own, neighbours = np.split(seen, [features.OWN_FEATURES], axis=1)
    roles = np.float32([_roles(example, component)] * len(depths))
    return Prepared(own, neighbours, companions, roles, planes)


def _squares(parts: Sequence[Array], side: int, dtype: torch.dtype) -> torch.Tensor:
    if not parts:
        return torch.empty(0)
    planes = np.concatenate(parts)
    count, depth, height, width = planes.shape
    squares = np.empty((count, height // side, width // side, side**2 * depth), np.float32)
    for index in range(count):
        features.pack(planes[index], side, squares[index], 0)
    return torch.from_numpy(squares).to(dtype).permute(0, 3, 1, 2)


def inputs(batch: Sequence[Prepared], side: int, dtype: torch.dtype) -> tuple[torch.Tensor, ...]:
    """The network's arguments. In `batch` the examples with companions come last."""
    return (
        _squares([each.own for each in batch], side, dtype),
        _squares([each.neighbours for each in batch if each.neighbours is not None], side, dtype),
        _squares([each.companions for each in batch if each.companions is not None], side, dtype),
        torch.from_numpy(np.concatenate([each.roles for each in batch])),
    )


def pictures(simulator: Simulator, r: Chance) -> list[Prepared]:
    """A batch of grey pictures, and a few with colours or coupled channels."""
    coupled: list[Prepared] = []
    for _ in range(r.pick({2: 1, 3: 2})):
        coupled += prepared_picture(simulator.colour())
    greys = _PICTURE_PLANES - sum(len(each.own) for each in coupled)
    return [*(prepared_picture(simulator.grey())[0] for _ in range(greys)), *coupled]


def stacks(simulator: Simulator, r: Chance) -> list[Prepared]:
    """A batch of volumes and movies."""
    batch = []
    for _ in range(_STACKS):
        stack = simulator.stack()
        spare = STACK_DEPTH - _STACK_PLANES
        first = r.pick({0: 1, spare // 2: 5, spare: 1})
        depths = range(first, first + _STACK_PLANES)
        if r.happens(_THIN_STACKS):
            depths = range(r.integers(2, _STACK_PLANES))
            stack = stack._replace(noisy=stack.noisy[:, depths], clean=stack.clean[:, depths])
        batch.append(prepared_stack(stack, r.integers(len(stack.noisy)), depths))
    return sorted(batch, key=lambda each: each.companions is not None)


SUBJECTS = {"pictures": pictures, "stacks": stacks}
