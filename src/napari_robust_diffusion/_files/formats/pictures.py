"""PNG and JPEG. Pillow reads their metadata, and imagecodecs their pixels, which keeps 16 bits."""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from ..._numerics.engine.blocks import Array
from ..extras import Extras
from ..faults import FileFault, cause, optional, remark
from ..losses import Fact
from ..stack import Stack, calibrated, rearranged, recipe_in, step, with_known_axes
from ..stores import in_memory
from ..target import Target
from . import exif, npy

_RECIPE_KEY = "robust-diffusion"
_CALIBRATED_KEY = "robust-diffusion pixel size"  # says that pHYs is no print resolution
_GREY_AND_ALPHA = ("grey", "alpha")
_BEST_COMPRESSION = 10_000
_HEADER_END = 33  # the signature and IHDR
_FINEST_PRINT = 2540  # dots per inch; up to here a resolution describes paper or screens
_METRES_PER_INCH = 0.0254
_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"


def _check_size(image: Any, content: bytes) -> None:
    if image.width * image.height > _BEST_COMPRESSION * len(content):
        raise FileFault(
            f"its header claims {image.height} × {image.width} pixels, far more than it holds"
        )


def _orientation(block: bytes | None) -> Any:
    tags = Image.Exif()
    with optional("EXIF block"):
        try:
            tags.load(block or b"")
        except (SyntaxError, struct.error) as error:
            raise ValueError(cause(error)) from error
    return tags.get(exif.ORIENTATION)


def _picture(path: Path, pixels: Array, info: dict[str, Any], frames: str = "") -> list[Stack]:
    samples = pixels.shape[len(frames) + 2 :]
    axes = frames + {(): "YX", (2,): "YXC"}.get(samples, "YXS")
    steps = {}
    dpi = info.get("dpi", (0, 0))
    if min(dpi) > (0 if _CALIBRATED_KEY in info else _FINEST_PRINT):
        per_metre = [round(each / _METRES_PER_INCH) for each in dpi]
        steps = {a: (1e6 / n, "um") for a, n in zip("XY", per_metre, strict=True)}
    code = _orientation(info.get("exif"))
    stack = calibrated(
        exif.upright(in_memory(pixels, path), axes, code),
        axes,
        exif.upright_by_axis(steps, axes, code),
        channel_names=_GREY_AND_ALPHA if "C" in axes else (),
        recipe=recipe_in(info.get(_RECIPE_KEY)),
        extras=Extras(icc_profile=info.get("icc_profile"), gamma=info.get("gamma")),
    )
    return [stack]


def read_png(path: Path) -> list[Stack]:
    content = path.read_bytes()
    if not content.startswith(b"\x89PNG"):
        raise FileFault("it is not a PNG file")
    if b"IEND" not in content:
        raise FileFault("it is truncated")
    image: Any = PngImagePlugin.PngImageFile(io.BytesIO(content))
    _check_size(image, content)
    if "exif" not in image.info and b"eXIf" in content:
        image.load()  # it may follow the pixels
    if image.n_frames > 1:
        return _picture(path, imagecodecs.apng_decode(content), image.info, frames="T")
    return _picture(path, imagecodecs.png_decode(content), image.info)


def read_jpeg(path: Path) -> list[Stack]:
    content = path.read_bytes()
    if not content.startswith(b"\xff\xd8"):
        raise FileFault("it is not a JPEG file")
    stream = io.BytesIO(content)
    try:
        image = JpegImagePlugin.JpegImageFile(stream)
    except SyntaxError:  # 12 bits, which only imagecodecs reads
        image = None
        first_scan = content.rfind(_START_OF_SCAN)
    else:
        first_scan = stream.tell()
        _check_size(image, content)
    # The decoder would fill in grey. A thumbnail may come before the scan, and a video after it.
    if content.find(_END_OF_IMAGE, first_scan) < 0:
        raise FileFault("it is truncated")
    info: dict[Any, Any] = {} if image is None else image.info
    info["dpi"] = info.get("dpi", (0, 0)) if info.get("jfif_unit") else (0, 0)
    if image is not None and image.mode == "CMYK":
        remark("its CMYK colours are converted to RGB, without a colour profile")
        return _picture(path, np.asarray(image.convert("RGB")), {**info, "icc_profile": None})
    return _picture(path, imagecodecs.jpeg8_decode(content), info)


def _chunks(stack: Stack) -> tuple[list[tuple[bytes, bytes]], Fact]:
    chunks = []
    kept = Fact.ICC_PROFILE | Fact.GAMMA
    (x, _, unit), (y, _, _) = (step(stack, letter, "meter") for letter in "XY")
    if unit and all(1 <= 1 / size < 2**31 for size in (x, y)):
        chunks.append((b"pHYs", struct.pack(">IIB", round(1 / x), round(1 / y), 1)))
        chunks.append((b"tEXt", f"{_CALIBRATED_KEY}\0pHYs".encode()))
        kept |= Fact.VOXEL_SIZE
    if stack.extras.icc_profile:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(stack.extras.icc_profile)))
    if stack.extras.gamma:
        chunks.append((b"gAMA", struct.pack(">I", round(stack.extras.gamma * 100_000))))
    if stack.recipe:
        chunks.append((b"tEXt", f"{_RECIPE_KEY}\0{stack.recipe.to_json()}".encode()))
    return chunks, kept


def create_png(path: Path, stack: Stack) -> Target:
    if stack.data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"PNG cannot hold {stack.data.dtype}. Convert to uint8 or uint16, or write a TIFF."
        )
    has_alpha = stack.channel_names == _GREY_AND_ALPHA
    samples = "C" if has_alpha else "S"
    stack = with_known_axes(stack, "YX" + samples, "PNG")
    stack = rearranged(stack, "YX" + (samples if samples in stack.axes else ""))
    if stack.data.shape[2:] > (4,):
        raise ValueError(f"PNG holds at most 4 samples, not {stack.data.shape[2]}. Write a TIFF.")
    pixels = npy.create(path.with_name("pixels"), stack)
    chunks, kept = _chunks(stack)

    def encode(_: Any) -> None:
        content = memoryview(imagecodecs.png_encode(np.load(pixels.store.path, mmap_mode="r")))
        with path.open("wb") as file:
            file.write(content[:_HEADER_END])
            for kind, body in chunks:
                PngImagePlugin.putchunk(file, kind, body)
            file.write(content[_HEADER_END:])

    return Target(
        pixels.data, pixels.store, kept | Fact.CHANNEL_NAMES if has_alpha else kept, encode
    )
