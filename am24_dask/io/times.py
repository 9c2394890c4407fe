"""The rows' times as covariates: a trend, or the months or seasons of a climatology."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from ..core.arrays import Floats
from ..support.extras import require

PARTS = "year", "season", "quarter", "month", "day", "dayofyear", "dayofweek", "hour"
_DATE = re.compile(
    r"\d{4}-\d\d|\d{4}[/.]\d\d?[/.]\d|[A-Za-z]{3,9}[- ]\d{4}$"
    r"|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d{4}"
)
_YEARS = 1500, 2500  # other labels are as likely to be the numbers of samples
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"])
_USUAL_DAYS, _DAYS = 365.2425, {"360_day": 360, "noleap": 365, "all_leap": 366}
_YEAR = _USUAL_DAYS * 86_400e9  # nanoseconds
_CFTIME_NAMES = {"dayofyear": "dayofyr", "dayofweek": "dayofwk"}


def as_times(values: Any) -> pd.Series | None:
    """Of any calendar. Text counts if it can be read in only one way. None if they are no times."""
    values = pd.Series(values).reset_index(drop=True)
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp()
    if values.dtype.kind == "M" or (len(values) and hasattr(values.iloc[0], "calendar")):
        return values
    if values.dtype.kind != "O" or not len(values) or not _DATE.match(str(values.iloc[0])):
        return None
    text = values.astype(str).str.replace(r"(?<=\d)_(?=\d\d:)", " ", regex=True)  # as WRF writes
    forms: Any = ["ISO8601"]
    if not re.match(r"\d{4}-", text.iloc[0]):
        with warnings.catch_warnings(action="ignore"):  # that the day cannot be first
            forms = {guess_datetime_format(text.iloc[0], first) for first in (False, True)} - {None}
    each = (pd.to_datetime(text, format=form, errors="coerce") for form in forms)
    readings = [times for times in each if times.dtype.kind == "M" and times.notna().all()]
    if len(readings) > 1:  # such as 1/1/1959, 2/1/1959, and so on through several years
        readings = [times for times in readings if _is_even(times)]
    return readings[0] if len(readings) == 1 else None


def whole_years(labels: Any) -> pd.Series | None:
    """Rising numbers such as 1961 and 1962, as times for a figure."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    are_years = numbers.between(*_YEARS).all() and not (numbers % 1).any()
    if not (are_years and numbers.is_monotonic_increasing):
        return None
    return pd.Series((numbers.to_numpy(int) - 1970).astype("M8[Y]").astype("M8[s]"))


def _is_even(times: pd.Series) -> bool:
    steps = times.diff().dropna().abs()
    return bool(len(steps) and steps.max() <= 1.2 * steps.min())


def part_of(times: pd.Series, part: str) -> pd.Series:
    """As labels."""
    if part in ("season", "quarter"):
        months = part_of(times, "month").to_numpy(int)
        found = _SEASONS[months % 12 // 3] if part == "season" else (months + 2) // 3
    elif times.dtype.kind == "M":
        found = getattr(times.dt, part)
    else:
        found = [getattr(time, _CFTIME_NAMES.get(part, part)) for time in times]
    return pd.Series(found, dtype="category")


def nanoseconds(times: pd.Series) -> Floats:
    """Since 1970. A year has as many on every calendar, so that a trend carries over."""
    if times.dtype.kind == "O":
        days = require("cftime", "netcdf").date2num(list(times), "days since 1970-01-01")
        return np.asarray(days, float) / _DAYS.get(times.iloc[0].calendar, _USUAL_DAYS) * _YEAR
    unit = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0}[times.dt.unit]
    return unit * times.astype("int64").to_numpy(float)  # type: ignore[no-any-return]


def years(times: pd.Series) -> Floats:
    return nanoseconds(times) / _YEAR
