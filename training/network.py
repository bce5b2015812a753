"""The network in PyTorch. The package runs the same layers with its own kernels."""

from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_robust_diffusion._numerics.network import features, passes
from napari_robust_diffusion._numerics.network.passes import CONTROLS
from napari_robust_diffusion._numerics.network.weights import ROLES

_STEMS = {
    "own": features.OWN_FEATURES,
    "neighbours": len(features.NEIGHBOURS),
    "companions": features.COMPANIONS * features.SHARED_FEATURES,
}


class Shape(NamedTuple):
    """The shape of a U-Net, level by level."""

    widths: tuple[int, ...]
    before: tuple[int, ...]  # residual blocks on the way down
    after: tuple[int, ...]  # and on the way up
    square: int = 2  # the side in pixels of the first level's cells: 2 or 4
    stem_side: int = 3
    has_shortcuts: bool = True
    in_plane: tuple[passes.Offset, ...] = passes.IN_PLANE


_FEW_PASSES = (
    (0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, -1), (0, 0, 2), (0, 2, 0),
    (0, 0, 5), (0, 5, 0), (0, 2, 2), (0, 2, -2), (0, 0, 1), (0, 1, 0),
)  # fmt: skip

DEFAULT = Shape(widths=(32, 96, 128), before=(1, 1, 1), after=(1, 1))
FAST = Shape(
    widths=(32, 64),
    before=(1, 1),
    after=(2,),
    square=4,
    stem_side=1,
    has_shortcuts=False,
    in_plane=_FEW_PASSES,
)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        nn.init.kaiming_normal_(self.first.weight)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        return x + self.second(functional.relu(self.first(x), inplace=True))


class _Head(torch.autograd.Function):
    """A linear layer with its outputs first. NumPy is faster at it on AMD processors."""

    @staticmethod
    def forward(context, weight: Tensor, bias: Tensor, pixels: Tensor) -> Tensor:
        context.matrix = torch.cat([weight, bias[:, None]], dim=1).numpy()
        context.pixels = functional.pad(pixels, (0, 1), value=1).numpy()
        return torch.from_numpy(context.matrix @ context.pixels.T)

    @staticmethod
    def backward(context, by_out: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        by_matrix = torch.from_numpy(by_out.numpy() @ context.pixels)
        by_pixels = torch.from_numpy(by_out.numpy().T @ context.matrix[:, :-1])
        return by_matrix[:, :-1], by_matrix[:, -1], by_pixels


def _blocks(width: int, count: int) -> nn.Sequential:
    return nn.Sequential(*(Residual(width) for _ in range(count)))


class Network(nn.Module):
    def __init__(self, shape: Shape) -> None:
        super().__init__()
        widths, before, after = shape.widths, shape.before, shape.after
        top, steps = widths[0], list(pairwise(widths))
        offsets = shape.in_plane + passes.ACROSS
        self.square = shape.square
        phases = shape.square**2

        def stem(planes: int) -> nn.Conv2d:
            return nn.Conv2d(
                phases * planes, top, shape.stem_side, padding=shape.stem_side // 2, bias=False
            )

        def shortcut(planes: int) -> nn.Conv2d:
            layer = nn.Conv2d(phases * planes, widths[1], 2, stride=2, bias=False)
            nn.init.zeros_(layer.weight)
            return layer

        self.own = stem(_STEMS["own"])
        self.neighbours = stem(_STEMS["neighbours"])
        self.companions = stem(_STEMS["companions"])
        # The first level is too narrow to carry all the features down, so they skip it as well.
        skipping = _STEMS if shape.has_shortcuts else {}
        self.shortcuts = nn.ModuleDict({name: shortcut(count) for name, count in skipping.items()})
        self.roles = nn.Linear(len(ROLES), top)
        nn.init.zeros_(self.roles.weight)
        self.before = nn.ModuleList(map(_blocks, widths, before))
        self.after = nn.ModuleList(map(_blocks, widths, after))
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in steps)
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in steps)
        self.head = nn.Linear(top, phases * (CONTROLS + len(offsets)))
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.zeros_(self.head.bias)
        distances = torch.tensor(offsets).float().norm(dim=1)
        self.head.bias.data[phases * CONTROLS :] = (-0.5 * distances).repeat_interleave(phases)
        self.register_buffer("in_plane", torch.tensor(shape.in_plane))
        self.register_buffer("hides_unlike_frames", torch.tensor(1))
        # For each pass: how far it follows the guide, and the logarithm of its edge-stopping.
        self.following = nn.Parameter(torch.full((len(offsets),), 0.7))
        self.log_stopping = nn.Parameter(torch.full((len(offsets),), -3.0))

    def forward(self, own: Tensor, neighbours: Tensor, companions: Tensor, roles: Tensor) -> Tensor:
        """Gives (outputs · square², planes, Y / square, X / square).

        All planes of a batch have neighbours, or none has. Only the last have companions.
        """
        x = self.own(own) + self.roles(roles)[:, :, None, None]
        if len(neighbours):
            x += self.neighbours(neighbours)
        if len(companions):
            x[-len(companions) :] += self.companions(companions)
        given = {"own": own, "neighbours": neighbours, "companions": companions}
        skips = []
        for level, down in enumerate(self.down):
            skips.append(self.before[level](x))
            x = down(skips[-1])
            for name, shortcut in self.shortcuts.items():
                if level == 0 and (count := len(given[name])):
                    x[-count:] += shortcut(given[name])
        x = self.before[-1](x)
        for level in reversed(range(len(skips))):
            x = self.after[level](skips[level] + self.up[level](x))
        planes, width, *size = x.shape
        pixels = x.permute(0, 2, 3, 1).reshape(-1, width).float()
        return _Head.apply(self.head.weight, self.head.bias, pixels).view(-1, planes, *size)
