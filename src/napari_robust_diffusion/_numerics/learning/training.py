"""Gathering a scheme's statistics, and settling on a pair what the statistics leave open."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..diffusion.contrast import sensed_sizes
from ..diffusion.settings import Contrast, Diffusion
from ..diffusion.time_step import Diffuser
from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.workspace import Workspace
from ..noise import robust_statistics as robust
from ..noise.estimation import noise_level
from . import mixture
from .curves import LearnedCurve
from .learned import Learned, Statistic
from .mixture import Histogram

_LONGEST_RUN = {False: 3000, True: 150}  # iterations, for the paper's curves and refined ones
_DATA_WEIGHTS = (0.02, 0.1, 0.4)
_TRAINING_PIXELS = 1 << 17
_USUAL_TRIALS = 30

_FEWEST_LEVELS = 16  # an image with fewer is a drawing, and not quantised
_SPARSE_DITHER = 2e-3  # of the range
_STEPS_PER_LOOK, _MOST_STEPS_PER_LOOK = 4, 100  # the first is a fraction of those done
_WORTH_A_STEP = 1e-3  # the share of the error that doubling the steps must gain
_PATIENCE = 1.4  # times the best number of steps
_MOST_STRETCHES, _WORTH_A_STRETCH = 12, 0.999
_FIRST_SCALE = 0.7  # of the noisy image's median
_COARSE_STRETCH, _STRETCH_ALONG_EDGES, _FINE_STRETCH = 1.4, 1.5, 1.18
_UNREFINED_DATA_WEIGHT, _WORTH_A_DATA_TERM = 0.01, 0.99


def _dithered(planes: Sequence[Array]) -> list[Array]:
    """Spread tied values over their bin, or the fit would chase the spikes of the histogram."""
    values = np.unique(robust.finite(np.concatenate([plane.ravel() for plane in planes])))
    steps = np.diff(values)
    span = float(values[-1] - values[0])
    quantum = float(np.median(steps)) if len(values) > _FEWEST_LEVELS else 0.0
    is_sparse = robust.is_sparse(robust.differences(planes, [-1]))
    width = max(quantum, _SPARSE_DITHER * span) if is_sparse else quantum
    rng = np.random.default_rng(0)
    return [
        (plane + width * rng.uniform(-0.5, 0.5, plane.shape)).astype(plane.dtype)
        for plane in planes
    ]


def _statistic(name: str, sizes: Array, squared: bool) -> Statistic:
    if not sizes.any():
        raise ValueError(f"The clean image is too flat to learn from: it never varies ({name}).")
    histogram = Histogram.of(sizes)
    fitted = mixture.fit(histogram, squared)
    return Statistic(name, histogram, fitted, LearnedCurve.of(fitted))


def _statistics(
    settings: Diffusion,
    spatial_axes: str,
    relative_spacing: tuple[float, ...],
    planes: Sequence[Array],
) -> list[Statistic]:
    scheme = settings.method.discretisation
    planes = _dithered(planes)
    seen = sensed_sizes(
        settings, relative_spacing, planes, float(robust.differences(planes, [-1]).max())
    )
    if len(spatial_axes) == 1:  # the cells' second eigenvalue does not exist on a line
        seen = [seen[0]] * len(seen)
    names = scheme.names(spatial_axes)
    return [
        _statistic(name, sizes, scheme.is_squared) for name, sizes in zip(names, seen, strict=True)
    ]


def gather(
    settings: Diffusion,
    spatial_axes: str,
    relative_spacing: tuple[float, ...],
    clean: Sequence[Array],
    noisy: Sequence[Array] | None,
) -> Learned:
    """The paper's functions. All are divided by the steepest one's peak, so the step is stable."""
    found = _statistics(settings, spatial_axes, relative_spacing, clean)
    peak = max(each.curve.peak for each in found)
    found = [
        replace(each, curve=replace(each.curve, weight=each.curve.peak / peak)) for each in found
    ]
    noise = None
    if noisy is not None:
        residuals = [
            robust.finite(abs(b - a).ravel()) for a, b in zip(_dithered(clean), noisy, strict=True)
        ]
        noise = _statistic("noise", np.concatenate(residuals), False)
    return Learned(
        settings.scheme,
        len(spatial_axes),
        settings.smoothing,
        settings.tensor_smoothing,
        tuple(found),
        noise,
    )


class _Outcome(NamedTuple):
    error: float
    learned: Learned


def _with_curves(learned: Learned, curves: Sequence[LearnedCurve]) -> Learned:
    pairs = zip(learned.statistics, curves, strict=True)
    return replace(learned, statistics=tuple(replace(each, curve=curve) for each, curve in pairs))


def _stretched(learned: Learned, first: float, others: float) -> Learned:
    curves = [each.curve for each in learned.statistics]
    return _with_curves(
        learned, [c.stretched(others if i else first) for i, c in enumerate(curves)]
    )


@dataclass
class Trainer:
    """Runs candidate models on patches of a pair, and measures their true error."""

    settings: Diffusion
    spatial_axes: str
    relative_spacing: tuple[float, ...]
    clean: Sequence[Array]
    noisy: Sequence[Array]
    report: Callable[[float], None]
    trials: int = 0

    def _pairs(self) -> Iterator[tuple[Array, Array]]:
        stride = max(round(sum(plane.size for plane in self.clean) / _TRAINING_PIXELS), 1)
        if stride % 2 == 0:  # it would follow the columns of the sample's grid
            stride += 1
        return zip(self.clean[::stride], self.noisy[::stride], strict=True)

    def stopped(self, learned: Learned) -> _Outcome:
        """The model with the number of iterations at which its error is least."""
        settings = replace(self.settings, edge_stop=learned, data_weight=learned.data_weight)
        contrast = Contrast((learned.scale,), noise_scales=(learned.scale,))
        (step,) = Diffuser(settings, contrast, settings.geometry(self.relative_spacing)).steps()
        workspace = Workspace()
        runs = []
        for clean, noisy in self._pairs():
            block = Block(noisy.shape, noisy.dtype, step.pad_width, workspace=workspace)
            block.fields = {name: block.load(name, noisy[None]).copy() for name in (IMAGE, SOURCE)}
            runs.append((block, clean / learned.scale))
        self.trials += 1
        best = (math.inf, 0)
        done = 0
        longest = _LONGEST_RUN[learned.refined]
        while done < longest:
            count = min(max(done // _STEPS_PER_LOOK, 1), longest - done, _MOST_STEPS_PER_LOOK)
            error = 0.0
            for block, clean in runs:
                self.report(min(self.trials / _USUAL_TRIALS, 0.99))
                step.run(block, count)
                miss = block.inside(block[IMAGE])[0] / learned.scale - clean
                error += float(np.square(robust.finite(miss)).sum()) * learned.scale**2
            done += count
            # Steps that gain next to nothing are not worth their time on every later image.
            if error < best[0] * (1 - _WORTH_A_STEP * count / done):
                best = (error, done)
            elif done > _PATIENCE * best[1] + 1:
                break
        return _Outcome(best[0], replace(learned, iterations=best[1]))

    def _walked(self, best: _Outcome, first: float, others: float) -> _Outcome:
        """Stretch the curves by these factors, or shrink them, for as long as that helps."""
        for power in (-1, 1):
            start = best
            for _ in range(_MOST_STRETCHES):
                found = self.stopped(_stretched(best.learned, first**power, others**power))
                if found.error >= best.error * _WORTH_A_STRETCH:
                    break
                best = found
            if best is not start:
                break
        return best

    def refined(self, learned: Learned) -> _Outcome:
        """The best of three shapes, each stretched to suit the noise.

        The clean image's statistics know nothing of the noise that the function will meet. The
        shapes are the paper's, its t-term alone, and that of the noisy image's statistics.
        """
        of_noisy = _statistics(self.settings, self.spatial_axes, self.relative_spacing, self.noisy)
        shapes = (
            [each.curve for each in learned.statistics],
            [LearnedCurve.of(replace(each.mixture, weight=1.0)) for each in learned.statistics],
            [each.curve for each in of_noisy],
        )
        squared = self.settings.method.discretisation.is_squared
        scales = [_FIRST_SCALE * of_noisy[0 if squared else -1].histogram.quantile(0.5)] * len(
            of_noisy
        )
        outcomes = []
        for shape in shapes:
            curves = [
                replace(c, weight=1.0).stretched(s / c.scale)
                for c, s in zip(shape, scales, strict=True)
            ]
            start = self.stopped(replace(_with_curves(learned, curves), refined=True))
            outcomes.append(self._walked(start, _COARSE_STRETCH, _COARSE_STRETCH))
        best = min(outcomes, key=lambda outcome: outcome.error)
        if squared and len(learned.statistics) > 1:
            best = self._walked(best, 1, _STRETCH_ALONG_EDGES)
        return self._walked(best, _FINE_STRETCH, _FINE_STRETCH)

    def train(self, learned: Learned, refine: bool) -> Learned:
        """Settle the stopping time and the data weight and, with `refine`, the curves."""
        best = self.refined(learned) if refine else self.stopped(learned)
        largest = (
            1.0
            if refine
            else min(each.curve.weight for each in learned.statistics) * _UNREFINED_DATA_WEIGHT
        )
        for weight in _DATA_WEIGHTS:
            found = self.stopped(replace(best.learned, data_weight=weight * largest))
            if found.error >= _WORTH_A_DATA_TERM * best.error:
                break
            best = found
        return replace(
            best.learned,
            noise_level=noise_level(self.noisy, self.spatial_axes, self.relative_spacing),
        )
