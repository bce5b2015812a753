"""The steps for one channel, from its tuned settings.

1. Enter the noise's own units, with padding set aside and hot pixels repaired.
2. Diffuse in three cycles.
3. Add a weighted sum of corrections, each of which sums to zero.
4. Above strength 1, diffuse on towards flat regions.
5. Leave those units again, adding the change to the input.
"""

import math
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..diffusion.edge_stopping import EDGE_STOPS
from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.steps import Step, unchanged
from ..filters.colour import Basis
from ..filters.smoothing import exchange, gaussians, radii, smoothed
from ..filters.stencils import add_finite
from ..noise.model import Noise
from ..noise.robust_statistics import flat_halo, flat_regions
from ..noise.space import NoiseSpace
from . import hot_pixels
from .cycles import Cycle, cycle_step
from .sliding_dct import SlidingDctWiener

CORRECTIONS = ("fine bands", "coarse bands", "detail", "shape", "data", "near data", "wide data")

_TIME_SHARES = np.array([4, 6, 9]) / 19
_SCALE_DECAY, _SMOOTHING_DECAY = 0.7, 0.8
_BAND_SCALES = (1.0, 1.6)  # squared, in units of each band's noise variance

_TENSOR_SMOOTHING, _TENSOR_SMOOTHING_IN_VOLUMES = 1.0, 0.7
_NARROWEST_BLUR, _WIDER_BY = 0.7, 1.3  # σ of the corrections' Gaussians
# Beyond strength 1.
_MOST_FLATTENING_CYCLES = 4
_FLATTENING_TIME, _TIME_POWER = 4, 1.3
_FLATTENING_SCALE, _SCALE_POWER, _LEAST_NOISE_LEFT = 0.3, 0.45, 0.12


@dataclass(frozen=True)
class Schedule:
    """The diffusion proper. Times are in squared pixels, and the scale in noise deviations."""

    times: tuple[float, ...]  # per component
    scale: float
    smoothing: float
    scheme: str = "tensor"
    edge_stop: str = "lorentzian"
    joint: bool = True  # whether the components share one tensor

    def __post_init__(self) -> None:
        for time in self.times:
            checks.number("times", time, 0, 1000)
        checks.number("scale", self.scale, 1e-3, 1e3)
        checks.number("smoothing", self.smoothing, 0, 5)
        checks.choice("scheme", self.scheme, ("tensor", "scalar"))
        checks.choice("edge_stop", self.edge_stop, EDGE_STOPS)

    def steps(self, space: NoiseSpace) -> list[Step]:
        spread = (
            _TENSOR_SMOOTHING_IN_VOLUMES if len(space.relative_spacing) == 3 else _TENSOR_SMOOTHING
        )
        cycles = [
            Cycle(
                tuple(float(share * time) for time in self.times),
                self.scale * _SCALE_DECAY**index,
                self.smoothing * _SMOOTHING_DECAY**index,
                spread,
                self.scheme,
                self.edge_stop,
                self.joint,
            )
            for index, share in enumerate(_TIME_SHARES)
        ]
        return [cycle_step(cycle, space) for cycle in cycles]


class Corrections:
    """What diffusion leaves undone, as planes to be weighted and added; see `CORRECTIONS`.

    Two are higher-order diffusion in bands. Two reshape the diffused image u by differences of
    Gaussians. Three are data terms: the residual f − u, as it is and smoothed.
    """

    def __init__(self, space: NoiseSpace, size: tuple[int, ...], smoothing: float) -> None:
        self.space = space
        self._bands = [
            SlidingDctWiener.level(level, size, space.relative_spacing) for level in (0, 1)
        ]
        self._limits = [
            [scale * bands.noise_variances(table) for table in space.autocorrelations]
            for bands, scale in zip(self._bands, _BAND_SCALES, strict=True)
        ]
        narrow = max(smoothing, _NARROWEST_BLUR)
        self._narrow, self._wide = (
            gaussians(w, space.relative_spacing) for w in (narrow, narrow + _WIDER_BY)
        )
        self._level = gaussians(_NARROWEST_BLUR, space.relative_spacing)
        self.pad_width = max(2, *radii(self._wide))
        halos = (radii(self._wide), *(bands.halo for bands in self._bands))
        self.halo = tuple(max(each) + 1 for each in zip(*halos, strict=True))

    def variances(self, block: Block, diffused: Array) -> Array:
        return self.space.variances(block, smoothed(block, diffused, self._level))

    def planes(self, block: Block, component: int, f: Array, u: Array, variance: Array) -> Array:
        out, pair = block.scratch(len(CORRECTIONS)), block.scratch(2)
        pair[0], pair[1] = f, u
        for bands, limits, change in zip(self._bands, self._limits, out, strict=False):
            bands.change(block, pair, variance, limits[component], change)
        detail, shape, residual, near, wide = out[2:]
        exchange(block, u, self._narrow, detail)
        exchange(block, u, self._wide, shape)
        np.subtract(detail, shape, out=shape)
        np.subtract(u, detail, out=detail)
        np.subtract(f, u, out=residual)
        exchange(block, residual, self._narrow, near)
        exchange(block, residual, self._wide, wide)
        return out


@dataclass(frozen=True)
class Tuned:
    """All that `tune` found for one channel. Most entries are per component."""

    noises: tuple[Noise, ...]
    mixing: Basis  # the correlation between the components' noise
    skip_flat: bool  # whether exactly constant patches are padding
    colour: str  # the name of the basis
    basis: Basis
    schedule: Schedule
    weights: tuple[tuple[float, ...], ...]  # of the corrections
    noise_left: float  # in a smoothed gradient, as a share of the noise that was there
    faintest_edges: tuple[float, ...]  # the least slope that counts where there is no noise

    def __post_init__(self) -> None:
        n = len(self.noises)
        shapes = {"mixing": (n, n), "basis": (n, n), "weights": (n, len(CORRECTIONS))}
        for name, shape in {**shapes, "faintest_edges": (n,)}.items():
            values = np.array(getattr(self, name), dtype=object)
            if values.shape != shape or not np.isfinite(values.astype(float)).all():
                raise ValueError(f"{name} must be finite and have the shape {shape}.")
        if len(self.schedule.times) != n:
            raise ValueError(f"times must have {n} entries, one per component.")
        checks.number("noise_left", self.noise_left, 0, 10)

    def space(self, axes: str, relative_spacing: tuple[float, ...]) -> NoiseSpace:
        return NoiseSpace(self.noises, self.mixing, self.basis, axes, relative_spacing)


def camera_plane(noise: Noise, axes: str) -> list[int]:
    return [axes.index(letter) for letter in noise.plane if letter in axes] or [len(axes) - 1]


def padding(planes: Array, noises: tuple[Noise, ...]) -> Array:
    """Find where all noisy components of (components, *space) are exactly constant."""
    noisy = [flat_regions(p) for p, noise in zip(planes, noises, strict=True) if noise.sigma]
    return np.logical_and.reduce(noisy)


@dataclass(frozen=True)
class Pipeline:
    tuned: Tuned
    space: NoiseSpace
    size: tuple[int, ...]
    strength: float
    repair: bool

    def steps(self) -> list[Step]:
        tuned = self.tuned
        space = self.space
        count = len(self.tuned.noises)
        ndim = len(self.size)
        if not (self.strength and space.sigmas.any()):
            return [unchanged(ndim, count)]
        corrections = Corrections(space, self.size, tuned.schedule.smoothing)
        repair = hot_pixels.halo(ndim, self._plane if self.repair else ())
        entry = tuple(max(r, flat_halo(ndim) * tuned.skip_flat) for r in repair)
        both = (IMAGE, SOURCE)
        writes = {IMAGE: count}
        extra = 30.0 * self.repair * count

        def correct(block: Block, _: int) -> None:
            data = self._data(block)
            variances = corrections.variances(block, block[IMAGE])
            for c, (f, u, weights) in enumerate(
                zip(data, block[IMAGE], tuned.weights, strict=True)
            ):
                f += 0 * u  # padding is no data
                changes = corrections.planes(block, c, f, u, variances[c])
                for weight, change in zip(weights, changes, strict=True):
                    add_finite(change, block.dtype.type(weight), u)

        return [
            Step(
                self._enter,
                entry,
                reads=(SOURCE,),
                writes=writes,
                cost=4.0 * count + extra,
                planes=4 * count,
            ),
            *tuned.schedule.steps(space),
            Step(
                correct,
                tuple(a + b for a, b in zip(corrections.halo, repair, strict=True)),
                reads=both,
                writes=writes,
                pad_width=corrections.pad_width,
                cost=140.0 * count + extra,
                planes=6 * count + 22,
            ),
            *self._flattening(),
            Step(
                self._leave,
                (0,) * ndim,
                reads=both,
                writes=writes,
                cost=2.0 * count,
                planes=4 * count,
            ),
        ]

    @property
    def _plane(self) -> list[int]:
        return camera_plane(self.tuned.noises[0], self.space.axes)

    def _data(self, block: Block) -> Array:
        data = block.scratch(len(self.tuned.noises))
        data[:] = block[SOURCE]
        if self.repair:
            for plane, noise in zip(block.inside(data), self.tuned.noises, strict=True):
                plane[...] = hot_pixels.repaired(plane, noise, self._plane)
        self.space.enter(data, data)
        return data

    def _enter(self, block: Block, _: int) -> None:
        image = block.create(IMAGE, len(self.tuned.noises))
        image[:] = self._data(block)
        if self.tuned.skip_flat:
            flat = padding(block.inside(block[SOURCE]), self.tuned.noises)
            if flat.any():
                block.inside(image)[:, flat] = np.nan

    def _flattening(self) -> list[Step]:
        """Further cycles, at a scale just above the noise that is left.

        They are scalar, because smoothing along edges for so long would round off the objects.
        """
        beyond = self.strength - 1
        if beyond <= 0:
            return []
        count = min(math.ceil(beyond), _MOST_FLATTENING_CYCLES)
        times = (_FLATTENING_TIME * beyond**_TIME_POWER / count,) * len(self.tuned.noises)
        scale = (
            _FLATTENING_SCALE
            * max(self.tuned.noise_left, _LEAST_NOISE_LEFT)
            * self.strength**_SCALE_POWER
        )
        cycle = Cycle(
            times,
            scale,
            smoothing=0.6,
            tensor_smoothing=0.7,
            scheme="scalar",
            edge_stop="gaussian",
            joint=self.tuned.schedule.joint,
        )
        return [cycle_step(cycle, self.space)] * count

    def _leave(self, block: Block, _: int) -> None:
        image = block[IMAGE]
        before = block.scratch(len(self.tuned.noises))
        self.space.enter(block[SOURCE], before)
        changes = self.space.rotated(np.subtract(image, before, out=before), back=True)
        image[:] = block[SOURCE]
        for change, sigma, plane in zip(changes, self.space.sigmas, image, strict=True):
            add_finite(change, block.dtype.type(sigma * min(self.strength, 1)), plane)
