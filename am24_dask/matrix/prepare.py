"""From an array to a Matrix."""

from typing import Any

import numpy as np
from distributed import Client

from ..core.moments import Preparation
from .base import Columns, Matrix, Meter
from .centring import Centring
from .cluster_tiles import ClusterTiles
from .sources import source_of
from .survey import Wishes, survey
from .tall import TallMatrix
from .tiled import column_capacity
from .tiles import LocalTiles, Tiles
from .wide import WideMatrix


def place(array: Any, client: Client | None, device: str | None, meter: Meter) -> Tiles:
    """Plan the tiles. Nothing is read until the first pass."""
    source = source_of(array)
    check_shape(source.array.shape)
    meter.passes, meter.nbytes = source.passes, source.nbytes
    if client is None:
        return LocalTiles(source, device, meter.pulse)
    return ClusterTiles(source, device, meter.pulse, client)


def check_shape(shape: tuple[int, ...]) -> None:
    if 0 in shape:
        raise ValueError(f"the matrix is empty (shape {shape}); it needs rows and columns")
    if shape[0] == 1:
        raise ValueError(
            "the matrix has 1 sample, and a variance needs at least 2; "
            "transpose it if its samples are in columns"
        )


def surveyed(tiles: Tiles, how: Preparation, wishes: Wishes, meter: Meter) -> Matrix:
    """Make the first pass, and with its statistics, the matrix."""
    found = survey(tiles, meter, how, wishes, column_capacity(tiles.layout))
    moments, n = found.moments, tiles.layout.shape[0]
    columns = Columns(
        n,
        moments.mean if how.center else np.zeros(len(moments.mean)),
        moments.weights(n, how),
        moments.squares(n, how),
        moments.norms(n, how),
        moments.mean if how.fill_missing else None,
    )
    kind = TallMatrix if tiles.layout.tall else WideMatrix
    matrix = kind(tiles, columns, Centring.choose(moments, n, how), how.variance, meter)
    matrix.fingerprint = found.fingerprint
    if found.carried:
        matrix.cache.admit(found.carried)
    return matrix
