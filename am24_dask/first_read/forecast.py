"""What the default method will make of a matrix on this machine, before any of it is read."""

from typing import Any

import numpy as np

from ..core.variances import Variance
from ..tiles.kept import KeptTiles
from ..tiles.meter import Meter
from ..tiles.on_threads import LocalTiles
from ..tiles.sources import source_of
from .packed_copy import copy_bytes
from .prepare import needs_copy

_STREAMING = 7  # reads that a search without a copy typically takes
_SOME_COLUMNS = 0.1


def forecast(array: Any) -> dict[str, Any]:
    """The copy's size and place, and the reads of the input, under L2 variance."""
    tiles = LocalTiles(source := source_of(array, may_be_packed=True), None, Meter())
    nbytes, reads = copy_bytes(tiles), 2.0
    if source.packed:
        nbytes, place, reads = source.nbytes, "input", _STREAMING
    elif not needs_copy(tiles, Variance.L2):
        nbytes, place = 0, "unneeded"
    elif (kept := KeptTiles.if_room(tiles, lambda tile: tile, nbytes)) is None:
        place, reads = "nowhere", _STREAMING
    else:
        place = "disk" if kept.holding.on_disk else "memory"
        is_exact = np.dtype(array.dtype).itemsize == 1
        reads = 1 if is_exact else 1 + _SOME_COLUMNS if source.reads_columns else 2
    return {"copy_bytes": int(nbytes), "copy_place": place, "reads": 1 if tiles.resident else reads}
