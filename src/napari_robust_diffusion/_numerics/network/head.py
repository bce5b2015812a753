"""The network's last layer, which turns the channels of each square into planes of outputs.

The outputs outnumber the channels, so the channels are transposed, once. A panel of the convolution
then holds pixels and a strip holds outputs, which come out as rows.
"""

import numpy as np

from ..engine.blocks import Array
from ..engine.compiling import kernel
from ..engine.workspace import Workspace
from .convolution import PANEL, SLACK, STRIP, convolve
from .features import PHASES

OUTPUTS_AT_ONCE = 6
assert PHASES * OUTPUTS_AT_ONCE % STRIP == 0


@kernel
def _transpose(squares: Array, panels: Array) -> None:
    """From (Y, X, channels) to (Y, panels, 1, 1 + channels, PANEL), with ones for the bias."""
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


@kernel
def _project(head: Array, panels: Array, width: int, phases: Array, out: Array) -> None:
    """`phases` is room for one row of squares, by output and phase."""
    no_bias = np.zeros(phases.shape[2], np.float32)
    size = (1, PHASES * len(out))
    for y in range(len(panels)):
        convolve(head, (0, 0), 1, panels[y], no_bias, False, phases, (0, 0), 1, size)
        for k in range(len(out)):
            for half in range(2):
                first = PHASES * k + 2 * half
                even, odd, row = phases[0, first], phases[0, first + 1], out[k, 2 * y + half]
                for x in range(width):
                    row[2 * x] = even[x]
                    row[2 * x + 1] = odd[x]


class Outputs:
    """The network's outputs over an area. They are many, so they are made a few at a time."""

    def __init__(self, head: Array, squares: Array, workspace: Workspace) -> None:
        height, self._width, channels = squares.shape
        count = -(-self._width // PANEL)
        self._head = np.pad(head, [(0, SLACK), (0, 0)])[None]
        self._panels = workspace.take((height, count, 1, 1 + channels, PANEL), squares.dtype)
        self._phases = workspace.take((1, PHASES * OUTPUTS_AT_ONCE, count * PANEL), squares.dtype)
        _transpose(squares, self._panels)

    def write(self, first: int, out: Array) -> None:
        """Fill the corner of up to `OUTPUTS_AT_ONCE` planes with outputs, from the `first` on."""
        head = np.ascontiguousarray(self._head[:, PHASES * first :])
        _project(head, self._panels, self._width, self._phases, out)
