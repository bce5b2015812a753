"""The optics that files state, and deconvolving by them."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

OME = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0">
  <Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
  <Objective ID="Objective:1" LensNA="1.2" Immersion="WaterDipping"/>
</Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="64" SizeY="64" SizeC="2" SizeZ="1"
  SizeT="1" PhysicalSizeX="80" PhysicalSizeXUnit="nm" PhysicalSizeY="80" PhysicalSizeYUnit="nm">
  <Channel ID="Channel:0" AcquisitionMode="WideField" EmissionWavelength="0.52"
    EmissionWavelengthUnit="um"/>
  <Channel ID="Channel:1" AcquisitionMode="MultiPhotonMicroscopy" EmissionWavelength="600"
    ExcitationWavelength="{laser}"/>
  <TiffData/>
</Pixels></Image></OME>"""
LENS = {"numerical_aperture": 1.2, "immersion": "water"}
OPTICS = [
    rd.Optics("widefield", wavelength=520, **LENS),
    rd.Optics("two-photon", wavelength=920, **LENS),
]


def write_spots(path, rng, laser="920"):
    light = np.zeros((2, 64, 64))
    light[:, 16::32, 16::32] = 30000
    pixels = rng.poisson(10 + ndimage.gaussian_filter(light, (0, 2, 2))).astype(np.uint16)
    tifffile.imwrite(path, pixels, description=OME.format(laser=laser), metadata=None)
    return pixels


def test_a_file_that_states_its_optics_needs_nothing_more(tmp_path, rng):
    pixels = write_spots(tmp_path / "in.tif", rng)
    expected = rd.deconvolve(pixels, OPTICS, axes="CYX", spacing=(1, 0.08, 0.08))
    np.testing.assert_array_equal(rd.deconvolve(rd.read(tmp_path / "in.tif")[0]).data, expected)
    assert main(["deconvolve", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.ome.tif")]) == 0
    (result,) = rd.read(tmp_path / "out.ome.tif")
    np.testing.assert_array_equal(result.data, expected)
    np.testing.assert_array_equal(result.recipe.apply(pixels, output="deconvolved"), expected)


def test_the_command_asks_for_what_is_missing_and_takes_it(tmp_path, rng, capsys):
    pixels = write_spots(tmp_path / "in.tif", rng, laser="unknown")
    words = ["deconvolve", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.npy"), "-q"]
    assert main(words) == 1
    assert "without these: wavelength" in capsys.readouterr().err
    assert main([*words, "--wavelength", "520,920"]) == 0
    expected = rd.deconvolve(pixels, OPTICS, axes="CYX", spacing=(1, 0.08, 0.08))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected)


def test_a_bead_in_a_file_brings_its_own_voxel_size(tmp_path, rng):
    write_spots(tmp_path / "in.tif", rng)
    (stack,) = rd.read(tmp_path / "in.tif")
    fine, right = (
        np.exp(-0.5 * np.sum((np.indices((41, 41)) - 20) ** 2, 0) / w**2) for w in (4, 2)
    )
    rd.write(
        tmp_path / "bead.ome.tif", rd.Stack(7 + fine, spacing=(0.04, 0.04), units=("µm", "µm"))
    )
    expected = np.asarray(rd.deconvolve(stack, right).data)
    found = np.asarray(rd.deconvolve(stack, tmp_path / "bead.ome.tif").data)
    np.testing.assert_allclose(found, expected, atol=0.05 * expected.max())
    words = ["deconvolve", tmp_path / "in.tif", "--psf", tmp_path / "bead.ome.tif"]
    assert main([*map(str, words), "-o", str(tmp_path / "out.npy"), "-q"]) == 0
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), found)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "library", "aperture", "index", "wavelengths"),
    [
        ("cluster.nd2", "nd2", 0.95, 1.0, [525, 700]),
        ("multiscene_z.czi", "pylibCZIrw", 1.4, 1.518, [579]),
        ("xzt.lif", "liffile", 1.3, 1.46, [517, 659]),
    ],
)
def test_real_files_state_their_optics(data, name, library, aperture, index, wavelengths):
    pytest.importorskip(library)
    found = rd.read(data / "formats" / name)[0].extras.optics
    assert [round(each.wavelength) for each in found] == wavelengths
    assert {(e.microscope, round(e.numerical_aperture, 9), e.immersion) for e in found} == {
        ("confocal", aperture, index)
    }
