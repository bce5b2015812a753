"""Stripes and blur in the panel."""

import numpy as np
from instruments import cells
from scipy import ndimage

import napari_robust_diffusion as rd


def blurred(rng):
    return rng.poisson(5 + ndimage.gaussian_filter(400 * cells((96, 96)), 2))


def test_stripes_are_pointed_out_and_a_tick_removes_them(user, rng):
    image = rng.poisson(50 + 200 * cells((128, 128))) + rng.normal(0, 20, (128, 1))
    user.viewer.add_image(image)
    panel = user.open()
    assert "stripes were seen" in user.texts()
    user.unfold("Method")
    user.click(panel.method.automatic["stripes"])
    assert "stripes were seen" not in user.texts()
    (result,) = user.run().values()
    np.testing.assert_array_equal(result.data, rd.denoise(image, stripes=True))


def test_the_panel_asks_only_for_the_missing_optics_and_shows_the_function(user, rng):
    from napari_robust_diffusion._files.extras import EXTRAS, Extras

    stated = Extras(optics=(rd.Optics(numerical_aperture=1.3, immersion="oil"),))
    image = blurred(rng)
    user.viewer.add_image(image, name="a", scale=(70, 70), units="nm", metadata={EXTRAS: stated})
    panel = user.open()
    psf = panel.psf
    assert not psf.source.native.isVisible()
    user.click(panel.first.ticks["deconvolved"])
    assert "fill in: Microscope, Wavelength (nm)." in user.texts()
    assert [n for n, each in psf.optics.items() if each.native.isVisible()] == [
        "microscope",
        "wavelength",
    ]
    user.choose(psf.optics["microscope"], "Widefield")
    user.type(psf.optics["wavelength"], "520")
    assert psf.picture.native.isVisible()
    assert not psf.picture.native.pixmap().isNull()
    optics = rd.Optics("widefield", numerical_aperture=1.3, wavelength=520, immersion="oil")
    expected = rd.deconvolve(image, optics, spacing=(0.07, 0.07))
    np.testing.assert_array_equal(user.run()["a deconvolved"].data, expected)


def test_another_layer_serves_as_the_bead(user, rng):
    bead = 10 + 900 * np.exp(-np.sum((np.indices((21, 21)) - 10) ** 2, axis=0) / 8)
    user.viewer.add_image(bead, name="bead")
    image = blurred(rng)
    user.viewer.add_image(image, name="a")
    panel = user.open()
    user.click(panel.first.ticks["deconvolved"])
    user.choose(panel.psf.source, "bead")
    result = user.run()["a deconvolved"]
    np.testing.assert_array_equal(result.data, rd.deconvolve(image, bead))
    assert result.contrast_limits[1] > 0.98 * result.data.max() > image.max()
