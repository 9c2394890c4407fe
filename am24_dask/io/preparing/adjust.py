"""The steps that are taken on a matrix on its way in. Each takes a Dataset and gives one."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...kernels import cuda
from ...kernels.blocks import is_sparse
from ...kernels.preparing import float_type, log1p
from ..dataset import Dataset, RowsOfTable
from ..labels import names_at
from ..options import ReadOptions, listing
from ..provenance import Provenance
from .views import mapped, taken, with_rows_of_size, workable


def excluded_columns(where: str, names: Sequence[str], options: ReadOptions) -> set[int]:
    """By name, or else by number from 0."""
    found: set[int] = set()
    for wanted in options.exclude:
        matches = {j for j, name in enumerate(names) if name == wanted}
        if not matches and wanted.isdecimal() and int(wanted) < len(names):
            matches = {int(wanted)}
        if not matches:
            near = get_close_matches(wanted, names[:10_000]) or names[:100]
            raise ValueError(f"{where} has no column {wanted!r} to exclude; it has {listing(near)}")
        found |= matches
    return found


def excluded_from_table(where: str, names: Sequence[str], options: ReadOptions) -> set[int]:
    describing = {j for j, name in enumerate(names) if name in options.annotations}
    return excluded_columns(where, names, options) | describing


def as_meant(data: Dataset, options: ReadOptions, where: str) -> Dataset:
    """Samples × columns, with NaN for gaps. Columns are excluded as the file has them."""
    if options.exclude:
        names = list(names_at(data.feature_names, np.arange(data.shape[1])))
        data = without(data, list(excluded_columns(where, names, options)))
    if options.annotations and data._table and data._table.holds_the_matrix:
        known = pd.Index(() if data.feature_names is None else data.feature_names)
        describing, done = np.flatnonzero(known.isin(options.annotations)), data._provenance
        if len(describing) and (done.normalize_total or done.columns is not None):
            name = known[describing[0]]
            raise ValueError(
                f"the column {name!r} was prepared as a part of the matrix; open the data with "
                f"exclude={name!r}, or give all options to one call"
            )
        data = without(data, describing)
    if options.missing_value:
        dtype = np.result_type(data.dtype, np.float32)
        data = replace(
            data, _array=mapped(data._array, partial(_with_gaps, options.missing_value), dtype)
        )
    return transposed(data) if options.transpose else data


def transposed(data: Dataset) -> Dataset:
    labels = {"_feature_labels": data._row_labels, "_row_labels": data._feature_labels}
    kept: dict[str, Any] = {"_paths": data._paths, "_stamp": data._stamp, "_reading": data._reading}
    kept["_provenance"] = Provenance(stated_log_base=data._provenance.stated_log_base)
    with cuda.entered(data._array):
        array = workable(data._array).T
    return Dataset(array, data.row_names, data.feature_names, **labels | kept)  # type: ignore[arg-type]


def with_rows(data: Dataset, rows: Ints) -> Dataset:
    """``rows`` ascend."""
    if len(rows) == data.shape[0]:
        return data
    sides = {name: getattr(data, name) for name in ("row_names", "_row_labels", "_families")}
    sides = {name: None if side is None else side[rows] for name, side in sides.items()}
    return replace(
        data,
        _array=taken(data._array, 0, rows),
        _table=data._table and RowsOfTable(data._table, rows),
        _provenance=data._provenance.choosing("rows", rows, data.shape[0]),
        **sides,
    )


def with_columns(data: Dataset, columns: Ints) -> Dataset:
    """``columns`` ascend."""
    if len(columns) == data.shape[1]:
        return data
    labels, facts = data._feature_labels, data._column_facts
    return replace(
        data,
        _array=taken(data._array, 1, columns),
        _names=names_at(data._names, columns),
        _feature_labels=None if labels is None else labels[columns],
        _grid=data._grid and data._grid.take(columns),
        _column_facts=None if facts is None else facts.iloc[columns].reset_index(drop=True),
    )


def without(data: Dataset, columns: Any) -> Dataset:
    if not len(columns):
        return data
    return with_columns(data, np.delete(np.arange(data.shape[1]), columns))


def with_chosen_columns(data: Dataset, columns: Ints) -> Dataset:
    """New data will still have all columns, so it is noted which these are."""
    done = data._provenance.choosing("columns", columns, data.shape[1])
    return replace(with_columns(data, columns), _provenance=done)


def with_row_totals(data: Dataset, total: float) -> Dataset:
    array = with_rows_of_size(data._array, total, 1, float_type(data.dtype))
    return replace(data, _array=array, _provenance=replace(data._provenance, normalize_total=total))


def with_log1p(data: Dataset) -> Dataset:
    array = mapped(data._array, log1p, float_type(data.dtype))
    return replace(data, _array=array, _provenance=replace(data._provenance, log1p=True))


def with_unit_rows(data: Dataset) -> Dataset:
    return replace(data, _array=with_rows_of_size(data._array, 1, 2, np.float64), _normalized=True)


def with_other_alleles(data: Dataset, columns: Ints) -> Dataset:
    """Genotypes in which these columns count their other allele."""
    if not len(columns):
        return data
    (twos := np.zeros(data.shape[1], np.float32))[columns] = 2
    return replace(data, _array=workable(data._array) * (1 - twos) + twos)


def _with_gaps(values: tuple[float, ...], block: Any) -> Any:
    """NaN in place of these values."""
    dtype = np.result_type(block.dtype, np.float32)
    with cuda.entered(block):
        if is_sparse(block):
            if 0 in values:
                raise ValueError(
                    "missing_value=0 would fill a sparse matrix; give it as a dense one"
                )
            block = block.tocsr().astype(dtype)
            block.sum_duplicates()
            block.data = _with_gaps(values, block.data)
            return block
        block = block.astype(dtype)
        for value in values:
            block[block == value] = np.nan
        return block
