import csv

import numpy as np
import pytest
from scenes import nuclei
from scipy import ndimage
from skimage.measure import regionprops

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main
from napari_robust_diffusion._tiling import labelling

NAMES = ('=HYPERLINK("x");=1+1', "GFP, µ")


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def stack(rng):
    frames = [
        ndimage.gaussian_filter(1.0 * (nuclei((140, 150), 20, seed=t) > 0), 1) for t in (0, 1)
    ]
    pixels = rng.poisson(2 + np.multiply.outer([10, 30], frames)).astype(np.uint16)
    return rd.Stack(
        pixels.swapaxes(0, 1),
        axes="TCYX",
        spacing=(1, 1, 0.5, 0.5),
        units=(None, None, "µm", "µm"),
        channel_names=NAMES,
    )


@pytest.mark.parametrize("coupled", [False, True])
def test_the_table_matches_scikit_image_whatever_the_tiles(stack, coupled, tmp_path, monkeypatch):
    expected = rd.segment(stack.data, axes="TCYX", couple_channels=coupled)
    monkeypatch.setattr(labelling, "_TILE_PIXELS", 3000)
    recipe = rd.tune(stack.data, axes="TCYX", couple_channels=coupled)
    rd.stream(
        recipe, stack, {"objects": tmp_path / "a.ome.tif", "denoised": tmp_path / "b.ome.tif"}
    )
    (labels,) = rd.read(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(labels.data, expected)
    assert "objects: bright" in repr(labels.recipe)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a.csv", "a.ome.tif", "b.ome.tif"]

    rows = rows_of(tmp_path / "a.csv")
    assert [int(row["label"]) for row in rows] == list(range(1, expected.max() + 1))
    for row in rows[::7]:
        t = int(row["time point"])
        frame = expected[t] if coupled else expected[t, int(row["channel"])]
        (region,) = regionprops(1 * (frame == int(row["label"])), stack.data[t, 1], spacing=0.5)
        assert float(row["area (µm²)"]) == region.area
        assert [float(row[f"centre {a} (µm)"]) for a in "yx"] == pytest.approx(region.centroid)
        assert float(row["mean intensity GFP, µ"]) == pytest.approx(region.intensity_mean)
        assert float(row["total intensity GFP, µ"]) == region.image_intensity.sum()


def test_no_cell_is_a_formula_however_a_spreadsheet_splits_the_line(stack, tmp_path):
    rd.stream(rd.tune(stack.data, axes="TCYX"), stack, {"objects": tmp_path / "a.ome.tif"})
    heading = (tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()[0]
    assert "HYPERLINK" in heading
    for separator in ",;":
        (cells,) = csv.reader([heading], delimiter=separator)
        assert not any(cell.lstrip('" ').startswith(tuple("=+-@")) for cell in cells)


def test_a_pyramid_of_objects_keeps_their_sizes(stack, tmp_path):
    rd.stream(rd.tune(stack.data, axes="TCYX"), stack, {"objects": tmp_path / "a.ome.zarr"})
    (labels,) = rd.read(tmp_path / "a.ome.zarr")
    assert labels.is_labels
    np.testing.assert_array_equal(labels.pyramid[0], labels.data[..., ::2, ::2])


def test_a_refusal_comes_before_the_work(stack, tmp_path):
    recipe, shares = rd.tune(stack.data, axes="TCYX"), []
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(FileExistsError, match=r"a\.csv exists"):
        rd.stream(recipe, stack, {"objects": tmp_path / "a.tif"}, progress=shares.append)
    with pytest.raises(ValueError, match="PNG"):
        rd.stream(recipe, stack, {"objects": tmp_path / "b.png"}, progress=shares.append)
    assert not shares
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a.csv", "mine")]


def test_the_command_takes_a_size_in_the_file_s_unit_and_saves_a_recipe(stack, tmp_path):
    source, first, second = (str(tmp_path / f"{name}.ome.tif") for name in ("in", "a", "b"))
    rd.write(source, stack)
    assert main(["segment", source, "-o", first, "--size", "10", "--save-recipe", "-q"]) == 0
    assert "20 pixels across" in repr(rd.Recipe.load(f"{first}.json"))
    assert main(["apply", f"{first}.json", source, "-o", second, "--result", "objects", "-q"]) == 0
    assert rows_of(tmp_path / "a.csv") == rows_of(tmp_path / "b.csv") != []


def test_no_size_is_given_in_micrometres_from_a_guessed_step(rng, tmp_path):
    ball = np.square(np.indices((24, 40, 40)) - 12).sum(axis=0) < 64
    pixels = rng.normal(100 + 200 * ball, 10)
    stack = rd.Stack(pixels, axes="ZYX", spacing=(0.1,) * 3, units=(None, "um", "um"))
    recipe = rd.tune(pixels, axes="ZYX", fast=True)
    with pytest.warns(UserWarning, match="step along Z is unknown"):
        rd.stream(recipe, stack, {"objects": tmp_path / "a.npy"})
    (row,) = rows_of(tmp_path / "a.csv")
    assert not any("µm" in heading for heading in row)
    volume = next(value for heading, value in row.items() if heading.startswith("volume"))
    assert float(volume) == np.count_nonzero(np.load(tmp_path / "a.npy"))


def test_the_command_measures_other_programs_labels(stack, tmp_path, capsys):
    labels = nuclei((140, 150), 20)
    np.save(tmp_path / "masks.npy", labels)
    rd.write(tmp_path / "in.ome.tif", stack)
    files = [str(tmp_path / name) for name in ("masks.npy", "in.ome.tif", "a.csv", "a.geojson")]
    assert (
        main(["measure", *files[:2], "-o", files[2], "--outlines", files[3], "--drop-border"]) == 0
    )
    expected = rd.measure(labels, stack, drop_border=True)
    found = [float(row["mean intensity GFP, µ"]) for row in rows_of(tmp_path / "a.csv")]
    np.testing.assert_allclose(found, expected["mean intensity GFP, µ"])
    assert "over 2 time points" in capsys.readouterr().out
    assert (tmp_path / "a.geojson").read_text().count("Polygon") == len(found) // 2


def test_a_batch_gives_one_table_and_each_count_also_when_it_is_resumed(tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truths = {"=a.tif": nuclei((80, 80), 16), "empty.tif": np.zeros((80, 80), int)}
    for name, truth in truths.items():
        light = [0 * truth + 30, 2 + 20 * ndimage.gaussian_filter(1.0 * (truth > 0), 1)]
        rd.write(name, rd.Stack(rng.poisson(light).astype(np.uint16), axes="CYX"))
    words = ["-o", "out/", "--channel", "1", "--table", "all.csv", "--skip-existing", "-q"]
    assert main(["segment", "=a.tif", *words]) == 0
    assert main(["segment", *truths, *words]) == 0
    count = truths["=a.tif"].max()
    rows = rows_of(tmp_path / "all.csv")
    assert [row["file"] for row in rows] == ["'=a.tif"] * count
    assert [float(row["mean intensity channel 0"]) for row in rows] == pytest.approx(
        [30] * count, abs=3
    )
    counts = [(row["file"], int(row["objects"])) for row in rows_of(tmp_path / "all_counts.csv")]
    assert counts == [("'=a.tif", count), ("empty.tif", 0)]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_small_cells_of_a_real_recording_get_traces(data, tmp_path):
    source = data / "unpaired" / "calcium_mouse.tif"
    words = ["-o", str(tmp_path / "a.ome.tif"), "--axes", "TYX", "--whole-recording", "-q"]
    assert main(["segment", str(source), *words]) == 0
    labels = np.asarray(rd.read(tmp_path / "a.ome.tif")[0].data)
    assert labels.max() > 30
    assert np.bincount(labels.ravel())[1:].max() < 40
    assert len(rows_of(tmp_path / "a.csv")) == 500 * int(labels.max())
