"""Estimate the noise of a channel from patches of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.blocks import Array
from . import spectrum, variance, windows
from .model import Noise, cosines, response_variances
from .robust_statistics import spike_heights, without_flat_regions

_FEWEST_SPIKES = 0.015  # per pixel that differs from a neighbour; white noise has about 0.4
_QUIET = 0.1
_FINE = 8  # the order from which frequencies measure the variance of white noise

_ENOUGH_SPIKES, _CLEAR_MARGIN = 2000, 3  # to stop looking
_COARSEST_FINE = 5  # for correlated noise, `_FINE` may fall to this
_ENOUGH_NOISE = 0.15  # the share of the variance that those frequencies must have
_COARSER_ORDERS = 4  # below the fine ones, in which texture is measured
_TEXTURE_CORRELATION, _HIGHEST_CORRELATION = 0.08, 0.8  # between slices
_BUSY_ENERGY = 4  # over the noise; a window with this much counts half
_FEWEST_FREQUENCIES = 8
# A frequency is dropped as its energy nears so many times this quantile of its band's.
_USUAL_QUANTILE, _FINE_PEAK, _COARSER_PEAK, _PEAK_FADE = 0.15, 2, 6, 0.3
_FILLINGS, _ENOUGH_WINDOWS = 3, 0.3  # the share of the windows that should be whole
_QUADRATURE_POINTS = 2001


@dataclass(frozen=True)
class Estimate:
    noises: tuple[Noise, ...]  # per component
    mixing: Array  # the correlation between the components' noise
    skip_flat: bool  # whether exactly flat patches are padding, and not what this noise leaves


def _is_quiet(patches: Sequence[Array]) -> bool:
    """Whether runs of equal pixels are common outside flat patches, as with sparse photons."""
    runs = sum(
        int(((p[..., 2:] == p[..., 1:-1]) & (p[..., 1:-1] == p[..., :-2])).sum()) for p in patches
    )
    return runs > _QUIET * sum(int(np.isfinite(patch).sum()) for patch in patches)


def has_noise(planes: Sequence[Array]) -> bool:
    """Noise makes pixels that stand above or below all neighbours; drawings and blobs do not."""
    spikes = changing = 0
    for plane in planes:
        with np.errstate(invalid="ignore"):
            changing += int(np.count_nonzero(np.abs(np.diff(plane)) > 0))
        spikes += spike_heights(plane).size
        if spikes > _ENOUGH_SPIKES and spikes > _CLEAR_MARGIN * _FEWEST_SPIKES * changing:
            break
    return spikes > _FEWEST_SPIKES * changing


def _correlation(a: Array, b: Array, weights: Array) -> float:
    """Correlate two sets of (windows, frequencies), within the trusted windows."""
    sums = np.array([np.einsum("wk,wk->w", x, y) for x, y in ((a, b), (a, a), (b, b))])
    valid = np.isfinite(sums).all(axis=0)
    ab, aa, bb = (sums[:, valid] * weights[valid]).sum(axis=1)
    return float(np.clip(ab / np.sqrt(aa * bb), -1, 1)) if aa * bb > 0 else 0.0


def _across(slices: Array, weights: Array) -> tuple[float, ...]:
    """Correlation along the third axis. Texture adds to it, so a little is taken for none."""
    if len(slices) < 2:
        return (1.0,)
    near = _correlation(slices[0], slices[1], weights)
    far = _correlation(slices[0], slices[2], weights) if len(slices) > 2 else 0.0
    trust = float(np.clip((near - _TEXTURE_CORRELATION) / _TEXTURE_CORRELATION, 0, 1))
    near = min(near, _HIGHEST_CORRELATION) * trust
    # Between a Gaussian's fall and an exponential's, which keeps the spectrum positive.
    return (1.0, near, float(np.clip(far, near**4, near**2))) if near else (1.0,)


def _mean(values: Array) -> float:
    return float(values.mean()) if values.size else 1.0


def _without_peaks(energies: Array, expected: Array, band: Array, limit: float) -> Array:
    """Weights for the frequencies of `band`, without those that a regular pattern fills."""
    if len(energies) < spectrum.FEWEST_WINDOWS or band.sum() < _FEWEST_FREQUENCIES:
        return band.astype(float)
    weights = 1 / (1 + np.square(energies[:, 1:].mean(axis=1) / _BUSY_ENERGY))
    excess = np.einsum("w,wk->k", weights, energies) / expected
    usual = max(np.quantile(excess[band], _USUAL_QUANTILE), 1e-30)
    return band * np.clip((1 - excess / usual / limit) / _PEAK_FADE, 0, 1)


def _one_component(
    cut: windows.Windows, component: int, axes: str, plane: str
) -> tuple[Noise, Array] | None:
    """The noise, and each window's weight for comparing fine detail between planes."""
    order = cut.order
    unit = cut.units[component]
    valid = np.isfinite(cut.means[component])
    means = cut.means[component, valid]
    energies = np.square(cut.coefficients[component, 0, valid])

    def energy(share: Array, expected: Array) -> Array:
        share = (share if share.any() else order > 0).astype(np.float32)
        return np.einsum("wk,k->w", energies, share) / (share * expected).sum(dtype=float)

    detail = energy(order > spectrum.COARSE, np.ones(len(order)))
    if not detail.any():
        return None
    offset = means.min()
    means = (means - offset) / unit
    energies_seen = energies / variance.fit(means, detail, detail)(means)[:, None].astype(
        np.float32
    )
    table = spectrum.autocorrelation(energies_seen, order, cut.shape)
    expected = response_variances(table, [cosines(n) for n in cut.shape]).ravel()
    # The finest frequencies hold the least texture, but of correlated noise too little.
    starts = range(_FINE, _COARSEST_FINE, -1)
    start = next((k for k in starts if _mean(expected[order >= k]) > _ENOUGH_NOISE), _COARSEST_FINE)
    fine = order >= start
    coarser = (order >= max(start - _COARSER_ORDERS, 2)) & (order < start)
    curve = variance.fit(
        means,
        energy(_without_peaks(energies_seen, expected, fine, _FINE_PEAK), expected),
        energy(_without_peaks(energies_seen, expected, coarser, _COARSER_PEAK), expected),
    )
    weights = np.zeros(len(valid))
    weights[valid] = curve.weights**2 / curve(means)
    correlated = np.count_nonzero(table) > 1
    noise = Noise(
        tuple((offset + unit * curve.levels).tolist()),
        tuple((unit**2 * curve.variances).tolist()),
        float(unit * curve.gain),
        float(unit * np.sqrt(curve(means).mean())),
        axes,
        plane,
        tuple(map(tuple, table.tolist())) if correlated else ((1.0,),),
        _across(cut.coefficients[component][..., fine], weights),
    )
    return noise, weights


def _filled(patch: Array) -> Array:
    """Lone missing pixels take a neighbour's value, lest they void every window."""
    missing = ~np.isfinite(patch)
    return np.where(missing, np.roll(patch, 2, axis=-1), patch) if missing.any() else patch


def estimate(patches: Sequence[Array], axes: str, relative_spacing: Sequence[float]) -> Estimate:
    """`patches` are (components, *space), of one shape, and `axes` names their spatial axes."""
    live = [without_flat_regions(patch) for patch in patches]
    skip_flat = not _is_quiet(live)
    plane = windows.plane_axes(patches[0].shape[1:], relative_spacing)
    spatial_axes = "".join(axes[axis] for axis in plane)
    count = len(patches[0])
    silent = Noise((0.0,), (0.0,), 0.0, 0.0, axes, spatial_axes)
    if max(patches[0].shape[1:]) < 3:
        return Estimate((silent,) * count, np.eye(count), skip_flat)
    chosen = live if skip_flat else list(patches)
    cut = windows.cut(chosen, plane)
    for _ in range(_FILLINGS):
        if np.isfinite(cut.means).mean() > _ENOUGH_WINDOWS * np.mean(
            [np.isfinite(p).mean() for p in chosen]
        ):
            break
        chosen = [_filled(patch) for patch in chosen]
        cut = windows.cut(chosen, plane)
    found = [
        _one_component(cut, c, axes, spatial_axes) if has_noise([p[c] for p in patches]) else None
        for c in range(count)
    ]
    mixing = np.eye(count)
    detail = cut.coefficients[:, 0][..., cut.order >= _FINE]
    for a, first in enumerate(found):
        for b, second in enumerate(found[:a]):
            if first and second:
                weights = np.sqrt(first[1] * second[1])
                mixing[a, b] = mixing[b, a] = _correlation(detail[a], detail[b], weights)
    return Estimate(tuple(pair[0] if pair else silent for pair in found), mixing, skip_flat)


def noise_level(planes: Sequence[Array], axes: str, relative_spacing: Sequence[float]) -> float:
    """The noise's standard deviation where most of its energy lies; 0 if none is found.

    Unlike the overall deviation, this hardly depends on how much of the image is dark background.
    """
    alike = [plane[None] for plane in planes if plane.shape == planes[0].shape]
    (noise,) = estimate(alike, axes, relative_spacing).noises
    if not noise.sigma:
        return 0.0
    variances = np.interp(
        np.linspace(0, 1, _QUADRATURE_POINTS), variance.QUANTILES, noise.variances
    )
    return float(np.sqrt(np.average(variances, weights=variances)))
