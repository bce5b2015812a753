"""NumPy's own file of one bare array."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from ..axis_names import default_axes
from ..faults import FileFault, cause
from ..losses import NOTHING
from ..stack import Stack, calibrated
from ..stores import Raw
from ..target import Target
from ..views import viewed

_NEWEST_VERSION = (3, 0)


def read(path: Path) -> list[Stack]:
    try:
        with path.open("rb") as file:
            version = np.lib.format.read_magic(file)
            if version > _NEWEST_VERSION:
                raise FileFault(f"it has .npy version {version[0]}.{version[1]}; upgrade NumPy")
            header = np.lib.format.read_array_header_2_0
            if version == (1, 0):
                header = np.lib.format.read_array_header_1_0
            shape, is_fortran, dtype = header(file)
            offset = file.tell()
    except FileFault:
        raise
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise FileFault(f"it is not a whole .npy file ({cause(error)})") from error
    axes = default_axes(shape)
    if is_fortran:
        data = viewed(Raw(path, shape[::-1], dtype, offset).lazy(), range(len(shape))[::-1])
    else:
        data = Raw(path, shape, dtype, offset).lazy(3 if "S" in axes else 2)
    return [calibrated(data, axes, {})]


def create(path: Path, stack: Stack) -> Target:
    mapped = np.lib.format.open_memmap(path, "w+", stack.data.dtype, stack.data.shape)
    # Whoever saves an array of their own as .npy knows that it is bare.
    kept = ~NOTHING if stack.path is None else NOTHING
    return Target(stack.data, Raw(path, mapped.shape, mapped.dtype, mapped.offset), kept)
