import gc
import threading
from functools import partial

import dask.array as da
import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLANE, VOLUME = scene((120, 150), noise=10)[0], scene((14, 50, 60), noise=10)[0]


def tick_all(user):
    for name in ("edges", "sharpened", "removed"):
        user.click(user.panel.first.ticks[name])


def test_the_first_view_fits_a_laptop_and_says_what_it_found(user):
    user.viewer.add_image(VOLUME, scale=(0.6, 0.2, 0.2), units="um")
    panel = user.open()
    assert user.viewer.window.geometry()[3] <= 768
    assert panel.width() <= 360
    assert not panel.verticalScrollBar().isVisible()
    assert "3-D (ZYX 14 × 50 × 60), voxel 0.6 × 0.2 × 0.2 µm. Noise ±1" in panel.survey.report.text


@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda a: da.from_array(a, (1, 30, 30))], ids=["numpy", "dask"]
)
def test_clicks_give_what_the_functions_give(user, wrap):
    user.viewer.add_image(wrap(VOLUME), name="v", scale=(3, 1, 1))
    user.open()
    tick_all(user)
    layers, options = user.run(), {"spacing": (3, 1, 1)}
    expected = {
        "v denoised": rd.denoise(VOLUME, **options),
        "v edges": rd.detect_edges(VOLUME, **options),
        "v sharpened": rd.sharpen(VOLUME, base="denoised", **options),
        "v removed": VOLUME - rd.denoise(VOLUME, **options),
    }
    assert layers.keys() == expected.keys()
    assert type(layers["v edges"]).__name__ == "Labels"
    for name, layer in layers.items():
        assert isinstance(layer.data, np.ndarray)  # so that napari can edit it
        np.testing.assert_array_equal(layer.data, expected[name])
    (recipe,) = {layer.metadata["recipe"] for layer in layers.values()}
    assert str(recipe) == str(rd.tune(VOLUME, **options)).replace("original", "denoised")


def test_a_real_stack_through_the_reader_and_as_numpy(user, data):
    (lazy,) = user.viewer.open(
        data / "volumes" / "chromosomes_zstack.tif", plugin="napari-robust-diffusion"
    )
    assert lazy.scale == pytest.approx((0.15, 0.033854, 0.033854), rel=1e-4)
    user.viewer.add_image(np.asarray(lazy.data), name="loaded", scale=lazy.scale, units=lazy.units)
    user.open()
    tick_all(user)
    first = user.run()
    user.select(lazy)
    for a, b in zip(first.values(), user.run().values(), strict=True):
        assert isinstance(b.data, np.ndarray)
        np.testing.assert_array_equal(a.data, b.data)
    assert 0.001 < first["loaded edges"].data.mean() < 0.2


@pytest.mark.parametrize(
    ("name", "output", "function"),
    [
        ("Diffuse by hand", "denoised", rd.diffuse),
        ("Detect edges", "edges", rd.detect_edges),
        ("Sharpen", "sharpened", partial(rd.sharpen, base="denoised")),
    ],
)
def test_each_job_has_its_entry(user, name, output, function):
    user.viewer.add_image(PLANE, name="p")
    user.open(name)
    np.testing.assert_array_equal(user.run()[f"p {output}"].data, function(PLANE))


def test_the_layers_menu_opens_the_panel(user):
    menu = user.viewer.window.layers_menu
    menu.aboutToShow.emit()
    (filters,) = [action.menu() for action in menu.actions() if action.text() == "Filter"]
    (entry,) = [action for action in filters.actions() if action.text().startswith("Denoise")]
    entry.trigger()
    assert any(name.startswith("Denoise") for name in user.viewer.window.dock_widgets)


def test_results_lie_on_their_source_and_look_like_it(user):
    placement = {
        "scale": (2, 3),
        "translate": (5, -7),
        "rotate": 30,
        "shear": [0.2],
        "units": "nm",
        "axis_labels": ("up", "along"),
    }
    looks = {"colormap": "magma", "gamma": 0.7, "contrast_limits": (20, 190)}
    source = user.viewer.add_image(
        PLANE, name="p", affine=[[1, 0.1, 4], [0, 1, 2], [0, 0, 1]], **placement, **looks
    )
    user.open()
    tick_all(user)
    layers = user.run()
    for layer in layers.values():
        np.testing.assert_allclose(layer.data_to_world((17, 90)), source.data_to_world((17, 90)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    denoised = layers["p denoised"]
    assert (denoised.colormap.name, denoised.gamma, tuple(denoised.contrast_limits)) == tuple(
        looks.values()
    )


def test_level_zero_of_a_multiscale_layer_is_processed(user):
    user.viewer.add_image([PLANE, PLANE[::2, ::2]], name="p", multiscale=True)
    user.open()
    np.testing.assert_array_equal(user.run()["p denoised"].data, rd.denoise(PLANE))


@pytest.mark.parametrize(("rgb", "axes"), [(True, "YXS"), (False, "ZYX")])
def test_the_layers_rgb_flag_decides(user, rgb, axes):
    image = scene((40, 40, 3))[0].astype(np.uint8)
    user.viewer.add_image(image, name="p", rgb=rgb)
    user.click(user.open().first.ticks["edges"])
    layers = user.run()
    assert layers["p denoised"].rgb is rgb
    np.testing.assert_array_equal(
        layers["p denoised"].data, rd.denoise(image, axes=axes, dtype="uint8" if rgb else None)
    )
    np.testing.assert_array_equal(layers["p edges"].data, rd.detect_edges(image, axes=axes))


def test_axis_roles_come_from_labels_and_can_be_changed(user):
    user.viewer.add_image(VOLUME, name="v", axis_labels=("time", "y", "x"))
    panel = user.open()
    assert "14 time points" in panel.survey.report.text
    np.testing.assert_array_equal(user.run()["v denoised"].data, rd.denoise(VOLUME, axes="TYX"))
    user.unfold("Axes and voxel size")
    user.choose(panel.axes.rows[0].role, "Space")
    user.type(panel.axes.rows[0].size, "2,5")
    (second,) = user.run().values()
    np.testing.assert_array_equal(second.data, rd.denoise(VOLUME, spacing=(2.5, 1, 1)))
    user.click(panel.axes.planes)
    (third,) = user.run().values()
    np.testing.assert_array_equal(third.data, rd.denoise(VOLUME, axes="QYX"))
    assert len(user.viewer.layers) == 4  # no run replaces an earlier one
    user.type(panel.axes.rows[0].size, "thick")
    assert panel.survey.report.is_error
    assert "must be a number" in panel.survey.report.text


def test_separate_layers_can_be_coupled_as_channels(user):
    channels = np.stack([PLANE, scene(PLANE.shape, noise=40)[0]])
    first, second = user.viewer.add_image(channels, channel_axis=0, name=["a", "b"])
    panel = user.open()
    user.select(first, second)
    user.unfold("Axes and voxel size")
    user.click(panel.axes.couple)
    user.click(panel.first.ticks["edges"])
    layers, options = user.run(), {"axes": "CYX", "couple_channels": True}
    np.testing.assert_array_equal(
        [layers[f"{n} denoised"].data for n in "ab"], rd.denoise(channels, **options)
    )
    np.testing.assert_array_equal(layers["a edges"].data, rd.detect_edges(channels, **options))
    assert not second.visible  # additive sources would shine through


def test_manual_controls_start_from_the_automatic_choice_and_show_only_what_applies(user):
    user.viewer.add_image(PLANE, name="p")
    method = user.open().method
    user.unfold("Method")
    assert not method.scheme.native.isVisible()
    user.choose(method.mode, "By hand")
    assert method.scale_rule.value == "typed"
    automatic = rd.denoise(PLANE)
    assert np.std(user.run()["p denoised"].data - automatic) < 0.45 * np.std(PLANE - automatic)
    user.choose(method.scheme, "Scalar (Perona–Malik, Black)")
    assert not method.tensor_smoothing.native.isVisible()
    assert not method.coupling.native.isVisible()
    user.choose(method.scheme, "Scharr AD3")
    assert method.fourth_order.native.isVisible()
    user.choose(method.edge_stop, "Huber")
    user.choose(method.scheme, "Beltrami flow")
    assert not method.edge_stop.native.isVisible()
    assert "Warning" not in user.texts()
    user.type(method.data_weight, "0.5")
    assert method.edge_stop.native.isVisible()
    assert all(control.tooltip for control in (*method.widget, *user.panel.output.widget))


@pytest.mark.parametrize("scale", [3e-6, 40000])
def test_a_typed_scale_is_kept_exactly_also_for_another_layer(user, scale):
    for name in "ab":
        user.viewer.add_image(PLANE * scale / 10, name=name)
    panel = user.open("Diffuse by hand")
    user.choose(panel.method.scale_rule, "Typed in")
    user.type(panel.method.scale, str(scale))
    user.select(user.viewer.layers["a"])
    np.testing.assert_array_equal(
        user.run()["a denoised"].data, rd.diffuse(PLANE * scale / 10, scale=scale)
    )


def start_a_long_run(user):
    layer = user.viewer.add_image(scene((700, 700))[0])
    panel = user.open("Diffuse by hand")
    user.choose(panel.method.scheme, "Tensor: along edges")
    user.type(panel.method.iterations, "100000")
    user.click(panel.first.run_button, wait=False)
    user.until(lambda: " left" in panel.runner.report.text)
    return layer


@pytest.mark.parametrize("how", ["cancel", "delete", "close panel"])
def test_a_run_can_be_ended_in_any_way(user, how):
    layer = start_a_long_run(user)
    panel = user.panel
    if how == "cancel":
        user.click(panel.runner.cancel_button)
        assert (panel.runner.report.text, list(user.viewer.layers)) == ("Cancelled.", [layer])
    elif how == "delete":
        user.viewer.layers.remove(layer)
        assert "deleted" in panel.runner.report.text
        assert panel.method.iterations.value == 100000
    else:
        user.close()
        user.viewer.add_image(PLANE)
    user.until_threads_rest()


def test_closing_a_window_ends_its_run_and_any_thread_may_collect_it(new_user):
    for is_by_hand in (True, False):
        user = new_user()
        collector = threading.Thread(target=gc.collect)
        collector.start()
        collector.join()
        start_a_long_run(user)
        if is_by_hand:  # which leaves the layers in the viewer
            user.viewer.window.close()
            user.until_threads_rest()
        user.viewer.close()
        user.until_threads_rest()


def test_the_pictures_follow_the_theme(user):
    user.viewer.add_image(PLANE)
    panel = user.open()
    user.unfold("Pictures")
    papers = []
    for theme in ("dark", "light"):
        user.viewer.theme = theme
        user.wait()
        papers.append(panel.survey.plots.native.pixmap().toImage().pixelColor(0, 0).lightness())
    assert papers[0] < 80 < 200 < papers[1]


@pytest.mark.parametrize("key", ["cells", "volume", "colour", "dead_leaves"])
def test_samples_open_and_are_noisy(user, key):
    user.viewer.open_sample("napari-robust-diffusion", key)
    assert "Noise ±" in user.open().survey.report.text
