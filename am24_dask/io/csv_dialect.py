"""Working out from its first lines how a CSV file was saved. Where they do not tell, it asks."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from ..notices import notice
from .csv_cells import MISSING, Row, may_be_number, number, rows
from .request import Request
from .text import Block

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


def sniff(where: str, head: Block, request: Request) -> Dialect:
    head = head.after(request.skip_rows) if request.skip_rows else head
    delimiter = request.delimiter
    if hint := re.match(rb'"?sep=([ -~\t])"?\r?\n', head.text):  # Excel's own
        head, delimiter = head.after(head.line), delimiter or hint[1].decode()
    end = head.text.rfind(b"\n", 0, 2**18) + 1
    head = head if head.text.count(b"\n", 0, end) < 20 else Block(head.text[:end], head.line)
    delimiter = delimiter or _delimiter(where, head)
    sample = _sample(where, head, delimiter)
    if not sample:
        raise ValueError(f"{where} has no rows of data; check the file and --skip-rows")
    width = _width(sample)
    full = [row for row in sample if len(row.cells) == width]
    is_numeric = _numeric_columns(full[len(full) // 4 + 1 :] or full)
    start = next((k for k, row in enumerate(sample) if _is_data(row, is_numeric)), None)
    if start is None:
        raise ValueError(
            f"{where} has no rows of numbers; check the file, or give --delimiter or --format"
        )
    header, start = _header(where, sample, start, is_numeric, request)
    body = [row for row in sample[start:] if len(row.cells) == width]
    if not body:
        raise ValueError(f"{where} has a header but no rows under it; check the file")
    is_numeric = _numeric_columns(body)
    names = header and _aligned(where, header, body, is_numeric)
    indexed = bool(names and width > 1 and names[0] in ("", "Unnamed: 0"))
    # A delimiter at the end of every line makes a column of nothing.
    blank = width > 1 and not (names and names[-1]) and not any(row.cells[-1] for row in body)
    columns = range(indexed, width - blank)
    numeric = [j for j in columns if is_numeric[j]]
    decimal = request.decimal or _decimal(where, body, numeric, delimiter)
    label = 0 if indexed or not is_numeric[0] else None
    text = [j for j in columns if not is_numeric[j]]
    return Dialect(delimiter, decimal, sample[start].line, width, names, numeric, text, label)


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
    """The one that leaves the least that is neither a number nor missing."""

    def fitness(delimiter: str) -> tuple[bool, float, bool]:
        try:
            sample = _sample(where, head, delimiter)[-20:]
        except ValueError:
            return False, 0.0, False
        cells = [cell for row in sample[len(sample) // 2 :] for cell in row.cells[:200]]
        numbers = [cell for cell in cells if may_be_number(cell) and " " not in cell[:-4]]
        read = sum(map(len, numbers)) - sum(cell.count(",") for cell in numbers)
        digits = sum(len(cell) - cell.count(",") for cell in cells)
        splits = bool(sample) and _width(sample) > 1
        # Under a header of one cell, a comma in the numbers is a decimal one.
        if delimiter == "," and splits and _width(sample) == 2 and len(sample[0].cells) == 1:
            splits = not all(may_be_number(",".join(row.cells)) for row in sample[1:])
        return splits and bool(numbers), round(read / max(digits, 1), 1), delimiter != " "

    present = [d for d in _DELIMITERS if d.encode() in head.text] or [","]
    scores = {delimiter: fitness(delimiter) for delimiter in present}
    # Text has spaces too, so they count only if nothing else splits off a number.
    usable = [d for d in present if scores[d][0] and d != " "]
    if (
        " " in scores
        and scores[" "][0]
        and (not usable or scores[" "][1] > 0.5 + scores[usable[0]][1])
    ):
        return " "
    return (
        max(usable, key=scores.__getitem__)
        if usable
        else next(d for d in ",;\t" if d not in present or d == "\t")
    )


def _numeric_columns(body: list[Row]) -> list[bool]:
    def is_numeric(cells: tuple[str, ...]) -> bool:
        present = [cell for cell in cells if cell not in MISSING]
        return 2 * sum(map(may_be_number, present)) >= len(present)

    return list(map(is_numeric, zip(*(row.cells for row in body), strict=True)))


def _is_data(row: Row, is_numeric: list[bool]) -> bool:
    if row.cells[0].startswith("#") and row.cells[0] not in MISSING and is_numeric[0]:
        return False
    cells = [cell for cell, numeric in zip(row.cells, is_numeric, strict=False) if numeric and cell]
    if len(row.cells) != len(is_numeric):
        cells = [cell for cell in row.cells if cell]
    numbers, missing = sum(map(may_be_number, cells)), sum(cell in MISSING for cell in cells)
    words = len(cells) - numbers - missing
    return len(cells) > 0 and (numbers > words or not words)


def _header(
    where: str, sample: list[Row], start: int, is_numeric: list[bool], request: Request
) -> tuple[Row | None, int]:
    """The header, and the place of the first row of data. What is above both is a title."""
    above, width = sample[:start], len(is_numeric)
    # Only the last comment can be a header, as NumPy writes it.
    wide = [
        row
        for row in above
        if (width == 1 or any(row.cells[1:]))
        and (not row.cells[0].startswith("#") or (row is above[-1] and len(row.cells) == width))
    ]
    header = wide[-1] if wide else None
    twins = [
        row for row in wide if len(row.cells) == width and sum(map(bool, row.cells)) > width / 2
    ]
    if header and (request.header is False or (len(twins) > 1 and width > 1)):
        row = header if request.header is False else twins[1]
        raise ValueError(
            f"{where}, line {row.line}: expected numbers, not {_quote(row)}; correct it, or if "
            f"there are several header lines, keep one or pass over some with --skip-rows"
        )
    if header is None and request.header is not False:
        if request.header or _is_numeric_header(where, sample[start:], is_numeric):
            header, start = sample[start], start + 1
    elif header and header is not above[-1] and above[-1].cells[0][:1] != "#":
        start = sample.index(header) + 1  # what follows a header is data, and will be found ragged
    elif header and request.header is None:
        _refuse_doubtful_header(where, header, is_numeric)
    if skipped := [row for row in sample[:start] if row is not header]:
        notice(f"{where}: passed over {len(skipped)} line(s) above the table: {_quote(skipped[0])}")
    return header, start


def _refuse_doubtful_header(where: str, header: Row, is_numeric: list[bool]) -> None:
    """As many numbers as words: a header, or a first row with a typing error."""
    cells = [c for c, numeric in zip(header.cells, is_numeric, strict=False) if numeric and c]
    if cells and 2 * sum(map(may_be_number, cells)) >= len(cells):
        raise ValueError(
            f"{where}, line {header.line} mixes words and numbers: {_quote(header)}; "
            "correct it, or give --header if it names the columns"
        )


def _is_numeric_header(where: str, sample: list[Row], is_numeric: list[bool]) -> bool:
    """Whether a first row of numbers names the columns, as 0, 1, 2 or years or wavelengths do."""

    def values(row: Row) -> list[float]:
        found = (number(cell.replace(",", "."), None) for cell in row.cells[not is_numeric[0] :])
        return [value for value in found if value is not None]

    def is_ordered(numbers: list[float]) -> bool:
        steps = [b - a for a, b in pairwise(numbers)]
        return bool(steps) and (min(steps) > 0 or max(steps) < 0)

    first, body = sample[0], sample[1:]
    if not body:
        return False
    corner = not first.cells[0] or len(first.cells) == len(is_numeric) - 1
    if corner and not is_numeric[0]:
        return True
    numbers = values(first)
    if not first.cells[0] and all(row.cells[0] for row in body) and is_ordered(numbers):
        index = [number(row.cells[0], None) or 0 for row in body]
        if numbers == list(range(len(numbers))) or index == list(range(len(index))):
            return True
    whole = all(cell.isdigit() for cell in first.cells[not is_numeric[0] :])
    counts = whole and len(numbers) > 1 and numbers == list(range(len(numbers)))
    if counts and not any(cell.lstrip("-").isdigit() for row in body for cell in row.cells):
        return True
    even = whole and len(numbers) > 2 and len({b - a for a, b in pairwise(numbers)}) == 1
    years = whole and len(numbers) > 1 and all(1800 < value < 2200 for value in numbers)
    odd_one_out = is_ordered(numbers) and 2 * sum(is_ordered(values(r)) for r in body) <= len(body)
    alike = even and all(len({b - a for a, b in pairwise(values(r))}) == 1 for r in body)
    unlike_body = years and not any(1800 < value < 2200 for row in body for value in values(row))
    if (
        (odd_one_out and len(numbers) >= 8)
        or (even and is_ordered(numbers) and not alike and (len(numbers) > 3 or counts))
        or unlike_body
    ):
        raise ValueError(
            f"{where}, line {first.line} may be data or may name the columns: {_quote(first)}; "
            "give --header or --no-header"
        )
    return False


def _aligned(where: str, header: Row, body: list[Row], is_numeric: list[bool]) -> list[str]:
    """A name for each column."""
    names, width = list(header.cells), len(is_numeric)
    if names[0] == "#" and len(names) > width:
        del names[0]
    names[0] = names[0].removeprefix("# ")
    if len(names) > width and not any(names[width:]):
        return names[:width]
    if len(names) == width - 1:
        if not any(row.cells[-1] for row in body):
            return [*names, ""]
        if not is_numeric[0] or [row.cells[0] for row in body] == [
            str(k + 1) for k in range(len(body))
        ]:
            return ["", *names]  # R leaves out the name of its row names
    if len(names) != width:
        raise ValueError(
            f"{where}, line {header.line}: the header has {len(names)} names, but the rows have "
            f"{width} cells; correct it, or pass over it with --skip-rows {header.line}"
        )
    return names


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


def _quote(row: Row) -> str:
    return repr(", ".join(row.cells[:6])[:60])
