"""Choosing the denoiser's settings by their estimated risk on a sample."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .. import colour
from ..blocks import IMAGE, Array, Block
from ..noise.estimation import Estimate, estimate
from ..smoothing import gaussians, smoothed
from ..thin_edges import SMOOTHING, linear_noise
from . import hot_pixels
from .pipeline import CORRECTIONS, Corrections, Schedule, Tuned, camera_plane, padding
from .risk import GUARD, SEARCH, WEIGHING, Both, Mosaic, Trial, mosaic
from .space import NoiseSpace

_TIMES = (0.15, 0.4, 1.0, 2.2, 4.5, 9.0, 18.0, 36.0)
_LONGEST_IN_A_VOLUME = 9.0  # there the halo costs more, and the same time averages more pixels
_SMOOTHINGS = (0.35, 0.52, 0.7, 0.98, 1.35, 1.85)
_CONTRASTS = (0.25, 0.33, 0.43, 0.55, 0.7, 0.9, 1.2)
_WEAK_COMPONENTS = 2.5
_START = (3, 5, 3)  # smoothing, time, contrast

# The weights of the corrections: where they settle without evidence, and their bounds.
_USUAL = np.array([0.35, 0.45, 0.0, 0.0, 0.0, 0.0, 0.0])
_LOWEST = np.array([0.0, 0.0, -1.5, -0.5, 0.0, -0.3, -1.2])
_HIGHEST = np.array([1.2, 1.3, 0.6, 1.0, 1.0, 1.0, 1.0])
_SPREAD = np.array([0.3, 0.4, 0.5, 0.3, 0.05, 0.2, 0.5])
# How far the noise model may be off, for white and for correlated noise; and the share of that
# variance which each correction has on its own.
_DOUBT, _OWN_DOUBT = (0.03, 0.15), 0.1

# Real specimens have some grain as fine as the noise, which no estimate can tell from it. This
# share of the residual is therefore always kept; more in volumes, where less else is left.
_GRAIN = {1: 0.005, 2: 0.005, 3: 0.025}

_FAINTEST_EDGE = 0.004  # of the image's range, per pixel


def _diffused(schedule: Schedule, space: NoiseSpace, block: Block) -> Array:
    for step in schedule.steps(space):
        step.run(block, 1)
    return block[IMAGE]


def _risks(trial: Trial, schedule: Schedule) -> Array:
    return trial.risks(
        *trial.run(lambda block, _: trial.counted(_diffused(schedule, trial.space, block)))
    )


def _at(place: Sequence[int], colours: str, count: int) -> Schedule:
    """The schedule at a place of the grid.

    A longer time, or a smoother guide, calls for a smaller scale. With that built in, the three
    directions of the search are nearly independent.
    """
    smoothing, time, contrast = _SMOOTHINGS[place[0]], _TIMES[place[1]], _CONTRASTS[place[2]]
    scale = round(contrast / time**0.5 / smoothing**0.4, 4)
    # The weak components of a decorrelated basis hold little detail, and take more smoothing.
    others = time * (_WEAK_COMPONENTS if colours in ("pca", "opponent") else 1)
    return Schedule((time, *[others] * (count - 1)), scale, smoothing, joint=colours != "separate")


def _descend(cost: Callable[[tuple[int, ...]], float], counts: Sequence[int]) -> tuple[int, ...]:
    """Walk along each direction for as long as it helps; and again, if that led far."""
    best: tuple[int, ...] = _START
    for _ in range(2):
        before = best
        for axis, count in enumerate(counts):
            start = best
            for sign in (-1, 1):
                while 0 <= best[axis] + sign < count:
                    step = (*best[:axis], best[axis] + sign, *best[axis + 1 :])
                    if cost(step) >= cost(best):
                        break
                    best = step
                if best != start:
                    break
        if sum(abs(a - b) for a, b in zip(best, before, strict=True)) < 3:
            break
    return best


def _schedule(trial: Trial, colours: str) -> Schedule:
    """Search the grid; then try the other scheme, and another edge-stopping function."""
    times = sum(len(trial.space.lengths) < 3 or time <= _LONGEST_IN_A_VOLUME for time in _TIMES)

    @cache
    def risk(schedule: Schedule) -> float:
        return float(_risks(trial, schedule).sum())

    counts = (len(_SMOOTHINGS), times, len(_CONTRASTS))
    at = partial(_at, colours=colours, count=len(trial.data))
    best = at(_descend(lambda place: risk(at(place)), counts))
    others = (
        replace(best, scheme="scalar", scale=round(1.3 * best.scale, 4)),
        replace(best, edge_stop="gaussian", scale=round(1.2 * best.scale, 4)),
    )
    return min((best, *others), key=risk)


def _within_bounds(matrix: Array, wanted: Array, low: Array, high: Array) -> Array:
    """The least w·A·w/2 − b·w in a box, by active sets; SciPy's is slower to import."""
    w, free = np.clip(_USUAL, low, high), np.ones(len(wanted), bool)
    for _ in range(100):
        step = np.zeros_like(w)
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], (wanted - matrix @ w)[free])
        room = np.divide(
            np.where(step > 0, high, low) - w, step, out=np.full_like(w, np.inf), where=step != 0
        )
        w = np.clip(w + min(room.min(), 1) * step, low, high)
        if room.min() < 1:
            free[room.argmin()] = False
            continue
        inwards = (wanted - matrix @ w) * np.sign(low + high - 2 * w) * ~free
        if inwards.max() <= 0:
            break
        free[inwards.argmax()] = True
    return w


def _weights(matrix: Array, wanted: Array, traces: Array, doubt: float, ndim: int) -> Array:
    """The most probable weights, given that the traces are only as good as the noise model."""

    covariance = 2 * matrix + doubt**2 * (
        np.outer(traces, traces) + _OWN_DOUBT * np.diag(traces**2)
    )
    root = np.linalg.cholesky(
        covariance + 1e-6 * (1 + covariance.trace() * 1e-6) * np.eye(len(traces))
    )
    rows = np.vstack([np.linalg.solve(root, matrix), np.diag(1 / _SPREAD)])
    target = np.r_[np.linalg.solve(root, wanted - traces), _USUAL / _SPREAD]
    lowest = _LOWEST.copy()
    lowest[CORRECTIONS.index("data")] = _GRAIN[ndim]
    return _within_bounds(rows.T @ rows, rows.T @ target, lowest, _HIGHEST)


def _corrected(
    trial: Trial, schedule: Schedule, size: tuple[int, ...]
) -> tuple[Array, Array, Array]:
    """The best weights, the risk with them per component, and the result's derivative."""
    corrections = Corrections(trial.space, size, schedule.smoothing)

    def filtering(block: Block, data: Array) -> Array:
        diffused = _diffused(schedule, trial.space, block)
        variances = corrections.variances(block, diffused)
        planes = np.empty((len(data), 1 + len(CORRECTIONS), data.shape[1]), data.dtype)
        for c, out in enumerate(planes):
            out[0], out[1:] = (
                diffused[c],
                corrections.planes(block, c, data[c], diffused[c], variances[c]),
            )
        return planes

    weights, results, responses = [], [], []
    for c, (planes, derivatives) in enumerate(zip(*trial.run(filtering), strict=True)):
        seen = trial.counted(planes)
        equations = trial.normal_equations(c, seen, trial.counted(derivatives))
        weights.append(_weights(*equations, _DOUBT[trial.correlated], len(size)))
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
    if not valid.any():
        return 1.0
    # Not the mean square: more is left on the edges themselves, where it does no harm.
    return min(
        1.2 * float(np.average(share[valid] ** 0.25, weights=trial.weights[valid])) ** 2, 1.0
    )


def _bases(sample: Mosaic, found: Estimate, samples: bool) -> dict[str, colour.Basis]:
    sigmas = np.array([noise.sigma for noise in found.noises])
    bases = {"joint": colour.identity(len(sigmas))}
    if len(sigmas) > 1:
        bases["separate"] = bases["joint"]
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
            np.array(
                [
                    hot_pixels.repaired(p, noise, plane)
                    for p, noise in zip(patch, found.noises, strict=True)
                ]
            )
            for patch in patches
        ]
        found = estimate(patches, axes, lengths)
    mixing, sigmas = (
        colour.as_basis(found.mixing),
        np.array([noise.sigma for noise in found.noises]),
    )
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
    sample = mosaic(patches, sigmas, WEIGHING)
    trials = {
        name: Trial(sample, NoiseSpace(found.noises, mixing, basis, axes, lengths), both)
        for name, basis in _bases(sample, found, samples).items()
    }
    name = "joint"
    if len(trials) > 1:
        name = min(
            trials, key=lambda n: _corrected(trials[n], _at(_START, n, count), size)[1].sum()
        )
    trial = trials[name]
    schedule = _schedule(Trial(mosaic(patches, sigmas, SEARCH), trial.space, both), name)
    weights, _, response = _corrected(trial, schedule, size)
    return replace(
        untuned,
        colour=name,
        basis=trial.space.basis,
        schedule=schedule,
        weights=colour.as_basis(weights),
        noise_left=_noise_left(trial, sample.pixels.shape[1:], response),
    )
