"""Monte-Carlo SURE: Stein's unbiased estimate of a filter's error, which needs no clean image.

For noise of covariance Σ, the error of u(f) is |f − u|² + 2·tr(Σ ∂u/∂f) up to a constant. The
trace is measured by nudging the image with simulated noise n: it is about n·(u(f + εn) − u(f))/ε.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..engine.blocks import IMAGE, Array, Block
from ..engine.workspace import PairMap, Workspace
from ..filters.smoothing import gaussians, smoothed
from ..noise.model import simulated
from ..noise.space import NoiseSpace

SURE_EPSILON = 0.15
PAD_WIDTH = 8  # the furthest that a filter on trial may look in one pass

# By dimension, the side of a cell and the pixels in all.
_CELLS = {1: (1024, 1 << 15), 2: (64, 1 << 16), 3: (24, 1 << 17)}

# Correlated noise is measured where it is weakest, and smoothing too little costs the most.
_MODEL_UNCERTAINTY = 0.15

_LEAST_INTEREST = 1e-3
_SAMPLING_PHASE = 0.5137  # of the systematic sampling; off ½, where sums of equal chances would tie
_CELL_MARGIN, _WIDE_ENOUGH = 3, 16  # pixels
_LEVEL_BLUR = 1.2


@dataclass(frozen=True)
class Mosaic:
    """Cells of the sample, one after another along the first axis with no data between them."""

    pixels: Array  # (components, *space)
    weights: Array  # how many pixels of the image each one stands for, 1 on average


def _cells(patches: Sequence[Array], side: float) -> list[Array]:
    size = patches[0].shape[1:]
    # A thin stack gets wider cells, so that a cell's volume stays the same.
    if len(size) == 3 and min(size) < side:
        side = math.sqrt(side**3 / min(size))
    sides = [n // max(round(n / side), 1) for n in size]
    cuts = [
        [slice(a, a + s) for a in range(0, n - s + 1, s)] for n, s in zip(size, sides, strict=True)
    ]
    return [patch[(slice(None), *box)] for patch in patches for box in product(*cuts)]


def mosaic(patches: Sequence[Array], sigmas: Array) -> Mosaic:
    """A bounded choice of cells, favouring those with structure, where the error mostly is."""
    cells, interest, filled = [], [], []
    side, room = _CELLS[patches[0].ndim - 1]
    for cell in _cells(patches, side):
        valid = np.isfinite(cell).all(axis=0)
        if valid.any():
            values = cell.reshape(len(cell), -1) if valid.all() else cell[:, valid]
            spreads = [(v / s).std() for v, s in zip(values, sigmas.tolist(), strict=True) if s]
            cells.append(cell)
            filled.append(valid.mean())
            interest.append(filled[-1] * (float(np.mean(spreads)) + _LEAST_INTEREST))
    count = min(max(round(room / cells[0][0].size), 1), len(cells))
    chances = np.ones(len(cells))
    if count < len(cells):
        weight = np.square(interest) / np.square(interest).sum() + np.array(filled) / sum(filled)
        for _ in range(count):  # no cell is taken twice, and what it cannot use goes to the others
            chances = np.minimum(weight * count / weight.sum(), 1)
            weight = chances
        chances = np.minimum(weight * count / weight.sum(), 1)
    order = np.argsort(chances, kind="stable")
    picks = np.diff(np.floor(np.r_[0, np.cumsum(chances[order])] + _SAMPLING_PHASE)) > 0
    chosen = sorted(order[picks]) or [order[-1]]
    shape = cells[0].shape
    pixels = np.full((shape[0], len(chosen), shape[1] + PAD_WIDTH, *shape[2:]), np.nan, np.float32)
    weights = np.zeros(pixels.shape[1:], np.float32)
    # The cells' borders are closed, unlike the image around them, so they do not count.
    cut = [
        _CELL_MARGIN if n >= _WIDE_ENOUGH and (n < whole or len(patches) > 1) else 0
        for n, whole in zip(shape[1:], patches[0].shape[1:], strict=True)
    ]
    core = tuple(slice(margin, n - margin) for margin, n in zip(cut, shape[1:], strict=True))
    for place, index in enumerate(chosen):
        pixels[:, place, : shape[1]] = cells[index]
        weights[place][core] = 1 / chances[index]
    pixels = pixels.reshape(shape[0], -1, *shape[2:])[:, :-PAD_WIDTH]
    weights = weights.reshape(-1, *shape[2:])[:-PAD_WIDTH] * np.isfinite(pixels).all(axis=0)
    return Mosaic(pixels, weights / max(weights[weights > 0].mean() if weights.any() else 1, 1e-9))


class MonteCarloSure:
    """The mosaic and its nudged twin, in one noise space, ready to be filtered again and again."""

    def __init__(self, sample: Mosaic, space: NoiseSpace, map_pair: PairMap) -> None:
        self.space = space
        self._map_pair = map_pair
        self._size = sample.pixels.shape[1:]
        block = Block(self._size, np.float32, PAD_WIDTH)
        self.data = np.empty_like(block.load(IMAGE, sample.pixels))
        space.enter(block[IMAGE], self.data)
        self.weights = np.nan_to_num(block.load("weights", sample.weights[None])[0])
        self._counted = np.flatnonzero(self.weights)
        self._roots = np.sqrt(self.weights[self._counted])
        # Shot noise is skewed, and then the variance midway between mean and sample applies.
        level = smoothed(block, self.data, gaussians(_LEVEL_BLUR, space.relative_spacing))
        deviations = np.sqrt(space.own_variances(block, (level + self.data) / 2))
        self.probe = space.rotated(self._unit_noise(block) * deviations)
        self._inputs = (self.data, self.data + SURE_EPSILON * self.probe)
        self.correlated = bool(np.count_nonzero(space.autocorrelations) > len(self.data))
        self._counted_data = self.counted(self.data)
        self._counted_probe = self.counted(self.probe) * (
            1 + _MODEL_UNCERTAINTY if self.correlated else 1
        )

    def _unit_noise(self, block: Block) -> Array:
        space = self.space
        shape = (len(space.noises), *block.shape)
        white = np.random.default_rng(0).integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
        if len(white) > 1:
            values, vectors = np.linalg.eigh(space.mixing)
            root = (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T).astype(np.float32)
            white = np.einsum("ij,j...->i...", root, white)
        shaped = [
            simulated(noise.autocorrelation(space.axes), plane) * bool(noise.sigma)
            for noise, plane in zip(space.noises, white, strict=True)
        ]
        return np.reshape(shaped, (len(white), -1))

    def counted(self, planes: Array) -> Array:
        """The pixels that count, weighted so that plain sums of products are the right ones."""
        return planes.take(self._counted, axis=-1) * self._roots

    def run(self, filtering: Callable[[Block, Array], Array]) -> tuple[Array, Array]:
        """Return the result of `filtering` on the mosaic, and its derivative along the probe."""
        results: dict[int, Array] = {}

        def work(which: int, workspace: Workspace) -> None:
            block = Block(self._size, np.float32, PAD_WIDTH, workspace=workspace)
            block.create(IMAGE, len(self.data))[:] = self._inputs[which]
            results[which] = filtering(block, self._inputs[which])

        self._map_pair(work)
        return results[0], (results[1] - results[0]) / np.float32(SURE_EPSILON)

    def risks(self, filtered: Array, derivative: Array) -> Array:
        """Return each component's squared error over the `counted` pixels, less a constant."""
        residual = self._counted_data - filtered
        return (residual * residual + 2 * self._counted_probe * derivative).sum(
            axis=-1, dtype=float
        )
