"""Versioned JSON for the frozen dataclasses that users keep: recipes and learned models."""

import errno
import json
import os
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

T = TypeVar("T")
StrPath = str | os.PathLike[str]
Migration = Callable[[dict[str, Any]], dict[str, Any]]

LARGEST_FILE = 16 << 20

_CANNOT_FLUSH = (errno.EINVAL, errno.ENOTSUP, errno.EBADF)  # on some network file systems


def _complaint(error: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "unexpected_keyword_argument":
        return f"unknown key {error['loc'][-1]!r} at {place}"
    return f"{place or 'the file'}: {error['msg'].removeprefix('Value error, ')}"


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    is_folder = path.is_dir()
    try:
        descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_FLUSH:
            raise
    finally:
        os.close(descriptor)


def format_name(path: StrPath) -> str:
    """Return the name of a file's format, or nothing if it is not one of ours."""
    try:
        with Path(path).open("rb") as file:
            return str(json.loads(file.read(LARGEST_FILE))["format"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return ""


@dataclass(frozen=True)
class Format(Generic[T]):
    """`migrations[v]` turns a document of version v into one of version v + 1."""

    kind: type[T]
    noun: str
    version: int
    migrations: Mapping[int, Migration] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"robust-diffusion {self.noun}"

    @cached_property
    def _adapter(self) -> Any:
        from pydantic import TypeAdapter

        return TypeAdapter(self.kind)

    def dumps(self, value: T, indent: int | None = 1) -> str:
        body = self._adapter.dump_python(value, mode="json")
        document = {"format": self.name, "version": self.version, **body}
        return json.dumps(document, indent=indent, allow_nan=False)

    def loads(self, text: str | bytes, origin: str = "The text") -> T:
        from pydantic import ValidationError

        if len(text) > LARGEST_FILE:
            raise ValueError(
                f"{origin} is larger than {LARGEST_FILE >> 20} MiB: not a {self.noun}."
            )
        try:
            # Given bytes, json detects UTF-8, -16 and -32, with or without a byte-order mark.
            document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{origin} is not a {self.noun}: it is not JSON ({error}).") from None
        found = document.pop("format", None) if isinstance(document, dict) else None
        if found != self.name:
            raise ValueError(
                f"{origin} is not a {self.noun}: its 'format' is {found!r}, not {self.name!r}."
            )
        version = document.pop("version", None)
        if type(version) is not int or version < 1:
            raise ValueError(
                f"{origin} needs a 'version' from 1 to {self.version}, not {version!r}."
            )
        if version > self.version:
            raise ValueError(
                f"{origin} has format version {version}, and this release reads up to "
                f"{self.version}. Upgrade napari-robust-diffusion."
            )
        for old in range(version, self.version):
            document = self.migrations[old](document)
        try:
            return self._adapter.validate_python(document, extra="forbid")
        except ValidationError as error:
            # An unknown key comes first: it is usually why another one is missing.
            errors = sorted(
                error.errors(), key=lambda e: e["type"] != "unexpected_keyword_argument"
            )
            listed = "; ".join(_complaint(each) for each in errors[:4])
            raise ValueError(f"{origin} is not a valid {self.noun}: {listed}") from None

    def save(self, value: T, path: StrPath, overwrite: bool) -> None:
        path = Path(path)
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")
        partial = path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
        try:
            partial.write_text(self.dumps(value) + "\n", encoding="utf-8")
            flush(partial)
            partial.replace(path)
        except OSError as error:
            raise type(error)(f"Cannot write {path}: {error.strerror}.") from error
        finally:
            partial.unlink(missing_ok=True)

    def load(self, path: StrPath) -> T:
        with Path(path).open("rb") as file:
            return self.loads(file.read(LARGEST_FILE + 1), str(path))
