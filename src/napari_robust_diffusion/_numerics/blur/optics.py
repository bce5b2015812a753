"""Point spread functions from a microscope's optics, for an ideal lens in a matched medium.

The field near the focus is that of Richards and Wolf, "Electromagnetic diffraction in optical
systems II", averaged over all polarisations.
"""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from .. import checks
from ..engine.blocks import Array

MICROSCOPES = {"widefield": "Widefield", "confocal": "Confocal", "two-photon": "Two-photon"}
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.47, "oil": 1.518}
NEEDED = ("microscope", "numerical_aperture", "wavelength", "immersion")

_WAVELENGTHS = (200, 2500)  # nm
_STOKES_RATIO = 1.07  # of emission to excitation, for a usual dye
_AIRY_RADIUS = 0.61  # in wavelengths over the numerical aperture
# How far a function is followed, in distances from the focus to the first dark point.
_DEPTHS = {"widefield": 6.0, "confocal": 3.0, "two-photon": 2.0}
_RINGS = {"widefield": 6.0, "confocal": 4.0, "two-photon": 3.0}
_PLANES_OF_HAZE, _MOST_PLANES, _MOST_PIXELS = 12, 31, 63  # to each side
_SAMPLES_PER_RING, _MOST_SUBPIXELS, _MOST_RADII = 12, 9, 1500
_FEWEST_RAYS, _MOST_RAYS = 48, 600


def _wavelength(name: str, value: object) -> float:
    low, high = _WAVELENGTHS
    if not low <= (found := checks.positive(name, value)) <= high:
        raise ValueError(f"{name} must be in nanometres, from {low} to {high}, not {found:g}.")
    return found


@dataclass(frozen=True)
class Optics:
    """A microscope's optics for one channel, from which `deconvolve` computes the blur.

    What is left out is taken from the file of a `Stack`.

    Attributes
    ----------
    microscope
        "widefield", "confocal" or "two-photon".
    numerical_aperture
        That of the objective.
    wavelength
        That of the emitted light in nm. For two-photon, it is that of the laser.
    immersion
        "air", "water", "silicone", "glycerol" or "oil", or a refractive index.
    excitation, pinhole
        For confocal: the laser's wavelength in nm, and the pinhole's diameter in Airy units. If
        they are not known, the laser is taken to be 7% shorter than the emission, and the pinhole
        to be 1.
    """

    microscope: str | None = None
    _: KW_ONLY
    numerical_aperture: float | None = None
    wavelength: float | None = None
    immersion: float | str | None = None
    excitation: float | None = None
    pinhole: float | None = None

    def __post_init__(self) -> None:
        if self.microscope is not None:
            checks.choice("microscope", self.microscope, MICROSCOPES)
        if isinstance(self.immersion, str):
            index = IMMERSIONS[checks.choice("immersion", self.immersion, IMMERSIONS)]
            object.__setattr__(self, "immersion", index)
        limits = {"numerical_aperture": (0.01, 1.8), "immersion": (1, 1.9), "pinhole": (0.01, 100)}
        for name, value in given(self).items():
            if name in limits:
                object.__setattr__(self, name, checks.number(name, value, *limits[name]))
            elif name != "microscope":
                object.__setattr__(self, name, _wavelength(name, value))


def given(optics: Optics) -> dict[str, float | str]:
    values = {field.name: getattr(optics, field.name) for field in fields(optics)}
    return {name: value for name, value in values.items() if value is not None}


def missing(optics: Optics) -> list[str]:
    return [name for name in NEEDED if getattr(optics, name) is None]


def completed(optics: Optics, known: Optics) -> Optics:
    """Return the optics with what they leave out taken from those that are `known`."""
    if optics.microscope == "two-photon" != known.microscope:
        known = replace(known, wavelength=None)  # that is the emission, and the laser is needed
    elif known.microscope == "two-photon" and optics.microscope not in (None, "two-photon"):
        known = replace(known, wavelength=None)
    return replace(known, **given(optics))  # type: ignore[arg-type]


def _intensity(aperture: float, index: float, wavelength: float, z: Array, r: Array) -> Array:
    """Return the intensity at these depths and radii, which have the wavelength's unit."""
    from scipy.special import j0, j1, jv, roots_legendre

    wave, widest = 2 * np.pi * index / wavelength, math.asin(aperture / index)
    phase = wave * (r.max() * math.sin(widest) + np.abs(z).max() * (1 - math.cos(widest)))
    nodes, weights = roots_legendre(int(min(_FEWEST_RAYS + phase / 2, _MOST_RAYS)))
    sin, cos = np.sin(widest * (nodes + 1) / 2), np.cos(widest * (nodes + 1) / 2)
    along = weights * np.sqrt(cos) * sin * np.exp(1j * wave * np.outer(z, cos))
    across = wave * np.outer(sin, r)
    parts = ((1, 1 + cos, j0(across)), (2, sin, j1(across)), (1, 1 - cos, jv(2, across)))
    return np.sum([n * np.abs(along * factor @ bessel) ** 2 for n, factor, bessel in parts], axis=0)


def _through_pinhole(intensity: Array, r: Array, radius: float) -> Array:
    """Return the mean light in a disc around each radius, from the arcs of rings within it."""
    rings, centres = r[:, None], r[None]
    with np.errstate(divide="ignore", invalid="ignore"):
        cosines = (rings**2 + centres**2 - radius**2) / (2 * rings * centres)
    arcs = rings * np.arccos(np.clip(np.nan_to_num(cosines), -1, 1))
    return intensity @ (arcs / arcs.sum(axis=0))


@dataclass(frozen=True)
class Computed:
    """Complete optics, and the voxel size in µm of the image that they are for."""

    optics: Optics
    voxel: tuple[float, ...]
    axes: str  # a letter of Z, Y and X for each of those
    kind: Literal["computed"] = "computed"

    def __post_init__(self) -> None:
        if absent := missing(self.optics):
            raise ValueError(
                f"The point spread function cannot be computed without these: {', '.join(absent)}."
                " Give them, or give the image of a bead instead."
            )
        if self._aperture >= self._index:
            raise ValueError(
                f"The numerical aperture {self._aperture:g} must be below the immersion's "
                f"refractive index, {self._index:g}. Check both."
            )
        if len(self.voxel) != len(self.axes) or min(self.voxel) <= 0 or set(self.axes) - set("ZYX"):
            raise ValueError("voxel must have a positive size for each of the axes Z, Y and X.")

    @property
    def _aperture(self) -> float:
        return float(self.optics.numerical_aperture or 0)

    @property
    def _index(self) -> float:
        return float(self.optics.immersion or 0)

    @property
    def _wavelength(self) -> float:
        return (self.optics.wavelength or 0) / 1000

    @property
    def dark_points(self) -> Mapping[str, float]:
        """The distance in µm from the focus to the first dark point, along each axis."""
        across = _AIRY_RADIUS * self._wavelength / self._aperture
        depth = self._wavelength / (self._index - math.sqrt(self._index**2 - self._aperture**2))
        return {"Z": depth, "Y": across, "X": across}

    def _radial(self, z: Array, r: Array) -> Array:
        lens = self._aperture, self._index
        emitted = _intensity(*lens, self._wavelength, z, r)
        if self.optics.microscope == "widefield":
            return emitted
        if self.optics.microscope == "two-photon":
            return emitted**2
        laser = (self.optics.excitation or 0) / 1000 or self._wavelength / _STOKES_RATIO
        radius = max((self.optics.pinhole or 1) * self.dark_points["X"], r[2])
        return _intensity(*lens, laser, z, r) * _through_pinhole(emitted, r, radius)

    @lru_cache(maxsize=16)  # noqa: B019  # it holds a few small values
    def values(self) -> Array:
        """Return the light that each pixel gathers, with a sum of 1."""
        voxel = dict(zip(self.axes, self.voxel, strict=True))
        kind, ring = str(self.optics.microscope), self.dark_points["X"]
        # With an open pinhole, a confocal microscope gathers light as a widefield one does.
        opening = max(self.optics.pinhole or 1, 1) if kind == "confocal" else 1
        depth = min(opening * _DEPTHS[kind], _DEPTHS["widefield"]) * self.dark_points["Z"]
        fewest = _PLANES_OF_HAZE if kind == "widefield" else 1
        planes = min(max(int(depth / voxel["Z"]) + 1, fewest), _MOST_PLANES) if "Z" in voxel else 0
        z = np.arange(planes + 1) * voxel.get("Z", 0)
        reach = _RINGS[kind] * ring
        if kind == "widefield" or opening > 1:
            reach += z[-1] * math.tan(math.asin(self._aperture / self._index))
        places = []
        for letter in "YX":
            size = voxel.get(letter, 0)
            pixels = min(int(reach / size) + 1, _MOST_PIXELS) if size else 0
            parts = min(int(_SAMPLES_PER_RING * size / ring) + 1, _MOST_SUBPIXELS)
            within = (np.arange(parts) + 0.5) / parts - 0.5
            places.append(size * np.add.outer(np.arange(pixels + 1), within))
        distances = np.hypot(places[0][:, :, None, None], places[1])
        furthest = distances.max() + opening * ring
        count = min(int(2 * _SAMPLES_PER_RING * furthest / ring), _MOST_RADII)
        r = np.linspace(0, furthest, count + 2)
        octant = [np.interp(distances, r, each).sum(axis=(1, 3)) for each in self._radial(z, r)]
        whole = np.pad(octant, [(n - 1, 0) for n in np.shape(octant)], "reflect")
        order = sorted("ZYX", key=self.axes.find)  # those that the image lacks come first
        whole = whole.transpose(["ZYX".index(letter) for letter in order])
        whole = whole.reshape(whole.shape[-len(self.axes) :])
        return whole / whole.sum()

    def __str__(self) -> str:
        optics = self.optics
        text = f"{optics.microscope}, NA {self._aperture:g}, {optics.wavelength:g} nm"
        text += f", immersion {self._index:g}"
        if optics.microscope == "confocal":
            text += f", pinhole {optics.pinhole or 1:.2g} AU"
        return text
