"""Where a file is, here or at a URL. Its text shows no secret, and so may go into any message."""

import os
import re
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from ..support.extras import require
from ..support.files import PathLike
from ..support.importing import dask, fsspec

_USER, _QUERY = re.compile(r"(?<=://)[^/\s]*@"), re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*")


def redacted(text: str) -> str:
    """Without the user, the password and the query of any URL in it."""
    return "".join(_QUERY.sub(r"\1", _USER.sub("", text)))  # plain text, even of a Location


class Location(str):
    url: str
    storage: dict[str, Any]

    def __new__(cls, url: str, storage: dict[str, Any] | None = None) -> "Location":
        self = super().__new__(cls, redacted(url))
        self.url, self.storage = url, storage or {}
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Location, (self.url, self.storage)

    def __truediv__(self, name: str) -> "Location":
        return Location(self._with_path(f"{self._path}/{name}"), self.storage)

    @property
    def is_remote(self) -> bool:
        return "://" in self.url

    @property
    def name(self) -> str:
        return self._path.rpartition("/")[2]

    @property
    def parent(self) -> "Location | None":
        above = self._path.rpartition("/")[0]
        at_top = not above or above.endswith(":/")
        return None if at_top else Location(self._with_path(above), self.storage)

    def filesystem(self) -> tuple[Any, str]:
        if self.url.startswith("http"):
            require("aiohttp", "http")
        return fsspec.url_to_fs(self.url, **self.storage)  # type: ignore[no-any-return]

    def is_file(self) -> bool:
        if not self.is_remote:
            return Path(self).is_file()
        system, path = self.filesystem()
        if not system.isfile(path):
            return False
        # A web server answers for a directory with a page.
        return not (
            self.url.startswith("http") and system.info(path).get("mimetype") == "text/html"
        )

    def files(self) -> list["Location"]:
        """All below a directory, in natural order, without the hidden ones."""
        system, root = self.filesystem()
        try:
            names = [path.removeprefix(root).strip("/") for path in system.find(root)]
        except FileNotFoundError:
            return []
        shown = (name for name in names if name and not re.search(r"(^|/)\.", name))
        return [self / name for name in sorted(shown, key=dask.utils.natural_sort_key)]

    def open(self) -> IO[bytes]:
        """A file in which one can seek."""
        if not self.is_remote:
            return Path(self).open("rb")
        system, path = self.filesystem()
        if self.url.startswith("http") and not _serves_ranges(system, path):
            return BytesIO(system.cat_file(path))
        return system.open(path, "rb")  # type: ignore[no-any-return]

    def zipped(self, inner: str) -> "Location":
        """A folder within this zip archive."""
        protocol = self.url.partition("://")[0]
        if self.is_remote:
            return Location(f"zip://{inner}::{self.url}", {protocol: self.storage})
        return Location(f"zip://{inner}::file://{self.url}")

    @property
    def _path(self) -> str:
        path = re.split(r"\?|::", self.url)[0] if self.is_remote else self.url.replace(os.sep, "/")
        return path.rstrip("/")

    def _with_path(self, path: str) -> str:
        return path + self.url[len(self._path) :].lstrip("/")


def locate(source: PathLike, storage: dict[str, Any] | None = None) -> Location:
    """Absolute, since workers may have another working directory."""
    if isinstance(source, Location):
        return source
    where = os.fspath(source).removeprefix("file://")
    if "://" in where:
        return Location(where, storage)
    return Location(str(Path(where).expanduser().absolute()))


def _serves_ranges(system: Any, path: str) -> bool:
    try:
        with system.open(path, "rb", cache_type="none") as file:
            file.seek(1)
            file.read(1)
    except ValueError:
        return False
    return True
