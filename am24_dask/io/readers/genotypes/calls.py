"""The calls of one or more files, which the solver takes as PLINK has them, four to a byte."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ....core.arrays import Array, Ints
from ....kernels.packing import Packed
from ....kernels.preparing import calls_of_people
from ...dataset import Dataset, FrameTable, check_size
from ...labels import PackedNames
from ...options import reading
from ...variants import variant_facts, variant_names

# For each byte, the four people's counts of the first allele.
_COUNTS = np.array([2, np.nan, 1, 0], np.float32)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
_SEXES = {"1": 1, "M": 1, "2": 2, "F": 2}  # any other is unknown


class CallFile(Protocol):
    @property
    def path(self) -> str: ...

    def calls(self, variants: Ints) -> Array:
        """A row of PLINK's bytes for each of these variants, which ascend."""


@dataclass(frozen=True, eq=False)
class Part:
    file: CallFile
    variants: Ints | range
    people: Ints | None = None  # if not all of the file's, in its order

    def read(self) -> Array:
        with reading(self.file.path):
            calls = self.file.calls(np.asarray(self.variants))
        return calls if self.people is None else calls_of_people(calls, self.people)


class Genotypes:
    sparse, ndim, dtype = False, 2, np.dtype(np.float32)

    def __init__(self, parts: Sequence[Part], n_people: int) -> None:
        self.parts, self._edges = parts, np.cumsum([0, *(len(part.variants) for part in parts)])
        self.shape, self.chunks = (n_people, int(self._edges[-1])), (n_people, 1)
        check_size(parts[0].file.path, *self.shape, n_people * self.shape[1], lazy=True)
        self.nbytes = 4 * n_people * self.shape[1]
        self.packed_bytes = -(-n_people // 4) * self.shape[1]

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        calls = self.packed_reader(key[1])().codes.reshape(-1, -(-self.shape[0] // 4))
        counts = _COUNTS[calls].reshape(len(calls), 4 * calls.shape[1])[:, : self.shape[0]]
        return np.ascontiguousarray(counts[:, key[0]].T)

    def packed_reader(self, columns: slice | Ints) -> Callable[[], Packed]:
        """It holds only what these columns need, since it goes with a task."""
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        return partial(_read, self._parts_of(columns), self.shape[0])

    def files_of(self, columns: slice) -> list[Path]:
        spans = zip(self.parts, self._edges, self._edges[1:], strict=False)
        return [
            Path(part.file.path) for part, a, b in spans if a < columns.stop and b > columns.start
        ]

    def taken(self, axis: int, index: Ints) -> "Genotypes":
        if axis:
            return Genotypes(self._parts_of(index), self.shape[0])
        parts = [
            replace(p, people=index if p.people is None else p.people[index]) for p in self.parts
        ]
        return Genotypes(parts, len(index))

    def _parts_of(self, columns: Ints) -> list[Part]:
        parts, each = [], np.split(columns, columns.searchsorted(self._edges[1:-1]))
        for part, left, own in zip(self.parts, self._edges, each, strict=False):
            if not len(own):
                continue
            variants, own = part.variants, own - left
            if own[-1] - own[0] + 1 == len(own):
                variants = variants[own[0] : own[-1] + 1]
            else:
                variants = own + variants.start if isinstance(variants, range) else variants[own]
            parts.append(replace(part, variants=variants))
        return parts or [replace(self.parts[0], variants=columns)]


def _read(parts: list[Part], n_people: int) -> Packed:
    calls = [part.read() for part in parts if len(part.variants)]
    calls = calls or [np.zeros((0, -(-n_people // 4)), np.uint8)]
    return Packed.of_plink(calls[0] if len(calls) == 1 else np.vstack(calls), n_people)


def genotypes(file: CallFile, variants: pd.DataFrame, people: pd.DataFrame) -> Dataset:
    """``variants`` has an id beside the facts of each, and ``people`` an iid."""
    positions = pd.to_numeric(variants["position"], errors="coerce").fillna(0).to_numpy(np.int64)
    alleles = variants["allele_1"], variants["allele_2"]
    facts = variant_facts(variants["chromosome"], positions, *alleles)
    if "sex" in people:
        sexes = people["sex"].astype(str).str.upper().map(_SEXES)
        people["sex"] = sexes.astype("Int32" if sexes.isna().any() else np.int32)
    return Dataset(
        Genotypes([Part(file, range(len(variants)))], len(people)),
        variant_names(variants["id"], facts),
        people["iid"].to_numpy(object),
        _table=FrameTable(people.copy),
        _column_facts=facts,
        _families=people["fid"].to_numpy(object) if "fid" in people else None,
    )


def joined(files: dict[str, Dataset]) -> Dataset:
    """Such as one for each chromosome. The people are in the order of the first."""
    (name, first), parts = next(iter(files.items())), list[Part]()
    for other, data in files.items():
        if not isinstance(array := getattr(data, "_array", None), Genotypes):
            raise ValueError(
                f"only genotype files are joined by columns, and {other} is none; for NetCDF or "
                "Parquet files, name their directory"
            )
        if not (people := _people(data)).equals(_people(first)):
            places = people.get_indexer_for(_people(first))
            if len(people) != first.shape[0] or not people.is_unique or (places < 0).any():
                raise ValueError(
                    f"{other} and {name} are not of the same people; keep those that they share, "
                    "with plink --keep"
                )
            array = array.taken(0, places)
        parts += array.parts
    facts = pd.concat([data._column_facts for data in files.values()], ignore_index=True)
    owners = np.repeat(np.arange(len(files)), [data.shape[1] for data in files.values()])
    twice = facts.duplicated() & ~facts.assign(file=owners).duplicated() & (facts["position"] > 0)
    if twice.any():
        raise ValueError(
            f"{list(files)[owners[twice.argmax()]]} repeats variants of another of the files; "
            "leave one of them out"
        )
    named = [data._column_facts["chromosome"].cat.categories for data in files.values()]  # type: ignore[index]
    facts["chromosome"] = pd.Categorical(facts["chromosome"], named[0].append(named[1:]).unique())
    return replace(
        first,
        _array=Genotypes(parts, first.shape[0]),
        _names=PackedNames([part for data in files.values() for part in data._names.texts.chunks]),  # type: ignore[union-attr]
        _column_facts=variant_facts(*(column for _, column in facts.items())),
    )


def _people(data: Dataset) -> pd.Index:
    families = np.full(data.shape[0], "0", object) if data._families is None else data._families
    return pd.Index(families + " " + data.row_names)
