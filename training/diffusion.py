"""The diffusion with its derivatives. By hand, because autograd takes ten times as long on it."""

import numba
import numpy as np

from napari_robust_diffusion._numerics.network.passes import CONTROLS, LONGEST_OFFSET, middle

_kernel = numba.njit(fastmath=True, error_model="numpy", cache=True)
_FRAME = LONGEST_OFFSET + 1
_ZERO, _HALF, _ONE, _TWO, _SMALLEST = np.float32([0, 0.5, 1, 2, 1e-7])
_LIMIT, _PART = np.float32([30, 1 / 64])


def schedule(offsets):
    """List the passes as `diffuse` takes them: each offset, and where its gate is read."""
    return np.array([(offset, middle(offset)) for offset in offsets])


@_kernel
def _exp(x):
    """(1 + x/64)⁶⁴, which vectorises. The package uses the same."""
    y = _ONE + min(max(x, -_LIMIT), _LIMIT) * _PART
    for _ in range(6):
        y *= y
    return y


@_kernel
def _exp_slope(x):
    """The derivative of the logarithm of `_exp`."""
    return _ONE / (_ONE + min(max(x, -_LIMIT), _LIMIT) * _PART)


@_kernel
def _phase(head, output, plane, y, dx, side):
    """Return the pixels of one row of an output that lie at column `dx` of their squares."""
    return head[side * (side * output + y % side) + dx, plane, y // side]


@_kernel
def _unpack(head, output, first, planes):
    side = (planes.shape[1] - _FRAME) // head.shape[2]
    for z, y, dx in np.ndindex(len(planes), side * head.shape[2], side):
        phase, row = _phase(head, output, first + z, y, dx, side), planes[z, y]
        for x in range(len(phase)):
            row[side * x + dx] = phase[x]


@_kernel
def _pack(head, output, first, planes):
    side = (planes.shape[1] - _FRAME) // head.shape[2]
    for z, y, dx in np.ndindex(len(planes), side * head.shape[2], side):
        phase, row = _phase(head, output, first + z, y, dx, side), planes[z, y]
        for x in range(len(phase)):
            phase[x] = row[side * x + dx]


@_kernel
def _fluxes(u, guide, scale, known, logits, offset, following, stopping, flux):
    u2, guide2, scale2, known2 = u[offset:], guide[offset:], scale[offset:], known[offset:]
    for i in range(len(flux)):
        d = u2[i] - u[i]
        e = d - following * (guide2[i] - guide[i])
        t = e / (scale[i] + scale2[i])
        free = _HALF * e / ((_ONE + _exp(-logits[i])) * (_ONE + stopping * t * t))
        flux[i] = (
            known[i] * known2[i] * min(max(free, min(_HALF * d, _ZERO)), max(_HALF * d, _ZERO))
        )


@_kernel
def _flux_slopes(u, guide, scale, known, logits, offset, following, stopping, by_u, by_logits, out):
    """`out` gets the loss's slopes by each pair's difference, its guide's, and its scale."""
    u2, guide2, scale2, known2 = u[offset:], guide[offset:], scale[offset:], known[offset:]
    by_u2, by_d, by_step, by_scale = by_u[offset:], out[0], out[1], out[2]
    count = len(u2)
    for i in range(count):
        d = u2[i] - u[i]
        e = d - following * (guide2[i] - guide[i])
        inverse = _ONE / (scale[i] + scale2[i])
        t2 = stopping * (e * inverse) * (e * inverse)
        gate, g = _ONE / (_ONE + _exp(-logits[i])), _ONE / (_ONE + t2)
        free = _HALF * e * gate * g
        by_flux = (by_u[i] - by_u2[i]) * known[i] * known2[i]
        is_full = (free * d > _ZERO) & (abs(free) >= _HALF * abs(d))
        by_free = by_flux if (free * d > _ZERO) & (not is_full) else _ZERO
        by_e = by_free * _HALF * gate * g * g * (_ONE - t2)
        by_d[i] = _HALF * by_flux if is_full else by_e
        by_step[i] = -by_e
        by_scale[i] = _TWO * by_free * free * t2 * g * inverse
        by_logits[i] = by_free * free * (_ONE - gate) * _exp_slope(-logits[i])
    by_following, by_log_stopping = _ZERO, _ZERO
    for i in range(count):
        by_following += by_step[i] * (guide2[i] - guide[i])
        by_log_stopping -= _HALF * by_scale[i] * (scale[i] + scale2[i])
    return by_following, by_log_stopping


@_kernel
def _spread(values, offset, here, there, out):
    ahead = out[offset:]
    for i in range(len(ahead)):
        out[i] += here * values[i]
    for i in range(len(ahead)):
        ahead[i] += there * values[i]


@_kernel
def _framed(planes):
    depth, height, width = planes.shape
    out = np.zeros((depth, height + _FRAME, width + _FRAME), np.float32)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                out[z, y, x] = planes[z, y, x]
    return out.ravel()


@_kernel
def diffuse(head, first, planes, passes, following, stopping, floor, hint, by_head, by_passes):
    """Diffuse one example, which begins at plane `first` of the batch, and differentiate its loss.

    `planes` holds the noisy image, the clean one, 1 where there is data, and the three `Bands`.
    The loss is log(mean squared error + floor), plus `hint` times the same of the guide, which
    learns from that even where no flux passes. Returns the result and its error.
    """
    depth, height, width = planes.shape[1:]
    shape = (depth, height + _FRAME, width + _FRAME)
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    noisy, clean, known = _framed(planes[0]), _framed(planes[1]), _framed(planes[2])
    smooth, middle, activity = _framed(planes[3]), _framed(planes[4]), _framed(planes[5])
    size, count = len(noisy), len(passes)
    outputs = np.zeros((CONTROLS + count, size), np.float32)
    for k in range(len(outputs)):
        _unpack(head, k, first, outputs[k].reshape(shape))
    guide = smooth + outputs[0] * activity + outputs[1] * (noisy - smooth) + outputs[2] * middle
    scale = np.empty(size, np.float32)
    for i in range(size):
        scale[i] = activity[i] * _exp(outputs[3, i]) + _SMALLEST

    offsets = [(passes[k, 0] * strides).sum() for k in range(count)]
    middles = [(passes[k, 1] * strides).sum() for k in range(count)]
    states, flux = np.empty((count + 1, size), np.float32), np.empty(size, np.float32)
    _copy(noisy, states[0])
    for k in range(count):
        _copy(states[k], states[k + 1])
        if offsets[k] < size:
            logits = outputs[CONTROLS + k, middles[k] :]
            pairs = flux[: size - offsets[k]]
            _fluxes(
                states[k], guide, scale, known, logits, offsets[k], following[k], stopping[k], pairs
            )
            _spread(flux, offsets[k], _ONE, -_ONE, states[k + 1])
    result = states[count].copy().reshape(shape)[:, :height, :width]
    errors, pixels = (states[count] - clean) * known, max(known.sum(), _ONE)
    error = (errors * errors).sum() / pixels
    if not by_head.size:
        return result, error

    by_u = errors * np.float32(2 / pixels / (error + floor))
    misses = (guide - clean) * known
    by_guide = misses * np.float32(2 * hint / ((misses * misses).sum() + floor * pixels))
    by_scale = np.zeros(size, np.float32)
    slopes, by_logits = np.empty((3, size), np.float32), np.empty(size, np.float32)
    for k in range(count - 1, -1, -1):
        by_logits[:] = 0
        logits, offset = outputs[CONTROLS + k, middles[k] :], offsets[k]
        by_following, by_stopping = _flux_slopes(
            states[k],
            guide,
            scale,
            known,
            logits,
            offset,
            following[k],
            stopping[k],
            by_u,
            by_logits[middles[k] :],
            slopes,
        )
        by_passes[0, k] += by_following
        by_passes[1, k] += by_stopping
        _spread(slopes[0], offset, -_ONE, _ONE, by_u)
        _spread(slopes[1], offset, -following[k], following[k], by_guide)
        _spread(slopes[2], offset, _ONE, _ONE, by_scale)
        _pack(by_head, CONTROLS + k, first, by_logits.reshape(shape))
    for i in range(size):
        by_scale[i] *= (scale[i] - _SMALLEST) * _exp_slope(outputs[3, i])
    _pack(by_head, 0, first, (by_guide * activity).reshape(shape))
    _pack(by_head, 1, first, (by_guide * (noisy - smooth)).reshape(shape))
    _pack(by_head, 2, first, (by_guide * middle).reshape(shape))
    _pack(by_head, 3, first, by_scale.reshape(shape))
    return result, error


@_kernel
def _copy(source, out):
    for i in range(len(out)):
        out[i] = source[i]
