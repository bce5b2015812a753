"""What a format's writer hands back: a file that is ready for its pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da

from .losses import Fact

Copy = Callable[[da.Array, Any], None]  # computes an array into a store, with progress


@dataclass(frozen=True)
class Target:
    """`finish` completes the file once all pixels have arrived."""

    data: da.Array  # in the file's order of axes and type
    store: Any  # takes `store[box] = values` from any thread or worker
    kept: Fact  # what the file says of the image
    finish: Callable[[Copy], None] = lambda copy: None
