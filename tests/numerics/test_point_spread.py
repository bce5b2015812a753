"""Computed point spread functions against closed forms, and beads against their truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

import napari_robust_diffusion as rd
from napari_robust_diffusion._numerics.blur import beads
from napari_robust_diffusion._numerics.blur.convolution import Blur
from napari_robust_diffusion._numerics.blur.optics import Computed

APERTURE, WAVELENGTH = 0.1, 0.5  # so low that the paraxial forms hold


def computed(microscope, voxel, axes="ZYX", **rest):
    optics = {"numerical_aperture": APERTURE, "wavelength": 500, "immersion": "air", **rest}
    return Computed(rd.Optics(microscope, **optics), voxel, axes).values()


def profile(psf, axis, step):
    """The distances from the middle along an axis, and the function there over its peak."""
    index = [n // 2 for n in psf.shape]
    index[axis] = slice(psf.shape[axis] // 2 + 1, None)
    line = psf[tuple(index)] / psf.max()
    return step * np.arange(1, len(line) + 1), line


def airy(r):
    v = 2 * np.pi * APERTURE * r / WAVELENGTH
    return (2 * special.j1(v) / v) ** 2


def on_axis(z):
    return np.sinc(APERTURE**2 * z / (2 * WAVELENGTH)) ** 2


@pytest.mark.parametrize(
    ("microscope", "rest", "power"),
    [
        ("widefield", {}, 1),
        ("two-photon", {}, 2),
        ("confocal", {"excitation": 500, "pinhole": 0.02}, 2),
    ],
)
def test_a_weak_lens_gives_airys_pattern_and_a_squared_sinc(microscope, rest, power):
    psf = computed(microscope, (10, 0.2, 0.2), **rest)
    r, across = profile(psf, 2, 0.2)
    z, along = profile(psf, 0, 10)
    np.testing.assert_allclose(across, airy(r) ** power, atol=0.01)
    np.testing.assert_allclose(along, on_axis(z) ** power, atol=0.01)


def test_a_widefield_plane_holds_all_light_and_a_confocal_one_loses_it():
    wide, confocal = (
        computed(kind, (25, 1, 1)).sum(axis=(1, 2)) for kind in ("widefield", "confocal")
    )
    assert wide[len(wide) // 2 + 4] / wide.max() > 0.95
    assert confocal[len(confocal) // 2 + 4] / confocal.max() < 0.25


def test_an_open_pinhole_leaves_the_lasers_own_spot():
    r, across = profile(computed("confocal", (0.2, 0.2), "YX", excitation=500, pinhole=20), 1, 0.2)
    np.testing.assert_allclose(across, airy(r), atol=0.01)


def test_no_detail_passes_beyond_abbes_limit_and_axes_follow_their_letters():
    lens = {"numerical_aperture": 1.4, "immersion": "oil"}
    line = computed("widefield", (0.03, 0.03), "YX", **lens).sum(axis=0)
    passed, frequencies = abs(np.fft.rfft(line, 512)), np.fft.rfftfreq(512, 0.03)
    limit = 2 * 1.4 / WAVELENGTH
    assert passed[frequencies > limit].max() < 0.005 < passed[frequencies < 0.85 * limit].min()
    upright = computed("confocal", (0.2, 0.06, 0.05), **lens)
    np.testing.assert_allclose(
        computed("confocal", (0.05, 0.2, 0.06), "XZY", **lens), upright.transpose(2, 0, 1)
    )


@given(st.data())
def test_the_blur_is_a_mirrored_convolution_and_backward_is_its_adjoint(data):
    size = data.draw(st.lists(st.integers(4, 9), min_size=1, max_size=3))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    psf = rng.random([data.draw(st.sampled_from([1, 3, 7])) for _ in size])
    for axis in range(len(size)):
        if data.draw(st.booleans()):
            psf = psf + np.flip(psf, axis)
    psf /= psf.sum()
    blur, (x, y) = Blur(psf, size, float), rng.random((2, *size))
    np.testing.assert_allclose(blur.forward(x.copy()), ndimage.convolve(x, psf, mode="reflect"))
    assert np.vdot(blur.forward(x.copy()), y) == pytest.approx(np.vdot(x, blur.backward(y.copy())))


def gaussian(shape, middle, widths):
    places = (np.moveaxis(np.indices(shape), 0, -1) - middle) / widths
    values = np.exp(-0.5 * np.square(places).sum(axis=-1))
    return values / values.sum()


def moments(psf):
    offsets = np.indices(psf.shape).reshape(psf.ndim, -1).T - np.array(psf.shape) // 2
    return psf.ravel() @ offsets, np.sqrt(psf.ravel() @ offsets**2)


def test_a_noisy_bead_is_centred_freed_of_its_background_and_brought_to_the_images_voxels(rng):
    bead = gaussian((30, 48, 44), (12.3, 26.5, 20), (3, 4, 4))
    recorded = 100 + rng.poisson(20 + 3000 * bead / bead.max())
    psf = beads.prepared(recorded, steps=(1, 2, 2))
    middle, widths = moments(psf)
    np.testing.assert_allclose(middle, 0, atol=0.05)
    np.testing.assert_allclose(widths, (3, 2, 2), rtol=0.04)
    np.testing.assert_allclose(beads.Sampled.of(psf).values(), psf, atol=1e-4 * psf.max())


@pytest.mark.parametrize(
    "psf", [gaussian((5, 5), 2, 2), np.full((5, 5), 1 / 25), gaussian((15, 9), (7, 4), (1.5, 0.9))]
)
def test_an_exact_function_stays_as_it_is(psf):
    np.testing.assert_allclose(moments(beads.prepared(psf, (1, 1)))[1], moments(psf)[1], rtol=2e-3)
