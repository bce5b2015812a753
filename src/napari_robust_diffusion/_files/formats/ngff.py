"""The metadata of OME-Zarr (NGFF), up to version 0.5.

The models name only what is used, and take whatever else is there: the validating libraries refuse
files that other programs write and read.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from ..._numerics.engine.blocks import Array
from ..extras import Range, display_range
from ..faults import FileFault, remark
from ..stack import Stack

OURS = "robust_diffusion"  # the attribute for what OME-Zarr has no place for

_NEWEST = (0, 5)


class _Model(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)


class Axis(_Model):
    name: str | None = None
    type: str | None = None
    unit: str | None = None


class Transform(_Model):
    type: str
    scale: list[float] | None = None
    translation: list[float] | None = None


class ScaleLevel(_Model):
    path: str
    transforms: list[Transform] | None = Field(None, alias="coordinateTransformations")


class Multiscale(_Model):
    name: str | None = None
    axes: list[Axis] | None = None
    datasets: list[ScaleLevel] = Field(min_length=1)
    transforms: list[Transform] | None = Field(None, alias="coordinateTransformations")

    @field_validator("axes", mode="before")
    @classmethod
    def _named(cls, axes: Any) -> Any:  # 0.3 has only the names
        if not isinstance(axes, list):
            return axes
        return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]

    def placement(self, ndim: int) -> tuple[Array, Array]:
        """The finest level's scale and translation."""
        scale = np.ones(ndim)
        origin = np.zeros(ndim)
        for each in (*(self.datasets[0].transforms or ()), *(self.transforms or ())):
            if each.scale is not None and len(each.scale) == ndim:
                scale, origin = scale * each.scale, origin * each.scale
            elif each.translation is not None and len(each.translation) == ndim:
                origin = origin + each.translation
            elif each.type != "identity":
                remark(f"its {each.type} transformation cannot be used, and is left out")
        return scale, origin


class Window(_Model):
    start: float | None = None
    end: float | None = None


class OmeroChannel(_Model):
    label: str | None = None
    color: str | None = None
    inverted: bool | None = None
    window: Window | None = None

    @property
    def colour(self) -> str:
        return f"#{(self.color or 'ffffff').lstrip('#')[:6].lower()}"

    @property
    def display_range(self) -> Range | None:
        return display_range(self.window.start, self.window.end) if self.window else None


def check_version(meta: Mapping[str, Any]) -> None:
    holders = [meta, *meta.get("multiscales", ()), meta.get("plate", {}), meta.get("well", {})]
    for version in (str(holder.get("version")) for holder in holders):
        numbers = re.match(r"(\d+)\.(\d+)", version)
        if numbers and tuple(map(int, numbers.groups())) > _NEWEST:
            raise FileFault(
                f"it is OME-Zarr version {version}, and this release reads up to 0.5. Upgrade "
                "napari-robust-diffusion, or save it as 0.5"
            )


def parsed(model: Any, value: Any) -> Any:
    try:
        return model.model_validate(value)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error


def attributes(meta: dict[str, Any], version: str) -> dict[str, Any]:
    return meta if version == "0.4" else {"ome": {"version": version, **meta}}


def _own_version(version: str) -> dict[str, str]:
    return {"version": version} if version == "0.4" else {}


def multiscales(stack: Stack, totals: Sequence[Array], version: str) -> dict[str, Any]:
    """`totals` says how much coarser than the first each level is."""
    kinds = {"T": "time", "C": "channel"}
    axes = [
        {"name": a.lower(), "type": kinds.get(a, "space"), **({"unit": unit} if unit else {})}
        for a, unit in zip(stack.axes, stack.units, strict=True)
    ]
    datasets = [
        {
            "path": str(number),
            "coordinateTransformations": [
                {"type": "scale", "scale": (total * stack.spacing).tolist()},
                {
                    "type": "translation",
                    "translation": ((total - 1) / 2 * stack.spacing + stack.origin).tolist(),
                },
            ],
        }
        for number, total in enumerate(totals)
    ]
    entry = {"name": stack.name, "axes": axes, "datasets": datasets, **_own_version(version)}
    return {"multiscales": [entry]}


def image_label(stack: Stack, version: str) -> dict[str, Any]:
    return {"image-label": {**stack.extras.label_legend, **_own_version(version)}}


def _channel(stack: Stack, index: int, pixels: Array) -> dict[str, Any]:
    values = pixels[np.isfinite(pixels)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    own = stack.extras.display_ranges and stack.extras.display_ranges[index]
    start, end = own or (low, high)
    channel = {
        "color": stack.channel_colours[index][1:].upper() if stack.channel_colours else "FFFFFF",
        "window": {"min": min(low, start), "max": max(high, end), "start": start, "end": end},
        "active": True,
        "inverted": stack.extras.white_is_zero,
    }
    return {"label": stack.channel_names[index], **channel} if stack.channel_names else channel


def omero(stack: Stack, coarsest: Array) -> dict[str, Any]:
    has_look = any(stack.extras.display_ranges) or stack.extras.white_is_zero
    if not (stack.channel_names or stack.channel_colours or has_look):
        return {}
    channels = np.moveaxis(coarsest, stack.axes.index("C"), 0) if "C" in stack.axes else [coarsest]
    return {"omero": {"channels": [_channel(stack, *pair) for pair in enumerate(channels)]}}
