"""Splitting touching objects by a watershed of the distance map, as links between neighbours.

Each pixel is linked to its steepest way up, and to any neighbour whose peak is hardly parted from
its own. An object is a connected component of the links. Unlike flooding, that needs no order over
the whole image, so it tiles exactly. Lengths are in typical diameters.
"""

import numpy as np
from scipy import ndimage

from ..engine.blocks import Array, Block
from ..engine.compiling import kernel
from ..engine.steps import Step
from ..filters.smoothing import gaussians, radii
from .appearance import Appearance
from .foreground import INSIDE, SHARE, STEEP, blurred, box_radii

RELIEF = "object relief"
LINKS = "links"

# The bits of a pixel in LINKS. The next three join it to its successor along each spatial axis.
IS_INSIDE = 1
IS_CERTAIN = 2  # it lies on a true edge of something that is not too thin
FIRST_LINK = 4

_DEEPEST = 0.7  # distances are cut off here
_SHARE_POWER = 0.5  # a dark line between two objects lowers the relief too
_LEAST_BLUR = 0.6  # pixels
_LONGEST_CLIMB = 0.6
_PEAK_RADIUS = 0.2  # a peak with higher ground within this is none
_SADDLE = 0.88  # two peaks are one object if the pass between them has this share of the lower
_THINNEST = 0.1  # the lowest peak of an object


def relief_step(appearance: Appearance, relative_spacing: tuple[float, ...]) -> Step:
    diameter = appearance.diameter
    deepest = _DEEPEST * diameter
    blur = gaussians(max(appearance.relief_blur * diameter, _LEAST_BLUR), relative_spacing)

    def run(block: Block, _: int) -> None:
        share = block.inside(block[SHARE][0])
        inside = share >= INSIDE
        depth = np.full(share.shape, deepest)
        if inside.any() and not inside.all():
            depth = np.minimum(ndimage.distance_transform_edt(inside, relative_spacing), deepest)
        heights = np.where(inside, depth * np.maximum(share, 0) ** _SHARE_POWER, 0)
        (relief,) = block.load(RELIEF, heights[None])
        relief[:] = blurred(block, relief, blur)
        block.inside(relief)[~inside] = 0

    halo = np.add(box_radii(deepest, relative_spacing), radii(blur)) + 1
    return Step(
        run,
        tuple(halo.tolist()),
        reads=(SHARE,),
        writes={RELIEF: 1},
        pad_width=max(1, *radii(blur)),
        cost=150.0,
        planes=22,
    )


@kernel
def _steepest_ascent(relief: Array, strides: Array, relative_spacing: Array, uphill: Array) -> None:
    """The offset to each pixel's steepest neighbour, or 0. On a plateau it is a later pixel."""
    for i in range(len(relief)):
        uphill[i], steepest = 0, -1.0
        if not relief[i] > 0:
            continue
        for axis in range(len(strides)):
            for offset in (-strides[axis], strides[axis]):
                slope = (relief[i + offset] - relief[i]) / relative_spacing[axis]
                if slope > steepest and (slope > 0 or (slope == 0 and offset > 0)):
                    uphill[i], steepest = offset, slope


@kernel
def _climb(uphill: Array, strides: Array, limits: Array, summits: Array) -> None:
    """Find where each pixel's way up ends, after at most `limits` steps along each axis."""
    taken = np.zeros(len(strides), np.int64)
    for i in range(len(uphill)):
        place = i
        taken[:] = 0
        while uphill[place]:
            axis = 0
            while strides[axis] != abs(uphill[place]):
                axis += 1
            if taken[axis] == limits[axis]:
                break
            taken[axis] += 1
            place += uphill[place]
        summits[i] = place


@kernel
def _link(relief: Array, uphill: Array, summits: Array, strides: Array, links: Array) -> None:
    for i in range(len(relief)):
        links[i] = 0
        if not relief[i] > 0:
            continue
        links[i] = IS_INSIDE
        for axis in range(len(strides)):
            j = i + strides[axis]
            if not relief[j] > 0:
                continue
            is_on_the_way = uphill[i] == j - i or uphill[j] == i - j
            lower_peak = min(relief[summits[i]], relief[summits[j]])
            is_shallow = min(relief[i], relief[j]) >= _SADDLE * lower_peak
            if is_on_the_way or is_shallow or summits[i] == summits[j]:
                links[i] += FIRST_LINK << axis


@kernel
def _highest_nearby(relief: Array, place: int, shape: Array, radius: Array) -> int:
    """Find the highest pixel within a box. `shape` and `radius` have three axes."""
    z, y, x = place // (shape[1] * shape[2]), place // shape[2] % shape[1], place % shape[2]
    best = place
    for k in range(max(z - radius[0], 0), min(z + radius[0] + 1, shape[0])):
        for j in range(max(y - radius[1], 0), min(y + radius[1] + 1, shape[1])):
            row = (k * shape[1] + j) * shape[2]
            for i in range(row + max(x - radius[2], 0), row + min(x + radius[2] + 1, shape[2])):
                if relief[i] > relief[best]:
                    best = i
    return best


@kernel
def _leap(relief: Array, uphill: Array, shape: Array, radius: Array, summits: Array) -> None:
    """A bump on a ridge takes the summit of the higher ground beside it.

    On its own it would be shallow against the objects at both ends of the ridge, and join them.
    """
    onward = summits.copy()
    for i in range(len(relief)):
        is_peak = relief[i] > 0 and not uphill[i]
        onward[i] = summits[_highest_nearby(relief, i, shape, radius)] if is_peak else i
    for i in range(len(relief)):
        summits[i] = onward[summits[i]]


def link_step(diameter: float, relative_spacing: tuple[float, ...]) -> Step:
    limits = np.maximum(box_radii(_LONGEST_CLIMB * diameter, relative_spacing), 1)
    radius = np.array(box_radii(_PEAK_RADIUS * diameter, relative_spacing))

    def run(block: Block, _: int) -> None:
        relief = block[RELIEF][0]
        strides = np.array(block.strides)
        uphill, summits = np.empty((2, len(relief)), np.intp)
        _steepest_ascent(relief, strides, np.array(relative_spacing), uphill)
        _climb(uphill, strides, limits, summits)
        is_thick = relief[summits] > _THINNEST * diameter
        missing = (3 - block.ndim, 0)
        shape = np.pad(block.shape, missing, constant_values=1)
        _leap(relief, uphill, shape, np.pad(radius, missing), summits)
        links = np.empty(len(relief), np.uint8)
        _link(relief, uphill, summits, strides, links)
        links[is_thick & (block[STEEP][0] > 0)] |= IS_CERTAIN
        block.create(LINKS, 1)[0] = links

    halo = tuple((2 * limits + radius + 2).tolist())
    return Step(run, halo, reads=(RELIEF, STEEP), writes={LINKS: 1}, cost=diameter, planes=12)
