"""Speed and memory, as ratios to peers in the same run.

Needs the `bench` extra, G'MIC on the PATH, and Linux for the memory figures.
"""

import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numba
import numpy as np
from measuring import MEMORY, in_new_process, noisy_scene, run_sections, side_by_side, table

import napari_robust_diffusion as rd

SHAPES = {"2048²": (2048, 2048), "64×256×256": (64, 256, 256)}
HEADER = ("job", "peer", "peer (s)", "ours (s)", "times as fast")


def compared(job, ours, peers, rounds=3):
    ours()
    own, *times = side_by_side(ours, *peers.values(), rounds=rounds)
    return [
        (job, peer, f"{t:.3g}", f"{own:.3g}", f"{t / own:.1f}")
        for peer, t in zip(peers, times, strict=True)
    ]


def scalar():
    import diplib
    import SimpleITK
    from medpy.filter.smoothing import anisotropic_diffusion

    def rows():
        for name, shape in SHAPES.items():
            image = noisy_scene(shape)
            theirs = SimpleITK.GetImageFromArray(image)
            peers = {
                "DIPlib": partial(
                    diplib.RobustAnisotropicDiffusion, image, 20, 30, 0.8 / (2 * image.ndim)
                ),
                "MedPy": partial(anisotropic_diffusion, image, 20, 22, 0.8 / image.ndim, option=3),
                "SimpleITK": partial(
                    SimpleITK.GradientAnisotropicDiffusion, theirs, 0.06, 2, 1, 20
                ),
            }
            yield from compared(f"20 Tukey steps, {name}", partial(rd.diffuse, image), peers)

    table("Scalar diffusion, with our scale estimate included", HEADER, rows())


def colour():
    import cv2

    image = np.stack([noisy_scene((2048, 2048))] * 3, axis=-1).clip(0, 255).astype(np.uint8)
    image[..., 1] = image[::-1, :, 0]
    ours = partial(rd.diffuse, image, axes="YXS", edge_stop="gaussian", dtype=np.uint8)
    peers = {"OpenCV": partial(cv2.ximgproc.anisotropicDiffusion, image, 0.1, 0.05, 20)}
    table("Colour", HEADER, compared("20 Gaussian steps, 8-bit RGB 2048²", ours, peers))


def tensor():
    if not shutil.which("gmic"):
        print("\nG'MIC is not installed, so the tensor scheme has no peer.")
        return

    def rows(folder):
        for name, shape in SHAPES.items():
            image = noisy_scene(shape)
            image.tofile(path := Path(folder) / "image.raw")
            load = [
                "gmic",
                "-v",
                "-1",
                "input",
                f"raw:{path},float,{','.join(map(str, shape[::-1]))}",
            ]
            # With the angular step 0, `smooth` iterates. Starting and loading are taken off.
            peers = [
                partial(subprocess.run, load + more, check=True)
                for more in (["smooth", "20,0.7,0.3,0.6,1.1,15,0"], [])
            ]
            ours = partial(rd.diffuse, image, scheme="tensor")
            ours()
            own, whole, start = side_by_side(ours, *peers, rounds=5)
            yield (
                f"20 tensor steps, {name}",
                "G'MIC",
                f"{whole - start:.3g}",
                f"{own:.3g}",
                f"{(whole - start) / own:.1f}",
            )

    with tempfile.TemporaryDirectory() as folder:
        table("Tensor diffusion", HEADER, rows(folder))


def denoise():
    import bm3d
    from skimage.data import camera

    image = (camera() + np.random.default_rng(0).normal(0, 25, (512, 512))).astype(np.float32)
    peers = {"bm3d": partial(bm3d.bm3d, image, 25)}
    table(
        "Denoising",
        HEADER,
        compared("denoise 512², tuning included", partial(rd.denoise, image), peers),
    )


def with_threads(count, job):
    before, numba.config.NUMBA_NUM_THREADS = numba.config.NUMBA_NUM_THREADS, count
    try:
        job()
    finally:
        numba.config.NUMBA_NUM_THREADS = before


def threads():
    def rows():
        for name, shape in SHAPES.items():
            image = noisy_scene(shape)
            for label, job in (("diffuse", rd.diffuse), ("denoise", rd.denoise)):
                one, two = side_by_side(
                    *(partial(with_threads, n, partial(job, image)) for n in (1, 2))
                )
                yield f"{label}, {name}", f"{one:.3g}", f"{two:.3g}", one / two

    table("Two threads against one", ("job", "one (s)", "two (s)", "ratio"), rows())


def contents():
    noisy = noisy_scene((2048, 2048))
    sparse = np.zeros_like(noisy)
    sparse[::97, ::89] = 1e-30  # it decays through the denormal numbers

    def rows():
        for scheme in ("scalar", "tensor"):
            run = partial(rd.diffuse, scheme=scheme, scale=14)
            base, *others = side_by_side(
                *(partial(run, image) for image in (noisy, sparse, 0 * noisy))
            )
            for name, time in zip(("sparse", "constant"), others, strict=True):
                yield f"{scheme}: {name} image against a noisy one", base / time
        for scheme in ("scalar", "tensor"):
            model = rd.learn(noisy_scene((256, 256), 1), scheme=scheme)
            tukey, learned = side_by_side(
                *(
                    partial(rd.diffuse, noisy, scheme=scheme, scale=14, edge_stop=e)
                    for e in ("tukey", model)
                )
            )
            yield f"{scheme}: learned function against Tukey's", tukey / learned

    table("What the speed depends on", ("case", "relative speed"), rows())


@numba.njit(nogil=True)
def _arithmetic(values, repeats):
    for _ in range(repeats):
        for i in range(values.size):
            a = values[i]
            b, c, d = a + np.float32(1), a + np.float32(2), a + np.float32(3)
            for _ in range(4):
                a, b, c, d = a * b + a, b * c + b, c * d + c, d * d + d
            values[i] = min((a + b) + (c + d), np.float32(0.01))


def limit():
    """Ours is bound by arithmetic, so the limit is a loop of it that never leaves the cache."""
    cores, repeats = numba.config.NUMBA_NUM_THREADS, 20_000

    def flat_out():
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(lambda _: _arithmetic(np.zeros(2048, np.float32), repeats), range(cores)))

    def rows():
        for name, shape in SHAPES.items():
            image = noisy_scene(shape)
            peak, own = side_by_side(flat_out, partial(rd.diffuse, image))
            # Per pixel and axis: 10 operations for the flux, and 3 to add it.
            ours, most = 20 * image.size * 13 * image.ndim / own, cores * repeats * 2048 * 39 / peak
            yield (
                f"20 Tukey steps, {name}",
                20 * image.size / own / 1e9,
                f"{ours / 1e9:.0f}",
                f"{most / 1e9:.0f}",
                f"{ours / most:.0%}",
            )

    header = ("job", "10⁹ pixel updates/s", "10⁹ operations/s", "the machine's, unfused", "share")
    table("Share of the machine's limit", header, rows())


PEAK = f"""{MEMORY}
import sys, numpy as np, napari_robust_diffusion as rd
function, options, shape = eval(sys.argv[1])
image = np.random.default_rng(0).standard_normal(shape, np.float32)
function(image[(slice(40),) * len(shape)], **options)
before = memory("VmRSS")
open("/proc/self/clear_refs", "w").write("5")
function(image, **options)
print((memory("VmHWM") - before) / image.nbytes - 1)
"""


def memory():
    jobs = {
        "diffuse": "rd.diffuse, {}",
        "diffuse, tensor": "rd.diffuse, {'scheme': 'tensor'}",
        "denoise": "rd.denoise, {}",
    }
    shapes = {**SHAPES, "8192²": (8192, 8192), "256×512×512": (256, 512, 512)}
    rows = (
        [name, *(float(in_new_process(PEAK, f"{call}, {s}")[0]) for s in shapes.values())]
        for name, call in jobs.items()
    )
    table("Peak memory beyond input and result, in float32 copies", ("job", *shapes), rows)


def start():
    first = (
        "import numpy as np, napari_robust_diffusion as rd; "
        "rd.{}(np.random.default_rng(0).poisson(20, {}))"
    )

    def rows():
        yield "import", "", in_new_process("import napari_robust_diffusion")[1]
        for function, shape in (
            ("diffuse", (512, 512)),
            ("denoise", (512, 512)),
            ("denoise", (32, 64, 64)),
        ):
            with tempfile.TemporaryDirectory() as cache:
                times = [
                    in_new_process(first.format(function, shape), NUMBA_CACHE_DIR=cache)[1]
                    for _ in range(3)
                ]
            yield f"{function}, {'×'.join(map(str, shape))}", times[0], min(times[1:])

    table(
        "Start-up: the whole process, in seconds",
        ("first result", "new install", "once compiled"),
        rows(),
    )


if __name__ == "__main__":
    run_sections(
        __doc__, [scalar, colour, tensor, denoise, threads, contents, limit, memory, start]
    )
