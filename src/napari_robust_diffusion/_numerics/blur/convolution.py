"""Blurring by a point spread function, in an array that is mirrored at its borders.

Along an axis where the function is symmetric, the cosine transform does that with no padding.
Along the others, the array is padded for the Fourier transform.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from ..engine.blocks import Array

_SYMMETRIC = 1e-5  # the greatest difference from its mirror image, as a share of the peak


def cropped(psf: Array, kept: Sequence[int]) -> Array:
    """Return the middle of a function with odd sides, up to these radii, with a sum of 1."""
    cuts = [max(n // 2 - radius, 0) for n, radius in zip(psf.shape, kept, strict=True)]
    middle = psf[tuple(slice(cut, n - cut) for cut, n in zip(cuts, psf.shape, strict=True))]
    return middle / middle.sum()


def radii(psf: Array, share: float) -> list[int]:
    """Return how far from its middle a function holds this share of its light, along each axis."""
    found = []
    for axis, n in enumerate(psf.shape):
        profile = np.moveaxis(psf, axis, 0).reshape(n, -1).sum(axis=1)
        within = np.bincount(np.abs(np.arange(n) - n // 2), profile).cumsum()
        found.append(int(np.searchsorted(within, share * within[-1])))
    return found


def _along(values: Array, axis: int, part: slice) -> Array:
    return values[(slice(None),) * axis + (part,)]


def _transformed(
    psf: Array, frequencies: Sequence[Array], even: Sequence[int], dtype: Any
) -> Array:
    """Return the transfer function on a grid of frequencies, which are in cycles per pixel."""
    transfer = psf
    for axis in sorted(range(psf.ndim), key=lambda axis: axis not in even):
        offsets = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        phases = 2 * np.pi * np.outer(offsets, frequencies[axis])
        waves = np.cos(phases) if axis in even else np.exp(-1j * phases)
        kind = dtype if axis in even else np.result_type(dtype, np.complex64)
        summed = np.tensordot(transfer.astype(kind), waves.astype(kind), (axis, 0))
        transfer = np.moveaxis(summed, -1, axis)
    return np.ascontiguousarray(transfer)


def power_transfer(psf: Array, frequencies: Sequence[Array]) -> Array:
    """Return the share of the power that passes at each frequency of a grid."""
    return np.square(np.abs(_transformed(psf, frequencies, (), np.float64)))


def uneven_axes(psf: Array) -> tuple[int, ...]:
    tolerance = _SYMMETRIC * psf.max()
    return tuple(a for a in range(psf.ndim) if np.abs(psf - np.flip(psf, a)).max() > tolerance)


class Blur:
    """The blur of arrays of one size. Its methods may overwrite the array that they are given."""

    def __init__(
        self, psf: Array, size: Sequence[int], dtype: Any, workers: int = 1, boost: float = 1
    ) -> None:
        """With a `boost`, `backward` can pass the weakest frequencies so many times as strongly."""
        psf = cropped(psf, [n - 1 for n in size])
        self._size = tuple(size)
        self._workers = workers
        self._uneven = uneven_axes(psf)
        self._even = tuple(a for a in range(psf.ndim) if a not in self._uneven)
        self._pads = [(0, 0)] * psf.ndim
        frequencies = [np.arange(n) / (2 * n) for n in size]
        for axis in self._uneven:
            radius = psf.shape[axis] // 2
            length = fft.next_fast_len(size[axis] + 2 * radius, real=True)
            self._pads[axis] = radius, length - size[axis] - radius
            frequencies[axis] = (fft.rfftfreq if axis == self._uneven[-1] else fft.fftfreq)(length)
        self._transfer = _transformed(psf, frequencies, self._even, dtype)
        self._adjoint = self._boosted = self._transfer.conj() if self._uneven else self._transfer
        if boost != 1:
            self._boosted = self._adjoint * (boost / (1 + (boost - 1) * abs(self._transfer) ** 2))

    @property
    def is_symmetric(self) -> bool:
        return not self._uneven

    def _filtered(self, values: Array, transfer: Array) -> Array:
        lengths = [values.shape[axis] for axis in self._uneven]
        quickly = {"overwrite_x": True, "workers": self._workers}
        if self._even:
            values = fft.dctn(values, axes=self._even, **quickly)
        if self._uneven:
            values = fft.rfftn(values, axes=self._uneven, **quickly)
        values *= transfer
        if self._uneven:
            values = fft.irfftn(values, lengths, self._uneven, **quickly)
        return fft.idctn(values, axes=self._even, **quickly) if self._even else values

    def forward(self, values: Array) -> Array:
        if self.is_symmetric:
            return self._filtered(values, self._transfer)
        blurred = self._filtered(np.pad(values, self._pads, "symmetric"), self._transfer)
        inside = (slice(low, low + n) for (low, _), n in zip(self._pads, self._size, strict=True))
        values[...] = blurred[tuple(inside)]
        return values

    def backward(self, values: Array, is_boosted: bool = False) -> Array:
        """Apply the adjoint: what falls beyond a border is folded back."""
        transfer = self._boosted if is_boosted else self._adjoint
        if self.is_symmetric:
            return self._filtered(values, transfer)
        spread = self._filtered(np.pad(values, self._pads), transfer)
        for axis in self._uneven:
            radius, n = self._pads[axis][0], self._size[axis]
            before = _along(spread, axis, slice(radius))
            after = _along(spread, axis, slice(radius + n, 2 * radius + n))
            spread = _along(spread, axis, slice(radius, radius + n))
            _along(spread, axis, slice(radius))[...] += np.flip(before, axis)
            _along(spread, axis, slice(n - radius, n))[...] += np.flip(after, axis)
        values[...] = spread
        return values
