"""Taking anything that a filter takes as a `Stack`."""

from typing import Any

from .._api.public.inputs import given, is_layer
from .._tiling.axes import SPATIAL, checked_axes
from .extras import EXTRAS, Extras
from .stack import Stack


def as_stack(
    image: Any, axes: str | None, spacing: Any, name: str = "image", needs_axes: bool = True
) -> Stack:
    """A spacing that the caller gives has no unit. Unless it `needs_axes`, any letters will do."""
    found = given(image, axes, spacing, name)
    ndim = len(found.data.shape)
    stand_in = None if needs_axes else SPATIAL[-ndim:].rjust(ndim, "Q")
    is_stack = isinstance(image, Stack)
    extras = image.metadata.get(EXTRAS) if is_layer(image) else image.extras if is_stack else None
    return Stack(
        found.data,
        axes=checked_axes(found.axes or stand_in, found.data.shape),
        spacing=() if found.spacing is None else tuple(found.spacing),
        units=tuple(found.units or ()),
        channel_names=image.channel_names if is_stack else (),
        extras=extras or Extras(),
    )
