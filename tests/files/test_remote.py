"""OME-Zarr by address, against a server on the loopback interface."""

import os
import pickle
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import fsspec
import numpy as np
import pytest
import zarr
from file_makers import assert_pixels, ngff_image, noise, only

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main
from napari_robust_diffusion._files.formats import remote

VOLUME = noise(5, 20, 30)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, "Authorization" in self.headers))
        file = server.folder / unquote(self.path.partition("?")[0]).lstrip("/")
        fault = server.fault if "/c/" in self.path else None
        if isinstance(fault, int) or not file.is_file():
            self.send_response(fault or 404)
            self.send_header("Content-Length", "0")
            self.end_headers()
            return
        content = file.read_bytes()
        part = server.has_ranges and re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers["Range"] or "")
        if part and part[1]:
            content = content[int(part[1]) : int(part[2] or len(content)) + 1]
        elif part:
            content = content[-int(part[2]) :]
        self.send_response(206 if part else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(remote, "_PAUSE_SECONDS", 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.requests, server.fault, server.has_ranges = tmp_path, [], None, True
        server.address = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_it_is_lazy_calibrated_and_can_travel(version, server, tmp_path):
    labels = (rd.Stack(np.zeros_like(VOLUME), name="none found"),)
    stack = rd.Stack(VOLUME, spacing=(2, 1, 1), units=("um",) * 3, labels=labels)
    rd.write(tmp_path / "a.ome.zarr", stack, zarr_version=version)
    found = only(f"{server.address}/a.ome.zarr/?key=1")
    assert all(re.search(r"(json|/\.z\w+)\?key=1$", path) for path, _ in server.requests)
    assert (found.name, found.spacing) == ("a", (2, 1, 1))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found.data)), VOLUME)
    assert_pixels(found.labels[0], labels[0].data)  # whose chunks were never stored


@pytest.mark.parametrize("fault", [403, 429, 500, 503, "cut"])
def test_a_failed_request_is_an_error(fault, server, tmp_path):
    rd.write(tmp_path / "a.zarr", rd.Stack(VOLUME))
    stack, server.fault = only(f"{server.address}/a.zarr"), fault
    with pytest.raises(OSError, match=r"Cannot read the pixels of http.*request for .* failed"):
        rd.write(tmp_path / "b.tif", stack)
    assert not (tmp_path / "b.tif").exists()


def test_a_zarr_that_is_gone_is_not_empty(server, tmp_path):
    rd.write(tmp_path / "a.zarr", rd.Stack(VOLUME))
    stack = only(f"{server.address}/a.zarr")
    shutil.rmtree(tmp_path / "a.zarr")
    with pytest.raises(OSError, match="no longer at its address"):
        stack.data.compute()
    with pytest.raises(ValueError, match=r"a\.zarr: there is no Zarr at this address"):
        rd.read(f"{server.address}/a.zarr")


@pytest.mark.parametrize("has_ranges", [True, False])
def test_shards(has_ranges, server, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=VOLUME, chunks=(1, 10, 10), shards=(5, 20, 30))
    server.has_ranges = has_ranges
    np.testing.assert_array_equal(only(f"{server.address}/a.zarr").data[3, 10:], VOLUME[3, 10:])


def test_a_plate_is_found_through_its_metadata(server, tmp_path):
    plate = zarr.open_group(tmp_path / "p.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "B/2"}]}
    for number, name in enumerate(("A/1", "B/2")):
        well = plate.create_group(name, attributes={"well": {"images": [{"path": "0"}]}})
        ngff_image(well.create_group("0"), VOLUME + number, "zyx")
    for place in (f"{server.address}/p.zarr", tmp_path / "p.zarr"):
        first, second = rd.read(place)
        assert (first.name, second.name) == ("p A/1/0", "p B/2/0")
        assert_pixels(second, VOLUME + 1)


def test_the_command_reads_an_address_and_nothing_writes_to_one(server, tmp_path):
    rd.write(tmp_path / "a.zarr", rd.Stack(VOLUME))
    words = ["diffuse", f"{server.address}/a.zarr", "-o", f"{tmp_path}/out/", "--scale", "9", "-q"]
    assert main(words) == 0
    (result,) = (tmp_path / "out").glob("a_denoised.*")
    assert_pixels(only(result), rd.diffuse(VOLUME, scale=9))
    with pytest.raises(ValueError, match="an address can only be read"):
        rd.write(f"{server.address}/b.zarr", rd.Stack(VOLUME))


@pytest.mark.parametrize("has_credentials", [True, False])
def test_s3(has_credentials, server, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    options = {"endpoint_url": server.address}
    options |= {"key": "dummy", "secret": "dummy"} if has_credentials else {}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    rd.write(tmp_path / "bucket" / "a.zarr", rd.Stack(VOLUME))
    stack = only("s3://bucket/a.zarr")
    assert_pixels(stack, VOLUME)
    assert {is_signed for _, is_signed in server.requests} == {has_credentials}
    server.fault = 403
    with pytest.raises(OSError, match="failed"):
        stack.data.compute()
