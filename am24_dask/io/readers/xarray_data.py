"""xarray data: one dimension holds the samples, and the rest are stacked."""

from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from dask.array.core import normalize_chunks

from ...support.extras import require
from ...support.notices import notice
from ..dataset import Dataset, FrameTable, labelled
from ..grids import Grid, Grids
from ..labels import as_names, typed
from ..options import ReadOptions, listing, reading
from ..provenance import Provenance
from .conventions import decoded, with_times
from .dimensions import (
    STAMPS,
    notice_versions,
    quantity_of,
    stamps_of,
    times_along,
    with_describing_variables,
    with_identities,
)
from .genotypes.vcf_zarr import is_vcf_zarr, read_vcf_zarr

# What xarray's openers are told. Times are decoded apart, since some of their units defeat it.
OPENING = {"decode_coords": "all", "decode_times": False, "decode_timedelta": False}
_STATED = "am24_stated"  # the attribute of a field that has what its source said of it
ZERO_FILL = "am24_zero_fill"  # in the encoding of a variable whose fill value of 0 is kept as data


def from_xarray(data: Any, options: ReadOptions, where: str = "the data") -> Dataset:
    if hasattr(data, "subtree"):
        return from_groups(data.to_dict(), options, where)
    if hasattr(data, "data_vars") and not options.key and is_vcf_zarr(data):
        return read_vcf_zarr(where, data)
    if hasattr(data, "data_vars"):
        return from_groups({"/": data}, options, where)
    return from_field(_field(data, options, where), options, where)


def from_groups(groups: dict[str, Any], options: ReadOptions, where: str) -> Dataset:
    return from_field(chosen_field(groups, options, where), options, where)


def chosen_field(groups: dict[str, Any], options: ReadOptions, where: str) -> Any:
    """The variable that the key names, decoded. Several are stacked along a new dimension, or
    are a dict if their grids differ.
    """
    fields = {}
    for path, dataset in groups.items():
        dataset = with_describing_variables(dataset, options.key)
        marks = [v.attrs | v.encoding for v in dataset.variables.values()]
        bounds = {m.get(name) for m in marks for name in ("bounds", "climatology")}
        for name, variable in dataset.data_vars.items():
            if variable.ndim >= 2 and variable.dtype.kind in "biufc" and name not in bounds:
                field = _with_inherited_axes(variable, path, groups).copy(deep=False)
                field.encoding = field.encoding | {STAMPS: stamps_of(variable, dataset)}
                fields[f"{path}/{name}".strip("/")] = field
    folder, _, last = (options.key or "").rpartition("/")
    wanted = [f"{folder}/{name.strip()}" for name in last.split(",")]
    if "," not in (options.key or "") or options.key in fields:
        return _field(fields[options.choose(where, fields)], options, where)
    if "," in folder:
        wanted = options.key.split(",")
    keys = [replace(options, key=key, is_remembered=False).choose(where, fields) for key in wanted]
    chosen = {key: _field(fields[key], options, where) for key in keys}
    fullest = max(chosen.values(), key=np.ndim)
    is_one_grid = all(
        dim in fullest.dims and field[dim].variable.equals(fullest[dim].variable)
        for field in chosen.values()
        for dim in field.dims
    )
    return _stacked(chosen, options, where) if is_one_grid else chosen


def from_field(data: Any, options: ReadOptions, where: str) -> Dataset:
    if isinstance(data, dict):
        return _side_by_side({k: from_field(v, options, where) for k, v in data.items()}, where)
    sample = sample_dimension(data, options, where)
    dims = _named_dimensions(data, options) or [sample]
    data, stated = with_identities(data, dims), stated_by(data)
    if len(dims) > 1:
        data = data.stack({(sample := "am24_sample"): dims})
    if not options.keep_empty:
        with reading(where):
            notice_versions(data, sample, where)
    others = [dim for dim in data.dims if dim != sample]
    values = data.transpose(sample, *others).data
    if values.ndim > 2 and hasattr(values, "rechunk"):  # or flattening would shuffle
        values = values.rechunk({1: "auto"} | dict.fromkeys(range(2, values.ndim), -1))
    values = values.reshape(values.shape[0], -1)
    with reading(where):
        cells = np.arange(values.shape[1]) if options.keep_empty else _cells_with_data(values)
    grid = Grid.of(data, others, cells)
    kept = values if len(cells) == values.shape[1] else values[:, cells]
    notes = {str(n): _values(axis) for n, axis in data.coords.items() if axis.dims == (sample,)}
    notes.pop("am24_sample", None)
    if sample not in data.indexes and (times := times_along(data, sample)) is not None:
        notes.setdefault("time", times)
    table = FrameTable(partial(pd.DataFrame, notes))
    found = labelled(kept, grid.names(), data.indexes.get(sample), _grid=grid, _table=table)
    along = typed(data.indexes.get(others[0])) if len(others) == 1 else None
    labels = None if along is None else along[cells]
    return replace(
        found, _provenance=stated, _feature_labels=labels, _sample_dims=tuple(map(str, dims))
    )


def _values(axis: Any) -> Any:
    """NumPy has no times with a zone."""
    return axis.to_index().array if hasattr(axis.dtype, "tz") else axis.values


def _side_by_side(parts: dict[str, Dataset], where: str) -> Dataset:
    (name, first), *others = parts.items()
    for other, part in others:
        if part.shape[0] != first.shape[0] or not np.array_equal(part.row_names, first.row_names):  # type: ignore[arg-type]
            raise ValueError(
                f"{name!r} and {other!r} of {where} have different samples; select those that they "
                "share, as xarray.align does"
            )
    grids = Grids({key: part._grid for key, part in parts.items()})  # type: ignore[misc]
    array = np.concatenate([part._array for part in parts.values()], axis=1)  # lazy if any is
    return replace(
        first,
        _array=array,
        _names=as_names(grids.names()),
        _feature_labels=None,
        _grid=grids,
        _provenance=_stated_by_all([part._provenance for part in parts.values()]),
    )


def sample_dimension(data: Any, options: ReadOptions, where: str) -> Any:
    if data.ndim < 2:
        raise ValueError(f"{where} needs a dimension of samples and another, but has {data.dims}")
    if named := _named_dimensions(data, options):
        return "time" if "time" in named else named[0]
    if options.sample_dim is None or options.is_remembered:
        long = data.dims if data.ndim == 2 else [dim for dim in data.dims if data.sizes[dim] > 1]
        times = [dim for dim in long if times_along(data, dim) is not None]
        if "time" in data.dims:
            return "time"
        if len(times) == 1 and data.ndim > 2:
            return times[0]
        if len(long) == 2:
            return long[0]
    raise ValueError(
        f"say which dimension of {where} holds the samples, with --sample-dim (sample_dim=): "
        f"{listing(data.dims)}"
    )


def _named_dimensions(data: Any, options: ReadOptions) -> list[str]:
    """New data may lack one that the solved data had, as one run lacks an ensemble's members."""
    if options.sample_dim is None or options.sample_dim in data.dims:
        return [] if options.sample_dim is None else [options.sample_dim]
    names = [name.strip() for name in options.sample_dim.split(",")]
    found = [name for name in names if name in data.dims]
    return found if (found == names or options.is_remembered) and len(found) < data.ndim else []


def _with_inherited_axes(variable: Any, path: str, groups: dict[str, Any]) -> Any:
    """A group's variables may lie along the axes of the groups above it."""
    while path.strip("/"):
        path = path.rpartition("/")[0] or "/"
        for dim, axis in (groups[path].coords if path in groups else {}).items():
            if dim not in variable.coords and variable.sizes.get(dim) == axis.size:
                variable = variable.assign_coords({dim: axis.variable})
    return variable


def _field(variable: Any, options: ReadOptions, where: str) -> Any:
    """Decoded; and if it is in a file, lazy, in blocks that read no stored chunk twice."""
    encoding, stored = variable.encoding, variable.encoding.get("preferred_chunks", {})
    if not variable.chunks and ("source" in encoding or stored):
        previous = tuple(stored.get(dim, size) for dim, size in variable.sizes.items())
        chunks = normalize_chunks(
            "auto",
            variable.shape,
            dtype=variable.dtype,
            previous_chunks=previous if stored else None,
        )
        variable = variable.chunk(dict(zip(variable.dims, chunks, strict=True)), token=uuid4().hex)
    _notice_zero_fill(encoding, options, where)
    units = str(variable.attrs.get("units", "")).strip()
    named = np.array([[str(variable.name), units]]) if units else None
    stated = Provenance(units=named, quantity=quantity_of(variable), stamps=encoding.get(STAMPS))
    return with_times(decoded(variable)).assign_attrs({_STATED: stated})


def _notice_zero_fill(encoding: dict[str, Any], options: ReadOptions, where: str) -> None:
    is_packed = "scale_factor" in encoding or "add_offset" in encoding
    if encoding.get(ZERO_FILL) and not options.missing_value:
        notice(
            f"{where} has Zarr's default fill value, 0, so its zeros are read as data; if they are "
            "gaps, give missing_value=0 (--missing-value 0)"
        )
    elif "compressors" in encoding and encoding.get("_FillValue") == 0 and not is_packed:
        notice(
            f"xarray has made gaps of all zeros in {where}, since Zarr's fill value is 0. If they "
            "are data, give the store's path instead"
        )


def _stated_by_all(each: list[Provenance]) -> Provenance:
    units = [stated.units for stated in each if stated.units is not None]
    return replace(each[0], quantity=None, units=np.vstack(units) if units else None)


def stated_by(field: Any) -> Provenance:
    """Of what `chosen_field` gave."""
    return field.attrs[_STATED]  # type: ignore[no-any-return]


def _stacked(fields: dict[str, Any], options: ReadOptions, where: str) -> Any:
    """A variable that lacks a dimension, such as depth, has its first level alone."""
    xarray, fullest = require("xarray", "netcdf"), max(fields.values(), key=np.ndim)
    sample, parts = sample_dimension(fullest, options, where), []
    for name, field in fields.items():
        if sample not in field.dims:
            raise ValueError(f"{name!r} of {where} does not lie along {sample!r}; leave it out")
        for dim in (dim for dim in fullest.dims if dim not in field.dims):
            field = field.expand_dims({dim: fullest[dim].values[:1]})
            field = field.reindex({dim: fullest[dim].values})
        parts.append(field.transpose(*fullest.dims))
    how = {"join": "exact", "coords": "minimal", "compat": "override"}
    stacked = xarray.concat(parts, pd.Index(list(fields), name="variable"), **how)
    stated = _stated_by_all(list(map(stated_by, fields.values())))
    return stacked.transpose(sample, ...).assign_attrs({_STATED: stated})


def _cells_with_data(values: Any) -> Any:
    """A cell with a value in the first sample needs no further look."""
    empty = np.zeros(values.shape[1], bool)
    if values.dtype.kind == "f" and values.shape[0]:
        empty = np.array(np.isnan(values[0]))
        if empty.any():
            empty[empty] = np.asarray(np.isnan(values[:, np.flatnonzero(empty)]).all(axis=0))
    return np.flatnonzero(~empty)
