"""Guessing which layers are a clean and a noisy image of one field."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..._api.engine import Array
from ..._api.public.scoring import correlation, roughness
from ..inputs.layer_facts import FILE, OUTPUT, level_zero
from ..live.live_data import picture_of

_CLEAN_WORDS = {
    "clean",
    "gt",
    "truth",
    "reference",
    "ref",
    "target",
    "average",
    "avg",
    "mean",
    "high",
    "long",
    "good",
}
_NOISY_WORDS = {"noisy", "noise", "raw", "input", "single", "low", "short", "quick"}
_SIDE = 256  # of the part of the middle plane that is looked at
_MOST_CANDIDATES = 8
_RELATED = 0.5  # the least correlation of one field's two images


def _hint(layer: Any) -> int:
    """Positive if the name says clean, and negative if it says noisy."""
    words = set(re.findall("[a-z]+", layer.name.lower()))
    return len(words & _CLEAN_WORDS) - len(words & _NOISY_WORDS)


def _glimpse(layer: Any) -> Array:
    data = level_zero(layer)
    plane = [n // 2 for n in data.shape[: layer.ndim - 2]]
    starts = [max(n - _SIDE, 0) // 2 for n in data.shape[layer.ndim - 2 : layer.ndim]]
    part = np.asarray(data[(*plane, *(slice(start, start + _SIDE) for start in starts))])
    return part[..., 1] if layer.rgb else part


def _are_channels(first: Any, second: Any) -> bool:
    places = [layer.metadata.get(FILE) for layer in (first, second)]
    return all(places) and all(places[0][key] == places[1][key] for key in ("path", "series"))


def likely_pair(images: Sequence[Any], selected: Sequence[Any]) -> tuple[Any, Any]:
    """The clean layer and the noisy one. Either is None if there is none."""
    originals = [layer for layer in images if OUTPUT not in layer.metadata] or list(images)
    at_hand = [layer for layer in originals if picture_of(layer) is None]
    real = [layer for layer in at_hand if np.dtype(level_zero(layer).dtype).kind in "biuf"]
    # The selected layers first, and then from the top of the list.
    real.reverse()
    candidates = sorted(real, key=lambda layer: layer not in selected)[:_MOST_CANDIDATES]
    for pair in combinations(candidates, 2):
        if level_zero(pair[0]).shape != level_zero(pair[1]).shape or _are_channels(*pair):
            continue
        glimpses = {layer: _glimpse(layer) for layer in pair}
        if correlation(*glimpses.values()) >= _RELATED:
            clean, noisy = sorted(pair, key=lambda each: (-_hint(each), roughness(glimpses[each])))
            return clean, noisy
    return max(candidates, key=_hint, default=None), None
