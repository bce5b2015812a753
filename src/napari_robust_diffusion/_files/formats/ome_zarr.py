"""Reading OME-Zarr and plain Zarr, on disk or at an address."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from natsort import natsorted

from ..._numerics.engine.blocks import Array
from ..._tiling.axes import SPATIAL
from ..axis_names import axes_from
from ..extras import Extras
from ..faults import FileFault, optional, parsing, remark
from ..names import ZARR_METADATA, is_zarr
from ..stack import Stack, as_orientation, calibrated, recipe_in
from ..stamps import Stamp
from ..stores import Box, lazy
from . import labelled_arrays, ngff, remote

_DEEPEST_GROUP = 3  # a plate's rows, columns and fields
_NEWEST_FORMAT = 3


def _read_box(array: Any, box: Box) -> Array:
    return np.asarray(array[box])


def _ome(node: Any) -> Mapping[str, Any]:
    meta = node.attrs.get("ome", node.attrs)
    with parsing("OME-Zarr metadata"):
        ngff.check_version(meta)
    return dict(meta)


def _dimension_names(array: Any) -> list[Any]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    is_fitting = isinstance(names, list | tuple) and len(names) == array.ndim
    return list(names) if is_fitting else [None] * array.ndim


def _look(meta: Mapping[str, Any], ours: Mapping[str, Any]) -> dict[str, Any]:
    channels = []
    legend = {}
    with optional("omero metadata"):
        listed = (meta.get("omero") or {}).get("channels", ())
        channels = [ngff.parsed(ngff.OmeroChannel, each) for each in listed]
    with optional("image-label metadata"):
        listed = meta.get("image-label") or {}
        legend = {key: listed[key] for key in ("colors", "properties") if key in listed}
    extras = Extras(
        display_ranges=tuple(channel.display_range for channel in channels),
        white_is_zero=bool(channels) and all(channel.inverted for channel in channels),
        label_legend=legend,
        is_lps=bool(ours.get("is_lps")),
    )
    has_colours = any(channel.color for channel in channels)
    return {
        "channel_names": [channel.label or "" for channel in channels],
        "channel_colours": [channel.colour for channel in channels] if has_colours else (),
        "extras": extras,
    }


@dataclass(frozen=True)
class _Zarr:
    place: Path | str  # a folder, or an address

    def _lazy(self, array: Any) -> da.Array:
        if isinstance(self.place, str):
            read = partial(remote.read_box, array)
            stamps = []
        else:
            files = (self.place / array.path / name for name in ZARR_METADATA)
            read = partial(_read_box, array)
            stamps = [Stamp.of(f) for f in files if f.exists()]
        chunks = tuple(max(int(n), 1) for n in array.chunks)
        return lazy(self.place, array.shape, array.dtype, read, chunks=chunks, stamps=stamps)

    def _listed(self, group: Any, meta: Mapping[str, Any]) -> list[str]:
        """The members that the metadata names. A web server cannot be asked for a folder's."""
        with parsing("list of wells, images or labels"):
            if "plate" in meta:
                return [str(well["path"]) for well in meta["plate"]["wells"]]
            if "well" in meta:
                return [str(image["path"]) for image in meta["well"]["images"]]
            if "bioformats2raw.layout" in meta:
                named = _ome(group["OME"]).get("series") if "OME" in group else None
                return list(map(str, named or takewhile(group.__contains__, map(str, count()))))
            labels = meta.get("labels")
            return list(map(str, labels)) if isinstance(labels, list) else []

    def _members(self, group: Any) -> dict[str, Any]:
        listed = self._listed(group, _ome(group))
        found = []
        if isinstance(self.place, Path):
            # Listed by hand, because zarr warns of every file that is not its own.
            folders = (each.name for each in (self.place / group.path).iterdir() if each.is_dir())
            covered = {name.partition("/")[0] for name in listed}
            found = [name for name in folders if name not in covered and name.strip(".")]
        elif group.metadata.consolidated_metadata is not None and not listed:
            found = list(group.keys())
        members = {name: group.get(name) for name in natsorted(listed + found)}
        if absent := [name for name in listed if members[name] is None]:
            remark(f"{', '.join(absent[:3])} in {group.name} is listed but missing")
        return {name: node for name, node in members.items() if node is not None}

    def _levels(self, group: Any, multiscale: ngff.Multiscale) -> list[Any]:
        levels: list[Any] = []
        for dataset in multiscale.datasets:
            array = group.get(dataset.path)
            if isinstance(array, zarr.Array):
                levels.append(self._lazy(array))
            elif not levels:
                raise FileFault(f"its finest level, {dataset.path}, is missing")
            else:
                remark(f"its pyramid level {dataset.path} is missing")
        return levels

    def _labels(self, group: Any) -> Iterator[Stack]:
        parent = group.get("labels")
        if isinstance(parent, zarr.Group):
            for stack in self.walk(parent, _DEEPEST_GROUP):
                name = stack.name.removeprefix(f"{parent.path}/")
                yield replace(stack, name=name, is_labels=True)

    def _image(self, group: Any, meta: Mapping[str, Any], multiscale: ngff.Multiscale) -> Stack:
        data, *pyramid = self._levels(group, multiscale)
        axes = multiscale.axes or [ngff.Axis(name=name) for name in "tczyx"[-data.ndim :]]
        if len(axes) != data.ndim:
            raise FileFault(f"it names {len(axes)} axes, and its array has {data.ndim}")
        letters = axes_from([a.name for a in axes], data.shape, [a.type for a in axes])
        scale, origin = multiscale.placement(data.ndim)
        ours = {}
        orientation = None
        with optional(f"attribute {ngff.OURS}"):
            ours = dict(group.attrs.get(ngff.OURS, {}))
            if "orientation" in ours:
                size = sum(letter in SPATIAL for letter in letters)
                orientation = as_orientation(np.reshape(ours["orientation"], (size, size)))
        letters = letters.replace("C", "S") if ours.get("rgb") else letters
        return calibrated(
            data,
            letters,
            {a: (size, axis.unit) for a, size, axis in zip(letters, scale, axes, strict=True)},
            dict(zip(letters, origin, strict=True)),
            name=group.path or multiscale.name or "",
            orientation=orientation,
            pyramid=tuple(level for level in pyramid if level.ndim == data.ndim),
            is_labels="image-label" in meta,
            labels=tuple(self._labels(group)),
            recipe=recipe_in(ours.get("recipe")),
            **_look(meta, ours),
        )

    def _plain(self, array: Any, siblings: Mapping[str, Any]) -> Iterator[Stack]:
        if array.ndim and array.size and array.dtype.kind in "biuf":
            names = _dimension_names(array)
            coordinates = [siblings.get(str(name)) for name in names]
            yield labelled_arrays.stack(
                self._lazy(array),
                array.path,
                names,
                [each if isinstance(each, zarr.Array) else None for each in coordinates],
                array.attrs,
            )

    def walk(self, node: Any, depth: int) -> Iterator[Stack]:
        """Every image under a node: of a plate, of a collection of series, or plain arrays."""
        if isinstance(node, zarr.Array):
            yield from self._plain(node, {})
            return
        meta = _ome(node)
        if "multiscales" in meta:
            with parsing("OME-Zarr metadata"):
                multiscales = [ngff.parsed(ngff.Multiscale, each) for each in meta["multiscales"]]
            yield from (self._image(node, meta, multiscale) for multiscale in multiscales)
        elif depth:
            members = self._members(node)
            arrays = {name: each for name, each in members.items() if isinstance(each, zarr.Array)}
            images = labelled_arrays.images_among(arrays)
            for name, member in members.items():
                if name in images:
                    yield from self._plain(member, arrays)
                elif name not in arrays:
                    yield from self.walk(member, depth - 1)


def _check_format(path: Path) -> None:
    version = None
    with suppress(OSError, ValueError, AttributeError):  # zarr then says what is wrong
        version = json.loads((path / "zarr.json").read_bytes()).get("zarr_format")
    if isinstance(version, int) and version > _NEWEST_FORMAT:
        raise FileFault(f"it is Zarr version {version}, and this release reads up to version 3")


def read(path: Path) -> list[Stack]:
    if not is_zarr(path):
        raise FileFault("it holds no Zarr metadata")
    _check_format(path)
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    stacks = _Zarr(path).walk(root, _DEEPEST_GROUP)
    return [replace(each, extras=replace(each.extras, sources=(path,))) for each in stacks]


def read_address(address: str) -> list[Stack]:
    return list(_Zarr(address).walk(remote.open_zarr(address), _DEEPEST_GROUP))
