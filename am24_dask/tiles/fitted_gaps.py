"""Tiles whose gaps hold what the covariates predict. Each is filled anew when it is visited."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..core.arrays import Floats
from ..kernels.gaps import fitted
from .base import Learner, Tiles
from .graphs import Keeper, Pass
from .layout import Position


class FittedGaps(Tiles):
    def __init__(self, raw: Tiles, design: Floats, effects: Floats) -> None:
        """A gap gets the product of its row of ``design`` with its column's row of ``effects``."""
        self._be_like(raw)
        self.raw, self.design, self.effects = raw, design, effects

    def visit(self, visit: Pass, learn: Learner | None = None, touched: float | None = None) -> Any:
        visit = replace(
            visit,
            kernel=partial(_on_fitted, visit.kernel),
            own={at: (self._model(at), value) for at, value in visit.own.items()},
            per_panel=visit.per_panel and partial(_on_panel, visit.per_panel),
            keepers={
                at: [Keeper(partial(_made, k.make, self._model(at)), k.receive) for k in some]
                for at, some in visit.keepers.items()
            },
        )
        return self.raw.visit(visit, learn, touched)

    def _model(self, at: Position) -> tuple[Floats, Floats]:
        return self.design[self.layout.rows(at)], self.effects[self.layout.columns(at)]


def fitted_like(tiles: Tiles, other: Tiles) -> Tiles:
    """For a copy of the other tiles, whose gaps are at the same places."""
    return (
        FittedGaps(tiles, other.design, other.effects) if isinstance(other, FittedGaps) else tiles
    )


def raw_of(tiles: Tiles) -> Tiles:
    return tiles.raw if isinstance(tiles, FittedGaps) else tiles


def _on_fitted(kernel: Any, tile: Any, shared: Any, own: Any) -> Any:
    return kernel(fitted(tile, *own[0]), shared, own[1])


def _on_panel(finish: Any, total: Any, shared: Any, own: Any) -> Any:
    return finish(total, shared, own[1])


def _made(make: Any, model: tuple[Floats, Floats], tile: Any) -> Any:
    return make(fitted(tile, *model))
