"""Zarr from a plain web server, which may ignore ranges, hide absent files, or need a query."""

from typing import Any

from aiohttp import ClientResponseError
from fsspec.implementations.http import HTTPFileSystem
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, WrapperStore

from ..locations import Location
from .detection import ZARR_MARKS

_FORBIDDEN = 403


def web_store(where: Location) -> Any:
    path, _, query = where.url.partition("?")
    files = _FilesWithQuery(query=query, asynchronous=True, **where.storage)
    return _WebStore(FsspecStore(files, read_only=True, path=path.rstrip("/")))


class _FilesWithQuery(HTTPFileSystem):  # type: ignore[misc]
    """Zarr would put each key after the query."""

    def __init__(self, query: str, **options: Any) -> None:
        super().__init__(**options)
        self._query = query

    def encode_url(self, url: str) -> Any:
        return super().encode_url(f"{url}?{self._query}" if self._query else url)


class _WebStore(WrapperStore):  # type: ignore[misc]
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            content = await super().get(key, prototype, byte_range)
        except ClientResponseError as error:
            # A bucket that may not be listed says this of an absent file. So does one whose key
            # has expired, and then the chunks must not be taken for empty.
            if error.status == _FORBIDDEN and await self._is_readable(prototype):
                return None
            raise
        if content is None:
            return None
        # More than was asked for is the whole file.
        if isinstance(byte_range, SuffixByteRequest):
            return content[max(0, len(content) - byte_range.suffix) :]
        if (
            isinstance(byte_range, RangeByteRequest)
            and len(content) > byte_range.end - byte_range.start
        ):
            return content[byte_range.start : byte_range.end]
        return content

    async def _is_readable(self, prototype: Any) -> bool:
        for mark in ZARR_MARKS:
            try:
                if await super().get(mark, prototype) is not None:
                    return True
            except ClientResponseError:
                continue
        return False
