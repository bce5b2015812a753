"""The simulator, and the derivatives that training works out by hand. Neither needs PyTorch."""

import numpy as np
import pytest
from scipy import ndimage

from napari_robust_diffusion._numerics.network import passes
from training.diffusion import diffuse, schedule
from training.simulator import dense, detectors, processing
from training.simulator.chance import Chance
from training.simulator.examples import PATCH, STACK_PATCH, Simulator
from training.simulator.specimens import Grid

DETECTORS = [
    "camera",
    "point_scanner",
    "white",
    "reconstruction",
    "streaked",
    "well_exposed",
    "tomogram",
    "magnitude",
    "speckle",
    "colour_camera",
    "correlated",
]


def light():
    return np.linspace(0.05, 1, 96, dtype=np.float32) * np.ones((1, 1, 96, 1), np.float32)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_detector_s_clean_image_is_the_mean_of_its_noisy_one(name):
    chance, biases = Chance(0), []
    for _ in range(20):
        noisy, clean = getattr(detectors, name)(chance, light())
        biases.append((noisy - clean).mean() / (noisy - clean).std())
    assert abs(np.mean(biases)) < 0.03


@pytest.mark.parametrize("step", processing.STEPS, ids=lambda step: step.__name__)
def test_processing_keeps_the_pair_together(step):
    chance, biases = Chance(0), []
    for _ in range(10):
        noisy, clean = step(chance, light() + 0.1 * chance.white(light().shape), light())
        biases.append(np.nanmean(noisy - clean) / 0.1)
    assert abs(np.mean(biases)) < 0.05


@pytest.mark.parametrize("kind", dense.IRREGULAR | dense.REGULAR, ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("grid", [Grid((1, 64, 64)), Grid((8, 48, 48), 2)], ids=["flat", "deep"])
def test_a_dense_specimen_is_light_with_more_fine_detail_than_its_plain_twin(kind, grid):
    chance = Chance(0)
    for _ in range(3):
        light, plain = dense.dense_specimen(chance, grid, {kind: 1}, dense.RESOLVED)
        assert light.min() > 0
        assert light.mean() == pytest.approx(1, rel=1e-4)
        assert np.diff(light, 2).std() > np.diff(plain, 2).std()


def test_an_example_that_keeps_its_texture_has_the_floor_of_its_noise():
    simulator = Simulator(0)
    kept = [each for each in (simulator.grey() for _ in range(60)) if each.texture == "keep"]
    ratios = []
    for example in kept:
        noise = (example.noisy - example.clean)[0, 0]
        fine = np.nanmean(abs(noise - ndimage.gaussian_filter(noise, 1)))
        ratios.append(np.median(example.floors[0].fine) / fine)
    assert np.nanmedian(ratios) == pytest.approx(1, abs=0.2)


def test_the_simulator_repeats_with_its_seed():
    first, second = ([each.grey(), each.colour(), each.stack()] for each in map(Simulator, (5, 5)))
    for one, other in zip(first, second, strict=True):
        assert one.noisy.shape[2:] in {(PATCH, PATCH), (STACK_PATCH, STACK_PATCH)}
        np.testing.assert_array_equal(one.noisy, other.noisy)


@pytest.mark.parametrize("side", [2, 4])
def test_the_derivatives_of_the_diffusion_match_finite_differences(side, rng):
    offsets = schedule(passes.IN_PLANE + passes.ACROSS)
    count, shape = len(offsets), (6, 16, 16)
    noisy = rng.normal(size=shape)
    planes = [
        noisy,
        0.3 * noisy[::-1],
        np.ones(shape),
        0.2 * noisy,
        0.1 * noisy[:, ::-1],
        np.ones(shape),
    ]
    squares = (side**2 * (passes.CONTROLS + count), 6, 16 // side, 16 // side)
    head = rng.normal(-0.5, 0.3, squares).astype(np.float32)
    terms = (np.full(count, 0.5, np.float32), np.full(count, 0.3, np.float32))

    def loss(head, by_head):
        arguments = (np.float32(planes), offsets, *terms, 0.01, 0.0, by_head, np.zeros((2, count)))
        return np.log(diffuse(head, 0, *arguments)[1] + 0.01)

    slopes = np.zeros_like(head)
    loss(head, slopes)
    for outputs in np.split(np.arange(len(head)), side**2 * np.arange(1, passes.CONTROLS + 1)):
        step = np.zeros_like(head)
        step[outputs] = 0.002 * np.sign(slopes[outputs])
        rise = loss(head + step, 0 * head) - loss(head - step, 0 * head)
        assert rise == pytest.approx(2 * (step * slopes).sum(), rel=0.03)
