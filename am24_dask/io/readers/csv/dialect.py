"""Working out from its first lines how a CSV file was saved. Where they do not tell, it asks."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from operator import contains

from ....support.notices import notice
from ...options import ReadOptions
from ..text import Block
from .cells import MISSING, Row, may_be_number, number, rows
from .header import column_names, find_header, first_row_of_data, without_units

SAMPLE_LINES = 200
_SAMPLE_CELLS = 20_000
_DELIMITERS = "\t;|, "


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: str | None  # None: nothing has shown it yet
    first_line: int  # of the data
    width: int
    header: list[str] | None
    numeric: list[int]
    text: list[int]
    label: int | None  # the column that names the rows


def sniff(where: str, head: Block, options: ReadOptions, may_be_text: bool = False) -> Dialect:
    """With ``may_be_text``, the table need not have a column of numbers."""
    head = head.after(options.skip_rows) if options.skip_rows else head
    delimiter = options.delimiter
    if hint := re.match(rb'"?sep=([ -~\t])"?\r?\n', head.text):  # Excel's own
        head, delimiter = head.after(head.line), delimiter or hint[1].decode()
    if remarks := re.match(rb'(?:\s*"?![A-Za-z].*\n){2,}', head.text):  # as GEO's
        count = remarks[0].count(b"\n")
        notice(f"{where}: passed over {count} line(s) above the table, which begin with '!'")
        head = head.after(head.line + count - 1)
    end = head.text.rfind(b"\n", 0, 2**18) + 1
    head = head if head.text.count(b"\n", 0, end) < 20 else Block(head.text[:end], head.line)
    if may_be_text and not delimiter:
        delimiter = _even_delimiter(where, head)
    delimiter = delimiter or _delimiter(where, head)
    sample = _sample(where, head, delimiter)
    if not sample:
        raise ValueError(f"{where} has no rows of data; check the file and --skip-rows")
    if may_be_text and (dialect := _of_text(where, sample, delimiter)):
        return dialect
    sample = without_units(where, sample) if options.header is not False else sample
    width = _width(sample)
    full = [row for row in sample if len(row.cells) == width]
    is_numeric = _numeric_columns(full[len(full) // 4 + 1 :] or full)
    start = first_row_of_data(sample, is_numeric)
    if start is None:
        raise ValueError(
            f"{where} has no rows of numbers; check the file, or give --delimiter or --format"
        )
    header, start = find_header(where, sample, start, is_numeric, options)
    body = [row for row in sample[start:] if len(row.cells) == width]
    if not body:
        raise ValueError(f"{where} has a header but no rows under it; check the file")
    is_numeric = _numeric_columns(body)
    names = header and column_names(where, header, body, is_numeric)
    indexed = bool(names and width > 1 and names[0] in ("", "Unnamed: 0"))
    # A delimiter at the end of every line makes a column of nothing.
    blank = width > 1 and not (names and names[-1]) and not any(row.cells[-1] for row in body)
    columns = range(indexed, width - blank)
    numeric = [j for j in columns if is_numeric[j]]
    decimal = options.decimal or _decimal(where, body, numeric, delimiter)
    label = 0 if indexed or not is_numeric[0] else None
    text = [j for j in columns if not is_numeric[j]]
    return Dialect(delimiter, decimal, sample[start].line, width, names, numeric, text, label)


def _of_text(where: str, sample: list[Row], delimiter: str) -> Dialect | None:
    """For a table without numbers. Its first full row is a header, unless its cells recur."""
    width = Counter(len(row.cells) for row in sample[len(sample) // 2 :]).most_common(1)[0][0]
    full = [row for row in sample if len(row.cells) == width]
    if any(_numeric_columns([row for row in full[len(full) // 4 + 1 :] or full if any(row.cells)])):
        return None
    start = next((k for k, row in enumerate(full) if all(row.cells[1:])), 0)
    first, *body = full[start:]
    if skipped := sample[: sample.index(first)]:
        notice(
            f"{where}: passed over {len(skipped)} line(s) above the table: {skipped[0].cells[0]!r}"
        )
    columns = list(zip(*(row.cells for row in body), strict=True))
    is_header = bool(body) and not any(map(contains, columns, first.cells))
    # IDs such as NA18486 have digits, and their header has none.
    is_header &= not re.search(r"\d\d", first.cells[0])
    header, line = (first.cells, body[0].line) if is_header else (None, first.line)
    return Dialect(delimiter, None, line, width, header, [], list(range(width)), None)


def _even_delimiter(where: str, head: Block) -> str | None:
    """Where no number shows it: the one that splits the lines into equally many cells."""
    if _delimiter(where, head) != "\t":
        return None
    for mark in _DELIMITERS:
        sample = _sample(where, head, mark) if mark.encode() in head.text else []
        widths = {len(row.cells) for row in sample[len(sample) // 4 :]}
        is_decimal = mark == "," and len(sample) > 1 and may_be_number(",".join(sample[-1].cells))
        if len(widths) == 1 and widths != {1} and not is_decimal:
            return mark
    return None


def _sample(where: str, head: Block, delimiter: str) -> list[Row]:
    sample, cells = [], 0
    for row in islice(rows(where, head, delimiter), SAMPLE_LINES):
        sample.append(row)
        cells += len(row.cells)
        if cells > _SAMPLE_CELLS and len(sample) >= 8:
            break
    return sample


def _width(sample: list[Row]) -> int:
    """The commonest number of cells among the rows with numbers. Of equals, the earlier."""
    data = [row for row in sample if any(map(may_be_number, row.cells[:50]))] or sample
    return Counter(len(row.cells) for row in data).most_common(1)[0][0]


def _delimiter(where: str, head: Block) -> str:
    """The one that turns the most text into numbers."""
    present = [mark for mark in _DELIMITERS if mark.encode() in head.text]
    fits = {mark: _fitness(where, head, mark) for mark in present}
    if " " in fits:
        fits[" "] -= 0.5  # text has spaces too, so they must do far better than the others
    best = max(fits, key=fits.__getitem__, default="\t")
    # A single column: any delimiter will do that does not split it.
    return best if fits.get(best, -1) > -1 else "\t"


def _fitness(where: str, head: Block, delimiter: str) -> float:
    """The share of the characters that are in numbers, or −1 if it splits off none.

    One that gives the rows many different lengths is the last resort.
    """
    try:
        sample = _sample(where, head, delimiter)
    except ValueError:
        return -1
    cells = [cell for row in sample[len(sample) // 2 :][-10:] for cell in row.cells[:200]]
    numbers = [cell for cell in cells if may_be_number(cell) and " " not in cell[:-4]]
    if not numbers or _width(sample) == 1:
        return -1
    # Under a header of one cell, a comma within the numbers is a decimal one.
    lone_header = delimiter == "," and _width(sample) == 2 and len(sample[0].cells) == 1
    if lone_header and all(may_be_number(",".join(row.cells)) for row in sample[1:]):
        return -1
    read, total = (len("".join(part).replace(",", "")) for part in (numbers, cells))
    # Lists within a cell may be parted by a mark too, but they differ in length.
    widths = [len(row.cells) for row in sample[len(sample) // 2 :]]
    is_even = 2 * widths.count(_width(sample)) > len(widths)
    return round(read / total, 1) if is_even else -0.1


def _numeric_columns(body: list[Row]) -> list[bool]:
    def is_numeric(cells: tuple[str, ...]) -> bool:
        present = [cell for cell in cells if cell not in MISSING]
        return 2 * sum(map(may_be_number, present)) >= len(present)

    return list(map(is_numeric, zip(*(row.cells for row in body), strict=True)))


def _decimal(where: str, body: list[Row], numeric: list[int], delimiter: str) -> str | None:
    """1.234 and 1,234 fit either convention; any other cell with a mark settles it."""
    votes: Counter[str] = Counter()
    doubtful = None
    for row in body:
        for cell in (row.cells[j] for j in numeric):
            if "." in cell or "," in cell:
                fits = [mark for mark in ".," if number(cell, mark) is not None]
                votes.update(fits if len(fits) == 1 else ())
                if len(fits) == 2 and ("," in cell or delimiter == ";"):
                    doubtful = doubtful or (row.line, cell)
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful:
        raise ValueError(
            f"{where}, line {doubtful[0]}: the mark in {doubtful[1]!r} may be decimal or may group "
            "thousands; give --decimal . or --decimal ,"
        )
    return None
