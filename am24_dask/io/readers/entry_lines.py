"""Sparse text, an entry to a line, and its vocabulary."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..entries import Entries
from ..labels import Names, as_names
from ..locations import Location, locate
from ..options import ReadOptions
from .text import Block, TextFile, parse_in_order


@dataclass(frozen=True)
class EntryLines:
    file: TextFile
    last_header_line: int
    shape: tuple[int, int]
    count: int
    dtype: Any
    pattern: bool = False  # the lines give places only, and each entry is 1
    mirror: int = 0  # the sign of each entry's twin across the diagonal

    def read(self) -> Iterator[Entries]:
        head, rest = self.file.head(self.last_header_line)
        seen = 0
        for entries in parse_in_order(
            self._parse, chain([head.after(self.last_header_line)], rest)
        ):
            seen += len(entries.rows)
            yield entries
            if self.mirror:
                rows, columns, values = (part[entries.rows != entries.columns] for part in entries)
                yield Entries(columns, rows, self.mirror * values)
        if seen != self.count:
            cause = "was cut off; get it again" if seen < self.count else "disagrees; correct it"
            raise ValueError(
                f"{self.file.where} has {seen:,} entries, but its header says {self.count:,}: "
                f"the {'file' if seen < self.count else 'header'} {cause}"
            )

    def _parse(self, block: Block) -> Entries:
        try:
            rows, columns, *values = self._parse_quickly(block)
        except pa.ArrowInvalid:
            rows, columns, *values = self._parse_carefully(block)
        places = zip((rows, columns), self.shape, strict=True)
        if any(index.min(initial=1) < 1 or index.max(initial=0) > side for index, side in places):
            self._parse_carefully(block)  # raises, with the line
        return Entries(rows - 1, columns - 1, values[0] if values else np.ones(len(rows)))

    def _parse_quickly(self, block: Block) -> list[Any]:
        types = {"row": pa.int32(), "column": pa.int32()}
        types |= {} if self.pattern else {"value": pa.float64()}
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.text) + 1, column_names=list(types)
            ),
            pyarrow.csv.ParseOptions(
                delimiter="\t" if b"\t" in block.text[:80] else " ", quote_char=False
            ),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[]),
        )
        return [column.to_numpy() for column in table.columns]

    def _parse_carefully(self, block: Block) -> list[Any]:
        """For uneven spacing and comments, and to name the line that is wrong."""
        width, (n, p), found = 2 if self.pattern else 3, self.shape, []
        for number, line in block.lines():
            if line[0] == "%":
                continue
            cells, where = line.split(), f"{self.file.where}, line {number}"
            try:
                if len(cells) != width or "_" in line:
                    raise ValueError
                row, column, value = int(cells[0]), int(cells[1]), float([*cells, "1"][2])
            except ValueError:
                wanted = "a row and a column" if self.pattern else "a row, a column and a value"
                raise ValueError(
                    f"{where}: expected {wanted}, not {line[:60]!r}; "
                    "correct it, or get the file again"
                ) from None
            if not (1 <= row <= n and 1 <= column <= p):
                raise ValueError(
                    f"{where}: entry ({row}, {column}) is outside the header's {n:,} × {p:,}, "
                    "counted from 1; correct one or the other"
                )
            found.append((row, column, value))
        rows, columns, values = np.reshape(found, (-1, 3)).T
        return [rows.astype(np.int32), columns.astype(np.int32), values]


def vocabulary_path(where: Location, options: ReadOptions) -> Location | None:
    """The one that was given, or vocab.NAME.txt beside docword.NAME.txt."""
    if options.vocabulary:
        return locate(options.vocabulary, options.storage_options)
    if "docword" not in where.name or where.parent is None:
        return None
    name = where.name.replace("docword", "vocab", 1).removesuffix(".gz")
    return next(
        filter(Location.is_file, (where.parent / (name + end) for end in ("", ".gz"))), None
    )


def read_vocabulary(where: Location, options: ReadOptions, n_words: int) -> Names | None:
    path = vocabulary_path(where, options)
    if path is None:
        return None
    words = [
        word for block in TextFile(path, options.encoding).blocks() for _, word in block.lines()
    ]
    if words[n_words:] == ["temp"]:  # a stray last line in the published KOS vocabulary
        del words[-1]
    if len(words) != n_words:
        raise ValueError(
            f"the vocabulary {path} has {len(words):,} words, but {where} has {n_words:,}; "
            "name the right one with --vocabulary"
        )
    return as_names(words)


def is_count(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 100
