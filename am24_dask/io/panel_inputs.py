"""A panel's target, sites and kept columns, as users give them: checked, and matched by label."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.rows import first_of_each
from ..core.sites import Sites
from ..search.options import column_names
from ..support.notices import notice
from .alignment.forms import is_file
from .alignment.names import find_names
from .alignment.selections import selected
from .alignment.sides import Side
from .dataset import Dataset
from .labels import Names, as_names
from .options import listing
from .readers.frames import with_decimals_as_floats

_MOST_CODES = 30  # whole numbers of more kinds than this are a quantity, unless they count from 0
_FEW_CODES = 10
_MOST_LABELS = 1000
_LARGEST_SITE = 64  # columns; the working set grows with the square of this


@dataclass(frozen=True)
class Encoding:
    """How a table became numbers: a column as it is, or one of 0 and 1 for each of its labels."""

    names: list[str]
    levels: list[list[Any] | None]
    is_single: bool  # it was a vector, and not a table

    def spans_of_labels(self) -> list[slice]:
        ends = np.cumsum([1 if levels is None else len(levels) for levels in self.levels])
        pairs = zip(self.levels, ends, strict=True)
        return [slice(end - len(levels), end) for levels, end in pairs if levels is not None]

    def decoded(self, values: Floats, index: pd.Index | None) -> pd.DataFrame:
        """Of labels, the one that has the largest value."""
        edges = np.cumsum([1 if levels is None else len(levels) for levels in self.levels])
        parts = zip(self.levels, np.split(values, edges[:-1], axis=1), strict=True)
        columns = (
            part[:, 0] if levels is None else pd.Index(levels).to_numpy()[part.argmax(axis=1)]
            for levels, part in parts
        )
        return pd.DataFrame(dict(enumerate(columns)), index).set_axis(self.names, axis=1)


def encoded_target(given: Any, data: Dataset, weights: Floats | None) -> tuple[Floats, Encoding]:
    """With a row for each of its numbers. A row of the data that has no weight may have gaps."""
    rows = Side.rows_of(data)
    if isinstance(given, Dataset):
        given = pd.DataFrame(np.asarray(given), given.row_names, given.feature_names)
    if (names := column_names(given)) and not is_file(given) and len(names) != rows.length:
        table, is_single = rows.named(names, "target"), isinstance(given, str)
    else:
        table = rows.aligned(given, "target")
        if is_single := isinstance(table, pd.Series):
            table = table.to_frame("target" if table.name is None else table.name)
    if not table.shape[1]:
        raise ValueError("the target has no columns; give numbers or labels for each row")
    is_used = np.ones(len(table), bool) if weights is None else weights > 0
    is_alone = table.shape[1] == 1
    numbers, levels = zip(
        *(_encoded(str(name), column, is_used, is_alone) for name, column in table.items()),
        strict=True,
    )
    return np.vstack(numbers), Encoding(list(map(str, table.columns)), list(levels), is_single)


def _encoded(name: str, column: pd.Series, is_used: Any, is_alone: bool) -> tuple[Floats, Any]:
    column = with_decimals_as_floats(column.infer_objects())
    is_number = column.dtype.kind in "iuf"
    is_gap = ~np.isfinite(column.to_numpy(float, na_value=np.nan)) if is_number else column.isna()
    if (gaps := np.flatnonzero(is_gap & is_used)).size:
        raise ValueError(
            f"the target {name!r} has a gap or an infinity in row {gaps[0]}, and {len(gaps):,} in "
            "all; leave those rows out with rows=, or give them a sample_weight of 0"
        )
    if column.dtype.kind in "mMc":
        raise ValueError(f"the target {name!r} holds {column.dtype}; give real numbers or labels")
    if is_number and not (is_alone and _are_labels(name, column[is_used])):
        return np.where(is_used, column.to_numpy(float, na_value=np.nan), 0)[None, :], None
    codes, levels = pd.factorize(column.where(is_used) if not is_used.all() else column)
    if len(levels) > min(_MOST_LABELS, max(2, 0.75 * np.count_nonzero(is_used))):
        raise ValueError(
            f"the target {name!r} has {len(levels):,} labels for {len(column):,} rows, too few of "
            "each to learn from; if it is a quantity, give it as floats"
        )
    plain = [v if isinstance(v, Real | str) else str(v) for v in np.asarray(levels).tolist()]
    return (codes == np.arange(len(levels))[:, None]) * 1.0, plain


def _are_labels(name: str, column: pd.Series) -> bool:
    """Whole numbers of few kinds are. A few codes such as 0, 1, 2 leave no doubt."""
    if column.dtype.kind == "f":
        return False
    count = column.nunique()
    are_codes = column.min() in (0, 1) and column.max() - column.min() < count
    if count > len(column) / 2 or (count > _MOST_CODES and not are_codes):
        return False
    if count > (_FEW_CODES if are_codes else 2):
        notice(
            f"the target {name!r} is taken as {count} labels. If it is a quantity, give it as "
            'floats; .astype("category") says that it is not'
        )
    return True


def sites_of(given: Any, data: Dataset) -> tuple[Sites, Names | None]:
    """Also gives each site's label."""
    if given is None:
        return Sites(np.arange(data.shape[1])), None
    if isinstance(given, str) and given == "grid":
        places = _places(data)
        numbers = places.groupby(list(places), sort=False, dropna=False).ngroup().to_numpy()
        first = places.iloc[np.unique(numbers, return_index=True)[1]]
        parts = ([f"{name}={value}" for value in column] for name, column in first.items())
        labels = as_names(map(", ".join, zip(*parts, strict=True)))
    else:
        each = Side.columns_of(data).one_for_each(given, "sites")
        if each.isna().any():
            raise ValueError(
                f"sites has no label for column {each.isna().argmax()}; give a column that stands "
                "alone a label of its own"
            )
        numbers, kinds = pd.factorize(each)
        labels = as_names(kinds)
    if (sizes := np.bincount(numbers)).max() > _LARGEST_SITE:
        raise ValueError(
            f"the site {labels[sizes.argmax()]!r} has {sizes.max():,} columns, and a site may have "
            f"{_LARGEST_SITE}; cut it into several, or leave some of its columns out"
        )
    return Sites(numbers), labels


def _places(data: Dataset) -> pd.DataFrame:
    if data._grid is None:
        raise ValueError(
            'sites="grid" needs xarray or NetCDF data; or give a label for each column'
        )
    places = data._grid.coordinates().drop(columns="variable", errors="ignore")
    return places[["latitude", "longitude"]] if {"latitude", "longitude"} <= set(places) else places


def kept_sites(given: Any, data: Dataset, sites: Sites, labels: Names | None) -> Ints:
    """In the order that they are listed in."""
    side = Side.columns_of(data)
    if given is None or (isinstance(given, list | tuple | np.ndarray) and not len(given)):
        return np.zeros(0, np.intp)
    if isinstance(given, Real | tuple) and _is_one(given, data):
        given = [given]
    if isinstance(given, str) and not is_file(given) and _is_known(given, side, labels):
        given = [given]
    is_list = isinstance(given, Sequence | np.ndarray | pd.Index) and not isinstance(given, str)
    if not is_list or np.asarray(given).dtype == bool:
        return first_of_each(sites.of_column[selected(side, given, "keep")])
    if np.ndim(given) == 2:
        return first_of_each(sites.of_column[_nearest(np.asarray(given), data)])
    wanted = as_names(given)
    found = np.full(len(wanted), -1) if labels is None else find_names(wanted, labels, "keep")
    if (is_column := found < 0).any():
        found[is_column] = sites.of_column[_columns(np.asarray(given)[is_column], side)]
    return first_of_each(found)


def _is_one(given: Any, data: Dataset) -> bool:
    """A number, or a latitude and a longitude."""
    if isinstance(given, Real):
        return True
    return data._grid is not None and len(given) == 2 and all(isinstance(v, Real) for v in given)


def _is_known(name: str, side: Side, labels: Names | None) -> bool:
    return any(known is not None and name in known for known in (side.names, labels))


def _columns(given: Any, side: Side) -> Ints:
    """By label; or by number, where no label is that number."""
    wanted, found = as_names(given), np.full(len(given), -1)
    if side.names is not None:
        found = find_names(wanted, side.names, "keep")
    if given.dtype.kind in "iu" and (found < 0).all():
        found = np.where(given < side.length, given, -1)
    if (found < 0).any():
        raise ValueError(
            f"keep lists {listing(wanted[found < 0], 3)}, which the data lacks or has twice; give "
            f"names of its columns or sites, or numbers from 0 to {side.length - 1:,}"
        )
    return found


def _nearest(points: Any, data: Dataset) -> Ints:
    """The columns nearest to some latitudes and longitudes."""
    places = data._grid.coordinates() if data._grid else pd.DataFrame()
    if points.shape[1] != 2 or points.dtype.kind not in "iuf" or "longitude" not in places:
        raise ValueError(
            "keep lists columns or sites; pairs of a latitude and a longitude need data on a map"
        )
    if (np.abs(points[:, 0]) > 90).any():
        raise ValueError(
            "keep has a latitude beyond 90°; give the latitude first, then the longitude"
        )
    north, east = np.radians(places[["latitude", "longitude"]].to_numpy(float).T)
    cosines = (
        np.sin(north) * np.sin(a) + np.cos(north) * np.cos(a) * np.cos(east - b)
        for a, b in np.radians(points)
    )
    return np.array([np.nanargmax(cosine) for cosine in cosines])
