"""Products by row panel. The driver sends X, and nothing of size n × r comes back."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.rows import Rows, SparseRows
from ..core.variances import Variance
from ..kernels import row_panels
from ..kernels.centring import Centring
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add
from ..tiles.layout import Position
from .columns import Columns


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
        visit = Pass(
            "sweep", row_panels.round_trip, add, shared, self._places(is_l1), starts=len(x)
        )
        mass, sums = self.tiles.visit(visit)
        v, along = np.multiply(sums[:, :p], known.weights, order="C"), sums[:, p:]
        if lost is not None and not is_l1:
            mass, along = mass - np.vecdot(lost, lost), lost
        return mass, v if known.along is None else v - along @ known.along

    def grams(self, index: Ints) -> Floats:
        """AᵀA on each row of columns."""
        shared, work = (index, self.centring), index.size * index.shape[1] // len(self.known.mean)
        visit = Pass("gram", row_panels.grams, add, shared, self._places(), starts=work)
        grams: Floats = self.tiles.visit(visit, touched=self._share(len(np.unique(index))))
        weights = self.known.weights[index]
        grams *= weights[:, :, None]
        grams *= weights[:, None, :]
        if self.known.along is not None:
            grams -= (along := self.known.along.T[index]) @ along.mT
        return grams

    def score_products(self, x: SparseRows) -> Floats:
        shared, lost = (x.scaled(self.known.weights), self.centring), self.known.lost(x)
        visit = Pass(
            "scores", row_panels.score_products, add, shared, self._places(), starts=len(x)
        )
        return self.tiles.visit(visit, touched=self._share(len(x.support()))) - lost @ lost.T  # type: ignore[no-any-return]

    def _places(self, with_basis: bool = False) -> dict[Position, row_panels.Place]:
        rows, layout = self.known.rows, self.tiles.layout
        return {
            at: row_panels.Place(
                rows.weights[layout.rows(at)] if rows else None,
                rows.basis[:, layout.rows(at)] if rows and with_basis else None,
            )
            for at in layout.positions
        }

    def _share(self, n_columns: int) -> float | None:
        return None if self.tiles.placed.source.sparse else n_columns / len(self.known.mean)
