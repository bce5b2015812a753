"""Tables of objects as CSV."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

from .._numerics.engine.blocks import Array
from . import staging
from .names import suffix_of
from .writing import WRITERS

# A name never begins a heading. But a spreadsheet that splits at these would begin a cell after.
_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@])""")
_ROWS_AT_ONCE = 10_000


def beside(labels: Path) -> Path:
    """The table's name, for a file of labels."""
    return labels.with_name(labels.name[: -len(suffix_of(labels, WRITERS))] + ".csv")


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir() or (path.exists() and not overwrite):
        raise FileExistsError(f"{path} exists. Choose another name, or ask to overwrite it.")


def write_csv(path: Path, table: Mapping[str, Array], overwrite: bool) -> None:
    """All cells but the headings are numbers. The byte-order mark tells Excel of UTF-8."""
    check_free(path, overwrite)
    columns = list(table.values())
    with staging.staging_name(path) as name:
        with name.open("w", newline="", encoding="utf-8-sig") as file:
            writer = csv.writer(file)
            writer.writerow(_FORMULA.sub("'", heading) for heading in table)
            for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
                parts = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
                writer.writerows(zip(*parts, strict=True))
        staging.publish(name, path, overwrite)
