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

SIGNAL = "object signal"  # the denoised image, turned so that objects are bright
TOP = "object top"  # the level of the object nearby
FAINTEST = "faintest object"  # the least contrast that counts here
STEEP = "steep"  # 1 where the slope is that of an object's edge
CONTRAST = "object contrast"  # from the background to the top
HEIGHT = "object height"  # above the background
SHARE = "object share"  # how far a pixel lies from the background to the top

INSIDE = 0.38  # the share from which a pixel belongs to an object

_SIGNAL_BLUR, _LEVEL_BLUR, _TOP_RADIUS = 1 / 25, 1 / 8, 0.35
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


def blurred(block: Block, plane: Array, filters: Sequence[Taps]) -> Array:
    result = np.empty_like(plane)
    smooth(block, plane, filters, result)
    return result


def box_radii(radius: float, relative_spacing: Sequence[float]) -> tuple[int, ...]:
    return tuple(round(radius / length) for length in relative_spacing)


def _dilated(block: Block, plane: Array, halo: Sequence[int]) -> Array:
    values = block.inside(plane)
    result = plane.copy()
    known = np.isfinite(values)
    sides = [2 * radius + 1 for radius in halo]
    highest = ndimage.maximum_filter(np.where(known, values, -np.inf), sides, mode="nearest")
    np.copyto(block.inside(result), highest, where=known)
    return result


def _size(vectors: Array) -> Array:
    return np.hypot.reduce(vectors, axis=0, initial=0)  # squares could leave float32's range


def signal_step(appearance: Appearance, relative_spacing: tuple[float, ...]) -> Step:
    diameter = appearance.diameter
    fine = gaussians(min(_SIGNAL_BLUR * diameter, _WIDEST_SIGNAL_BLUR), relative_spacing)
    coarse = gaussians(_LEVEL_BLUR * diameter, relative_spacing)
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
        block.create(TOP, 1)[0] = blurred(block, _dilated(block, level, near), coarse)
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
    """The background is a morphological opening, as in the top-hat transform."""
    diameter = appearance.diameter
    radius = box_radii(_BACKGROUND_RADIUS * diameter, relative_spacing)
    before = gaussians(
        _HALO_BLUR * diameter if appearance.has_halos else _NOISE_BLUR, relative_spacing
    )
    after = gaussians(_BACKGROUND_BLUR * diameter, relative_spacing)

    def run(block: Block, _: int) -> None:
        signal = block[SIGNAL][0]
        top = block[TOP][0]
        # The blur may only raise it, or a step in the background would leave a rim.
        raised = np.maximum(signal, blurred(block, signal, before))
        opened = _dilated(block, -_dilated(block, -raised, radius), radius)
        ground = np.maximum(opened, blurred(block, opened, after))
        height = signal - ground
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.minimum(height / np.maximum(top - ground, 0), 1)
        share[(share >= INSIDE) & (height <= _FAINT_RIM * block[FAINTEST][0])] = 0
        share[~np.isfinite(share)] = 0
        share[np.isnan(signal)] = _GAP_SHARE  # a small hole in the data is filled
        block.create(SHARE, 1)[0] = share
        block[STEEP][0][~(height > block[FAINTEST][0])] = 0
        block.create(HEIGHT, 1)[0] = height
        block.create(CONTRAST, 1)[0] = top - ground

    halo = 2 * np.array(radius) + radii(before) + radii(after)
    return Step(
        run,
        tuple(halo.tolist()),
        reads=(SIGNAL, TOP, FAINTEST, STEEP),
        writes=dict.fromkeys((SHARE, STEEP, HEIGHT, CONTRAST), 1),
        pad_width=max(*radii(before), *radii(after)),
        cost=50 + diameter,
        planes=14,
    )


def hole_filling_step(diameter: float, relative_spacing: tuple[float, ...]) -> Step:
    """Nucleoli, and the pale insides of cells that only their outline shows."""
    widest = box_radii(_WIDEST_HOLE * diameter, relative_spacing)

    def run(block: Block, _: int) -> None:
        share = block.inside(block[SHARE][0])
        holes, count = ndimage.label(share < INSIDE)
        if not count:
            return
        boxes = np.array([[(s.start, s.stop) for s in box] for box in ndimage.find_objects(holes)])
        starts, stops = boxes[..., 0], boxes[..., 1]
        is_closed = ((starts > 0) & (stops < share.shape) & (stops - starts <= widest)).all(axis=1)
        is_round = np.bincount(holes.ravel())[1:] > _ROUND_FILL * (stops - starts).prod(axis=1)
        is_deep = np.bincount(holes[share < _GAP_SHARE], minlength=count + 1)[1:] > 0
        is_filled = np.append(False, is_closed & (is_round | ~is_deep))
        share[is_filled[holes]] = 1

    halo = tuple(side + 1 for side in widest)
    return Step(run, halo, reads=(SHARE,), writes={SHARE: 1}, cost=20.0, planes=5)
