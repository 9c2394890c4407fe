"""What a column panel does in a sweep: one product for the whole batch, and its best candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from array_api_compat import is_cupy_array

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..core.rows import DenseRows, SparseRows
from ..core.selection import Pick
from ..support.native import loops
from .blocks import Piece, beside_tile, kernels, narrow_tile, on_host
from .centring import Y_ROUNDING, Centring
from .packed_kernels import Rounded
from .packed_on_device import PackedOnDevice, Scaled, scaled_product
from .packing import Packed
from .picking_on_device import picked

# A product in 8 bits comes first if the pick's floor is so many times what that may be off by.
# Under a lower floor, most columns of noise would be in doubt.
_CLEARANCE = 6
# Of ‖y‖. AVX2 multiplies whole bytes fastest by 7 bits, but a coarser Y would blur the squares.
_COARSEST = 0.025
_ALONG_A_FACTOR = 3e-4  # of ‖y‖: the error has 1/√n of its length along any one, however strong


@dataclass(frozen=True)
class Candidates:
    best: SparseRows
    carried: list[Piece]  # their columns, which spares a streamed A a second read
    squares: Floats  # of each row of the product, over all columns


@dataclass(frozen=True)
class Batch:
    """What every tile needs."""

    y: Floats
    pick: Pick
    removed: Floats | None = None
    margin: Floats | None = None
    room: int = 0  # the most columns to carry

    def after(self, seen: Candidates) -> "Batch":
        """With the running threshold, most later tiles have little or nothing to carry."""
        return replace(self, pick=self.pick.raised_by(seen.best))


@dataclass(frozen=True)
class Place:
    """What one tile needs."""

    rows: slice
    left: int
    centring: Centring
    weights: Floats | None
    removed: Floats | None = None
    margin: Floats | None = None
    held: Ints | None = None
    lengths: Floats | None = None  # at least ‖a‖, without the rows' weights, if Y may be rounded

    def among(self, columns: Ints) -> "Place":
        """For a tile of only these columns, which are numbered from 0."""
        weights, removed, margin = (
            None if values is None else values[..., columns]
            for values in (self.weights, self.removed, self.margin)
        )
        return Place(self.rows, 0, self.centring[columns], weights, removed, margin)


def widened(
    v: Array, weights: Floats, factors: tuple[Floats, Floats] | None, nonnegative: bool
) -> tuple[Array, Floats]:
    """The largest that each weighted entry could be, in the sense that counts for a pick; and the
    squares of the weighted rows. The ``factors`` make the margin. v may be overwritten.
    """
    margin_rows, margin_columns = factors or (np.zeros((v.shape[0], 0)), np.zeros((0, v.shape[1])))
    if isinstance(v, np.ndarray):
        v, squares = np.require(v, np.float64, ("C", "A", "W")), np.empty(len(v))
        loops.widen(v, weights, margin_rows, margin_columns, nonnegative, squares)
        return v, squares
    xp, v = namespace(v), v * beside(v, weights)
    squares = to_host(xp.sum(v * v, axis=1))
    if not len(margin_columns):
        return v, squares
    margin = beside(v, margin_rows @ margin_columns)
    return v + margin if nonnegative else xp.where(v < 0, v - margin, v + margin), squares


@dataclass(frozen=True)
class Merger:
    pick: Pick
    room: int

    def __call__(self, parts: Sequence[Candidates]) -> Candidates:
        best, carried, room = self.pick.merge([part.best for part in parts]), [], self.room
        pieces = [piece for part in parts for piece in part.carried]
        support = best.support() if pieces else best.index[0, :0]
        for piece in pieces:
            if len(kept := np.flatnonzero(np.isin(piece.columns, support))[:room]):
                tile = on_host(narrow_tile(piece.tile, kept))
                carried.append(Piece(piece.rows, piece.columns[kept], tile))
                room -= len(kept)
        return Candidates(best, carried, np.sum([part.squares for part in parts], axis=0))


def partial_product(tile: Any, batch: Batch, place: Place) -> Array:
    y = beside_tile(tile, batch.y[:, place.rows])
    return kernels(tile).left_product(tile, y, place.centring)


def select(v: Array, batch: Batch, place: Place) -> Candidates:
    if is_cupy_array(v):
        return _select_on_card(Scaled(v, np.ones(v.shape[0]), np.ones(v.shape[1])), batch, place)
    v, squares = _prepared(v, batch, place)
    return _candidates(batch.pick(v), squares, place)


def _select_on_card(v: Scaled, batch: Batch, place: Place) -> Candidates:
    factors = v.of_starts, v.of_columns * (1 if place.weights is None else place.weights)
    removed, margin = (
        None if rows is None or columns is None else (rows, columns)
        for rows, columns in ((batch.removed, place.removed), (batch.margin, place.margin))
    )
    return _candidates(*picked(v.products, batch.pick, factors, removed, margin), place)


def _candidates(best: SparseRows, squares: Floats, place: Place) -> Candidates:
    best = best.packed()
    return Candidates(SparseRows(best.index + place.left, best.value), [], squares)


def _prepared(v: Array, batch: Batch, place: Place) -> tuple[Array, Floats]:
    """A product as the pick is to see it, and its rows' squares. It may be overwritten."""
    weights = np.ones(v.shape[1]) if place.weights is None else place.weights
    if batch.removed is not None and place.removed is not None:
        v *= beside(v, weights)
        v -= beside(v, batch.removed) @ beside(v, place.removed)
        weights = np.ones(v.shape[1])
    if batch.margin is not None and place.margin is not None:
        return widened(v, weights, (batch.margin, place.margin), batch.pick.nonnegative)
    return widened(v, weights, None, batch.pick.nonnegative)


def _in_a_byte(y: Floats, sizes: Floats, tile: Packed) -> Rounded:
    """In 7 bits for a tile of bytes, if that is fine enough; else in 8."""
    if not tile.is_plink:
        coarsest = min(_COARSEST, _ALONG_A_FACTOR * tile.shape[0] ** 0.5)
        if ((coarse := Rounded.of(y, 7)).errors <= coarsest * sizes).all():
            return coarse
    return Rounded.of(y, 8)


def _screened(tile: Packed, batch: Batch, place: Place, lengths: Floats) -> Candidates | None:
    """The same candidates as `select` gives, from a product with Y in a byte, which is quicker.

    Since |âᵀy − âᵀŷ| ≤ ‖â‖‖y − ŷ‖, few columns can still be picked, and only those are multiplied
    again. None if that would leave too many.
    """
    y, pick = batch.y[:, place.rows], batch.pick
    sizes = np.sqrt(np.vecdot(y, y))
    coarse = _in_a_byte(y, sizes, tile)
    doubts = coarse.errors + 2 * Y_ROUNDING * sizes
    lengths = lengths + np.sqrt(tile.grid[:, 2]) * (1 if place.weights is None else place.weights)
    if (pick.floor < _CLEARANCE * doubts * lengths.mean()).any():
        return None
    v, squares = _prepared(coarse.times(tile, place.centring), batch, place)
    best = pick(v)
    surely_reached = (np.abs(best.value) - doubts[:, None] * lengths[best.index]).min(axis=1)
    bars, is_in_doubt = np.maximum(pick.floor, surely_reached), np.zeros(tile.shape[1], bool)
    loops.mark_within_reach(v, bars, doubts, lengths, pick.nonnegative, is_in_doubt)
    if not len(columns := np.flatnonzero(is_in_doubt)):
        return Candidates(SparseRows.zeros(len(y)), [], squares)
    narrowed = place.among(columns)
    best = select(partial_product(tile.take(columns), batch, narrowed), batch, narrowed).best
    return Candidates(SparseRows(columns[best.index] + place.left, best.value), [], squares)


def sweep_panel(tile: Any, batch: Batch, place: Place) -> Candidates:
    found, is_dense_packed = None, isinstance(tile, Packed) and not tile.is_sparse
    if is_dense_packed and place.lengths is not None:
        found = _screened(tile, batch, place, place.lengths)
    if isinstance(tile, PackedOnDevice):
        v = scaled_product(tile, batch.y[:, place.rows], place.centring)
        found = _select_on_card(v, batch, place)
    found = found or select(partial_product(tile, batch, place), batch, place)
    if batch.room:
        new = found.best.support() - place.left
        new = new if place.held is None else np.setdiff1d(new, place.held)
        if 0 < len(new) <= batch.room:
            piece = Piece(place.rows, new + place.left, on_host(narrow_tile(tile, new)))
            return replace(found, carried=[piece])
    return found


def round_trip(
    tile: Any, shared: tuple[Batch, bool], place: Place
) -> tuple[Floats, dict[int, Floats]]:
    """A tile's share of YAAᵀ; and its columns of YA, if they are asked for."""
    batch, keeps_loadings = shared
    assert place.weights is not None
    weights = beside(v := partial_product(tile, batch, place), place.weights)
    v = v * weights
    u = kernels(tile).scores(tile, DenseRows(v * weights), place.centring)
    return to_host(u), {place.left: to_host(v)} if keeps_loadings else {}


def whole(v: Array, batch: Batch, place: Place) -> dict[int, Floats]:
    return {place.left: to_host(v)}


def whole_panel(tile: Any, batch: Batch, place: Place) -> dict[int, Floats]:
    return whole(partial_product(tile, batch, place), batch, place)
