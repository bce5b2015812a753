"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..._numerics.blocks import Array
from ..._tiling.job import store
from ..._tiling.layout import SPATIAL
from ..reading import is_zarr
from ..stack import Stack, calibrated, rearranged, recipe_in, with_known_axes
from ..stores import Box, Target, lazy

_OURS = "robust_diffusion"  # the attribute for what OME-Zarr has no place for
_CHUNK_BYTES = 2 << 20
_COARSEST_SIDE = 128
_DEEPEST_GROUP = 3  # a plate's rows, columns and fields


def _read_box(array: Any, box: Box) -> Array:
    return np.asarray(array[box])


def _lazy(path: Path, array: Any) -> da.Array:
    return lazy(path, array.shape, array.dtype, partial(_read_box, array), chunks=array.chunks)


def _placement(transforms: Any, scale: Array, origin: Array) -> tuple[Array, Array]:
    for each in transforms or ():
        if each["type"] == "scale":
            scale, origin = scale * each["scale"], origin * each["scale"]
        elif each["type"] == "translation":
            origin = origin + each["translation"]
    return scale, origin


def _letter(axis: dict[str, Any]) -> str:
    name = str(axis.get("name", "")).upper()
    return (
        name
        if name in tuple("TCZYX")
        else {"time": "T", "channel": "C"}.get(axis.get("type", ""), "Q")
    )


def _image(path: Path, group: Any, meta: dict[str, Any], multiscale: dict[str, Any]) -> Stack:
    levels = [_lazy(path, group[dataset["path"]]) for dataset in multiscale["datasets"]]
    axes = [{"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")]
    ours, letters = group.attrs.get(_OURS, {}), "".join(map(_letter, axes))
    letters = letters.replace("C", "S") if ours.get("rgb") else letters
    scale, origin = np.ones(len(axes)), np.zeros(len(axes))
    for holder in (multiscale["datasets"][0], multiscale):
        scale, origin = _placement(holder.get("coordinateTransformations"), scale, origin)
    channels = meta.get("omero", {}).get("channels", [])
    orientation = ours.get("orientation")
    return calibrated(
        levels[0],
        letters,
        {a: (size, axis.get("unit")) for a, size, axis in zip(letters, scale, axes, strict=True)},
        dict(zip(letters, origin, strict=True)),
        name=str(multiscale.get("name") or ""),
        orientation=orientation and tuple(map(tuple, orientation)),
        channel_names=[channel.get("label", "") for channel in channels],
        channel_colours=[
            f"#{c['color'].lstrip('#')[:6].lower()}" if "color" in c else "" for c in channels
        ],
        pyramid=tuple(levels[1:]),
        is_labels="image-label" in meta,
        labels=tuple(_walk(path, group["labels"], 1) if "labels" in group else ()),
        recipe=recipe_in(ours.get("recipe")),
    )


def _plain(path: Path, array: Any) -> Stack:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    letters = "".join(_letter({"name": name}) for name in names or ())
    if not set(letters) & set(SPATIAL):
        is_rgb = array.ndim == 3 and array.shape[-1] in (3, 4)
        letters = "YXS" if is_rgb else SPATIAL[-array.ndim :].rjust(array.ndim, "Q")
    return calibrated(_lazy(path, array), letters, {}, name=array.path)


def _walk(path: Path, node: Any, depth: int) -> Iterator[Stack]:
    """Every image under a node: of a plate, of a collection of series, or plain arrays."""
    from natsort import natsorted

    if isinstance(node, zarr.Array):
        if node.ndim and node.size and node.dtype.kind in "biuf":
            yield _plain(path, node)
        return
    meta = node.attrs.get("ome", node.attrs)
    if "multiscales" in meta:
        for multiscale in meta["multiscales"]:
            stack = _image(path, node, meta, multiscale)
            yield replace(stack, name=node.path or stack.name)
    elif depth:
        # Listed by hand, because zarr warns of every file that is not its own.
        for name in natsorted(
            child.name for child in (path / node.path).iterdir() if child.is_dir()
        ):
            if name in node:
                yield from _walk(path, node[name], depth - 1)


def read(path: Path) -> list[Stack]:
    if not is_zarr(path):
        raise ValueError("it holds no Zarr metadata")
    return list(_walk(path, zarr.open(str(path), mode="r"), _DEEPEST_GROUP))


def _file_chunks(data: da.Array, axes: str) -> tuple[int, ...]:
    """Chunks that divide the array's own, so that no two tasks write to the same one."""
    chunks = [
        int(n) if letter in SPATIAL else 1 for n, letter in zip(data.chunksize, axes, strict=True)
    ]

    def smaller(axis: int) -> int:
        n = chunks[axis]
        if data.numblocks[axis] == 1:
            return -(-n // 2)
        return next((n // parts for parts in (2, 3, 5, 7) if n % parts == 0), n)

    while math.prod(chunks) * data.itemsize > _CHUNK_BYTES:
        divisible = [axis for axis in range(data.ndim) if smaller(axis) < chunks[axis]]
        if not divisible:
            break
        axis = max(divisible, key=chunks.__getitem__)
        chunks[axis] = smaller(axis)
    return tuple(chunks)


def _halved(block: Array, factors: tuple[int, ...], how: str) -> Array:
    values = block.astype(np.result_type(block.dtype, np.float32)) if how == "mean" else block
    for axis in np.flatnonzero(np.array(factors) > 1):
        even = values.shape[axis] // 2 * 2
        a, b = (values[(slice(None),) * axis + (slice(start, even, 2),)] for start in (0, 1))
        values = (a + b) / 2 if how == "mean" else np.maximum(a, b)
    result = np.empty(values.shape, block.dtype)
    store(values, result)
    return result


def _coarsening(stack: Stack) -> Iterator[tuple[int, ...]]:
    """Each level's factors. An axis is halved once it is about as fine as the finest."""
    sizes, spacing = np.array(stack.data.shape), np.array(stack.spacing)
    spatial = np.array([letter in SPATIAL for letter in stack.axes])
    while sizes[spatial].max() > _COARSEST_SIDE:
        long = spatial & (sizes >= 16)
        factors = np.where(long & (spacing < 1.5 * spacing[long].min()), 2, 1)
        sizes, spacing = sizes // factors, spacing * factors
        yield tuple(factors.tolist())


def _metadata(stack: Stack, totals: list[Array], version: str, coarsest: Array) -> dict[str, Any]:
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
    own_version = {"version": version} if version == "0.4" else {}
    meta: dict[str, Any] = {
        "multiscales": [{"name": stack.name, "axes": axes, "datasets": datasets, **own_version}]
    }
    if stack.is_labels:
        meta["image-label"] = own_version
    elif stack.channel_names or stack.channel_colours:
        channels = (
            np.moveaxis(coarsest, stack.axes.index("C"), 0) if "C" in stack.axes else [coarsest]
        )
        meta["omero"] = {"channels": [_channel(stack, *pair) for pair in enumerate(channels)]}
    return meta if version == "0.4" else {"ome": {"version": version, **meta}}


def _channel(stack: Stack, index: int, pixels: Array) -> dict[str, Any]:
    values = pixels[np.isfinite(pixels)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    return {
        **({"label": stack.channel_names[index]} if stack.channel_names else {}),
        "color": stack.channel_colours[index][1:].upper() if stack.channel_colours else "FFFFFF",
        "window": {"min": low, "max": high, "start": low, "end": high},
        "active": True,
    }


def create(path: Path, stack: Stack, version: str) -> Target:
    is_rgb = "S" in stack.axes and "C" not in stack.axes
    stack = with_known_axes(stack, "TCZYX", "OME-Zarr")
    needed = stack.axes + "YX" * (sum(letter in SPATIAL for letter in stack.axes) < 2)
    stack = rearranged(stack, "".join(letter for letter in "TCZYX" if letter in needed))
    data = stack.data
    if any(len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] for sizes in data.chunks):
        data = data.rechunk(data.chunksize)
    chunks = _file_chunks(data, stack.axes)
    options: dict[str, Any] = {"compressors": {"id": "blosc", "cname": "lz4"}}
    if version == "0.4":
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    else:
        options["compressors"] = BloscCodec(cname="lz4", shuffle="shuffle")
        options["dimension_names"] = list(stack.axes.lower())
    group = zarr.open_group(str(path), mode="w-", zarr_format=2 if version == "0.4" else 3)

    def level(number: int, shape: tuple[int, ...]) -> Any:
        fitting = tuple(map(min, chunks, shape))
        return group.create_array(
            str(number), shape=shape, chunks=fitting, dtype=data.dtype, fill_value=0, **options
        )

    def finish(copy: Callable[[da.Array, Any], None]) -> None:
        # Each level is made from the one before it on disk, so no tile is computed twice.
        finer, totals = group["0"], [np.ones(data.ndim)]
        for factors in _coarsening(stack):
            shape = tuple(n // f for n, f in zip(finer.shape, factors, strict=True))  # type: ignore[union-attr]
            coarser = level(len(totals), shape)
            read = partial(_read_halved, finer, factors, "max" if stack.is_labels else "mean")
            copy(lazy(path, shape, data.dtype, read, chunks=coarser.chunks), coarser)
            finer, totals = coarser, [*totals, totals[-1] * factors]
        first = tuple(slice(0, 1) if letter == "T" else slice(None) for letter in stack.axes)
        ours = {
            "rgb": is_rgb,
            "orientation": stack.orientation,
            "recipe": stack.recipe and stack.recipe.to_json(),
        }
        meta = _metadata(stack, totals, version, finer[first])  # type: ignore[index, arg-type]
        group.attrs.update({**meta, _OURS: {key: value for key, value in ours.items() if value}})

    return Target(data, level(0, data.shape), finish)


def _read_halved(finer: Any, factors: tuple[int, ...], how: str, box: Box) -> Array:
    wide = tuple(slice(part.start * f, part.stop * f) for part, f in zip(box, factors, strict=True))
    return _halved(finer[wide], factors, how)
