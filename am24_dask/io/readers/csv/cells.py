"""Splitting delimited text into cells, and what a cell says."""

import csv
import re
from collections.abc import Iterator
from io import StringIO
from typing import NamedTuple

from ..text import Block

MISSING = frozenset(
    {"", "NA", "na", "N/A", "n/a", "N.A.", "n.a.", "#N/A", "#NA", "<NA>", "NaN", "nan", "NAN"}
    | {
        "NULL",
        "null",
        "Null",
        "None",
        "none",
        "nil",
        "\\N",
        "missing",
        "?",
        ".",
        "-",
        "--",
        "–",
        "—",
    }
)
_SPACES = " \u00a0\u202f\u2009'’"  # all seen between thousands


def _pattern(decimal: str, grouped: bool) -> re.Pattern[str]:
    point, other = re.escape(decimal), "," if decimal == "." else "."
    marks = re.escape(_SPACES + other * grouped)
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+|\d+)"
    finite = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+−]?(?:{finite}|[iI]nf(?:inity)?)", re.ASCII)


_NUMBERS = {(d, grouped): _pattern(d, grouped) for d in ".," for grouped in (False, True)}


class Row(NamedTuple):
    line: int
    cells: list[str]


def rows(where: str, block: Block, delimiter: str) -> Iterator[Row]:
    """Those with anything in them, with each cell stripped. A space splits at any run of blanks."""
    text = block.text.decode()
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text.replace("\t", " "))
    reader = csv.reader(StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = block.line
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield Row(line, cells)
            line = block.line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"{where}, line {line}: {error}; look for an unclosed quote") from None


def number(cell: str, decimal: str | None) -> float | None:
    """The cell's value, or None. Marks between thousands count only if the decimal one is known."""
    if not _NUMBERS[decimal or ".", decimal is not None].fullmatch(cell):
        return None
    cell = re.sub(f"[{_SPACES}{'.' if decimal == ',' else ','}]", "", cell)
    return float(cell.replace(",", ".").replace("−", "-"))


def may_be_number(cell: str) -> bool:
    return bool(_NUMBERS[".", True].fullmatch(cell) or _NUMBERS[",", True].fullmatch(cell))
