"""What a column panel does in a sweep: one product for the whole batch, and its best candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats, Ints, beside, namespace, to_host
from ..core.rows import SparseRows
from ..core.selection import Pick
from .blocks import Piece, beside_tile, kernels, narrow_tile, on_host
from .centring import Centring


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


def widened(v: Array, margin: Array, nonnegative: bool) -> Array:
    """The largest that each entry could be, in the sense that counts for a pick."""
    return v + margin if nonnegative else namespace(v).where(v < 0, v - margin, v + margin)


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
    if place.weights is not None:
        v *= beside(v, place.weights)
    if batch.removed is not None and place.removed is not None:
        v -= beside(v, batch.removed) @ beside(v, place.removed)
    squares = to_host(namespace(v).sum(v * v, axis=1))
    if batch.margin is not None and place.margin is not None:
        v = widened(v, beside(v, batch.margin @ place.margin), batch.pick.nonnegative)
    best = batch.pick(v).packed()
    return Candidates(SparseRows(best.index + place.left, best.value), [], squares)


def sweep_panel(tile: Any, batch: Batch, place: Place) -> Candidates:
    found = select(partial_product(tile, batch, place), batch, place)
    if batch.room:
        new = found.best.support() - place.left
        new = new if place.held is None else np.setdiff1d(new, place.held)
        if 0 < len(new) <= batch.room:
            piece = Piece(place.rows, new + place.left, on_host(narrow_tile(tile, new)))
            return replace(found, carried=[piece])
    return found


def whole(v: Array, batch: Batch, place: Place) -> dict[int, Floats]:
    return {place.left: to_host(v)}


def whole_panel(tile: Any, batch: Batch, place: Place) -> dict[int, Floats]:
    return whole(partial_product(tile, batch, place), batch, place)
