"""Finding the columns that were solved in new data."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Flags, Ints
from ...support.notices import notice
from ..dataset import Dataset
from ..grids import AnyGrid, Grid
from ..labels import Names, as_names
from ..variants import are_variants
from .alleles import find_variants
from .names import REPEATED, exact_places, find_names

_ID = re.compile(r"(?i)(^|[ _.])ids?$|accession|entrez")
_TELLING = 0.9  # of the columns, that a list of names must tell apart; a few symbols repeat


class Found(NamedTuple):
    places: Ints  # or ABSENT
    swapped: Flags  # the data counts the variant's other allele


@dataclass(frozen=True)
class Identities:
    """All that tells the columns of a matrix apart."""

    count: int
    names: Names | None
    labels: pd.Index | None
    grid: AnyGrid | None
    facts: pd.DataFrame | None
    chosen: Flags | None = None  # from among the source's columns

    @classmethod
    def of(cls, data: Dataset) -> "Identities":
        known = data.feature_names, data._feature_labels, data._grid, data._column_facts
        return cls(data.shape[1], *known)

    def find(self, used: Ints, new: "Identities") -> Found:
        """Where the columns ``used`` are among the new ones."""
        if are_variants(self.facts) and are_variants(new.facts):
            names: Any = self.names, new.names
            found = Found(*find_variants(self.facts, new.facts, names, used))
        else:
            found = Found(self._places(used, new), np.zeros(len(used), bool))
        if (found.places == REPEATED).any():
            raise ValueError(
                "the columns cannot be matched, because names repeat, as "
                f"{self.name(used[found.places.argmin()])} does; keep one of each, or rename them"
            )
        if are_variants(self.facts) != are_variants(new.facts) and new.names is not None:
            lacking = "the data" if are_variants(self.facts) else "this result"
            notice(
                f"{lacking} does not say which allele of each variant it counts, so that cannot be "
                "checked, and PLINK often swaps them. Solve and score PLINK files with this "
                "release, or cut them with --keep-allele-order"
            )
        return found

    def name(self, column: Any) -> str:
        return f"{column}" if self.names is None else repr(self.names[column])

    def _places(self, used: Ints, new: "Identities") -> Ints:
        if self.grid and new.grid and (places := new.grid.find(self.grid, used)) is not None:
            return places
        if (places := self._by_other_names(used, new)) is not None:
            return places
        known, names = self._comparable(new)
        if are_variants(new.facts) and known is not None and len(known) == new.count:
            known = np.where(known == ".", names, known)  # type: ignore[arg-type]  # as older results have
        if known is None or names is None or np.array_equal(known, names):
            return self._in_order(used, new)
        places = find_names(known[used], names, "the new data")
        return np.where(exact_places(known[used], known) == REPEATED, REPEATED, places)

    def _in_order(self, used: Ints, new: "Identities") -> Ints:
        grid = self.grid
        if isinstance(grid, Grid) and new.count == np.prod(grid.shape) != self.count:  # with land
            return grid.cells[used]
        if self.chosen is not None and new.count == len(self.chosen) != self.count:
            return np.flatnonzero(self.chosen)[used]
        if new.count != self.count:
            raise ValueError(
                f"the data has {new.count} columns, but the components have {self.count}; give "
                "data with the columns that were solved"
            )
        if self.names is None and new.names is not None:
            notice(
                "the columns that were solved had no names, so the data's are taken in their order"
            )
        elif new.names is not None and (exact_places(new.names[used], new.names) < 0).any():
            notice("the columns' names repeat, so they are taken in their order")
        return used

    def _by_other_names(self, used: Ints, new: "Identities") -> Ints | None:
        """A gene has an ID and a symbol, and either may be its name. The pair of such lists that
        finds the most columns decides; of equals, the one with IDs, which never repeat.
        """
        ours, theirs = self._other_names(), new._other_names()
        if not (ours or theirs):
            return None
        ours, theirs = ours + self._own_names(), theirs + new._own_names()
        if not (ours and theirs):
            return None
        offered = list(map(pd.Index, theirs))
        ours.sort(key=lambda known: not pd.Index(known).is_unique)
        each = [exact_places(known[used], one) for known in ours for one in offered]
        counts = [np.count_nonzero(places >= 0) for places in each]
        if self._own_names() and new._own_names():
            by_names = np.count_nonzero(exact_places(self.names[used], new.names) >= 0)  # type: ignore[index, arg-type]
            has_both = bool(self._other_names() and new._other_names())
            if max(counts) < by_names + (not has_both) or 2 * max(counts) <= len(used):
                return None  # and other spellings of the names may be tried
        return each[int(np.argmax(counts))]

    def _other_names(self) -> list[Names]:
        """The columns of text among the facts that tell nearly all of the columns apart."""
        if self.facts is None or are_variants(self.facts):
            return []
        lists = []
        for name, column in self.facts.items():
            if column.dtype.kind == "O" and column.nunique() > _TELLING * self.count:
                names = as_names(column)
                are_numbers = all(map(str.isdecimal, names[:100]))  # such as lengths
                if _ID.search(str(name)) or not (are_numbers or _only_count(names)):
                    lists.append(names)
        return lists

    def _own_names(self) -> list[Names]:
        """None that only count the columns, as each query of a database does anew."""
        if self.names is None or (self.names[0].isdecimal() and _only_count(self.names)):
            return []
        return [self.names]

    def _comparable(self, new: "Identities") -> tuple[Names | None, Names | None]:
        """The numbers 0, 1, 2 of a frame's columns are labels too, beside other whole numbers."""
        theirs: Any = new.labels
        if _are_whole(theirs) and self.names is None:
            own = np.arange(self.count)
            if self.labels is not None or np.array_equal(np.sort(theirs), own):
                return as_names(own), as_names(theirs)
        if _are_whole(theirs) and _are_whole(self.labels) and new.names is None:
            return self.names, as_names(theirs)
        return self.names, new.names


def _only_count(names: Names) -> bool:
    """As peak_1, peak_2 and so on do."""
    first = re.fullmatch(r"(.*?)0*([01])", names[0])
    if first is None:
        return False
    ends = (name.removeprefix(first[1]) for name in names)
    return all(end.isdecimal() and int(end) == k for k, end in enumerate(ends, int(first[2])))


def _are_whole(labels: Any) -> bool:
    return labels is not None and labels.dtype.kind in "iu"
