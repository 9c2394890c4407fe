"""Matrices that stay on the service's workers between solves, as published Dask datasets."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dask.base import tokenize
from distributed import Lock

from ..io.locations import locate, redacted
from ..support.notices import notice, notices_to
from ..tiles.base import PlacedTiles
from ..tiles.nodes import naming_the_node
from ..tiles.on_cluster import ClusterTiles
from ..tiles.workers import await_workers, release_futures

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
    def keeping(self, tiles: PlacedTiles) -> Iterator[None]:
        """Give ``tiles`` those of an earlier solve, and keep them for a later one."""
        assert isinstance(tiles, ClusterTiles)
        with Lock(self._name):  # two jobs that begin together load one copy
            self._attach(tiles)
            tiles.settle()
            self._publish(tiles)
        try:
            yield
        finally:
            if self._client.status == "running":
                self._update(tiles)

    def _attach(self, tiles: ClusterTiles) -> None:
        for name, record in _records(self._client).items():
            if record["paths"] == self._paths and record["signature"] != self._signature:
                self._client.unpublish_dataset(name)
            elif name == self._name and record["tiles"]:
                tiles.take_over(record["layout"], dict(record["tiles"]))
            elif record["tiles"]:
                tiles.reserved += record["nbytes"]

    def _update(self, tiles: ClusterTiles) -> None:
        """Tiles move when workers come and go. A matrix that was released stays released."""
        record = self._client.get_dataset(self._name, default=None)
        if record and any(future.status == "error" for future in tiles.futures.values()):
            self._client.unpublish_dataset(self._name)
        elif record and record["signature"] == self._signature:
            self._publish(tiles)

    def _publish(self, tiles: ClusterTiles) -> None:
        record = {
            "paths": self._paths,
            "signature": self._signature,
            "layout": tiles.layout,
            "nbytes": tiles.source.nbytes,
            "opened": self._opened,
            "tiles": list(tiles.futures.items()),
        }
        self._client.publish_dataset(record, name=self._name, override=True)


def resident_files(client: Any) -> dict[str, int]:
    """The bytes that each file holds on the workers."""
    return {r["paths"][0]: r["nbytes"] for r in _records(client).values() if r["tiles"]}


def release_files(client: Any, where: str | None) -> list[str]:
    released = []
    for name, record in _records(client).items():
        if where is None or any(Path(path).is_relative_to(where) for path in record["paths"]):
            client.unpublish_dataset(name)
            released.append(record["paths"][0])
    return released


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
    stamps: list[Any] = []
    for where in paths:
        if "://" in where:
            system, root = locate(where).filesystem()
            system.invalidate_cache()
            stamps.append(str(sorted(system.find(root, detail=True).items())))
            continue
        inside = (Path(folder, name) for folder, _, names in os.walk(where) for name in names)
        for file in filter(Path.exists, sorted([Path(where), *inside])):
            status = file.stat()
            stamps.append((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return str(tokenize(repr(stamps)))
