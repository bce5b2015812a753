"""Inputs are never written, open stacks never read another file, and runs spare each other."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from file_makers import assert_pixels, noise, ome_set, only

import napari_robust_diffusion as rd
from napari_robust_diffusion._cli.main import main
from napari_robust_diffusion._files import staging

OLD, NEW = rd.Stack(noise(5, 10, 12)), rd.Stack(noise(6, 10, 12) + 1)


def planes(folder):
    folder.mkdir()
    for z, plane in enumerate(OLD.data):
        tifffile.imwrite(folder / f"z{z}.tif", plane)
    return folder


def assert_refused(path, stack):
    before = path.stat()
    with pytest.raises(ValueError, match="it is the input"):
        rd.write(path, stack, overwrite=True)
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_no_part_of_an_input_is_replaced(tmp_path):
    ome_set(tmp_path / "set", "companion")
    rd.write(tmp_path / "a.zarr", replace(OLD, labels=(OLD,)))
    link = Path.hardlink_to if sys.platform == "win32" else Path.symlink_to  # needs no privilege
    link(tmp_path / "link.tif", planes(tmp_path / "planes") / "z2.tif")
    for source, target in [
        ("planes", "planes/z3.tif"),
        ("planes", "link.tif"),
        ("set/z0.ome.tif", "set/z2.ome.tif"),
        ("set/set.companion.ome", "set/z1.ome.tif"),
        ("a.zarr/labels/image", "a.zarr"),
    ]:
        stack = only(tmp_path / source)
        assert_refused(tmp_path / target, replace(stack, data=np.asarray(stack.data)))
    assert_refused(tmp_path / "a.zarr", only(tmp_path / "a.zarr").labels[0])


def test_a_stack_made_of_other_files_pixels_protects_them(tmp_path):
    for name in ("a.tif", "b.npy", "c.zarr"):
        rd.write(tmp_path / name, OLD)
    lazy = only(tmp_path / "a.tif").data
    assert_refused(tmp_path / "a.tif", rd.Stack(NEW.data[:5] + lazy[::-1] / 2))
    assert_refused(tmp_path / "a.tif", rd.Stack(rd.diffuse(lazy, scale=9)))
    assert_refused(tmp_path / "b.npy", rd.Stack(np.load(tmp_path / "b.npy", mmap_mode="r")[1:]))
    assert_refused(
        tmp_path / "c.zarr", rd.Stack(da.from_zarr(zarr.open(tmp_path / "c.zarr/0")) + 1)
    )
    rd.write(tmp_path / "b.npy", rd.Stack(lazy + 1), overwrite=True)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), OLD.data + 1)


def test_a_batch_spares_the_parts_of_its_other_inputs(tmp_path, capsys):
    folder = planes(tmp_path / "planes")
    plane = shutil.move(folder / "z4.tif", folder / "a_denoised.tif")
    tifffile.imwrite(tmp_path / "a.tif", NEW.data)
    options = ["-o", str(folder), "--format", "tif", "--scale", "9", "--overwrite", "-q"]
    assert main(["diffuse", str(tmp_path / "a.tif"), str(folder), *options]) == 1
    assert "it is the input" in capsys.readouterr().err
    assert main(["learn", str(folder), "-o", str(plane), "--overwrite"]) != 0
    np.testing.assert_array_equal(tifffile.imread(plane), OLD.data[4])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.mrc", "a.nii.gz", "a.npy"])
def test_an_open_stack_does_not_read_the_file_that_replaced_its_own(name, tmp_path):
    rd.write(tmp_path / name, OLD)
    stack = only(tmp_path / name)
    rd.write(tmp_path / name, NEW, overwrite=True)
    with pytest.raises(OSError, match="has changed since it was opened"):
        stack.data.compute()


def test_nor_a_replaced_plane_or_sibling_nor_a_deleted_zarr(tmp_path):
    ome_set(tmp_path / "set", compression="zlib")
    rd.write(tmp_path / "a.zarr", OLD)
    stacks = [only(p) for p in (planes(tmp_path / "planes"), tmp_path / "set", tmp_path / "a.zarr")]
    for name in ("planes/z2.tif", "set/z2.ome.tif"):
        rd.write(tmp_path / name, rd.Stack(NEW.data[0]), overwrite=True)
    shutil.rmtree(tmp_path / "a.zarr")
    for stack in stacks:
        with pytest.raises(OSError, match="Cannot read the pixels"):
            stack.data.compute()


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize("overwrite", [True, False])
def test_a_second_run_leaves_the_first_one_alone(name, overwrite, tmp_path):
    path, others = tmp_path / name, [NEW]

    def run_another(share):
        if others:
            rd.write(path, others.pop())

    if overwrite:
        rd.write(path, OLD, overwrite=True, progress=run_another)
    else:
        with pytest.raises(FileExistsError):
            rd.write(path, OLD, progress=run_another)
    assert_pixels(only(path), (OLD if overwrite else NEW).data)
    assert list(tmp_path.iterdir()) == [path]


def test_another_process_keeps_its_folder_until_it_is_killed(tmp_path):
    path = tmp_path / "a.tif"
    code = (
        "import pathlib, sys; from napari_robust_diffusion._files import staging\n"
        "with staging.staging_name(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as other:
        other.stdout.readline()
        rd.write(path, OLD)
        assert len(list(tmp_path.iterdir())) == 2
        other.kill()
    rd.write(path, NEW, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]


def test_another_machines_folder_stays_for_a_week(tmp_path):
    host = tmp_path / ".a.tif.0123abcd.partial" / "host"
    host.parent.mkdir()
    host.write_text("another node")
    rd.write(tmp_path / "a.tif", OLD)
    assert host.exists()
    os.utime(host, (0, 0))
    rd.write(tmp_path / "a.tif", OLD, overwrite=True)
    assert not host.parent.exists()


def test_without_an_atomic_swap_an_interruption_puts_the_old_zarr_back(tmp_path, monkeypatch):
    path, rename = tmp_path / "a.zarr", Path.replace
    rd.write(path, OLD)

    def interrupted(source, target):
        if target == path:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(staging, "_exchange", lambda *_: False)
    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rd.write(path, NEW, overwrite=True)
    assert_pixels(only(path), OLD.data)
    assert list(tmp_path.iterdir()) == [path]


def test_after_a_kill_between_the_renames_the_next_run_puts_it_back(tmp_path):
    path, folder = tmp_path / "a.zarr", tmp_path / ".a.zarr.0123abcd.partial"
    rd.write(path, OLD)
    folder.mkdir()
    path.rename(folder / "replaced")
    with pytest.raises(FileExistsError):
        rd.write(path, NEW)
    assert_pixels(only(path), OLD.data)
