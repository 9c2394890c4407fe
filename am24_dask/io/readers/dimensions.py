"""What the dimensions of xarray data stand for, by what lies along them and not by their names."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...support.notices import notice
from ..grids import is_declared
from ..labels import as_names
from ..times import as_times

STAMPS = "am24_stamps"  # in a field's encoding: where each time lies within its bounds
PLACING = "latitude", "longitude"
_IDS = re.compile(r"(?i)(.*[ _.])?(ids?|code|no|num|number|wmo|usgs|key)|(st[an]|site)\w*id")
_NAMES = re.compile(r"(?i).*(name|label)s?")
_LEVELS = re.compile(r"(?i)p?lev(el)?|pressure(_level)?|isobaric\w*|depth|height|altitude")
_FEW_VERSIONS = 4  # along one dimension, such as the final and the preliminary values


def with_describing_variables(dataset: Any, key: str | None) -> Any:
    """Places, and what may be IDs or times along a dimension, become coordinates."""
    describing = [
        name
        for name, variable in dataset.items()
        if any(is_declared(variable, kind) for kind in PLACING)
        or (variable.ndim == 1 and ("cf_role" in variable.attrs or variable.dtype.kind in "iuSUOM"))
    ]
    return dataset.set_coords(name for name in describing if name != key)


def stamps_of(variable: Any, dataset: Any) -> str | None:
    """None if no time has bounds."""
    for axis in variable.coords.values():
        bounds = dataset.variables.get((axis.attrs | axis.encoding).get("bounds"))
        is_time = " since " in str(axis.attrs.get("units")) or times_of(axis) is not None
        if is_time and bounds is not None and bounds.shape == (*axis.shape, 2):
            first, last = np.moveaxis(bounds.values, -1, 0)
            return "end" if ((axis.values == last) & (first != last)).all() else "other"
    return None


def times_of(axis: Any) -> pd.Series | None:
    """Of a coordinate along one dimension, or of a single value."""
    if axis.ndim > 1 or not axis.size or axis.dtype.kind not in "MSUO":
        return None
    values = np.atleast_1d(axis.values)
    return as_times(as_names(values) if isinstance(values[0], bytes | str) else values)


def times_along(field: Any, dim: Any) -> pd.Series | None:
    """From its own coordinate, or else from another one."""
    along = sorted((n for n, a in field.coords.items() if a.dims == (dim,)), key=lambda n: n != dim)
    return next((t for name in along if (t := times_of(field[name])) is not None), None)


def with_identities(field: Any, samples: list[Any]) -> Any:
    """A dimension of columns without a coordinate gets the IDs along it, such as its stations'.

    Places that are repeated for every sample, as WRF's are, are kept once.
    """
    for dim in (dim for dim in field.dims if dim not in samples and dim not in field.indexes):
        along = [axis for axis in field.coords.values() if axis.dims == (dim,)]
        for axis in _identifying(along, str(dim)):
            # As text, so that they are never taken for the numbers of a dimension that only counts.
            if pd.Index(ids := np.char.strip(as_names(axis.values).astype(str))).is_unique:
                field = field.assign_coords({dim: ids})
                break
    for name, axis in list(field.coords.items()):
        repeated = [dim for dim in axis.dims if dim in samples]
        if repeated and axis.ndim > len(repeated) and any(is_declared(axis, k) for k in PLACING):
            first, last = (axis.variable[dict.fromkeys(repeated, end)] for end in (0, -1))
            field = field.assign_coords({name: first.compute()}) if first.equals(last) else field
    return field


def _identifying(along: list[Any], dim: str) -> list[Any]:
    """The surest first: those that are declared to be IDs, are named as IDs, or are names."""
    usable = [axis for axis in along if axis.dtype.kind in "iuSUO"]
    texts = [axis for axis in usable if axis.dtype.kind not in "iu"]
    return [
        *(axis for axis in along if str(axis.attrs.get("cf_role")).endswith("_id")),
        *(axis for axis in usable if _IDS.fullmatch(str(axis.name))),
        *(axis for axis in texts if _NAMES.fullmatch(str(axis.name)) or dim in str(axis.name)),
    ]


def quantity_of(field: Any) -> Any:
    """What it says that it measures, and at which single level: a row for each such statement."""
    stated = {"standard_name": field.attrs.get("standard_name")}
    for name, axis in field.coords.items():
        is_level = axis.attrs.get("axis") == "Z" or _LEVELS.fullmatch(str(name))
        if is_level and not axis.ndim and axis.dtype.kind in "iuf":
            stated[str(name)] = f"{float(axis):.6g}"
    rows = [[name, str(value)] for name, value in stated.items() if value]
    return np.array(rows) if rows else None


def notice_versions(field: Any, sample: Any, where: str) -> None:
    """Of a dimension along which each cell has one value at a time, but not always at one place."""
    short = [d for d in field.dims if d != sample and 1 < field.sizes[d] <= _FEW_VERSIONS]
    if field.ndim < 3 or field.dtype.kind != "f" or not short or not field.sizes[sample]:
        return
    ends = field.isel({sample: [0, -1]}).notnull().compute()
    for dim in short:
        used = ends.any([other for other in ends.dims if other not in (sample, dim)])
        if (used.sum(dim) == 1).all() and used.any(sample).sum() > 1:
            notice(
                f"{where} has each sample's values under only one {dim}, so each cell becomes "
                f"several columns with gaps. Open it with xarray, and give its .mean({dim!r})"
            )
