"""Which pixels belong to objects: a threshold between the local background and the local top.

Lengths are in typical diameters.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..engine.blocks import IMAGE, SOURCE, Array, Block
from ..engine.steps import Step
from ..filters.smoothing import Taps, gaussians, radii, smooth
from ..filters.stencils import add_central_difference
from .appearance import POLARITIES, Appearance
from .windows import dilated, median

SIGNAL = "object signal"  # the denoised image, turned so that objects are bright
TOP = "object top"  # the level of the object nearby
FAINTEST = "faintest object"  # the least contrast that counts here
STEEP = "steep"  # 1 where the slope is that of an object's edge
CONTRAST = "object contrast"  # from the background to the top
HEIGHT = "object height"  # above the background
SHARE = "object share"  # how far a pixel lies from the background to the top

INSIDE = 0.38  # the share from which a pixel belongs to an object

_SIGNAL_BLUR, _TOP_RADIUS = 1 / 25, 0.35
_WIDEST_SIGNAL_BLUR = 1.2  # pixels; the walls between large cells may be thin
_NOISE_BLUR, _NOISE_WINDOW = 1.0, 6.0  # pixels
# An object of this many pixels across must stand out by so many deviations of the noise, and a
# larger one by fewer.
_SMALL_DIAMETER, _STANDS_OUT, _POWER_PER_AXIS = 8.0, 1.1, 0.35
_STEEPEST_HAZE = 2.5  # faintest contrasts per diameter
_FAINT_RIM = 0.5  # of the faintest contrast

_BACKGROUND_RADIUS, _BACKGROUND_BLUR = 1.25, 0.25
# In bright-field images a halo lies beyond the background. This blur cancels it, but it would also
# fill the gaps of a crowd.
_HALO_BLUR = 0.45

_WIDEST_HOLE = 1.2
_GAP_SHARE = 0.15  # a hole as deep as this, and not round, is the gap between touching objects
_ROUND_FILL = 0.62  # of its bounding box
_BAY_FILL, _BAY_DEPTH = 0.7, 0.4
_BRIDGE = 0.12  # half of the widest gap in the wall of a hollow object


def blurred(block: Block, plane: Array, filters: Sequence[Taps]) -> Array:
    result = np.empty_like(plane)
    smooth(block, plane, filters, result)
    return result


def box_radii(radius: float, relative_spacing: Sequence[float]) -> tuple[int, ...]:
    return tuple(round(radius / length) for length in relative_spacing)


def _size(vectors: Array) -> Array:
    return np.hypot.reduce(vectors, axis=0, initial=0)  # squares could leave float32's range


def signal_step(appearance: Appearance, relative_spacing: tuple[float, ...]) -> Step:
    diameter = appearance.diameter
    fine = gaussians(min(_SIGNAL_BLUR * diameter, _WIDEST_SIGNAL_BLUR), relative_spacing)
    coarse = gaussians(appearance.level_blur * diameter, relative_spacing)
    near = box_radii(_TOP_RADIUS * diameter, relative_spacing)
    noise_blur = gaussians(_NOISE_BLUR, relative_spacing)
    window = gaussians(_NOISE_WINDOW, relative_spacing)
    # From the mean size of the blurred noise to the deviation of white noise that would give it.
    kept = math.prod(taps[0] ** 2 + 2 * sum(tap**2 for tap in taps[1:]) for taps in noise_blur)
    deviations = math.sqrt(math.pi / 2 / kept) * _STANDS_OUT
    for length in relative_spacing:
        deviations *= min(_SMALL_DIAMETER * length / diameter, 1) ** _POWER_PER_AXIS
    sign = POLARITIES[appearance.polarity]

    def run(block: Block, _: int) -> None:
        image, source = (sign * appearance.mixed(block[n], block[SOURCE]) for n in (IMAGE, SOURCE))
        with np.errstate(invalid="ignore", over="ignore"):
            noise = np.abs(blurred(block, source - image, noise_blur))
            faintest = np.maximum(deviations * blurred(block, noise, window), appearance.faintest)
            level = blurred(block, image, coarse)
            slopes = np.zeros((len(relative_spacing), len(level)), block.dtype)
            for stride, length, along in zip(block.strides, relative_spacing, slopes, strict=True):
                add_central_difference(level, stride, block.dtype.type(diameter / length), along)
        block.create(SIGNAL, 1)[0] = blurred(block, image, fine)
        block.create(TOP, 1)[0] = blurred(block, dilated(block, level, near), coarse)
        block.create(FAINTEST, 1)[0] = faintest
        block.create(STEEP, 1)[0] = _size(slopes) > _STEEPEST_HAZE * faintest

    of_top = 2 * np.array(radii(coarse)) + near
    of_noise = np.add(radii(noise_blur), radii(window))
    return Step(
        run,
        tuple((np.maximum(of_top, of_noise) + 1).tolist()),
        reads=(IMAGE, SOURCE),
        writes=dict.fromkeys((SIGNAL, TOP, FAINTEST, STEEP), 1),
        pad_width=max(1, *radii(coarse), *radii(window)),
        cost=60 + diameter,
        planes=2 * len(appearance.mixture) + 14,
    )


def threshold_step(appearance: Appearance, relative_spacing: tuple[float, ...]) -> Step:
    """The background is a morphological opening, as in the top-hat transform.

    On an open ground an object must also stand out from the median.
    """
    diameter = appearance.diameter
    radius = box_radii(_BACKGROUND_RADIUS * diameter, relative_spacing)
    before = gaussians(
        _HALO_BLUR * diameter if appearance.has_halos else _NOISE_BLUR, relative_spacing
    )
    coarse = gaussians(appearance.level_blur * diameter, relative_spacing)
    after = gaussians(_BACKGROUND_BLUR * diameter, relative_spacing)

    def run(block: Block, _: int) -> None:
        signal, top, faintest = (block[name][0] for name in (SIGNAL, TOP, FAINTEST))
        is_open = appearance.has_open_ground
        level = blurred(block, signal, coarse) if is_open else signal
        # The blur may only raise it, or a step in the background would leave a rim.
        raised = np.maximum(signal, blurred(block, signal, before))
        if is_open:
            raised = np.maximum(raised, level)
        opened = dilated(block, -dilated(block, -raised, radius), radius)
        ground = usual = np.maximum(opened, blurred(block, opened, after))
        if is_open:
            usual = blurred(block, median(block, level, [2 * each for each in radius]), after)
        height = signal - ground
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.minimum(height / np.maximum(top - ground, 0), 1)
        share[(share >= INSIDE) & (height <= _FAINT_RIM * faintest)] = 0
        share[~np.isfinite(share)] = 0
        share[np.isnan(signal)] = _GAP_SHARE  # a small hole in the data is filled
        block.create(SHARE, 1)[0] = share
        block[STEEP][0][~(level - usual > faintest)] = 0
        block.create(HEIGHT, 1)[0] = level - usual
        block.create(CONTRAST, 1)[0] = top - usual

    first = np.maximum(radii(before), radii(coarse) if appearance.has_open_ground else 0)
    halo = 2 * np.array(radius) + first + radii(after)
    return Step(
        run,
        tuple(halo.tolist()),
        reads=(SIGNAL, TOP, FAINTEST, STEEP),
        writes=dict.fromkeys((SHARE, STEEP, HEIGHT, CONTRAST), 1),
        pad_width=max(*radii(before), *radii(coarse), *radii(after)),
        cost=50 + diameter,
        planes=14,
    )


def _holes(
    is_open: Array, is_deep: Array, widest: Sequence[int], fills_bays: bool, any_shape: bool
) -> Array:
    """Return the regions of `is_open` that lie within an object."""
    holes, count = ndimage.label(is_open)
    if not count:
        return is_open
    boxes = np.array([[(s.start, s.stop) for s in box] for box in ndimage.find_objects(holes)])
    starts, stops = boxes[..., 0], boxes[..., 1]
    sides = stops - starts
    fill = np.bincount(holes.ravel())[1:] / sides.prod(axis=1)
    is_shallow = np.bincount(holes[is_deep], minlength=count + 1)[1:] == 0
    borders = (starts == 0).sum(axis=1) + (stops == holes.shape).sum(axis=1)
    is_hole = (borders == 0) & ((fill > _ROUND_FILL) | is_shallow | any_shape)
    if fills_bays:
        # Only half of a disc: a line or a wedge may be the wall between two objects.
        is_bay = (fill > _BAY_FILL) & (sides.min(axis=1) > _BAY_DEPTH * sides.max(axis=1))
        is_hole |= (borders == 1) & (is_bay | any_shape)
    return np.append(False, is_hole & (sides <= widest).all(axis=1))[holes]


def hole_filling_step(appearance: Appearance, relative_spacing: tuple[float, ...]) -> Step:
    """Nucleoli, and the pale insides of cells that only their outline shows."""
    widest = box_radii(_WIDEST_HOLE * appearance.diameter, relative_spacing)
    bridge = box_radii(_BRIDGE * appearance.diameter, relative_spacing)
    box, bays = [2 * radius + 1 for radius in bridge], appearance.fills_at_border

    def run(block: Block, _: int) -> None:
        share = block.inside(block[SHARE][0])
        is_deep = share < _GAP_SHARE
        if appearance.is_hollow:  # a wall may have gaps, which thickening it closes
            is_open = ndimage.minimum_filter(share < INSIDE, box)
            within = _holes(is_open, is_deep, widest, bays, any_shape=False)
            share[ndimage.maximum_filter(within, box)] = 1
        share[_holes(share < INSIDE, is_deep, widest, bays, appearance.is_hollow)] = 1

    halo = np.add(widest, 1)
    if appearance.is_hollow:
        halo = 2 * (halo + bridge)
    return Step(run, tuple(halo.tolist()), reads=(SHARE,), writes={SHARE: 1}, cost=20.0, planes=5)
