"""A bounded sample of an array, on which every whole-image statistic is measured.

Where the patches lie depends on the shape alone: not on chunks or values. They are placed
symmetrically, so a flipped or transposed image gives the same statistics.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .._numerics.engine.blocks import Array
from .._numerics.noise.robust_statistics import flat_regions
from .boxes import extent
from .images import is_lazy, is_wide_integer, precision_for
from .layout import Box, Frame, Layout
from .progress import ProgressToken

PIXELS = 1 << 18  # per channel

_PATCH_SIDE = {1: 4096, 2: 128, 3: 32, 4: 16}
_FEWEST_FRAMES, _MOST_FRAMES = 4, 64
_SPREAD = ((0.5, 0.5), (0.25, 0.25), (0.75, 0.4), (0.4, 0.75))  # the middles of wide patches
_TOO_EMPTY = 0.05
_WIDER_SEARCH = 16

_NEARLY_WHOLE = 1.25  # an axis within this many budgets is taken whole
_ONE_STRETCH = 1.5  # a budget under this many patch sides is spent in the middle
_SPARSE = 8  # the axis is so many times as long as its patches together
_PATCHES_PER_AXIS, _SMALLEST_PATCH = 4, 16
_FOR_ONE_NUMBER = PIXELS // 4
_THIN_SIDE = 4


def _intervals(length: int, budget: float, side: int) -> list[slice]:
    """Mirror-symmetric stretches of an axis that cover about `budget` pixels."""
    if length <= _NEARLY_WHOLE * budget:
        return [slice(0, length)]
    if budget < _ONE_STRETCH * side:
        side = round(budget)
        start = (length - side) // 2
        return [slice(start, length - start)]
    count = max(round(budget / side / 2), 1)
    side = min(round(budget / count / 2), side)
    starts = [int((k + 0.5) * length / count / 2 - side / 2) for k in range(count)]
    if length > _SPARSE * count * side:
        # On a multiple of its side, a patch seldom straddles chunks.
        starts = [start - start % side for start in starts]
    starts += [length - side - start for start in reversed(starts)]
    return [slice(start, start + side) for start in starts]


def _side_for(size: Sequence[int], pixels: float) -> float:
    """Return the length that the long axes may each have, once the short ones are taken whole."""
    side = 0.0
    for taken, length in enumerate(sorted(size)):
        side = pixels ** (1 / (len(size) - taken))
        if length > side:
            break
        pixels /= length
    return side


def boxes(size: Sequence[int], pixels: float) -> list[Box]:
    """Patches of about `pixels` in all. Short axes are taken whole; the others share the rest."""
    budget = _side_for(size, pixels)
    side = min(_PATCH_SIDE[len(size)], max(round(budget / _PATCHES_PER_AXIS), _SMALLEST_PATCH))
    return list(product(*(_intervals(n, budget, side) for n in size)))


def spread_frames(layout: Layout, channel: int, pixels: int) -> list[Frame]:
    """Frames spread evenly over the channel: a few if they are large, more if they are small."""
    position = layout.channel_position
    shape = tuple(1 if p == position else n for p, n in enumerate(layout.outer_shape))
    total = math.prod(shape)
    count = min(
        total, max(_FEWEST_FRAMES, min(pixels // math.prod(layout.spatial_shape), _MOST_FRAMES))
    )
    picks = [(2 * k + 1) * total // (2 * count) for k in range(count)]
    frames = [[int(i) for i in np.unravel_index(pick, shape)] if shape else [] for pick in picks]
    return [tuple(channel if p == position else i for p, i in enumerate(f)) for f in frames]


def places(
    layout: Layout, channel: int, pixels: int, split: bool = False
) -> list[tuple[Frame, Box]]:
    """Choose the places of a sample. With `split`, a short axis is cut into patches too."""
    frames = spread_frames(layout, channel, pixels)
    found = boxes(layout.spatial_shape, pixels / len(frames))
    if split:
        found = [part for box in found for part in _equal_parts(box)]
    return list(product(frames, found))


def wide_places(layout: Layout, channel: int, pixels: int) -> list[tuple[Frame, Box]]:
    """A few large patches of planes, for things that a small one would not hold."""
    frames = spread_frames(layout, channel, pixels)
    height, width = layout.spatial_shape
    budget = pixels // len(frames)
    if height * width <= budget:
        return list(product(frames, [layout.whole]))
    parts = max(_FEWEST_FRAMES // len(frames), 1)
    rows = min(height, max(math.isqrt(budget // parts), budget // parts // width))
    columns = min(width, budget // parts // rows)
    found: list[tuple[Frame, Box]] = []
    for k, frame in enumerate(frames * parts):
        down, across = _SPREAD[k % len(_SPREAD)]
        top = min(max(round(down * height - rows / 2), 0), height - rows)
        left = min(max(round(across * width - columns / 2), 0), width - columns)
        found.append((frame, (slice(top, top + rows), slice(left, left + columns))))
    return found


def middle(size: Sequence[int], pixels: float) -> Box:
    """Return one box of about so many pixels. Short axes are taken whole."""
    side = _side_for(size, pixels)
    starts = [max(n - math.ceil(side), 0) // 2 for n in size]
    return tuple(slice(start, n - start) for start, n in zip(starts, size, strict=True))


def corner(size: Sequence[int], pixels: int) -> Box:
    """Return a box of about so many pixels. Its planes are wide, as small ones are slower."""
    depths = [min(n, _THIN_SIDE) for n in size[:-2]]
    budget = pixels // math.prod(depths)
    sides = [*depths, *(min(n, math.isqrt(budget) if size[1:] else budget) for n in size[-2:])]
    return tuple(slice(0, n) for n in sides)


def _equal_parts(box: Box) -> list[Box]:
    sides = [n // max(n // _PATCH_SIDE[len(box)], 1) for n in extent(box)]
    starts = [
        range(part.start, part.stop - side + 1, side) for part, side in zip(box, sides, strict=True)
    ]
    return [
        tuple(slice(a, a + n) for a, n in zip(corner, sides, strict=True))
        for corner in product(*starts)
    ]


def read(
    image: Any, layout: Layout, where: Sequence[tuple[Frame, Box]], token: ProgressToken
) -> list[Array]:
    """Patches of the shape (components, *box), in the working precision."""
    indexes = [layout.index(frame, box) for frame, box in where]
    if is_lazy(image):
        from .lazy_arrays import read_parts

        parts = read_parts(image, indexes, token)
    else:
        parts = [image[index] for index in indexes]
    dtype = precision_for(image.dtype, parts)
    return [np.array(layout.planes(p)[: layout.components], dtype, order="C") for p in parts]


def live_share(patch: Array) -> float:
    return float(np.mean([np.isfinite(plane) & ~flat_regions(plane) for plane in patch]))


def sample(
    image: Any, layout: Layout, channel: int, token: ProgressToken, pixels: int | None = None
) -> list[Array]:
    """Patches of one channel. If they are nearly all padding, it looks further, once."""
    token.check()
    if pixels is None:  # for one number, a quarter will do once the image cannot be taken whole
        pixels = PIXELS if math.prod(layout.spatial_shape) <= PIXELS else _FOR_ONE_NUMBER
    where = places(layout, channel, pixels)
    patches = read(image, layout, where, token)
    if all(live_share(patch) < _TOO_EMPTY for patch in patches):
        wider = places(layout, channel, max(pixels, PIXELS) * _WIDER_SEARCH)
        if wider != where:
            found = read(image, layout, wider, token)
            patches = [patch for patch in found if _varies(patch)] or patches
    return patches


def frame_pairs(
    image: Any, layout: Layout, channel: int, token: ProgressToken
) -> list[tuple[Array, Array]]:
    """Return patches of one channel, each with the same place at the next time point."""
    axis = layout.axes.find("T")
    if axis not in layout.outer or layout.shape[axis] < 2:
        return []
    position = layout.outer.index(axis)

    def at(frame: Frame, later: int) -> Frame:
        time = min(frame[position], layout.shape[axis] - 2) + later
        return (*frame[:position], time, *frame[position + 1 :])

    where = wide_places(layout, channel, _FOR_ONE_NUMBER) if len(layout.space) == 2 else []
    both = [(at(frame, later), box) for frame, box in where for later in (0, 1)]
    patches = read(image, layout, both, token) if both else []
    return list(zip(patches[::2], patches[1::2], strict=True))


def large_integers(image: Any, layout: Layout, token: ProgressToken) -> list[Array]:
    """Return patches of the channels whose integers are too large to filter in float32."""
    channels = range(layout.channels) if is_wide_integer(image.dtype) else ()
    patches = (p for c in channels for p in sample(image, layout, c, token, _FOR_ONE_NUMBER))
    return [patch for patch in patches if patch.dtype == np.float64]


def _varies(patch: Array) -> bool:
    values = patch[np.isfinite(patch)]
    return bool(values.size and values.min() < values.max())


def is_constant(layout: Layout, patches: Sequence[Array]) -> bool:
    """Whether the patches show that the channel holds nothing to filter."""
    seen = sum(patch[0].size for patch in patches)
    flat = not any(_varies(plane) for patch in patches for plane in patch)
    return flat and seen * _WIDER_SEARCH >= math.prod(layout.spatial_shape)
