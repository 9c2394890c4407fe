"""PLINK 1 genotypes: people × SNPs, counting each SNP's first allele, with NaN for no call."""

import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...kernels.packing import Packed
from ...support.extras import require
from ..dataset import Dataset, FrameTable, labelled
from ..lazy_arrays import StoredDense, read_lines
from ..locations import Location
from ..options import ReadOptions, listing, reading

_BY_VARIANT = bytes([0x6C, 0x1B, 1])


def files(where: Location, options: ReadOptions) -> tuple[Location, ...]:
    """From any of the three, their common name, or their directory."""
    if where.is_remote:
        raise ValueError(
            f"PLINK files are not read from a URL; copy {where} and its two others here"
        )
    stem = re.sub(r"\.(bed|bim|fam)$", "", where)
    if Path(where).is_dir():
        beds = {file.stem: file for file in Path(where).glob("*.bed")}
        stem = str(beds[options.choose(where, beds)])[:-4]
    return tuple(Location(f"{stem}.{end}") for end in ("bed", "bim", "fam"))


def read(where: Location, options: ReadOptions) -> Dataset:
    bed, *others = files(where, options)
    if absent := [file for file in (bed, *others) if not file.is_file()]:
        raise FileNotFoundError(f"{listing(absent)} must lie beside {where}; get all three files")
    with reading(bed):
        opened = require("bed_reader", "plink").open_bed(bed.url)
        people = pd.DataFrame(
            {name: getattr(opened, name) for name in ("fid", "iid", "sex", "pheno")}
        )
        snps = opened.sid
    if Path(bed).stat().st_size != 3 + len(snps) * -(-len(people) // 4):
        raise OSError(
            f"{bed} is cut off, or its .bim and .fam are another file's; get all three again"
        )
    array = _Bed(bed, _Genotypes(bed.url, (len(people), len(snps))))
    return labelled(array, snps, people["iid"], _table=FrameTable(people.copy))


class _Bed(StoredDense):
    """The solver takes the calls as the file has them, four to a byte."""

    def __init__(self, where: Location, genotypes: "_Genotypes") -> None:
        super().__init__(where, genotypes)
        self._path, self._width = genotypes.path, -(-self.shape[0] // 4)
        self.packed_bytes = self._width * self.shape[1]
        with reading(where), Path(self._path).open("rb") as file:
            if file.read(len(_BY_VARIANT)) != _BY_VARIANT:
                raise ValueError(
                    f"{where} is laid out by person, as only old releases of PLINK write; "
                    "rewrite it with plink --make-bed"
                )

    def files_of(self, columns: slice) -> list[Path]:
        return [Path(self._path)]

    def read_packed(self, columns: slice | Ints) -> Packed:
        numbers = np.r_[columns]
        calls = np.empty((len(numbers), self._width), np.uint8)
        read_lines(Path(self._path), len(_BY_VARIANT), numbers, calls)
        return Packed.of_plink(calls, self.shape[0])


@dataclass(frozen=True)
class _Genotypes:
    path: str
    shape: tuple[int, int]
    dtype = np.dtype(np.float32)

    def __call__(self) -> AbstractContextManager[Any]:
        return nullcontext(self)

    @property
    def chunks(self) -> tuple[int, int]:
        return self.shape[0], 1

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        with require("bed_reader", "plink").open_bed(self.path, *self.shape) as file:
            return file.read(key, self.dtype, "C", num_threads=1)
