"""What each chromosome is, from the file's own evidence.

The evidence is the names of all chromosomes that the file has. A categorical column keeps those
when variants are left out, and when it is saved.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Flags
from .labels import Names, as_names

_HUMAN_PAIRS = 22
_AFTER_THE_AUTOSOMES = "X", "Y", "XY", "MT"  # what PLINK's next four numbers stand for
_SAME = {"XY": "X", "PAR1": "X", "PAR2": "X", "M": "MT", "MITO": "MT"}
_SEX = "X", "Y", "Z", "W"
_AUTOSOME = re.compile(r"(LG|[A-Z])?[1-9]\d*[A-Z]{0,2}|[IVX]{2,}|[IV]")  # 7, 2L, 1A, A01, LG3, IV


@dataclass(frozen=True)
class Chromosomes:
    codes: Any  # of each variant
    spelt: list[str]  # for each code: without "chr" or zeros in front, in capitals

    @classmethod
    def of(cls, facts: pd.DataFrame) -> "Chromosomes":
        column = facts["chromosome"].astype("category")
        return cls(column.cat.codes.to_numpy(), [*map(_spelt, column.cat.categories), "0"])

    @cached_property
    def is_not_human(self) -> bool:
        """If so, 23 to 26 are autosomes, and not PLINK's codes for X, Y, XY and MT."""
        largest = max((int(name) for name in self.spelt if name.isdecimal()), default=0)
        has_letters = any(re.fullmatch(r"\d+[A-Z]+|[ZW]", name) for name in self.spelt)
        has_both = "X" in self.spelt and largest > _HUMAN_PAIRS
        return has_letters or has_both or largest > _HUMAN_PAIRS + len(_AFTER_THE_AUTOSOMES)

    def names(self, is_not_human: bool = False) -> Names:
        """Of each variant's, in one spelling. Another file may show that it is not human."""
        return self._kinds(is_not_human)[self.codes]  # type: ignore[no-any-return]

    @property
    def are_autosomes(self) -> Flags:
        is_counted_in_roman = "XI" in self.spelt
        each = [
            bool(_AUTOSOME.fullmatch(name)) or (name == "X" and is_counted_in_roman)
            for name in self._kinds()
        ]
        return np.array(each)[self.codes]  # type: ignore[no-any-return]

    @property
    def are_of_sex(self) -> Flags:
        return np.isin(self._kinds(), _SEX)[self.codes] & ~self.are_autosomes  # type: ignore[no-any-return]

    @property
    def are_unplaced(self) -> Flags:
        """On a scaffold, say, which may or may not be a part of an autosome."""
        return ~np.isin(self._kinds(), (*_SEX, "MT", "0"))[self.codes] & ~self.are_autosomes  # type: ignore[no-any-return]

    @property
    def are_taken_for_human_codes(self) -> Flags:
        is_number = np.array([name.isdecimal() for name in self.spelt])
        return (is_number & (self._kinds() != np.array(self.spelt)))[self.codes]  # type: ignore[no-any-return]

    def _kinds(self, is_not_human: bool = False) -> Names:
        coded = {} if is_not_human or self.is_not_human else _codes_after(_HUMAN_PAIRS)
        named = (coded.get(name, name) for name in self.spelt)
        return as_names(_SAME.get(name, name) for name in named)


def as_stated(column: Any, n_pairs: int) -> pd.Categorical:
    """For a file that says how many autosomes there are. The names then show it too."""
    coded = _codes_after(n_pairs)
    named = pd.Categorical(column.map(lambda name: coded.get(_spelt(name), name)))
    return named.add_categories(["X"] * ("X" not in named.categories))


def _codes_after(n_pairs: int) -> dict[str, str]:
    return {str(n_pairs + k): name for k, name in enumerate(_AFTER_THE_AUTOSOMES, 1)}


def _spelt(name: Any) -> str:
    plain = re.sub(r"^CHR(OMOSOME)?[_ ]?", "", str(name).upper())
    return re.sub(r"^([A-Z]*)0+(?=\d+[A-Z]?$)", r"\1", plain) if len(plain) < 6 else plain
