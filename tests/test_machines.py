"""Limits and mishaps of the computers that the package runs on."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from file_makers import noise, only
from scenes import scene

import napari_robust_diffusion as rd
from napari_robust_diffusion._files import staging
from napari_robust_diffusion._files.formats import zeiss
from napari_robust_diffusion._tiling import threads

LIMITS = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NUMBA_NUM_THREADS")
KERNEL = """
from napari_robust_diffusion._numerics.engine.compiling import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(21), len(twice.stats.cache_hits))
"""


def python(*arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if k not in LIMITS} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, check=True).stdout


@pytest.mark.parametrize(
    ("variables", "quota", "expected"),
    [
        ({}, 64, 64),
        ({}, 3, 3),
        ({"OMP_NUM_THREADS": "4,2"}, 64, 4),
        ({"OMP_NUM_THREADS": "many", "SLURM_CPUS_PER_TASK": "0"}, 64, 64),
        ({"SLURM_CPUS_PER_TASK": "8", "SLURM_CPUS_ON_NODE": "16"}, 64, 8),
        ({"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "64"}, 3, 64),
    ],
)
def test_the_least_limit_on_threads_holds(variables, quota, expected, monkeypatch):
    monkeypatch.setattr(threads, "_numba_threads", lambda: 64)
    monkeypatch.setattr("dask.system.CPU_COUNT", quota)
    for name in LIMITS:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert threads.thread_count() == expected


def test_set_num_threads_is_obeyed():
    code = (
        "import numba; from napari_robust_diffusion._tiling.threads import thread_count as n; "
        "before = n(); numba.set_num_threads(3); print(before, n())"
    )
    assert python("-c", code, NUMBA_NUM_THREADS="5").split() == [b"5", b"3"]


def test_a_damaged_kernel_cache_is_made_anew(tmp_path):
    (tmp_path / "script.py").write_text(KERNEL)

    def run():
        return python(tmp_path / "script.py", NUMBA_CACHE_DIR=str(tmp_path / "cache")).split()

    run()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert run() == [b"42", b"0"]
    assert run() == [b"42", b"1"]


def test_a_full_disk_does_not_stop_a_kernel(tmp_path, monkeypatch):
    from napari_robust_diffusion._numerics.engine.compiling import kernel

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert kernel(lambda x: 2 * x)(21) == 42


def test_a_pipe_gets_utf8_whatever_the_code_page(tmp_path):
    rd.write(tmp_path / "a.ome.tif", rd.Stack(noise(8, 8), axes="YX", units=("um", "um")))
    code = (
        "import sys; from napari_robust_diffusion._cli.main import main; "
        "sys.stdout.reconfigure(encoding='ascii'); main(sys.argv[1:])"
    )
    assert "µm" in python("-c", code, "info", tmp_path / "a.ome.tif").decode("utf-8")


@pytest.mark.parametrize(("name", "parts"), [("a.tif", 1), ("a.zarr", 5)])
def test_a_result_is_on_the_disk_before_it_takes_its_name(name, parts, tmp_path, monkeypatch):
    flushed = []
    monkeypatch.setattr(staging, "flush", lambda _: flushed.append((tmp_path / name).exists()))
    rd.write(tmp_path / name, rd.Stack(noise(8, 8), axes="YX"))
    assert flushed.count(False) >= parts
    assert flushed[-1]  # the folder's list of names


def test_the_hidden_folder_adds_little_to_a_path(tmp_path):
    path = tmp_path / f"{'ü' * 100}.ome.tif"
    with staging.staging_name(path) as name:
        assert len(str(name)) < len(str(path))
    with staging.staging_name(tmp_path / "a.tif") as name:
        assert len(str(name)) - len(str(tmp_path / "a.tif")) <= 22


@pytest.mark.parametrize("other", ["b/../a.tif", "A.TIF"])
def test_two_spellings_of_one_output_are_refused(other, tmp_path):
    noisy, _ = scene((40, 40))
    paths = {"denoised": tmp_path / "a.tif", "removed": tmp_path / other}
    with pytest.raises(ValueError, match="same file"):
        rd.stream(rd.tune(noisy, scheme="scalar"), rd.Stack(noisy), paths, overwrite=True)


@pytest.mark.parametrize("held", ["a.csv", "a.ome.tif", "b.zarr"])
def test_a_file_that_another_program_holds_loses_no_result(held, tmp_path, monkeypatch):
    noisy, _ = scene((64, 64))
    paths = {"objects": tmp_path / "a.ome.tif", "denoised": tmp_path / "b.zarr"}
    recipe, stack, replace = rd.tune(noisy), rd.Stack(noisy), Path.replace
    rd.stream(recipe, stack, paths)

    def as_on_windows(source, target):
        if held in (source.name, target.name):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(staging, "_exchange", lambda *_: False)
    kept = held.replace(".", " (2).", 1)
    with pytest.raises(PermissionError, match=r"open in another program.* \(2\)\."):
        rd.stream(recipe, rd.Stack(noisy[::-1]), paths, overwrite=True)
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", "a.ome.tif", "b.zarr", kept}
    result = only(tmp_path / (kept if held == "b.zarr" else "b.zarr"))
    np.testing.assert_array_equal(result.data, recipe.apply(noisy[::-1]))


@pytest.mark.parametrize(("is_offered", "advice"), [(True, r"\[czi\]"), (False, "ZEN")])
def test_a_czi_says_whether_its_library_can_be_had(is_offered, advice, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    monkeypatch.setattr(zeiss, "_has_library_here", lambda: is_offered)
    (tmp_path / "a.czi").write_bytes(b"ZISRAWFILE")
    with pytest.raises(ImportError, match=advice):
        rd.read(tmp_path / "a.czi")
