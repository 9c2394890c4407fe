"""PLINK 2: the hard calls of a .pgen file, which count the first ALT allele of its .pvar."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.arrays import Array, Ints
from ....kernels.preparing import as_plink_calls
from ....support.extras import require
from ....support.notices import notice
from ...dataset import Dataset
from ...locations import Location
from ...options import ReadOptions, reading
from .bed import check_present, three_files
from .calls import genotypes
from .fields import BIM, FAM, read_headed_fields

_PIECE = 2**22  # calls that are unpacked at a time
_PROBES = 64  # variants; an imputed file has dosages in most


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    pgen, pvar, psam = three_files(where, options, ("pgen", "pvar", "psam"))

    def first_there(file: Location, *others: str) -> Location:
        names = (file, *(Location(pgen.removesuffix("pgen") + end) for end in others))
        return next((name for name in names if name.is_file()), file)

    return pgen, first_there(pvar, "pvar.zst", "bim"), first_there(psam, "fam")


def read(where: Location, options: ReadOptions) -> Dataset:
    pgen, pvar, psam = three = files(where, options)
    check_present(where, three)
    variants, people = read_headed_fields(pvar, BIM), read_headed_fields(psam, FAM)
    alternatives = variants["allele_1"].astype("category")
    counts = np.asarray(alternatives.cat.categories.str.count(",") + 2)[alternatives.cat.codes]
    several = np.flatnonzero(counts > 2)
    variants["allele_1"] = alternatives.map(lambda alleles: alleles.partition(",")[0])
    if len(several):  # all that are not counted
        rest = alternatives.astype(str).str.replace("^[^,]*", "", regex=True)
        variants["allele_2"] = variants["allele_2"].astype(str) + rest
    file = _Pgen(pgen.url, len(people), len(variants), several, counts[several])
    with reading(pgen):
        has_dosages = file.has_dosages()  # which also compares the numbers of people and variants
    if has_dosages:
        notice(
            f"{pgen} holds dosages, and only its hard calls are read, so each uncertain one is a "
            "gap. To call them all, use plink2 --hard-call-threshold 0.49 --make-pgen "
            "erase-dosage; to solve the dosages, use plink2 --export A"
        )
    return genotypes(file, variants, people)


@dataclass(frozen=True, eq=False)
class _Pgen:
    path: str
    n_people: int
    n_variants: int
    multiallelic: Ints
    n_alleles: Ints  # of those

    def opened(self) -> Any:
        more = {}
        if len(self.multiallelic):
            (counts := np.full(self.n_variants, 2, np.uintp))[self.multiallelic] = self.n_alleles
            more["allele_idx_offsets"] = np.r_[0, np.cumsum(counts)].astype(np.uintp)
        reader = require("pgenlib", "plink").PgenReader
        return reader(os.fsencode(self.path), self.n_people, self.n_variants, **more)

    def has_dosages(self) -> bool:
        """By some variants from all over the file."""
        places = np.linspace(0, self.n_variants - 1, _PROBES).astype(int)
        calls, dosages = np.empty(self.n_people, np.int8), np.empty(self.n_people, np.float32)
        with self.opened() as reader:
            for place in np.setdiff1d(places, self.multiallelic).tolist():
                reader.read(place, calls)
                reader.read_dosages(place, dosages)
                if (calls != dosages).any():
                    return True
        return False

    def calls(self, variants: Ints) -> Array:
        found = np.empty((len(variants), -(-self.n_people // 4)), np.uint8)
        with self.opened() as reader:
            for top in range(0, len(variants), count := max(1, _PIECE // self.n_people)):
                some = variants[top : top + count].astype(np.uint32)
                reader.read_list(some, counts := np.empty((len(some), self.n_people), np.int8))
                found[top : top + count] = as_plink_calls(counts)
        return found
