"""Joining the fields of several files along their times. Columns are matched as in scoring."""

from typing import Any

import numpy as np

from ...support.extras import require
from ...support.notices import notice
from ..grids import Grid
from ..options import ReadOptions
from ..units import compare_units
from .dimensions import times_along, times_of, with_identities
from .xarray_data import sample_dimension, stated_by

_WAY_OUT = "bring them into line with xarray, and give what it joins"


def joined(where: str, fields: dict[Any, Any], options: ReadOptions) -> Any:
    """Each file has been decoded by its own attributes. It is placed by its times, or its name."""
    if not fields or any(isinstance(field, dict) for field in fields.values()):
        raise ValueError(f"{where} has no files whose variables are on one grid; {_WAY_OUT}")
    fields = _with_time_as_a_dimension(fields)
    first_name, first = next(iter(fields.items()))
    sample = _along(first, options, where)
    try:
        if len({field.name for field in fields.values()}) > 1:
            raise ValueError("they hold different variables")
        first, parts = with_identities(first, [sample]), []
        for name, field in fields.items():
            compare_units(stated_by(first), stated_by(field), (first_name, name), is_fatal=True)
            parts.append(_like(first, with_identities(field, [sample]), sample, name))
        if len({stated_by(field).stamps == "end" for field in fields.values()}) > 1:
            notice(
                f"only some files in {where} have each time at the end of its bounds, but months "
                f"and seasons are told as in {first_name}; put the times in line with xarray"
            )
        if (starts := _starts(parts, sample)) is not None:
            parts = [parts[k] for k in np.argsort(starts, kind="stable")]
        how = {"join": "exact", "coords": "minimal", "compat": "override"}
        whole = require("xarray", "netcdf").concat(parts, sample, **how)
        labels = whole.indexes.get(sample, times_along(whole, sample))
        if labels is not None and not labels.is_unique:
            raise ValueError(f"they overlap in {sample!r}")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"the files in {where} cannot be joined along {sample!r} ({error}); {_WAY_OUT}"
        ) from None
    return whole


def _with_time_as_a_dimension(fields: dict[Any, Any]) -> dict[Any, Any]:
    """A file of one time may have it as a single value."""
    first, *others = fields.values()
    single = [name for name, axis in first.coords.items() if not axis.ndim]
    changing = [
        name
        for name in single
        if times_of(first[name]) is not None
        and any(name in field.coords and field[name] != first[name] for field in others)
    ]
    has_times = any(times_along(first, dim) is not None for dim in first.dims)
    name = "time" if has_times or not changing or "time" in single else changing[0]
    return {
        file: field.expand_dims(name) if name in field.coords and not field[name].ndim else field
        for file, field in fields.items()
    }


def _along(field: Any, options: ReadOptions, where: str) -> Any:
    times = [dim for dim in field.dims if times_along(field, dim) is not None]
    if options.sample_dim is None and "time" not in field.dims and len(times) == 1:
        return times[0]
    return sample_dimension(field, options, where)


def _starts(parts: list[Any], sample: Any) -> Any:
    each = [part.indexes.get(sample, times_along(part, sample)) for part in parts]
    return None if any(one is None for one in each) else np.array([next(iter(one)) for one in each])


def _like(first: Any, field: Any, sample: Any, name: str) -> Any:
    """With the columns of the first, in their order and under their coordinates."""
    dims = [dim for dim in first.dims if dim != sample]
    wanted, offered = (Grid.of(one, dims) for one in (first, field))
    places = offered.find(wanted, np.arange(len(wanted.cells)))
    if places is None or (places < 0).any() or len(offered.cells) != len(wanted.cells):
        lacking = [] if places is None else wanted.take(np.flatnonzero(places < 0)[:1]).names()
        trouble = f"lacks {lacking[0]!r}" if lacking else "has other columns"
        raise ValueError(f"{name} {trouble}, along {', '.join(map(repr, dims))}")
    moved = np.unravel_index(places.reshape(wanted.shape), offered.shape)
    for k, (dim, order) in enumerate(zip(dims, moved, strict=True)):
        order = np.moveaxis(order, k, 0).reshape(wanted.shape[k], -1)
        if (order != order[:, :1]).any():
            raise ValueError(f"{name} has its cells in another order")
        field = field.isel({dim: order[:, 0]}) if (np.diff(order[:, 0]) != 1).any() else field
    for known, axis in first.coords.items():
        is_along = axis.ndim == 1 and axis.dims[0] in set(dims) - set(first.indexes)
        if is_along and known in field.coords and _is_reordered(axis.values, field[known].values):
            raise ValueError(f"{name} has its {known} in another order; give that a cf_role")
    return field.assign_coords({dim: first[dim].variable for dim in dims if dim in first.indexes})


def _is_reordered(one: Any, other: Any) -> bool:
    is_exact = one.dtype.kind != "f"  # places have been matched already
    return is_exact and set(one) == set(other) and not np.array_equal(one, other)
