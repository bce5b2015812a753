"""Generated sample images. Each is the same on every call, and none needs a download."""

import numpy as np

from ..._numerics.blur.convolution import Blur
from ..._numerics.blur.optics import Computed, Optics
from ..._numerics.engine.blocks import Array

VOLUME_SPACING = (0.6, 0.2, 0.2)  # µm
WIDEFIELD_SPACING = (0.25, 0.08, 0.08)
WIDEFIELD_OPTICS = Optics("widefield", numerical_aperture=1.3, wavelength=520, immersion="oil")

_OFFSET, _GAIN, _READ_NOISE = 100, 2, 2  # the camera's, in counts
_LLOYD_STEPS, _PROBES_PER_CELL = 4, 100


def _blurred(image: Array, sigma: float | tuple[float, ...]) -> Array:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(image, sigma)


def _cells(
    size: tuple[int, ...], relative_spacing: tuple[float, ...], count: int, seed: int
) -> Array:
    """Membranes and nuclei of packed cells, as two channels from 0 to about 1."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    extent = np.multiply(size, relative_spacing)
    centres = rng.uniform(0, 1, (count, len(size))) * extent
    points = np.moveaxis(np.indices(size), 0, -1) * relative_spacing
    for _ in range(_LLOYD_STEPS):  # Lloyd's relaxation evens out the cells' sizes
        probes = rng.uniform(0, 1, (count * _PROBES_PER_CELL, len(size))) * extent
        owners = KDTree(centres).query(probes)[1]
        centres = np.array([probes[owners == k].mean(axis=0) for k in range(count)])

    def field(sigma: float) -> Array:
        values = _blurred(
            rng.normal(size=size), tuple(sigma / length for length in relative_spacing)
        )
        return values / values.std()

    bent = points + 2.0 * np.stack([field(10) for _ in size], axis=-1)
    distances, owners = KDTree(centres).query(bent, 2)
    radius = 0.27 * (extent.prod() / count) ** (1 / len(size))
    membranes = np.exp(-np.square(distances[..., 1] - distances[..., 0]) / 8) * (1 + 0.2 * field(8))
    nuclei = (distances[..., 0] < radius) * rng.uniform(0.5, 1, count)[owners[..., 0]]
    optics = (0.0, *(1.0 / length for length in relative_spacing))
    return np.maximum(_blurred(np.array([membranes, nuclei * (1 + 0.2 * field(2.5))]), optics), 0)


def _camera(photons: Array, seed: int) -> Array:
    """Shot noise and read noise, in counts."""
    rng = np.random.default_rng(seed)
    return np.rint(
        _OFFSET + _GAIN * rng.poisson(photons) + rng.normal(0, _READ_NOISE, photons.shape)
    ).astype(np.uint16)


def clean_cells() -> Array:
    """The truth behind `cells`, in the camera's counts."""
    membranes, nuclei = _cells((512, 512), (1, 1), 45, seed=1)
    return _OFFSET + _GAIN * (2 + 12 * membranes + 10 * nuclei)


def cells() -> Array:
    """YX: a tissue at a dozen photons a pixel."""
    return _camera((clean_cells() - _OFFSET) / _GAIN, seed=2)


def striped() -> Array:
    """YX: the tissue of `cells`, in a light sheet that small absorbers cast shadows in."""
    photons = 4 * (clean_cells() - _OFFSET) / _GAIN
    absorbers = np.random.default_rng(11).random(photons.shape) < 0.0006
    return _camera(photons * np.exp(-2 * _blurred(1.0 * absorbers, 1.5).cumsum(axis=1)), seed=12)


def clean_widefield() -> Array:
    """The truth behind `widefield`, in the camera's counts."""
    rng = np.random.default_rng(13)
    size = np.array((32, 160, 160))
    photons = np.zeros(size)
    for _ in range(14):  # filaments, which wander mostly within the planes
        turns = _blurred(rng.normal(0, 0.03, (2000, 3)), (60, 0)).cumsum(axis=0) * (0.3, 1, 1)
        steps = turns + rng.normal(0, (0.1, 1, 1))
        steps *= 0.1 / np.linalg.norm(steps, axis=1, keepdims=True)
        path = steps.cumsum(axis=0)
        places = np.rint(path - path.mean(axis=0) + size * rng.uniform(0.3, 0.7, 3)).astype(int)
        np.add.at(photons, tuple(places[((places >= 0) & (places < size)).all(axis=1)].T), 4000)
    photons[tuple(rng.integers((6, 0, 0), size - (6, 0, 0), (60, 3)).T)] += 200000  # vesicles
    return _OFFSET + _GAIN * (3 + _blurred(photons, (0.6, 1, 1)) / 6)


def widefield() -> Array:
    """ZYX: filaments and vesicles in their own haze, as `WIDEFIELD_OPTICS` record them."""
    photons = (clean_widefield() - _OFFSET) / _GAIN
    psf = Computed(WIDEFIELD_OPTICS, WIDEFIELD_SPACING, "ZYX").values()
    return _camera(Blur(psf, photons.shape, float).forward(photons).clip(0), seed=14)


def volume() -> Array:
    """CZYX: membranes and nuclei, with slices three times as far apart as the pixels."""
    return _camera(1 + 12 * _cells((32, 192, 192), (3, 1, 1), 24, seed=3), seed=4)


def clean_time_lapse() -> Array:
    """The truth behind `time_lapse`, in the camera's counts."""
    from scipy.ndimage import label, shift

    frames, side, margin = 60, 160, 12
    rng = np.random.default_rng(8)
    membranes, nuclei = _cells((side + 2 * margin,) * 2, (1, 1), 24, seed=9)
    owners, count = label(nuclei > 0.1)
    onsets = rng.uniform(-5, frames, count + 1)[owners]
    places = rng.normal(0, 1, (frames, 2)) + np.linspace(-5, 5, frames)[:, None]
    movie = []
    for time, place in enumerate(places):
        transients = np.where(time >= onsets, 2 * np.exp(-abs(time - onsets) / 8), 0)
        photons = 1 + 5 * membranes + 3 * nuclei * (1 + transients)
        movie.append(shift(photons, place)[margin:-margin, margin:-margin])
    return _OFFSET + _GAIN * np.array(movie)


def time_lapse() -> Array:
    """TYX: a tissue that drifts and shakes while its nuclei light up, at a few photons a pixel."""
    return _camera((clean_time_lapse() - _OFFSET) / _GAIN, seed=10)


def _leaves(size: int, count: int, components: int, seed: int) -> Array:
    """Overlapping rectangles, each with a linear brightness, under a slight blur."""
    rng = np.random.default_rng(seed)
    image = np.full((size, size, components), 128.0)
    for _ in range(count):
        height, width = (size * rng.uniform(0.03, 0.3, 2)).astype(int)
        top, left = rng.integers(-20, size, 2).clip(0)
        leaf = image[top : top + height, left : left + width]
        slope = np.tensordot(rng.uniform(-0.3, 0.3, 2), np.indices(leaf.shape[:2]), 1)
        leaf[...] = rng.uniform(50, 205, components) + (slope - slope.mean())[..., None]
    return _blurred(image, (0.8, 0.8, 0))


def dead_leaves(noise: float = 2.0) -> Array:
    """YX: the synthetic scene of Scharr et al., figure 4."""
    image = _leaves(512, 400, 1, seed=5)[..., 0]
    return (image + np.random.default_rng(round(noise)).normal(0, noise, image.shape)).astype(
        np.float32
    )


def colour() -> Array:
    """YXS: coloured leaves under heavy noise."""
    image = _leaves(384, 150, 3, seed=6)
    return (
        np.rint(image + np.random.default_rng(7).normal(0, 20, image.shape))
        .clip(0, 255)
        .astype(np.uint8)
    )
