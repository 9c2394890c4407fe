"""Typed tables: pandas and Dask DataFrames, and Parquet."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
from dask import delayed

from .adjust import excluded_columns
from .dataset import Dataset, as_names, check_size
from .request import Request, listing, notice_text_columns, reading


def from_frame(frame: Any, request: Request) -> Dataset:
    lazy = not isinstance(frame, pd.DataFrame)
    if not lazy:
        frame = frame.infer_objects()
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    kept, text = _choose("the table", list(map(str, frame.columns)), numeric, request)
    for j in () if lazy else text:
        _refuse_stray_words(frame.iloc[:, j])
    labels = None if numeric[0] or lazy else frame.iloc[:, 0]
    frame = frame if len(kept) == len(numeric) else frame.iloc[:, kept]
    names = None if isinstance(frame.columns, pd.RangeIndex) else as_names(frame.columns)
    if lazy:
        return Dataset(frame.astype(_dtype(frame)).to_dask_array(lengths=True), names)
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        labels = frame.index
    return Dataset(_values(frame), names, None if labels is None else as_names(labels))


def read_parquet(where: str, request: Request) -> Dataset:
    """A file or a directory of files. Each row group is a block, read when it is needed."""
    with reading(where):
        dataset = pyarrow.dataset.dataset(where, format="parquet")
        groups = [g for file in dataset.get_fragments() for g in file.split_by_row_group()]
        heights = tuple(group.row_groups[0].num_rows for group in groups)
    schema = dataset.schema
    index = [
        n for n in (schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(n, str)
    ]
    fields = [field for field in schema if field.name not in index]
    numeric = [_is_number(field.type) for field in fields]
    names = [fields[j].name for j in _choose(where, [f.name for f in fields], numeric, request)[0]]
    check_size(where, sum(heights), len(names), sum(heights) * len(names), lazy=True)
    single = all(schema.field(name).type == pa.float32() for name in names)
    dtype = np.dtype(np.float32 if single else np.float64)
    array = da.empty((0, len(names)))
    if groups:
        blocks = [
            da.from_delayed(
                delayed(_RowGroup(where, group, names, dtype))(), (height, len(names)), dtype
            )
            for group, height in zip(groups, heights, strict=True)
        ]
        array = da.concatenate(blocks)
    label = index[:1] or ([] if numeric[0] else [fields[0].name])
    with reading(where):
        rows = as_names(dataset.to_table(columns=label)[0].to_pylist()) if label else None
    return Dataset(array, as_names(names), rows)


@dataclass(frozen=True)
class _RowGroup:
    where: str
    fragment: Any
    names: list[str]
    dtype: Any

    def __call__(self) -> Any:
        with reading(self.where):
            table = self.fragment.to_table(columns=self.names, use_threads=False)
        block = np.empty((table.num_rows, len(self.names)), self.dtype, order="F")
        for j, column in enumerate(table.columns):
            block[:, j] = column.cast(pa.from_numpy_dtype(self.dtype), safe=False).to_numpy()
        return block


def _is_number(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def _dtype(frame: Any) -> Any:
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return np.result_type(*dtypes)
    return np.dtype(np.float64)


def _values(frame: pd.DataFrame) -> Any:
    plain = all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    return frame.to_numpy(_dtype(frame)) if plain else frame.to_numpy(np.float64, na_value=np.nan)


def _choose(
    where: str, names: list[str], numeric: list[bool], request: Request
) -> tuple[list[int], list[int]]:
    """The columns to use, and those that are left out for being text."""
    excluded = excluded_columns(where, names, request)
    kept = [j for j in range(len(names)) if numeric[j] and j not in excluded]
    text = [j for j in range(len(names)) if not numeric[j] and j not in excluded]
    if not kept:
        raise ValueError(f"{where} has no numeric column to use; it has {listing(names) or 'none'}")
    notice_text_columns(where, (names[j] for j in text))
    return kept, text


def _refuse_stray_words(column: pd.Series) -> None:
    """One typing error makes pandas read a whole column as text."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return
    present = column.dropna()
    words = present[pd.to_numeric(present, errors="coerce").isna()]
    if 0 < len(words) < len(present) / 2:
        raise ValueError(
            f"column {column.name!r} holds numbers, but also {words.iloc[0]!r} in row "
            f"{words.index[0]}; correct that, or exclude the column"
        )
