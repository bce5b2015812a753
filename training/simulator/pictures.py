"""Scenes as a camera sees the everyday world: sharp, opaque and coloured. Each is (3, 1, Y, X)."""

import math
from functools import cache

import numpy as np
from scipy import ndimage
from skimage import data

from .chance import Array, Chance, blurred, soft_step
from .dense import PIXEL_SHARP, REGULAR, dense_specimen
from .specimens import Grid, gratings, specimen, texture

# Those of scikit-image's bundled pictures that are in the public domain or CC0, with how often each
# is drawn.
PHOTOGRAPHS = {
    "astronaut": 5,
    "camera": 5,
    "coffee": 4,
    "chelsea": 2.5,
    "rocket": 2,
    "coins": 1.5,
    "brick": 1,
    "grass": 0.6,
    "gravel": 1,
    "text": 0.5,
    "retina": 0.5,
    "hubble_deep_field": 0.4,
}
_AS_TAKEN = 0.15  # are not resampled, and so keep their finest texture


@cache
def _photograph(name: str) -> Array:
    pixels = np.atleast_3d(getattr(data, name)()).astype(np.float32) / 255
    return np.moveaxis(pixels, -1, 0)


def _reframed(r: Chance, source: Array, side: int) -> Array:
    if r.happens(_AS_TAKEN) and side <= min(source.shape[1:]):
        top, left = r.integers(np.subtract(source.shape[1:], side - 1))
        return source[:, top : top + side, left : left + side]
    shrink, angle = r.log_uniform(1, 2.6), r.uniform(0, 2 * np.pi) * r.happens(0.6)
    matrix = shrink * np.array(
        [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
    )
    offset = r.uniform(0.2, 0.8, 2) * source.shape[1:] - matrix @ (side / 2, side / 2)
    source = ndimage.gaussian_filter(source, r.uniform(0.1, 0.5) * (shrink - 0.8), axes=(1, 2))
    return np.array(
        [ndimage.affine_transform(p, matrix, offset, (side, side), mode="mirror") for p in source]
    )


def photograph(r: Chance, side: int) -> Array:
    planes = _reframed(r, _photograph(r.pick(PHOTOGRAPHS)), side)
    image = np.clip(planes, 0, 1)[:, None] ** r.log_uniform(0.6, 1.6)
    if len(image) == 1:
        return image * r.uniform(0.6, 1, (3, 1, 1, 1)).astype(np.float32)
    grey = image.mean(axis=0)
    return np.abs(grey + r.uniform(0.6, 1.8) * (image[r.permutation(3)] - grey))


def dead_leaves(r: Chance, side: int) -> Array:
    """Shaded and textured shapes of all sizes that hide each other."""
    grid = Grid((1, side, side))
    _, y, x = grid.positions(r, r.log_uniform(0.05, 5), r.uniform(6, 30))[:, 0]
    surfaces = [texture(r, grid, r.log_uniform(0.02, 0.4))[0] for _ in range(3)]
    surfaces += [np.ones_like(y), 0.8 + r.uniform(0.05, 0.3) * gratings(r, grid)[0]]
    palette = r.uniform(0.05, 1, (12, 1)) * np.exp(r.normal(0, r.uniform(0.05, 0.6), (12, 3)))
    image = np.float32(palette[0, :, None, None] * surfaces[0])
    straight, slant = r.random(), r.uniform(0, np.pi) * r.happens(0.6)
    smallest, count = r.log_uniform(1.5, 12), int(r.log_uniform(25, 400))
    radii = np.minimum(smallest * r.random(count) ** -r.uniform(0.6, 1.1), side / 2)
    for radius in sorted(radii.tolist(), key=lambda radius: -radius * r.log_uniform(0.3, 3)):
        cy, cx = r.uniform(0, side, 2).tolist()
        near = tuple(
            slice(max(int(c - 1.5 * radius - 8), 0), int(c + 1.5 * radius + 8)) for c in (cy, cx)
        )
        angle = slant + np.pi / 2 * r.integers(2) if r.happens(straight) else r.uniform(0, np.pi)
        u = (y[near] - cy) * math.cos(angle) + (x[near] - cx) * math.sin(angle)
        v = (x[near] - cx) * math.cos(angle) - (y[near] - cy) * math.sin(angle)
        thin = r.log_uniform(0.03 if r.happens(0.3) else 0.4, 1)
        if r.happens(straight):
            depth = np.minimum(radius - abs(u), thin * radius - abs(v))
        else:
            length = np.hypot(u, v / thin) + 1e-6
            depth = (radius - length) * length / (np.hypot(u, v / thin**2) + 1e-6)
        shading = (
            1 + r.normal(0, 0.15) * u / radius + r.normal(0, 0.15) * np.tanh(depth / (0.3 * radius))
        )
        colour = np.float32(palette[r.integers(12), :, None, None] * r.uniform(0.7, 1.2))
        leaf = colour * (shading * surfaces[r.integers(len(surfaces))][near])
        cover = soft_step(depth, r.log_uniform(0.5, 4) if r.happens(0.2) else 0.55)
        image[(..., *near)] += cover * (leaf - image[(..., *near)])
    return np.clip(blurred(image[:, None], r.uniform(0.1, 0.8)), 0, 1.3)


def stained(r: Chance, side: int) -> Array:
    """Two dyes that absorb light, as in histology."""
    grid = Grid((1, side, side))
    dyes = [r.uniform(0.1, 1.5, (3, 1, 1, 1)) * specimen(r, grid) for _ in range(2)]
    return blurred(np.exp(-sum(dyes)).astype(np.float32), r.uniform(0.4, 1.5))


def pattern(r: Chance, side: int) -> Array:
    """A sharp lattice or fringes over the whole field, which leave no quiet place."""
    tint = r.uniform(0.6, 1, (3, 1, 1, 1))
    return tint * (r.uniform(0, 0.4) + 0.3 * gratings(r, Grid((1, side, side))))


def woven(r: Chance, side: int) -> Array:
    """Fine oriented texture, as of cloth, fur or lamellae."""
    light, _ = dense_specimen(r, Grid((1, side, side)), REGULAR, PIXEL_SHARP)
    return 0.45 * r.uniform(0.6, 1, (3, 1, 1, 1)) * light


def picture(r: Chance, side: int) -> Array:
    kind = r.pick({photograph: 5, dead_leaves: 4, stained: 0.8, pattern: 0.6, woven: 1.3})
    return kind(r, side).astype(np.float32)
