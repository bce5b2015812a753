"""What the command line and the panel share when they work through many files."""

import os
from pathlib import Path

from natsort import natsorted

from .._api.storage import StrPath
from .._tiling.layout import SPATIAL
from .reading import is_zarr, stem_of, suffix_of
from .writing import WRITERS


def is_image(path: Path) -> bool:
    return bool(suffix_of(path)) or is_zarr(path)


def images_in(folder: Path) -> list[Path]:
    return natsorted(p for p in folder.iterdir() if is_image(p) and not p.name.startswith("."))


def plane_by_plane(axes: str) -> str:
    """In a volume, the axis that indexes the planes stops being spatial."""
    return axes.replace("Z", "Q") if all(letter in axes for letter in SPATIAL) else axes


class Names:
    """Names the outputs of a batch, and sees to it that no two inputs get the same one."""

    def __init__(self, output: StrPath, inputs: int, suffix: str) -> None:
        self._output, self._suffix = Path(output).absolute(), suffix
        self._is_file = bool(suffix_of(self._output, WRITERS))
        self._taken: dict[str, Path] = {}
        if self._is_file and inputs > 1:
            raise ValueError(f"With {inputs} inputs the output must be a folder, not {output}.")
        named_as_file = self._output.suffix and not str(output).endswith(("/", os.sep))
        if not self._is_file and named_as_file and not self._output.is_dir():
            raise ValueError(
                f"Cannot write {output}: a file's name must end in one of {', '.join(WRITERS)}. "
                "For a folder, end it with a slash."
            )

    def claim(self, source: Path, result: str, series: int | None) -> Path:
        tag = "" if series is None else f"_s{series}"
        target = self._output / f"{stem_of(source)}{tag}_{result}{self._suffix}"
        if self._is_file:
            name, ending = self._output.name, len(suffix_of(self._output, WRITERS))
            target = self._output.with_name(f"{name[:-ending]}{tag}{name[-ending:]}")
        if (other := self._taken.setdefault(str(target).lower(), source)) is not source:
            raise ValueError(
                f"{source} and {other} would both be written to {target}. Run them apart."
            )
        return target
