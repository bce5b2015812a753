import numpy as np
import pytest
from scenes import scene

import napari_robust_diffusion as rd

PLANE, VOLUME = scene((400, 500), noise=10)[0], scene((14, 50, 60), noise=10)[0]


def assert_preview_equals(user, source, expected, output="denoised"):
    """The preview shows `expected` at the place where it lies; returns that place."""
    preview = user.viewer.layers[f"Preview: {output}"]
    corner = np.rint(source.world_to_data(preview.data_to_world([0] * source.ndim))).astype(int)
    index = tuple(slice(a, a + n) for a, n in zip(corner, preview.data.shape, strict=False))
    np.testing.assert_array_equal(preview.data, expected[index])
    return index


def test_it_follows_the_camera_and_the_controls_and_leaves_no_layer(user):
    source = user.viewer.add_image(PLANE, scale=(2, 2), translate=(30, -40), rotate=20)
    panel = user.open()
    user.click(panel.preview_tick)
    assert assert_preview_equals(user, source, rd.denoise(PLANE)) == np.s_[0:400, 0:500]
    camera = user.viewer.scene.camera
    camera.center, camera.zoom = (0, *source.data_to_world((100, 300))), 5
    user.type(panel.strength, "3")
    user.click(panel.ticks["edges"])
    rows, columns = assert_preview_equals(user, source, rd.denoise(PLANE, strength=3))
    assert_preview_equals(user, source, rd.detect_edges(PLANE, strength=3), "edges")
    assert (rows.start + rows.stop, columns.start + columns.stop) == pytest.approx(
        (200, 600), abs=3
    )
    assert rows.stop - rows.start < 150
    assert panel.layer.choices == (source,)
    assert user.viewer.layers.selection.active is source
    user.click(panel.preview_tick)
    assert list(user.viewer.layers) == [source]


def test_it_follows_the_slider_when_layers_have_different_units(user):
    user.viewer.add_image(np.zeros((4, 4, 4)), scale=(100, 100, 100), units="nm")
    source = user.viewer.add_image(VOLUME, scale=(0.6, 0.2, 0.2), units="um")
    user.click(user.open().preview_tick)
    expected = rd.denoise(VOLUME, spacing=(3, 1, 1))
    for share, plane in ((0, 0), (1, 13)):
        user.viewer.dims.set_current_step(0, round(share * (user.viewer.dims.nsteps[0] - 1)))
        user.wait()
        assert assert_preview_equals(user, source, expected)[0] == slice(plane, plane + 1)
    user.viewer.dims.order = (1, 0, 2)
    user.viewer.reset_view()
    user.wait()
    assert assert_preview_equals(user, source, expected)[0] == slice(0, 14)
    user.viewer.dims.ndisplay = 3
    user.wait()
    assert assert_preview_equals(user, source, expected) == np.s_[0:14, 0:50, 0:60]


def test_only_the_last_of_many_changes_is_shown(user):
    source = user.viewer.add_image(PLANE)
    panel = user.open()
    user.click(panel.preview_tick)
    for strength in (9, 8, 7, 0.5):
        panel.strength.value = strength
        user.qtbot.wait(40)
    user.wait()
    assert_preview_equals(user, source, rd.denoise(PLANE, strength=0.5))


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
    for show_result in (lambda: user.click(panel.preview_tick), user.run):
        show_result()
        assert roughness() < 0.6 * before
        user.click(panel.flip)
        assert roughness() == pytest.approx(before, rel=0.05)
        user.click(panel.flip)
    assert [layer.name for layer in user.viewer.layers] == ["p", "p denoised"]


@pytest.mark.parametrize("how", ["close the panel", "delete the preview", "delete the source"])
def test_the_preview_goes_with_what_it_belongs_to(user, how):
    source = user.viewer.add_image(PLANE[:64, :64])
    user.click(user.open().preview_tick)
    if how == "close the panel":
        user.dock.destroyOnClose()
    else:
        user.viewer.layers.remove(source if how == "delete the source" else "Preview: denoised")
    user.qtbot.wait(200)
    assert list(user.viewer.layers) == ([] if how == "delete the source" else [source])
