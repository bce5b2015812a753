"""What there is to see, before any optics. Each kind fills a grid with values of about 0 to 1."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, spatial

from .chance import Array, Chance, blurred, normalised, soft_step, standardised


@dataclass(frozen=True)
class Grid:
    """Z, Y and X, with planes `step` pixels apart. A picture has one plane."""

    shape: tuple[int, int, int]
    step: float = 1.0

    @property
    def is_volume(self) -> bool:
        return self.shape[0] > 1

    @property
    def extent(self) -> Array:
        return np.array([(self.shape[0] - 1) * self.step, *self.shape[1:]])

    def room(self, size: float) -> float:
        """Return how many objects of this size lie side by side in the grid."""
        return math.prod(max(length / size, 1) for length in self.extent)

    def positions(self, r: Chance, warp: float = 0.0, over: float = 1.0) -> Array:
        """Each voxel's place in pixels, displaced by about `warp` over distances of `over`."""
        places = np.indices(self.shape, dtype=np.float32)
        places[0] *= self.step
        for axis in range(0 if self.is_volume else 1, 3 if warp else 0):
            places[axis] += warp * r.smooth(self.shape, over, self.step)
        return places

    def splat(self, points: Array, weights: Array) -> Array:
        """Points, in pixels, shared out between the voxels around them; the borders wrap."""
        points = points / (self.step, 1, 1)
        corners = np.floor(points).astype(int)
        total = np.zeros(math.prod(self.shape))
        for offset in product((0, 1) if self.is_volume else (0,), (0, 1), (0, 1)):
            shares = np.where(offset, points - corners, 1 - points + corners).prod(axis=1)
            index = np.ravel_multi_index((corners + offset).T, self.shape, mode="wrap")
            total += np.bincount(index, shares * weights, total.size)
        return total.reshape(self.shape).astype(np.float32)


def striations(r: Chance, grid: Grid) -> Array:
    """A unit field of fine streaks that bend and fan out, as of fibres too dense to tell apart."""
    bend = r.uniform(15, 50)
    z, y, x = grid.positions(r, bend * r.uniform(0.05, 0.7), bend)
    angle, width = r.uniform(0, np.pi), r.log_uniform(1, 3)
    across = (y * math.cos(angle) + x * math.sin(angle)) / width
    along = (x * math.cos(angle) - y * math.sin(angle)) / (width * r.log_uniform(4, 20))
    places = [z / (width * r.log_uniform(1, 4)), across, along]
    return standardised(
        ndimage.map_coordinates(r.white((16, 128, 32)), places, order=1, mode="grid-wrap")
    )


def texture(r: Chance, grid: Grid, contrast: float) -> Array:
    field = r.fractal(grid.shape, grid.step, r.uniform(0.6, 2.2), r.log_uniform(5, 80))
    if r.happens(0.4):  # granules of one size
        share = r.uniform(0.4, 0.9)
        field = (
            share * r.smooth(grid.shape, r.log_uniform(0.5, 2), grid.step)
            + (1 - share**2) ** 0.5 * field
        )
    elif r.happens(0.3):
        field = 0.8 * striations(r, grid) + 0.6 * field
    return np.exp(contrast * field - contrast**2 / 2)


def filaments(r: Chance, grid: Grid) -> Array:
    """Microtubules, bundles of actin, or, thickened, mitochondria."""
    length = int(r.log_uniform(25, 500))
    count = min(max(int(grid.room(r.log_uniform(6, 60)) * 150 / length), 2), 150_000 // length)
    squash = np.array([r.log_uniform(0.1, 1) * grid.is_volume, 1, 1])
    headings = r.normal(size=(count, 1, 3))
    if r.happens(0.45):
        headings = r.normal(size=3) + r.uniform(0.03, 0.4) * headings
    headings /= np.linalg.norm(headings * squash, axis=2, keepdims=True)
    bends = r.normal(0, r.log_uniform(0.003, 0.12), (count, length, 3)).cumsum(axis=1)
    headings = (headings + bends) * squash
    steps = 0.6 * headings / np.linalg.norm(headings, axis=2, keepdims=True)
    points = r.uniform(0, 1, (count, 1, 3)) * grid.extent + steps.cumsum(axis=1)
    weights = np.exp(r.normal(0, r.uniform(0.1, 0.9), count)).repeat(length)
    image = grid.splat(points.reshape(-1, 3), weights)
    if r.happens(0.25):
        radius = r.uniform(1, 3.5)
        image = np.tanh(r.uniform(1, 6) * normalised(blurred(image, radius, radius / grid.step)))
    return image * texture(r, grid, r.uniform(0, 0.6))


def spots(r: Chance, grid: Grid) -> Array:
    image = np.zeros(grid.shape, np.float32)
    for _ in range(r.integers(1, 3)):
        count = min(int(grid.room(r.log_uniform(4, 50))) + 1, 20_000)
        weights = np.exp(r.normal(0, r.uniform(0.1, 1.2), count))
        radius = r.log_uniform(0.3, 3)
        points = grid.splat(r.uniform(0, 1, (count, 3)) * grid.extent, weights)
        image += normalised(blurred(points, radius, radius / grid.step)) * r.uniform(0.3, 1)
    return image


def _ellipsoids(r: Chance, grid: Grid, radius: float, gap: float) -> tuple[Array, Array]:
    """Their insides and their rims. They lie about `gap` radii apart."""
    places = grid.positions(r, radius * r.uniform(0.01, 0.2), radius * r.uniform(0.3, 1))
    inside, rims = np.zeros((2, *grid.shape), np.float32)
    softness, rim_width = r.log_uniform(0.5, 0.5 + radius / 6), r.uniform(0.7, 2.2)
    for _ in range(min(int(grid.room(radius * gap)) + 1, 250)):
        centre, radii = r.uniform(0, 1, 3) * grid.extent, radius * r.uniform(0.65, 1.3, 3)
        near = (
            ...,
            *(slice(max(int(c - 2 * radius - 4), 0), int(c + 2 * radius + 4)) for c in centre[1:]),
        )
        squares = sum(
            ((p[near] - float(c)) / float(a)) ** 2
            for p, c, a in zip(places, centre, radii, strict=True)
        )
        depth = radius * (1 - np.sqrt(squares))
        cover, brightness = soft_step(depth, softness), r.uniform(0.25, 1)
        inside[near] += cover * (brightness - inside[near])
        rims[near] = rims[near] * (1 - cover) + brightness * np.exp(-np.square(depth / rim_width))
    return inside, rims


def bodies(r: Chance, grid: Grid) -> Array:
    """Nuclei, cells and vesicles: filled, grainy or outlined."""
    radius = r.log_uniform(3, 45)
    inside, rims = _ellipsoids(r, grid, radius, gap=r.uniform(2, 5))
    if r.happens(0.4):  # nucleoli and vacuoles
        holes = r.smooth(grid.shape, max(radius * r.uniform(0.06, 0.2), 1), grid.step)
        inside *= 1 + r.uniform(-0.9, 1) * soft_step(holes - r.uniform(0.8, 1.8), 0.3)
    if r.happens(0.3):
        inside = r.log_uniform(0.03, 1.5) * inside + rims
    return inside * texture(r, grid, r.uniform(0.03, 0.55))


def tissue(r: Chance, grid: Grid) -> Array:
    """Packed cells with their membranes."""
    size = r.log_uniform(9, 70)
    places = grid.positions(r, size * r.uniform(0.01, 0.15), size * r.uniform(0.15, 0.6))
    places[2] *= r.log_uniform(0.5, 1)
    seeds = r.uniform(0, 1, (min(int(grid.room(size)) + 3, 3000), 3)) * grid.extent
    distances, cells = spatial.KDTree(seeds).query(places.reshape(3, -1).T, k=2)
    gap = (distances[:, 1] - distances[:, 0]) / 2
    walls = np.exp(-np.square(gap / r.log_uniform(0.6, 3)))
    walls *= r.uniform(0.3, 1, len(seeds))[cells].mean(axis=1)
    fill = r.uniform(0, 1, len(seeds))[cells[:, 0]] * r.log_uniform(0.03, 1.5)
    return np.float32(walls + fill).reshape(grid.shape) * texture(r, grid, r.uniform(0.03, 0.5))


def clouds(r: Chance, grid: Grid) -> Array:
    return texture(r, grid, r.log_uniform(0.15, 1.3))


def fibres(r: Chance, grid: Grid) -> Array:
    contrast = r.uniform(0.15, 0.7)
    return np.exp(contrast * striations(r, grid)) * texture(r, grid, r.uniform(0.1, 0.5))


def labyrinth(r: Chance, grid: Grid) -> Array:
    """Pores, phases of a material, or the sheets and tubes of a reticulum."""
    size = r.log_uniform(1.5, 12)
    field = r.smooth(grid.shape, size, grid.step)
    field += r.uniform(0, 2) * r.smooth(grid.shape, size * r.uniform(1.5, 4), grid.step)
    distance = size * (field - r.uniform(-0.5, 1.5))
    sheets = np.exp(-np.square(distance / r.uniform(0.7, 2)))
    phases = soft_step(distance, r.log_uniform(0.5, 3))
    share = r.pick({0.0: 1, 1.0: 1, r.random(): 1})
    return (share * sheets + (1 - share) * phases) * texture(r, grid, r.log_uniform(0.02, 0.5))


def gratings(r: Chance, grid: Grid) -> Array:
    """Striations, fringes and crystal lattices."""
    period = r.pick({r.uniform(2.4, 5): 1, r.log_uniform(5, 24): 1})
    z, y, x = grid.positions(r, r.log_uniform(0.1, 8), r.uniform(12, 50))
    angle, count = r.uniform(0, np.pi), r.pick({1: 3, 2: 1, 3: 1})
    waves = np.zeros(grid.shape, np.float32)
    for turn in angle + np.pi * np.arange(count) / count:
        phase = y * math.sin(turn) + x * math.cos(turn) + z * r.normal(0, 0.3)
        waves += np.cos(2 * np.pi * phase / period) / count
    if period > 6:
        waves = np.tanh(r.log_uniform(0.5, period / 3) * (waves - r.uniform(-0.5, 0.5)))
    return waves - waves.min()


def strata(r: Chance, grid: Grid) -> Array:
    """Layers, as of a retina, a wall or a sinogram."""
    z, y, x = grid.positions(r, r.log_uniform(1, 15), r.uniform(15, 60))
    depth = y + r.normal(0, 0.3) * x + r.normal(0, 0.3) * z
    bounds = np.linspace(depth.min(), depth.max(), 600)
    profile = r.uniform(0, 1, 600)[(r.random(600) < r.log_uniform(0.01, 0.1)).cumsum()] ** 2
    return np.float32(np.interp(depth, bounds, profile)) * texture(
        r, grid, r.log_uniform(0.02, 0.4)
    )


def drawing(r: Chance, grid: Grid) -> Array:
    """Even regions with sharp borders, as of materials and phantoms."""
    field = r.smooth(grid.shape, r.log_uniform(3, 16), grid.step)
    bounds = np.sort(r.normal(0, 0.8, r.integers(1, 4)))
    image = np.float32(r.uniform(0.05, 1, 4))[np.digitize(field, bounds)]
    return blurred(image, *[r.uniform(0.1, 1.5) * r.happens(0.6)] * 2)


KINDS = {
    filaments: 5,
    spots: 3,
    bodies: 5,
    tissue: 2,
    clouds: 2,
    fibres: 3,
    labyrinth: 2,
    gratings: 1,
    strata: 0.7,
}


def scattered(r: Chance, grid: Grid) -> Array:
    """A specific label: a few small bright things, and nothing between them."""
    if r.happens(0.5):
        image, _ = _ellipsoids(r, grid, r.log_uniform(2, 11), gap=r.uniform(3, 7))
        image *= texture(r, grid, r.log_uniform(0.01, 0.35))
    else:
        image = normalised(r.pick({spots: 2, filaments: 2, labyrinth: 1})(r, grid))
        outline = r.smooth(grid.shape, r.log_uniform(4, 16), grid.step) - r.uniform(0.6, 1.8)
        image *= soft_step(outline, r.log_uniform(0.1, 1)) + r.log_uniform(0.001, 0.15)
    return image / (image.max() + 1e-9)


def ultrastructure(r: Chance, grid: Grid) -> Array:
    """The stain that an electron microscope sees: membranes and organelles in a grainy plasma."""
    image = r.uniform(0.3, 1) * r.pick({tissue: 2, labyrinth: 1, clouds: 1})(r, grid)
    image += r.uniform(0.1, 0.5) * texture(r, grid, r.uniform(0.2, 0.7))
    if r.happens(0.6):  # cisternae, as thin as the pixels
        size = r.log_uniform(1.5, 6)
        sheets = np.exp(-np.square(size * r.smooth(grid.shape, size, grid.step / 2) / 0.8))
        image += r.uniform(0.2, 0.9) * sheets * soft_step(r.smooth(grid.shape, 12, grid.step), 0.4)
    for radius in (r.log_uniform(6, 25), r.log_uniform(2, 7)):
        inside, rims = _ellipsoids(r, grid, radius, gap=r.uniform(2.5, 6))
        filling = texture(r, grid, r.uniform(0.05, 0.6))
        image += (inside > 0.1) * (r.uniform(0, 1.2) * inside * filling - 0.8 * image)
        image += r.uniform(0.2, 1.2) * rims
    # Granules of stain, which may be new in every section.
    granules = blurred(r.white(grid.shape), r.uniform(0.5, 1.3), r.uniform(0, 1.2))
    return normalised(np.abs(image + r.uniform(0.2, 0.7) * image.std() * standardised(granules)))


def specimen(r: Chance, grid: Grid) -> Array:
    """One to three kinds together, often confined to a part of the field, as within a cell."""
    image = np.zeros(grid.shape, np.float32)
    for index in range(r.pick({1: 2, 2: 4, 3: 3})):
        part = normalised(r.pick(KINDS)(r, grid))
        if r.happens(0.35):
            outline = r.smooth(grid.shape, r.log_uniform(8, 40), grid.step) + r.uniform(-0.8, 0.8)
            part *= soft_step(outline, r.log_uniform(0.03, 1))
        if index and r.happens(0.3):
            image *= r.uniform(0.1, 0.6) + part
        else:
            image += part * (r.log_uniform(0.1, 1.3) if index else 1)
    return normalised(image)
