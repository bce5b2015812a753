"""The frames of one DICOM file: where each lies, and its pixels."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np

from ..._numerics.engine.blocks import Array
from ..extras import Range, display_range
from ..faults import FileFault, library, parsing
from ..stamps import Stamp

_PIXEL_ELEMENTS = (0x7FE00010, 0x7FE00008, 0x7FE00009)  # integer, float and double
_DEFERRED_BYTES = 4096
_UNDEFINED_LENGTH = 0xFFFFFFFF
_SEQUENCE_END = b"\xfe\xff\xdd\xe0"
_TAIL_BYTES = 1 << 16
# By the end of the transfer syntax. pydicom needs plugins for these, one of them under the GPL.
_CODECS = {
    **dict.fromkeys(("51", "57", "70"), "jpeg8_decode"),
    **dict.fromkeys(("80", "81"), "jpegls_decode"),
    **dict.fromkeys(("90", "91", "201", "202", "203"), "jpeg2k_decode"),
}
_JPEG_SYNTAX = "1.2.840.10008.1.2.4."
_MOSAICS = {"MOSAIC", "VFRAME"}  # as Siemens and United Imaging call them
_OTHER_SPACINGS = ("ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing")
_CENTIMETRES = 3  # the code of an ultrasound region's unit
_TIME = re.compile(r"(?:\d{8})?(\d\d)(\d\d)(\d\d(?:\.\d+)?)(?:[+-]\d{4})?")
_HEADERS_KEPT = 4


@dataclass(frozen=True, eq=False)
class Frame:
    stamp: Stamp
    index: int
    series: tuple[Any, ...]  # what must agree for frames to be one image
    time_point: float  # 0 if the file does not say
    instance: float
    clocks: tuple[float | None, ...]  # ms since midnight and since the trigger, where known
    refusal: str  # why its layout cannot be read, if it cannot
    name: str
    position: Array | None  # of the first pixel, in mm, LPS
    directions: Array | None  # of the rows and of the columns
    pixel_spacing: tuple[float, ...]  # Y, X
    slice_spacing: float | None
    is_slice: bool  # with no position, whether its neighbours follow in space rather than in time
    interval: float | None  # ms
    rescale: tuple[float, float]
    window: Range | None
    white_is_zero: bool

    @property
    def order(self) -> tuple[float, float]:
        """Its place among the frames at the same position."""
        return self.time_point, self.instance


def _pydicom() -> Any:
    return library("pydicom", "dicom", "DICOM files")


def _dataset(path: Path, defer_size: int | None = None) -> Any:
    pydicom = _pydicom()
    dataset = pydicom.dcmread(path, defer_size=defer_size, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:  # older than the preamble
        is_implicit, is_little = dataset.original_encoding
        uid = pydicom.uid
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


def _check_length(path: Path, dataset: Any, count: int) -> None:
    tag = next((tag for tag in _PIXEL_ELEMENTS if tag in dataset), None)
    if tag is None:
        raise FileFault(f"it is truncated: {path.name} describes an image and holds none")
    element = dataset.get_item(tag, keep_deferred=True)
    if dataset.file_meta.TransferSyntaxUID.is_deflated:
        return
    size = path.stat().st_size
    if element.length == _UNDEFINED_LENGTH:
        with path.open("rb") as file:
            file.seek(max(size - _TAIL_BYTES, element.value_tell))
            is_whole = _SEQUENCE_END in file.read() and count < size
    else:
        bits = count * dataset.Rows * dataset.Columns * dataset.BitsAllocated
        is_whole = bits <= 8 * element.length <= 8 * (size - element.value_tell)
    if not is_whole:
        raise FileFault(f"it is truncated: some pixels lie beyond the end of {path.name}")


def _value(dataset: Any, index: int, macro: str, keyword: str) -> Any:
    """An enhanced file keeps attributes in functional groups, for one frame or for all."""
    own = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    shared = dataset.get("SharedFunctionalGroupsSequence") or ()
    groups = [*own[index : index + 1], *shared]
    for holder in (*(item for group in groups for item in group.get(macro) or ()), dataset):
        if holder.get(keyword) not in (None, ""):
            return holder.get(keyword)
    return None


def _numbers(value: Any, count: int) -> Array | None:
    numbers = np.array([] if value is None else value, float, ndmin=1)
    return numbers[:count] if len(numbers) >= count and np.isfinite(numbers).all() else None


def _number(value: Any, default: Any = None) -> Any:
    numbers = _numbers(value, 1)
    return default if numbers is None else float(numbers[0])


def _pixel_spacing(dataset: Any, value: Callable[[str, str], Any]) -> tuple[float, ...]:
    """Return the spacing along Y and X in mm, from the first of the places that has it."""
    places = [value("PixelMeasuresSequence", "PixelSpacing"), *map(dataset.get, _OTHER_SPACINGS)]
    for region in dataset.get("SequenceOfUltrasoundRegions") or ():
        if {region.get(f"PhysicalUnits{a}Direction") for a in "YX"} == {_CENTIMETRES}:
            places.append([10 * abs(region.get(f"PhysicalDelta{a}") or 0) for a in "YX"])
    sizes = (_numbers(place, 2) for place in places)
    return next((tuple(each.tolist()) for each in sizes if each is not None and each.all()), ())


def _contrast(dataset: Any, value: Callable[[str, str], Any]) -> tuple[str, ...]:
    """Return what makes two frames at one place different images, and not two time points."""
    kind = value("MRImageFrameTypeSequence", "FrameType") or dataset.get("ImageType") or ()
    echo = _number(value("MREchoSequence", "EffectiveEchoTime") or dataset.get("EchoTime"), 0)
    return (
        f"{echo:012.2f}",
        str(dataset.get("EchoNumbers") or ""),
        str(value("MRImageFrameTypeSequence", "ComplexImageComponent") or ""),
        *map(str, np.atleast_1d(kind)[2:]),
    )


def _refusal(dataset: Any, count: int) -> str:
    if _MOSAICS & set(map(str, np.atleast_1d(dataset.get("ImageType") or ()))):
        return "a mosaic, whose slices lie side by side in one picture; convert it with dcm2niix"
    if "TotalPixelMatrixRows" in dataset and count > 1:
        return "a slide whose frames are tiles; convert it to OME-TIFF with Bio-Formats' bfconvert"
    return ""


def _time_of_day(text: Any) -> float | None:
    """Return the ms since midnight of a time HHMMSS.FFFFFF, which may follow a date."""
    found = _TIME.fullmatch(str(text or "").strip())
    return found and 1000 * (3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]))


def _stated_interval(dataset: Any, value: Callable[[str, str], Any]) -> float | None:
    if interval := _number(dataset.get("TemporalResolution")):
        return float(interval)
    # Echo-planar imaging takes a whole volume in each repetition.
    is_echo_planar = "EP" in (dataset.get("ScanningSequence") or ())
    if is_echo_planar or dataset.get("EchoPlanarPulseSequence") == "YES":
        return _number(value("MRTimingAndRelatedParametersSequence", "RepetitionTime"))
    return None


def _frame(dataset: Any, stamp: Stamp, index: int, count: int) -> Frame:
    value = partial(_value, dataset, index)
    directions = _numbers(value("PlaneOrientationSequence", "ImageOrientationPatient"), 6)
    directions = directions.reshape(2, 3) if directions is not None and directions.any() else None
    position = _numbers(value("PlanePositionSequence", "ImagePositionPatient"), 3)
    between = _number(value("PixelMeasuresSequence", "SpacingBetweenSlices"))
    if count > 1 and "PerFrameFunctionalGroupsSequence" not in dataset and position is not None:
        offsets = _numbers(dataset.get("GridFrameOffsetVector"), count)  # as in dose grids
        offset = index * (between or 0) if offsets is None else offsets[index] - offsets[0]
        normal = np.eye(3)[2] if directions is None else np.cross(*directions)
        position = position + offset * normal
    pixel_spacing = _pixel_spacing(dataset, value)
    centre = _number(value("FrameVOILUTSequence", "WindowCenter"), math.nan)
    width = _number(value("FrameVOILUTSequence", "WindowWidth"), math.nan)
    interval = _number(dataset.get("FrameTime"))
    if interval is None and count > 1 and "FrameTimeVector" in dataset:
        gaps = _numbers(dataset.FrameTimeVector, count)
        interval = None if gaps is None else float(gaps[1:].mean())
    acquired = value("FrameContentSequence", "FrameAcquisitionDateTime")
    number = _number(dataset.get("SeriesNumber"), 0)
    return Frame(
        stamp=stamp,
        index=index,
        series=(
            number,
            str(dataset.get("SeriesInstanceUID")),
            str(dataset.get("PhotometricInterpretation")),
            dataset.Rows,
            dataset.Columns,
            () if directions is None else tuple(directions.round(2).flat),
            tuple(np.round(pixel_spacing, 3)),
            str(stamp.path) if count > 1 and position is None else "",  # each clip on its own
            _contrast(dataset, value),
        ),
        time_point=_number(value("FrameContentSequence", "TemporalPositionIndex"))
        or _number(dataset.get("TemporalPositionIdentifier"), 0),
        instance=_number(dataset.get("InstanceNumber"), 0),
        clocks=(
            _time_of_day(acquired or dataset.get("AcquisitionTime")),
            _number(dataset.get("TriggerTime")),
        ),
        refusal=_refusal(dataset, count),
        name=f"{number:g} {dataset.get('SeriesDescription') or ''}".strip(),
        position=position,
        directions=directions,
        pixel_spacing=pixel_spacing,
        slice_spacing=between or _number(value("PixelMeasuresSequence", "SliceThickness")),
        is_slice=interval is None and (count == 1 or between is not None),
        interval=interval or _stated_interval(dataset, value),
        rescale=(
            _number(value("PixelValueTransformationSequence", "RescaleSlope"))
            or _number(dataset.get("DoseGridScaling"), 1.0),
            _number(value("PixelValueTransformationSequence", "RescaleIntercept"), 0.0),
        ),
        window=display_range(centre - width / 2, centre + width / 2),
        white_is_zero=dataset.get("PhotometricInterpretation") == "MONOCHROME1",
    )


def frames_in(path: Path) -> Iterator[Frame]:
    """None, if it is a report or the like."""
    stamp = Stamp.of(path)
    dataset = _dataset(path, _DEFERRED_BYTES)
    with parsing(f"DICOM header in {path.name}"):
        if "Rows" not in dataset:
            storage = dataset.get("SOPClassUID", dataset.file_meta.get("MediaStorageSOPClassUID"))
            if storage is None or "Image Storage" in _pydicom().uid.UID(str(storage)).name:
                raise FileFault(f"it is truncated, or {path.name} is not a DICOM file")
            return
        count = int(dataset.get("NumberOfFrames") or 1)
        _check_length(path, dataset, count)
        yield from [_frame(dataset, stamp, index, count) for index in range(count)]


@lru_cache(_HEADERS_KEPT)
def _header(stamp: Stamp) -> tuple[Any, Any]:
    """Return a file's header and its pixels' element. A long header serves many frames."""
    header = _dataset(stamp.path, _DEFERRED_BYTES)
    tag = next(tag for tag in _PIXEL_ELEMENTS if tag in header)
    return header, header.get_item(tag, keep_deferred=True)


def _decoded(dataset: Any, file: BinaryIO, index: int, codec: str) -> Array:
    count = int(dataset.get("NumberOfFrames") or 1)
    content = _pydicom().encaps.get_frame(file, index, number_of_frames=count)
    pixels = getattr(imagecodecs, codec)(content).astype(f"u{-(-dataset.BitsAllocated // 8)}")
    if not dataset.PixelRepresentation:
        return pixels
    unused = dataset.BitsAllocated - dataset.BitsStored  # shifting back spreads the sign
    return (pixels << unused).view(f"i{pixels.itemsize}") >> unused


def _stored(frame: Frame, header: Any, element: Any) -> Array:
    pydicom = _pydicom()
    syntax = header.file_meta.TransferSyntaxUID
    if syntax.is_deflated:
        return pydicom.pixels.pixel_array(header, index=frame.index)
    with frame.stamp.path.open("rb") as file:
        file.seek(element.value_tell)
        if codec := _CODECS.get(str(syntax).removeprefix(_JPEG_SYNTAX)):
            return _decoded(header, file, frame.index, codec)
        options = pydicom.pixels.as_pixel_options(
            header,
            pixel_keyword=pydicom.datadict.keyword_for_tag(element.tag),
            pixel_vr=element.VR or "OW",
        )
        return pydicom.pixels.get_decoder(syntax).as_array(file, index=frame.index, **options)[0]


def pixels_of(frame: Frame) -> Array:
    """Return the stored pixels, with palettes and tables looked up, and colours as RGB."""
    pydicom = _pydicom()
    frame.stamp.check()
    header, element = _header(frame.stamp)
    pixels = _stored(frame, header, element)
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        pixels = pydicom.pixels.apply_color_lut(pixels, header)
    elif header.get("ModalityLUTSequence"):
        pixels = pydicom.pixels.apply_modality_lut(pixels, header)
    frame.stamp.check()
    return np.asarray(pixels)
