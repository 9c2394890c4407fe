"""A few numbers that tell whether a tile is the one that was read before, rounding aside."""

import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, beside, namespace, to_host
from ..support.native import loops
from .blocks import beside_tile, epsilon_of, kernels
from .centring import Centring
from .dense_kernels import has_contiguous_rows
from .packed_on_device import PackedOnDevice
from .packing import Packed
from .preparing import calls_of_people
from .sketching import mixed

SOME_ROWS, EVERY_ROW = 1, 2  # in a fingerprint
_SAMPLING = 251  # a prime, so that it meets no period in the rows; `benchmarks.checksums` times it


class Checksum(NamedTuple):
    total: float  # of the entries, each with a fixed random weight
    gaps: float  # the same, of where they are NaN
    rounding: float  # a tile that is computed again, perhaps elsewhere, may be so far off
    crc: int | None = None  # of its bytes, if that comes for nothing

    def matches(self, other: "Checksum") -> bool:
        if self.crc is not None and other.crc is not None:
            return self.crc == other.crc
        close = not abs(self.total - other.total) > self.rounding
        same_kind = np.isfinite(self.total) == np.isfinite(other.total)
        return bool(close and same_kind and abs(self.gaps - other.gaps) < 0.01)


class Verified(np.ndarray):
    """A chunk that came with a checksum of its own, which then serves for any view of it."""

    crc: int


def checksum(tile: Any, may_move: bool = False) -> Checksum:
    """A tile that moves to another worker loses its CRC, and so then needs the sums too."""
    if isinstance(tile, Packed):
        return Checksum(np.nan, np.nan, 0.0, zlib.crc32(tile.codes))
    owner, crc = tile, None
    while isinstance(owner := getattr(owner, "base", None), np.ndarray):
        if isinstance(owner, Verified) and hasattr(owner, "crc"):
            crc = owner.crc
    if crc is not None and not may_move:
        return Checksum(np.nan, np.nan, 0.0, crc)
    is_of_floats = isinstance(tile, np.ndarray) and tile.dtype in (np.float32, np.float64)
    if is_of_floats and not (has_contiguous_rows(tile) or has_contiguous_rows(tile.T)):
        tile = np.array(tile)  # as it may come off the network; the last way counts gaps otherwise
    down, across = _weights(tile.shape[0], 0), _weights(tile.shape[1], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        if has_contiguous_rows(tile):
            (sums, gaps), others = _weighted_rows(tile, across), down
        # A sparse tile with gaps takes the last branch, since stored caches count them that way.
        elif sparse.issparse(tile) and not (found := _weighted_rows(tile, across))[1].any():
            (sums, gaps), others = found, down
        elif isinstance(tile, np.ndarray) and has_contiguous_rows(tile.T):
            (sums, gaps), others = _weighted_rows(tile.T, down), across
        else:
            sums, gaps = _weighted_columns(tile, down)
            others = beside(sums, across)
        share = 1e-5 if epsilon_of(tile) > 1e-10 else 1e-11
        return Checksum(
            float(others @ sums), float(others @ gaps), share * float(sums @ sums) ** 0.5, crc
        )


@lru_cache(maxsize=8)
def _weights(length: int, axis: int) -> Floats:
    weights = np.random.default_rng(axis).uniform(-0.5, 0.5, length)
    return weights + np.copysign(0.5, weights)


def _weighted_columns(tile: Any, down: Floats) -> tuple[Array, Array]:
    """They stay on the tile's device."""

    def product(fill: Floats | None) -> Array:
        y = beside_tile(tile, down[None, :])
        return kernels(tile).left_product(tile, y, Centring(fill=fill))[0, :]

    xp = namespace(sums := product(None))
    gaps = xp.isnan(sums)
    return product(np.zeros(tile.shape[1])) if xp.any(gaps) else sums, xp.astype(gaps, xp.float64)


def _weighted_rows(tile: Array, across: Floats) -> Floats:
    sums = np.empty((2, tile.shape[0]))
    if sparse.issparse(tile):
        loops.weighted_lines((tile.indptr, tile.indices, tile.data), across, sums)
    else:
        loops.weighted_rows(tile, across, sums)
    return sums


def fingerprint_step(shape: tuple[int, int], which: int) -> int:
    """Of every so many rows, one is in the fingerprint. The statistics vouch for the others."""
    return 1 if which == EVERY_ROW or shape[0] * shape[1] <= 2**20 else _SAMPLING


def fingerprint_of(tile: Any, top: int, left: int, step: int) -> int:
    """A sum modulo 2⁶⁴ over entries and their places, and so the same for any tiling."""
    total, some = 0, np.arange(-top % step, tile.shape[0], step)
    if not len(some):
        return 0
    if step > 1 and isinstance(tile, PackedOnDevice):  # only those people's bytes come back
        calls = to_host(tile.codes[:, beside(tile.codes, some // 4)])
        people = 4 * np.arange(len(some)) + some % 4
        tile = Packed.of_plink(calls_of_people(calls, people), len(some))
    elif step > 1 and isinstance(tile, Packed):
        calls = tile.compacted().codes if len(tile.codes) > tile.spans[:, 1].sum() else tile.codes
        tile = Packed.of_plink(calls_of_people(calls.reshape(tile.shape[1], -1), some), len(some))
    elif step > 1:
        tile = tile[some[0] :: step, :]
    for rows, columns, values in kernels(tile).entries(tile):
        rows = some[rows]
        bits = mixed((values + 0.0).view(np.uint64))  # zeros add nothing, stored or not
        places = (mixed(2 * (rows + top) + 1) | 1) * (mixed(2 * (columns + left) + 2) | 1)
        total += int((bits * places).sum())
    return total % 2**64
