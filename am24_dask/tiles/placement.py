"""From an array to its tiles."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .base import PlacedTiles
from .meter import Meter
from .on_threads import LocalTiles
from .sources import Source, source_of
from .workers import memory_to_hold


def place(
    array: Any,
    client: Any,
    device: str | None,
    meter: Meter,
    paths: Iterable[str] = (),
    is_streamed: bool = False,
) -> PlacedTiles:
    """Plan the tiles. Nothing is read until the first pass.

    ``is_streamed`` keeps A out of memory, though it might fit.
    """
    source = source_of(array, may_be_packed=True)
    check_shape(source.array.shape)
    meter.count(source.passes)
    meter.nbytes = source.nbytes
    return tiles_of(source, client, device, meter, paths, is_streamed)


def needs(array: Any) -> dict[str, Any]:
    """How a solve would go about this matrix."""
    tiles = LocalTiles(source := source_of(array, may_be_packed=True), None, Meter())
    layout, stored = tiles.layout, getattr(array, "chunks", (1, 1))
    panels = "column panels" if layout.grid[0] == 1 else "tiles"
    return {
        "sparse": source.sparse,
        "bytes": int(source.nbytes),
        "chunks": None if stored == (1, 1) else [int(np.max(sizes)) for sizes in stored],
        "sweeps": "row panels" if layout.tall else panels,
        "tiles": len(layout.positions),
        "tile_shape": [max(sizes) for sizes in layout.chunks],
        "resident_here": bool(tiles.resident),
        "worker_memory": memory_to_hold(source.nbytes),
    }


def tiles_of(
    source: Source,
    client: Any,
    device: str | None,
    meter: Meter,
    paths: Iterable[str] = (),
    is_streamed: bool = False,
) -> PlacedTiles:
    if client is None:
        return LocalTiles(source, device, meter, is_streamed)
    from .on_cluster import ClusterTiles  # and with it Dask's slowest import

    return ClusterTiles(source, device, meter, client, paths, is_streamed)


def check_shape(shape: tuple[int, ...]) -> None:
    if 0 in shape:
        raise ValueError(f"the matrix is empty (shape {shape}); it needs rows and columns")
    if shape[0] == 1:
        raise ValueError(
            "the matrix has 1 sample, and a variance needs at least 2; "
            "transpose it if its samples are in columns"
        )
