"""A Zarr at an http(s):// or s3:// address, through fsspec.

Zarr leaves out chunks that are empty, so "not found" means zeros. Nothing else may.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Any, NoReturn

import numpy as np
import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from ..._numerics.engine.blocks import Array
from ..faults import FileFault, cause, library
from ..stores import Box

_CONNECT_SECONDS, _SILENCE_SECONDS = 15, 60
_HTTP_ATTEMPTS = 3  # s3fs repeats its own requests
_PAUSE_SECONDS = 0.2


class RequestFailed(ConnectionError):
    pass


def _file_system(address: str, anonymous: bool) -> Any:
    if address.startswith("s3:"):
        # Chunks are fetched side by side already, and s3fs would first ask for each one's size.
        options = {"max_concurrency": 1, **({"anon": True} if anonymous else {})}
        return library("s3fs", "remote", "from S3").S3FileSystem(**options)
    aiohttp = library("aiohttp", "remote", "from the web")
    timeout = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
    fsspec = library("fsspec", "remote", "from the web")
    return fsspec.filesystem("http", client_kwargs={"timeout": timeout, "trust_env": True})


def _bounds(request: Any) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    return slice(
        request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None
    )


class _Remote(Store):
    """Holds only its address, so that it can travel to a cluster's workers."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, address: str, anonymous: bool) -> None:
        super().__init__(read_only=True)
        self._address = address
        self._anonymous = anonymous

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Remote) and other._address == self._address

    def fetch(self, key: str, part: slice = slice(None)) -> bytes | None:
        base, mark, query = self._address.partition("?")
        url = f"{base.rstrip('/')}/{key}{mark}{query}"
        files = _file_system(self._address, self._anonymous)
        try:
            content: bytes = files.cat_file(url, start=part.start, end=part.stop)
        except FileNotFoundError:
            return None
        except Exception as error:  # aiohttp's and botocore's share no base
            raise RequestFailed(f"The request for {url} failed: {cause(error)}") from error
        # A plain web server ignores the range, and sends a whole shard.
        if part.stop is not None:
            return content[part] if len(content) > part.stop - part.start else content
        return content[part] if part.start is not None and part.start < 0 else content

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        attempts = 1 if self._address.startswith("s3:") else _HTTP_ATTEMPTS
        for left in reversed(range(attempts)):
            try:
                content = await asyncio.to_thread(self.fetch, key, _bounds(byte_range))
                break
            except RequestFailed as error:
                if not left or 400 <= getattr(error.__cause__, "status", 0) < 429:
                    raise
                await asyncio.sleep(_PAUSE_SECONDS)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.fetch, key) is not None

    def _refuse(self, prefix: str = "") -> NoReturn:
        raise NotImplementedError("An address can be read from, but not listed or written to.")

    async def set(self, key: str, value: Any) -> None:
        self._refuse()

    async def delete(self, key: str) -> None:
        self._refuse()

    def list(self) -> AsyncIterator[str]:
        self._refuse()

    list_prefix = list_dir = _refuse


def _open(address: str, anonymous: bool) -> Any:
    try:
        return zarr.open(_Remote(address, anonymous), mode="r")
    except FileNotFoundError as error:  # zarr's own derive from it
        raise FileFault(
            "there is no Zarr at this address, and no other format opens by one"
        ) from error


def open_zarr(address: str) -> Any:
    try:
        return _open(address, anonymous=False)
    except RequestFailed as error:
        if not address.startswith("s3:"):
            raise
        from botocore.exceptions import NoCredentialsError

        if not isinstance(error.__cause__, NoCredentialsError):
            raise
    return _open(address, anonymous=True)  # public buckets need none


def read_box(array: Any, box: Box) -> Array:
    pixels = np.asarray(array[box])
    if not pixels.any():  # perhaps every request now ends in "not found"
        name = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
        if array.store.fetch(f"{array.path}/{name}".lstrip("/")) is None:
            raise FileFault("it is no longer at its address")
    return pixels
