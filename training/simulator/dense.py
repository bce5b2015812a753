"""Specimens that are as fine and as even as noise. Each kind includes the blur of its optics."""

import math

import numpy as np

from .chance import (
    Array,
    Chance,
    blurred,
    filtered,
    frequencies,
    normalised,
    soft_step,
    standardised,
)
from .specimens import Grid, bodies, filaments, specimen, striations

# The least blur, in pixels, of a specimen that one picture can tell from its photons, and of any.
RESOLVED, PIXEL_SHARP = 0.7, 0.15
_SHARP = 0.5


def _width(r: Chance, finest: float, widest: float) -> float:
    """Draw a blur. If it may be as sharp as a pixel, it often is."""
    return r.uniform(finest, _SHARP if finest < _SHARP and r.happens(0.6) else widest)


def _blurred_in_space(r: Chance, image: Array, sigma: float, grid: Grid) -> Array:
    return blurred(image, sigma, min(sigma * r.log_uniform(0.8, 3) / grid.step, 3))


def _random_field(r: Chance, grid: Grid, finest: float) -> Array:
    """A unit field: blurred, with a ring in its spectrum as under defocus, or with many sizes."""
    size = _width(r, finest, r.pick({2.2: 4, 3.5: 1}))
    field = r.white(grid.shape)
    kind = r.pick({"blurred": 6, "ring": 2, "fractal": 2})
    if kind == "fractal":
        field = r.fractal(grid.shape, grid.step, r.uniform(0.2, 1.2), r.log_uniform(4, 30))
        size = r.uniform(finest, 1.3)
    field = _blurred_in_space(r, field, size, grid)
    if kind == "ring":
        field -= r.uniform(0.5, 1) * blurred(field, size * r.uniform(1, 2) + 0.5)
    return standardised(field)


def emitters(r: Chance, grid: Grid, finest: float) -> Array:
    """Beads, molecules and gold labels, from crowded to overlapping."""
    density = r.log_uniform(0.002, 0.15) if grid.is_volume else r.log_uniform(0.008, 0.6)
    count = int(density * math.prod(grid.shape))
    points = r.uniform(0, 1, (count, 3)) * np.multiply(
        grid.shape, (grid.step * grid.is_volume, 1, 1)
    )
    if r.happens(0.5):
        points = np.floor(points)
    image = grid.splat(points, np.exp(r.normal(0, r.uniform(0.05, 0.8), count)))
    return _blurred_in_space(r, image, _width(r, finest, 1.6), grid)


def grain(r: Chance, grid: Grid, finest: float) -> Array:
    """Chromatin, granules, stained tissue and carbon film."""
    field = r.log_uniform(0.05, 0.5) * _random_field(r, grid, finest)
    return np.exp(field) if r.happens(0.5) else np.abs(1 + field)


def sponge(r: Chance, grid: Grid, finest: float) -> Array:
    """Two phases: pores, packed particles, or the walls between them."""
    field = _random_field(r, grid, 1.0)
    has_walls = r.happens(0.25)
    field = r.uniform(0.2, 0.7) - abs(field) if has_walls else field - r.uniform(-0.7, 1.2)
    solid = _blurred_in_space(r, soft_step(field, 0.1), r.uniform(finest, 1.1), grid)
    return solid + r.log_uniform(0.03, 2)


def lattice(r: Chance, grid: Grid, finest: float) -> Array:
    """Crystals, diatoms and muscle: one to four waves, or a peak wherever they meet."""
    z, y, x = grid.positions(r, r.log_uniform(0.01, 3), r.uniform(20, 50))
    period = r.log_uniform(2.2 + 1.5 * finest, 11)
    angle, count = r.uniform(0, np.pi) * r.happens(0.7), r.pick({1: 1, 2: 4, 3: 2, 4: 1})
    irregularity = r.uniform(0, 0.3) * r.happens(0.5)
    waves = np.zeros(grid.shape, np.float32)
    for turn in angle + np.pi * np.arange(count) / count + r.normal(0, irregularity, count):
        phase = y * math.sin(turn) + x * math.cos(turn) + z * r.normal(0, 0.4)
        waves += np.cos(2 * np.pi * phase / (period * r.uniform(1, 1 + irregularity))) / count
    if period > 5 and r.happens(0.4):
        waves = normalised(blurred(np.exp(r.uniform(1, 4) * waves), finest)) * r.pick({2: 2, -1: 1})
    return np.abs(1 + r.log_uniform(0.08, 0.9) * waves)


def felt(r: Chance, grid: Grid, finest: float) -> Array:
    """Straight fibres that cross each other every few pixels."""
    length = int(r.log_uniform(15, 150))
    cover = r.log_uniform(0.02, 0.3) if grid.is_volume else r.log_uniform(0.15, 1.5)
    count = int(cover * math.prod(grid.shape) / length) + 1
    headings = r.normal(size=(count, 1, 3)) + r.normal(size=3) * r.uniform(0, 3) * r.happens(0.4)
    headings *= (r.log_uniform(0.1, 1) * grid.is_volume, 1, 1)
    headings *= 0.7 / np.linalg.norm(headings, axis=2, keepdims=True)
    points = r.uniform(0, 1, (count, 1, 3)) * grid.extent + headings * np.arange(length)[:, None]
    image = grid.splat(points.reshape(-1, 3), r.uniform(0.4, 1, count).repeat(length))
    return _blurred_in_space(r, image, r.uniform(max(finest - 0.2, 0.1), 1.3), grid)


def oriented(r: Chance, grid: Grid, finest: float) -> Array:
    """Fine streaks or ripples, as of hair, cloth, lamellae and fingerprints."""
    if r.happens(0.5):
        field = blurred(striations(r, grid), r.uniform(0.1, 0.2 + finest))
    else:
        kz, ky, kx = frequencies(grid.shape)
        angle, frequency = r.uniform(0, np.pi), r.uniform(0.1, 0.45 - 0.2 * finest)
        across = ky * math.sin(angle) + kx * math.cos(angle)
        along = kx * math.sin(angle) - ky * math.cos(angle)
        distance = np.square((abs(across) - frequency) / r.log_uniform(0.008, 0.1))
        distance = distance + (along**2 + (kz / grid.step) ** 2) / r.log_uniform(0.008, 0.05) ** 2
        field = filtered(r.white(grid.shape), np.exp(-np.minimum(distance / 2, 40)))
    return np.exp(r.log_uniform(0.08, 0.5) * standardised(field))


IRREGULAR = {emitters: 5, grain: 6, sponge: 2}
REGULAR = {lattice: 2, felt: 1, oriented: 2.5}


def dense_specimen(r: Chance, grid: Grid, kinds: dict, finest: float) -> tuple[Array, Array]:
    """Return the light of a dense specimen, and the same light without its grain."""
    fine = r.pick(kinds)(r, grid, finest)
    fine = np.float32(fine / (fine.mean() + 1e-9))
    layout = r.pick({"field": 4, "objects": 3, "region": 2, "specimen": 2})
    cover = np.ones(grid.shape, np.float32)
    if layout == "objects":
        cover = blurred(normalised(bodies(r, grid)), r.uniform(1, 2))
    elif layout == "region":
        size = r.log_uniform(10, 40)
        depth = size * (r.smooth(grid.shape, size, grid.step) + r.uniform(-0.3, 0.8))
        cover = soft_step(depth, r.log_uniform(2, 10))
    elif layout == "specimen":
        cover = blurred(specimen(r, grid), r.uniform(0.8, 3)) + r.log_uniform(0.05, 2)
    if r.happens(0.4):
        cover = cover * np.exp(r.uniform(0.05, 0.5) * r.smooth(grid.shape, 35, grid.step))
    ground = r.log_uniform(0.005, 0.6)
    if layout != "field" and r.happens(0.25):  # the surroundings are as bright, but even
        ground = ground + r.uniform(0.5, 1.3) * (cover.max() - cover)
    lights = np.float32([cover * fine + ground, cover + ground])
    if r.happens(0.2):  # the specimen absorbs
        lights = np.exp(-r.uniform(0.4, 1.5) * lights / np.quantile(lights[0], 0.99))
    lights /= lights[0].mean()
    return lights[0], lights[1]


def line_drawing(r: Chance, grid: Grid) -> Array:
    """Skeletons, outlines and markers: lines and dots that are one pixel wide."""
    if r.happens(0.5):
        lines = filaments(r, grid)
        marked = lines > np.quantile(lines, r.uniform(0.85, 0.98))
    else:
        inside = r.smooth(grid.shape, r.log_uniform(2, 12), grid.step) > r.uniform(0, 1)
        marked = (inside != np.roll(inside, 1, 1)) | (inside != np.roll(inside, 1, 2))
    marked |= r.random(grid.shape) < r.log_uniform(0.0005, 0.02) * r.happens(0.4)
    image = blurred(np.float32(marked), r.uniform(0.3, 0.7) * r.happens(0.3))
    return image if r.happens(0.7) else 1 - image
