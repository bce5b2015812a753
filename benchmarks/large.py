"""A uint16 TIFF larger than the memory budget, through the command line to OME-Zarr. Linux only.

It needs about 6 bytes of scratch space per voxel: 4 GB for 640 planes, and 40 GB for 6400.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from measuring import MEMORY, in_new_process, noisy_scene, seconds, table

import napari_robust_diffusion as rd

COMMAND = f"""{MEMORY}
import sys
from napari_robust_diffusion._cli.main import main
assert main(sys.argv[1:]) == 0
print(memory("VmHWM"))
"""
IN_MEMORY = 128  # planes on which the time per voxel in memory is measured


def make(path, planes):
    block = (8 * noisy_scene((32, 1024, 1024)) + 100).clip(0).astype(np.uint16)
    there_and_back = np.concatenate([block, np.roll(block[::-1], 1, axis=1)])
    pages = (there_and_back[z % 64] for z in range(planes))
    tifffile.imwrite(path, pages, shape=(planes, 1024, 1024), dtype=np.uint16, bigtiff=True)


def rows(folder, commands, depths):
    source, target = folder / "in.tif", folder / "out.ome.zarr"
    for planes in depths:
        make(source, planes)
        (stack,) = rd.read(source)
        as_floats = replace(stack, data=stack.data.rechunk((64, 256, 1024)).astype(np.float32))
        copying = seconds(partial(rd.write, target, as_floats))
        shutil.rmtree(target)
        for command in commands:
            part, function = stack.data[:IN_MEMORY].compute(), getattr(rd, command)
            function(part[:, :64, :64])
            in_memory = seconds(partial(function, part)) * planes / len(part)
            peak, time = in_new_process(COMMAND, command, source, "-o", target, "--quiet")
            shutil.rmtree(target)
            times = (f"{value:.0f}" for value in (time, in_memory, copying))
            yield command, planes, int(peak) / 2**30, *times, (time - copying) / in_memory


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", nargs="+", default=["diffuse", "denoise"])
    parser.add_argument("--planes", nargs="+", type=int, default=[640, 6400])
    parser.add_argument("--scratch", help="a folder with room; by default the temporary one")
    options = parser.parse_args()
    header = (
        "command",
        "planes",
        "peak (GiB)",
        "time (s)",
        "in memory (s)",
        "reading and writing (s)",
        "(time − reading and writing) / in memory",
    )
    with tempfile.TemporaryDirectory(dir=options.scratch) as scratch:
        table(
            "Planes of 1024², file to file",
            header,
            rows(Path(scratch), options.commands, options.planes),
        )
