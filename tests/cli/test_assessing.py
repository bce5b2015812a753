import numpy as np
import pytest
from instruments import cells

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

PAIR = np.random.default_rng(0).poisson([200 + 900 * cells((96, 96))] * 2).astype(np.uint16)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in zip("ab", PAIR, strict=True):
        rd.write(f"{name}.tif", rd.Stack(image, spacing=(0.2, 0.2), units=("um", "um")))
    np.save("movie.npy", PAIR)


def run(line):
    return main(["assess", "--quiet", *line.split()])


def test_the_figures_are_printed_and_the_picture_is_written(capsys):
    assert run("a.tif b.tif --scale 1e6 -o lost.tif") == 0
    expected = rd.assess(*PAIR, scale=1e6)
    assert capsys.readouterr().out == f"{expected}\n"
    (picture,) = rd.read("lost.tif")
    assert expected.lost_detail.any()
    np.testing.assert_array_equal(picture.data, expected.lost_detail)
    assert picture.spacing == pytest.approx((0.2, 0.2))


def test_a_recording_is_assessed_by_a_saved_recipe(capsys):
    recipe = rd.tune(PAIR[0], texture="remove")
    recipe.save("recipe.json")
    assert run("movie.npy --axes TYX --recipe recipe.json") == 0
    assert capsys.readouterr().out == f"{rd.assess(*PAIR, recipe=recipe)}\n"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("a.tif a.tif", "identical"),
        ("a.tif", "second exposure"),
        ("a.tif b.tif a.tif", "not 3 files"),
        ("a.tif b.tif -o movie.npy", "--overwrite"),
        ("a.tif b.tif -o b.tif --overwrite", "input"),
    ],
)
def test_a_refusal_gives_its_reason_and_loses_nothing(line, words, capsys):
    assert run(line) == 1
    assert words in capsys.readouterr().err
    np.testing.assert_array_equal(rd.read("b.tif")[0].data, PAIR[1])
    np.testing.assert_array_equal(np.load("movie.npy"), PAIR)
