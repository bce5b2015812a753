"""Streaming objects to a file: their links wait on disk until all are known and can be numbered."""

import shutil
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import numpy as np

from .._api.advice.notices import warn
from .._api.public import object_table
from .._api.public.object_table import Table
from .._tiling.axes import checked_spacing
from .._tiling.labelling import Labelling, Rule, bounded_chunks, lazy_labels
from .._tiling.layout import Layout
from .._tiling.lazy_arrays import sliceable
from .._tiling.progress import ProgressToken
from . import units
from .formats import npy
from .stack import Stack, has_guessed_depth
from .writing import target_for

_NUMBERING = 0.4  # of the time, and measuring the rest


def grid_of(source: Stack, layout: Layout) -> object_table.Grid:
    """Return the grid of the labels of a `source` that was filtered by this layout."""
    kept = [axis for axis in range(len(layout.axes)) if axis != layout.component_axis]
    unit = source.units[layout.space[-1]]
    spacing = layout.spacing
    is_step_guessed = (
        has_guessed_depth(source)
        and "Z" in layout.axes
        and spacing == checked_spacing(source.spacing, layout.axes)
    )
    if unit and is_step_guessed:
        warn(
            "The step along Z is unknown, so the objects' sizes and centres are given in pixels. "
            "For true sizes, give the voxel size (spacing, --spacing)."
        )
        unit, spacing = None, (1.0,) * len(spacing)
    return object_table.Grid(
        axes="".join(layout.axes[axis] for axis in kept),
        spacing=[spacing[axis] for axis in kept],
        unit=units.symbol(unit) if unit else "",
        shape=[layout.shape[axis] for axis in kept],
    )


def _has_named_channels(source: Stack, layout: Layout) -> bool:
    return "C" in source.axes and source.axes.index("C") == layout.axes.find("C")


class Counting:
    """`links` stands where the labels will, with all their calibration."""

    def __init__(self, links: Stack, rule: Rule, folder: Path) -> None:
        self._links = links
        self._rule = rule
        self._folder = folder
        folder.mkdir()
        self.target = npy.create(folder / "links.npy", links)

    def check_format(self, path: Path, zarr_version: str) -> None:
        """Refuse a format that cannot hold the labels, before the work is done."""
        trial = self._folder / "trial"
        trial.mkdir()
        blank = replace(self._links, data=self._links.data.astype(np.uint16))
        target_for(path, trial / path.name, blank, zarr_version)
        shutil.rmtree(trial)

    def finish(self, source: Stack, layout: Layout, token: ProgressToken) -> tuple[Stack, Table]:
        """Return the labels and their measures on the `source`. The `target` must be filled."""
        chunks = bounded_chunks(self._links.data.shape)
        stored: Any = self.target.store
        labelling = Labelling.of(
            sliceable(stored.lazy()), chunks, self._rule, token.part(0, _NUMBERING)
        )
        count = len(labelling.firsts)
        table = object_table.measured(
            labelling.tiles(token.part(_NUMBERING, 1)),
            count,
            grid_of(source, layout),
            object_table.intensities(
                source.data,
                layout.axes,
                source.channel_names if _has_named_channels(source, layout) else (),
            ),
            token,
        )
        shared = dask.delayed(labelling, name=f"labelling-{uuid.uuid4().hex}", traverse=False)
        kind = np.uint16 if count <= np.iinfo(np.uint16).max else np.uint32
        return replace(self._links, data=lazy_labels(shared, chunks).astype(kind)), table
