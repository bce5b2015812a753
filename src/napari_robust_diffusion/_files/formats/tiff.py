"""Reading TIFF: which series a file holds, and whether all their pages are there."""

import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._numerics.engine.blocks import Array
from ..faults import FileFault, remark
from ..stack import Stack
from ..stores import Raw
from ..unfinished import acquired
from ..views import converted
from . import imagej, ome_set, ome_xml, scanimage, tiff_metadata, tiff_pages, tiff_viewing
from .tiff_metadata import Facts

_MOST_PAGES_COMPARED = 2000  # beyond this, the first few and the last speak for all
_MOST_PAGES = 1 << 25
_SLIDE_PHOTOGRAPHS = ("Thumbnail", "Label", "Macro")


@contextmanager
def _without_log() -> Iterator[None]:
    """tifffile logs damage and carries on. We look for it ourselves, and say so once."""
    thread = threading.get_ident()
    logger = logging.getLogger("tifffile")

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(is_from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(is_from_elsewhere)


def _check_chain(file: Any) -> None:
    """Each page points to the next, so a cut file passes for a shorter one unless we look."""
    if file.is_scanimage and not file.is_bigtiff:  # tifffile computes where its pages are
        return
    handle = file.filehandle
    place = file.pages.next_page_offset
    handle.seek(place)
    pointer = handle.read(file.tiff.offsetsize)
    is_cut = len(pointer) < file.tiff.offsetsize
    following = 0 if is_cut else struct.unpack(file.tiff.offsetformat, pointer)[0]
    if following == handle.size:  # as a camera leaves it, ready for the next page
        if not file.is_scanimage:
            remark(f"it ends after page {len(file.pages)}, and more were to follow")
    elif is_cut or following > place:
        raise FileFault(f"it is truncated or damaged after page {len(file.pages)}")


def _is_stopped_hyperstack(file: Any) -> bool:
    """Whether pages are missing from an ImageJ file. Versions of tifffile differ on its axes."""
    first = file.pages.first
    if not first.is_imagej or first.is_shaped or first.samplesperpixel > 1:
        return False
    promised = math.prod(imagej.promised_axes(file.imagej_metadata).values())
    return 1 < len(file.pages) < promised <= _MOST_PAGES


def _read_stopped_hyperstack(path: Path, file: Any) -> Stack:
    _check_chain(file)
    lengths = imagej.promised_axes(file.imagej_metadata)
    grid = tiff_pages.grid_of(list(file.pages), list(lengths.values()))
    first, axes = file.pages.first, "".join(lengths) + "YX"
    grid = grid[acquired(tiff_pages.present_in(grid), axes)]
    facts = tiff_metadata.facts(file, file.series[0])
    imagej.add_facts(facts, file)
    return _stack([tiff_pages.pixels(path, grid, first.shape, 2)], axes, first, facts)


def _check_imagej_fallback(file: Any) -> None:
    """tifffile sets aside a description that promises more planes than there are."""
    first = file.pages.first
    promised = file.imagej_metadata.get("images", "more")
    if len(file.pages) == 1 and file.filehandle.size > first.dataoffsets[0] + 2 * first.nbytes:
        raise FileFault(f"it is truncated: it should hold {promised} planes")
    remark(f"it should hold {promised} planes, and holds {len(file.pages)}")


def _page_axes(level: Any) -> int:
    """Count the last axes that lie within a page; 0 if the series cuts across pages."""
    wanted = [n for n in level.keyframe.shaped if n > 1]
    for count in range(1, level.ndim + 1):
        if [n for n in level.shape[-count:] if n > 1] == wanted:
            return count
    return 0


def _own_pages(level: Any) -> list[Any]:
    """tifffile assumes that the pages of an OME image are of one type, which not all are."""
    pages = list(level.pages)
    if level.kind != "ome" or len(pages) > _MOST_PAGES_COMPARED:
        return pages
    for number, page in enumerate(pages):
        if page is not None and page.is_frame and not page.parent.filehandle.closed:
            own = page.aspage()
            pages[number] = page if own.hash == page.hash else own
    return pages


def _grid(level: Any) -> tuple[Array, tuple[int, ...], str]:
    """A level's pages, the shape within each, and the axes of both."""
    pages = _own_pages(level)
    inner = _page_axes(level)
    if not inner:
        key = level.keyframe
        return tiff_pages.grid_of(pages, [len(pages)]), key.shape, "Q" + key.axes
    outer = level.shape[:-inner]
    if math.prod(outer) > _MOST_PAGES:
        raise FileFault(f"its header claims the shape {level.shape}, far more than it holds")
    if level.kind == "stk" and len(pages) < math.prod(outer):
        raise FileFault("it is a compressed STK stack; save it from MetaMorph uncompressed")
    return tiff_pages.grid_of(pages, outer), level.shape[-inner:], level.axes


def _plane_axes(axes: str) -> int:
    return len(axes) - axes.find("Y") if "Y" in axes else 1


def _levels(path: Path, file: Any, series: Any) -> tuple[list[Any], str]:
    levels = []
    axes = series.axes
    whole = ...
    for level in series.levels:
        if level.dtype is None or level.keyframe.dtype is None:
            bits = level.keyframe.bitspersample
            raise FileFault(f"its samples of {bits} bits are of no type that can be read")
        if level.kind not in ("ome", "scanimage") and level.dataoffset is not None:
            dtype = level.keyframe.dtype.newbyteorder(file.byteorder)
            levels.append(Raw(path, level.shape, dtype, level.dataoffset).lazy(_plane_axes(axes)))
            continue
        grid, inner, own_axes = _grid(level)
        if level.kind == "scanimage":
            grid, outer = scanimage.arranged(file)
            inner = level.keyframe.shape
            own_axes = outer + level.keyframe.axes
        present = tiff_pages.present_in(grid)
        if not levels:
            if not present.all():
                _check_chain(file)
            axes = own_axes
            whole = acquired(present, own_axes)
        grid = grid[whole]
        if levels and not tiff_pages.present_in(grid).all():
            break  # a pyramid that was never finished
        levels.append(tiff_pages.pixels(path, grid, inner, _plane_axes(axes)))
    if series.transform is not None:  # MD Gel stores square roots
        levels = [converted(level, series.transform) for level in levels]
    return levels, axes


def _with_slices(axes: str) -> str:
    """Unnamed pages are slices."""
    unnamed = max(axes.rfind("I"), axes.rfind("Q"))
    return axes[:unnamed] + "Z" + axes[unnamed + 1 :] if unnamed >= 0 and "Z" not in axes else axes


def _stack(levels: list[Any], axes: str, page: Any, facts: Facts) -> Stack:
    if facts.convert is not None:
        levels = [converted(level, facts.convert) for level in levels]
    return tiff_viewing.stack(levels, _with_slices(axes), page, facts)


def _read_ome(dataset: ome_set.Dataset) -> list[Stack]:
    # Micro-Manager's own index merges the positions that its OME metadata keeps apart.
    flags: dict[str, Any] = {"is_mmstack": False, "is_shaped": False, "is_lsm": False}
    stacks = []
    with tifffile.TiffFile(dataset.root, omexml=dataset.xml, **flags) as file:
        found = [series for series in file.series if series.kind == "ome"]
        if len(found) < len(dataset.images):
            _check_chain(file)
        if found and len(found) < len(dataset.images):
            remark(f"only {len(found)} of the {len(dataset.images)} images it lists are stored")
        for series in found:
            for sibling in {page.parent for page in series.pages if page is not None}:
                dataset.check_member(Path(sibling.filehandle.path), sibling.pages.first.description)
            facts = ome_xml.facts(dataset.images[int(series.name)], dataset.objectives)
            if file.is_imagej and not facts.channel_colours:  # as Micro-Manager stores them
                tables = imagej.colour_tables(file.imagej_metadata or {})
                if len(tables) == len(facts.channel_names) > 1:
                    facts.colour_tables = tables
            stack = _stack(*_levels(dataset.root, file, series), series.keyframe, facts)
            stacks.append(replace(stack, extras=replace(stack.extras, sources=dataset.files)))
    return stacks


def _is_picture_of_file(series: Any, number: int) -> bool:
    if series.kind in ("svs", "qpi") and series.name in _SLIDE_PHOTOGRAPHS:
        return True
    return bool(number and (series.keyframe.is_reduced or series.keyframe.is_mask))


def _read_other(path: Path) -> list[Stack]:
    with tifffile.TiffFile(path, is_mmstack=False, is_ome=False) as file:
        first = file.pages.first
        if not (first.is_imagej or first.is_stk):  # whose first page describes all planes
            _check_chain(file)
            if len(file.pages) <= _MOST_PAGES_COMPARED:
                file.is_uniform = False
        if _is_stopped_hyperstack(file):
            return [_read_stopped_hyperstack(path, file)]
        if first.is_imagej and not first.is_shaped and file.series[0].kind != "imagej":
            _check_chain(file)
            _check_imagej_fallback(file)
        stacks = []
        for number, series in enumerate(file.series):
            if _is_picture_of_file(series, number) or 0 in np.array(series.shape):
                continue
            facts = tiff_metadata.facts(file, series)
            if file.is_imagej:
                imagej.add_facts(facts, file)
            elif file.is_scanimage:
                scanimage.add_facts(facts, file)
            stacks.append(_stack(*_levels(path, file, series), series.keyframe, facts))
    return stacks


def read(path: Path) -> list[Stack]:
    with _without_log():
        with tifffile.TiffFile(path, is_lsm=False) as file:
            if not file.pages:
                raise FileFault("it is truncated: it has no pages")
            description = file.pages.first.description if file.is_ome else ""
        dataset = ome_set.of_tiff(path, description) if description else None
        stacks = _read_ome(dataset) if dataset else []
        if description and not stacks:
            remark("its OME metadata does not describe its pages, and is left out")
        return stacks or _read_other(path)


def read_companion(path: Path) -> list[Stack]:
    with _without_log():
        return _read_ome(ome_set.of_companion(path))
