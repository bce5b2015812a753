"""Channels, repeated runs, other readers' layers, regions and saving."""

import gc
import threading

import numpy as np
import pytest
import tifffile
from scenes import scene

import napari_robust_diffusion as rd

PLUGIN = "napari-robust-diffusion"
PLANE = scene((70, 90), noise=10)[0]
VOLUME = scene((8, 40, 50), noise=10)[0]


def add_channels(user, *names):
    channels = np.stack([PLANE, PLANE[::-1], PLANE[:, ::-1]])[: len(names)]
    return user.viewer.add_image(channels, channel_axis=0, name=list(names))


def test_closed_panels_are_deleted_at_once_and_any_thread_may_collect_them(user):
    from qtpy.compat import isalive

    user.viewer.add_image(PLANE)
    for name in ("Denoise", "Learn from a good image"):
        panel = user.open(name, wait=False)
        user.close()
        user.until(lambda panel=panel: not isalive(panel))
        del panel
        user.dock = None
        collector = threading.Thread(target=gc.collect)
        collector.start()
        collector.join()
        user.viewer.add_image(PLANE)
    user.open()
    assert len(user.run()) == 1


def test_deleting_results_brings_back_what_they_hid_and_the_next_run_works(user):
    sources = add_channels(user, "a", "b")
    panel = user.open()
    user.click(panel.first.ticks["edges"])
    user.click(panel.first.all_channels)
    before = user.screen()
    for _ in range(2):
        user.select(*sources)
        user.run()
        assert set(user.visible()) == {"a denoised", "b denoised", "a edges", "b edges"}
        user.screen()
        user.delete(*(layer for layer in user.viewer.layers if layer not in sources))
        np.testing.assert_array_equal(user.screen(), before)
    user.select(*sources)
    results = user.run()
    user.close()
    user.delete(results["b denoised"])
    assert set(user.visible()) == {"b", "a denoised", "a edges", "b edges"}


def test_layers_are_freed_in_the_opengl_context_that_made_them(user, monkeypatch):
    from qtpy.QtGui import QOffscreenSurface, QOpenGLContext
    from vispy.gloo.glir import GlirBuffer

    from napari_robust_diffusion._widgets.panel.window import canvas_of

    add_channels(user, "a")
    user.open()
    user.run()
    user.screen()
    own = canvas_of(user.viewer).context()
    is_own = []
    monkeypatch.setattr(
        GlirBuffer, "delete", lambda _: is_own.append(QOpenGLContext.currentContext() is own)
    )
    surface, other = QOffscreenSurface(), QOpenGLContext()
    surface.create()
    assert other.create()
    assert other.makeCurrent(surface)  # as after Qt has composed the window
    user.delete(user.viewer.layers[-1])
    user.screen()
    assert set(is_own) == {True}


def test_a_second_run_neither_doubles_a_channel_nor_loses_the_first(user):
    sources = add_channels(user, "a", "b")
    user.open()
    user.select(*sources)
    first = user.run()
    once = user.screen()
    second = user.run()
    assert len(user.viewer.layers) == 6
    assert user.visible() == list(second)
    np.testing.assert_array_equal(user.screen(), once)
    user.select(second["a denoised [1]"])
    again = user.run()
    assert set(user.visible()) == {"b denoised [1]", *again}
    user.delete(*again.values(), *second.values())
    assert user.visible() == list(first)


@pytest.mark.parametrize("first_blending", ["additive", "translucent"])
def test_the_preview_of_some_channels_looks_like_their_results(user, first_blending):
    sources = add_channels(user, "a", "b", "c")
    sources[0].blending = first_blending
    panel = user.open()
    user.select(sources[0], sources[2])
    before = user.screen()
    user.click(panel.first.preview_tick)
    previewed = user.screen()
    assert np.abs(previewed - before).mean() > 0.5
    assert previewed.mean((0, 1)) == pytest.approx(before.mean((0, 1)), rel=0.03)
    user.run()
    np.testing.assert_array_equal(user.screen(), previewed)


def test_names_stay_text_and_long_ones_are_shown_whole(user):
    names = ["<b>bold</b> <img src=x>", "2026_" + "a_name_without_any_space_" * 5 + "end"]
    panel = user.open()
    assert "Open an image" in user.texts()
    user.select(*add_channels(user, *names))
    label = panel.first.names
    assert label.text() == f"Acts on 2 layers:\n• {names[0]}\n• {names[1]}"
    assert panel.width() <= 360
    lines = label.height() / label.fontMetrics().height()
    assert lines >= 2 + label.fontMetrics().horizontalAdvance(names[1]) / label.width()

    def inked_width(name):
        user.viewer.layers[0].name = name
        user.select(user.viewer.layers[0])
        picture = label.grab().toImage()
        paper = picture.pixel(picture.width() - 1, 0)
        rows = range(picture.height())
        return max(x for x in range(picture.width()) for y in rows if picture.pixel(x, y) != paper)

    # Taken for markup, the tags would take no room.
    tags = label.fontMetrics().horizontalAdvance("<i></i>")
    assert inked_width("<i>x</i>x") - inked_width("xx") == pytest.approx(tags, abs=3)


def test_a_layer_edited_in_place_is_measured_again(user, monkeypatch):
    from napari_robust_diffusion._widgets.inputs import pixels

    layer = user.viewer.add_image(PLANE.copy())
    user.open()
    layer.data *= 50
    np.testing.assert_array_equal(user.run().popitem()[1].data, rd.denoise(PLANE * 50))
    layer.data[:] = PLANE
    layer.refresh()
    user.wait()
    assert f"Noise ±{rd.estimate_noise(PLANE).sigma:.3g}" in user.texts()
    # Of a large array only samples are checked, and these miss the edit.
    for name, value in {"_CHECKED_WHOLE": 0, "_RUNS": 1, "_RUN_LENGTH": 1}.items():
        monkeypatch.setattr(pixels, name, value)
    user.run()
    layer.data[1:] *= 9
    np.testing.assert_array_equal(user.run().popitem()[1].data, rd.denoise(layer.data))


def test_a_layer_from_naparis_reader_gets_the_axes_and_voxel_size_of_its_file(user, tmp_path):
    channels = np.stack([VOLUME, 9 * VOLUME[::-1]], axis=1)
    cases = {"TYX": (VOLUME, None), "ZYX": (VOLUME, (3, 1, 1)), "ZCYX": (channels, (3, 1, 1, 1))}
    user.open()
    for axes, (image, spacing) in cases.items():
        path = tmp_path / f"{axes}.tif"
        metadata = {"axes": axes, "unit": "um", "spacing": 0.6}
        tifffile.imwrite(path, image, imagej=True, resolution=(5, 5), metadata=metadata)
        user.viewer.layers.clear()
        (source,) = user.viewer.open(path, plugin="napari")
        (result,) = user.run().values()
        assert "guess" not in user.texts()
        np.testing.assert_array_equal(result.data, rd.denoise(image, axes=axes, spacing=spacing))
        np.testing.assert_array_equal(result.extent.world, source.extent.world)
        user.select(result)
        assert "0.2 × 0.2 µm" in user.texts()
        (saved,) = result.save(str(tmp_path / "saved.tif"), plugin=PLUGIN)
        stack = rd.read(saved)[0]
        assert (stack.axes, stack.spacing[-1]) == (axes, pytest.approx(0.2))


def test_axes_that_nothing_states_are_shown_to_be_a_guess(user, tmp_path):
    np.save(tmp_path / "bare.npy", VOLUME)
    tifffile.imwrite(tmp_path / "bare.tif", VOLUME)
    panel = user.open()
    for name, plugin in (("bare.npy", "napari"), ("bare.tif", "napari"), ("bare.tif", PLUGIN)):
        user.select(*user.viewer.open(tmp_path / name, plugin=plugin))
        assert "The axes are a guess" in user.texts()
        assert "The voxel size is a guess" in user.texts()
    user.select(*user.viewer.add_image(np.stack([VOLUME, VOLUME]), channel_axis=0))
    user.unfold("Axes and voxel size")
    user.choose(panel.axes.rows[0].role, "Time")
    assert "guess" not in user.texts()
    for result in user.run().values():
        np.testing.assert_array_equal(result.data, rd.denoise(VOLUME, axes="TYX"))


def test_a_run_is_limited_to_the_region_of_a_shapes_layer(user):
    placement = {"scale": (3, 0.5, 0.5), "translate": (0, 20, -7)}
    source = user.viewer.add_image(VOLUME, name="v", **placement)
    panel = user.open()
    assert not panel.region.box.native.isVisible()
    shapes = user.viewer.add_shapes(name="roi", ndim=2)
    user.wait()
    user.choose(panel.region.box, "Inside roi")
    user.click(panel.first.run_button)
    assert "Draw a rectangle" in panel.runner.report.text

    def outline(*pixels):
        return np.array([source.data_to_world((0, *pixel))[1:] for pixel in pixels])

    whole = rd.denoise(VOLUME, spacing=placement["scale"])
    shapes.add_rectangles(outline((9.6, 20.2), (30.4, 70)))
    (result,) = user.run().values()
    np.testing.assert_array_equal(result.data, whole[:, 10:31, 21:])
    assert result.data_to_world((2, 0, 0)) == pytest.approx(source.data_to_world((2, 10, 21)))

    shapes.data = []
    shapes.add_ellipses(outline((9.5, 9.5), (9.5, 30.5), (30.5, 30.5), (30.5, 9.5)))
    (result,) = user.run().values()
    is_inside = np.hypot(*np.mgrid[-10:11, -10:11]) < 10.5
    np.testing.assert_array_equal(
        result.data, np.where(is_inside, whole[:, 10:31, 10:31], VOLUME[:, 10:31, 10:31])
    )
    shapes.data = []
    shapes.add_polygons(outline((-9, -9), (-9, -2), (-2, -2)))
    user.click(panel.first.run_button)
    assert "miss “v”" in panel.runner.report.text
    user.delete(*user.viewer.layers[2:])
    user.click(panel.first.preview_tick)
    assert user.viewer.layers[-1] is shapes  # so that it can be drawn in
    user.delete(shapes)
    assert user.run().popitem()[1].data.shape == VOLUME.shape


def test_results_from_8_bits_have_a_right_thumbnail_and_are_saved_as_png(user, tmp_path):
    grey = PLANE.clip(0, 255).astype(np.uint8)
    colour = np.stack([grey, grey // 2, 255 - grey], axis=-1)
    user.open()
    for image, axes, plugin in ((colour, "YXS", "napari"), (grey, "YX", PLUGIN)):
        source = user.viewer.add_image(image)
        (result,) = user.run().values()
        assert np.abs(result.thumbnail.astype(int) - source.thumbnail).mean() < 8
        (path,) = result.save(str(tmp_path / f"{axes}.png"), plugin=plugin)
        expected = rd.denoise(image, axes=axes, dtype="uint8")
        np.testing.assert_array_equal(rd.read(path)[0].data, expected)


def test_the_writer_that_is_chosen_adds_its_missing_ending_and_replaces_nothing(user, tmp_path):
    from npe2 import PluginManager

    image = PLANE.clip(0, 255).astype(np.uint8)
    for layer in (user.viewer.add_image(image), user.viewer.add_labels(image // 100)):
        kind = type(layer).__name__.lower()
        writers = PluginManager.instance().iter_compatible_writers([kind])
        ours = [writer for writer in writers if writer.plugin_name == PLUGIN]
        assert len(ours) >= 6
        user.select(layer)
        for writer in ours:
            typed = str(tmp_path / f"{kind} 1.5x")
            saved = user.viewer.layers.save(typed, selected=True, _writer=writer)
            assert saved == [typed + writer.filename_extensions[0]]
            assert rd.read(saved[0])[0].data.size == image.size
        with pytest.raises(FileExistsError, match="Choose another name"):
            user.viewer.layers.save(typed, selected=True, _writer=writer)


def test_a_command_for_all_channels_of_a_file_is_one_quoted_line(user, tmp_path):
    from qtpy.QtWidgets import QApplication

    path = tmp_path / "GFP&DAPI.tif"
    rd.write(path, rd.Stack(np.stack([PLANE, PLANE]), axes="CYX"))
    user.viewer.open(path, plugin=PLUGIN)
    panel = user.open()
    user.click(panel.first.all_channels)
    user.unfold("Repeat")
    user.click(panel.recipes.command)
    assert panel.runner.report.text == "Copied to the clipboard."
    (line,) = QApplication.clipboard().text().splitlines()
    assert line.startswith(f'robust-diffusion denoise "{path}" ')


def test_two_unfolded_panels_fit_a_laptop_and_scroll_without_changing_a_control(user):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtGui import QWheelEvent
    from qtpy.QtWidgets import QApplication

    user.viewer.add_image(PLANE)
    learning = user.open("Learn from a good image")
    panel = user.open("Diffuse by hand")
    for fold in panel.folds.values():
        fold.expand(animate=False)
    user.wait()
    assert tuple(user.viewer.window.geometry()[2:]) == (1366, 768)
    for each, last in ((learning, learning.load), (panel, panel.recipes.command)):
        each.parentWidget().show()
        user.until(lambda each=each: not each.is_busy)
        assert each.height() > 500
        each.ensureWidgetVisible(last.native)
        assert last.native.visibleRegion().boundingRect() == last.native.rect()
    wheel = QWheelEvent(
        *(QPointF(5, 5), QPointF(5, 5), QPoint(), QPoint(0, -120)),
        *(Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase),
        False,
    )
    QApplication.sendEvent(panel.method.iterations.native, wheel)
    assert panel.method.iterations.value == 20


def test_one_panel_shows_at_a_time_and_the_axes_hold_in_each(user):
    user.viewer.add_image(scene((5, 40, 48), noise=10)[0])
    first = user.open()
    first_dock = user.dock
    first.axes.rows[0].role.value = "T"
    user.click(first.first.preview_tick)
    second = user.open("Count objects")
    assert not first.isVisible()
    assert len(user.viewer.layers) == 1  # its preview went with it
    assert "5 time points" in user.texts()
    first_dock.setVisible(True)  # as its menu entry does
    user.until(lambda: not second.isVisible())
    assert not first.first.run_button.native.visibleRegion().isEmpty()


def test_the_ticks_stand_in_two_columns(user):
    user.viewer.add_image(scene((40, 48), noise=10)[0])
    panel = user.open()
    ticks = [*panel.first.ticks.values(), panel.first.preview_tick, panel.first.split_tick]
    corners = [tick.native.mapTo(panel, tick.native.rect().topLeft()) for tick in ticks]
    assert len({corner.x() for corner in corners}) == 2
    assert len({corner.y() for corner in corners[:-2]}) == 3


def test_split_says_that_it_needs_the_2d_view(user):
    user.viewer.add_image(scene((5, 40, 48), noise=10)[0])
    user.click(user.open().first.split_tick)
    for ndisplay in (3, 2):
        user.viewer.dims.ndisplay = ndisplay
        user.wait()
        assert ("2-D view only" in user.texts()) == (ndisplay == 3)
