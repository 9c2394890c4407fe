"""Gaps, where covariates are regressed out.

A column's covariates are fitted on the rows that it has, and each gap gets what that fit predicts.
The fit on all rows is then the same, and leaves exactly 0 at the gaps.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints, beside, namespace, to_host
from ..core.corrections import RowCorrection
from ..support.native import loops
from .blocks import is_sparse
from .packed_on_device import PackedOnDevice
from .packing import Packed, with_gaps_fitted


def gaps_of(tile: Any) -> Any:
    """True at each, as a CSC matrix."""
    if isinstance(tile, PackedOnDevice):
        tile = tile.on_host()
    if isinstance(tile, Packed):
        (n, p), marked = tile.shape, bool(len(tile.outliers))
        apart = with_gaps_fitted(tile, np.full((n, 1), np.nan), np.ones((p, 1)))
        edges = np.r_[apart.spans[:, 2], len(apart.outliers)]
        gaps = sparse.csc_array((np.isnan(apart.outliers), apart.outlier_rows, edges), tile.shape)
        if marked:
            gaps.eliminate_zeros()
        return gaps
    places = _places_of_nan(tile)
    return sparse.csc_array((np.ones(len(places.rows), bool), places[:2]), tuple(tile.shape))


def effects_around(gaps: Any, along: Floats, rows: RowCorrection) -> Floats:
    """For each column, the coefficients of `RowCorrection.design`, beyond its own mean.

    ``along`` has the products of the covariates with the entries that are present, centred.
    """
    effects = np.zeros((along.shape[1], len(along) + 1))
    effects[:, 1:] = along.T
    edges, places = gaps.indptr.astype(np.intp), gaps.indices.astype(np.intp, copy=False)
    loops.fit_around_gaps(edges, places, rows.design, rows.weights, effects)
    return effects


def fitted(tile: Any, design: Floats, effects: Floats) -> Any:
    """With the product of its row of ``design`` and its column's of ``effects`` in each gap."""
    if isinstance(tile, Packed):
        return with_gaps_fitted(tile, design, effects)
    if isinstance(tile, PackedOnDevice):
        return replace(tile, at_gaps=(design, effects))
    if is_sparse(tile):
        if not len((places := _places_of_nan(tile)).rows):
            return tile
        values = tile.data.astype(np.float64)
        predicted = np.vecdot(design[places.rows], effects[places.columns])
        values[beside(values, places.stored)] = beside(values, predicted)
        return type(tile)((values, tile.indices, tile.indptr), shape=tile.shape)
    xp = namespace(tile)
    if not xp.any(is_gap := xp.isnan(tile)):
        return tile
    return xp.where(is_gap, beside(tile, design) @ beside(tile, effects).T, tile)


class _Places(NamedTuple):
    rows: Ints
    columns: Ints
    stored: Ints  # among the entries of a sparse tile


def _places_of_nan(tile: Any) -> _Places:
    if not is_sparse(tile):
        rows, columns = np.nonzero(to_host(namespace(tile).isnan(tile)))
        return _Places(rows, columns, rows[:0])
    stored = np.flatnonzero(to_host(namespace(tile.data).isnan(tile.data)))
    rows = to_host(tile.indptr).searchsorted(stored, "right") - 1
    return _Places(rows, to_host(tile.indices[beside(tile.data, stored)]), stored)
