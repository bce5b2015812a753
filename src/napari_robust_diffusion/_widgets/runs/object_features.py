"""Giving layers of objects their features, and telling how many there are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._api.engine import LABEL_TYPE, Array, ProgressToken
from ..._api.public.object_table import LABEL, Table, count_in_words
from ..inputs.labelled import on_source
from .result_layers import NewLayer, Work

NAPARI_INDEX = "index"  # the column by which napari finds a label's row


def renumbered(labels: Array) -> Array:
    """Number the labels from 1, without gaps."""
    present = np.unique(np.append(0, labels[labels > 0]))
    return np.searchsorted(present, labels).astype(LABEL_TYPE)


def as_features(table: Table) -> dict[str, Any]:
    """napari can show one row for a label, so a table with more gives it none."""
    is_single = len(np.unique(table[LABEL])) == len(table[LABEL])
    return {NAPARI_INDEX: table[LABEL], **table} if is_single else {}


def _table(work: Work, new: NewLayer, token: ProgressToken) -> Table | None:
    """Measure the labels. Return None if a file's format has rearranged them."""
    labels = new.data[0] if isinstance(new.data, list) else new.data
    found = on_source(labels, work.source, new.box)
    return None if found is None else found.table(token)


def with_features(work: Work, layers: Sequence[NewLayer], token: ProgressToken) -> list[NewLayer]:
    found = []
    for new in layers:
        is_objects = new.output.is_counted
        table = _table(work, new, ProgressToken(cancel=token.cancel)) if is_objects else None
        if table is not None:
            new = replace(new, options={**new.options, "features": as_features(table)}, table=table)
        found.append(new)
    return found


def counts(layers: Sequence[NewLayer]) -> list[str]:
    return [f"{new.source.name}: {count_in_words(new.table)}." for new in layers if new.table]
