"""Folders whose files' names count several axes."""

import numpy as np
import pytest
from file_makers import assert_pixels, noise, only
from hypothesis import given
from hypothesis import strategies as st

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main

PIXELS = noise(2, 3, 2, 6, 8)  # TZCYX


def fill(folder, name, pixels=PIXELS):
    for index in np.ndindex(pixels.shape[:-2]):
        np.save(folder / f"{name(*index)}.npy", pixels[index])
    return folder


@given(
    labels=st.tuples(*map(st.sampled_from, (["t", "T", "time"], ["z", "slice"], ["c", "ch", "w"]))),
    order=st.permutations(range(3)),
    gap=st.sampled_from(["", "_", "-"]),
    first=st.sampled_from([0, 1, 9]),
)
def test_labelled_numbers_in_any_order(labels, order, gap, first, tmp_path_factory):
    def name(*index):
        return "day2_" + gap.join(f"{labels[k]}{first + index[k]}" for k in order)

    assert_pixels(only(fill(tmp_path_factory.mktemp("planes"), name)), PIXELS, "TZCYX")


def test_recurring_words_are_channels(tmp_path):
    stack = only(fill(tmp_path, lambda z, c: f"{('DAPI', 'GFP')[c]}_{z:03}", PIXELS[0]))
    assert_pixels(stack, PIXELS[0], "ZCYX")
    assert stack.channel_names == ("DAPI", "GFP")


def test_unlabelled_numbers_are_said_to_be_a_guess(tmp_path):
    with pytest.warns(UserWarning, match="guessed to be the axes TZ"):
        assert_pixels(only(fill(tmp_path, "a_{}_{}".format, PIXELS[:, :, 0])), PIXELS[:, :, 0])


def test_time_stamps_do_not_make_further_axes(tmp_path):
    times = ("10-59-58", "10-59-59", "11-00-00")
    assert_pixels(only(fill(tmp_path, times.__getitem__, PIXELS[0, :, 0])), PIXELS[0, :, 0], "ZYX")


def test_a_missing_file_does_not_shift_the_others(tmp_path):
    fill(tmp_path, "t{}_z{}_c{}".format)
    (tmp_path / "t0_z1_c0.npy").unlink()
    expected = PIXELS.copy()
    expected[0, 1, 0] = 0
    with pytest.warns(UserWarning, match="1 of its 12 planes are missing"):
        assert_pixels(only(tmp_path), expected)


def test_depth_without_a_step_is_said_to_be_a_guess(tmp_path, capsys):
    np.save(tmp_path / "a.npy", noise(5, 16, 16))
    assert "Z is a guess" in repr(only(tmp_path / "a.npy"))
    for number, options in enumerate([[], ["--axes", "TYX"], ["--spacing", "3,1,1"]]):
        output = str(tmp_path / f"{number}.npy")
        assert main(["diffuse", str(tmp_path / "a.npy"), "-o", output, "-q", *options]) == 0
        assert ("a guess that they are depth" in capsys.readouterr().err) == (not options)
    rd.write(tmp_path / "b.ome.tif", rd.Stack(noise(5, 16, 16), axes="ZYX", units=("um",) * 3))
    assert "guess" not in repr(only(tmp_path / "b.ome.tif"))
