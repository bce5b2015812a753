import shlex
import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
from scenes import error, scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

PLANE, VOLUME = scene((120, 150), noise=10)[0], scene((14, 50, 60), noise=10)[0]


def test_a_huge_lazy_layer_is_computed_only_where_viewed_and_off_the_interface_thread(user):
    from napari.settings import get_settings

    reads = []

    def make(block, block_id):
        reads.append((block_id[0], threading.current_thread() is threading.main_thread()))
        return np.random.default_rng(block_id).normal(100, 5, block.shape).astype(np.float32)

    huge = da.empty((5000, 256, 256), chunks=(1, -1, -1)).map_blocks(
        make, meta=np.zeros((0, 0, 0), "f4")
    )
    user.viewer.add_image(huge, name="h", contrast_limits=(80, 120), axis_labels=("t", "y", "x"))
    user.open()
    reads.clear()
    result = user.run()["h denoised"]
    assert isinstance(result.data, da.Array)
    assert get_settings().experimental.async_
    user.viewer.dims.set_current_step(0, 77)
    user.qtbot.waitUntil(lambda: result.loaded and (77, False) in reads, timeout=30_000)
    assert {frame for frame, _ in reads} <= {2499, 77}
    assert result.get_value((77, 99, 99), world=True) == pytest.approx(100, abs=1)
    user.viewer.layers.remove(result)
    assert not get_settings().experimental.async_


def test_a_run_that_would_not_fit_says_so_and_offers_a_file(user, monkeypatch, tmp_path):
    from napari_robust_diffusion._widgets import results

    monkeypatch.setattr(results, "free_memory", lambda: 1000)
    source = user.viewer.add_image(
        VOLUME, name="v", scale=(3, 1, 1), translate=(1, 2, 3), colormap="red"
    )
    panel = user.open()
    user.click(panel.ticks["edges"])
    user.click(panel.run_button)
    assert "of memory" in panel.runner.message.value
    assert len(user.viewer.layers) == 1
    user.will_answer(tmp_path / "out.ome.zarr")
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
    user.type(panel.strength, "2")
    user.will_answer(tmp_path / "r.json", tmp_path / "r.json")
    user.click(panel.recipes.save)
    recipe = rd.Recipe.load(tmp_path / "r.json")
    assert recipe == rd.tune(PLANE, strength=2)
    user.type(panel.strength, "1")
    user.click(panel.recipes.load)
    user.viewer.layers.selection = set(layers)
    user.click(panel.recipes.layers)
    for name, image in (("o", other), ("p", PLANE)):
        np.testing.assert_array_equal(
            user.viewer.layers[f"{name} denoised"].data, recipe.apply(image)
        )


def test_a_folder_is_processed_past_a_bad_file(user, tmp_path):
    for folder in ("in", "out"):
        (tmp_path / folder).mkdir()
    (tmp_path / "in" / "a.tif").write_text("broken")
    tifffile.imwrite(tmp_path / "in" / "b.tif", VOLUME[0])
    user.viewer.add_image(PLANE)
    panel = user.open()
    user.unfold("Repeat")
    user.click(panel.recipes.retune)
    user.will_answer(tmp_path / "in", tmp_path / "out")
    user.click(panel.recipes.folder)
    assert "1 of 2 files" in panel.runner.message.value
    assert "a.tif" in panel.runner.message.value
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out" / "b_denoised.ome.tif"), rd.tune(PLANE).apply(VOLUME[0])
    )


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
        user.click(panel.ticks[output])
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
    user.choose(panel.noisy, "other")
    user.click(panel.learn_button)
    assert "unrelated" in panel.runner.message.value
    user.choose(panel.noisy, "noisy")
    user.click(panel.learn_button)
    assert panel.plots.native.pixmap().height() > 200
    user.will_answer(tmp_path / "m.json", tmp_path / "m.json")
    user.click(panel.save)
    panel.model = None
    user.click(panel.load)
    user.click(panel.apply)
    result = user.viewer.layers["noisy denoised"].data
    np.testing.assert_array_equal(
        result, rd.diffuse(noisy, edge_stop=rd.Model.load(tmp_path / "m.json"))
    )
    assert error(result, clean) < 0.4 * error(noisy, clean)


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
    from napari_robust_diffusion._widgets.axes_section import source_of

    for path in sorted((data / "formats").iterdir()):
        if path.suffix != ".png":
            layer = user.viewer.open(path, plugin="napari-robust-diffusion")[0]
            expected = rd.read(path)[0].axes.replace("C", "")
            assert source_of(layer).axes == expected.replace("S", "") + "S" * ("S" in expected)
            user.viewer.layers.clear()
