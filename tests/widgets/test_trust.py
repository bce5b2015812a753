"""The choice of texture, and checking a result by a second exposure."""

import numpy as np
from instruments import cells
from specimens import chromatin, exposed

import napari_robust_diffusion as rd


def test_the_decision_on_texture_is_shown_can_be_overruled_and_can_be_checked(user, rng):
    first, second = (exposed(rng, chromatin((128, 128)), 2000)[0] for _ in range(2))
    user.viewer.add_image(second, name="second")
    layer = user.viewer.add_image(first, name="first", scale=(2, 2), translate=(5, 7))
    panel = user.open()
    assert "Fine texture is kept, because the background lacks it." in user.texts()
    user.unfold("Check the result")
    user.click(panel.assessing.assess)
    assert f"first: {rd.assess(first, second, recipe=rd.tune(first))}" in user.texts()

    user.unfold("Method")
    user.choose(panel.method.automatic["texture"], "Remove: it is noise")
    (result,) = user.run().values()
    np.testing.assert_array_equal(result.data, rd.denoise(first, texture="remove"))
    user.click(panel.assessing.assess)
    assert "worse than the input" in user.texts()
    picture = [each for each in user.viewer.layers if "lost detail" in each.name][-1]
    assert picture.visible
    assert result.visible
    np.testing.assert_array_equal(picture.extent.world, layer.extent.world)
    assert list(user.viewer.layers.selection) == [layer]
    assert [each.name for each in panel.assessing.second.choices] == ["second"]


def test_a_recording_is_checked_by_its_next_frames_and_a_lone_image_is_not(user, rng):
    movie = rng.poisson([5 + 30 * cells((96, 96))] * 4)
    layer = user.viewer.add_image(movie, axis_labels=("t", "y", "x"))
    panel = user.open()
    user.unfold("Check the result")
    user.click(panel.assessing.assess)
    assert str(rd.assess(movie, axes="TYX")) in user.texts()

    user.delete(*user.viewer.layers)
    assert layer not in user.viewer.layers
    user.select(user.viewer.add_image(movie[0]))
    user.click(panel.assessing.assess)
    assert panel.runner.report.is_error
    assert "second exposure" in panel.runner.report.text
