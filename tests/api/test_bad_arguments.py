import dask.array as da
import numpy as np
import pytest

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.advice import failures
from napari_robust_diffusion._tiling import tasks

FUNCTIONS = [
    rd.denoise,
    rd.tune,
    rd.diffuse,
    rd.detect_edges,
    rd.sharpen,
    rd.robust_scale,
    rd.estimate_noise,
]


def explode(block):
    raise AssertionError("The image was read before the arguments were checked.")


UNREADABLE = da.zeros((9, 9)).map_blocks(explode, meta=np.zeros((0, 0)))


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((0, 5)), {}, "image has the shape"),
        (np.float32(3), {}, "image has the shape"),
        (np.zeros((5, 5), complex), {}, r"image must hold real.*np\.abs"),
        (np.array(["a", "b"]), {}, "image must hold real"),
        ("cells.tif", {}, "image must hold real"),
        ([np.zeros((4, 4)), np.zeros((2, 2))], {}, "level 0"),
        (np.zeros((9, 9, 3)), {}, "axes='YXS'.*axes='ZYX'"),
        (UNREADABLE, {"axes": "ZYX"}, "axes must have one letter"),
        (UNREADABLE, {"axes": "XX"}, "only once"),
        (UNREADABLE, {"axes": "TC"}, "Z, Y or X"),
        (UNREADABLE, {"axes": (0, 1)}, "axes must be a string"),
        (UNREADABLE, {"spacing": (1, 1, 1)}, "spacing must have one number"),
        (UNREADABLE, {"spacing": 2}, "spacing must have one number"),
        (UNREADABLE, {"spacing": (0, 1)}, "spacing must be positive"),
        (UNREADABLE, {"spacing": (np.nan, 1)}, "spacing must be positive"),
    ],
)
def test_bad_images_axes_and_spacings_are_named(function, image, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(image, **options)


@pytest.mark.parametrize(
    ("function", "name", "values"),
    [
        (rd.diffuse, "scale", [0, -1, np.nan, np.inf, "auto", [1, 2], True]),
        (rd.diffuse, "iterations", [-1, 2.5, 10**9, np.nan, "9"]),
        (rd.diffuse, "rate", [0, 1.01, np.nan]),
        (rd.diffuse, "scheme", ["tensr", 3]),
        (rd.diffuse, "edge_stop", ["cauchy", abs]),
        (rd.diffuse, "smoothing", [-1, 1e6]),
        (rd.diffuse, "tensor_smoothing", [1]),
        (rd.diffuse, "fourth_order", [0.05]),
        (rd.diffuse, "local_scale", ["mean", True]),
        (rd.diffuse, "local_radius", [0, 10**6]),
        (rd.diffuse, "data_weight", [-1, np.inf]),
        (rd.diffuse, "coupling", ["all", "opponent"]),
        (rd.diffuse, "colour_scale", [2]),
        (rd.diffuse, "dtype", [complex, bool, "text"]),
        (rd.denoise, "strength", [-0.1, np.nan, 1e9, "high"]),
        (rd.denoise, "hot_pixels", ["yes"]),
        (rd.denoise, "progress", [True]),
        (rd.denoise, "cancel", [True]),
        (rd.detect_edges, "rule", ["canny"]),
        (rd.detect_edges, "threshold", [0, np.nan]),
        (rd.detect_edges, "strenght", [1]),
        (rd.sharpen, "amount", [-1, np.nan, 1e9]),
        (rd.sharpen, "width", [0, 1e9]),
        (rd.sharpen, "base", ["raw"]),
    ],
)
def test_bad_parameters_are_named_before_any_work(function, name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=name):
            function(UNREADABLE, **{name: value})


def test_automatic_and_manual_keywords_do_not_mix():
    with pytest.raises(ValueError, match="strength belongs to denoise and scale to diffuse"):
        rd.detect_edges(UNREADABLE, strength=2, scale=3)
    with pytest.raises(ValueError, match="rule='outliers'"):
        rd.detect_edges(UNREADABLE, rule="thin", scale=3)


def test_stream_says_what_it_takes_in_place_of_an_array(tmp_path):
    image = np.zeros((8, 8))
    with pytest.raises(TypeError, match="Wrap an array as Stack"):
        rd.stream(rd.tune(image, scale=1), image, tmp_path / "a.tif")
    with pytest.raises(TypeError, match="recipe must be a Recipe"):
        rd.stream(rd.Stack(image), rd.Stack(image), tmp_path / "a.tif")


@pytest.mark.parametrize("culprit", ["the user's graph", "our step"])
def test_a_failing_graph_is_a_bug_only_if_our_own_task_failed(culprit, tmp_path, monkeypatch):
    def fail(*_):
        return {}["key"]

    image = da.ones((8, 8), chunks=4)
    recipe = rd.tune(image, scale=1)
    if culprit == "our step":
        monkeypatch.setattr(tasks, "run_tile", fail)
    else:
        image = image.map_blocks(fail, meta=np.ones((0, 0)))
    with pytest.raises(KeyError) as raised:
        rd.stream(recipe, rd.Stack(image), tmp_path / "a.npy")
    assert failures.is_bug(raised.value) == (culprit == "our step")
    assert ("Check the code that made it" in failures.sentence(raised.value)) != (
        culprit == "our step"
    )
