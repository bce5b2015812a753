"""The five papers' claims, checked on a folder of real images."""

from functools import partial
from itertools import product

import numpy as np
from measuring import psnr, run_sections, table
from numpy.lib.stride_tricks import sliding_window_view
from references import best_scale, photos, with_noise
from scipy import ndimage
from skimage.metrics import structural_similarity

import napari_robust_diffusion as rd


def black(data):
    def rows():
        for name, clean in photos(data, "0*.png"):
            strong = np.abs(np.diff(clean)) > np.quantile(np.abs(np.diff(clean)), 0.98)
            results = (
                rd.diffuse(clean, edge_stop=g, iterations=500) for g in ("tukey", "lorentzian")
            )
            yield (
                name,
                *(
                    np.abs(np.diff(r))[strong].mean() / np.abs(np.diff(clean))[strong].mean()
                    for r in results
                ),
            )

    table(
        "Black: the share of the strongest 2% of steps left after 500 iterations",
        ("image", "Tukey", "Lorentzian"),
        rows(),
    )


def trimmed(image, dropped):
    windows = sliding_window_view(np.pad(image, 1, "symmetric"), (3, 3)).reshape(*image.shape, 9)
    return np.sort(windows)[..., dropped // 2 : -dropped // 2].mean(axis=-1)


def canton_ferrer(data):
    ((_, clean),) = photos(data, "peppers_grey*")
    noisy, curves = {sigma: with_noise(clean, sigma) for sigma in (10, 20, 30)}, []
    filters = {
        "mean 3×3": partial(ndimage.uniform_filter, size=3),
        "mean 5×5": partial(ndimage.uniform_filter, size=5),
        "median 3×3": partial(ndimage.median_filter, size=3),
        "median 5×5": partial(ndimage.median_filter, size=5),
        "α-trimmed, 2 left out": partial(trimmed, dropped=2),
        "α-trimmed, 4 left out": partial(trimmed, dropped=4),
        "denoise, untuned": rd.denoise,
    }
    steps, rows = (1, 2, 4, 8, 15, 30), []
    for g in rd.EDGE_STOPS:
        best = {sigma: best_scale(image, clean, edge_stop=g) for sigma, image in noisy.items()}
        rows.append((f"{g}, best scale and steps", *(value for value, _ in best.values())))
        curves.append(
            (
                g,
                *(
                    psnr(rd.diffuse(noisy[20], edge_stop=g, scale=best[20][1], iterations=n), clean)
                    for n in steps
                ),
            )
        )
    rows += [
        (name, *(psnr(f(image), clean) for image in noisy.values())) for name, f in filters.items()
    ]
    table("Cantón-Ferrer: PSNR on Peppers", ("filter", *(f"σ = {sigma}" for sigma in noisy)), rows)
    table("Cantón-Ferrer: PSNR by step at σ = 20", ("function", *map(str, steps)), curves)


def memoli(data):
    def rows():
        for name, clean in photos(data, "0*.png"):
            noisy = clean + (with_noise(clean, 1) - clean) * np.linspace(
                3, 35, clean.shape[1], dtype=np.float32
            )
            yield (
                name,
                *(
                    max(
                        psnr(rd.diffuse(noisy, local_scale=how, iterations=n), clean)
                        for n in (2, 4, 8, 16, 32, 64)
                    )
                    for how in (None, "plain", "min", "max")
                ),
            )

    table(
        "Mémoli: PSNR under noise rising from σ = 3 to 35, at the best step",
        ("image", "global", "local", "min", "max"),
        rows(),
    )


def scharr(data):
    (_, training), (_, clean) = photos(data, "0*.png")[:2]
    noisy = with_noise(clean, 25)

    def checkerboard(image):
        return np.sqrt(
            np.mean(ndimage.convolve(image - clean, np.outer(*[[1, -4, 6, -4, 1]] * 2) / 256) ** 2)
        )

    def rows():
        for scheme in ("2tap", "3x3", "st1", "st3", "ad3"):
            model = rd.learn(training, with_noise(training, 25), scheme=scheme)
            steps = model._learned.iterations
            run = partial(rd.diffuse, noisy, edge_stop=model)
            found = [
                psnr(run(iterations=n * steps, data_weight=w), clean)
                for n, w in product((1, 10), (0, 0.05))
            ]
            shares = () if scheme == "2tap" else (0, 0.05)
            yield (
                scheme,
                *found,
                *(
                    [checkerboard(run(iterations=steps, fourth_order=c)) for c in shares]
                    or ["", ""]
                ),
            )

    header = (
        "scheme",
        "learned time",
        "with data term",
        "10× the time",
        "with data term",
        "checkerboard, uncorrected",
        "corrected",
    )
    table("Scharr: PSNR at σ = 25, and the checkerboard's RMS in grey levels", header, rows())


def false_colour(result, clean):
    """At the strongest edges: the RMS distance from all blends of two clean colours nearby."""
    slopes = sum(np.square(np.gradient(clean, axis=axis)).sum(axis=-1) for axis in (0, 1))[
        2:-2, 2:-2
    ]
    edges = slopes > np.quantile(slopes, 0.95)
    near = sliding_window_view(clean, (5, 5), (0, 1))[edges].reshape(-1, 3, 25)
    first, second = (near[..., each] for each in np.triu_indices(25))
    along, off = second - first, result[2:-2, 2:-2][edges][..., None] - first
    shares = np.clip((off * along).sum(axis=1) / (np.square(along).sum(axis=1) + 1e-12), 0, 1)
    return np.sqrt(np.square(off - shares[:, None] * along).sum(axis=1).min(axis=1).mean())


def astrom(data):
    """The paper's settings: g = exp(−μ/K) on intensities of 0 to 1, so scale = √(K/2)."""
    steps, scale = (5, 20, 50, 100, 200), np.sqrt(1e-3 / 2)
    tensor = {"scheme": "tensor", "edge_stop": "gaussian", "scale": scale, "smoothing": 0}
    methods = {
        "opponent": {**tensor, "coupling": "opponent", "colour_scale": 10 * scale},
        "opponent, one contrast": {**tensor, "coupling": "opponent"},
        "summed": {**tensor, "coupling": "joint"},
        "PCA": {**tensor, "coupling": "pca"},
        "Beltrami": {"scheme": "beltrami", "scale": scale},
    }

    def rows():
        for (name, clean), (label, options) in product(
            photos(data, "mandrill*") + photos(data, "kodim*"), methods.items()
        ):
            clean = clean[128:384, 128:384] / 255
            run = partial(rd.diffuse, with_noise(clean, 0.01), axes="YXS", rate=0.4, **options)
            found = (
                structural_similarity(run(iterations=n), clean, channel_axis=-1, data_range=1)
                for n in steps
            )
            artefacts = 255 * false_colour(run(iterations=100), clean)
            yield name, label, *(f"{value:.3f}" for value in found), artefacts

    table(
        "Åström: SSIM by step at σ = 0.01",
        ("image", "method", *map(str, steps), "false colour at 100"),
        rows(),
    )


if __name__ == "__main__":
    run_sections(__doc__, [black, canton_ferrer, memoli, scharr, astrom], needs_data=True)
