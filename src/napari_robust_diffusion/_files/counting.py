"""Streaming objects to a file: their links wait on disk until all are known and can be numbered."""

import shutil
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import numpy as np

from .._tiling.labelling import Labelling, Rule, bounded_chunks, lazy_labels
from .._tiling.lazy_arrays import sliceable
from .._tiling.progress import ProgressToken
from .formats import npy
from .stack import Stack
from .writing import Phases, fill, target_for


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

    def numbered(self, token: ProgressToken, workers: int) -> Stack:
        """Return the labels, which wait on disk too. The `target` must be filled."""
        chunks = bounded_chunks(self._links.data.shape)
        stored: Any = self.target.store
        labelling = Labelling.of(sliceable(stored.lazy()), chunks, self._rule, token.part(0, 0.5))
        shared = dask.delayed(labelling, name=f"labelling-{uuid.uuid4().hex}", traverse=False)
        kind = np.uint16 if len(labelling.firsts) <= np.iinfo(np.uint16).max else np.uint32
        labels = replace(self._links, data=lazy_labels(shared, chunks).astype(kind))
        target = npy.create(self._folder / "labels.npy", labels)
        fill({}, {}, "", Phases.of(token.part(0.5, 1)), workers, further=[target])
        return replace(labels, data=target.store.lazy())
