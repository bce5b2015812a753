"""Settling what the objects of a sample look like, by votes and then by trying them out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.blocks import Array
from ..noise.robust_statistics import finite, flat_regions
from . import appearance, background, trial
from .appearance import Appearance, Votes
from .background import QUIET, STRONG
from .sample import Sample
from .trial import Trial

_PADDING_GAP = 0.25  # below the data, as a share of its range
_BRIGHT_FIELD = 0.3  # the least usual brightness of a stained section, as a share of its greatest
_STAINED = 0.97  # green passes less than this share of red and of blue
_LIFT = 0.03  # of white; it keeps the logarithm of black finite
_DENSE_TISSUE, _TISSUE_POWER = 0.2, 1.6

_BLUR = 1 / 12  # in diameters, of both the level and the relief

_COARSE_SMOOTHING, _NEARLY_AS_WELL = 4.0, 0.1
_COARSER, _MUCH_COARSER = 1.5, 2.5
_THIN, _PIECES, _SURELY_ROUND, _ROUNDER = 0.62, 0.82, 0.88, 0.03  # of the roundness
_RIVAL = 0.3  # of the winner's support
_EXPLAINED, _EXPLAINED_IN_STAIN = 0.77, 0.6


def as_released(
    sample: Sample, mixture: tuple[float, ...], diameter: float | None, polarity: str | None
) -> Appearance:
    """Return what recipes up to format 3 measure: the votes alone decide."""
    used = np.flatnonzero(mixture)
    planes = [np.tensordot(np.take(mixture, used), patch[used], 1) for patch in sample.denoised]
    votes = appearance.votes(planes, sample.map_pair)
    polarity = polarity or max(votes, key=lambda each: votes[each].support())
    found = Appearance(diameter or votes[polarity].typical_diameter(), polarity, mixture)
    return background.as_released(found, sample)


def _padding(sample: Sample) -> float | None:
    """Return the value of flat regions that lie far below all noisy data."""
    flats, lives = [], []
    for noisy, denoised in zip(sample.noisy, sample.denoised, strict=True):
        is_flat = flat_regions(noisy[0])
        flats.append(finite(noisy[0][is_flat]))
        lives.append(finite(denoised[0][~is_flat & (noisy[0] != denoised[0])]))
    flat, live = np.concatenate(flats), np.concatenate(lives)
    if not (flat.size and live.size):
        return None
    low, high = appearance.value_range([live])
    return float(flat.min()) if flat.min() < low - _PADDING_GAP * (high - low) else None


def _stain(sample: Sample) -> appearance.Stain | None:
    """Recognise haematoxylin, with or without eosin: a bright field that absorbs green most."""
    pixels = np.hstack([patch.reshape(len(patch), -1) for patch in sample.denoised])
    pixels = pixels[:, np.isfinite(pixels).all(axis=0)].astype(float)
    if len(pixels) != 3 or not pixels.size or pixels.min() < 0:
        return None
    red, green, blue = pixels.mean(axis=1)
    white, usual, darkest = np.quantile(pixels[0], (0.95, 0.5, 1 - STRONG)).tolist()
    is_lit = np.quantile(pixels.max(axis=0), QUIET) > _BRIGHT_FIELD * pixels.max()
    if not (is_lit and green < _STAINED * min(red, blue) and white > darkest):
        return None
    stain = appearance.Stain(white, _LIFT * float(pixels.max()))
    usual, densest = stain.density(np.array([usual, darkest]))
    return replace(stain, power=_TISSUE_POWER) if usual > _DENSE_TISSUE * densest else stain


@dataclass(frozen=True)
class _Search:
    """A sample, and what is known of its objects before any vote."""

    sample: Sample
    plain: Appearance
    signals: Sequence[Array]
    diameter: float | None
    polarity: str | None

    def coarse_votes(self, skips_grain: bool = False) -> dict[str, Votes]:
        return appearance.votes(
            self.signals,
            self.sample.map_pair,
            _COARSE_SMOOTHING,
            knows_lighting=True,
            skips_grain=skips_grain,
        )

    def winner(self, votes: dict[str, Votes]) -> str:
        return self.polarity or max(votes, key=lambda each: votes[each].support())

    def has_rival(self, votes: dict[str, Votes]) -> bool:
        weaker, stronger = sorted(each.support() for each in votes.values())
        return self.polarity is None and weaker > _RIVAL * stronger

    def tried(
        self, polarity: str, size: float, has_open_ground: bool = False, is_hollow: bool = False
    ) -> Trial:
        trying = replace(
            self.plain,
            polarity=polarity,
            diameter=self.diameter or min(size, appearance.LARGEST_DIAMETER),
            has_open_ground=has_open_ground,
            is_hollow=is_hollow,
        )
        return trial.tried(trying, self.sample)


def _is_doubtful(found: Trial, has_rival: bool = False) -> bool:
    least = _EXPLAINED if found.appearance.stain is None else _EXPLAINED_IN_STAIN
    is_odd = found.explained < least or has_rival or found.roundness < _THIN
    return is_odd and found.roundness < _SURELY_ROUND


def _is_clearly_rounder(other: Trial, best: Trial) -> bool:
    return bool(other.masks) and other.roundness > max(_SURELY_ROUND, best.roundness + _ROUNDER)


def _without_background(search: _Search, best: Trial) -> Trial | None:
    """Some of the objects may be the ground between the halos of the others."""
    found = best.appearance
    if found.has_open_ground or not best.is_flooded():
        return None
    other = search.tried(found.polarity, found.diameter, has_open_ground=True)
    return other if _is_clearly_rounder(other, best) else None


def _within_halos(search: _Search, best: Trial, votes: dict[str, Votes]) -> Trial | None:
    """Thin objects may be the halos around the true ones."""
    if best.roundness >= _THIN or search.polarity:
        return None
    (polarity,) = votes.keys() - {best.appearance.polarity}
    other = search.tried(polarity, votes[polarity].typical_diameter())
    if not _is_clearly_rounder(other, best) and search.diameter is None:
        other = search.tried(polarity, search.coarse_votes()[polarity].typical_diameter())
    return other if _is_clearly_rounder(other, best) else None


def _beyond_texture(search: _Search, best: Trial) -> tuple[Trial, bool]:
    """The objects may be the texture of larger ones, or the grain of the background.

    Return the better trial, and whether it is still doubtful.
    """
    is_grain = best.is_flooded()
    votes = search.coarse_votes(skips_grain=is_grain)
    polarity = search.winner(votes)
    size = votes[polarity].typical_diameter()
    growth = size / best.appearance.diameter
    if not votes[polarity].support() or not (is_grain or growth > _COARSER):
        return best, True
    other = search.tried(polarity, size)
    if _is_clearly_rounder(other, best) and other.explained > best.explained - _NEARLY_AS_WELL:
        return other, False
    # A clump of true objects is larger too, but less round than its members.
    is_whole = is_grain or other.roundness > best.roundness - _NEARLY_AS_WELL
    is_likely = (growth > _MUCH_COARSER and is_whole) or (
        is_grain and other.appearance.has_open_ground
    )
    if is_likely and best.explained - _NEARLY_AS_WELL < other.explained < 1:
        return other, is_grain or _is_doubtful(other, search.has_rival(votes))
    return best, True


def _as_rings(search: _Search, best: Trial) -> Trial | None:
    """The objects may be pieces of the walls of hollow ones."""
    found = best.appearance
    if found.stain or best.roundness > _PIECES:
        return None
    size = trial.ring_diameter(best, search.sample.relative_spacing)
    if size is None:
        return None
    other = search.tried(found.polarity, size, found.has_open_ground, is_hollow=True)
    return other if other.masks and other.roundness > _PIECES + _ROUNDER else None


def measured(
    sample: Sample,
    mixture: tuple[float, ...],
    is_colour: bool,
    diameter: float | None,
    polarity: str | None,
) -> tuple[Appearance, bool]:
    """Return the appearance, and whether what it finds is unlike objects."""
    stain = _stain(sample) if is_colour and polarity != "bright" else None
    plain = Appearance(
        appearance.USUAL_DIAMETER,
        "dark",
        mixture,
        padding=_padding(sample),
        stain=stain,
        fills_at_border=True,
        level_blur=_BLUR,
        relief_blur=_BLUR,
    )
    search = _Search(sample, plain, sample.signals(plain), diameter, "dark" if stain else polarity)
    votes = appearance.votes(search.signals, sample.map_pair, knows_lighting=True)
    winner = search.winner(votes)
    best = search.tried(winner, votes[winner].typical_diameter())
    if other := _without_background(search, best):
        return other.appearance, False
    is_doubtful = _is_doubtful(best, search.has_rival(votes))
    if is_doubtful and (other := _within_halos(search, best, votes)):
        return other.appearance, False
    if is_doubtful and diameter is None:
        best, is_doubtful = _beyond_texture(search, best)
    if other := _as_rings(search, best):
        return other.appearance, _is_doubtful(other)
    return best.appearance, is_doubtful
