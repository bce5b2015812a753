"""The outlines of objects, for ImageJ and for programs that read GeoJSON, such as QuPath."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._api.public.arrays import Image
from .._api.public.object_table import LABEL, TIME_POINT, Table, checked_labels
from .._api.recipes.storage import StrPath
from .._numerics.engine.blocks import Array
from .._tiling.progress import ProgressToken
from . import staging, tables
from .as_stack import as_stack
from .stack import Stack, with_known_axes

_MOVE, _LINE, _CLOSE = 0, 1, 4  # the segments of an ImageJ path


class _Outline(NamedTuple):
    """One object in one plane. Each part is its outer ring and then its holes, as (x, y)."""

    label: int
    place: dict[str, int]  # along the axes T, C and Z that the labels have
    parts: list[list[Array]]

    @property
    def name(self) -> str:
        return "-".join([str(self.label), *(f"{a.lower()}{i}" for a, i in self.place.items())])


def _traced(mask: Array, top: int, left: int) -> list[list[Array]]:
    """The image's corner is (0, 0), so the middle of its first pixel is (0.5, 0.5)."""
    from contourpy import contour_generator

    generator = contour_generator(z=np.pad(mask, 1).astype(float), fill_type="OuterOffset")
    points, starts = generator.filled(0.5, 2)  # type: ignore[misc]
    corner = np.array([left - 0.5, top - 0.5])
    return [np.split(p + corner, s[1:-1]) for p, s in zip(points, starts, strict=True)]  # type: ignore[index,operator]


def _outlines(labels: Stack, table: Table | None, token: ProgressToken) -> Iterator[_Outline]:
    from scipy.ndimage import find_objects

    if not {"Y", "X"} <= set(labels.axes):
        raise ValueError(f"Outlines need the axes Y and X, and the labels have {labels.axes}.")
    labels = with_known_axes(labels, "TCZYX", "A file of outlines")
    order = [labels.axes.index(letter) for letter in "TCZYX" if letter in labels.axes]
    letters, data = [labels.axes[axis] for axis in order[:-2]], labels.data.transpose(order)
    for index in np.ndindex(data.shape[:-2]):
        token.check()
        plane = checked_labels(np.asarray(data[index]))
        place = {a: i for a, i, n in zip(letters, index, data.shape, strict=False) if n > 1}
        present = np.unique(plane[plane > 0])
        if table is not None:
            is_here = np.ones(len(table[LABEL]), bool)
            for letter, heading in ("T", TIME_POINT), ("C", "channel"):
                if letter in place and heading in table:
                    is_here &= table[heading] == place[letter]
            present = present[np.isin(present, table[LABEL][is_here])]
        numbers = np.where(np.isin(plane, present), np.searchsorted(present, plane) + 1, 0)
        for label, box in zip(present.tolist(), find_objects(numbers), strict=True):
            yield _Outline(label, place, _traced(plane[box] == label, box[0].start, box[1].start))


def _as_roi(outline: _Outline) -> Any:
    from roifile import ROI_TYPE, ImagejRoi

    rings = [ring[:-1] for part in outline.parts for ring in part]
    place: Any = {letter.lower(): index for letter, index in outline.place.items()}
    roi = ImagejRoi.frompoints(np.concatenate(rings), name=outline.name, **place)
    if len(place) == 1:  # ImageJ knows the planes of a plain stack by this number alone
        roi.position = next(iter(place.values())) + 1
    roi.roitype = ROI_TYPE.POLYGON
    if len(rings) == 1:
        return roi
    path: list[float] = []
    for ring in rings:
        kinds = [_MOVE, *[_LINE] * (len(ring) - 1)]
        path += [*np.column_stack([kinds, ring]).ravel().tolist(), _CLOSE]
    kept = (
        "name",
        "top",
        "left",
        "bottom",
        "right",
        "position",
        "c_position",
        "z_position",
        "t_position",
    )
    return ImagejRoi(
        roitype=ROI_TYPE.RECT,
        shape_roi_size=len(path),
        multi_coordinates=np.array(path, np.float32),
        **{name: getattr(roi, name) for name in kept},
    )


def _write_rois(path: Path, outlines: Iterable[_Outline]) -> None:
    from zipfile import ZIP_DEFLATED, ZipFile

    with ZipFile(path, "w", ZIP_DEFLATED) as file:
        for outline in outlines:
            file.writestr(f"{outline.name}.roi", _as_roi(outline).tobytes())


def _as_feature(outline: _Outline) -> dict[str, Any]:
    parts = [[ring.tolist() for ring in part] for part in outline.parts]
    geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": parts}
    if len(parts) == 1:
        geometry = {"type": "Polygon", "coordinates": parts[0]}
    if outline.place:  # as QuPath writes it
        geometry["plane"] = {
            "c": -1,
            "z": outline.place.get("Z", 0),
            "t": outline.place.get("T", 0),
        }
    properties = {"objectType": "annotation", "name": outline.name, "label": outline.label}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _write_geojson(path: Path, outlines: Iterable[_Outline]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, outline in enumerate(outlines):
            file.write(f"{',' if number else ''}\n{json.dumps(_as_feature(outline))}")
        file.write("\n]}\n")


_WRITERS = {".zip": _write_rois, ".geojson": _write_geojson}


def check_name(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"Cannot write {path}: it must end in .zip for ImageJ, or in .geojson.")
    tables.check_free(path, overwrite)


def write_for(
    path: Path, labels: Stack, table: Table | None, overwrite: bool, token: ProgressToken
) -> None:
    check_name(path, overwrite)
    with staging.staging_name(path) as name:
        _WRITERS[path.suffix.lower()](name, _outlines(labels, table, token))
        staging.publish(name, path, overwrite)


def write_outlines(
    path: StrPath,
    labels: Image,
    table: Table | None = None,
    *,
    axes: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write the outline of each object in each plane, in pixels.

    A name that ends in .zip gives ROIs for ImageJ, and one that ends in .geojson gives GeoJSON.
    With a `table` from `measure`, only its objects are written.
    """
    write_for(Path(path), as_stack(labels, axes, None, "labels"), table, overwrite, ProgressToken())
