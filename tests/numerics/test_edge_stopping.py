import numpy as np
import pytest
from scenes import EDGE_STOPS
from twins import G

import napari_robust_diffusion as rd

DIFFERENCES = np.linspace(-30, 30, 6001)
pytestmark = pytest.mark.parametrize("name", EDGE_STOPS)


def test_g_has_its_closed_form(name):
    np.testing.assert_allclose(
        rd.EDGE_STOPS[name].g(DIFFERENCES, 3), G[name](DIFFERENCES / 3), atol=1e-6
    )


def test_psi_is_the_derivative_of_rho(name):
    stop = rd.EDGE_STOPS[name]
    slope = np.gradient(stop.rho(DIFFERENCES, 3), DIFFERENCES)
    np.testing.assert_allclose(slope[1:-1], stop.psi(DIFFERENCES, 3)[1:-1], atol=5e-3)
    assert stop.rho(0, 3) == 0


def test_influence_peaks_at_the_scale(name):
    psi = rd.EDGE_STOPS[name].psi
    assert psi(3, 3) == pytest.approx(psi(DIFFERENCES, 3).max())
    assert psi(2.9, 3) < psi(3, 3)
