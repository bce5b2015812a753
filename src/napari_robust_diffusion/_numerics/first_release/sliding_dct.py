"""Wiener shrinkage in a sliding DCT, as one step of higher-order diffusion.

The rows of a cosine basis are derivatives of rising order, K_k, and together they form a tight
frame. So one full step of the diffusion

    f − Σ_k K_kᵀ (g_k · K_k f),    g_k = 1 / (1 + (K_k u / σ_k)²)

is stable. It is Lorentzian diffusion of the noisy image f, with each band's own noise σ_k as the
scale and, as in Catté's scheme, the conductance taken from a smoother image u. This module
returns what that step would change in u. The change sums to zero, and fades out where windows
meet the border or missing pixels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..engine.blocks import Array, Block
from ..engine.compiling import ZERO, kernel, mul_add
from ..filters.smoothing import BINOMIAL, smooth, smoothed
from ..filters.stencils import add_finite, or_zero
from ..noise.model import cosines, response_variances

_CHUNK = 1024
_THINNEST = 6  # along a shorter axis, too few windows fit
_BLEND = np.array([0.25, 0.5, 0.25])

_TAPS, _TAPS_IN_VOLUMES = 8, 4
_COARSE_AXIS = 1.8  # from this relative spacing on, windows are not widened
_LEAST_VARIANCE = 0.01  # of the bands' mean


@kernel
def _correlate(u: Array, stride: int, row: Array, add: bool, out: Array) -> None:
    """Σ_k row[k] · u[k · stride :] into `out`, or added to it. Taps come in fours."""
    for k in range(0, row.size, 4):
        p, q, r, s = row[k], row[k + 1], row[k + 2], row[k + 3]
        a, b = u[k * stride :], u[(k + 1) * stride :]
        c, d = u[(k + 2) * stride :], u[(k + 3) * stride :]
        if k or add:
            for i in range(out.size):
                out[i] = mul_add(
                    p, a[i], mul_add(q, b[i], mul_add(r, c[i], mul_add(s, d[i], out[i])))
                )
        else:
            for i in range(out.size):
                out[i] = mul_add(p, a[i], mul_add(q, b[i], mul_add(r, c[i], s * d[i])))


@kernel
def _spread(band: Array, stride: int, row: Array, out: Array) -> None:
    for k in range(row.size - 1, -1, -1):
        part, tap = out[k * stride :], row[k]
        for i in range(band.size):
            part[i] += tap * band[i]


@kernel
def _add_change_in_plane(
    f: Array, u: Array, variance: Array, strides: Array, bases: Array, limits: Array, change: Array
) -> None:
    """The last two axes of the transform. A band whose limit is 0 is left as it is."""
    basis, mirrored = bases[0], bases[1]
    sy, sx, taps = strides[0], strides[1], basis.shape[1]
    if f.size <= (taps - 1) * (sy + sx):
        return
    span_y, span_x = (taps - 1) * sy, (taps - 1) * sx
    buffers = np.zeros((6, _CHUNK + 2 * span_x), f.dtype)
    fy, uy, noisy, guide = buffers[0], buffers[1], buffers[2], buffers[3]
    band, back = buffers[4], buffers[5]
    windows = f.size - span_y - span_x
    # The loops nest so that each pixel's sum has one order, wherever the chunks happen to begin.
    for ky in range(limits.shape[0]):
        for start in range(0, windows + span_x, _CHUNK):
            n = min(_CHUNK, windows + span_x - start)
            first = max(start - span_x, 0)  # the first window that covers this chunk
            count, lead = min(start + n, windows) - first, span_x - (start - first)
            noise, inner = variance[first:], band[lead:]
            for i in range(n + span_x):
                band[i] = back[i] = ZERO
            _correlate(f[first:], sy, basis[ky], False, fy[: count + span_x])
            _correlate(u[first:], sy, basis[ky], False, uy[: count + span_x])
            for kx in range(taps):
                limit = limits[ky, kx]
                if limit > 0:
                    _correlate(fy, sx, basis[kx], False, noisy[:count])
                    _correlate(uy, sx, basis[kx], False, guide[:count])
                    for i in range(count):
                        t2 = guide[i] * guide[i]
                        inner[i] = or_zero(noisy[i] * t2 / (t2 + limit * noise[i]) - guide[i])
                    _correlate(band, sx, mirrored[kx], True, back[:n])
            _spread(back[:n], sy, basis[ky], change[start:])


@dataclass(frozen=True)
class SlidingDctWiener:
    """Windows of `taps` pixels, `gaps` apart on each axis; a gap of 0 leaves the axis out.

    With gaps of 2 they act on a smoothed image, as the second level of a pyramid.
    """

    taps: int
    gaps: tuple[int, ...]

    @classmethod
    def level(
        cls, level: int, size: Sequence[int], relative_spacing: Sequence[float]
    ) -> "SlidingDctWiener":
        """Level 0 has the finest windows, and level 1 windows twice as wide where they fit."""
        used = [n >= _THINNEST or n == max(size) for n in size]
        taps = _TAPS_IN_VOLUMES if sum(used) == 3 else _TAPS
        gaps = [
            use * (2 if level and length < _COARSE_AXIS and n >= 3 * taps else 1)
            for use, n, length in zip(used, size, relative_spacing, strict=True)
        ]
        return cls(taps, tuple(gaps))

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple((self.taps - 1) * gap + 2 * (gap > 1) for gap in self.gaps)

    def noise_variances(self, autocorrelation: Array) -> Array:
        """The variance that unit noise has in each band."""
        banks = []
        for gap in self.gaps:
            rows = np.ones((1, 1))
            if gap:
                rows = np.zeros((self.taps, (self.taps - 1) * gap + 1))
                rows[:, ::gap] = cosines(self.taps)
            banks.append(np.array([np.convolve(row, _BLEND) for row in rows]) if gap > 1 else rows)
        variances = response_variances(autocorrelation, banks).squeeze()
        return np.maximum(variances, _LEAST_VARIANCE * variances.mean())

    def change(self, block: Block, pair: Array, variance: Array, limits: Array, out: Array) -> None:
        """`pair` is the planes f and u. Band k's squared scale is limits[k] · variance."""
        filters = [BINOMIAL if gap > 1 else (1.0,) for gap in self.gaps]
        f, u = smoothed(block, pair, filters)
        steps = [(gap, stride) for gap, stride in zip(self.gaps, block.strides, strict=True) if gap]
        strides = np.array([gap * stride for gap, stride in steps])
        basis = cosines(self.taps).astype(block.dtype)
        limits = limits.astype(block.dtype)
        bases = np.array([basis, basis[:, ::-1]])
        limits.flat[0] = 0  # the windows' means stay, and with them the total intensity
        noise = variance[sum((self.taps - 1) * gap // 2 * stride for gap, stride in steps) :]
        (total,) = block.scratch()
        total.fill(0)
        if len(strides) == 1:  # a plane whose rows coincide has only the first row of bands
            _add_change_in_plane(
                f, u, noise, np.r_[0, strides], bases, self.taps * limits[None], total
            )
        elif len(strides) == 2:
            _add_change_in_plane(f, u, noise, strides, bases, limits, total)
        else:
            count = max(f.size - (self.taps - 1) * strides[0], 0)
            fz, uz, band = block.scratch(3)[:, :count]
            for row, limits_z in zip(basis, limits, strict=True):
                _correlate(f, strides[0], row, False, fz)
                _correlate(u, strides[0], row, False, uz)
                band.fill(0)
                _add_change_in_plane(fz, uz, noise, strides[1:], bases, limits_z, band)
                _spread(band, strides[0], row, total)
        np.multiply(u, 0, out=out)  # no data wherever u has none
        add_finite(total, block.dtype.type(self.taps ** -max(len(strides), 2)), out)
        if max(self.gaps) > 1:
            total[:] = out
            smooth(block, total, filters, out)
