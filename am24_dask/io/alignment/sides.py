"""Putting weights, covariates, folds, labels and starts in the order of the data."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Flags, Ints
from ...support.notices import notice
from ..dataset import Dataset, FrameTable, Table
from ..labels import Names, PackedNames, as_names, is_default, unpacked
from ..times import PARTS, as_times, part_of
from .forms import Given, Known, as_given, is_file
from .names import ABSENT, REPEATED, exact_places, find_names


@dataclass(frozen=True)
class Side:
    """The rows of the data, or its columns."""

    word: str
    length: int
    names: Names | None
    table: Table | None  # what else the source knows of them
    families: Names | None = None  # with which alone PLINK's names tell people apart
    labels: pd.Index | None = None  # where they are not text
    chosen: Flags | None = None  # from among the source's
    is_numbered: bool = False  # a frame's own 0, 1, 2, which stand in for names
    across: Names | PackedNames | None = None  # the names of the matrix's other side
    are_ends: bool = False  # each row's time is the end of the period that it stands for

    @classmethod
    def rows_of(cls, data: Dataset) -> "Side":
        side = cls(
            "row",
            data.shape[0],
            data.row_names,
            data._table,
            data._families,
            data._row_labels,
            data._provenance.rows,
        )
        side = replace(side, across=data._names, are_ends=data._provenance.stamps == "end")
        return side._numbered_if_frame(data)

    @classmethod
    def columns_of(cls, data: Dataset) -> "Side":
        facts = data._column_facts
        table = None if facts is None else FrameTable(facts.copy)
        return cls(
            "column",
            data.shape[1],
            data.feature_names,
            table,
            None,
            data._feature_labels,
            data._provenance.columns,
        )._numbered_if_frame(data)

    def named(self, names: Any, what: str) -> pd.DataFrame:
        """Columns of the source's own table, which are in order as they are."""
        if any(map(self._is_part_of_time, names)):
            return pd.concat([self._named_or_derived(name, what) for name in names], axis=1)
        return self._of_table(names, what)

    def times(self, name: str = "time") -> pd.Series | None:
        """The rows' times, from a column of that name or else from their labels."""
        if self.table is not None and not self.table.holds_the_matrix:
            with suppress(ValueError):
                return as_times(self.table.columns([name]).iloc[:, 0])
        labels = self.labels
        if labels is not None and name in labels.names:
            return as_times(labels.get_level_values(name))
        if name != "time" or self.names is None:
            return None
        return as_times(self.names if labels is None else labels.to_flat_index())

    def _is_part_of_time(self, name: str) -> bool:
        is_index = self.labels is not None and name in self.labels.names
        return name == "time" or is_index or name.rpartition(".")[2] in PARTS

    def _named_or_derived(self, name: str, what: str) -> pd.Series:
        """Such as "time.month", unless a column has that very name."""
        try:
            return self._of_table([name], what).iloc[:, 0].reset_index(drop=True)
        except ValueError:
            stem, _, part = name.rpartition(".") if "." in name else (name, "", "")
            times = self.times(stem)
            with suppress(ValueError):
                times = (
                    as_times(self._of_table([stem], what).iloc[:, 0]) if times is None else times
                )
            if times is None and stem == "time" and part in PARTS and self.names is not None:
                raise ValueError(
                    f"{what} names {name!r}, but the rows' labels, such as {self.names[0]!r}, are "
                    "no dates that can be read in only one way; write them as 1959-01-31"
                ) from None
            if times is None or part not in ("", *PARTS):
                raise
            if self.are_ends and part not in ("", "hour"):  # 1 February then stands for January
                times = times - timedelta(seconds=1)
            return (part_of(times, part) if part else times).rename(name)

    def _of_table(self, names: Any, what: str) -> pd.DataFrame:
        try:
            return self._columns_of_table(names, what)
        except ValueError:
            is_apart = self.across is not None and not (self.table and self.table.holds_the_matrix)
            if is_apart and (own := [name for name in names if name in unpacked(self.across)]):  # type: ignore[operator]
                raise ValueError(
                    f"{what} names {own[0]!r}, which is a column of the matrix itself, such as a "
                    "gene, and not of obs or the like; copy it there, or give its values"
                ) from None
            raise

    def _columns_of_table(self, names: Any, what: str) -> pd.DataFrame:
        if self.table is None:
            raise ValueError(
                f"{what} names {names[0]!r}, but that is no file, and the data has no table of "
                f"its {self.word}s, such as obs or var; give the values themselves"
            )
        return self.table.columns(names)

    def one_for_each(self, given: Any, what: str) -> pd.Series:
        """A single value for each row or column. Text names a file, or a column of the table."""
        if isinstance(given, str) and not is_file(given):
            return self.named([given], what).iloc[:, 0]
        values = self.aligned(given, what)
        if isinstance(values, pd.DataFrame) and values.shape[1] != 1:
            raise ValueError(
                f"{what} must be 1-D, with one value for each {self.word}, but has shape "
                f"{values.shape}; give one column"
            )
        return values if isinstance(values, pd.Series) else values.iloc[:, 0]

    def for_some(self, given: Any, what: str, places: Ints | slice) -> pd.Series:
        """As `one_for_each`, at these places. What is given need have nothing for the others."""
        if isinstance(places, slice) or (isinstance(given, str) and not is_file(given)):
            return self.one_for_each(given, what).iloc[places]
        names, families, labels = (
            None if each is None else each[places]
            for each in (self.names, self.families, self.labels)
        )
        chosen = np.isin(np.arange(self.length), places)
        some = Side(self.word, len(places), names, None, families, labels, chosen, self.is_numbered)
        return some.one_for_each(given, what)

    def aligned(self, given: Any, what: str, absent: float | None = None) -> Any:
        """A Series or a DataFrame in this side's order: by label wherever both have labels.

        ``absent`` stands in for what has no entry. Without it, that is an error.
        """
        values, _ = given = self.read(given, what)
        if (places := self.places_in(given, what)) is None:
            if self.chosen is not None and len(values) == len(self.chosen):
                return values.iloc[np.flatnonzero(self.chosen)]
            if len(values) != self.length:
                raise ValueError(
                    f"{what} has {len(values):,} entries for {self.length:,} {self.word}s; give "
                    "one for each"
                )
            return values
        unused = np.setdiff1d(np.arange(len(values)), places)
        if absent is not None:
            if len(unused):
                raise ValueError(
                    f"{what} has the label {values.index[unused[0]]!r}, which no {self.word} of "
                    "the data has; leave it out, or give a plain array"
                )
            return values.reset_index(drop=True).reindex(places, fill_value=absent)
        if (places == ABSENT).any():
            raise ValueError(
                f"{what} has nothing for the {self.word} {self._name(places.argmin())}, and lacks "
                f"{np.count_nonzero(places == ABSENT):,} of {self.length:,} in all; label it as "
                "the data is, or give a plain array"
            )
        if len(unused) and not (self.chosen is not None and len(values) == len(self.chosen)):
            notice(
                f"{what} has {len(unused):,} labels that no {self.word} of the data has, such as "
                f"{values.index[unused[0]]!r}; they are left out"
            )
        return values.iloc[places]

    def read(self, given: Any, what: str) -> Given:
        levels = [] if self.labels is None else list(self.labels.names)
        return as_given(
            given, Known(None if self.is_numbered else self.names, self.families, levels), what
        )

    def places_in(self, given: Given, what: str) -> Ints | None:
        """Where each row or column is among the given labels. None if order is all there is."""
        index = given.values.index
        if is_default(index) and not (given.has_own_index and self._counts_within(index, what)):
            return None
        if (own := self._comparable(index)) is None:
            notice(
                f"{what} has labels, but the data's {self.word}s have none, so it is matched by "
                "position; label the data too, or give a plain array"
            )
            return None
        wanted, offered = own
        if np.array_equal(wanted, offered):
            if not pd.Index(wanted).is_unique:
                notice(f"{what} is matched by position, since its labels repeat, as the data's do")
            return None
        places = find_names(wanted, offered, what)
        if (places == REPEATED).any():
            raise ValueError(
                f"{what} cannot be matched, because its labels repeat, as that of "
                f"{self._name(places.argmin())} does; keep one entry for each, or give an array"
            )
        if (shared := pd.Index(places).duplicated() & (places >= 0)).any():
            notice(
                f"the data's {self.word}s repeat labels, such as {self._name(shared.argmax())}; "
                f"all {self.word}s of one label get the same entry of {what}"
            )
        return places

    def _comparable(self, index: pd.Index) -> tuple[Names, Names] | None:
        """The data's labels and the given ones, as text of one kind."""
        is_by_person = isinstance(index, pd.MultiIndex) and index.nlevels == 2
        if is_by_person and self.families is not None and self.names is not None:
            people = as_names(map(" ".join, zip(self.families, self.names, strict=True)))
            pairs = as_names(f"{family} {person}" for family, person in index)
            if pd.Index(people).isin(pairs).any() or not pd.Index(self.names).is_unique:
                return people, pairs
            notice("no family's ID is the same as in the data, so people are matched by IID alone")
        levels = [] if self.labels is None else list(self.labels.names)
        if len(levels) > 1 and None not in levels and set(levels) == set(index.names):
            index = index.reorder_levels(levels)
        offered = as_names(index.get_level_values(-1) if index.names[-1] == "IID" else index)
        has_names = self.names is not None and not (self.is_numbered and index.dtype.kind == "O")
        if self.is_numbered or not has_names or (exact_places(self.names, offered) == ABSENT).all():  # type: ignore[arg-type]
            with suppress(ValueError):  # such as a column of IDs, which was read as numbers
                return as_names(self.named([str(index.names[-1])], "").iloc[:, 0]), offered
        return (self.names, offered) if has_names else None  # type: ignore[return-value]

    def _counts_within(self, index: pd.Index, what: str) -> bool:
        """Whether pandas' 0, 1, 2 are meant as labels: they are if the data has only such."""
        if self.names is None or self.is_numbered:
            return False
        shared = pd.Index(self.names).isin(as_names(index))
        if shared.any() and not shared.all() and len(index) == self.length:
            notice(
                f"{what} is numbered from 0, and only some of the data's {self.word}s have those "
                "labels, so it is matched by position; give it the data's index, or a plain array"
            )
        return bool(shared.all() and pd.Index(self.names).is_unique)

    def _numbered_if_frame(self, data: Dataset) -> "Side":
        if self.names is None and isinstance(data._table, FrameTable):
            numbers = as_names(range(self.length)) if data._table.holds_the_matrix else None
            return replace(self, names=numbers, is_numbered=numbers is not None)
        return self

    def _name(self, place: Any) -> str:
        return f"{place}" if self.names is None else repr(self.names[place])
