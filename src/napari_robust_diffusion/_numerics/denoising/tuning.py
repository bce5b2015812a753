"""Choosing the denoiser's settings by their estimated risk on a sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .. import colour
from ..blocks import IMAGE, Array, Block
from ..noise.estimation import Estimate, estimate
from ..smoothing import gaussians, smoothed
from ..thin_edges import SMOOTHING, linear_noise
from . import hot_pixels
from .pipeline import CORRECTIONS, Corrections, Schedule, Tuned, camera_plane, padding
from .risk import GUARD, Both, Mosaic, Trial, mosaic
from .space import NoiseSpace

_TIMES = (0.15, 0.4, 1.0, 2.2, 4.5, 9.0, 18.0, 36.0)
_LONGEST_IN_A_VOLUME = 9.0  # there the halo costs more, and the same time averages more pixels
_SCALES = (0.07, 0.1, 0.14, 0.2, 0.28, 0.4, 0.56, 0.8, 1.2, 2.0)
_SMOOTHINGS = (0.35, 0.52, 0.7, 1.0, 1.4, 1.9)
_START = (4, 4, 3)
_MOVES = ((0, 1, 0), (0, 0, 1), (1, 0, 0), (1, -1, 0))

# The weights of the corrections: where they settle without evidence, and their bounds.
_USUAL = np.array([0.35, 0.45, 0.0, 0.0, 0.0, 0.0, 0.0])
_LOWEST = np.array([0.0, 0.0, -1.5, -0.5, 0.0, -0.3, -1.2])
_HIGHEST = np.array([1.2, 1.3, 0.6, 1.0, 1.0, 1.0, 1.0])
_EVIDENCE = 8.0  # the gain in summed squared error that moves a weight by 1

_FAINTEST_EDGE = 0.004  # of the image's range, per pixel


def _diffused(schedule: Schedule, space: NoiseSpace, block: Block) -> Array:
    for step in schedule.steps(space):
        step.run(block, 1)
    return block[IMAGE]


def _risks(trial: Trial, schedule: Schedule) -> Array:
    return trial.risks(*trial.run(lambda block, _: trial.counted(_diffused(schedule, trial.space, block))))


def _descend(cost: Callable[[tuple[int, ...]], float], counts: Sequence[int]) -> tuple[int, ...]:
    """Walk the grid along each move for as long as it helps, in at most two passes."""
    best: tuple[int, ...] = _START
    for moves in (_MOVES, _MOVES[:3]):
        before = best
        for move in moves:
            for sign in (1, -1):
                start = best
                while True:
                    step = tuple(a + sign * b for a, b in zip(best, move, strict=True))
                    if not all(0 <= i < n for i, n in zip(step, counts, strict=True)) or cost(step) >= cost(best):
                        break
                    best = step
                if best != start:
                    break
        if sum(abs(a - b) for a, b in zip(best, before, strict=True)) < 3:
            break
    return best


def _schedule(trial: Trial, stretch: Sequence[float]) -> Schedule:
    """Search time, scale and smoothing; then try the other scheme and edge-stopping function."""
    times = [t for t in _TIMES if len(trial.space.lengths) < 3 or t <= _LONGEST_IN_A_VOLUME]

    def at(place: tuple[int, ...]) -> Schedule:
        own = tuple(times[place[0]] * factor for factor in stretch)
        return Schedule(own, _SCALES[place[1]], _SMOOTHINGS[place[2]])

    @cache
    def risk(schedule: Schedule) -> float:
        return float(_risks(trial, schedule).sum())

    best = at(_descend(lambda place: risk(at(place)), (len(times), len(_SCALES), len(_SMOOTHINGS))))
    others = (
        replace(best, scheme="scalar", scale=1.3 * best.scale),
        replace(best, edge_stop="gaussian", scale=1.2 * best.scale),
    )
    return min((best, *others), key=risk)


def _corrected(trial: Trial, schedule: Schedule, size: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The best weights, the risk with them per component, and the result's derivative."""
    from scipy.optimize import lsq_linear

    corrections = Corrections(trial.space, size, schedule.smoothing)

    def filtering(block: Block, data: Array) -> Array:
        diffused = _diffused(schedule, trial.space, block)
        variances = corrections.variances(block, diffused)
        planes = np.empty((len(data), 1 + len(CORRECTIONS), data.shape[1]), data.dtype)
        for c, out in enumerate(planes):
            out[0], out[1:] = diffused[c], corrections.planes(block, c, data[c], diffused[c], variances[c])
        return planes

    weights, results, responses = [], [], []
    for c, (planes, derivatives) in enumerate(zip(*trial.run(filtering), strict=True)):
        seen = trial.counted(planes)
        matrix, wanted = trial.normal_equations(c, seen, trial.counted(derivatives))
        prior = _EVIDENCE + 0.003 * np.diag(matrix)
        root = np.linalg.cholesky(matrix + np.diag(prior)).T
        target = np.linalg.solve(root.T, wanted + prior * _USUAL)
        weights.append(lsq_linear(root, target, (_LOWEST, _HIGHEST), "bvls").x)
        everything = np.r_[1, weights[-1]].astype(np.float32)
        results.append(np.einsum("k,kp->p", everything, seen))
        responses.append(np.einsum("k,kp->p", everything, derivatives))
    response = np.array(responses)
    return np.array(weights), trial.risks(np.array(results), trial.counted(response)), response


def _noise_left(trial: Trial, size: tuple[int, ...], response: Array) -> float:
    """The typical noise in the result's smoothed gradient, over that in the input's."""
    space, block = trial.space, Block(size, np.float32, GUARD)
    blurred = smoothed(block, response, gaussians(SMOOTHING, space.lengths), "guide")
    squares = sum(
        np.square((np.roll(blurred, stride, 1) - np.roll(blurred, -stride, 1)) / (2 * length))
        for stride, length in zip(block.strides, space.lengths, strict=True)
    )
    expected = [linear_noise(table, space.lengths) for table in space.autocorrelations]
    share = (squares / np.square(trial.deviations)).sum(axis=0) / sum(expected)
    valid = np.isfinite(share) & (trial.weights > 0)
    return min(float(np.sqrt(np.average(share[valid], weights=trial.weights[valid]))), 1.0) if valid.any() else 1.0


def _bases(sample: Mosaic, found: Estimate, samples: bool) -> dict[str, colour.Basis]:
    sigmas = np.array([noise.sigma for noise in found.noises])
    bases = {"joint": colour.identity(len(sigmas))}
    if len(sigmas) > 1 and sigmas.all():
        scaled = sample.pixels / sigmas.reshape(-1, *[1] * (sample.pixels.ndim - 1))
        bases["pca"] = colour.principal_components([scaled])
        if samples and len(sigmas) == 3:
            bases["opponent"] = colour.opponent()
    return bases


def _faintest_edges(patches: Sequence[Array], found: Estimate) -> tuple[float, ...]:
    """Without noise to set a threshold, the image's range does. It gives way as noise appears."""
    slopes = []
    for c, noise in enumerate(found.noises):
        values = np.concatenate([patch[c].ravel() for patch in patches])
        values = values[np.isfinite(values)]
        span = float(values.max()) - float(values.min()) if values.size else 0.0
        slopes.append(max(_FAINTEST_EDGE * span - 8 * noise.sigma, 0.0))
    return tuple(slopes)


def tune(
    patches: Sequence[Array],
    axes: str,
    lengths: tuple[float, ...],
    size: tuple[int, ...],
    samples: bool,
    repair: bool,
    both: Both,
) -> Tuned:
    """`patches` come from a frame of `size`; `samples` says that their components are colours."""
    found, count = estimate(patches, axes, lengths), len(patches[0])
    if repair:
        plane = camera_plane(found.noises[0], axes)
        patches = [
            np.array([hot_pixels.repaired(p, noise, plane) for p, noise in zip(patch, found.noises, strict=True)])
            for patch in patches
        ]
        found = estimate(patches, axes, lengths)
    mixing, sigmas = colour.as_basis(found.mixing), np.array([noise.sigma for noise in found.noises])
    untuned = Tuned(
        found.noises,
        mixing,
        found.skip_flat,
        "joint",
        colour.identity(count),
        Schedule((0.0,) * count, 1.0, 0.0),
        ((0.0,) * len(CORRECTIONS),) * count,
        1.0,
        _faintest_edges(patches, found),
    )
    if not sigmas.any():
        return untuned
    if found.skip_flat:
        patches = [np.where(padding(patch, found.noises), np.nan, patch) for patch in patches]
    sample = mosaic(patches, sigmas)
    # Weak components of a decorrelated basis hold little detail, and take more smoothing.
    stretches = {name: [1.0, *[1.0 if name == "joint" else 2.5] * (count - 1)] for name in ("joint", "pca", "opponent")}
    trials = {
        name: Trial(sample, NoiseSpace(found.noises, mixing, basis, axes, lengths), both)
        for name, basis in _bases(sample, found, samples).items()
    }
    name = "joint"
    if len(trials) > 1:
        time, scale, smoothing = (grid[i] for grid, i in zip((_TIMES, _SCALES, _SMOOTHINGS), _START, strict=True))
        starts = {n: Schedule(tuple(time * s for s in stretches[n]), scale, smoothing) for n in trials}
        name = min(trials, key=lambda n: _corrected(trials[n], starts[n], size)[1].sum())
    trial = trials[name]
    schedule = _schedule(trial, stretches[name])
    weights, _, response = _corrected(trial, schedule, size)
    return replace(
        untuned,
        colour=name,
        basis=trial.space.basis,
        schedule=schedule,
        weights=colour.as_basis(weights),
        noise_left=_noise_left(trial, sample.pixels.shape[1:], response),
    )
