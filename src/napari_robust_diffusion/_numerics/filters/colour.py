"""Orthonormal bases in which the components of an image are less correlated (Åström et al.)."""

from collections.abc import Sequence

import numpy as np

from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.compiling import kernel
from ..engine.steps import Step
from .stencils import add_finite

Basis = tuple[tuple[float, ...], ...]  # one row per new component

COUPLINGS = ("separate", "joint", "opponent", "pca")
_CHUNK = 2048  # pixels


def as_basis(rows: Array) -> Basis:
    return tuple(map(tuple, rows.tolist()))


def identity(count: int) -> Basis:
    return as_basis(np.eye(count))


def opponent() -> Basis:
    """Intensity and two colour balances (Åström et al., equation 6)."""
    angles = 2 * np.pi * np.arange(3) / 3
    rows = np.array([np.ones(3), np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.sin(angles)])
    return as_basis(rows / np.sqrt(3))


def principal_components(patches: Sequence[Array]) -> Basis:
    """The eigenvectors of the components' covariance, strongest first."""
    pixels = np.concatenate([patch.reshape(len(patch), -1) for patch in patches], axis=1)
    pixels = pixels[:, np.isfinite(pixels).all(axis=0)].astype(float)
    if pixels.shape[1] < 2:
        return identity(len(pixels))
    return as_basis(np.linalg.eigh(np.atleast_2d(np.cov(pixels)))[1].T[::-1])


@kernel
def _mix(matrix: Array, planes: Array, out: Array) -> None:
    for start in range(0, planes.shape[1], _CHUNK):
        for row in range(len(matrix)):
            total = out[row, start : start + _CHUNK]
            for column in range(len(planes)):
                weight, part = matrix[row, column], planes[column, start:]
                for i in range(total.size):
                    total[i] += weight * part[i]


def transformed(basis: Basis | Array, planes: Array) -> Array:
    """A pixel that lacks one component lacks all of the new ones."""
    matrix = np.array(basis, planes.dtype, order="C")
    out = np.zeros((len(matrix), *planes.shape[1:]), planes.dtype)
    _mix(matrix, np.ascontiguousarray(planes).reshape(len(planes), -1), out.reshape(len(out), -1))
    return out


def in_basis(basis: Basis, steps: Sequence[Step], ndim: int) -> list[Step]:
    """The same steps, acting on the components of `basis`."""

    def enter(block: Block, _: int) -> None:
        block[IMAGE][:] = transformed(basis, block[IMAGE])

    def leave(block: Block, _: int) -> None:
        # Only the change is turned back, so pixels that did not move come out exactly as they were.
        with np.errstate(invalid="ignore"):
            change = block[IMAGE] - transformed(basis, block[SOURCE])
        block[IMAGE][:] = block[SOURCE]
        for plane, out in zip(transformed(np.transpose(basis), change), block[IMAGE], strict=True):
            add_finite(plane, block.dtype.type(1), out)

    here = (0,) * ndim
    writes = {IMAGE: len(basis)}
    n = len(basis)
    return [
        Step(enter, here, reads=(IMAGE,), writes=writes, cost=n * n, planes=2 * n),
        *steps,
        Step(leave, here, reads=(IMAGE, SOURCE), writes=writes, cost=2 * n * n, planes=4 * n),
    ]


@kernel
def keep_in_gamut(colours: Array, noise: Array, ranges: Array) -> None:
    """Change `noise` so that `colours - noise` stays within each colour's range, if `colours` is.

    Such a pixel moves towards the diagonal of the ranges, at the same sum of its colours.
    """
    count = len(colours)
    low, high = ranges[:, 0], ranges[:, 1]
    least, span = low.sum(), (high - low).sum()
    for y, x in np.ndindex(colours.shape[1:]):
        was_inside, is_inside, total = True, True, 0.0
        for c in range(count):
            result = colours[c, y, x] - noise[c, y, x]
            was_inside &= low[c] <= colours[c, y, x] <= high[c]
            is_inside &= low[c] <= result <= high[c]
            total += result
        if is_inside or not was_inside or total != total or span == 0:
            continue
        level = min(max((total - least) / span, 0.0), 1.0)
        kept = 1.0  # of the distance from the diagonal
        for c in range(count):
            grey = low[c] + level * (high[c] - low[c])
            result = colours[c, y, x] - noise[c, y, x]
            if not low[c] <= result <= high[c]:
                kept = min(kept, (min(max(result, low[c]), high[c]) - grey) / (result - grey))
        for c in range(count):
            grey = low[c] + level * (high[c] - low[c])
            result = grey + kept * (colours[c, y, x] - noise[c, y, x] - grey)
            noise[c, y, x] = colours[c, y, x] - min(max(result, low[c]), high[c])
