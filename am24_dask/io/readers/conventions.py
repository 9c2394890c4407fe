"""What NetCDF's and CF's attributes say of the numbers. Every route to such data decodes it here.

xarray unpacks, and masks what is marked as fill. It leaves two rules of the NetCDF guide to us: a
value outside the valid range is missing, and so is the type's default fill where none is declared.
"""

import warnings
from contextlib import suppress
from datetime import timedelta
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from ...support.extras import require
from ...support.notices import notice

_FIRST_YEAR = 1678  # of pandas' times; a model's years may count from 1
_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
ATTRIBUTES = _PACKING | {"valid_range", "valid_min", "valid_max"}
# Bytes have none: the guide says that all their values may be data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def decoded(variable: Any, is_netcdf: bool = True) -> Any:
    """A DataArray, raw or as xarray has decoded it, with NaN for all that is missing."""
    if _PACKING & variable.attrs.keys():
        variable = _unpacked(variable)
    encoding = variable.encoding
    low, high = _valid_range(variable)
    if "dtype" not in encoding:  # arithmetic keeps the attributes, though they no longer hold
        _notice_outliers(variable, low, high)
        return variable
    stored, gaps = np.dtype(encoding["dtype"]), []
    margin = abs(encoding.get("scale_factor", 1)) / 2 * (stored.kind in "iu")
    gaps += [variable < np.float64(low - margin)] if low > -np.inf else []
    gaps += [variable > np.float64(high + margin)] if high < np.inf else []
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    is_netcdf &= "compressors" not in encoding  # which only Zarr has
    if fill and encoding.get("_FillValue") is None and (is_netcdf or stored.kind == "f"):
        fill = _scaled(_unsigned(np.array(fill, stored), encoding), encoding)
        gaps.append(abs(variable - fill) <= (margin or 1e-6 * abs(fill)))
    if not gaps:
        return variable
    wide = variable.astype(np.result_type(variable.dtype, np.float32))
    return wide.where(~reduce(np.logical_or, gaps))


def decoded_array(array: Any, attributes: dict[str, Any]) -> Any:
    """A Dask array that has such attributes outside of any NetCDF file."""
    variable = require("xarray", "netcdf").DataArray(array, attrs=attributes)
    variable.encoding["dtype"] = array.dtype
    return decoded(variable, is_netcdf=False).data


def with_times(dataset: Any) -> Any:
    """Coordinates as times where their units allow. They only label, so none is an error."""
    xarray = require("xarray", "netcdf")
    for name, axis in list(dataset.coords.items()):
        unit, since, origin = str(axis.attrs.get("units", "")).partition(" since ")
        if not since:
            continue
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError):
            try:
                times = xarray.decode_cf(xarray.Dataset({"t": axis.variable.to_base_variable()}))[
                    "t"
                ].values
            except ValueError:
                times = _by_months(
                    axis.values, unit.strip().lower(), origin, axis.attrs.get("calendar")
                )
            dataset = dataset.assign_coords({name: (axis.dims, times)})
    return dataset


def _by_months(values: Any, unit: str, origin: str, calendar: str | None) -> Any:
    """Whole months of the calendar, and 30 days for the rest."""
    if not unit.startswith(("month", "year")):
        raise ValueError(unit)
    months = np.ravel(values) * (12 if unit[0] == "y" else 1)
    with suppress(ValueError, OverflowError, NotImplementedError):
        steps = (pd.DateOffset(months=int(m // 1), days=int(30 * (m % 1))) for m in months)
        times = pd.DatetimeIndex([pd.Timestamp(origin) + step for step in steps])
        if times.year.min() >= _FIRST_YEAR:
            return times.values.reshape(values.shape)
    start = require("cftime", "netcdf").num2date(0, f"days since {origin}", calendar or "standard")
    years, within = np.divmod(months + start.month - 1, 12)
    firsts = (
        start.replace(year=start.year + int(y), month=int(m) + 1, day=1)
        for y, m in zip(years, within, strict=True)
    )
    days = (timedelta(start.day - 1 + int(30 * (m % 1))) for m in within)
    return np.array(list(map(add, firsts, days))).reshape(values.shape)


def _unpacked(variable: Any) -> Any:
    xarray = require("xarray", "netcdf")
    raw = variable.variable.copy(deep=False)
    with warnings.catch_warnings(action="ignore"):  # that there are several fill values
        how = {"decode_times": False, "decode_timedelta": False, "decode_coords": False}
        plain = xarray.decode_cf(xarray.Dataset({"v": raw}), **how)["v"].variable
    unpacked = xarray.DataArray(plain, variable.coords, name=variable.name)
    unpacked.encoding = plain.encoding
    return unpacked


def _valid_range(variable: Any) -> tuple[float, float]:
    """In the units of the decoded values."""
    marks, encoding = variable.attrs, variable.encoding
    ends = list(np.ravel(marks.get("valid_range", ())))
    if len(ends) != 2:
        ends = [marks.get("valid_min", -np.inf), marks.get("valid_max", np.inf)]
    stored = np.dtype(encoding.get("dtype", variable.dtype))

    def decode(end: Any) -> float:
        end = np.ravel(end)[0]
        if end.dtype.kind == "f" and stored.kind in "iu" and np.isfinite(end):
            return float(end)  # of the unpacked type, and so in its units
        if stored.kind == "f":  # as the values were rounded
            with np.errstate(over="ignore"):
                end = end.astype(stored)
        elif np.isfinite(end) and end < 0:
            end = _unsigned(end.astype(stored), encoding) if "_Unsigned" in encoding else end
        return _scaled(end, encoding)

    low, high = sorted(map(decode, ends))
    return low, high


def _unsigned(value: Any, encoding: dict[str, Any]) -> Any:
    is_unsigned = str(encoding.get("_Unsigned")).lower() == "true" and value.dtype.kind == "i"
    return value.astype(f"u{value.dtype.itemsize}") if is_unsigned else value


def _scaled(value: Any, encoding: dict[str, Any]) -> float:
    factor, offset = (
        np.ravel(encoding.get(*e))[0] for e in (("scale_factor", 1), ("add_offset", 0))
    )
    return float(value) * float(factor) + float(offset)


def _notice_outliers(variable: Any, low: float, high: float) -> None:
    is_limited = low > -np.inf or high < np.inf
    if is_limited and not variable.chunks and ((variable < low) | (variable > high)).any():
        notice(
            "the data has values outside its valid range, which are used as they are, since it "
            "does not come straight from a file; if they are gaps, mask them with .where()"
        )
