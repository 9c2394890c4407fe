"""Excel's .xlsx. A sheet is read as its CSV would be: titles, headers, totals and all."""

import csv
import warnings
from dataclasses import replace
from datetime import date
from io import BytesIO, StringIO
from typing import IO, Any

import pandas as pd

from ...support.extras import require
from ..dataset import Dataset
from ..locations import Location
from ..options import ReadOptions, reading
from .csv.cells import may_be_number
from .csv.parsing import read_text, table_of_text
from .text import TextFile


def read(where: Location, options: ReadOptions) -> Dataset:
    rows, options = (
        _rows(where, options),
        replace(options, delimiter=",", decimal=options.decimal or "."),
    )
    data = read_text(_Sheet(where, rows, options.decimal), options).collect(options)
    dates = {str(row[0]): row[0] for row in rows if isinstance(row[0], date)}
    if data.row_names is not None and dates.keys() >= set(data.row_names):
        return replace(data, _row_labels=pd.DatetimeIndex([dates[name] for name in data.row_names]))
    return data


def read_table(where: Location, options: ReadOptions) -> pd.DataFrame:
    options = replace(options, delimiter=",", decimal=options.decimal or ".")
    return table_of_text(_Sheet(where, _rows(where, options), options.decimal), options)


def _rows(where: Location, options: ReadOptions) -> list[tuple[Any, ...]]:
    openpyxl = require("openpyxl", "excel")
    with reading(where), where.open() as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(BytesIO(file.read()), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare too few rows
        filled = [sheet.title for sheet in book.worksheets if any(map(any, sheet.values))]
        numeric = [title for title in filled if any(map(_has_number, book[title].values))]
    key = options.choose(where, filled, numeric[0] if len(numeric) == 1 else None)
    with reading(where):
        rows = list(book[key].values)
    width = max(map(_length, rows))
    left = min(next((j for j, cell in enumerate(row) if cell is not None), width) for row in rows)
    return [(*row, *[None] * width)[left:width] for row in rows]


class _Sheet(TextFile):
    def __init__(self, where: Location, rows: list[tuple[Any, ...]], decimal: str | None) -> None:
        super().__init__(where, quoted=True)
        csv.writer(text := StringIO()).writerows(
            [_text(cell, decimal) for cell in row] for row in rows
        )
        self._content = text.getvalue().encode()

    def _open(self) -> IO[bytes]:
        return BytesIO(self._content)


def _length(row: tuple[Any, ...]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell is not None), default=0)


def _has_number(row: tuple[Any, ...]) -> bool:
    return any(may_be_number(str(cell)) for cell in row)


def _text(cell: Any, decimal: str | None) -> str:
    """On one line, so that the lines of an error are the sheet's rows."""
    if isinstance(cell, float):  # with the mark of the numbers that are stored as text
        return str(cell).replace(".", decimal or ".")
    return (
        "" if cell is None else " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
    )
