"""Scores and the points that they stand for, with the labels of the data."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...support.extras import require
from ...support.importing import dask, linalg
from ..dataset import Dataset, row_index
from ..labels import score_names
from .scores import Model


def as_returned(B: Any, data: Dataset, values: Any, is_single: bool, labelled: bool) -> Any:
    if labelled:
        return pd.DataFrame(dask.compute(values)[0], row_index(data), score_names(values.shape[1]))
    if is_single:
        return np.asarray(values)[0]
    if dask.is_dask_collection(B):
        return values
    is_named = data.row_names is not None
    return as_returned(B, data, values, False, True) if is_named else dask.compute(values)[0]


def is_xarray(data: Any) -> bool:
    return type(data).__module__.startswith("xarray.")


def scores_as_xarray(values: Any, data: Dataset, source: Any) -> Any:
    """Along the source's own dimensions of samples, with their coordinates and its attributes."""
    xarray, rows = require("xarray", "netcdf"), row_index(data)
    names = [name or "sample" for name in (data._sample_dims or rows.names)]
    along = names[0] if len(names) == 1 else "am24_sample"
    scores = xarray.DataArray(values, dims=(along, "component"), name="score")
    scores = scores.assign_coords(component=np.arange(values.shape[1]))
    if len(names) > 1:
        index = xarray.Coordinates.from_pandas_multiindex(rows.set_names(names), along)
        scores = scores.assign_coords(index).unstack(along).transpose(*names, "component")
        scores = scores.sel({name: rows.unique(k) for k, name in enumerate(names)})
    elif data.row_names is not None:
        scores = scores.assign_coords({along: rows})
    if not is_xarray(source) or any(source.sizes.get(d) != scores.sizes[d] for d in names):
        return scores
    coordinates = {k: v.variable for k, v in source.coords.items() if set(v.dims) <= set(names)}
    return scores.assign_coords(coordinates).assign_attrs(source.attrs)


def nearest_steps(model: Model) -> Floats:
    """From the mean to the points nearest to it, in the scaled space, that have a unit score."""
    used, (k, p) = np.unique(model.components.indices), model.components.shape
    steps = np.zeros((k, p))
    steps[:, used] = linalg.pinv(model.components[:, used].toarray()).T * model.scale[used]
    return steps


def points(model: Model, scores: Any, labelled: bool, steps: Floats) -> Any:
    """The mean, and a row of ``steps`` for each unit of a score."""
    if labelled and is_xarray(scores):
        return _as_field(model, scores, steps)
    values = _in_order(scores, len(steps))
    found = values @ steps + model.mean
    if not labelled:
        return found
    known, index = model.features.columns, getattr(scores, "index", None)
    columns = known.names if known.labels is None else known.labels
    index = index if isinstance(index, pd.Index) else None
    return pd.DataFrame(np.atleast_2d(dask.compute(found)[0]), index, columns)


def _in_order(scores: Any, k: int) -> Any:
    if is_xarray(scores):
        scores = _by_component(scores, k).transpose(..., "component").data
    elif isinstance(scores, pd.DataFrame) and set(scores) == set(score_names(k)):
        scores = scores[score_names(k)]
    values = scores if dask.is_dask_collection(scores) else np.asarray(scores, float)
    if values.shape[-1:] != (k,):
        raise ValueError(
            f"the scores must have a column for each of {k} components, but have shape "
            f"{values.shape}; give what transform returned"
        )
    return values


def _by_component(scores: Any, k: int) -> Any:
    if scores.sizes.get("component") != k:
        raise ValueError(f'the scores must have a dimension "component" of length {k}')
    return scores.sortby("component") if "component" in scores.coords else scores


def _as_field(model: Model, scores: Any, steps: Any) -> Any:
    xarray, known = require("xarray", "netcdf"), model.features.columns
    if known.grid:
        maps, mean = known.grid.unstack(steps), known.grid.unstack(model.mean[None, :])
    else:
        names = {} if known.names is None else {"column": known.names}
        maps, mean = (
            xarray.DataArray(v, names, ("component", "column")) for v in (steps, [model.mean])
        )
    scores = _by_component(scores, len(steps))

    def summed(one: Any) -> Any:
        return xarray.dot(scores, one, dim="component")

    field = maps.map(summed) if hasattr(maps, "data_vars") else summed(maps).rename(None)
    return (field + mean.isel(component=0, drop=True)).assign_attrs(scores.attrs)
