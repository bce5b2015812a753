"""The network's last layer, which turns the channels of each square into planes of outputs.

The outputs outnumber the channels, so the channels are transposed, once. A panel of the convolution
then holds pixels and a strip holds outputs, which come out as rows.
"""

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import inlined, kernel
from ..engine.workspace import Workspace
from .convolution import PANEL, SLACK, convolve

OUTPUTS_AT_ONCE = 6  # so that their phases, the pixels of a square, make whole strips


@kernel
def _transpose(squares: Array, panels: Array) -> None:
    """Copy (Y, X, channels) to (Y, panels, 1, 1 + channels, PANEL), with ones for the bias."""
    height, width, channels = squares.shape
    for y in range(height):
        for p in range(panels.shape[1]):
            panel, count = panels[y, p, 0], min(PANEL, width - p * PANEL)
            panel[0] = 1
            if count < PANEL:
                panel[1:] = 0
            for x in range(count):
                for c in range(channels):
                    panel[1 + c, x] = squares[y, p * PANEL + x, c]


@inlined
def _interleave(phases: Array, width: int, row: Array) -> None:
    """Each side has its own loop, as only a constant stride vectorises."""
    if len(phases) == 2:
        a, b = phases[0], phases[1]
        for x in range(width):
            row[2 * x], row[2 * x + 1] = a[x], b[x]
    else:
        a, b, c, d = phases[0], phases[1], phases[2], phases[3]
        for x in range(width):
            row[4 * x], row[4 * x + 1], row[4 * x + 2], row[4 * x + 3] = a[x], b[x], c[x], d[x]


@kernel
def _project(head: Array, panels: Array, side: int, width: int, phases: Array, out: Array) -> None:
    """`phases` is room for one row of squares, by output and phase."""
    no_bias = np.zeros(phases.shape[2], np.float32)
    size = (1, side * side * len(out))
    for y in range(len(panels)):
        convolve(head, (0, 0), 1, panels[y], no_bias, False, phases, (0, 0), 1, size)
        for k in range(len(out)):
            for dy in range(side):
                first = side * (side * k + dy)
                _interleave(phases[0, first : first + side], width, out[k, side * y + dy])


class Outputs:
    """The network's outputs over an area. They are many, so they are made a few at a time."""

    def __init__(self, head: Array, squares: Array, side: int, workspace: Workspace) -> None:
        height, self._width, channels = squares.shape
        count = -(-self._width // PANEL)
        self._side = side
        self._head = np.pad(head, [(0, SLACK), (0, 0)])[None]
        self._panels = workspace.take((height, count, 1, 1 + channels, PANEL), squares.dtype)
        # The count is made odd, lest all rows fall into the same sets of the cache.
        row = (count | 1) * PANEL
        self._phases = workspace.take((1, side**2 * OUTPUTS_AT_ONCE, row), squares.dtype)
        _transpose(squares, self._panels)

    def write(self, first: int, out: Array) -> None:
        """Fill the corner of up to `OUTPUTS_AT_ONCE` planes with outputs, from the `first` on."""
        head = np.ascontiguousarray(self._head[:, self._side**2 * first :])
        _project(head, self._panels, self._side, self._width, self._phases, out)
