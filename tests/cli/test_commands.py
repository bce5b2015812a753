import shutil
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

COMMAND = shutil.which("robust-diffusion", path=sysconfig.get_path("scripts"))
PIXELS = scene((8, 40, 48))[0].round().astype(np.uint16)
SPACING = (0.6, 0.2, 0.2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    meta = {"axes": "ZYX", "unit": "um", "spacing": 0.6}
    tifffile.imwrite("a.tif", PIXELS, imagej=True, resolution=(5, 5), metadata=meta)


def run(line):
    return main(line.split())


@pytest.mark.parametrize(
    ("line", "function", "options"),
    [
        ("denoise", rd.denoise, {}),
        (
            "denoise --strength 2 --hot-pixels --dtype same",
            rd.denoise,
            {"strength": 2, "hot_pixels": True, "dtype": "u2"},
        ),
        ("denoise --fast", rd.denoise, {"fast": True}),
        ("denoise --texture keep", rd.denoise, {"texture": "keep"}),
        ("denoise --planes", rd.denoise, {"axes": "QYX"}),
        ("diffuse --axes TYX", rd.diffuse, {"axes": "TYX"}),
        ("diffuse --spacing 1,2,1", rd.diffuse, {"spacing": (1, 2, 1)}),
        (
            "diffuse --scheme ad3 --scale 4 --iterations 3",
            rd.diffuse,
            {"scheme": "ad3", "scale": 4, "iterations": 3},
        ),
        ("edges --threshold 2", rd.detect_edges, {"threshold": 2}),
        ("edges --rule outliers", rd.detect_edges, {"rule": "outliers"}),
        ("sharpen --amount 2 --base denoised", rd.sharpen, {"amount": 2, "base": "denoised"}),
    ],
)
def test_commands_give_what_the_functions_give(line, function, options):
    assert run(f"{line} a.tif -o out.tif") == 0
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), function(PIXELS, **{"spacing": SPACING, **options})
    )


def test_a_recipe_is_applied_from_its_file_or_from_a_result():
    assert run("sharpen a.tif -o first.ome.tif --amount 3 --save-recipe") == 0
    for number, recipe in enumerate(["first.ome.tif.json", "first.ome.tif"]):
        assert run(f"apply {recipe} a.tif -o {number}.tif --result sharpened") == 0
        np.testing.assert_array_equal(
            tifffile.imread(f"{number}.tif"), tifffile.imread("first.ome.tif")
        )


def test_learn_then_diffuse_then_info(capsys):
    noisy, clean = scene((96, 96), noise=15, blur=1)
    np.save("clean.npy", clean)
    np.save("noisy.npy", noisy)
    assert run("learn clean.npy --noisy noisy.npy -o model.json --scheme st1") == 0
    assert run("diffuse noisy.npy -o out.npy --edge-stop model.json") == 0
    np.testing.assert_array_equal(
        np.load("out.npy"), rd.diffuse(noisy, edge_stop=rd.Model.load("model.json"))
    )
    capsys.readouterr()
    assert run("info model.json a.tif missing.tif --noise") == 1
    out, err = capsys.readouterr()
    for words in ("st1 scheme", "axes ZYX, shape (8, 40, 48), uint16", "Z 0.6 µm", "noise: σ 5"):
        assert words in out
    assert "missing.tif" in err


def test_one_bad_file_does_not_stop_a_batch_and_a_second_run_skips_what_is_done(capsys):
    Path("b.tif").write_text("not an image")
    shutil.copy("a.tif", "c.tif")
    assert run("diffuse *.tif -o out") == 1
    assert "b.tif" in capsys.readouterr().err
    outputs = sorted(Path("out").iterdir())
    assert [path.name for path in outputs] == ["a_denoised.ome.tif", "c_denoised.ome.tif"]
    outputs[0].write_text("mine")
    shutil.copy("a.tif", "b.tif")
    assert run("diffuse a.tif -o out") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run("diffuse *.tif -o out --skip-existing") == 0
    assert (outputs[0].read_text(), len(list(Path("out").iterdir()))) == ("mine", 3)
    assert run("diffuse a.tif -o out --overwrite") == 0
    assert tifffile.imread(outputs[0]).shape == PIXELS.shape


def test_inputs_are_never_overwritten_and_outputs_never_collide(capsys):
    assert run("diffuse a.tif -o a.tif --overwrite") == 1
    np.testing.assert_array_equal(tifffile.imread("a.tif"), PIXELS)
    np.save("a.npy", PIXELS[:2])
    assert run("diffuse a.tif a.npy -o out --overwrite") == 1
    assert "would both be written" in capsys.readouterr().err
    assert tifffile.imread("out/a_denoised.ome.tif").shape == PIXELS.shape


def test_every_series_gets_its_own_file():
    with tifffile.TiffWriter("two.ome.tif") as file:
        file.write(PIXELS[0])
        file.write(PIXELS[1, :30])
    assert run("diffuse two.ome.tif -o out.png") == 0
    assert [rd.read(f"out_s{k}.png")[0].data.shape for k in (0, 1)] == [(40, 48), (30, 48)]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("diffuse a.tif -o o.tif --iterations 999999999", "iterations must be"),
        ("denoise a.tif -o o.tif --strength -1", "strength must be"),
        ("denoise a.tif -o o.tif --memory 5MB", "memory must be at least"),
        ("denoise a.tif -o o.tif --dtype complex64", "dtype must be"),
        ("denoise a.tif a.tif -o o.tif", "must be a folder"),
        ("denoise a.tif -o o.bmp", "must end in"),
        ("apply none.json a.tif -o o.tif", "none.json"),
    ],
)
def test_wrong_options_stop_before_any_work(line, words, capsys):
    assert run(line) == 2
    assert words in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["a.tif"]


def test_a_killed_run_leaves_nothing_that_looks_complete_and_the_next_one_tidies_up():
    np.save("big.npy", scene((300, 300))[0])
    line = [COMMAND, "diffuse", "big.npy", "-o", "out/b.ome.zarr", "--scheme", "tensor"]
    with subprocess.Popen([*line, "--iterations", "100000"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(Path("out").glob("*/new")):
            time.sleep(0.05)
        process.kill()
    assert [path.suffix for path in Path("out").iterdir()] == [".partial"]
    subprocess.run([*line, "--skip-existing"], check=True)
    assert [path.name for path in Path("out").iterdir()] == ["b.ome.zarr"]


def test_it_needs_no_qt():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['napari', 'qtpy', 'PyQt6', 'PySide6', "
        "'magicgui']))\n"
        "from napari_robust_diffusion._cli.main import main; sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "denoise", "a.tif", "-o", "o.zarr"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "left" in done.stderr) == (0, True)
