"""Finding a CSV file's header: below any title, and told apart from a first row of data."""

import re
from itertools import chain, pairwise

from ....support.notices import notice
from ...options import ReadOptions
from .cells import MISSING, Row, may_be_number, number

_SIZE_LINES = 2
_RULE = re.compile(r"[-=_–—:+ ]+")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°µμ/^²³·*$€£].*"
    r"|[nmcdkMGT]?(m|g|s|l|L|Hz|Pa|W|J|V|A|N|K|B|mol|Wh|bar|cal)[23]?"
    r"|pp[mbt]|in|ft|lbs?|oz|mi|mph|psi|deg ?[CF]?|[CF]|h|hrs?|min|sec|d|days?|y|yrs?|years?"
    r"|mmHg|bpm|rpm|dB|psu|pH|USD|EUR|GBP|count|units?|1|-+"
)


def without_units(where: str, sample: list[Row]) -> list[Row]:
    """Less the rows of units or of dashes between the header and the numbers."""
    for k, header in enumerate(sample[:-2]):
        if not _has_numbers(header) and _is_units(sample[k + 1], header):
            notice(
                f"{where}: left out line {sample[k + 1].line}, of units or dashes: "
                f"{_quote(sample[k + 1])}"
            )
            return without_units(where, sample[: k + 1] + sample[k + 2 :])
        if _has_numbers(header):
            break
    return sample


def _has_numbers(row: Row) -> bool:
    return 2 * sum(map(may_be_number, row.cells)) >= sum(map(bool, row.cells))


def _is_units(row: Row, header: Row) -> bool:
    cells, names = [cell for cell in row.cells if cell], [cell for cell in header.cells if cell]
    if len(row.cells) > len(header.cells) + 1 or len(names) < max(2, len(header.cells) - 1):
        return False
    if all(map(_RULE.fullmatch, cells)):
        return True
    if _has_numbers(row) or len(set(names)) < len(names) or set(cells) & MISSING - {"-", "--"}:
        return False
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)


def is_data(row: Row, is_numeric: list[bool]) -> bool:
    if row.cells[0].startswith("#") and row.cells[0] not in MISSING and is_numeric[0]:
        return False
    cells = [cell for cell, numeric in zip(row.cells, is_numeric, strict=False) if numeric and cell]
    if len(row.cells) != len(is_numeric):
        cells = [cell for cell in row.cells if cell]
    numbers, missing = sum(map(may_be_number, cells)), sum(cell in MISSING for cell in cells)
    words = len(cells) - numbers - missing
    return len(cells) > 0 and (numbers > words or not words)


def first_row_of_data(sample: list[Row], is_numeric: list[bool]) -> int | None:
    """A line or two of other lengths above a header, such as the table's size, are no data."""
    rows = [k for k, row in enumerate(sample) if is_data(row, is_numeric)]
    whole = next((k for k in rows if len(sample[k].cells) == len(is_numeric)), 0)
    is_under_header = (
        whole and whole - 1 not in rows and len(sample[whole - 1].cells) == len(is_numeric)
    )
    sizes = [sample[k].cells for k in rows if k < whole]
    # A third and a fourth number would count rows and columns of annotations.
    is_size = len(sizes) <= _SIZE_LINES and all(sum(map(bool, cells)) <= 2 for cells in sizes)
    return whole if is_under_header and is_size else next(iter(rows), None)


def find_header(
    where: str, sample: list[Row], start: int, is_numeric: list[bool], options: ReadOptions
) -> tuple[Row | None, int]:
    """The header, and the place of the first row of data. What is above both is a title."""
    above, width = sample[:start], len(is_numeric)
    if options.header is not False and (levels := _header_of_levels(sample, start, is_numeric)):
        return levels, start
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
    if header and (options.header is False or (len(twins) > 1 and width > 1)):
        row = header if options.header is False else twins[1]
        raise ValueError(
            f"{where}, line {row.line}: expected numbers, not {_quote(row)}; correct it, or if "
            f"there are several header lines, keep one or pass over some with --skip-rows"
        )
    if header is None and options.header is not False:
        if options.header or _is_numeric_header(where, sample[start:], is_numeric):
            header, start = sample[start], start + 1
    elif header and header is not above[-1] and above[-1].cells[0][:1] != "#":
        start = sample.index(header) + 1  # what follows a header is data, and will be found ragged
    elif header and options.header is None:
        _refuse_doubtful_header(where, header, is_numeric)
    if skipped := [row for row in sample[:start] if row is not header]:
        notice(f"{where}: passed over {len(skipped)} line(s) above the table: {_quote(skipped[0])}")
    return header, start


def _header_of_levels(sample: list[Row], start: int, is_numeric: list[bool]) -> Row | None:
    """pandas writes a row for each level of the names, and then one with the index's name alone."""
    if start < 3 or is_numeric[0] or any((last := sample[start - 1]).cells[1:]):
        return None
    levels = [row.cells[1:] for row in sample[: start - 1]]
    if any(
        len(row.cells) != len(is_numeric) or not all(row.cells[1:]) for row in sample[: start - 1]
    ):
        return None
    if len(last.cells) != len(is_numeric) or any(map(str.isdigit, last.cells[0])):
        return None
    return Row(last.line, [last.cells[0], *map(" ".join, zip(*levels, strict=True))])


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
    first, body, labelled = sample[0], sample[1:], not is_numeric[0]
    if not body:
        return False
    if labelled and (not first.cells[0] or len(first.cells) == len(is_numeric) - 1):
        return True  # the corner above the row names
    numbers, *others = (_numbers(row.cells[labelled:]) for row in sample)
    whole = len(numbers) > 1 and all(cell.isdigit() for cell in first.cells[labelled:])
    counting = numbers == list(range(len(numbers)))
    if not first.cells[0] and all(row.cells[0] for row in body):
        if counting or _numbers([row.cells[0] for row in body]) == list(range(len(body))):
            return True  # the corner above an index of pandas
    elif whole and counting and not any(c.lstrip("-").isdigit() for r in body for c in r.cells):
        return True

    def is_year(value: float) -> bool:
        return 1800 < value < 2200

    # Some order in the first row that the rows below it lack.
    years = whole and all(map(is_year, numbers)) and not any(map(is_year, chain(*others)))
    sorted_alone = _is_ordered(numbers) and 2 * sum(map(_is_ordered, others)) <= len(others)
    spaced_alone = whole and _is_even(numbers) and not all(map(_is_even, others))
    enough = 3 if counting else 4
    if years or (sorted_alone and len(numbers) >= 8) or (spaced_alone and len(numbers) >= enough):
        raise ValueError(
            f"{where}, line {first.line} may be data or may name the columns: {_quote(first)}; "
            "give --header or --no-header"
        )
    return False


def _numbers(cells: list[str]) -> list[float]:
    found = (number(cell.replace(",", "."), None) for cell in cells)
    return [value for value in found if value is not None]


def _is_ordered(numbers: list[float]) -> bool:
    return all(a < b for a, b in pairwise(numbers)) or all(a > b for a, b in pairwise(numbers))


def _is_even(numbers: list[float]) -> bool:
    return _is_ordered(numbers) and len({b - a for a, b in pairwise(numbers)}) == 1


def column_names(where: str, header: Row, body: list[Row], is_numeric: list[bool]) -> list[str]:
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
        firsts = [row.cells[0] for row in body]
        if not is_numeric[0] or (all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts)):
            return ["", *names]  # R leaves out the name of its row names
    if len(names) != width:
        raise ValueError(
            f"{where}, line {header.line}: the header has {len(names)} names, but the rows have "
            f"{width} cells; correct it, or pass over it with --skip-rows {header.line}"
        )
    return names


def _quote(row: Row) -> str:
    return repr(", ".join(row.cells[:6])[:60])
