"""One picture of a whole recording, in which its fixed regions can be found."""

import math
from typing import Any

import numpy as np

from ..._numerics.engine.blocks import Array
from ..._tiling.images import is_lazy
from ..._tiling.lazy_arrays import read_parts
from ..._tiling.progress import ProgressToken
from ..advice.sentences import Advice, Notice
from ..operations import manual

_PIXELS_AT_ONCE = 1 << 22
_MOST_ACTIVE = 0.995  # a quantile
_ACTIVE, _BEYOND_CHANCE = 0.3, 6.0  # a correlation; and in its standard errors


def options_for(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options for denoising a summary. Its cells may be as small as a pixel."""
    if options.keys() & set(manual.KEYWORDS):
        return options
    return {"texture": "keep", **options, "over_time": False}


def summary(movie: Any, axes: str, token: ProgressToken) -> Array:
    """Return how much each pixel changes beyond its noise, or its mean if little changes.

    Shot noise is new in each frame, so the covariance of neighbouring frames holds none.
    """
    if axes.count("T") != 1:
        raise ValueError(
            Notice(
                "One set of objects for a recording needs one time axis, and the axes are "
                "{axes!r}. Say which is time ({advice}).",
                axes=axes,
                advice=Advice("axes", "TYX"),
            )
        )
    axis = axes.index("T")
    count = movie.shape[axis]
    step = max(_PIXELS_AT_ONCE * count // math.prod(movie.shape), 1)
    sums: Any = 0.0
    first = last = None
    for start in range(0, count, step):
        index = tuple(
            slice(start, min(start + step, n)) if a == axis else slice(0, n)
            for a, n in enumerate(movie.shape)
        )
        part = read_parts(movie, [index], token)[0] if is_lazy(movie) else movie[index]
        frames = np.moveaxis(part, axis, 0).astype(float)
        frames[np.isinf(frames)] = np.nan
        first = np.nan_to_num(frames[0]) if first is None else first
        frames -= first  # an offset would cost the squares their precision
        linked = frames if last is None else np.concatenate([last, frames])
        products = linked[1:] * linked[:-1]
        terms = (np.isfinite(frames), frames, frames**2, np.isfinite(products), products)
        sums = sums + np.array([np.nansum(each, axis=0) for each in terms])
        last = frames[-1:]
        token.check()
        token.report(min(start + step, count) / count)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = sums[1] / sums[0]
        covariance = sums[4] / sums[3] - mean**2
        correlation = np.nan_to_num(covariance / (sums[2] / sums[0] - mean**2), posinf=0, neginf=0)
    is_active = np.quantile(correlation, _MOST_ACTIVE) > max(_ACTIVE, _BEYOND_CHANCE / count**0.5)
    return (np.sqrt(covariance.clip(0)) if is_active else mean + first).astype(np.float32)
