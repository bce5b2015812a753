"""Each channel's point spread function, from what the user gives and what the file says."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._api.advice.notices import warn
from .._api.advice.sentences import Advice, Notice
from .._api.operations.deconvolving import Psf
from .._api.public.inputs import given
from .._api.recipes.recipe import Recipe, layout_for, with_psfs
from .._numerics import checks
from .._numerics.blur import beads
from .._numerics.blur.optics import Computed, Optics, completed
from . import units
from .as_stack import as_stack
from .reading import read
from .stack import Stack, spatial_unit, step

_MOST_VOXELS = 1 << 27  # of a bead's image
_GREATEST_RATIO = 12  # of its voxels to the image's, either way
_FINEST, _COARSEST = 1 / 60, 60  # voxels, in distances from the focus to the first dark point

Voxel = list[float | None]  # in µm


def _voxel(stack: Stack, letters: str) -> Voxel:
    """A spacing without a unit is taken to be in µm, unless it is 1 throughout."""
    steps = [step(stack, letter, units.MICROMETRE) for letter in letters]
    if spatial_unit(stack):
        return [size if unit else None for size, _, unit in steps]
    return [size if any(each[0] != 1 for each in steps) else None for size, _, _ in steps]


def known_optics(stack: Stack) -> tuple[Optics, ...]:
    """Return what the file says of each channel."""
    count = stack.data.shape[stack.axes.index("C")] if "C" in stack.axes else 1
    return stack.extras.optics or (Optics(),) * count


def _computed(optics: Optics, stack: Stack, letters: str) -> Computed:
    voxel = _voxel(stack, letters)
    if unknown := [letter for letter, size in zip(letters, voxel, strict=True) if size is None]:
        raise ValueError(
            Notice(
                "To compute the point spread function, the voxel size must be known, and it is "
                "not along {unknown}. Give it in µm ({advice}).",
                unknown=" and ".join(unknown),
                advice=Advice("spacing"),
            )
        )
    found = Computed(optics, tuple(float(size or 0) for size in voxel), letters)
    for letter, size in zip(letters, found.voxel, strict=True):
        if not _FINEST <= size / found.dark_points[letter] <= _COARSEST:
            raise ValueError(
                Notice(
                    "The voxels measure {size:g} µm along {letter}, and these optics blur over "
                    "{blur:.2g} µm, so a unit must be wrong. Give the voxel size in µm ({advice}), "
                    "and the wavelength in nm.",
                    size=size,
                    letter=letter,
                    blur=found.dark_points[letter],
                    advice=Advice("spacing"),
                )
            )
    return found


def _steps(own: Voxel, wanted: Voxel) -> list[float]:
    """Return the size of the image's voxels in those of the function."""
    if any(own) and not all(wanted):
        warn(
            "The point spread function has a voxel size and the image has none, so they were taken "
            "to be the same. If they differ, give the image's in µm ({advice}).",
            advice=Advice("spacing"),
        )
    steps = [new / old if old and new else 1.0 for old, new in zip(own, wanted, strict=True)]
    if not all(1 / _GREATEST_RATIO <= each <= _GREATEST_RATIO for each in steps):
        listed = (" × ".join(f"{size or 1:g}" for size in each) for each in (own, wanted))
        raise ValueError(
            "The voxels of the point spread function measure {} µm, and the image's {} µm, so a "
            "unit must be wrong. Give both voxel sizes in µm.".format(*listed)
        )
    return [round(each, 6) for each in steps]


def _check_shape(shape: Sequence[int], letters: str) -> None:
    if len(shape) != len(letters):
        fix = "Give its plane of focus, as in psf[len(psf) // 2], or deconvolve the whole volume."
        if len(shape) < len(letters):
            fix = "Give a stack through the bead, or filter plane by plane (axes='QYX', --planes)."
        raise ValueError(
            f"The point spread function has {len(shape)} spatial axes, with the shape "
            f"{tuple(shape)}, and the image has {len(letters)} ({letters}). {fix}"
        )
    if np.prod(shape, dtype=float) > _MOST_VOXELS:
        raise ValueError("The point spread function is too large. Crop it to one bead.")


def _bead(psf: Any, letters: str) -> Stack:
    """Return an image of the function. One that does not name its axes has those of the image."""
    if isinstance(psf, str | os.PathLike):
        psf = read(psf)[0]
    if isinstance(psf, Stack):
        return psf
    found = given(psf, name="psf")
    if found.axes is not None:
        return as_stack(psf, None, None, "psf")
    data = found.data if found.data.ndim == len(letters) else np.squeeze(found.data)
    _check_shape(data.shape, letters)
    return Stack(data, axes=letters)


def _sampled(psf: Any, psf_spacing: Any, stack: Stack, letters: str) -> list[Psf]:
    """Return a function for each of the bead's channels."""
    bead = _bead(psf, letters)
    lengths = list(zip(bead.axes, bead.data.shape, strict=True))
    own = "".join(a for a, n in lengths if a != "C" and (n > 1 or a in letters))
    _check_shape([n for a, n in lengths if a in own], letters)
    order = [own.index(a) for a in letters] if set(own) == set(letters) else range(len(letters))
    voxel = _voxel(bead, "".join(own[axis] for axis in order))
    if psf_spacing is not None:
        if np.ndim(psf_spacing) != 1 or len(psf_spacing) != len(letters):
            raise ValueError(f"psf_spacing must have a number for each of the axes {letters}.")
        voxel = [checks.positive("psf_spacing", size) for size in psf_spacing]
    steps = _steps(voxel, _voxel(stack, letters))
    data = np.asarray(bead.data)
    channels = np.moveaxis(data, bead.axes.index("C"), 0) if "C" in bead.axes else [data]
    shape = [n for a, n in lengths if a in own]
    arrays = (each.reshape(shape).transpose(order) for each in channels)
    return [beads.Sampled.of(beads.prepared(each, steps)) for each in arrays]


def _is_one_for_each(psf: Any) -> bool:
    """Whether it is a list of functions, and not one function that is written as nested lists."""
    return isinstance(psf, list | tuple) and not any(
        isinstance(each, list | tuple | int | float | np.generic) for each in psf
    )


def psfs_for(psf: Any, stack: Stack, letters: str, psf_spacing: Any = None) -> tuple[Psf, ...]:
    """Return one function for all channels, or one for each, on the spatial axes `letters`."""
    known = known_optics(stack)
    count = len(known)
    wishes = list(psf) if _is_one_for_each(psf) else [Optics() if psf is None else psf]
    if len(wishes) == 1 and isinstance(wishes[0], Optics):
        wishes *= count
    found: list[Psf] = []
    for channel, wish in enumerate(wishes):
        if isinstance(wish, Optics):
            optics = completed(wish, known[channel % count])
            found.append(_computed(optics, stack, letters))
        else:
            found += _sampled(wish, psf_spacing, stack, letters)
    if len(found) not in (1, count):
        raise ValueError(
            f"There are {len(found)} point spread functions for {count} channel(s). Give one for "
            "all, or one for each."
        )
    return tuple(found[:1] if len(set(found)) == 1 else found)


def with_psf(recipe: Recipe, psf: Any, stack: Stack, axes: str, psf_spacing: Any = None) -> Recipe:
    """Return the recipe with the functions for this stack, which is filtered by these axes."""
    layout = layout_for(recipe, stack.data, axes, stack.spacing)
    psfs = psfs_for(psf, replace(stack, axes=axes), layout.spatial_axes, psf_spacing)
    return with_psfs(recipe, psfs, layout)
