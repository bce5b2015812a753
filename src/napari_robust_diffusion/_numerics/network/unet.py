"""The U-Net, run on just the part of each layer that the wanted pixels depend on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..engine.blocks import Array
from ..engine.workspace import Workspace
from . import winograd
from .convolution import SLACK, convolve
from .features import pack
from .head import Outputs
from .weights import Kernel, Residual, Weights

_ADD = np.empty(0, np.float32)  # as a bias: add to what is there
_FLOAT = np.dtype(np.float32)


class Area(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, rows: slice, columns: slice) -> "Area":
        return cls(rows.start, columns.start, rows.stop, columns.stop)

    @property
    def size(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int, size: Sequence[int]) -> "Area":
        return Area(
            max(self.top - margin, 0),
            max(self.left - margin, 0),
            min(self.bottom + margin, size[0]),
            min(self.right + margin, size[1]),
        )

    def within(self, outer: "Area") -> "Area":
        return self.moved(-outer.top, -outer.left)

    def moved(self, dy: int, dx: int) -> "Area":
        return Area(self.top + dy, self.left + dx, self.bottom + dy, self.right + dx)

    def overlap(self, other: "Area") -> "Area":
        """Its size is not positive if there is none."""
        return Area(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def coarsened(self, side: int) -> "Area":
        """The squares of this side that cover it."""
        return Area(
            self.top // side, self.left // side, -(-self.bottom // side), -(-self.right // side)
        )

    def refined(self, side: int) -> "Area":
        return Area(*(side * edge for edge in self))


class _Layer:
    """Activations as (Y, X, channels), in a frame of zeros."""

    def __init__(self, workspace: Workspace, size: Sequence[int], width: int) -> None:
        self.size = tuple(size)
        self._workspace = workspace
        # Of an odd height, Winograd's last squares look one row beyond the frame.
        self.values = workspace.take((size[0] + 3, size[1] + 2 + SLACK, width), _FLOAT)
        self.clear_frame()

    def clear_frame(self) -> None:
        self.values[0] = self.values[self.size[0] + 1] = 0
        self.values[:, 0] = self.values[:, self.size[1] + 1] = 0

    def fill(
        self, area: Area, source: "_Layer", kernel: Kernel, bias: Array, rectify: bool = False
    ) -> None:
        """Fill the area by a convolution of 3 × 3 or 1 × 1. Pixels beside it may be spoilt."""
        if kernel.is_winograd:
            scratch = self._workspace.take((winograd.scratch_size(kernel.taps),), _FLOAT)
            squares: Any = tuple(area.coarsened(2))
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
    leaving = [wanted.coarsened(side)]  # what each level must deliver on the way up
    for level, size in zip(levels[:-1], sizes, strict=False):
        leaving.append(leaving[-1].grown(2 * len(level.after), size).coarsened(2))
    descending = [leaving[-1]]  # and on the way down
    for level, size in zip(levels[:0:-1], sizes[:0:-1], strict=True):
        descending.insert(0, descending[0].grown(2 * len(level.before), size).refined(2))
    layers = [
        _Layer(workspace, size, level.width)
        for depth, (level, size) in enumerate(zip(levels, sizes, strict=True))
    ]

    def refine(layer: _Layer, blocks: Sequence[Residual], area: Area) -> None:
        for index, block in enumerate(blocks):
            check()
            hidden = _Layer(workspace, layer.size, layer.values.shape[2])
            margin = 2 * (len(blocks) - index - 1)
            hidden.fill(area.grown(margin + 1, layer.size), layer, block.first, block.bias, True)
            layer.fill(area.grown(margin, layer.size), hidden, block.second, _ADD)
            del hidden  # its memory serves the next block

    entering = [
        area.grown(2 * len(level.before), size)
        for area, level, size in zip(descending, levels, sizes, strict=True)
    ]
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
