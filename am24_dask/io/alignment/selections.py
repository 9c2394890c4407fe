"""Which rows or columns a user means by a mask, labels, a column of the table, or a file."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...support.notices import notice
from ..labels import as_index, as_names
from ..options import listing
from ..readers.side_files import Listed, read_list, words_of
from .forms import is_file
from .names import ABSENT, exact_places, find_names
from .sides import Side


def selected(side: Side, given: Any, what: str) -> Ints:
    """Ascending. Each that has one of the labels is kept."""
    if is_file(given):
        given = read_list(Path(given))
    elif isinstance(given, str):
        given = _column_or_label(side, given, what)
    if isinstance(given, Listed):
        places = _of_lines(side, given, what)
    elif isinstance(given, slice):
        places = _of_slice(side, given, what)
    else:
        places = _of_values(side, list(given) if isinstance(given, set | range) else given, what)
    if not len(places):
        raise ValueError(f"{what} keeps no {side.word}; check it against the data's labels")
    return np.unique(places)


def _column_or_label(side: Side, name: str, what: str) -> Any:
    if side.names is not None and name in side.names:
        return [name]
    column = side.named([name], what).iloc[:, 0]
    marks = (
        column.astype(str)
        .str.lower()
        .map({"true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0})
    )
    if marks.isna().any():
        raise ValueError(
            f"{what} names the column {name!r}, which must be true or false, but holds "
            f"{column[marks.isna()].iloc[0]!r}; give a mask, such as table[{name!r}] == that"
        )
    return marks.to_numpy(bool)


def _of_values(side: Side, given: Any, what: str) -> Ints:
    if isinstance(given, pd.MultiIndex) or (
        isinstance(given, list) and given and isinstance(given[0], tuple)
    ):
        return _of_lines(side, Listed([list(map(str, pair)) for pair in given]), what)
    values = side.read(given, what).values
    if isinstance(values, pd.DataFrame):
        if values.shape[1] == 0:  # all of its columns were IDs
            ids = values.index.to_frame().astype(str).to_numpy().tolist()
            return _of_lines(side, Listed(ids), what)
        values = side.one_for_each(given, what)
    if values.dtype.kind == "b":
        return np.flatnonzero(side.one_for_each(given, what).fillna(False).to_numpy(bool))
    is_whole_side = len(values) == side.length > 2 and values.dtype.kind in "iuf"
    if is_whole_side and values.isin((0, 1)).all():
        return np.flatnonzero(side.one_for_each(given, what).to_numpy())
    if values.dtype.kind in "iu" and not _has_whole_labels(side):
        return _of_numbers(side, values.to_numpy(), what)
    return _of_labels(side, side.names, as_names(values), what)


def _of_slice(side: Side, span: slice, what: str) -> Ints:
    """Of numbers; or of labels, as pandas has it."""
    places, labels = np.arange(side.length), as_index(side.labels, side.names, side.length)
    if all(isinstance(end, Integral | None) for end in (span.start, span.stop)):
        return places[span]
    try:
        return places[labels.slice_indexer(span.start, span.stop, span.step)]  # type: ignore[no-any-return]
    except (KeyError, TypeError):
        raise ValueError(f"{what}={span} does not fit the data's labels; give a mask") from None


def _has_whole_labels(side: Side) -> bool:
    names = () if side.names is None else side.names
    return len(names) > 0 and all(name.lstrip("-").isdecimal() for name in names[:100])


def _of_numbers(side: Side, numbers: Ints, what: str) -> Ints:
    if len(outside := numbers[(numbers < 0) | (numbers >= side.length)]):
        raise ValueError(
            f"{what} has the number {outside[0]}, but the {side.word}s are numbered from 0 to "
            f"{side.length - 1:,}"
        )
    return numbers


def _of_lines(side: Side, listed: Listed, what: str) -> Ints:
    """A label on each line, perhaps under a header; or PLINK's family and person."""
    lines, names = [line for line in listed.lines if line], side.names
    if not lines or names is None:
        numbers = [line[0] for line in lines]
        if all(map(str.isdecimal, numbers)):
            return _of_numbers(side, np.array(numbers, np.intp), what)
        return _of_labels(side, names, as_names(numbers), what)
    own, wanted = _best_reading(side, names, lines)
    has_header = len(wanted) > 1 and wanted[0] not in own and not any(map(str.isdigit, wanted[0]))
    return _of_labels(side, own, wanted[int(has_header) :], what)


def _best_reading(side: Side, names: Any, lines: list[Sequence[str]]) -> tuple[Any, Any]:
    """The side's labels and those of the lines, read in the way that finds the most."""
    readings = [(names, as_names(list(map(" ".join, lines))))]
    if max(map(len, lines)) == 1:
        return readings[0]
    if any("," in name or ";" in name for name in names[:1000]):  # as a grid's cells have
        readings.append((as_names(" ".join(words_of(name)) for name in names), readings[0][1]))
    if side.families is not None:
        people = as_names(map(" ".join, zip(side.families, names, strict=True)))
        readings.append((people, as_names(" ".join(line[:2]) for line in lines)))
    readings += [(names, as_names(line[: k + 1][-1] for line in lines)) for k in (1, 0)]
    shared = [np.count_nonzero(pd.Index(wanted).isin(own)) for own, wanted in readings]
    return readings[int(np.argmax(shared)) if any(shared) else -1]


def _of_labels(side: Side, own: Any, wanted: Any, what: str) -> Ints:
    if own is None:
        raise ValueError(f"{what} has labels, but the data's {side.word}s have none; give a mask")
    kinds, wanted = pd.unique(own), pd.unique(wanted)
    found = find_names(wanted, kinds, what)
    if len(absent := wanted[found == ABSENT]) and len(absent) < len(wanted):
        notice(f"{what} lists {len(absent):,} labels that the data lacks: {listing(absent, 3)}")
    places = np.flatnonzero(np.isin(exact_places(own, kinds), found[found >= 0]))
    if len(places) > np.count_nonzero(found >= 0):
        notice(f"some labels in {what} stand for several {side.word}s, all of which are kept")
    return places
