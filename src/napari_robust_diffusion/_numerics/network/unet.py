"""The U-Net, run on just the part of each layer that the wanted pixels depend on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..engine.blocks import Array
from ..engine.workspace import Workspace
from . import winograd
from .areas import Area, through
from .convolution import SLACK, convolve
from .features import pack
from .head import Outputs
from .weights import Kernel, Residual, Weights, kernels_of

_ADD = np.empty(0, np.float32)  # as a bias: add to what is there
_OVERHANG = winograd.LARGE - 1  # how far the last squares may run beyond a layer
_FLOAT = np.dtype(np.float32)


class _Layer:
    """Activations as (Y, X, channels), in a frame of zeros."""

    def __init__(self, workspace: Workspace, size: Sequence[int], width: int) -> None:
        self.size = tuple(size)
        self._workspace = workspace
        self.values = workspace.take((size[0] + 2 + _OVERHANG, size[1] + 2 + SLACK, width), _FLOAT)
        self.clear_frame()

    def clear_frame(self) -> None:
        rows, columns = (slice(n + 1, n + 2 + _OVERHANG) for n in self.size)
        self.values[0] = self.values[rows] = 0
        self.values[:, 0] = self.values[:, columns] = 0

    def fill(
        self, area: Area, source: "_Layer", kernel: Kernel, bias: Array, rectify: bool = False
    ) -> None:
        """Fill the area by a convolution of 3 × 3 or 1 × 1. Pixels beside it may be spoilt."""
        if kernel.side > 1:
            scratch = self._workspace.take((winograd.scratch_size(kernel.taps),), _FLOAT)
            squares: Any = tuple(area.coarsened(kernel.side))
            winograd.convolve(
                source.values, kernel.taps, bias, rectify, self.values, squares, scratch
            )
        else:
            inside = (area.top + 1, area.left + 1)
            corner = (inside[0] - kernel.radius, inside[1] - kernel.radius)
            convolve(
                source.values,
                corner,
                1,
                kernel.taps,
                bias,
                rectify,
                self.values,
                inside,
                1,
                area.size,
            )
        self.clear_frame()

    def fill_from_finer(self, area: Area, finer: "_Layer", weights: Array, bias: Array) -> None:
        corner, inside = (2 * area.top + 1, 2 * area.left + 1), (area.top + 1, area.left + 1)
        convolve(finer.values, corner, 2, weights, bias, False, self.values, inside, 1, area.size)
        self.clear_frame()

    def add_coarser(self, coarser: "_Layer", area: Area, phases: Sequence[Array]) -> None:
        """`area` is on the coarser grid."""
        corner = (area.top + 1, area.left + 1)
        for (y, x), weights in zip(np.ndindex(2, 2), phases, strict=True):
            inside = (2 * area.top + y + 1, 2 * area.left + x + 1)
            convolve(
                coarser.values, corner, 1, weights, _ADD, False, self.values, inside, 2, area.size
            )
        self.clear_frame()


def run(
    weights: Weights,
    inputs: Mapping[str, Array],
    roles: Sequence[str],
    wanted: Area,
    workspace: Workspace,
    check: Callable[[], None],
) -> Outputs:
    """`inputs` holds (features, Y, X) by stem, with sides that the weights' alignment divides.

    `wanted` is made of whole squares. `check` is called between layers, and may raise to stop.
    """
    levels = weights.levels
    height, width = inputs["own"].shape[1:]
    side = weights.square
    sizes = [(height // side >> depth, width // side >> depth) for depth in range(len(levels))]
    entering, descending, leaving = weights.extents(wanted.coarsened(side), sizes)
    layers = [
        _Layer(workspace, size, level.width)
        for depth, (level, size) in enumerate(zip(levels, sizes, strict=True))
    ]

    def refine(layer: _Layer, blocks: Sequence[Residual], area: Area) -> None:
        areas = through(kernels_of(blocks), area, layer.size)
        for block, inner, outer in zip(blocks, areas[1::2], areas[2::2], strict=True):
            check()
            hidden = _Layer(workspace, layer.size, layer.values.shape[2])
            hidden.fill(inner, layer, block.first, block.bias, True)
            layer.fill(outer, hidden, block.second, _ADD)
            del hidden  # its memory serves the next block

    biases = [np.zeros(level.width, np.float32) for level in levels]
    biases[0] = sum((weights.roles[role] for role in roles), weights.bias)
    for stem, planes in inputs.items():
        squares = _Layer(workspace, sizes[0], side**2 * len(planes))
        pack(planes, side, squares.values, 1)
        layers[0].fill(entering[0], squares, weights.stems[stem], biases[0])
        biases[0] = _ADD
        if stem in weights.shortcuts:
            layers[1].fill_from_finer(entering[1], squares, weights.shortcuts[stem], biases[1])
            biases[1] = _ADD
        del squares  # its memory serves the next layer
    for depth, (level, layer) in enumerate(zip(levels, layers, strict=True)):
        if depth:
            down = levels[depth - 1].down
            layer.fill_from_finer(entering[depth], layers[depth - 1], down, biases[depth])
        refine(layer, level.before, descending[depth])
    for depth in reversed(range(len(levels) - 1)):
        layers[depth].add_coarser(layers[depth + 1], leaving[depth + 1], levels[depth].up)
        refine(layers[depth], levels[depth].after, leaving[depth])
    last = layers[0].values[leaving[0].moved(1, 1).slices]
    return Outputs(weights.head, last, side, workspace)
