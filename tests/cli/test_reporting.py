"""What the command says about skipped files, warnings, mistakes and bugs."""

import logging
import shlex
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.advice.warning_capture import collected_warnings
from napari_robust_diffusion._cli import filtering
from napari_robust_diffusion._cli.main import main
from napari_robust_diffusion._files.shell_words import decoded, quoted

PIXELS = scene((40, 48))[0]
NOISE_FREE = np.kron([[0, 90], [90, 0]], np.ones((20, 20))).astype(np.float32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", PIXELS)


def run(line):
    return main(line.split())


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize(
    ("flag", "tally"),
    [("--skip-existing", "1 done, 3 skipped"), ("--overwrite", "2 done, 2 skipped")],
)
def test_a_batch_leaves_out_its_earlier_outputs(flag, tally, capsys):
    assert run("diffuse *.tif -o ./") == 0
    assert run("edges a.tif -o ./ --rule outliers") == 0
    tifffile.imwrite("b.tif", PIXELS)
    assert run(f"diffuse *.tif -o ./ {flag}") == 0
    said = capsys.readouterr().err
    assert f"of 4 inputs, {tally}." in said
    assert "a_denoised.ome.tif: skipped, as it is an earlier result" in said
    assert files() == [
        "a.tif",
        "a_denoised.ome.tif",
        "a_edges.ome.tif",
        "b.tif",
        "b_denoised.ome.tif",
    ]


def test_a_result_that_is_named_alone_is_filtered_again():
    assert run("diffuse a.tif -o ./") == 0
    assert run("diffuse a_denoised.ome.tif -o ./") == 0
    assert "a_denoised_denoised.ome.tif" in files()


def test_a_file_that_is_only_named_like_a_result_is_an_input(capsys):
    tifffile.imwrite("a_denoised.ome.tif", PIXELS)
    assert run("diffuse *.tif -o ./ --overwrite") == 1
    assert "it is an input" in capsys.readouterr().err
    np.testing.assert_array_equal(tifffile.imread("a_denoised.ome.tif"), PIXELS)
    assert "a_denoised_denoised.ome.tif" in files()


def test_each_warning_is_one_line_with_the_name_of_its_file_also_when_quiet(capsys):
    for name in ("b.tif", "c.tif"):
        tifffile.imwrite(name, NOISE_FREE)
    assert run("diffuse *.tif -o out --quiet") == 0
    lines = capsys.readouterr().err.splitlines()
    assert [line.partition(",")[0] for line in lines] == [
        "warning: b.tif: No noise was found",
        "warning: c.tif: No noise was found",
    ]


def test_threads_collect_only_their_own_warnings_and_leave_no_trace():
    before = (warnings.showwarning, list(warnings.filters))
    together = threading.Barrier(4)

    def work(number):
        with collected_warnings() as messages:
            together.wait()
            for _ in range(2):
                warnings.warn(f"thread {number}", stacklevel=1)
            together.wait()
        return messages

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [[f"thread {n}"] for n in range(4)]
    assert (warnings.showwarning, warnings.filters) == before


def test_a_mistake_is_one_line_and_verbose_adds_its_traceback(capsys):
    Path("b.tif").write_text("not an image")
    assert run("diffuse b.tif -o out") == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    for line in ("diffuse a.tif b.tif -o 1 --verbose", "--verbose diffuse a.tif b.tif -o 2"):
        assert run(line) == 1
        said = capsys.readouterr().err
        assert "Traceback" in said
        assert "scalar diffusion, tukey edge-stopping" in said
        assert "bug" not in said


@pytest.mark.parametrize(
    "slip",
    [lambda: {}["key"], lambda: np.ones(2) + np.ones(3), lambda: len(5)],
    ids=["KeyError", "ValueError", "TypeError"],
)
def test_a_bug_is_owned_up_to_with_its_details_and_logged(slip, monkeypatch, capsys, caplog):
    monkeypatch.setattr(filtering, "stream", lambda *_, **__: slip())
    assert run("diffuse a.tif -o out --quiet") == 1
    said = capsys.readouterr().err
    assert "This is a bug" in said
    assert said.count("Traceback") == 1
    assert f"numpy {np.__version__}" in said
    (record,) = caplog.records
    assert (record.levelno, record.exc_info is None) == (logging.ERROR, False)


@pytest.mark.parametrize(
    ("needed", "ignored"),
    [({"scheme": "beltrami"}, {"edge_stop": "huber"}), ({}, {"local_radius": 3})],
)
def test_an_ignored_keyword_is_warned_of_and_the_diffusion_runs(needed, ignored):
    with pytest.warns(UserWarning, match=f"{next(iter(ignored))} has no effect") as caught:
        result = rd.diffuse(PIXELS, **needed, **ignored)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(result, rd.diffuse(PIXELS, **needed))


def test_beltramis_data_term_does_use_the_edge_stopping_function():
    options = {"scheme": "beltrami", "data_weight": 1}
    huber = rd.diffuse(PIXELS, edge_stop="huber", **options)
    assert not np.array_equal(huber, rd.diffuse(PIXELS, **options))


NAMES = [
    "GFP&DAPI.tif",
    r"C:\my data\a|b^c(1);d,e.tif",
    "100%PATH%.tif",
    "$HOME `id`!.tif",
    'it\'s "here" “too”.tif',
    "folder\\",
    "@µ.tif",
]


@pytest.mark.parametrize("name", NAMES)
def test_a_quoted_word_holds_nothing_that_a_shell_acts_on(name):
    assert shlex.split(quoted(name, windows=False)) == [name]
    word = quoted(name, windows=True)
    if word.startswith('"'):
        assert word == f'"{name}"'
        assert not set(name) & set('"$`%!“”')
        assert not name.endswith("\\")
    else:
        assert word.removeprefix("encoded:").replace("-", "").replace("_", "").isalnum()
        assert decoded(word) == name


def test_the_command_takes_encoded_words():
    Path("a.tif").rename("50%$.tif")
    words = ["apply", rd.tune(PIXELS, scheme="scalar").to_json(), "50%$.tif", "-o", "out.tif"]
    assert main([quoted(word, windows=True) for word in words]) == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), rd.diffuse(PIXELS))
    assert decoded("encoded:a.tif") == "encoded:a.tif"
