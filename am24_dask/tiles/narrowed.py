"""Some columns of a tiled matrix, as a tiled matrix of their own. Nothing is copied."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Ints
from ..kernels.blocks import narrow_tile
from .base import Learner, Tiles
from .fitted_gaps import FittedGaps
from .graphs import Keeper, Pass
from .layout import Layout


def narrowed(tiles: Tiles, columns: Ints) -> Tiles:
    """``columns`` ascend."""
    if len(columns) == tiles.layout.shape[1]:
        return tiles
    if isinstance(tiles, FittedGaps):  # so that only these columns are filled
        return FittedGaps(narrowed(tiles.raw, columns), tiles.design, tiles.effects[columns])
    if isinstance(tiles, _Narrowed):
        return _Narrowed(tiles.whole, tiles.columns[columns])
    return _Narrowed(tiles, columns)


class _Narrowed(Tiles):
    def __init__(self, whole: Tiles, columns: Ints) -> None:
        self._be_like(whole)
        self.whole, self.columns, self._local = whole, columns, whole.layout.split(columns)
        self._panels = [j for i, j in self._local if i == 0]  # of the whole, that have a column
        edges = np.cumsum([0, *(len(self._local[0, j]) for j in self._panels)])
        self.layout = Layout(whole.layout.row_edges, tuple(edges.tolist()), whole.layout.tall)

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        placed, there = self.placed, {at: (at[0], self._panels[at[1]]) for at in visit.own}
        own = {there[at]: value for at, value in visit.own.items()}
        keepers = {there[at]: some for at, some in visit.keepers.items() if at in there}
        share = sum(map(self.layout.share, there)) * len(self.columns) / self.whole.layout.shape[1]
        if placed.source.reads_columns and placed.is_on_host and not self.resident:
            columns = {at: self._local[at] for at in own}
            visit = replace(visit, own=own, keepers=keepers, columns=columns)
            return self.whole.visit(visit, None, share)
        visit = replace(
            visit,
            kernel=partial(_on_columns, visit.kernel),
            own={at: (self._local[at], value) for at, value in own.items()},
            per_panel=visit.per_panel and partial(_on_panel, visit.per_panel),
            keepers={
                at: [Keeper(partial(_made, k.make, self._local[at]), k.receive) for k in some]
                for at, some in keepers.items()
            },
        )
        return self.whole.visit(visit, learn, share if touched is None else share * touched)


def _on_columns(kernel: Any, tile: Any, shared: Any, own: tuple[Ints, Any]) -> Any:
    return kernel(narrow_tile(tile, own[0]), shared, own[1])


def _on_panel(finish: Any, total: Any, shared: Any, own: tuple[Ints, Any]) -> Any:
    return finish(total, shared, own[1])


def _made(make: Any, columns: Ints, tile: Any) -> Any:
    return make(narrow_tile(tile, columns))
