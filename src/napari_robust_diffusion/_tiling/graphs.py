"""Building dask graphs of a job's tasks."""

import math
import shutil
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from .._numerics.engine.blocks import Array
from .eager import Fields
from .lazy_arrays import compute
from .progress import ProgressToken
from .tasks import Place, Tiles, overlapping

MOST_TASKS = 5_000_000


def _places(tiles: Tiles, numbers: Sequence[int]) -> Iterator[Place]:
    layout = tiles.job.layout
    grids = [
        {n: chain[n].counts(layout.spatial_shape) for n in numbers if -n <= len(chain)}
        for chain in tiles.chains
    ]
    per_frame = sum(math.prod(counts) for own in grids for counts in own.values())
    tasks = per_frame * math.prod(layout.outer_shape) // layout.channels
    if tasks > MOST_TASKS:
        raise ValueError(
            f"This run needs {tasks:,} tasks at once, and at most {MOST_TASKS:,} are allowed. "
            "Take a part of the image, or stream it to a file with more memory."
        )
    for frame in layout.frames():
        for number, counts in grids[layout.channel(frame)].items():
            yield from (Place(frame, number, position) for position in product(*map(range, counts)))


def _graph(tiles: Tiles, name: str, image: Any, numbers: Sequence[int]) -> HighLevelGraph:
    graph: dict[Any, Any] = {name: tiles}
    for place in _places(tiles, numbers):
        chunks = []
        if tiles.store is None and (index := tiles.source_index(place)):
            chunks = [(image.name, *cell) for cell, _ in overlapping(tiles.source_cuts, index)]
        before = [] if tiles.scratch else [_key(name, p) for p in tiles.earlier(place)]
        graph[_key(name, place)] = (partial(_run, place), name, chunks, before)
    return HighLevelGraph.from_collections(name, graph, [image] if tiles.store is None else [])


def spill(tiles: Tiles, image: Any, token: ProgressToken, workers: int) -> None:
    """Compute all stages but the last into the scratch folder."""
    assert tiles.scratch is not None
    for done, number in enumerate(range(-tiles.stage_count, -1)):
        (tiles.scratch / str(-number)).mkdir(parents=True)
        name = _new_name()
        graph = _graph(tiles, name, image, [number])
        keys = [_key(name, place) for place in _places(tiles, [number])]
        marks = {(f"done-{name}", i): (_mark, key) for i, key in enumerate(keys)}
        part = token.part(done / (tiles.stage_count - 1), (done + 1) / (tiles.stage_count - 1))
        compute(
            [_array(graph, name, f"done-{name}", marks, ((1,) * len(keys),), int)],
            part,
            workers,
        )
        shutil.rmtree(tiles.scratch / str(1 - number), ignore_errors=True)


def lazy_results(tiles: Tiles, image: Any) -> dict[str, da.Array]:
    job = tiles.job
    layout = tiles.job.layout
    name = _new_name()
    graph = _graph(tiles, name, image, range(-1 if tiles.scratch else -tiles.stage_count, 0))
    results = {}
    for output, kind in job.outputs.items():
        picks = {}
        for place in _places(tiles, [-1]):
            block = layout.index(place.frame, tuple(slice(i, i) for i in place.position))
            key = (f"{output}-{name}", *(part.start for part in block))
            picks[key] = (partial(_pick, output), _key(name, place))
        sizes: list[tuple[int, ...]] = [(n,) for n in job.part_shape(output, layout.shape)]
        for axis in layout.outer:
            sizes[axis] = (1,) * layout.shape[axis]
        for axis, side in zip(layout.space, tiles.chains[0][-1].sides, strict=True):
            length = layout.shape[axis]
            sizes[axis] = tuple(min(side, length - start) for start in range(0, length, side))
        array = _array(graph, name, f"{output}-{name}", picks, tuple(sizes), kind)
        results[output] = job.finished(output, array)
    return results


def _new_name() -> str:
    return f"robust-diffusion-{uuid.uuid4().hex}"


def _key(name: str, place: Place) -> tuple[Any, ...]:
    return (name, *place.frame, *place.position, -place.stage)


def _run(place: Place, tiles: Tiles, chunks: list[Array], before: list[Fields]) -> Fields:
    return tiles.run(place, chunks, before)


def _mark(fields: Fields) -> Array:
    return np.zeros(1, int)


def _pick(name: str, fields: Fields) -> Array:
    return fields[name]


def _array(
    graph: HighLevelGraph, below: str, name: str, layer: Any, chunks: Any, kind: Any
) -> da.Array:
    layers = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {below}})
    return da.Array(layers, name, chunks, dtype=kind)
