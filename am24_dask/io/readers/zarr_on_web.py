"""Zarr from a plain web server, which may ignore ranges, hide absent files, or need a query."""

from http import HTTPStatus
from typing import Any

from aiohttp import ClientResponseError
from fsspec.implementations.http import HTTPFileSystem
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.storage import FsspecStore, WrapperStore

from ..locations import Location
from .detection import ZARR_MARKS

_NO_SUCH_FILE = "am24-no-such-file"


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
        plain = super().encode_url(url)  # a signed query must stay as it was written
        return type(plain)(f"{plain}?{self._query}", encoded=True) if self._query else plain


class _WebStore(WrapperStore):  # type: ignore[misc]
    hides_absent_files = False  # as far as has been seen

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            content = await super().get(key, prototype, byte_range)
        except ClientResponseError as error:
            if error.status == HTTPStatus.FORBIDDEN and await self._forbids_only_absent_files(
                prototype
            ):
                self.hides_absent_files = True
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

    async def _forbids_only_absent_files(self, prototype: Any) -> bool:
        """As a bucket does that may not be listed; and not one whose key has expired."""
        answers = [await self._status(key, prototype) for key in (_NO_SUCH_FILE, *ZARR_MARKS)]
        return answers[0] == HTTPStatus.FORBIDDEN and HTTPStatus.OK in answers[1:]

    async def _status(self, key: str, prototype: Any) -> int:
        try:
            content = await super().get(key, prototype)
        except ClientResponseError as error:
            return int(error.status)
        return HTTPStatus.NOT_FOUND if content is None else HTTPStatus.OK
