"""Results of large lazy layers, which are computed as they are viewed."""

import threading

import dask.array as da
import numpy as np
import pytest

import napari_robust_diffusion as rd

SHAPE = (128, 2048, 2048)
CHUNKS = (4, 256, 256)


def noise(block, block_id):
    return np.random.default_rng(block_id).normal(100, 5, block.shape).astype(np.float32)


def level(shrink):
    shape = (SHAPE[0], SHAPE[1] // shrink, SHAPE[2] // shrink)
    return da.empty(shape, chunks=CHUNKS).map_blocks(noise, meta=np.zeros((0, 0, 0), "f4"))


class Gate:
    """Notes each box that is computed, and holds its thread until it is let through."""

    def __init__(self, monkeypatch):
        from napari_robust_diffusion._tiling import tasks
        from napari_robust_diffusion._widgets.runs import result_layers

        self.boxes = []
        self.threads = set()
        self.cancelled = threading.Event()
        self._passes = threading.Semaphore(0)
        self._run_region = result_layers.run_region
        self._run_tile = tasks.run_tile
        monkeypatch.setattr(result_layers, "run_region", self._held)
        monkeypatch.setattr(tasks, "run_tile", self._noted)

    def let_through(self, count):
        self._passes.release(count)

    def _noted(self, job, stage, tile, *rest):
        self.boxes.append(tile)
        return self._run_tile(job, stage, tile, *rest)

    def _held(self, job, image, index, token):
        self.boxes.append(index)
        self.threads.add(threading.current_thread())
        while not self._passes.acquire(timeout=0.01):
            if token.cancel.is_set():
                self.cancelled.set()
                token.check()
        return self._run_region(job, image, index, token)


def contains(box, point):
    return all(piece.start <= at < piece.stop for piece, at in zip(box, point, strict=True))


@pytest.fixture
def huge(user, monkeypatch):
    from napari_robust_diffusion._widgets.live import live_layers

    # A filter as quick as this one would otherwise take the whole view at once.
    monkeypatch.setattr(live_layers, "viewing_sides", lambda *_: (1, 256, 256))
    layer = user.viewer.add_image(
        [level(1), level(2), level(4)], name="h", contrast_limits=(80, 120), blending="additive"
    )
    panel = user.open("Diffuse by hand")
    user.choose(panel.method.edge_stop, "Huber")
    user.type(panel.method.iterations, "2")
    return layer


def test_the_view_is_computed_from_its_middle_off_the_interface_thread(user, huge, monkeypatch):
    from napari.settings import get_settings

    from napari_robust_diffusion._widgets.live.browsing import Browser
    from napari_robust_diffusion._widgets.panel.window import companion

    changes = []
    get_settings().events.changed.connect(changes.append)
    gate = Gate(monkeypatch)
    banner = companion(Browser, user.viewer).banner
    plane = user.viewer.dims.current_step[0]
    user.viewer.scene.camera.center = (0, 700, 1200)
    user.viewer.scene.camera.zoom = 1.1
    user.click(user.panel.first.run_button, wait=False)
    user.until(lambda: gate.boxes)
    result = user.viewer.layers["h denoised"]
    assert (banner.isVisible(), banner.text()) == (True, "Filtering the view: 0% done")
    assert user.panel.view_progress.bar.isVisible()
    middle, rim = (plane, 700, 1200), (plane, 700, 1450)
    assert contains(gate.boxes[0], middle)
    assert user.drawn(result, *middle) == huge.data[0][middle].compute()

    gate.let_through(1)
    user.until(lambda: len(gate.boxes) == 2)
    first_part = user.drawn(result, *middle)
    assert user.drawn(result, *rim) == huge.data[0][rim].compute()
    assert banner.isVisible()
    assert " 0%" not in banner.text()

    gate.let_through(100)
    user.wait()
    assert not banner.isVisible()
    user.select(result)  # which must not have it computed elsewhere, for measuring
    height, width = np.array(user.viewer.canvas.size) / 1.1 / 2 + 33
    for planes, rows, columns in gate.boxes:
        assert planes == slice(plane, plane + 1)
        assert 700 - height <= rows.start < rows.stop <= 700 + height
        assert 1200 - width <= columns.start < columns.stop <= 1200 + width
    assert threading.main_thread() not in gate.threads
    assert [event.key for event in changes if "async" in event.key] == []
    get_settings().events.changed.disconnect(changes.append)

    # Whoever reads the layer gets the true result, also where nobody has looked.
    recipe = result.metadata["recipe"]
    for z, y, x in (middle, rim, (9, 99, 99)):
        around = huge.data[0][z - 3 : z + 4, y - 3 : y + 4, x - 3 : x + 4].compute()
        expected = recipe.apply(around)[3, 3, 3]
        assert result.data[0][z, y, x].compute() == expected
        assert z == 9 or user.drawn(result, z, y, x) == expected
    assert first_part == user.drawn(result, *middle) != huge.data[0][middle].compute()


def test_work_follows_the_view_outlives_the_panel_and_stops_with_the_layer(user, huge, monkeypatch):
    gate = Gate(monkeypatch)
    user.click(user.panel.first.run_button, wait=False)
    user.until(lambda: gate.boxes)
    result = user.viewer.layers["h denoised"]
    assert result.data_level > 0
    user.close()
    user.viewer.dims.set_current_step(0, 20)
    user.until(lambda: gate.cancelled.is_set() and gate.boxes[-1][0].start == 20)
    gate.cancelled.clear()
    count = len(gate.boxes)
    gate.let_through(1)
    user.until(lambda: len(gate.boxes) > count)
    assert user.drawn(result, 20, 1024, 1024) == result.data[0][20, 1024, 1024].compute()
    user.delete(result)
    user.until(gate.cancelled.is_set)
    user.until_threads_rest()
    assert huge.visible


def test_a_multiscale_plane_in_colour_is_previewed_at_any_zoom(user):
    image = np.random.default_rng(0).normal(100, 15, (301, 403, 3)).astype(np.uint8)
    user.viewer.add_image([image, image[::2, ::2], image[::4, ::4]], name="p")
    panel = user.open("Diffuse by hand")
    user.click(panel.first.ticks["edges"])
    user.click(panel.first.preview_tick)
    preview = user.viewer.layers["Preview: p denoised"]
    expected = rd.diffuse(image, axes="YXS", dtype="uint8")
    levels = set()
    for user.viewer.scene.camera.zoom in (2, 0.4, 0.2):
        user.screen()
        user.wait()
        levels.add(preview.data_level)
        np.testing.assert_array_equal(user.drawn(preview, 152, 200), expected[152, 200])
    assert levels == {0, 1, 2}


def test_each_box_brings_any_view_nearer_to_being_covered():
    from napari_robust_diffusion._widgets.live.view_cache import KnownPart, ViewCache

    rng = np.random.default_rng(0)
    shape = (3, 20, 1500, 1300)
    cache = ViewCache(None, shape, sides=lambda view: (None, 4, 512, 512))
    for _ in range(30):
        starts = rng.integers(0, (2, 3, 1400, 1200))
        stops = np.minimum(starts + rng.integers(1, (2, 2, 1500, 1500)), shape)
        view = tuple(map(slice, starts.tolist(), stops.tolist()))
        while (found := cache.next_box(view)) is not None:
            missing = cache.missing_pixels(view)
            cache.add(KnownPart(found[1], {}), view)
            assert cache.missing_pixels(view) < missing
        assert cache.missing_pixels(view) == 0


def test_a_preview_also_fills_in_with_naparis_own_background_slicing(user, monkeypatch):
    from napari.settings import get_settings

    volume = np.random.default_rng(0).normal(100, 5, (6, 40, 40))
    user.viewer.add_image(volume, name="v")
    monkeypatch.setattr(get_settings().experimental, "async_", True)
    user.click(user.open("Diffuse by hand").first.preview_tick)
    preview = user.viewer.layers["Preview: v denoised"]
    user.viewer.dims.set_current_step(0, 5)
    expected = rd.diffuse(volume)[5, 20, 20]
    user.until(lambda: preview.loaded and user.drawn(preview, 5, 20, 20) == expected)
    assert expected != volume[5, 20, 20]


def test_work_begun_for_the_3d_view_does_not_hold_up_a_plane(user, monkeypatch):
    user.viewer.add_image(level(32)[:24], contrast_limits=(80, 120))
    user.open().output.destination.value = "Computed when viewed"
    user.viewer.dims.ndisplay = 3
    gate = Gate(monkeypatch)
    user.click(user.panel.first.run_button, wait=False)
    user.until(lambda: gate.boxes)
    assert gate.boxes[0][0] == slice(0, 24)
    user.viewer.dims.ndisplay = 2
    user.until(lambda: gate.cancelled.is_set() and len(gate.boxes) > 1)
    assert gate.boxes[1][0].stop - gate.boxes[1][0].start <= 4
    gate.let_through(100)
    user.wait()
