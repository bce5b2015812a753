"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import assessment, filters, learning, samples, statistics
from napari_robust_diffusion._cli.main import main
from napari_robust_diffusion._files import deconvolving, measuring

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)```(python|sh)\n(.*?)```", re.DOTALL)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (kind, code)
        for kind, code in blocks
        if kind == "python" or code.startswith("robust-diffusion")
    ]


@pytest.mark.filterwarnings("ignore:The objects are doubtful")  # the test scene has ragged regions
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volume = scene((10, 60, 60), blur=1)[0].astype(np.uint16)
    rd.write("cells.tif", rd.Stack(volume, spacing=samples.VOLUME_SPACING, units=("um",) * 3))
    rd.write("colours.png", rd.Stack(samples.colour()[:99, :99], axes="YXS"))
    for name, image in zip(("frame", "average"), scene((96, 96), noise=15, blur=1), strict=True):
        np.save(name, image)
    light = scene((96, 96), blur=1)[1]
    for name, image in zip(
        ("first", "second"), np.random.default_rng(0).poisson([light] * 2), strict=True
    ):
        rd.write(f"{name}.tif", rd.Stack(image.astype(np.uint16)))
    names = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(code, names)
        else:
            assert [main(shlex.split(line)[1:]) for line in code.splitlines()] == [0] * code.count(
                "\n"
            )


@pytest.mark.parametrize(
    "module", [assessment, deconvolving, filters, learning, measuring, statistics]
)
def test_docstring_examples_hold(module):
    found = doctest.testmod(module, extraglobs={"np": np})
    assert (found.failed, found.attempted > 0) == (0, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in rd.__all__ if f"`{name}" not in reference] == []
