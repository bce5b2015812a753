"""Speed and memory, as ratios to peers in the same run.

Needs the `bench` extra, G'MIC on the PATH, a clone with its history, and Linux.
"""

import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import dask.array as da
import numba
import numpy as np
from measuring import MEMORY, in_new_process, noisy_scene, run_sections, side_by_side, table
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.network import convolution, weights

FIRST_RELEASE, FORMAT_3 = "6d0f590", "f22e29d"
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


TIMED = """
import sys, time, numpy as np, napari_robust_diffusion as rd
image, options = np.load(sys.argv[1]), eval(sys.argv[2])
rd.denoise(image[..., :64, :64], **options)
start = time.perf_counter()
rd.denoise(image, **options)
print(time.perf_counter() - start)
"""


def releases():
    """Each run has a process of its own, and they take turns."""

    def rows(folder):
        for commit in (FIRST_RELEASE, FORMAT_3):
            archive = ["git", "-C", Path(__file__).parents[1], "archive", f"--prefix={commit}/"]
            files = subprocess.check_output([*archive, commit, "src"])
            subprocess.run(["tar", "-xC", folder], input=files, check=True)
        first, third = ({"PYTHONPATH": f"{folder}/{c}/src"} for c in (FIRST_RELEASE, FORMAT_3))
        runs = [*product(({}, {"fast": True}), ({}, third)), ({}, first)]
        for shape in ((64, 512, 512), (2048, 2048)):
            np.save(path := f"{folder}/image.npy", noisy_scene(shape))
            rounds = [
                [float(in_new_process(TIMED, path, options, **where)[0]) for options, where in runs]
                for _ in range(5)
            ]
            own, older, fast, older_fast, oldest = np.min(rounds, axis=0)
            ratios = older / own, older_fast / fast, oldest / own
            yield "×".join(map(str, shape)), own, fast, *ratios

    header = (
        "shape",
        "default (s)",
        "fast (s)",
        "against format 3",
        "fast too",
        "against format 1",
    )
    with tempfile.TemporaryDirectory() as folder:
        table("denoise, and how many times as fast as earlier releases", header, rows(folder))


def objects():
    def rows():
        rng = np.random.default_rng(0)
        for diameter in (12, 24, 60):
            is_centre = rng.random((1024, 1024)) < 0.3 / diameter**2
            discs = ndimage.distance_transform_edt(~is_centre) < diameter / 2
            image = rng.poisson(2 + 10 * ndimage.gaussian_filter(1.0 * discs, 1)).astype(np.uint16)
            jobs = partial(rd.denoise, image), partial(rd.segment, image)
            denoising, segmenting = side_by_side(*jobs, rounds=5)
            yield diameter, denoising, segmenting, segmenting / denoising

    table("Discs on 1024²", ("diameter", "denoise (s)", "segment (s)", "ratio"), rows())


def lazy():
    image = noisy_scene((96, 256, 256))
    chunked = da.from_array(image, 32)

    def rows():
        for measuring, run in (("included", rd.denoise), ("done before", rd.tune(image).apply)):
            lazily = (lambda part=part, run=run: run(chunked)[part].compute() for part in (48, ...))
            in_memory, plane, whole = side_by_side(partial(run, image), *lazily, rounds=4)
            yield measuring, plane, whole, plane / whole, whole / in_memory

    header = ("measuring", "one plane (s)", "all (s)", "plane / all", "all / in memory")
    table("Lazy parts of 96×256×256, in chunks of 32³", header, rows())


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


def network():
    """The limit is the inner loop of the convolutions, on values within the first cache."""
    length, strips = 192, 100_000
    source = convolution.aligned(np.ones((1, convolution.STRIP, length)))
    taps = convolution.panels(np.ones((convolution.PANEL, 1, 1, length)))
    out = convolution.aligned(np.zeros((1, convolution.STRIP, convolution.PANEL)))
    bias = np.zeros(convolution.PANEL, np.float32)
    arguments = (source, (0, 0), 0, taps, bias, False, out, (0, 0), 0, (strips, convolution.STRIP))
    flat_out = partial(convolution.convolve, *arguments)
    image = noisy_scene((512, 512))

    def rows():
        for fast, name in ((False, weights.FOR_PICTURES), (True, weights.FAST_FOR_PICTURES)):
            run = partial(with_threads, 1, partial(rd.tune(image, fast=fast).apply, image))
            peak, own = side_by_side(flat_out, run)
            most = strips * convolution.STRIP * taps.size / peak
            count = weights.load(name).multiply_adds
            done = count * image.size / own
            yield "fast" if fast else "default", round(count), done / 1e9, most / 1e9, done / most

    header = ("network", "multiply-adds a pixel", "10⁹ a second", "the core's", "share")
    table("A whole recipe on 512², on one core", header, rows())


PEAK = f"""{MEMORY}
import sys, time, numpy as np, napari_robust_diffusion as rd
function, options, shape = eval(sys.argv[1])
image = np.random.default_rng(0).standard_normal(shape, np.float32)
function(image[(slice(40),) * len(shape)], **options)
before = memory("VmRSS")
open("/proc/self/clear_refs", "w").write("5")
start = time.perf_counter()
function(image, **options)
print(memory("VmHWM") - before - image.nbytes, time.perf_counter() - start)
"""


def memory():
    jobs = {
        "diffuse": "rd.diffuse, {}",
        "diffuse, tensor": "rd.diffuse, {'scheme': 'tensor'}",
        "denoise": "rd.denoise, {}",
        "denoise, fast": "rd.denoise, {'fast': True}",
    }
    tenfold = (((2048, 2048), (5120, 8192)), ((64, 256, 256), (160, 512, 512)))

    def rows():
        for (name, call), shapes in product(jobs.items(), tenfold):
            found = [in_new_process(PEAK, f"{call}, {shape}")[0].split() for shape in shapes]
            (small, brief), (large, long) = np.array(found, float)
            yield name, "×".join(map(str, shapes[0])), small // 2**20, large // 2**20, long / brief

    header = ("job", "shape", "MiB", "at ten times the size", "times as long there")
    table("Peak memory beyond input and result", header, rows())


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
        __doc__,
        [
            scalar,
            colour,
            tensor,
            denoise,
            releases,
            objects,
            lazy,
            threads,
            contents,
            limit,
            network,
            memory,
            start,
        ],
    )
