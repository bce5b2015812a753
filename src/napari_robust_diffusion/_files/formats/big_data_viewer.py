"""BigDataViewer's HDF5: a volume for each time point, setup and level, described by an XML file."""

import re
from collections.abc import Callable
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from natsort import natsorted

from ..._numerics.engine.blocks import Array
from ..extras import Extras
from ..faults import FileFault, optional, parsing, remark
from ..stack import Stack, calibrated
from ..stores import Box, Planes, lazy
from ..unfinished import acquired
from .labelled_arrays import text_of

_SETUP, _TIME_POINT = re.compile(r"s\d{2,}"), re.compile(r"t\d{5,}")


def _setups(file: Any) -> list[str]:
    return [
        name for name in natsorted(file) if _SETUP.fullmatch(name) and f"{name}/resolutions" in file
    ]


def is_big_data_viewer(file: Any) -> bool:
    return bool(_setups(file))


def _read_volume(names: Array, dtype: Any, file: Any, index: tuple[int, ...], box: Box) -> Array:
    if not names[index]:
        return np.zeros((), bool)
    return np.asarray(file[names[index]][box]).astype(dtype)


def _descriptions(path: Path) -> dict[int, Any]:
    """Return each setup's element in the XML file, by its number."""
    if not path.is_file():
        return {}
    try:
        setups = ElementTree.parse(path).iterfind(".//ViewSetups/ViewSetup")
        return {int(setup.findtext("id", "")): setup for setup in setups}
    except (ElementTree.ParseError, ValueError):
        remark(f"{path.name} beside it is malformed, so its voxel size is unknown")
        return {}


def _steps(description: Any) -> dict[str, Any]:
    if description is None or not (sizes := description.findtext("voxelSize/size")):
        return {}
    with optional("voxel size"):
        unit = description.findtext("voxelSize/unit")
        return {a: (float(size), unit) for a, size in zip("XYZ", sizes.split(), strict=True)}
    return {}


def _levels(path: Path, file: Any, setup: str, opener: Callable[[], Any]) -> list[Any]:
    times = natsorted(filter(_TIME_POINT.fullmatch, file))

    def names_at(level: int) -> Array:
        names = (f"{time}/{setup}/{level}/cells" for time in times)
        return np.array([name if file.get(name) is not None else "" for name in names], object)

    finest = names_at(0)
    if not finest.any():
        return []
    whole = acquired(finest != "", "T")
    first = file[next(filter(None, finest))]
    first[0, 0, 0]  # an unknown compression shows itself now
    # Java has no unsigned types, so their bits are stored as signed ones.
    is_unsigned = first.dtype.kind == "i" and first.dtype.itemsize <= 2
    usual = f"uint{8 * first.dtype.itemsize}" if is_unsigned else first.dtype.name
    dtype = np.dtype(text_of(file[setup].attrs.get("dataType", usual)))
    coarser = takewhile(np.all, (names_at(level)[whole] for level in count(1)))
    levels = []
    for names in (finest[whole], *coarser):
        datasets = [file[name] for name in names if name]
        if len({each.shape for each in datasets}) > 1:
            raise FileFault(f"the volumes of its setup {setup} change their size over time")
        shape, names = datasets[0].shape, names.squeeze()
        planes = Planes(opener, partial(_read_volume, names, dtype), names.ndim, dtype)
        chunks = (*[1] * names.ndim, (datasets[0].chunks or (1,))[0], *shape[1:])
        levels.append(lazy(path, (*names.shape, *shape), dtype, planes, chunks=chunks))
    return levels


def read(path: Path, file: Any, opener: Callable[[], Any]) -> list[Stack]:
    """Each setup, which is a channel, a tile or an angle, is a series."""
    xml = path.with_suffix(".xml")
    descriptions = _descriptions(xml)
    stacks = []
    for setup in _setups(file):
        with parsing("BigDataViewer structure"):
            levels = _levels(path, file, setup, opener)
        if not levels:
            remark(f"its setup {setup} holds no volume")
            continue
        description = descriptions.get(int(setup[1:]))
        stack = calibrated(
            levels[0],
            "TZYX"[-levels[0].ndim :],
            _steps(description),
            name=(description is not None and description.findtext("name")) or setup,
            pyramid=tuple(levels[1:]),
            extras=Extras(sources=(path,)),
        )
        stacks.append(stack)
    return stacks
