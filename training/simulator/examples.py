"""An endless supply of training patches. Scenes are costly, so each is imaged many times."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from napari_robust_diffusion._numerics.network.channel import OPPONENT
from napari_robust_diffusion._numerics.network.features import Floor, band_sizes, floor_of

from . import dense, detectors
from .chance import Array, Chance
from .movies import movie, unseen
from .optics import combed, electron_micrograph, imaged, sectioned_optically, with_grain
from .pictures import picture
from .processing import compressed, processed
from .specimens import Grid, drawing, scattered, specimen, ultrastructure

T = TypeVar("T")

PATCH, STACK_PATCH = 64, 48
STACK_DEPTH = 20
_SCENE_SIDE, _IMAGE_SIDE, _VOLUME_SIDE, _STACK_SIDE = 192, 112, 80, 64
_DRAWINGS = 0.06
_MOVIES = 0.44  # of the stacks
_COUPLED_STACKS = 0.07
_DENSE, _DENSE_STACKS = 0.2, 0.17  # of the examples
_PROCESSED_DENSE = 0.3
_WHITE = np.ones((1, 1, 1, 1), np.float32)
_COMBED, _COMBED_MOVIES = 0.02, 0.12

# How often each decision on texture comes with white noise, coarse noise and a dense specimen.
_DECISIONS_IF_WHITE = {None: 72, "keep": 22, "remove": 6}
_DECISIONS_IF_COARSE = {None: 38, "keep": 12, "remove": 50}
_DENSE_DECISIONS = {None: 50, "keep": 44, "remove": 6}
_COARSE_NOISE = 0.25  # the correlation of neighbours
_EVEN_NOISE = 1.5  # its upper decile over its median, up to which a floor describes the noise

_MICROSCOPES = {
    detectors.camera: 30,
    detectors.point_scanner: 36,
    detectors.white: 9,
    detectors.colour_camera: 15,
    detectors.reconstruction: 5,
    detectors.streaked: 4,
    detectors.correlated: 3.5,
    detectors.speckle: 8,
    detectors.magnitude: 3,
    detectors.perfect: 1.5,
}
_STACK_MICROSCOPES = {
    **_MICROSCOPES,
    detectors.camera: 65,
    detectors.colour_camera: 1,
    detectors.reconstruction: 9,
    detectors.streaked: 2.5,
    detectors.tomogram: 14,
    detectors.speckle: 3,
}
_MOVIE_CAMERAS = {
    **_MICROSCOPES,
    detectors.camera: 50,
    detectors.colour_camera: 9,
    detectors.reconstruction: 0,
    detectors.streaked: 0,
}
# Untold, the network can know a dense specimen only by the shot noise that lies over it.
_DENSE_DETECTORS = {
    None: {detectors.well_exposed: 8, detectors.camera: 1, detectors.point_scanner: 1},
    "keep": {
        detectors.well_exposed: 50,
        detectors.camera: 14,
        detectors.point_scanner: 8,
        detectors.white: 8,
        detectors.slight: 10,
        detectors.colour_camera: 4,
        detectors.correlated: 3,
        detectors.perfect: 3,
    },
    "remove": {detectors.well_exposed: 1},
}
_CHANNEL_DETECTORS = {detectors.camera: 2, detectors.point_scanner: 2, detectors.white: 1}
_GREY_CAMERAS = {
    detectors.white: 70,
    detectors.camera: 14,
    detectors.point_scanner: 3,
    detectors.colour_camera: 5,
    detectors.correlated: 3,
    detectors.reconstruction: 2,
    detectors.perfect: 5,
}
_COLOUR_CAMERAS = {
    detectors.colour_camera: 52,
    detectors.white: 40,
    detectors.camera: 10,
    detectors.perfect: 0.7,
}


class Example(NamedTuple):
    """Images are (components, Z, Y, X), in units of the noise, and colours are opponent ones."""

    noisy: Array
    clean: Array
    floors: tuple[Floor, ...]
    texture: str | None = None  # the decision that the network is told; see `_told`
    is_colour: bool = False
    is_movie: bool = False


class _Pool(Generic[T]):
    """Hands out each thing about `uses` times, in random order."""

    def __init__(self, r: Chance, make: Callable[[], T], size: int, uses: float) -> None:
        self._r, self._make, self._size, self._uses = r, make, size, uses
        self._things: list[T] = []

    def draw(self) -> T:
        if len(self._things) < self._size // 20 or self._r.happens(1 / self._uses):
            self._things.append(self._make())
            if len(self._things) > self._size:
                del self._things[0]
            return self._things[-1]
        return self._things[self._r.integers(len(self._things))]


def _window(r: Chance, shape: tuple[int, ...], side: int) -> tuple:
    return (..., *(slice(a := r.integers(n - side + 1), a + side) for n in shape[-2:]))


def _turned(r: Chance, *images: Array) -> list[Array]:
    flips = tuple(axis for axis in (-1, -2) if r.happens(0.5))
    last = r.pick({-1: 1, -2: 1})
    return [np.flip(image, flips).swapaxes(-1, last) for image in images]


def _floors(r: Chance, noisy: Array, clean: Array) -> tuple[Floor, ...]:
    """Return the floors as if measured on a whole image, of which this is a part.

    Elsewhere the scene may be quieter, down to the bare noise. And the floor may be plain wrong:
    taken from other frames or tiles, or by a recipe from another image.
    """
    quieter = r.pick({0.0: 3, 1.0: 2, r.random(): 4})
    error = r.pick(
        {r.log_uniform(0.88, 1.1): 86, float(np.exp(r.normal(-0.3, 0.7))): 12.5, 0.0: 1.5}
    )
    floors = []
    for own, truth in zip(noisy[:, ::5], clean[:, ::5], strict=True):
        sizes = np.hstack([band_sizes(plane) for plane in own])
        bare = np.hstack([band_sizes(plane) for plane in own - truth])
        # The brightest parts of a scene are the least often flat.
        rank = sizes[0].argsort().argsort() / sizes.shape[1]
        share = quieter * (1 - r.random() * rank**4)
        sizes[1:] = error * sizes[1:] ** (1 - share) * (bare[1:] + 0.02 * sizes[1:]) ** share
        floors.append(floor_of(sizes))
    return tuple(floors)


def _noise_floors(r: Chance, noisy: Array, clean: Array) -> tuple[Floor, ...] | None:
    """Return the floors of the bare noise, a little wrong. None if it varies too much by place."""
    error = r.log_uniform(0.85, 1.15)
    floors = []
    for own, truth in zip(noisy[:, ::5], clean[:, ::5], strict=True):
        sizes = np.hstack([band_sizes(plane) for plane in own - truth])
        sizes[0] = np.hstack([band_sizes(plane)[0] for plane in own])
        sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
        if not sizes.size:
            return None
        usual = floor_of(sizes, quantile=0.5).at(sizes[0])[0]
        if np.quantile(sizes[1] - _EVEN_NOISE * usual, 0.9) > 0:
            return None
        sizes[1:] *= error
        floors.append(floor_of(sizes, quantile=0.5))
    return tuple(floors)


def _is_coarse(noise: Array) -> bool:
    plane = np.nan_to_num(noise[0, 0])
    shared = min((plane[1:] * plane[:-1]).sum(), (plane[:, 1:] * plane[:, :-1]).sum())
    return bool(shared > _COARSE_NOISE * np.square(plane).sum())


def _told(r: Chance, noisy: Array, clean: Array, texture: str | None, **kind: bool) -> Example:
    """Add what the network is told: with "keep" the floor of the noise, else that of the image."""
    if texture == "keep":
        if floors := _noise_floors(r, noisy, clean):
            return Example(noisy, clean, floors, texture, **kind)
        texture = None
    return Example(noisy, clean, _floors(r, noisy, clean), texture, **kind)


def _in_units_of_noise(noisy: Array, clean: Array, is_colour: bool) -> tuple[Array, Array]:
    """Channels then count alike in the loss, however bright they are."""
    axes = None if is_colour else (1, 2, 3)
    sizes = (np.nanstd(noisy - clean, axes), 0.02 * clean.std(axes), 1e-4 * abs(clean).max(axes))
    unit = np.max(sizes, axis=0).reshape(-1, 1, 1, 1) + np.float32(1e-9)
    zero = clean.mean(axes, keepdims=True)
    noisy, clean = (noisy - zero) / unit, (clean - zero) / unit
    if is_colour:
        noisy, clean = (np.tensordot(np.float32(OPPONENT), a, 1) for a in (noisy, clean))
    return noisy, clean


class Simulator:
    def __init__(self, seed: int) -> None:
        r = self._r = Chance(seed)
        self._scenes = _Pool(r, self._scene, 1500, uses=8)
        self._pictures = _Pool(r, lambda: picture(r, _SCENE_SIDE), 1000, uses=12)
        self._volumes = _Pool(r, self._volume, 600, uses=12)
        self._greys = _Pool(r, self._grey, 1200, uses=5)
        self._colours = _Pool(r, self._colour, 400, uses=4)
        self._stacks = _Pool(r, self._stack, 800, uses=5)

    def grey(self) -> Example:
        return self._patch(self._greys.draw())

    def colour(self) -> Example:
        """Three colours, or two or three channels that may or may not be alike."""
        return self._patch(self._colours.draw())

    def stack(self) -> Example:
        """A volume or a movie."""
        return self._patch(self._stacks.draw(), STACK_PATCH)

    def _patch(self, example: Example, side: int = PATCH) -> Example:
        """Take the busier of two places. The error of an image comes mostly from such parts."""
        windows = [_window(self._r, example.noisy.shape, side) for _ in range(2)]
        window = max(windows, key=lambda window: example.clean[window].std())
        noisy, clean = _turned(self._r, example.noisy[window], example.clean[window])
        return example._replace(noisy=noisy, clean=clean)

    def _light(self, grid: Grid) -> Array:
        ways = {
            (specimen, imaged): 1,
            (scattered, sectioned_optically): 0.36 if grid.is_volume else 0.08,
            (ultrastructure, electron_micrograph): 0.24 if grid.is_volume else 0.05,
        }
        subject, microscope = self._r.pick(ways)
        return microscope(self._r, subject(self._r, grid), grid)

    def _scene(self) -> Array:
        return self._light(Grid((1, _SCENE_SIDE, _SCENE_SIDE)))

    def _volume(self) -> Array:
        step = self._r.pick({1.0: 3, self._r.log_uniform(1, 8): 7})
        return self._light(Grid((STACK_DEPTH + 4, _VOLUME_SIDE, _VOLUME_SIDE), step))

    def _cut(self, scene: Array, side: int = _IMAGE_SIDE) -> Array:
        return _turned(self._r, scene[_window(self._r, scene.shape, side)])[0]

    def _recorded(
        self, light: Array, instruments: dict, grain: float = 0.55, **kind: bool
    ) -> Example:
        r = self._r
        detector = r.pick(instruments)
        if detector is not detectors.perfect and r.happens(grain):
            light = with_grain(r, light)
        if r.happens(_COMBED_MOVIES if kind.get("is_movie") else _COMBED):
            light = combed(r, light)
        noisy, clean = (np.float32(a) for a in detector(r, np.abs(light)))
        if detector is detectors.colour_camera and len(noisy) == 3 and r.happens(0.3):
            noisy, clean = compressed(r, noisy, clean)
        noisy, clean = processed(r, noisy, clean)
        noisy, clean = _in_units_of_noise(noisy, clean, kind.get("is_colour", False))
        decisions = _DECISIONS_IF_COARSE if _is_coarse(noisy - clean) else _DECISIONS_IF_WHITE
        return _told(r, noisy, clean, r.pick(decisions), **kind)

    def _dense(self, grid: Grid, tints: Array = _WHITE, **kind: bool) -> Example:
        """A specimen that looks like noise. If the network is told to remove it, it is noise."""
        r = self._r
        texture = r.pick(_DENSE_DECISIONS)
        finest = dense.PIXEL_SHARP if texture == "keep" and r.happens(0.6) else dense.RESOLVED
        kinds = dense.IRREGULAR if texture == "remove" else dense.IRREGULAR | dense.REGULAR
        if finest == dense.PIXEL_SHARP:
            kinds = kinds | {dense.emitters: 12}
        if kind.get("is_movie"):
            texture = None if texture == "remove" else texture  # what recurs is not noise
            scene, _ = dense.dense_specimen(r, Grid((1, _IMAGE_SIDE, _IMAGE_SIDE)), kinds, finest)
            light = plain = movie(r, scene[0], *grid.shape[:2])
        else:
            light, plain = dense.dense_specimen(r, grid, kinds, finest)
        noisy, clean = r.pick(_DENSE_DETECTORS[texture])(r, tints * light)
        if texture == "remove":
            clean = clean * plain / light
        if r.happens(_PROCESSED_DENSE):
            noisy, clean = processed(r, np.float32(noisy), np.float32(clean))
        noisy, clean = _in_units_of_noise(
            np.float32(noisy), np.float32(clean), kind.get("is_colour", False)
        )
        return _told(r, noisy, clean, texture, **kind)

    def _drawn(self, grid: Grid) -> Example:
        instruments = {
            detectors.slight: 5,
            detectors.white: 2,
            detectors.camera: 2,
            detectors.perfect: 1,
        }
        subject = self._r.pick({drawing: 3, dense.line_drawing: 1})
        return self._recorded(subject(self._r, grid)[None], instruments, grain=0)

    def _grey(self) -> Example:
        r = self._r
        if r.happens(_DRAWINGS):
            return self._drawn(Grid((1, _IMAGE_SIDE, _IMAGE_SIDE)))
        if r.happens(_DENSE):
            return self._dense(Grid((1, _IMAGE_SIDE, _IMAGE_SIDE)))
        if r.happens(0.31):
            light = self._cut(self._pictures.draw()).mean(axis=0, keepdims=True)
            return self._recorded(light, _GREY_CAMERAS)
        light = self._cut(self._scenes.draw())[None]
        if r.happens(0.015):
            light = np.full_like(light, r.uniform(0.05, 1))
        return self._recorded(light, _MICROSCOPES)

    def _channels(self, stain: Callable[[], Array], **kind: bool) -> Example:
        r = self._r
        stains = np.array([stain() for _ in range(3)])
        mixing = r.random((r.pick({2: 1, 3: 1}), 3)) ** r.log_uniform(0.5, 8)
        mixing[:, 0] += r.pick({0: 2, r.log_uniform(2, 100): 3})  # mostly one structure
        light = np.tensordot(mixing / mixing.sum(axis=1, keepdims=True), stains, 1)
        light *= np.exp(r.normal(0, 1.8, (len(light), 1, 1, 1)))
        return self._recorded(np.float32(light), _CHANNEL_DETECTORS, **kind)

    def _tints(self) -> Array:
        return self._r.uniform(0.3, 1, (3, 1, 1, 1)).astype(np.float32)

    def _colour(self) -> Example:
        if self._r.happens(_DENSE):
            grid = Grid((1, _IMAGE_SIDE, _IMAGE_SIDE))
            return self._dense(grid, self._tints(), is_colour=self._r.happens(0.7))
        if self._r.happens(0.6):
            return self._recorded(self._cut(self._pictures.draw()), _COLOUR_CAMERAS, is_colour=True)
        return self._channels(lambda: self._cut(self._scenes.draw()))

    def _frames(self) -> Array:
        scenes = self._r.pick({self._scenes: 5, self._pictures: 1})
        return movie(self._r, scenes.draw().mean(axis=0).squeeze(), STACK_DEPTH, _STACK_SIDE)

    def _planes(self) -> Array:
        first = self._r.integers(5)
        light = self._cut(self._volumes.draw(), _STACK_SIDE)[first : first + STACK_DEPTH]
        return light[:: self._r.pick({1: 1, -1: 1})]

    def _tinted(self, light: Callable[[], Array], **kind: bool) -> Example:
        """Colours that mostly change together, as in a stained tissue."""
        r = self._r
        colours = self._tints() * light() + r.log_uniform(0.05, 0.7) * self._tints() * light()
        return self._recorded(colours, _COLOUR_CAMERAS, is_colour=True, **kind)

    def _stack(self) -> Example:
        r = self._r
        is_movie = r.happens(_MOVIES)
        light = self._frames if is_movie else self._planes
        if r.happens(_DENSE_STACKS):
            step = r.pick({1.0: 1, r.log_uniform(1, 5): 1})
            grid = Grid((STACK_DEPTH, _STACK_SIDE, _STACK_SIDE), step)
            if r.happens(_COUPLED_STACKS):
                return self._dense(grid, self._tints(), is_movie=is_movie, is_colour=True)
            return self._dense(grid, is_movie=is_movie)
        if r.happens(_COUPLED_STACKS):
            return r.pick({self._channels: 3, self._tinted: 2})(light, is_movie=is_movie)
        if is_movie:
            example = self._recorded(light()[None], _MOVIE_CAMERAS, is_movie=True)
            if r.happens(0.2):
                example.noisy[:, unseen(r, example.noisy.shape)] = np.nan
            return example
        if r.happens(_DRAWINGS):
            return self._drawn(Grid((STACK_DEPTH, _STACK_SIDE, _STACK_SIDE), r.log_uniform(1, 3)))
        return self._recorded(light()[None], _STACK_MICROSCOPES)
