"""What `over_time` gains over frame by frame, what it does to events, and what it costs."""

from functools import partial

import numpy as np
from measuring import psnr, run_sections, side_by_side, table
from references import load, photon_counts
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import samples


def both(noisy, axes="TYX"):
    return [rd.denoise(noisy, axes=axes, over_time=flag) for flag in (False, True)]


def gains(data):
    """Real recordings with little noise of their own, seen at up to 16 photons a pixel."""

    def rows():
        clean = {"the sample": (samples.clean_time_lapse() - 100) / 2}
        for path in sorted((data / "movies").glob("*.tif")):
            movie = load(path)[:24, :192, :192]
            low, high = np.quantile(movie, (0.001, 0.999))
            clean[path.stem] = 1 + 15 * np.maximum(movie - low, 0) / (high - low)
        for name, movie in clean.items():
            alone, together = (psnr(each, movie) for each in both(photon_counts(movie)))
            yield name, alone, together, together - alone

    table("Time-lapses, in dB", ("movie", "frame by frame", "over time", "gain"), rows())


def events(data):
    """Spots of σ = 2 on a background of 10 photons light up in frame 10."""
    spots = np.zeros((128, 128))
    spots[8::16, 8::16] = 1
    spots = ndimage.gaussian_filter(spots, 2)
    spots /= spots.max()
    after = np.arange(24) - 10
    traces = {"flash": after == 0, "transient": (after >= 0) * 0.85 ** np.abs(after)}

    def rows():
        for name, trace in traces.items():
            for height in (20, 10, 5):
                found = both(photon_counts(10 + height * trace[:, None, None] * spots))
                alone, together = (
                    ((each - 10) * spots).sum(axis=(1, 2)) / np.square(spots).sum() / height
                    for each in found
                )
                yield name, height, *(f"{v:.0%}" for v in (alone[10], together[10], together[9]))

    header = ("event", "photons", "height, frame by frame", "over time", "a frame early")
    table("Events", header, rows())


def totals(data):
    """How far the total of a single frame moves, in a bleaching scene of 128² pixels."""
    scene = samples.clean_cells()[:128, :128] - 100
    movie = np.exp(-np.arange(24) / 30)[:, None, None] * scene

    def rows():
        for photons in (0.1, 0.5, 5, 50):
            noisy = photon_counts(photons * movie / movie.mean())
            result = rd.denoise(noisy, axes="TYX", over_time=True)
            moved = result.sum(axis=(1, 2)) / noisy.sum(axis=(1, 2)) - 1
            yield str(photons), f"{abs(moved).max():.1%}"

    table("Each frame's total", ("photons a pixel", "moves by at most"), rows())


def speed(data):
    def rows():
        still = (samples.clean_cells() - 100) / 2
        for shape in ((300, 64, 64), (16, 512, 512), (10, 12, 256, 256)):
            height, width = shape[-2:]
            corners = np.random.default_rng(0).integers(0, 4, (shape[0], 2))
            frames = [np.roll(still, corner, (0, 1))[:height, :width] for corner in corners]
            noisy = photon_counts(np.array([np.broadcast_to(each, shape[1:]) for each in frames]))
            run = partial(rd.denoise, noisy, axes="T" + "ZYX"[1 - len(shape) :])
            alone, together = side_by_side(run, partial(run, over_time=True), rounds=2)
            yield "×".join(map(str, shape)), alone, together, together / alone

    table("Time, in seconds", ("shape", "frame by frame", "over time", "ratio"), rows())


if __name__ == "__main__":
    run_sections(__doc__, [gains, events, totals, speed], needs_data=True)
