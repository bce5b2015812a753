"""Asking for files and folders. Each answer is None if the dialog was dismissed."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

_NOT_IN_FILE_NAMES = re.compile(r'[\\/:*?"<>|\x00-\x1f]')


def as_file_name(name: str) -> str:
    return _NOT_IN_FILE_NAMES.sub("_", name)


def _filters(types: Mapping[str, str]) -> dict[str, str]:
    return {f"{name} (*{ending})": ending for name, ending in types.items()}


def with_ending(path: Path, ending: str, accepted: Collection[str] = ()) -> Path:
    """Add an ending that is missing. A dialog has asked about replacing the typed name only."""
    if path.name.lower().endswith((ending, *accepted)):
        return path
    full = path.with_name(path.name.rstrip(".") + ending)
    if full.exists():
        raise FileExistsError(
            f"{full} exists. Choose another name, or give this one with its ending to replace it."
        )
    return full


def ask_folder(parent: QWidget, caption: str) -> Path | None:
    answer = QFileDialog.getExistingDirectory(parent, caption)
    return Path(answer) if answer else None


def ask_to_open(parent: QWidget, caption: str, types: Mapping[str, str]) -> Path | None:
    answer, _ = QFileDialog.getOpenFileName(parent, caption, "", ";;".join(_filters(types)))
    return Path(answer) if answer else None


def ask_to_save(
    parent: QWidget,
    caption: str,
    types: Mapping[str, str],
    name: str,
    accepted: Collection[str] = (),
) -> Path | None:
    """`types` are endings by their formats' names, and `accepted` others that may be typed."""
    filters = _filters(types)
    first = next(iter(types.values()))
    answer, chosen = QFileDialog.getSaveFileName(parent, caption, name + first, ";;".join(filters))
    if not answer:
        return None
    ending = filters.get(chosen, first)
    return with_ending(Path(answer).absolute(), ending, [*types.values(), *accepted])
