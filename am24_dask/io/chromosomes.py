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
_SEX = tuple(letter + part for letter in "XYZW" for part in ("", "L", "R", *"12345"))
_AUTOSOME = re.compile(
    r"(LG|[A-V])?[1-9]\d{0,2}[A-Z]{0,2}|[IVX]{2,}|[IV]"
)  # 7, 2L, 1A, A01, LG3, IV


@dataclass(frozen=True)
class Chromosomes:
    codes: Any  # of each variant
    spelt: list[str]  # for each code: without "chr" or zeros in front, in capitals
    has_prefix: bool  # a number above 22 is written like chr23, as PLINK's codes are not

    @classmethod
    def of(cls, facts: pd.DataFrame) -> "Chromosomes":
        column = facts["chromosome"].astype("category")
        written = list(map(str, column.cat.categories))
        has_prefix = any(re.fullmatch(r"(?i)chr\D*2[3-6]", name) for name in written)
        return cls(column.cat.codes.to_numpy(), [*map(_spelt, written), "0"], has_prefix)

    @cached_property
    def is_not_human(self) -> bool:
        """If so, 23 to 26 are autosomes, and not PLINK's codes for X, Y, XY and MT."""
        largest = max((int(name) for name in self.spelt if name.isdecimal()), default=0)
        has_letters = any(re.fullmatch(r"\d+[A-Z]+|[ZW]\d?", name) for name in self.spelt)
        has_both = largest > _HUMAN_PAIRS and not {"X", "Y", "M", "MT"}.isdisjoint(self.spelt)
        has_more = largest > _HUMAN_PAIRS + len(_AFTER_THE_AUTOSOMES)
        return has_letters or has_both or has_more or self.has_prefix

    @property
    def may_have_codes(self) -> bool:
        """Of another species' sex chromosomes, which PLINK numbers after its autosomes."""
        return (
            self.is_not_human
            and not self.has_prefix
            and set(self.spelt).isdisjoint(_SEX)
            and "23" in self.spelt
        )

    def names(self) -> Names:
        """Of each variant's, in one spelling."""
        return self._kinds()[self.codes]  # type: ignore[no-any-return]

    def keys(self) -> Names:
        """For matching, where 23 may always stand for X, since positions and alleles must agree."""
        return self._kinds(are_codes=True)[self.codes]  # type: ignore[no-any-return]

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

    def _kinds(self, are_codes: bool = False) -> Names:
        coded = _codes_after(_HUMAN_PAIRS) if are_codes or not self.is_not_human else {}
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
