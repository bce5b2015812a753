"""Plain NumPy versions of the kernels, short enough to check against the papers by eye."""

from itertools import product

import numpy as np
from scipy import ndimage

G = {
    "tukey": lambda t: np.where(t**2 <= 5, (1 - t**2 / 5) ** 2, 0),
    "lorentzian": lambda t: 1 / (1 + t**2),
    "gaussian": lambda t: np.exp(-(t**2) / 2),
    "huber": lambda t: 1 / np.maximum(1, abs(t)),
}


def inflow(flux, axis):
    """The divergence of fluxes between neighbours, with none through the border."""
    return np.diff(flux, axis=axis, prepend=0, append=0)


def scalar_step(u, g, scale, rate, h=None, guide=None):
    """Black et al., equation 2. `u` and `guide` are (components, *space)."""
    h = h or [1] * (u.ndim - 1)
    guide = u if guide is None else guide
    change = 0
    for axis, length in enumerate(h, start=1):
        size = np.sqrt(np.mean(np.diff(guide, axis=axis) ** 2, axis=0)) / length
        change += inflow(g(size / scale) * np.diff(u, axis=axis), axis) / length**2
    return u + rate / (2 * sum(length**-2 for length in h)) * change


def eight_neighbour_step(u, g, scale, rate):
    """Scharr et al., equation 5 with four directions, halved so that g = 1 is the Laplacian."""
    padded, change = np.pad(u, 1, constant_values=np.nan), 0
    for y, x in set(product((-1, 0, 1), repeat=2)) - {(0, 0)}:
        d = np.nan_to_num(np.roll(padded, (y, x), (0, 1))[1:-1, 1:-1] - u)
        change += g(d / np.hypot(y, x) / scale) * d / (y * y + x * x) / 2
    return u + rate / 4 * change


def diffusion_tensor(gradients, blur, diffusivities):
    """Scharr et al., equations 11 to 14. `gradients` is (components, axes, *space)."""
    n = gradients.shape[1]
    products = np.einsum("ca...,cb...->ab...", gradients, gradients) / len(gradients)
    tensor = np.array([[blur(products[a, b]) for b in range(n)] for a in range(n)])
    values, vectors = np.linalg.eigh(np.moveaxis(tensor, (0, 1), (-2, -1)))
    return np.einsum("...aj,...j,...bj->ab...", vectors, diffusivities(abs(values)), vectors)


def binomial(u):
    for axis in range(u.ndim):
        u = ndimage.correlate1d(u, [0.25, 0.5, 0.25], axis)
    return u


def scharr_step(u, scheme, g, scale, rate, fourth_order):
    """Scharr et al., equations 9, 10 and 17. Right only away from the border."""
    kernel = np.outer([3, 10, 3], [-1, 0, 1]) / 32

    def gradient(image):
        return np.array([ndimage.correlate(image, k) for k in (kernel.T, kernel)])

    slope = gradient(u)
    if scheme == "3x3":
        tensor = np.einsum("ab,a...->ab...", np.eye(2), g(slope / scale))
    elif scheme == "st1":
        tensor = np.multiply.outer(np.eye(2), g(np.hypot(*slope) / scale))
    else:
        tensor = diffusion_tensor(slope[None], binomial, lambda mu: g(np.sqrt(mu) / scale))
    flux = np.einsum(
        "ab...,b...->a...", tensor, gradient(binomial(u)) if scheme == "st3" else slope
    )
    least = np.linalg.eigvalsh(np.moveaxis(tensor, (0, 1), (-2, -1)))[..., 0]
    damping = ndimage.laplace(least * ndimage.laplace(u))
    return u + rate / 4 * (gradient(flux[0])[0] + gradient(flux[1])[1] - fourth_order * damping)


def tensor_step(u, diffusivities, rate, h, blur=lambda u: u):
    """Descent on the cell energy of `schemes/cells.py`. Right only away from the border."""
    n = u.ndim - 1

    def pairs(a):  # the slices that pick a cell's pixel pairs along axis a
        ends = [[slice(None)] if b == a else [slice(None, -1), slice(1, None)] for b in range(n)]
        return [(slice(None), *index) for index in product(*ends)]

    edges = [np.diff(u, axis=a + 1) / h[a] for a in range(n)]
    slope = np.stack([np.mean([edges[a][p] for p in pairs(a)], axis=0) for a in range(n)], axis=1)
    tensor, change = diffusion_tensor(slope, blur, diffusivities), 0
    for a in range(n):
        kappa = 0.25 * np.maximum(2 * tensor[a, a] - abs(tensor[a]).sum(axis=0), 0)
        flux = np.zeros_like(edges[a])
        for p in pairs(a):
            flux[p] += (tensor[a] * slope).sum(axis=1) + kappa * (edges[a][p] - slope[:, a])
        change += inflow(flux / 2 ** (n - 1), a + 1) / h[a]
    return u + rate / (2 * sum(length**-2 for length in h)) * change


def band_step(f, u, limit, taps):
    """Σ Kᵀ((1 − g)·K f − K u) over all whole windows, leaving out their means."""
    from scipy.fft import dctn, idctn

    change = np.zeros(f.shape)
    for corner in np.ndindex(*(n - taps + 1 for n in f.shape)):
        window = tuple(slice(c, c + taps) for c in corner)
        noisy, guide = dctn(f[window], norm="ortho"), dctn(u[window], norm="ortho")
        bands = noisy * (1 - G["lorentzian"](guide / np.sqrt(limit))) - guide
        bands.flat[0] = 0
        change[window] += idctn(bands, norm="ortho")
    return change / taps**f.ndim
