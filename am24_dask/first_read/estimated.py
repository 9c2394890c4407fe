"""A under new row weights or covariates, whose statistics come from the copy and not from a read.

Those are good enough to search with. A column's are made exact when the column itself is fetched,
so the components are still true of A.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.corrections import Corrections
from ..core.moments import Preparation
from ..core.rows import SparseRows
from ..core.variances import Variance
from ..kernels.centring import Centring
from ..kernels.signatures import Signatures
from ..matrix.base import Restriction
from ..matrix.by_columns import ColumnPanels
from ..matrix.by_rows import RowPanels
from ..matrix.tiled import TiledMatrix, kept_exactly
from ..tiles.base import Tiles
from ..tiles.fitted_gaps import FittedGaps, raw_of
from ..tiles.narrowed import narrowed
from .prepare import prepared, survey

_TRUSTED = 0.1  # of a column's norm; with a larger error, its statistics are read at once


class EstimatedMatrix(TiledMatrix):
    def __init__(
        self, rough: TiledMatrix, how: Preparation, corrections: Corrections, errors: Floats
    ) -> None:
        """``errors`` are those of the copy, from which ``rough`` has its statistics."""
        known, root = rough.columns, rough.columns.root
        assert root is not None
        # The copy may be too coarse to tell whether the means need subtracting first.
        centring = Centring(rough.centring.mean, rough.centring.fill, how.center)
        doubt = errors * root.max() * known.weights
        known = replace(known, doubt=doubt, squares=known.squares.copy())
        known.norms[:] += doubt * (np.sqrt(known.mass) if how.variance is Variance.L1 else 1)
        super().__init__(rough.tiles, known, centring, how.variance, np.float64)
        self.fingerprint, self._how, self._corrections = rough.fingerprint, how, corrections
        self._is_exact = errors == 0
        is_hidden = (known.weights == 0) | (doubt > _TRUSTED * np.sqrt(known.squares))
        if corrections.feature_weight is not None:
            is_hidden &= corrections.feature_weight != 0
        self._make_exact(np.flatnonzero(is_hidden))

    def restricted(self, columns: Ints) -> Restriction:
        if self._is_exact[columns].all():
            return super().restricted(columns)
        tiles = narrowed(raw_of(self.tiles), columns)
        local = self._read(columns, kept_exactly(tiles) or tiles)
        return Restriction(columns, local.restricted(np.arange(len(columns))).matrix)

    def sketch(self, columns: Ints, seed: int) -> Restriction:
        self._make_exact(np.arange(self.n_columns))
        return super().sketch(columns, seed)

    def signatures(self, removed: SparseRows) -> Signatures:
        self._make_exact(np.arange(self.n_columns))
        return super().signatures(removed)

    def use_float64(self) -> None:
        self._make_exact(np.arange(self.n_columns))
        super().use_float64()

    def _by_rows(self, precise: bool = False) -> RowPanels:
        self._make_exact(np.arange(self.n_columns))
        return super()._by_rows(precise)

    def _by_columns(self, precise: bool = False) -> ColumnPanels:
        self._make_exact(np.arange(self.n_columns))
        return super()._by_columns(precise)

    def _make_exact(self, columns: Ints) -> None:
        if len(columns := columns[~self._is_exact[columns]]):
            self._read(columns, narrowed(raw_of(self.tiles), columns))

    def _read(self, columns: Ints, tiles: Tiles) -> TiledMatrix:
        """These columns as a matrix of their own. Their statistics replace the estimates."""
        emphasis, how = self._corrections.feature_weight, self._how
        own = replace(
            self._corrections, feature_weight=None if emphasis is None else emphasis[columns]
        )
        local = prepared(tiles, survey(tiles, how, own.rows), how, own)
        for name in ("mean", "weights", "squares", "norms", "fill", "along"):
            if (values := getattr(self.columns, name)) is not None:
                values[..., columns] = getattr(local.columns, name)
        if isinstance(self.tiles, FittedGaps) and isinstance(local.tiles, FittedGaps):
            self.tiles.effects[columns] = local.tiles.effects
        assert self.columns.doubt is not None
        self.columns.doubt[columns], self._is_exact[columns] = 0, True
        self._cache.retain(columns[:0])
        if not self.deflation:
            self.undeflate()
        return local
