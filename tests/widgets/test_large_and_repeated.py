import re
import shlex

import numpy as np
import pytest
import tifffile
from scenes import error, scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

PLANE, VOLUME = scene((120, 150), noise=10)[0], scene((14, 50, 60), noise=10)[0]


def test_a_run_that_would_not_fit_says_so_and_offers_a_file(user, monkeypatch, tmp_path):
    from napari_robust_diffusion._widgets.runs import results

    monkeypatch.setattr(results, "free_memory", lambda: 1000)
    source = user.viewer.add_image(
        VOLUME, name="v", scale=(3, 1, 1), translate=(1, 2, 3), colormap="red"
    )
    panel = user.open()
    user.click(panel.first.ticks["edges"])
    user.click(panel.first.run_button)
    assert "of memory" in panel.runner.report.text
    assert len(user.viewer.layers) == 1
    user.will_answer(tmp_path / "out")
    user.click(panel.runs.file_offer)
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "out.ome.zarr",
        "out_edges.ome.zarr",
    ]
    _, denoised, edges = user.viewer.layers
    np.testing.assert_array_equal(denoised.data, rd.denoise(VOLUME, spacing=(3, 1, 1)))
    np.testing.assert_array_equal(edges.extent.world, source.extent.world)
    assert (denoised.colormap.name, type(edges).__name__) == ("red", "Labels")


def test_a_recipe_is_saved_loaded_and_applied_to_several_layers(user, tmp_path):
    other = scene(PLANE.shape, noise=3, seed=4)[0]
    layers = [user.viewer.add_image(other, name="o"), user.viewer.add_image(PLANE, name="p")]
    panel = user.open()
    user.unfold("Repeat")
    user.type(panel.first.strength, "2")
    user.will_answer(tmp_path / "r", tmp_path / "r.json")
    user.click(panel.recipes.save)
    recipe = rd.Recipe.load(tmp_path / "r.json")
    assert recipe.to_json() == rd.tune(PLANE, strength=2).to_json().replace("original", "denoised")
    user.type(panel.first.strength, "1")
    user.click(panel.recipes.load)
    user.select(*layers)
    user.run()
    for name, image in (("o", other), ("p", PLANE)):
        np.testing.assert_array_equal(
            user.viewer.layers[f"{name} denoised"].data, recipe.apply(image)
        )


def test_a_folder_is_processed_past_a_bad_file_and_resumed_in_place(user, tmp_path):
    (tmp_path / "a.tif").write_text("broken")
    tifffile.imwrite(tmp_path / "b.tif", VOLUME[0])
    user.viewer.add_image(PLANE)
    panel = user.open()
    user.unfold("Repeat")
    user.click(panel.recipes.retune)
    user.will_answer(*[tmp_path] * 4)
    user.click(panel.recipes.folder)
    assert "Of 2 files, 1 done, 1 failed." in user.texts()
    assert "a.tif failed" in user.texts()
    assert not panel.runner.report.details.isVisible()
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "b_denoised.ome.tif"), rd.tune(PLANE).apply(VOLUME[0])
    )
    (tmp_path / "a.tif").unlink()
    user.click(panel.recipes.folder)
    assert "Of 2 files, 0 done, 2 skipped." in user.texts()
    assert "b_denoised.ome.tif: skipped, as it is an earlier result" in user.texts()
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("name", ["Denoise", "Diffuse by hand"])
def test_copied_python_and_command_give_the_same_pixels(user, name, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QApplication

    monkeypatch.chdir(tmp_path)
    path = tmp_path / 'it\'s "here"; $x.ome.tif'
    channels = np.stack([VOLUME, 3 * VOLUME[::-1]], axis=1)
    rd.write(
        path,
        rd.Stack(channels, axes="ZCYX", spacing=(0.7, 1, 0.3, 0.3), units=("um", None, "um", "um")),
    )
    user.viewer.open(path, plugin="napari-robust-diffusion")
    panel = user.open(name)
    for output in ("edges", "sharpened", "removed"):
        user.click(panel.first.ticks[output])
    layers = {key.rpartition(" ")[2]: layer for key, layer in user.run().items()}
    user.unfold("Repeat")
    user.click(panel.recipes.python)
    names = {"viewer": user.viewer}
    exec(QApplication.clipboard().text(), names)
    user.click(panel.recipes.command)
    for line in QApplication.clipboard().text().splitlines():
        assert main(shlex.split(line)[1:]) == 0
    for output, layer in layers.items():
        np.testing.assert_array_equal(names[output], layer.data)
        np.testing.assert_array_equal(tifffile.imread(f"{output}.ome.tif")[:, 1], layer.data)


def test_learning_saving_loading_and_applying(user, tmp_path):
    noisy, clean = scene((128, 128), noise=15, blur=1)
    for name, image in (
        ("clean", clean),
        ("noisy", noisy),
        ("other", scene((128, 128), seed=7)[0]),
    ):
        user.viewer.add_image(image, name=name)
    panel = user.open("Learn from a good image")
    assert (panel.clean.value.name, panel.noisy.value.name) == ("clean", "noisy")
    user.choose(panel.noisy, "other")
    user.click(panel.learn_button)
    assert "unrelated" in panel.runner.report.text
    user.choose(panel.noisy, "noisy")
    user.click(panel.learn_button)
    assert panel.plots.native.pixmap().height() > 200
    scores = re.search(
        r"learned (\S+) dB, automatic (\S+) dB, noisy (\S+) dB", user.texts()
    ).groups()
    assert panel.statistic.native.currentText() == "Across edges"
    user.choose(panel.noisy, "other")
    assert "Score" not in user.texts()  # it was for another pair
    user.choose(panel.noisy, "noisy")
    user.will_answer(tmp_path / "m", tmp_path / "m.json")
    user.click(panel.save)
    panel.model = None
    user.click(panel.load)
    user.click(panel.apply)
    result = user.viewer.layers["noisy denoised"].data
    np.testing.assert_array_equal(
        result, rd.diffuse(noisy, edge_stop=rd.Model.load(tmp_path / "m.json"))
    )
    assert error(result, clean) < 0.4 * error(noisy, clean)
    for shown, image in zip(scores, (result, rd.denoise(noisy), noisy), strict=True):
        psnr = 10 * np.log10(np.ptp(clean) ** 2 / np.mean(np.square(image - clean)))
        assert float(shown) == pytest.approx(psnr, abs=0.3)


@pytest.mark.parametrize("order", [1, -1])
def test_learning_tells_the_clean_layer_from_the_noisy_one_without_their_names(user, order):
    noisy, clean = scene((64, 64), noise=15, blur=1)
    panel = user.open("Learn from a good image")
    for name, image in [("a", 1000 * clean), ("b", noisy)][::order]:
        user.viewer.add_image(image, name=name)
    user.wait()
    assert (panel.clean.value.name, panel.noisy.value.name) == ("a", "b")


@pytest.mark.parametrize("suffix", [".ome.tif", ".tif", ".ome.zarr", ".nii.gz", ".mrc"])
def test_layers_are_saved_and_opened_with_their_calibration(user, suffix, tmp_path):
    placement = {"scale": (0.6, 0.2, 0.2), "translate": (1.2, 2, 3), "units": "um"}
    sources = [
        user.viewer.add_image(VOLUME, **placement),
        user.viewer.add_labels((VOLUME > 99).astype(int), **placement),
    ]
    for number, source in enumerate(sources):
        path = str(tmp_path / f"{number}{suffix}")
        assert source.save(path, plugin="napari-robust-diffusion") == [path]
        (layer,) = user.viewer.open(path, plugin="napari-robust-diffusion")
        order = [layer.axis_labels.index(a) for a in "zyx"]
        np.testing.assert_array_equal(layer.data.transpose(order), source.data)
        factor = (1 * layer.units[0]).to("um").magnitude
        np.testing.assert_allclose(
            layer.extent.world[:, order] * factor, source.extent.world, rtol=1e-5
        )
        assert type(layer) is type(source) or suffix == ".mrc"


def test_channels_become_named_coloured_layers_and_go_back_into_one_file(user, tmp_path):
    user.viewer.add_image(
        np.stack([PLANE, PLANE / 2]),
        channel_axis=0,
        name=["actin", "DNA"],
        colormap=["red", "cyan"],
    )
    user.viewer.layers.save(str(tmp_path / "both.ome.tif"), plugin="napari-robust-diffusion")
    layers = user.viewer.open(tmp_path / "both.ome.tif", plugin="napari-robust-diffusion")
    assert [(layer.name, layer.colormap.name) for layer in layers] == [
        ("both actin", "red"),
        ("both DNA", "cyan"),
    ]


def test_every_real_file_opens_with_roles_that_the_panel_understands(user, data):
    from napari_robust_diffusion._widgets.inputs.layer_sources import source_of

    for path in sorted((data / "formats").iterdir()):
        if path.suffix != ".png":
            layer = user.viewer.open(path, plugin="napari-robust-diffusion")[0]
            expected = rd.read(path)[0].axes.replace("C", "")
            assert source_of([layer]).axes == expected.replace("S", "") + "S" * ("S" in expected)
            user.viewer.layers.clear()


def test_a_long_run_is_estimated_and_fast_is_offered(user, rng):
    plane = rng.poisson(20, (256, 256)).astype(np.uint16)
    huge = user.viewer.add_image(
        np.broadcast_to(plane, (400_000, 256, 256)), axis_labels=("t", "y", "x")
    )
    panel = user.open()
    assert "Fast, under Method" in user.texts()
    assert re.search(r"takes about \d+ (minutes|hours|days)", user.texts())
    user.unfold("Method")
    user.click(panel.method.automatic["fast"])
    assert "takes about" in user.texts()
    assert "Fast, under Method" not in user.texts()
    user.delete(huge)
    user.select(user.viewer.add_image(plane, name="small"))
    assert "takes about" not in user.texts()
    np.testing.assert_array_equal(user.run()["small denoised"].data, rd.denoise(plane, fast=True))
