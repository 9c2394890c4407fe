"""VCF Zarr, as sgkit and bio2zarr write it. It counts the first ALT allele."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from ....core.arrays import Array, Ints
from ....kernels.preparing import as_plink_calls
from ...dataset import Dataset
from ...labels import as_names
from ...options import reading
from .calls import genotypes

_NO_CALL, _NO_SUCH_COPY = -1, -2  # as the specification marks an allele
_SMALL = 1024, 4096  # variants and people at a time, of an array without chunks


def is_vcf_zarr(root: Any) -> bool:
    names = "call_genotype", "variant_position", "variant_allele", "sample_id"
    return not hasattr(root, "shape") and all(name in root for name in names)


def read_vcf_zarr(where: str, root: Any) -> Dataset:
    """``root`` is a Zarr group, or sgkit's xarray Dataset."""

    def values(name: str) -> Any:
        return np.asarray(root[name][:])

    with reading(where):
        calls, alleles = root["call_genotype"], values("variant_allele")
        contigs = values("contig_id") if "contig_id" in root else root.attrs["contigs"]
        variants = {
            "chromosome": as_names(contigs)[values("variant_contig")],
            "id": as_names(values("variant_id")) if "variant_id" in root else ".",
            "position": values("variant_position"),
            "allele_1": as_names(alleles[:, 1]) if alleles.shape[1] > 1 else ".",
            "allele_2": _not_counted(alleles),
        }
        people = pd.DataFrame({"iid": as_names(values("sample_id"))})
    if calls.shape[2] > 2:
        raise ValueError(
            f"{where} has a ploidy of {calls.shape[2]}, and only 1 and 2 are read; give a matrix "
            "of the alleles' counts, as sgkit.count_call_alleles makes it"
        )
    return genotypes(_Calls(where, getattr(calls, "data", calls)), pd.DataFrame(variants), people)


def _not_counted(alleles: Any) -> Any:
    """REF, and any ALT but the first."""
    names = as_names(alleles[:, 0])
    for further in map(as_names, alleles.T[2:]):
        names = np.where(further == "", names, names + "," + further)
    return names


@dataclass(frozen=True, eq=False)
class _Calls:
    path: str
    array: Any  # variants × people × copies

    def calls(self, variants: Ints) -> Array:
        """A chunk at a time, since each is decompressed whole."""
        height, width = (int(np.max(sizes)) for sizes in getattr(self.array, "chunks", _SMALL)[:2])
        n, width = self.array.shape[1], -(-width // 4) * 4  # a byte holds four people
        packed = np.empty((len(variants), -(-n // 4)), np.uint8)
        edges = [0, *np.flatnonzero(np.diff(variants // height)) + 1, len(variants)]
        for (top, bottom), left in product(pairwise(edges), range(0, n, width)):
            counts = self._counts(variants[top:bottom], slice(left, left + width))
            packed[top:bottom, left // 4 : (left + width) // 4] = as_plink_calls(counts)
        return packed

    def _counts(self, variants: Ints, people: slice) -> Array:
        alleles = self.array[variants[0] : variants[-1] + 1, people]
        alleles = alleles.compute(scheduler="sync") if hasattr(alleles, "compute") else alleles
        first, last = (np.asarray(alleles)[variants - variants[0], :, k] for k in (0, -1))
        last = np.where(
            last == _NO_SUCH_COPY, first, last
        )  # a single copy counts twice, as in PLINK
        counts = (first == 1).astype(np.int8) + (last == 1)
        return np.where((first >= 0) & (last >= 0), counts, np.int8(_NO_CALL))
