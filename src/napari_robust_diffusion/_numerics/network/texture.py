"""Giving a channel its floors, and a decision on the grain of each component."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..engine.blocks import Array
from ..filters.colour import transformed
from .channel import OPPONENT, Channel, planes_of
from .evidence import Evidence, Witnesses, is_as_fine_as_noise, is_drawing
from .features import band_sizes, floor_of
from .grain import Grain

Pairs = Sequence[tuple[Array, Array]]

_TRIAL_PIXELS = 1 << 16
_BEYOND_GRAIN = 3.0  # its standard deviations a pixel


def _seen(channel: Channel, patch: Array) -> Array:
    return channel.entered(patch.reshape(len(patch), -1, patch.shape[-1]), False)[1]


def _for_trial(patches: Sequence[Array]) -> list[Array]:
    """Return about `_TRIAL_PIXELS` of the patches, in pieces as large as they allow."""
    height, width = patches[0].shape[1:]
    count = max(_TRIAL_PIXELS // (height * width), 1)
    rows = max(_TRIAL_PIXELS // width, min(height, width) // 4)
    top = max(height - rows, 0) // 2
    spread = patches[:: max(len(patches) // count, 1)]
    return [np.ascontiguousarray(patch[:, top : top + rows]) for patch in spread]


def _of_component(pairs: Callable[[], Pairs], component: int) -> Pairs:
    return [(first[component], second[component]) for first, second in pairs()]


def with_texture(
    channel: Channel,
    patches: Sequence[Array],
    texture: str,
    frame_pairs: Callable[[], Pairs],
    denoise: Callable[[Channel, Sequence[Array]], Sequence[Array]],
) -> Channel:
    """`texture` is the user's wish. `frame_pairs` and `denoise` are called only at need."""
    components = range(channel.components)
    seen = [_seen(channel, patch) for patch in patches]
    sizes = [np.hstack([band_sizes(each[c]) for each in seen]) for c in components]
    undecided = replace(channel, floors=tuple(map(floor_of, sizes)))
    if texture == "remove":
        return replace(undecided, grains=(Grain("remove", "chosen"),) * len(components))

    @cache
    def frames() -> Pairs:
        return [(_seen(channel, a), _seen(channel, b)) for a, b in frame_pairs()]

    @cache
    def trial() -> Pairs:
        parts = _for_trial(patches)
        results = denoise(undecided, parts)
        if channel.is_opponent:
            results = [transformed(OPPONENT, result) for result in results]
        return [(_seen(channel, part), result) for part, result in zip(parts, results, strict=True)]

    grains: list[Grain] = []
    floors = list(undecided.floors)
    faintest = list(undecided.faintest_edges)
    for c in components:
        planes = [each[c] for each in seen]
        witnesses = Witnesses(
            planes, sizes[c], partial(_of_component, frames, c), partial(_of_component, trial, c)
        )
        evidence = Evidence(witnesses, floors[c])
        if channel.is_opponent and c:  # the colours follow the luminance
            grain = grains[0]
        elif is_drawing(planes_of(patches, c), channel.has_padding):
            grain = Grain("keep", "drawing")
        elif texture == "keep":
            grain = Grain("keep", "chosen")
        else:
            grain = evidence.decision()
        grains.append(grain)
        if grain.is_kept:
            floors[c] = evidence.noise_floor(grain.reason)
        # What may be noise is kept, but has no edges and no objects.
        if grain.is_all_there_is and is_as_fine_as_noise(planes):
            faintest[c] = max(faintest[c], _BEYOND_GRAIN * float(np.nanstd(planes, dtype=float)))
    return replace(
        channel, floors=tuple(floors), grains=tuple(grains), faintest_edges=tuple(faintest)
    )
