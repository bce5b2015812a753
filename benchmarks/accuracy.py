"""Accuracy on real images, against references that the methods never see."""

import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import product

import numpy as np
from measuring import psnr, run_sections, table
from references import best_of, load, pairs, photon_counts, photos, with_noise
from scipy import ndimage

import napari_robust_diffusion as rd

WIDTHS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.15, 1.3, 1.5, 1.75, 2, 2.5, 3, 4, 5, 7)
KINDS = ("photo", "confocal", "twophoton", "widefield", "w2s")


def volumes(data):
    """Real volumes as the truth, seen by a camera at up to 31 photons a voxel."""
    rng = np.random.default_rng(1)
    for path in sorted((data / "volumes").glob("*.tif")):
        (stack,) = rd.read(path)
        pixels = np.asarray(stack.data[:, 0] if "C" in stack.axes else stack.data, float)
        photons = 1 + 30 * (pixels - pixels.min()) / np.ptp(pixels)
        counts = np.rint(100 + 8 * rng.poisson(photons) + rng.normal(0, 4, photons.shape))
        yield (
            path.stem,
            counts.astype(np.float32),
            100 + 8 * photons,
            (stack.spacing[0], *stack.spacing[-2:]),
        )


def denoise(data):
    bm3d = import_module("bm3d").bm3d if find_spec("bm3d") else lambda *_: None

    def row(name, noisy, clean, spacing=(1, 1), peer=None):
        axes = "ZYX" if len(spacing) == 3 else "YXS"[: noisy.ndim]
        shape = np.array([min(spacing) / h for h in spacing] + [0] * axes.count("S"))
        blur = max(psnr(ndimage.gaussian_filter(noisy, w * shape), clean) for w in WIDTHS)
        run = partial(rd.denoise, noisy, axes=axes, spacing=spacing if axes == "ZYX" else None)
        ours, fast = (psnr(run(fast=flag), clean) for flag in (False, True))
        return (
            name,
            psnr(noisy, clean),
            blur,
            ours,
            ours - blur,
            fast - ours,
            "" if peer is None else psnr(peer, clean) - blur,
        )

    def rows():
        yield from (row(*pair) for pair in pairs(data, "*pairs"))
        for name, clean in photos(data, "0*.png"):
            noisy = with_noise(clean, 25)
            yield row(name, noisy, clean, peer=bm3d(noisy, 25))
        yield from (row(*volume) for volume in volumes(data))

    header = (
        "image",
        "noisy",
        "best Gaussian",
        "denoise",
        "over the Gaussian",
        "fast against that",
        "BM3D over the Gaussian",
    )
    table("denoise, in dB", header, rows())


def object_f1(found, truth):
    """Objects match where they share more than half of their union."""
    shared = np.zeros((truth.max() + 1, found.max() + 1))
    np.add.at(shared, (truth, found), 1)
    union = shared.sum(axis=0) + shared.sum(axis=1)[:, None] - shared
    counts = [len(np.unique(labels[labels > 0])) for labels in (found, truth)]
    return 2 * (2 * shared > union)[1:, 1:].sum() / sum(counts)


def objects(data):
    def rows():
        for path in sorted((data / "nuclei").glob("*_image.tif")):
            image = load(path)
            truth = load(path.with_name(path.name.replace("_image", "_labels"))).astype(int)
            dim = rd.segment(photon_counts(1 + 10 * image / np.quantile(image, 0.999)))
            counts = len(np.unique(truth)) - 1, dim.max()
            yield path.stem, *counts, object_f1(dim, truth), object_f1(rd.segment(image), truth)

    header = ("image", "nuclei", "found at ten photons", "F1 at ten photons", "F1 as recorded")
    table("Objects", header, rows())


def kinds(data):
    """Objects in real images of many kinds, as they were recorded."""

    def rows():
        for folder in sorted(path for path in (data / "labelled").iterdir() if path.is_dir()):
            scores, warned = [], 0
            for path in sorted(folder.glob("*_image.tif")):
                (stack,) = rd.read(path)
                truth = np.asarray(rd.read(str(path).replace("_image.", "_labels."))[0].data)
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    found = rd.segment(
                        np.asarray(stack.data), axes=stack.axes, spacing=stack.spacing
                    )
                scores.append(object_f1(found, truth.astype(int)))
                warned += any("objects" in str(each.message) for each in caught)
            yield folder.name, len(scores), np.mean(scores), min(scores), warned

    table("Kinds of object", ("kind", "images", "mean F1", "worst", "with a warning"), rows())


def fidelity(data):
    """What is left to measure: the peaks of spots, and the noise in an even field."""
    rng = np.random.default_rng(0)
    spots = np.zeros((384, 384))
    spots[12::24, 12::24] = 1
    places, spots = spots > 0, ndimage.gaussian_filter(spots, 1.3)
    spots /= spots.max()
    near = ndimage.distance_transform_edt(~places) <= 4

    def rows():
        for height in (5, 10, 20, 50, 200):
            found = rd.denoise(rng.poisson(10 + height * spots)) - 10
            peak, total = found[places].mean(), found[near].sum() / spots[near].sum()
            yield height, height / 10**0.5, f"{peak / height:.0%}", f"{total / height:.0%}"

    header = ("photons at the peak", "in deviations", "peak left", "sum within 4 pixels")
    table("Spots of σ = 1.3 on a background of 10 photons", header, rows())
    left = rd.denoise(rng.poisson(10, (512, 512))) - 10
    correlations = (np.mean(left * np.roll(left, k, 1)) / np.mean(left**2) for k in (1, 4, 16))
    header = ("share of the deviation left", "correlation at 1 pixel", "at 4", "at 16")
    table("An even field", header, [(left.std() / 10**0.5, *correlations)])


def fine_specimens(data):
    """Specimens as fine as noise, and how well `assess` knows the gain without the truth."""
    rng = np.random.default_rng(0)
    size = (288, 288)
    grain = ndimage.gaussian_filter(rng.normal(size=size), 1.3)
    grain = np.exp(0.2 * grain / grain.std())
    discs = np.hypot(*(np.indices(size) % 72 - 36)) < 26
    lights = {
        "dense beads": 0.005 + ndimage.gaussian_filter(1.0 * (rng.random(size) < 0.05), 1),
        "granules": grain,
        "grainy nuclei": 0.04 + grain * ndimage.gaussian_filter(1.0 * discs, 1.5),
    }

    def rows():
        for (name, light), photons in product(lights.items(), (20, 200, 2000)):
            light = photons * light / light.mean()
            clean, later = light[:256, :256], 0.9 * light[3:259, 2:258]
            first, second = rng.poisson(clean), rng.poisson(later)
            results = (rd.denoise(first, texture=each) for each in ("auto", "keep", "remove"))
            gains = [psnr(result, clean) - psnr(first, clean) for result in results]
            found = rd.assess(first, second)
            yield name, photons, *gains, f"{found.gain:.2f} ± {found.uncertainty:.2f}"

    header = ("specimen", "photons", "auto", "keep", "remove", "assess, for auto")
    table("Fine specimens: the gain over the input, in dB", header, rows())


def deconvolution(data):
    """Richardson-Lucy, for the number of iterations that comes closest to the unblurred scene."""
    from skimage.restoration import richardson_lucy

    psf = ndimage.gaussian_filter(np.pad([[1.0]], 7), 1.5)

    def deconvolved(image, iterations):
        return richardson_lucy(np.pad(image, 16, "reflect"), psf, iterations, clip=False)[
            16:-16, 16:-16
        ]

    def rows():
        for name in ("nb_cell_dna_mts_actin_c1", "bbbc022_c1"):
            scene = load(data / "clean" / f"{name}.tif")[:320, :320]
            scene = 2 + 50 * (scene - scene.min()) / (np.quantile(scene, 0.999) - scene.min())
            noisy = np.random.default_rng(0).poisson(ndimage.convolve(scene, psf)).astype(float)
            denoised = rd.denoise(noisy)
            orders = (
                partial(deconvolved, noisy),
                partial(deconvolved, denoised),
                lambda iterations, noisy=noisy: rd.denoise(deconvolved(noisy, iterations)),
            )
            best = [max(psnr(order(n), scene) for n in (2, 3, 5, 10, 20)) for order in orders]
            yield name, psnr(denoised, scene), *best

    header = ("image", "denoised", "deconvolved", "denoised first", "deconvolved first")
    table("The order with deconvolution, in dB", header, rows())


def best_setting(noisy, clean, scheme, blurs, tensor_blurs=(None,), **options):
    grid = product(("tukey", "lorentzian"), blurs, tensor_blurs)
    return max(
        best_of(
            noisy, clean, scheme=scheme, edge_stop=g, smoothing=a, tensor_smoothing=b, **options
        )
        for g, a, b in grid
    )


def tensor(data):
    """Both schemes may choose their function, their smoothing, their scale and when to stop."""

    def rows():
        for name, clean in photos(data, "*"):
            clean = clean[:256, :256] if len(clean) == 256 else clean[128:384, 128:384]
            noisy, axes = with_noise(clean, 25), "YXS"[: clean.ndim]
            best = partial(best_setting, noisy, clean, axes=axes)
            plain, smoothed = best("scalar", [0]), best("scalar", [0.4, 0.6, 0.8])
            along = best("tensor", [0.3, 0.45, 0.6], [0.7, 1.0, 1.5])
            yield name, plain, smoothed, along, along - max(plain, smoothed)

    found = list(rows())
    found.append(("mean", *np.mean([row[1:] for row in found], axis=0)))
    header = ("photograph", "best scalar", "with smoothing", "best tensor", "tensor over both")
    table("Tensor against scalar diffusion at σ = 25, in dB", header, found)


def learning(data):
    """A model learned on the first image of each kind denoises the second."""
    cases = [
        (f"photo {name}", with_noise(clean, 25), clean) for name, clean in photos(data, "0*.png")
    ]
    cases += pairs(data)

    def rows():
        for kind, scheme in product(KINDS, ("2tap", "ad3", "tensor")):
            (_, *training), (_, noisy, clean) = [case for case in cases if kind in case[0]][:2]
            training = [
                image[:256, :256] if len(image) == 256 else image[128:384, 128:384]
                for image in training
            ]
            models = (
                rd.learn(*training[::-1], scheme=scheme, refine=refine) for refine in (False, True)
            )
            best = best_of(noisy, clean, scheme=scheme, edge_stop="lorentzian")
            yield (
                kind,
                scheme,
                best,
                *(psnr(rd.diffuse(noisy, edge_stop=model), clean) - best for model in models),
            )

    header = ("kind", "scheme", "best Lorentzian", "the paper's curves", "refined")
    table("Learned models against the best Lorentzian, in dB", header, rows())


if __name__ == "__main__":
    sections = [denoise, fine_specimens, objects, kinds, fidelity, deconvolution, tensor, learning]
    run_sections(__doc__, sections, needs_data=True)
