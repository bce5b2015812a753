"""Tables of objects as CSV."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._numerics.engine.blocks import Array
from . import staging
from .names import suffix_of
from .writing import WRITERS

# A spreadsheet that splits at these characters would begin a cell after them.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])""")
_ROWS_AT_ONCE = 10_000


def beside(labels: Path) -> Path:
    """The table's name, for a file of labels."""
    return labels.with_name(labels.name[: -len(suffix_of(labels, WRITERS))] + ".csv")


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir() or (path.exists() and not overwrite):
        raise FileExistsError(f"{path} exists. Choose another name, or ask to overwrite it.")


def _as_text(text: str) -> str:
    return _FORMULA.sub("'", text)


@contextmanager
def _writer(path: Path, headings: Iterable[str], overwrite: bool) -> Iterator[Any]:
    """The byte-order mark tells Excel of UTF-8."""
    check_free(path, overwrite)
    with staging.staging_name(path) as name:
        with name.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_as_text, headings))
            yield writer
        staging.publish(name, path, overwrite)


def write_csv(path: Path, table: Mapping[str, Array], overwrite: bool) -> None:
    columns = list(table.values())
    with _writer(path, table, overwrite) as writer:
        for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
            parts = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
            writer.writerows(zip(*parts, strict=True))


class Part(NamedTuple):
    """The table of one image of a batch."""

    table: Path
    source: Path
    series: int | None


def counts_beside(path: Path) -> Path:
    return path.with_name(f"{path.stem}_counts.csv")


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        yield from csv.reader(file)


def join(path: Path, parts: Sequence[Part], overwrite: bool) -> None:
    """Write one table for a batch, and beside it the count of each image, the empty ones too."""
    own = [next(_rows(part.table)) for part in parts]
    headings = list(dict.fromkeys(heading for each in own for heading in each))
    origin = ["file", "series"] if any(part.series is not None for part in parts) else ["file"]
    counts = []
    with _writer(path, [*origin, *headings], overwrite) as writer:
        for part, names in zip(parts, own, strict=True):
            start = [_as_text(str(part.source)), part.series or 0][: len(origin)]
            labels = set()
            for row in islice(_rows(part.table), 1, None):
                cells = dict(zip(names, row, strict=False))
                writer.writerow([*start, *(cells.get(heading, "") for heading in headings)])
                labels.add(row[0])
            frames = [name for name in ("time point", "channel") if name in names]
            counts.append([*start, len(labels), " and ".join(f"{name}s" for name in frames)])
    with _writer(counts_beside(path), [*origin, "objects", "counted over"], overwrite) as writer:
        writer.writerows(counts)
