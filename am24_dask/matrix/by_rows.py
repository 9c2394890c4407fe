"""Products by row panel. Each panel does Ax, the y-step and Aᵀy in one visit, or sums its share of
AᵀA, so nothing of size n × r comes back.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, beside, to_host
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels.blocks import kernels
from ..kernels.centring import Centring
from ..kernels.covariates import l1_round_trip
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add
from ..tiles.layout import Position
from .columns import Columns


class _Place(NamedTuple):
    """What one panel needs."""

    weights: Floats | None
    basis: Any


@dataclass(frozen=True)
class RowPanels:
    tiles: Tiles
    known: Columns
    centring: Centring

    def round_trip(self, x: Rows, variance: Variance) -> tuple[Floats, Floats]:
        """The mass of Ax, and Aᵀy before y is scaled, less what the covariates explain."""
        known, p = self.known, len(self.known.weights)
        lost = None if known.along is None else known.lost(x)
        is_l1 = variance is Variance.L1
        shared = x.scaled(known.weights), self.centring, variance, lost if is_l1 else None
        visit = Pass("sweep", _round_trip, add, shared, self._places(is_l1), starts=len(x))
        mass, sums = self.tiles.visit(visit)
        v, along = np.multiply(sums[:, :p], known.weights, order="C"), sums[:, p:]
        if lost is not None and not is_l1:
            mass, along = mass - np.vecdot(lost, lost), lost
        return mass, v if known.along is None else v - along @ known.along

    def grams(self, index: Ints) -> Floats:
        """AᵀA on each row of columns."""
        shared, work = (index, self.centring), index.size * index.shape[1] // len(self.known.mean)
        visit = Pass("gram", _grams, add, shared, self._places(), starts=work)
        grams: Floats = self.tiles.visit(visit, touched=self._share(len(np.unique(index))))
        weights = self.known.weights[index]
        grams *= weights[:, :, None]
        grams *= weights[:, None, :]
        if self.known.along is not None:
            grams -= (along := self.known.along.T[index]) @ along.mT
        return grams

    def score_products(self, x: SparseRows) -> Floats:
        shared, lost = (x.scaled(self.known.weights), self.centring), self.known.lost(x)
        visit = Pass("scores", _score_products, add, shared, self._places(), starts=len(x))
        return self.tiles.visit(visit, touched=self._share(len(x.support()))) - lost @ lost.T  # type: ignore[no-any-return]

    def _places(self, with_basis: bool = False) -> dict[Position, _Place]:
        rows, layout = self.known.rows, self.tiles.layout
        return {
            at: _Place(
                rows.weights[layout.rows(at)] if rows else None,
                rows.basis[:, layout.rows(at)] if rows and with_basis else None,
            )
            for at in layout.positions
        }

    def _share(self, n_columns: int) -> float | None:
        return None if self.tiles.placed.source.sparse else n_columns / len(self.known.mean)


def _round_trip(tile: Any, shared: tuple[Any, ...], place: _Place) -> tuple[Floats, Floats]:
    x, centring, variance, lost = shared
    centring = replace(centring, row_weights=place.weights)
    if lost is None:
        return kernels(tile).round_trip(tile, x, centring, variance)  # type: ignore[no-any-return]
    return l1_round_trip(tile, x, lost, centring, place.basis)


def _grams(tile: Any, shared: tuple[Ints, Centring], place: _Place) -> Floats:
    centring = replace(shared[1], row_weights=place.weights)
    return np.array([kernels(tile).gram(tile, columns, centring) for columns in shared[0]])


def _score_products(tile: Any, shared: tuple[Rows, Centring], place: _Place) -> Floats:
    u = kernels(tile).scores(tile, *shared)
    return to_host((u if place.weights is None else u * beside(u, place.weights)) @ u.T)
