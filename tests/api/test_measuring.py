"""The table of any labels, against scikit-image and SciPy."""

import json

import dask.array as da
import numpy as np
import pytest
from scenes import nuclei
from scipy import ndimage
from skimage.draw import polygon2mask
from skimage.measure import regionprops

import napari_robust_diffusion as rd
from napari_robust_diffusion._api.public import object_table


@pytest.fixture(params=[1 << 19, 700], ids=["whole", "tiles"])
def any_tiles(request, monkeypatch):
    monkeypatch.setattr(object_table, "_TILE_PIXELS", request.param)


@pytest.mark.usefixtures("any_tiles")
@pytest.mark.parametrize(
    ("shape", "spacing"), [((70, 80), (0.5, 0.3)), ((14, 40, 44), (2, 0.5, 0.4))]
)
def test_each_column_matches_scikit_image(shape, spacing, rng):
    labels = 1000 * nuclei(shape, 12, gap=0.9)
    image = rng.normal(1e9, 3, shape)
    image[rng.random(shape) < 0.05] = np.nan
    stack = rd.Stack(da.from_array(image, 23), spacing=spacing, units=("µm",) * len(shape))
    table = rd.measure(da.from_array(labels, 31), stack)
    regions = regionprops(labels, image, spacing=spacing)
    size = "area (µm²)" if len(shape) == 2 else "volume (µm³)"
    is_inner = np.pad(np.ones([n - 2 for n in shape], bool), 1)
    expected = {
        "label": lambda r: r.label,
        size: lambda r: r.area,
        "centre y (µm)": lambda r: r.centroid[-2],
        "equivalent diameter (µm)": lambda r: r.equivalent_diameter_area,
        "major axis (µm)": lambda r: r.axis_major_length,
        "minor axis (µm)": lambda r: r.axis_minor_length,
        "touches border": lambda r: not is_inner[labels == r.label].all(),
        "mean intensity": lambda r: np.nanmean(image[labels == r.label]),
        "total intensity": lambda r: np.nansum(image[labels == r.label]),
        "least intensity": lambda r: np.nanmin(image[labels == r.label]),
        "greatest intensity": lambda r: np.nanmax(image[labels == r.label]),
        "deviation of intensity": lambda r: np.nanstd(image[labels == r.label]),
    }
    for heading, of in expected.items():
        tolerance = 1e-12 if heading.endswith("t intensity") or "mean" in heading else 1e-6
        np.testing.assert_allclose(
            table[heading], list(map(of, regions)), tolerance, err_msg=heading
        )


@pytest.mark.usefixtures("any_tiles")
def test_the_background_is_that_of_a_ring_which_no_object_lies_in(rng):
    labels = np.zeros((60, 70), int)
    labels[10:20, 10:22], labels[10:20, 22:30], labels[40:50, 60:] = 1, 2, 3
    image = rng.normal(np.arange(70), 1, labels.shape) + 500 * (labels > 0)
    distances = np.array([ndimage.distance_transform_edt(labels != n) for n in (1, 2, 3)])
    rings = (distances == distances.min(axis=0)) & (distances > 2) & (distances <= 5)
    expected = [image[ring].mean() for ring in rings]
    np.testing.assert_allclose(rd.measure(labels, image)["background intensity"], expected)
    assert np.isnan(rd.measure(labels + 1, image)["background intensity"]).all()


@pytest.mark.usefixtures("any_tiles")
def test_fixed_regions_give_a_trace_in_each_channel(rng):
    labels, movie = nuclei((30, 34), 8), rng.poisson(50, (2, 5, 30, 34))
    stack = rd.Stack(
        movie,
        axes="CTYX",
        spacing=(1, 200, 1, 1),
        units=(None, "ms", None, None),
        channel_names=("a", "b"),
    )
    table = rd.measure(labels, stack)
    own = table["label"] == 2
    np.testing.assert_allclose(table["time (s)"][own], 0.2 * np.arange(5))
    np.testing.assert_allclose(
        table["mean intensity b"][own], movie[1][:, labels == 2].mean(axis=1)
    )
    assert len(own) == 5 * labels.max()


@pytest.mark.usefixtures("any_tiles")
def test_a_label_that_recurs_has_a_row_in_each_frame():
    labels = np.zeros((3, 20, 20), np.uint8)
    labels[0, 2:4, 2:4] = labels[2, 10:13, 10:13] = 5
    table = rd.measure(labels, axes="TYX")
    assert (list(table["time point"]), list(table["pixels"])) == ([0, 2], [4, 9])
    assert object_table.count_in_words(table) == "1 label with 2 rows, over 2 time points"
    empty = rd.measure(0 * labels, 1.0 * labels, axes="TYX")
    assert {len(column) for column in empty.values()} == {0}
    assert "mean intensity" in empty


def test_objects_are_left_out_by_size_and_at_the_border():
    labels = np.zeros((20, 20), int)
    labels[:3, :3], labels[5:7, 5:7], labels[10:16, 10:16] = 1, 2, 3
    for choice, kept in [({"drop_border": True}, [2, 3]), ({"min_size": 20, "max_size": 40}, [1])]:
        assert list(rd.measure(labels, spacing=(2, 2), **choice)["label"]) == kept


def test_units_are_converted_and_never_guessed():
    labels = np.ones((2, 3, 5), int)
    mixed = rd.Stack(labels, spacing=(500, 0.1, 0.1), units=("nm", "µm", "µm"))
    assert rd.measure(mixed)["volume (µm³)"] == pytest.approx(30 * 0.005)
    with pytest.warns(UserWarning, match="step along Z is unknown"):
        table = rd.measure(rd.Stack(labels, spacing=(3, 0.1, 0.1), units=(None, "µm", "µm")))
    assert table["volume"] == 30


@pytest.mark.parametrize(
    ("labels", "image", "message"),
    [
        (np.full((8, 8), 0.5), np.ones((8, 8)), "whole numbers"),
        (-np.ones((8, 8), int), None, "whole numbers"),
        (np.ones((8, 8), bool), None, "Number its objects"),
        (np.ones((8, 8), int), np.ones((8, 9)), "same size"),
        (np.ones((8, 8), int), np.ones((5, 8, 8)), "give the image's axes"),
    ],
)
def test_mistakes_are_named(labels, image, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rd.measure(labels, image)


def filled(rings, shape):
    """The pixels whose middles lie within an odd number of the rings."""
    masks = [polygon2mask(shape, np.array(ring)[:, ::-1] - 0.5) for ring in rings]
    return np.sum(masks, axis=0) % 2 == 1


def test_outlines_enclose_exactly_their_pixels(tmp_path):
    from roifile import roiread

    labels = np.array([nuclei((40, 44), 12, gap=0.9, seed=seed) for seed in (0, 1)])
    labels[0][ndimage.binary_erosion(labels[0] == 1, iterations=3)] = 0  # a hole
    table = rd.measure(labels, axes="TYX", drop_border=True)
    for name in ("a.zip", "a.geojson"):
        rd.write_outlines(tmp_path / name, labels, axes="TYX")
    rois = roiread(tmp_path / "a.zip")
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert len(rois) == len(features) == labels[0].max() + labels[1].max()
    for roi, feature in zip(rois, features, strict=True):
        t, geometry = roi.t_position - 1, feature["geometry"]
        expected = labels[t] == feature["properties"]["label"]
        np.testing.assert_array_equal(filled(roi.coordinates(multi=True), (40, 44)), expected)
        np.testing.assert_array_equal(filled(geometry["coordinates"], (40, 44)), expected)
        assert geometry["plane"]["t"] == t
    rd.write_outlines(tmp_path / "b.zip", labels, table, axes="TYX")
    assert len(roiread(tmp_path / "b.zip")) == len(table["label"]) < len(rois)
    with pytest.raises(FileExistsError):
        rd.write_outlines(tmp_path / "b.zip", labels)
