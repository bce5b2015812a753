"""Stripes and blur, against peers that are tuned with the truth. Ours see only the image."""

from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
from measuring import noisy_scene, psnr, run_sections, side_by_side, table
from references import load
from scipy import fft, ndimage, signal
from skimage.restoration import richardson_lucy

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import samples
from napari_robust_diffusion._numerics.blur.optics import Computed

SPECIMENS = ("nb_hela_cells", "nb_em_mitochondria_er", "nb_rat_hippocampal_neuron")
OFFSET = 100


def specimens(data):
    for name in SPECIMENS:
        image = load(data / "clean" / f"{name}.tif")
        while image.ndim > 2:
            image = image.take(0, np.argmin(image.shape))
        top, left = (max(n // 2 - 128, 0) for n in image.shape)
        image = ndimage.gaussian_filter(image[top : top + 256, left : left + 256], 0.7)
        yield name, (image - image.min()) / (np.quantile(image, 0.999) - image.min())


def curtains(shape, degrees, length, rng):
    """A field of deviation 1, of narrow stripes that fade over about this length."""
    side = 2 * max(shape)
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), (1, length), mode="wrap")
    field -= ndimage.gaussian_filter1d(field, 8, axis=0)
    field = ndimage.rotate(field, -degrees, reshape=False)
    field = field[tuple(slice((side - n) // 2, (side + n) // 2) for n in shape)]
    return field / field.std()


def notched(image, degrees):
    """Yield the image without a wedge of its spectrum, for wedges of many sizes."""
    padded = np.pad(np.log(image + 10), 128, "reflect")
    down, right = np.meshgrid(*map(fft.fftfreq, padded.shape), indexing="ij")
    turned = (right + 1j * down) * np.exp(-1j * np.radians(degrees))
    for values, back in (padded, np.exp), (np.exp(padded), np.asarray):
        spectrum = fft.fft2(values)
        for along, across in product((1e-3, 2e-3, 4e-3, 8e-3), (0.005, 0.01, 0.02, 0.04)):
            notch = np.exp(-0.5 * (turned.real / along) ** 2)
            notch *= -np.expm1(-0.5 * (turned.imag / across) ** 2)
            yield back(fft.ifft2(spectrum * (1 - notch)).real[128:-128, 128:-128]) - 10


def stripes(data):
    rng = np.random.default_rng(0)

    def rows():
        for name, scene in specimens(data):
            clean = 40 + 400 * scene
            kinds = {
                ("adding, at 90°", 90): clean + 12 * curtains(clean.shape, 90, 80, rng),
                ("multiplying, at 20°", 20): clean
                * np.exp(curtains(clean.shape, 20, 200, rng) / 10),
            }
            for (kind, degrees), light in kinds.items():
                image = rng.poisson(light.clip(0)).astype(float)
                peer = max(notched(image, degrees), key=partial(psnr, clean=clean))
                results = rd.denoise(image), rd.denoise(peer), rd.denoise(image, stripes=True)
                yield name, kind, *(psnr(each, clean) for each in results)

    header = ("specimen", "stripes", "denoise", "after the best notch", "with stripes=True")
    table("Stripes, in dB", header, rows())


def convolved(image, psf):
    padded = np.pad(image, [(n // 2, n // 2) for n in psf.shape], "symmetric")
    return signal.fftconvolve(padded, psf, "valid")


def iterates(counts, psf, count):
    """Yield those of the plain Richardson-Lucy method, for a symmetric function."""
    estimate = convolved(counts, psf).clip(1e-3)
    for _ in range(count):
        estimate = estimate * convolved(counts / convolved(estimate, psf).clip(1e-6), psf)
        yield estimate


def blur(data):
    rng = np.random.default_rng(0)
    spot = ndimage.gaussian_filter(np.pad([[1.0]], 8), 1.8)
    haze = Computed(samples.WIDEFIELD_OPTICS, (0.25, 0.1, 0.1), "ZYX").values()[
        10:-10, 45:-45, 45:-45
    ]
    filaments = samples.clean_widefield()[:, 40:120, 40:120] - OFFSET
    cases = [(name, scene, spot) for name, scene in specimens(data)]
    cases.append(("widefield filaments", filaments / filaments.max() * 10, haze / haze.sum()))

    def rows():
        for (name, scene, psf), photons in product(cases, (50, 1000)):
            sharp = 2 + photons * scene
            counts = rng.poisson(convolved(sharp, psf)).astype(float)
            peer = max(psnr(each, sharp) for each in iterates(counts, psf, 100))
            ours = psnr(rd.deconvolve(OFFSET + counts, psf) - OFFSET, sharp)
            yield name, photons, psnr(counts, sharp), peer, ours

    header = ("specimen", "photons", "blurred", "best Richardson-Lucy", "deconvolve")
    table("Blur, in dB", header, rows())


def speed(data):
    rng = np.random.default_rng(0)
    psf = ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1), np.float32), 7), (2, 1.4, 1.4))
    volume = rng.poisson(convolved(noisy_scene((48, 256, 256), 0), psf)).astype(np.float32)
    peers = {"scikit-image": partial(richardson_lucy, volume, psf, 50, clip=False)}
    if find_spec("RedLionfishDeconv"):
        from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as redlionfish

        peers["RedLionfish, on the CPU"] = partial(redlionfish, volume, psf, niter=50, method="cpu")
    rd.deconvolve(volume[:16, :64, :64], psf)
    ours, *times = side_by_side(partial(rd.deconvolve, volume, psf), *peers.values(), rounds=2)
    rows = [(name, time, ours, time / ours) for name, time in zip(peers, times, strict=True)]
    header = ("50 iterations of", "peer (s)", "deconvolve (s)", "times as fast")
    table("Deconvolving 48×256×256", header, rows)

    def ratios():
        for shape in (512, 512), (2048, 2048), (32, 512, 512):
            image = noisy_scene(shape) + rng.normal(0, 10, (*shape[:-1], 1)).astype(np.float32)
            jobs = (partial(rd.denoise, image, stripes=flag) for flag in (False, True))
            plain, destriped = side_by_side(*jobs, rounds=2)
            yield "×".join(map(str, shape)), plain, destriped, destriped / plain

    table("Stripes, in seconds", ("shape", "denoise", "with stripes", "ratio"), ratios())


if __name__ == "__main__":
    run_sections(__doc__, [stripes, blur, speed], needs_data=True)
