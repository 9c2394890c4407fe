"""What a persisted Dataset holds. It is made again wherever a solve does not find it."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.column_choice import ColumnChoice
from ..support.notices import notice
from ..support.stamps import stamp_of
from ..tiles.base import PlacedTiles
from ..tiles.blas import one_blas_thread
from ..tiles.changes import checksums_of
from ..tiles.kept import KeptTiles
from ..tiles.layout import Position
from ..tiles.meter import Meter
from ..tiles.placement import place
from ..tiles.projection import Projection
from ..watching.monitor import Monitor, listener_for
from .cache import Cache
from .contents import FirstRead


@dataclass
class _Held:
    read: FirstRead
    where: tuple[Any, str | None]  # the client, and the device
    tiles: dict[Position, Any]  # of A itself, if there is room for them
    entry: tuple[str, ...]  # of the cache
    entry_stamp: str


class Persisted:
    def __init__(
        self,
        array: Any,
        paths: tuple[str, ...],
        stamp: str,
        cache: Cache | None,
        choice: ColumnChoice | None = None,
    ) -> None:
        """``stamp`` is that of the files at ``paths``."""
        self.array, self._paths, self._stamp, self._cache = array, paths, stamp, cache
        self._choice = choice
        self.stands_for = array  # or its chosen columns, once they are known
        self._held: _Held | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        given = self.array, self._paths, self._stamp, self._cache, self._choice
        return Persisted, given, {"stands_for": self.stands_for}

    def fill(
        self, client: Any, device: str | None, meter: Meter, progress: bool | None, label: str
    ) -> FirstRead:
        """Make the first read now."""
        monitor = Monitor(
            f"{label}: persist", progress, listener_for(client), None, meter, "am24 persist"
        )
        with monitor, one_blas_thread(), self.placed(client, device, meter) as (_, read):
            return read

    def rough_scores(self, client: Any, projection: Projection, tolerance: Floats) -> Floats | None:
        """From the packed copy, unless its rounding moves a typical score by over ``tolerance``."""
        with self.placed(client, None, Meter()) as (tiles, read):
            if read.copy is None or read.errors is None or tiles.resident:
                return None
            errors = read.errors if read.columns is None else read.errors[read.columns]
            moved = np.linalg.norm(projection.weights * errors[projection.columns], axis=1)
            if (moved > tolerance * np.sqrt(read.layout.shape[0])).any():
                return None
            return projection.on_tiles(read.chosen(KeptTiles(tiles, read.copy)))

    @contextmanager
    def placed(
        self, client: Any, device: str | None, meter: Meter
    ) -> Iterator[tuple[PlacedTiles, FirstRead]]:
        if stamp_of(self._paths) != self._stamp:
            raise OSError(f"{self._paths[0]} has changed since it was persisted; open it again")
        # With a cache, to load all of A would be the very read that it is to spare.
        is_streamed = self._cache is not None and not hasattr(self.array, "packed_reader")
        with closing(place(self.array, client, device, meter, self._paths, is_streamed)) as tiles:
            with self._lock:
                held = self._held = self._recalled(tiles, client) or self._made(tiles, client)
            try:
                yield tiles, held.read
            finally:
                held.tiles = tiles.held()  # they move when workers come and go

    def _recalled(self, tiles: PlacedTiles, client: Any) -> _Held | None:
        if (held := self._held) is None:
            return None
        if held.where != (client, tiles.device) or held.entry_stamp != stamp_of(held.entry):
            if not self._cache:
                notice("the data was persisted on another cluster or device, so it is read again")
            self._held = None
            return None
        if held.read.copy and not held.read.copy.parts:  # a scratch disk has failed
            return None
        tiles.take_over(held.read.layout, held.tiles)
        held.read.lend_to(tiles)
        if tiles.source.in_memory:
            checksums_of(tiles, "the array has changed since it was persisted; persist it again")
        return held

    def _made(self, tiles: PlacedTiles, client: Any) -> _Held:
        entry: Path | None = None
        if self._cache:
            read, entry = self._cache.first_read(tiles, self._choice)
        else:
            read = FirstRead.make(tiles, self._choice)
        if tiles.source.in_memory:
            checksums_of(tiles, "")
        read.lend_to(tiles)
        entries = (str(entry),) if entry else ()
        return _Held(read, (client, tiles.device), tiles.held(), entries, stamp_of(entries))
