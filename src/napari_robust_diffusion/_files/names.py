"""What kind of input a name stands for."""

import re
from collections.abc import Iterable
from pathlib import Path

from .._api.recipes.storage import StrPath

# By suffix, an adapter's module and function. They load on first use, which saves start-up time.
READERS = {
    **dict.fromkeys(
        (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8", ".tf2"), "tiff.read"
    ),
    **dict.fromkeys((".lsm", ".stk", ".svs", ".qptiff"), "tiff.read"),
    ".companion.ome": "tiff.read_companion",
    **dict.fromkeys((".ome.zarr", ".zarr"), "ome_zarr.read"),
    **dict.fromkeys((".mrc", ".map", ".rec", ".mrc.gz", ".map.gz", ".rec.gz"), "mrc.read"),
    **dict.fromkeys((".mrcs", ".mrcs.gz", ".st", ".ali"), "mrc.read_images"),
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.read"),
    **dict.fromkeys((".jpg", ".jpeg"), "pictures.read_jpeg"),
    ".png": "pictures.read_png",
    ".npy": "npy.read",
    ".nd2": "nikon.read",
    ".lif": "leica.read",
    ".czi": "zeiss.read",
    **dict.fromkeys((".ims", ".h5", ".hdf5", ".hdf", ".he5"), "hdf5.read"),
    **dict.fromkeys((".nxs", ".nx", ".nx5", ".nexus"), "hdf5.read"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom.read"),
    **dict.fromkeys((".nrrd", ".nhdr"), "teem.read"),
    **dict.fromkeys((".dm3", ".dm4"), "gatan.read"),
}
ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")

_PLANE_SUFFIXES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".npy")
_DICOM_PREAMBLE = 128
# An address that has been through Path has lost a slash, and on Windows has the others reversed.
_ADDRESS = re.compile(r"(https?|s3):[/\\]+(.+)", re.IGNORECASE)


def address_of(path: StrPath) -> str | None:
    match = _ADDRESS.fullmatch(str(path))
    return match and f"{match[1].lower()}://" + match[2].replace("\\", "/").rstrip("/")


def suffix_of(path: Path, table: Iterable[str] = READERS) -> str:
    """The longest suffix in the table that the name ends with, or an empty one."""
    return max((s for s in table if path.name.lower().endswith(s)), key=len, default="")


def stem_of(path: Path) -> str:
    if address := address_of(path):
        path = Path(address.partition("?")[0])
    name = path.absolute().name
    return name[: len(name) - len(suffix_of(path))]


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ZARR_METADATA)


def is_dicom(path: Path) -> bool:
    """Scanners often name their files by number alone."""
    if not path.is_file() or path.name == "DICOMDIR":
        return False
    if suffix := suffix_of(path):
        return READERS[suffix] == "dicom.read"
    with path.open("rb") as file:
        file.seek(_DICOM_PREAMBLE)
        return file.read(4) == b"DICM"


def is_image(path: Path) -> bool:
    return bool(suffix_of(path)) or is_zarr(path) or is_dicom(path)


def _visible(paths: Iterable[Path]) -> list[Path]:
    from natsort import natsorted

    visible = (path for path in paths if not path.name.startswith("."))
    return natsorted(visible, key=lambda path: str(path).lower())


def planes_in(folder: Path) -> list[Path]:
    """The files that a folder is read from: its DICOM files, or else its pictures."""
    files = _visible(folder.rglob("*") if (folder / "DICOMDIR").is_file() else folder.iterdir())
    pictures = [path for path in files if path.suffix.lower() in _PLANE_SUFFIXES]
    return [path for path in files if is_dicom(path)] or pictures
