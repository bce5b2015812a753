"""Time-lapses of a flat scene. Frames take the place of planes."""

import numpy as np
from scipy import ndimage, signal

from .chance import Array, Chance, blurred, soft_step
from .specimens import Grid


def movie(r: Chance, scene: Array, frames: int, side: int) -> Array:
    """(frames, side, side) from a larger (Y, X) scene, which moves, flickers and flashes."""
    shape = (frames, side, side)
    result = r.pick({_moving: 72, _crawling: 22, _unrelated: 6})(r, scene, shape)
    if r.happens(0.35):
        result = result + _transients(r, shape) * r.log_uniform(0.2, 2.5)
    if r.happens(0.45):
        result = result + _particles(r, shape) * r.log_uniform(0.3, 2.5)
    if r.happens(0.15):  # a cut
        cut = r.integers(1, frames)
        result[cut:] = _moving(r, scene.T[::-1], shape)[cut:]
    if r.happens(0.08):  # two channels take turns
        result[1::2] = _moving(r, scene[::-1], shape)[1::2] * r.log_uniform(0.2, 5)
    if r.happens(0.12):
        result = _relit(r, result)
    if r.happens(0.3):
        changes = r.normal(-r.uniform(0, 0.04), r.log_uniform(0.003, 0.1), (frames, 1, 1))
        result = result * np.exp(changes.cumsum(axis=0))
    return np.abs(result).astype(np.float32)


def _relit(r: Chance, frames: Array) -> Array:
    """A flash, a closed shutter, or another exposure from then on, in all or part of the field."""
    first = r.integers(len(frames))
    is_lit = np.zeros(frames.shape, np.float32)
    is_lit[first : r.pick({first + 1: 3, first + 3: 1, len(frames): 3})] = 1
    if r.happens(0.3):
        is_lit *= soft_step(r.smooth((1, *frames.shape[1:]), 15), 0.2)
    factor = r.pick({r.log_uniform(1.3, 8): 3, r.log_uniform(0.005, 0.7): 2})
    change = frames * (factor - 1) if factor < 1 or r.happens(0.4) else factor - 1
    return frames + is_lit * change


def unseen(r: Chance, shape: tuple[int, ...]) -> Array:
    """The margins that frames lack once they are registered."""
    frames, height, width = shape[-3:]
    shifts = r.normal(0, r.log_uniform(0.5, 5), (2, frames, 1, 1))
    if r.happens(0.5):
        shifts = shifts.cumsum(axis=1) / 2
    y, x = np.indices((height, width))[:, None] + np.rint(shifts)
    return (y < 0) | (y >= height) | (x < 0) | (x >= width)


def _moving(r: Chance, scene: Array, shape: tuple[int, int, int]) -> Array:
    """Whole pixels of drift are followed before the network looks, so most shifts are fractions."""
    places = np.indices(shape, dtype=np.float32)[1:]
    places += r.uniform(8, len(scene) - shape[1] - 8, (2, 1, 1, 1))
    jitter = r.pick({0.0: 4, 0.5: 3, 0.7: 1, r.log_uniform(0.1, 8): 2})
    places += r.uniform(-jitter, jitter, (2, shape[0], 1, 1))
    if r.happens(0.45):  # the specimen itself deforms
        speed, size, steadiness = (
            r.log_uniform(0.05, 6),
            r.log_uniform(5, 40),
            r.log_uniform(0.5, 10),
        )
        for along in places:
            path = speed * r.smooth(shape, size, size / steadiness).cumsum(axis=0)
            along += path - path[shape[0] // 2]
    return ndimage.map_coordinates(scene, places, order=3, mode="mirror")


def _unrelated(r: Chance, scene: Array, shape: tuple[int, int, int]) -> Array:
    """Make a time-lapse so slow that each frame shows something else."""
    frames, height, width = shape
    corners = r.integers(len(scene) - max(height, width), size=(frames, 2))
    return np.array([scene[y : y + height, x : x + width] for y, x in corners])


def _crawling(r: Chance, scene: Array, shape: tuple[int, int, int]) -> Array:
    """Cells that each go their own way over an even ground, and change as they go."""
    frames, side, _ = shape
    radius, speed = r.log_uniform(3, 16), r.log_uniform(0.3, 14)
    ground = r.pick({r.uniform(0, 0.1): 3, r.uniform(0.5, 1): 2})
    level, grain = r.uniform(0.4, 1) if ground < 0.5 else r.uniform(0, 0.5), r.uniform(0.1, 0.8)
    halo = r.uniform(0.1, 0.8) * r.happens(0.7 if ground > 0.5 else 0.1)
    softness, restlessness = r.log_uniform(0.8, 3), r.log_uniform(0.03, 1) * min(speed / 3, 1)
    result = np.full(shape, ground, np.float32)
    span = side + 2 * radius
    y, x = np.indices(shape[1:], dtype=np.float32)
    for _ in range(min(int((span / radius / r.uniform(3, 6)) ** 2) + 1, 30)):
        steps = speed * r.random() * r.normal(r.normal(0, 0.5, 2), 0.7, (frames, 2))
        track = np.float32((r.uniform(0, span, 2) + steps.cumsum(axis=0)) % span - radius)
        turn = r.uniform(0, np.pi) + r.normal(0, restlessness, (frames, 1, 1)).cumsum(axis=0)
        dy, dx = y - track[:, :1, None], x - track[:, 1:, None]
        cos, sin = np.float32([np.cos(turn), np.sin(turn)])
        u, v = dy * cos + dx * sin, dx * cos - dy * sin
        depth = radius * r.uniform(0.7, 1.2) - np.sqrt(u**2 + (r.uniform(1, 1.6) * v) ** 2)
        near = depth > -3 * softness
        places = np.array([u[near], v[near]]) + r.uniform(20, len(scene) - 20, (2, 1))
        inside = level * (1 + grain * (ndimage.map_coordinates(scene, places, order=1) - 0.4))
        result[near] += soft_step(depth[near], softness) * (inside - result[near])
        result[near] += halo * np.exp(-np.square(depth[near] / softness + 1))
    return blurred(result, r.uniform(0.4, 1.2))


def _transients(r: Chance, shape: tuple[int, int, int]) -> Array:
    """Regions that light up at once and fade, within a frame or over many."""
    result = np.zeros(shape, np.float32)
    y, x = np.indices(shape[1:], dtype=np.float32)
    radius, decay = r.log_uniform(1, 9), r.pick({0.0: 2, r.uniform(0.4, 0.95): 3})
    for cy, cx in r.uniform(0, shape[1], (r.integers(3, 30), 2)).tolist():
        distance = np.hypot(y - cy, x - cx)
        spot = np.exp(-np.square(distance / radius))
        body = soft_step(radius - distance, 1.5) - r.uniform(0, 0.8) * spot
        spikes = (r.random(shape[0]) < 0.08) * r.uniform(0.3, 1)
        trace = np.float32(signal.lfilter([1], [1, -decay], spikes))
        result += trace[:, None, None] * (spot if r.happens(0.5) else body)
    return result


def _particles(r: Chance, shape: tuple[int, int, int]) -> Array:
    count, speed = int(r.log_uniform(2, 50)), r.log_uniform(0.3, 5)
    steps = speed * (
        r.normal(size=(count, 2)) * r.random() + r.normal(0, 0.5, (shape[0], count, 2))
    )
    tracks = r.uniform(0, shape[1], (count, 2)) + steps.cumsum(axis=0)
    frames = np.arange(shape[0]).repeat(count)
    points = np.column_stack([frames, tracks.reshape(-1, 2)])
    sigma = r.uniform(0.7, 2.5)
    image = Grid(shape).splat(points, np.tile(r.uniform(0.4, 1, count), shape[0]))
    return blurred(image, sigma) * 2 * np.pi * sigma**2
