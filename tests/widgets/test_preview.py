import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLANE, VOLUME = scene((400, 500), noise=10)[0], scene((14, 50, 60), noise=10)[0]


def preview_of(user, source, output="denoised"):
    return user.viewer.layers[f"Preview: {source.name} {output}"]


def assert_shows(user, source, expected, *positions, output="denoised"):
    preview = preview_of(user, source, output)
    for position in positions:
        assert user.drawn(preview, *position) == expected[position]


def test_it_follows_the_camera_and_the_controls_and_leaves_no_layer(user):
    source = user.viewer.add_image(PLANE, scale=(2, 2), translate=(30, -40), rotate=20)
    panel = user.open()
    user.click(panel.first.preview_tick)
    assert_shows(user, source, rd.denoise(PLANE), (0, 0), (200, 250), (399, 499))
    camera = user.viewer.scene.camera
    camera.center, camera.zoom = (0, *source.data_to_world((100, 300))), 5
    user.type(panel.first.strength, "3")
    user.click(panel.first.ticks["edges"])
    in_view = [(y, x) for y in range(80, 120, 3) for x in range(270, 330, 3)]
    assert_shows(user, source, rd.denoise(PLANE, strength=3), *in_view)
    assert_shows(user, source, rd.detect_edges(PLANE, strength=3), *in_view, output="edges")
    assert_shows(user, source, PLANE, (399, 0))  # out of view, so not computed
    np.testing.assert_array_equal(preview_of(user, source).data, rd.denoise(PLANE, strength=3))
    assert user.viewer.layers.selection.active is source
    user.click(panel.first.preview_tick)
    assert list(user.viewer.layers) == [source]


def test_it_follows_the_slider_when_layers_have_different_units(user):
    user.viewer.add_image(np.zeros((4, 4, 4)), scale=(100, 100, 100), units="nm")
    source = user.viewer.add_image(VOLUME, scale=(0.6, 0.2, 0.2), units="um")
    user.click(user.open().first.preview_tick)
    expected = rd.denoise(VOLUME, spacing=(3, 1, 1))
    for share, plane in ((0, 0), (1, 13)):
        user.viewer.dims.set_current_step(0, round(share * (user.viewer.dims.nsteps[0] - 1)))
        user.wait()
        assert preview_of(user, source).get_value((plane, 9, 9)) == expected[plane, 9, 9]


def test_every_view_of_a_volume_looks_like_the_result(user):
    source = user.viewer.add_image(VOLUME, scale=(3, 1, 1), blending="additive")
    panel = user.open()
    dims = user.viewer.dims

    def views():
        for dims.order, dims.ndisplay in (((1, 0, 2), 2), ((0, 1, 2), 3), ((0, 1, 2), 2)):
            user.viewer.reset_view()
            user.wait()
            yield user.screen()

    user.click(panel.first.preview_tick)
    previewed = list(views())
    (result,) = user.run().values()
    assert (source.visible, result.visible) == (False, True)
    for preview, final in zip(previewed, views(), strict=True):
        np.testing.assert_array_equal(preview, final)


def test_only_the_last_of_many_changes_is_shown(user):
    source = user.viewer.add_image(PLANE)
    panel = user.open()
    user.click(panel.first.preview_tick)
    for strength in (9, 8, 7, 0.5):
        panel.first.strength.value = strength
        user.pause(0.04)
    user.wait()
    assert_shows(user, source, rd.denoise(PLANE, strength=0.5), (99, 99), (200, 250), (300, 400))


def test_one_click_flips_between_before_and_after(user):
    image = np.stack([PLANE[:99, :99]] * 3, axis=-1).astype(np.uint8)
    user.viewer.add_image(image, name="p")
    panel = user.open()

    def roughness():
        return (
            np.diff(user.viewer.screenshot(flash=False)[..., 0].astype(float), axis=1)
            .__abs__()
            .mean()
        )

    before = roughness()
    for show_result in (lambda: user.click(panel.first.preview_tick), user.run):
        show_result()
        assert roughness() < 0.6 * before
        user.click(panel.first.flip)
        assert roughness() == pytest.approx(before, rel=0.05)
        user.click(panel.first.flip)
    assert [layer.name for layer in user.viewer.layers] == ["p", "p denoised"]


@pytest.mark.parametrize("how", ["close the panel", "delete the preview", "delete the source"])
def test_the_preview_goes_with_what_it_belongs_to(user, how):
    source = user.viewer.add_image(PLANE[:64, :64], blending="additive")
    user.click(user.open().first.preview_tick)
    if how == "close the panel":
        user.close()
    else:
        user.viewer.layers.remove(
            source if how == "delete the source" else preview_of(user, source)
        )
        user.wait()
    assert list(user.viewer.layers) == ([] if how == "delete the source" else [source])
    assert all(layer.visible for layer in user.viewer.layers)


@pytest.mark.parametrize("kind", ["masked", "memory-mapped"])
def test_masked_and_memory_mapped_layers_are_previewed(user, kind, tmp_path):
    image = np.ma.masked_greater(PLANE[:80, :80], np.quantile(PLANE[:80, :80], 0.98))
    if kind == "memory-mapped":
        np.save(tmp_path / "plane.npy", image.data)
        image = np.load(tmp_path / "plane.npy", mmap_mode="r")
    source = user.viewer.add_image(image)
    user.click(user.open().first.preview_tick)
    shown = [user.drawn(preview_of(user, source), 40, x) for x in range(80)]
    np.testing.assert_array_equal(shown, rd.denoise(image)[40])


def drag(user, widget, distance):
    from qtpy.QtCore import QPoint, Qt

    grip = widget.rect().center()
    user.qtbot.mousePress(widget, Qt.MouseButton.LeftButton, pos=grip)
    user.qtbot.mouseMove(widget, grip + QPoint(distance, 0))
    user.qtbot.mouseRelease(widget, Qt.MouseButton.LeftButton, pos=grip + QPoint(distance, 0))
    user.wait()


@pytest.mark.parametrize("of", ["preview", "results"])
def test_the_split_shows_before_left_of_a_line_that_is_dragged(user, of):
    channels = np.stack([PLANE[:100, :120], PLANE[100:200, :120]])
    sources = user.viewer.add_image(channels, channel_axis=0, scale=(2, 3), rotate=30)
    user.viewer.reset_view()
    if of == "results":
        user.viewer.scene.camera.orientation2d = ("down", "left")
    panel = user.open()
    user.select(*sources)
    before = user.screen()
    if of == "results":
        user.run()
    else:
        user.click(panel.first.preview_tick)
    after = user.screen()
    layers = list(user.viewer.layers)
    user.click(panel.first.split_tick)
    divider = panel.comparing.divider
    for distance in (0, 90, -200):
        expected = divider.geometry().center().x() + distance
        drag(user, divider, distance)
        x = divider.geometry().center().x()
        assert x == pytest.approx(expected, abs=1)
        screen = user.screen()
        np.testing.assert_array_equal(screen[:, : x - 6], before[:, : x - 6])
        np.testing.assert_array_equal(screen[:, x + 6 :], after[:, x + 6 :])
        assert np.abs(screen - before).mean() > 0.1 < np.abs(screen - after).mean()
    user.click(panel.first.split_tick)
    assert list(user.viewer.layers) == layers
    np.testing.assert_array_equal(user.screen(), after)
