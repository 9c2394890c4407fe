"""Products by column panel. The driver sends Y, and nothing of size p × r comes back."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.rows import SparseRows
from ..core.selection import Pick
from ..kernels.centring import Centring
from ..kernels.column_panels import (
    Batch,
    Candidates,
    Merger,
    Place,
    partial_product,
    round_trip,
    select,
    sweep_panel,
    whole,
    whole_panel,
)
from ..tiles.base import Tiles
from ..tiles.graphs import Pass, add, join
from .cache import ColumnCache
from .columns import Columns


@dataclass(frozen=True)
class LowRank:
    """The product of ``rows``, one for each start, and ``columns``, one for each column of A."""

    rows: Floats
    columns: Floats


@dataclass(frozen=True)
class ColumnPanels:
    tiles: Tiles
    known: Columns
    centring: Centring

    def products(self, y: Floats) -> Floats:
        """All of YA."""
        y, centring = self._centred(y)
        layout, batch = self.tiles.layout, Batch(y, Pick(0))
        own = {
            at: Place(layout.rows(at), layout.columns(at).start, centring[layout.columns(at)], None)
            for at in layout.positions
        }
        if layout.grid[0] == 1:
            panels = self.tiles.visit(Pass("deflate", whole_panel, join, batch, own))
        else:
            panels = self.tiles.visit(Pass("deflate", partial_product, join, batch, own, whole))
        return np.hstack([panels[j] for j in sorted(panels)]) * self.known.weights  # type: ignore[no-any-return]

    def round_trip(self, y: Floats, keeps_loadings: bool) -> tuple[Floats, Floats]:
        """YAAᵀ in one visit to tiles of whole columns; and YA, if it is to come back too."""
        (y, centring), layout, known, own = self._centred(y), self.tiles.layout, self.known, {}
        for at in layout.positions:
            columns = layout.columns(at)
            own[at] = Place(
                layout.rows(at), columns.start, centring[columns], known.weights[columns]
            )
        shared = Batch(y, Pick(0)), keeps_loadings
        u, panels = self.tiles.visit(Pass("sweep", round_trip, add, shared, own, starts=2 * len(y)))
        if centring.mean is None and self.centring.mean is not None:
            u -= np.average(u, 1, known.rows.weights if known.rows else None, keepdims=True)
        v = np.hstack([np.zeros((len(y), 0)), *(panels[left] for left in sorted(panels))])
        return known.rows.applied(u) if known.rows else u, v

    def candidates(
        self,
        y: Floats,
        pick: Pick,
        among: Flags,
        removed: LowRank | None = None,
        margin: LowRank | None = None,
        cache: ColumnCache | None = None,
    ) -> Candidates:
        """The picked entries of YA − ``removed``, each ``margin`` further from 0.

        The columns among them that a ``cache`` lacks come back too.
        """
        (y, centring), layout, own = self._centred(y), self.tiles.layout, {}
        held, weights = layout.split(cache.held) if cache else {}, self.known.weights * among
        for at in layout.positions:
            if (mask := among[columns := layout.columns(at)]).any():
                own[at] = Place(
                    layout.rows(at),
                    columns.start,
                    centring[columns],
                    weights[columns] if (weights[columns] != 1).any() else None,
                    removed.columns[:, columns] * mask if removed else None,
                    margin.columns[:, columns] * mask if margin else None,
                    held.get(at),
                    self.known.unweighted_lengths[columns] * mask if centring.rounds_y else None,
                )
        if not own:
            return Candidates(SparseRows.zeros(len(y)), [], np.zeros(len(y)))
        lost, wider = (terms.rows if terms else None for terms in (removed, margin))
        batch = Batch(y, pick, lost, wider, cache.capacity if cache else 0)
        merge = Merger(pick, batch.room)
        if layout.grid[0] == 1:
            visit = Pass("sweep", sweep_panel, merge, batch, own, starts=len(y))
        else:
            visit = Pass("sweep", partial_product, merge, batch, own, select, len(y))
        return self.tiles.visit(visit, batch.after if cache else None)  # type: ignore[no-any-return]

    def _centred(self, y: Floats) -> tuple[Floats, Centring]:
        """Correcting Y has the effect of correcting A, and no means need to be sent."""
        rows, centring = self.known.rows, self.centring
        y = rows.pulled_back(y) if rows else y
        if centring.shift_first and centring.float32_ok:
            sizes = np.abs(y).max(axis=1)
            if 1e-15 < sizes.min() <= sizes.max() < 1e15:
                y = y.astype(np.float32)  # once, and not in each tile of a copy
        if centring.mean is None or centring.shift_first:
            return y, centring
        share = (rows.weights if rows else 1) / self.known.mass
        return y - y.sum(axis=1, keepdims=True) * share, replace(centring, mean=None)
