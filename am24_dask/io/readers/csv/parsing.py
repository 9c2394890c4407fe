"""CSV and TSV. pyarrow parses each block; one that it rejects is gone through cell by cell."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from ....support.notices import notices_to
from ...dataset import Table, find_columns
from ...labels import Names, as_names
from ...locations import Location
from ...options import ReadOptions, listing, notice_text_columns
from ...preparing.adjust import excluded_from_table
from ..streams import RowBlock, RowStream
from ..text import Block, TextFile, parse_in_order
from .cells import MISSING, Row, may_be_number, number, rows
from .dialect import SAMPLE_LINES, Dialect, sniff
from .foot import LONGEST_FOOT, summary_rows

_WHOLE = re.compile(r"-?\d+", re.ASCII)
_NO_LABEL = MISSING - {"None", "none", "nil", "-", "--"}  # those may well name a treatment


def read(where: Location, options: ReadOptions) -> RowStream:
    return read_text(TextFile(where, options.encoding, quoted=True), options)


def read_text(file: TextFile, options: ReadOptions) -> RowStream:
    where = file.where
    head, rest = file.head(SAMPLE_LINES + options.skip_rows)
    dialect = sniff(where, head, options)
    names = dialect.header or [f"x{j}" for j in range(dialect.width)]
    excluded = excluded_from_table(where, names, options)
    columns = [j for j in dialect.numeric if j not in excluded]
    notice_text_columns(where, (names[j] for j in dialect.text if j not in excluded))
    if not columns:
        raise ValueError(f"{where} has no numeric column left; check --delimiter and --exclude")
    parser = _Parser(where, dialect, columns, names)
    blocks = parse_in_order(parser, chain([head.after(dialect.first_line - 1)], rest))
    blocks = blocks if dialect.label is None else _without_summaries(where, blocks)
    named = dialect.header or len(columns) < dialect.width
    features = as_names(names[j] for j in columns) if named else None
    return RowStream(file, len(columns), features, blocks, _Cells(file, parser))


def read_table(where: Location, options: ReadOptions) -> pd.DataFrame:
    return table_of_text(TextFile(where, options.encoding, quoted=True), options)


def table_of_text(file: TextFile, options: ReadOptions) -> pd.DataFrame:
    """All of its columns, which need not hold a number."""
    dialect = sniff(file.where, file.head(SAMPLE_LINES)[0], options, may_be_text=True)
    names = dialect.header or [f"x{j}" for j in range(dialect.width)]
    places = sorted({*dialect.numeric, *dialect.text, dialect.label} - {None})  # type: ignore[type-var]
    return _Cells(file, _Parser(file.where, dialect, [], names)).at(places, is_new=True)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Cells(Table):
    """Goes through the file again, cell by cell."""

    file: TextFile
    parser: "_Parser"
    holds_the_matrix = True

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        return self.at(find_columns(self.parser.names, names))

    def at(self, places: list[int], is_new: bool = False) -> pd.DataFrame:
        """Unless the file ``is_new``, its notices have been given."""
        parser, body = self.parser, list(self._rows())
        if parser.dialect.label is not None and parser.dialect.numeric:
            labels = [row.cells[0] for row in body[-LONGEST_FOOT:]]
            del body[len(body) - summary_rows(parser.where if is_new else None, labels) :]
        table = pd.concat([self._column(body, j) for j in places], axis=1)
        return table.set_axis([parser.names[j] for j in places], axis=1)

    def _column(self, body: list[Row], j: int) -> pd.Series:
        """Whole numbers stay whole. With zeros in front they are labels, and stay text."""
        cells = [row.cells[j] for row in body]
        if j not in self.parser.dialect.numeric:
            return pd.Series([None if cell in _NO_LABEL else cell for cell in cells], dtype=object)
        if all(map(_WHOLE.fullmatch, cells)):
            is_label = any(cell != str(int(cell)) or len(cell) > 18 for cell in cells)
            return pd.Series(cells if is_label else list(map(int, cells)))
        return pd.Series([self.parser.value(row, j) for row in body], dtype=float)

    def first_gap(self, names: Names | None) -> str | None:
        parser = self.parser
        wanted = set(parser.names if names is None else names)
        used = [j for j in parser.columns if parser.names[j] in wanted]
        for row in self._rows():
            for j in (j for j in used if row.cells[j] in MISSING):
                return (
                    f"{parser.place(row, j)} is {repr(row.cells[j]) if row.cells[j] else 'empty'}"
                )
        return None

    def _rows(self) -> Iterator[Row]:
        first = self.parser.dialect.first_line
        with notices_to(lambda message: None):  # they have been given
            head, rest = self.file.head(first)
            blocks = [head.after(first - 1), *rest]
        return (row for block in blocks for row in self.parser.data_rows(block))


def _without_summaries(where: str, blocks: Iterator[RowBlock]) -> Iterator[RowBlock]:
    last = next(blocks)
    for block in blocks:
        if len(block.values) >= LONGEST_FOOT:
            yield last
            last = block
        elif len(block.values):  # the foot may begin in the block before
            names = pa.concat_arrays([last.names, block.names])
            last = RowBlock(np.vstack([last.values, block.values]), names, block.share)
    kept = len(last.values) - summary_rows(where, last.names[-LONGEST_FOOT:].to_pylist())
    yield RowBlock(last.values[:kept], last.names[:kept], last.share)


@dataclass(frozen=True)
class _Parser:
    where: str
    dialect: Dialect
    columns: list[int]
    names: list[str]

    def __call__(self, block: Block) -> RowBlock:
        try:
            parsed = self._parse_quickly(block)
        except pa.ArrowInvalid:
            return self._parse_carefully(block)
        # A row of nothing is passed over, and a row of NA is not. Only the text tells them apart.
        suspects = parsed.values[np.isnan(parsed.values[:, 0])]
        return self._parse_carefully(block) if np.isnan(suspects).all(axis=1).any() else parsed

    @cached_property
    def _conversion(self) -> Any:
        types = {str(j): pa.float64() for j in self.columns}
        types |= {} if self.dialect.label is None else {str(self.dialect.label): pa.string()}
        return pyarrow.csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=sorted(MISSING),
            decimal_point=self.dialect.decimal or ".",
        )

    def _parse_quickly(self, block: Block) -> RowBlock:
        names = [str(j) for j in range(self.dialect.width)]
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.text) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(delimiter=self.dialect.delimiter, newlines_in_values=True),
            self._conversion,
        )
        quoted = b'"' in block.text
        if not table.num_rows or (quoted and table.num_rows != block.text.count(b"\n")):
            raise pa.ArrowInvalid  # an unclosed quote may have swallowed rows
        batch, count = table.combine_chunks().to_batches()[0], len(self.columns)
        values = batch.select(range(count)).to_tensor(null_to_nan=True, row_major=False).to_numpy()
        labelled = self.dialect.label is not None
        labels = pyarrow.compute.utf8_trim_whitespace(batch[count]) if labelled else None
        return RowBlock(values, labels, block.share)

    def data_rows(self, block: Block) -> Iterator[Row]:
        for row in rows(self.where, block, self.dialect.delimiter):
            first = row.cells[0]
            if not (
                first.startswith(("#", "!")) and not any(row.cells[1:]) and first not in MISSING
            ):
                self._check_cells(row)
                yield row

    def place(self, row: Row, j: int) -> str:
        return f"{self.where}, line {row.line}, column {j + 1} ({self.names[j]!r})"

    def _parse_carefully(self, block: Block) -> RowBlock:
        dialect, values, labels = self.dialect, [], []
        for row in self.data_rows(block):
            values.append([self.value(row, j) for j in self.columns])
            labels.append(row.cells[0])
        names = None if dialect.label is None else pa.array(labels, pa.string())
        return RowBlock(np.reshape(values, (-1, len(self.columns))), names, block.share)

    def _check_cells(self, row: Row) -> None:
        dialect = self.dialect
        needed = max(dialect.numeric + dialect.text) + 1
        if len(row.cells) < needed or any(row.cells[dialect.width :]):
            self._refuse_another_header(row)
            raise ValueError(
                f"{self.where}, line {row.line} has {len(row.cells)} cells, but the other rows "
                f"have {dialect.width}; correct it, or get the file again if it was cut off"
            )
        for cell in (row.cells[j] for j in dialect.text if "\n" in row.cells[j]):
            if any(line.count(dialect.delimiter) >= needed - 1 for line in cell.split("\n")[1:]):
                raise ValueError(
                    f"{self.where}, line {row.line}: a quote runs on over the next rows; close it"
                )

    def _refuse_another_header(self, row: Row) -> None:
        words = [cell for cell in row.cells if cell not in MISSING]
        if len(words) > max(1, len(self.columns) / 2) and not any(map(may_be_number, words)):
            raise ValueError(
                f"{self.where}, line {row.line} has no numbers, as if another table or header "
                f"began there: {listing(words, 4)}; save each table in a file of its own"
            )

    def value(self, row: Row, j: int) -> float:
        cell = row.cells[j]
        value = np.nan if cell in MISSING else number(cell, self.dialect.decimal)
        if value is None:
            self._refuse_another_header(row)
            way_out = (
                "give --decimal" if may_be_number(cell) else "leave the column out with --exclude"
            )
            raise ValueError(
                f"{self.place(row, j)}: "
                f"{cell[:40]!r} is not a number like the others; correct it, or {way_out}"
            )
        return value
