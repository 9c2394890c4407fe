"""Matrices that stay on the service's workers between solves, as published Dask datasets."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from dask.base import tokenize
from distributed import Lock

from ..first_read.contents import FirstRead
from ..io.locations import locate, redacted
from ..support.notices import notice, notices_to
from ..support.stamps import stamp_of
from ..tiles.base import PlacedTiles
from ..tiles.nodes import naming_the_node
from ..tiles.on_cluster import ClusterTiles, OnWorker
from ..tiles.waiting import await_workers
from ..tiles.workers import release_futures

_PREFIX, _SERVICE = "am24-matrix-", "am24-service"


def mark_as_service(client: Any) -> None:
    client.set_metadata(_SERVICE, True)


def is_service(client: Any) -> bool:
    return bool(client.get_metadata(_SERVICE, False))


class Resident:
    """One matrix, known by its files and by how they are read."""

    def __init__(self, client: Any, paths: tuple[str, ...], how: object) -> None:
        self._client, self._paths = client, tuple(map(redacted, paths))
        self._name = _PREFIX + tokenize(self._paths, how)
        self._signature = _signature(paths)

    @contextmanager
    def opened(self, opener: Callable[[], Any]) -> Iterator[Any]:
        """Opened once, on a worker: parsing a text file costs more than solving it."""
        key = f"am24-open-{tokenize(self._name, self._signature)}"
        self._opened = self._client.submit(_with_notices, opener, key=key)
        try:
            await_workers(self._client, lambda: None)
            data, notices = self._opened.result()
            for message in notices:
                notice(message)
            yield data
        finally:
            release_futures([self._opened])

    @contextmanager
    def keeping(self, tiles: PlacedTiles, with_copy: bool) -> Iterator[FirstRead | None]:
        """Give ``tiles`` those of an earlier solve, and keep them for a later one.

        Of a matrix that is too large for that, the first read is kept, with its packed copy.
        """
        assert isinstance(tiles, ClusterTiles)
        with Lock(self._name):  # two jobs that begin together load one copy
            self._attach(tiles)
            tiles.settle()
            read = self._first_read()
            if read and tiles.resident and read.layout != tiles.layout:
                read = None  # workers have come since, and A itself is now kept
            if read is None and with_copy and not tiles.resident:
                read = FirstRead.make(tiles)
            if read:
                read.lend_to(tiles)
            self._publish(tiles, read)
        try:
            yield read
        finally:
            if self._client.status == "running":
                self._update(tiles, read)

    def _first_read(self) -> FirstRead | None:
        if not (record := self._client.get_dataset(_first_read_of(self._name), default=None)):
            return None
        read: FirstRead = record["read"]
        if read.copy:
            parts = {at: OnWorker(future, home) for at, future, home in record["parts"]}
            read = replace(read, copy=replace(read.copy, parts=parts))
        return read

    def _attach(self, tiles: ClusterTiles) -> None:
        for name, record in _records(self._client).items():
            if record["paths"] == self._paths and record["signature"] != self._signature:
                _forget(self._client, name)
            elif name == self._name and record["tiles"]:
                tiles.take_over(record["layout"], dict(record["tiles"]))
            elif name != self._name:
                tiles.reserved += record["nbytes"]

    def _update(self, tiles: ClusterTiles, read: FirstRead | None) -> None:
        """Tiles move when workers come and go. A matrix that was released stays released."""
        record = self._client.get_dataset(self._name, default=None)
        if record and any(future.status == "error" for future in tiles.futures.values()):
            _forget(self._client, self._name)
        elif record and record["signature"] == self._signature:
            self._publish(tiles, read)

    def _publish(self, tiles: ClusterTiles, read: FirstRead | None) -> None:
        copy = read.copy if read else None
        if read and (copy is None or copy.parts):  # else a scratch disk has failed
            # Apart, since only this matrix's jobs need so much. Dask must see the futures.
            parts = [(at, one.future, one.home) for at, one in copy.parts.items()] if copy else []
            kept = {"read": replace(read, copy=copy and replace(copy, parts={})), "parts": parts}
            self._client.publish_dataset(kept, name=_first_read_of(self._name), override=True)
        else:
            self._client.unpublish_dataset(_first_read_of(self._name))
        in_memory = copy.nbytes if copy and not copy.on_disk else 0
        record = {
            "paths": self._paths,
            "signature": self._signature,
            "layout": tiles.layout,
            "nbytes": tiles.source.nbytes * bool(tiles.futures) + in_memory,
            "copy_bytes": copy.nbytes if copy else 0,
            "opened": self._opened,
            "tiles": list(tiles.futures.items()),
        }
        self._client.publish_dataset(record, name=self._name, override=True)


def resident_files(client: Any) -> dict[str, int]:
    """The bytes that each file, or its packed copy, holds on the workers."""
    sizes = {r["paths"][0]: r["nbytes"] or r["copy_bytes"] for r in _records(client).values()}
    return {path: nbytes for path, nbytes in sizes.items() if nbytes}


def release_files(client: Any, where: str | None) -> list[str]:
    released = []
    for name, record in _records(client).items():
        if where is None or any(Path(path).is_relative_to(where) for path in record["paths"]):
            _forget(client, name)
            released.append(record["paths"][0])
    return released


def _first_read_of(name: str) -> str:
    return f"am24-first-read-{name.removeprefix(_PREFIX)}"


def _forget(client: Any, name: str) -> None:
    client.unpublish_dataset(name)
    client.unpublish_dataset(_first_read_of(name))


def _records(client: Any) -> dict[str, Any]:
    names = [name for name in client.list_datasets() if str(name).startswith(_PREFIX)]
    records = {name: client.get_dataset(name, default=None) for name in names}
    return {name: record for name, record in records.items() if record}


def _with_notices(opener: Callable[[], Any]) -> tuple[Any, list[str]]:
    notices: list[str] = []
    with notices_to(notices.append), naming_the_node():
        return opener(), notices


def _signature(paths: tuple[str, ...]) -> str:
    """Changes when any file does. It reads directories, and no data."""
    stamps = [stamp_of(paths)]
    for system, root in (locate(where).filesystem() for where in paths if "://" in where):
        system.invalidate_cache()
        stamps.append(str(sorted(system.find(root, detail=True).items())))
    return str(tokenize(stamps))
