"""Rows and columns of a table that hold numbers, but describe the data and are no measurements.

The rules go by both labels and values. A notice names what they find, and nothing is left out,
since only the user can be sure. Rows and columns here are those of the file.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..support.notices import notice
from .dataset import Dataset
from .labels import Names
from .options import listing

_ENTRIES = 2**18  # that are looked at
_EDGE = 8  # lines at each edge of a table, where annotations stand
_FEWEST = 12  # lines that must be alike, before one can be unlike them
_LEAST_PLACE = 1e5  # that a column of positions in a genome reaches
_ALIKE, _UNLIKE = 0.8, 0.4  # rank correlations of a sample with the typical one
_FAR = 3.0  # times the range of the others
_ID = re.compile(
    r"(?i:(.*[ _.-])?id|id[ _.].*|(entrez|gene|probe|sample|subject|patient)[ _.]?(id|no)?)"
    r"|.*[a-z]I[Dd]|(?i:eid|seqn|index|no\.|date|timestamp)|Unnamed: 0"
)
_TEST = re.compile(r"(?i)(.*[ _.])?([pq][ _.-]?val(ue)?s?|padj|fdr)([ _.].*)?")
_OF_GENOME = re.compile(
    r"(?i)chr(om(osome)?)?|start|end|stop|(\w+_)?position|strand|width|(\w+[ _.]?)?length"
)
_COUNTER = re.compile(
    r"(?i)\*|[_*]*(n_)?(no_?feature|ambiguous|un(mapped|assigned|integrated)|not_aligned)"
)
_OF_FAMILY = re.compile(r"FID|IID|PAT|MAT|SEX|PHENO(TYPE|1)?")
_PREFIX = re.compile(r"[A-Za-z]*[_#*]+")


class _Excerpt(NamedTuple):
    """The first rows of a table and its last ones. Of a lazy one, only its first block is read."""

    values: Floats
    rows: Names | None
    columns: Names | None

    @classmethod
    def of(cls, table: Dataset) -> "_Excerpt":
        n, p = table.shape
        count = max(4 * _EDGE, _ENTRIES // p // 2)
        spans = (slice(0, n),) if n <= 2 * count else (slice(0, count), slice(n - count, n))
        if _is_lazy(table):
            spans = (slice(0, min(2 * count, table._array.chunks[0][0])),)
        values = np.vstack([np.asarray(table._array[span, :], np.float64) for span in spans])
        rows = None if table.row_names is None else table.row_names[np.r_[spans]]
        return cls(values, rows, table.feature_names)


def notice_annotations(where: str, table: Dataset, used: Dataset, is_transposed: bool) -> None:
    """``table`` is as the file has it, and ``used`` is what the options have left of it."""
    if min(table.shape) < 2 or hasattr(table._array, "nnz"):
        return
    if _is_lazy(table) and not _has_a_doubtful_name(table):  # looking would cost a read
        return
    values, rows, columns = _Excerpt.of(table)
    if not len(values):
        return
    doubtful_rows, doubtful_columns = [], []
    with np.errstate(all="ignore"):
        if columns is not None:
            doubtful_columns += _identifiers_and_places(columns, values, is_transposed)
            doubtful_columns += _p_values(columns, values, is_transposed)
            doubtful_columns += _named_counters(columns)
            if is_transposed:
                doubtful_columns += list(columns[_far_samples(values.T) + _unrelated(values)])
        if rows is not None and len(rows) >= _FEWEST:
            doubtful_rows += _named_counters(rows) + _counters(rows, values)
            doubtful_rows += [] if is_transposed else _rows_of_codes(rows, values)
    kept_rows, kept_columns = used.row_names, used.feature_names
    if is_transposed:
        kept_rows, kept_columns = kept_columns, kept_rows
    if named := _among(doubtful_columns, kept_columns):
        notice(
            f"{where}: {listing(named)} may describe the data and be no measurement, but is read "
            f"among the {'samples' if is_transposed else 'columns'}; if so, leave it out with "
            "exclude= (--exclude)"
        )
    if named := _among(doubtful_rows, kept_rows):
        role, option = ("columns", "include") if is_transposed else ("samples", "rows")
        notice(
            f"{where}: the row {listing(named)} is unlike the others and may be no measurement, "
            f"but is read among the {role}; if so, delete it, or list the others as {option}= "
            f"(--{option})"
        )


def _is_lazy(table: Dataset) -> bool:
    return hasattr(table._array, "dask")


def _has_a_doubtful_name(table: Dataset) -> bool:
    names = () if table.feature_names is None else table.feature_names
    kinds = _ID, _TEST, _OF_GENOME, _OF_FAMILY
    return any(kind.fullmatch(names[j]) for j in _at_edges(len(names)) for kind in kinds)


def _among(names: Iterable[str], kept: Names | None) -> list[str]:
    return [] if kept is None else [name for name in dict.fromkeys(names) if name in kept]


def _identifiers_and_places(names: Names, values: Floats, are_samples: bool) -> list[str]:
    """Whole numbers at an edge, under a name that says what they are."""
    whole = {j: names[j] for j in _at_edges(len(names)) if not (values[:, j] % 1 > 0).any()}
    found = [
        name
        for j, name in whole.items()
        if _ID.fullmatch(name) and len(np.unique(values[:, j])) >= max(_FEWEST, 0.9 * len(values))
    ]
    # A length or a sex may well be a measurement, but not among its like, nor as a sample.
    of_family = list(filter(_OF_FAMILY.fullmatch, whole.values()))
    found += of_family if are_samples or len(of_family) >= 3 else []
    of_genome = {j: name for j, name in whole.items() if _OF_GENOME.fullmatch(name)}
    n_places = sum(np.nanmax(values[:, j], initial=0) > _LEAST_PLACE for j in of_genome)
    return found + (list(of_genome.values()) if are_samples or n_places >= 2 else [])


def _p_values(names: Names, values: Floats, are_samples: bool) -> list[str]:
    """Between 0 and 1, in a table that is mostly not. A single one may be meant as a variable."""
    is_share = ~((values < 0) | (values > 1)).any(axis=0)
    found = list(filter(_TEST.fullmatch, names[is_share]))
    return found if is_share.mean() < 0.75 and (are_samples or len(found) > 1) else []


def _named_counters(labels: Names) -> list[str]:
    edges = labels[_at_edges(len(labels))]
    return list(filter(_COUNTER.fullmatch, edges)) if len(labels) >= _FEWEST else []


def _counters(labels: Names, values: Floats) -> list[str]:
    """Of reads that belong to no gene: a run of large rows at an edge, with a prefix of its own."""
    totals, found = np.nansum(np.abs(values), axis=1), list[str]()
    for step in (1, -1):
        if prefix := _PREFIX.match(labels[::step][0]):
            own = np.array([label.startswith(prefix[0]) for label in labels])
            count = np.count_nonzero(own)
            is_run = 1 < count <= min(_EDGE, len(own) // 3) and own[::step][:count].all()
            if is_run and totals[own].max() > _FAR * np.quantile(totals[~own], 0.99):
                found += list(labels[own])
    return found


def _rows_of_codes(labels: Names, values: Floats) -> list[str]:
    """Far from the others, and named by a word where those have dates or numbers."""
    has_digit = np.array([any(map(str.isdigit, label)) for label in labels])
    far = _far_samples(values) if has_digit.mean() > 0.9 else []
    return [labels[k] for k in far if not has_digit[k]]


def _far_samples(samples: Floats) -> list[int]:
    """Those at an edge that lie far outside of the range of the others, in most of their values."""
    if (n := len(samples)) < _FEWEST // 2:
        return []
    edge = _at_edges(n, min(_EDGE, n // 3))
    inner = np.delete(samples, edge, axis=0)
    low, high = np.fmin.reduce(inner), np.fmax.reduce(inner)
    margin = _FAR * np.maximum(high - low, np.median(high - low))
    is_far = (samples[edge] < low - margin) | (samples[edge] > high + margin)
    return [k for k, share in zip(edge, is_far.mean(axis=1), strict=True) if share > 0.5]


def _unrelated(values: Floats) -> list[int]:
    """Columns at an edge that do not rank the rows as most do, such as a mass or a score."""
    if len(values) < 4 * _FEWEST or values.shape[1] < _FEWEST // 2:
        return []
    ranks = pd.DataFrame(values).rank()
    likeness = ranks.corrwith(ranks.median(axis=1)).to_numpy()
    if np.count_nonzero(likeness > _ALIKE) < max(_FEWEST // 3, len(likeness) / 2):
        return []
    return [j for j in _at_edges(len(likeness)) if likeness[j] < _UNLIKE]


def _at_edges(length: int, count: int = _EDGE) -> list[int]:
    return sorted({*range(min(count, length)), *range(max(0, length - count), length)})
