"""The scores of new data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...kernels.centring import Centring
from ...support.notices import notice
from ..alignment.columns import Found
from ..dataset import Dataset, describe_column
from ..grids import Grid
from ..labels import Names
from ..side_data import SideData, covariate_table
from .matching import Features


@dataclass(frozen=True)
class Model:
    """What it takes to score new rows."""

    components: Any  # CSR
    mean: Floats
    scale: Floats
    fill: Floats | None
    features: Features
    side: SideData
    row_names: Names | None


def scores(
    model: Model, B: Any, told: dict[str, Any], deflator: Floats | None
) -> tuple[Dataset, Any, bool]:
    """B as it was opened, its scores, and whether it is a single sample."""
    row = _as_one_row(model, B)
    data, values = project(
        model, B if row is None else row, told if row is None else {"transpose": False} | told
    )
    return data, values if deflator is None else values @ deflator.T, row is not None


def project(
    model: Model, B: Any, told: dict[str, Any], tolerance: Floats | None = None
) -> tuple[Dataset, Any]:
    """B, opened, and its scores: lazy unless B is in memory.

    With a ``tolerance`` for each, they may come from a persisted copy.
    """
    from ...tiles.workers import active_client  # `am24 show` need not wait for Dask

    support = np.unique(model.components.indices)
    told, covariates = {k: v for k, v in told.items() if k != "covariates"}, told.get("covariates")
    data, found = model.features.open(B, support, told, may_lack=model.fill is not None)
    if model.side.covariates is None and covariates is not None:
        raise ValueError("this result was solved without covariates; leave them out")
    values, table, kept = None, _covariates(model, data, covariates), data._first_read
    projection, offset = _projection(model, data, support, found, table)
    if tolerance is not None and kept:
        values = kept.rough_scores(active_client(), projection, tolerance)
    if values is None or not np.isfinite(values).all():  # the data's own says where the gap is
        values = projection(data._array)
    offset = offset if table is None else offset - model.side.explained_scores(table)
    return data, values + offset if np.any(offset) else values


def _projection(
    model: Model, data: Dataset, support: Ints, found: Found, table: pd.DataFrame | None
) -> Any:
    """A gap, or an absent column, holds its mean and what the covariates predict. So it adds
    nothing to the scores.
    """
    from ...tiles.projection import Projection  # `am24 show` need not wait for Dask

    weights = model.components[:, support].toarray() / model.scale[support]
    mean, fill = model.mean[support], None if model.fill is None else model.fill[support]
    absent = found.places < 0
    offset = 0.0 if fill is None else weights[:, absent] @ (fill - mean)[absent]
    if (effects := model.side.column_effects) is not None and table is not None:
        covariates = model.side.centred(table)
        offset = offset + covariates @ (effects[:, absent] @ weights[:, absent].T)
    # The count of the other allele is 2 − a, and w (2 − a − mean) = −w (a − (2 − mean)).
    weights, mean = (
        np.where(found.swapped, -weights, weights),
        np.where(found.swapped, 2 - mean, mean),
    )
    fill = None if fill is None else np.where(found.swapped, 2 - fill, fill)
    order = np.argsort(found.places)[np.count_nonzero(absent) :]
    columns, centring = found.places[order], Centring(mean, fill)[order]
    names = [describe_column(data, column) for column in columns]
    projection = Projection(columns, weights[:, order], centring, names)
    if effects is not None and table is not None:
        design = np.c_[np.ones(len(covariates)), covariates]
        effects = np.c_[mean, np.where(found.swapped, -effects, effects).T][order]
        projection = replace(projection, design=design, effects=effects)
    return projection, offset


def _covariates(model: Model, data: Dataset, given: Any) -> pd.DataFrame | None:
    """Those given; or the columns of the same names; or the solved rows' own, known by label."""
    known, names = model.side.covariates, model.features.covariate_names
    if known is None:
        return None
    is_of_times = (
        all(name.partition(".")[0] == "time" for name in names) and data.row_names is not None
    )
    if given is not None or (names and (data._table or is_of_times)):
        return covariate_table(list(names) if given is None else given, data)
    rows: Any = model.row_names
    if rows is not None and np.array_equal(rows, data.row_names) and pd.Index(rows).is_unique:  # type: ignore[arg-type]
        return known
    notice(
        "these scores still hold the effects of the covariates, since those of the rows are "
        "unknown; give them as transform(..., covariates=), or in the same way to a plot"
    )
    return None


def _as_one_row(model: Model, B: Any) -> Any:
    """If B is a single sample: a vector, or one map of a grid."""
    if isinstance(B, np.ndarray | list | pd.Series) and np.ndim(B) == 1:
        return B.to_frame().T if isinstance(B, pd.Series) else np.asanyarray(B)[None, :]
    grid = model.features.columns.grid
    if (
        isinstance(grid, Grid)
        and type(B).__name__ == "DataArray"
        and len(grid.dims_of(B)) == B.ndim == len(grid.axes)
    ):
        return B.expand_dims("time")
    return None
