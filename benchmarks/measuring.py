"""Timing, peak memory and tables, shared by the benchmarks."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import ndimage


def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def side_by_side(*jobs, rounds=3):
    """Each job's best time. They take turns, so a busy spell of the machine hits all alike."""
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            while time.perf_counter() - start < 0.4:
                best[index] = min(best[index], seconds(job))
    return best


def in_new_process(code, *arguments, **environment):
    """What the code prints, and the seconds that the whole process took."""
    start = time.perf_counter()
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return done.stdout, time.perf_counter() - start


# Linux only. Unlike getrusage, this does not inherit the parent's peak.
MEMORY = """
def memory(key):
    lines = open("/proc/self/status")
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(key))
"""


def noisy_scene(shape, noise=10.0):
    """Rounded regions at three levels, under white noise."""
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), 6)
    clean = 60 + 60 * np.digitize(field, [0, field.std()]).astype(np.float32)
    return ndimage.gaussian_filter(clean, 1) + noise * rng.standard_normal(shape, np.float32)


def psnr(image, clean):
    peak = max(255.0, float(clean.max()))
    return 10 * np.log10(peak**2 / np.mean((np.asarray(image, float) - clean) ** 2))


def table(title, header, rows):
    """Print Markdown, row by row as the results come."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (
            f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def run_sections(description, sections, needs_data=False):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    names = {section.__name__: section for section in sections}
    if needs_data:
        parser.add_argument(
            "data", type=Path, help="the data folder, as docs/measurements.md describes it"
        )
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(names)}; by default all")
    options = parser.parse_args()
    for name in options.sections or names:
        names[name](*[options.data] if needs_data else [])
