"""All that the widgets may use of the tiling and the numerics. `lint-imports` checks this."""

from .._numerics.blur.optics import IMMERSIONS, MICROSCOPES, Optics, completed, missing
from .._numerics.diffusion.edge_stopping import EDGE_STOPS
from .._numerics.diffusion.schemes import SCHEMES
from .._numerics.diffusion.settings import (
    HEAVIEST_DATA_TERM,
    MOST_ITERATIONS,
    WIDEST_SMOOTHING,
    WIDEST_WINDOW,
)
from .._numerics.engine.blocks import Array
from .._numerics.engine.compiling import is_compiling
from .._numerics.learning.learned import LEARNABLE, Learned, Statistic
from .._tiling import sampling
from .._tiling.axes import SPATIAL
from .._tiling.boxes import extent, overlap, within
from .._tiling.images import as_image, is_lazy, working_dtype
from .._tiling.job import Job, store
from .._tiling.labelling import LABEL_TYPE, bounded_chunks, boxes_of
from .._tiling.layout import Box, Layout
from .._tiling.lazy_arrays import compute, read_parts
from .._tiling.progress import Cancelled, ProgressToken
from .._tiling.regions import run_region, run_region_with_objects, viewing_sides

__all__ = [
    "EDGE_STOPS",
    "HEAVIEST_DATA_TERM",
    "IMMERSIONS",
    "LABEL_TYPE",
    "LEARNABLE",
    "MICROSCOPES",
    "MOST_ITERATIONS",
    "SCHEMES",
    "SPATIAL",
    "WIDEST_SMOOTHING",
    "WIDEST_WINDOW",
    "Array",
    "Box",
    "Cancelled",
    "Job",
    "Layout",
    "Learned",
    "Optics",
    "ProgressToken",
    "Statistic",
    "as_image",
    "bounded_chunks",
    "boxes_of",
    "completed",
    "compute",
    "extent",
    "is_compiling",
    "is_lazy",
    "missing",
    "overlap",
    "read_parts",
    "run_region",
    "run_region_with_objects",
    "sampling",
    "store",
    "viewing_sides",
    "within",
    "working_dtype",
]
