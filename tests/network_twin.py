"""The learned diffusion in plain NumPy, straight from the weights' file and the manual."""

import numpy as np
from scipy import ndimage

from napari_robust_diffusion._numerics.network import passes

NARROW = [4 / 16, 1 / 16]
WIDE = [0.1357, 0.1148, 0.0870, 0.0590, 0.0358, 0.0194]
NEIGHBOURS = [[-1], [1], [-2], [2], [-3, -4], [3, 4]]


def moved(array, offset):
    """What lies `offset` further on, with NaN beyond the border."""
    padded = np.pad(array, 8, constant_values=np.nan)
    return padded[tuple(slice(8 + k, 8 + k + n) for k, n in zip(offset, array.shape, strict=True))]


def blur(stack, taps):
    for unit in np.array([[0, 1, 0], [0, 0, 1]]):
        stack = stack + sum(
            tap * np.nan_to_num(moved(stack, sign * k * unit) - stack)
            for k, tap in enumerate(taps, start=1)
            for sign in (1, -1)
        )
    return stack


def limited(x):
    return np.nan_to_num(x / np.sqrt(1 + (x / 10) ** 2))


def exp(x):
    return (1 + np.clip(x, -30, 30) / 64) ** 64


def describe(stack, floor):
    """Of a stack without gaps: own features, those of neighbours, and the guide's ingredients."""
    smooth = blur(stack, NARROW)
    wide = blur(smooth, WIDE)
    steps = sum(np.nan_to_num(abs(moved(stack, (k, 0, 0)) - stack)) for k in (-1, 1))
    near = blur(abs(stack - smooth) + 0.05 * steps, WIDE)
    around = blur(near, WIDE)
    activity = 0.2 * near + 0.85 * around
    bands = [0.7 * (stack - smooth), smooth - wide, 2 * (wide - blur(wide, WIDE))]
    own = [limited(band / activity) for band in bands]
    own += [limited(4 * (near - around) / (near + around)), np.ones_like(stack)]
    for gain, sizes in ((1.5, floor["fine"]), (3, floor["middle"])):
        own.append(limited(gain * np.interp(wide, floor["levels"], sizes) / activity))
    neighbours = []
    for distances in NEIGHBOURS:
        planes = np.ma.masked_invalid([moved(stack, (k, 0, 0)) for k in distances])
        neighbours.append(limited(0.5 * (planes.mean(axis=0).filled(np.nan) - smooth) / activity))
    return np.stack(own, axis=1), np.stack(neighbours, axis=1), (smooth, smooth - wide, activity)


def fold(x, side=2):
    """(planes, channels, Y, X) to (planes, channels, side, side, Y / side, X / side)."""
    n, c, h, w = x.shape
    return x.reshape(n, c, h // side, side, w // side, side).transpose(0, 1, 3, 5, 2, 4)


def unfold(x):
    n, c, side, _, h, w = x.shape
    return x.transpose(0, 1, 4, 2, 5, 3).reshape(n, c, side * h, side * w)


def convolve(x, kernel):
    radius = kernel.shape[-1] // 2
    padded = np.pad(x, [(0, 0), (0, 0), (radius, radius), (radius, radius)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, kernel.shape[2:], axis=(2, 3))
    return np.einsum("nihwyx,oiyx->nohw", windows, kernel, optimize=True)


def halved(x, kernel):
    return np.einsum("niyxhw,oiyx->nohw", fold(x), kernel)


def network(w, inputs, roles):
    def blocks(x, name):
        for key in sorted(k[:-10] for k in w if k.startswith(name) and k.endswith("first.bias")):
            hidden = convolve(x, w[key + "first.weight"]) + w[key + "first.bias"][:, None, None]
            x = x + convolve(np.maximum(hidden, 0), w[key + "second.weight"])
        return x

    def level(x, depth):
        x = blocks(x, f"before.{depth}")
        if f"down.{depth}.weight" not in w:
            return x
        below = halved(x, w[f"down.{depth}.weight"])
        below = level(below if depth else below + shortcut, depth + 1)
        x = x + unfold(np.einsum("nihw,ioyx->noyxhw", below, w[f"up.{depth}.weight"]))
        return blocks(x, f"after.{depth}")

    x = (w["roles.bias"] + np.array(roles) @ w["roles.weight"].T)[..., None, None]
    shortcut, side = 0, round((w["own.weight"].shape[1] / 7) ** 0.5)
    for stem, planes in inputs.items():
        n, _, height, width = planes.shape
        squares = fold(planes, side).reshape(n, -1, height // side, width // side)
        x = x + convolve(squares, w[f"{stem}.weight"])
        if f"shortcuts.{stem}.weight" in w:
            shortcut = shortcut + halved(squares, w[f"shortcuts.{stem}.weight"])
    out = np.einsum("nihw,oi->nohw", level(x, 0), w["head.weight"]) + w["head.bias"][:, None, None]
    return unfold(out.reshape(len(out), -1, side, side, *out.shape[2:])).swapaxes(0, 1)


def diffuse(w, u, outputs, bands):
    smooth, middle, activity = bands
    guide = smooth + outputs[0] * activity + outputs[1] * (u - smooth) + outputs[2] * middle
    scale = activity * exp(outputs[3])
    for k, offset in enumerate(np.int64([*w.get("in_plane", passes.IN_PLANE), *passes.ACROSS])):
        halfway = np.add(offset, (0, 1, 0)) // 2
        d = moved(u, offset) - u
        e = d - w["following"][k] * (moved(guide, offset) - guide)
        t = e / (scale + moved(scale, offset))
        gate = 1 / (1 + exp(-moved(outputs[4 + k], halfway)))
        wanted = gate / 2 / (1 + np.exp(w["log_stopping"][k]) * t**2) * e
        conductance = np.clip(np.divide(wanted, d, out=0 * d, where=d != 0), 0, 0.5)
        flux = np.nan_to_num(conductance * d)
        u = u + flux - ndimage.shift(flux, offset, order=0)
    return u


def denoise(w, stack, floors):
    """A grey image (1, Y, X) or a volume, with sides that 8 divides and texture to remove."""
    own, neighbours, bands = describe(stack, floors[0])
    outputs = network(w, {"own": own, "neighbours": neighbours}, [0, 0, len(stack) > 1, 0, 0, 1])
    result = diffuse(w, stack, outputs, bands)
    return result + 0.02 * (stack - result) if len(stack) > 1 else result


def denoise_colours(w, image, floors):
    """(3, Y, X), in the opponent basis."""
    basis = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    parts = np.tensordot(basis, image, 1)[:, None]
    seen, results = list(map(describe, parts, floors)), []
    for c, (own, _, bands) in enumerate(seen):
        others = np.concatenate([each[0][:, :2] for each in seen[:c] + seen[c + 1 :]], axis=1)
        outputs = network(w, {"own": own, "companions": others}, [c == 0, c > 0, 0, 0, 0, 0])
        results.append(diffuse(w, parts[c], outputs, bands)[0])
    return np.tensordot(basis.T, results, 1)
