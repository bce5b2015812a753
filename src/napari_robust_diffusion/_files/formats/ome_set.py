"""Finding the files of an OME-TIFF dataset, also when they have been renamed.

tifffile fills the planes of a file that it cannot find with zeros. So it is handed XML in which
every link has been checked, and every image is named by its number.
"""

import copy
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ..faults import FileFault, parsing, remark
from ..names import READERS, suffix_of

_ROOT_UUID = re.compile(r"<(?:\w+:)?OME\b[^>]*?\sUUID=[\"']([^\"']+)")
_MOST_PLANES = 1 << 25


@dataclass(frozen=True)
class Dataset:
    root: Path  # the TIFF to open
    xml: str
    images: list[Element]
    objectives: list[Element]
    files: tuple[Path, ...]
    uuids: dict[Path, str]
    own_uuid: str | None  # of the XML

    def check_member(self, path: Path, description: str) -> None:
        """A file of the right name may come from another acquisition."""
        expected = self.uuids.get(path.resolve())
        own = _uuid_in(description)
        if expected and own not in (None, expected, self.own_uuid):
            raise FileFault(f"{path.name} belongs to another OME-TIFF dataset: its UUID differs")


def _uuid_in(description: str) -> str | None:
    match = _ROOT_UUID.search(description)
    return match and match[1]


def _description(path: Path) -> str:
    with tifffile.TiffFile(path) as file:
        return str(file.pages.first.description)


def _by_uuid(folder: Path) -> dict[str | None, Path]:
    found = {}
    for path in sorted(folder.iterdir()):
        if READERS.get(suffix_of(path)) == "tiff.read":
            with suppress(OSError, ValueError, IndexError):  # not one of the set, then
                found[_uuid_in(_description(path))] = path
    found.pop(None, None)
    return found


def _beside(path: Path, name: str) -> Path | None:
    """Some programs write the whole path that the file had on the microscope."""
    candidates = (path.parent / name, path.parent / PureWindowsPath(name).name)
    return next((each for each in candidates if each.is_file()), None)


def _identity(link: Element) -> tuple[str, str]:
    return (link.text or "").strip(), link.get("FileName", "")


def _locate(root: Element, path: Path, is_tiff: bool) -> dict[tuple[str, str], Path | None]:
    """The file for each link, or None. `path` holds the XML."""
    links = dict.fromkeys(map(_identity, root.iterfind(".//{*}TiffData/{*}UUID")))
    own = root.get("UUID")
    if is_tiff and len(links) == 1 and not own:
        return dict.fromkeys(links, path)
    files = {(uuid, name): _beside(path, name) for uuid, name in links}
    # Names come first if this file is among them, since some programs give all files one UUID.
    if is_tiff and path not in files.values():
        files |= {link: path for link in links if link[0] == own}
    if None in files.values():
        renamed = _by_uuid(path.parent)
        files = {link: file or renamed.get(link[0]) for link, file in files.items()}
    lost = [link for link, file in files.items() if file is None]
    if is_tiff and len(lost) == 1 and path not in files.values() and (not own or len(links) == 1):
        files[lost[0]] = path  # nothing else says which link is this file
    return files


def _check_size(image: Element) -> None:
    for pixels in image.iterfind("{*}Pixels"):
        counts = [math.prod(int(pixels.attrib[f"Size{letter}"]) for letter in "ZCT")]
        counts += [int(data.get("PlaneCount", 1)) for data in pixels.iterfind("{*}TiffData")]
        if max(counts) > _MOST_PLANES:
            raise FileFault(f"its header claims {max(counts):,} planes, far more than it holds")


def _whole_images(root: Element, files: dict[tuple[str, str], Path | None]) -> list[Element]:
    """One position of a set may be copied without the others, but not half a volume."""
    whole, absent = [], []
    for image in root.findall("{*}Image"):
        _check_size(image)
        links = set(map(_identity, image.iterfind(".//{*}TiffData/{*}UUID")))
        lost = sorted(name or uuid for uuid, name in links if files[uuid, name] is None)
        if lost and len(lost) < len(links):
            raise FileFault(f"it is one of a set of files, of which {lost[0]} is missing")
        if lost:
            absent += lost
            root.remove(image)
        else:
            whole.append(image)
    if absent and not whole:
        raise FileFault(f"it is one of a set of files, of which {absent[0]} is missing")
    if absent:
        remark(f"the images in {', '.join(absent[:3])} and any other missing file are left out")
    return whole


def _dataset(root: Element, path: Path, is_tiff: bool, opened: Path) -> Dataset:
    files = _locate(root, path, is_tiff)
    with parsing("OME-XML"):
        images = _whole_images(root, files)
    members = [file for file in files.values() if file is not None]
    if not (is_tiff or members):
        raise FileFault(f"{path.name} names no TIFF file")
    first = path if is_tiff else members[0]
    checked = copy.deepcopy(root)
    checked.set("UUID", str(first))
    for number, image in enumerate(checked.iterfind("{*}Image")):
        image.set("Name", str(number))
        for link in image.iterfind(".//{*}TiffData/{*}UUID"):
            file = str(files[_identity(link)])
            link.text = file
            link.set("FileName", file)
    return Dataset(
        first,
        ElementTree.tostring(checked, encoding="unicode"),
        images,
        root.findall("{*}Instrument/{*}Objective"),
        tuple(dict.fromkeys([opened, path, *members])),
        {file.resolve(): uuid for (uuid, _), file in files.items() if file is not None},
        root.get("UUID"),
    )


def of_companion(path: Path, opened: Path | None = None) -> Dataset:
    return _dataset(ElementTree.fromstring(path.read_bytes()), path, False, opened or path)


def _metadata_file(path: Path, pointer: Element) -> Path:
    name, uuid = pointer.get("MetadataFile", ""), pointer.get("UUID")
    if found := _beside(path, name):
        return found
    for companion in sorted(path.parent.glob("*.ome")):
        if uuid and _uuid_in(companion.read_text(encoding="utf-8", errors="replace")) == uuid:
            return companion
    if found := _by_uuid(path.parent).get(uuid):
        return found
    raise FileFault(f"it is one of a set of files, whose metadata file {name} is missing")


def of_tiff(path: Path, description: str) -> Dataset | None:
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return None
    pointer = root.find("{*}BinaryOnly")
    if pointer is None:
        return _dataset(root, path, True, path) if root.find("{*}Image") is not None else None
    master = _metadata_file(path, pointer)
    if READERS.get(suffix_of(master)) != "tiff.read":
        return of_companion(master, path)
    return _dataset(ElementTree.fromstring(_description(master)), master, True, path)
