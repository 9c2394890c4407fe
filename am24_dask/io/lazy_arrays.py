"""Arrays on disk that are read a slice at a time, by whichever process needs the slice."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Ints
from ..support.native import loops
from .dataset import check_size
from .options import reading

Opener: TypeAlias = Callable[[], AbstractContextManager[Any]]


@dataclass(frozen=True)
class Held:
    """An opener for what can be sent to a worker as it is."""

    node: Any

    def __call__(self) -> AbstractContextManager[Any]:
        return nullcontext(self.node)


class StoredDense:
    sparse, ndim = False, 2

    def __init__(self, where: str, opener: Opener) -> None:
        self._where, self._opener = where, opener
        with reading(where), opener() as array:
            self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
            self.chunks = tuple(getattr(array, "chunks", None) or (1, 1))
        if len(self.shape) == 2:
            check_size(where, *self.shape, self.shape[0] * self.shape[1], lazy=True)
            self.nbytes = self.shape[0] * self.shape[1] * self.dtype.itemsize

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        with reading(self._where), self._opener() as array:
            block = array[key]
            return np.array(block) if isinstance(block, np.memmap) else block


def read_lines(path: Path, offset: int, numbers: Ints, lines: Array) -> None:
    """Fill the rows of ``lines`` from a file of such rows, with one read for each run of them."""
    edges = np.flatnonzero(np.diff(numbers, prepend=-2, append=-2) != 1).tolist()
    with path.open("rb", buffering=0) as file:
        for first, last in pairwise(edges):
            file.seek(offset + int(numbers[first]) * lines[0].nbytes)
            room = memoryview(lines[first:last].reshape(-1).view(np.uint8))
            while len(room):
                if not (count := file.readinto(room)):
                    raise OSError(f"{path} is cut off: the data changed while it was being read")
                room = room[count:]


class SparseLayout(NamedTuple):
    shape: tuple[int, int]
    by_rows: bool
    members: tuple[str, str, str] = ("data", "indices", "indptr")

    @classmethod
    def of(cls, group: Any) -> "SparseLayout | None":
        """As AnnData marks CSR and CSC, today and before its version 0.7."""
        marks = group.attrs
        kind = str(marks.get("encoding-type", marks.get("h5sparse_format")))
        if "csr" not in kind and "csc" not in kind:
            return None
        n, p = map(int, marks.get("shape", marks.get("h5sparse_shape")))
        return cls((n, p), "csr" in kind)


class StoredSparse:
    """A group with the three arrays of CSR or CSC."""

    sparse, ndim = True, 2

    def __init__(self, where: str, opener: Opener, layout: SparseLayout | None = None) -> None:
        self._where, self._opener = where, opener
        with reading(where), opener() as group:
            (n, p), self._by_rows, self._members = layout or SparseLayout.of(group)  # type: ignore[misc]
            values = group[self._members[0]]
            count, self.dtype = values.shape[0], np.dtype(values.dtype).newbyteorder("=")
        check_size(where, n, p, count)
        self.shape, self.nbytes = (n, p), count * (self.dtype.itemsize + 4)
        self.chunks = (1, max(p, 2)) if self._by_rows else (max(n, 2), 1)

    def __getitem__(self, key: tuple[slice, slice]) -> Any:
        major, minor = key if self._by_rows else key[::-1]
        length, breadth = self.shape if self._by_rows else self.shape[::-1]
        first, last, _ = major.indices(length)
        with reading(self._where), self._opener() as group:
            data, indices, indptr = (group[name] for name in self._members)
            indptr = indptr[first : last + 1].astype(np.int64)
            entries, edges = slice(int(indptr[0]), int(indptr[-1])), indptr - indptr[0]
            # A piece fits 32-bit indices even when the whole does not.
            index = np.int32 if entries.stop - entries.start < 2**31 else np.int64
            data = data[entries].astype(self.dtype, copy=False)
            stored = np.int64 if indices.dtype.itemsize > 4 else index
            indices = indices[entries].astype(stored, copy=False)
            # This also checks the indices, which SciPy trusts, before they are narrowed.
            is_canonical = loops.is_canonical((edges, indices, indices), breadth)
            parts = data, indices.astype(index, copy=False), edges.astype(index)
            block = sparse.csr_array(parts, (last - first, breadth))
            block.has_canonical_format = is_canonical
        if minor.indices(breadth) != (0, breadth, 1):
            block = block[:, minor]
        return block if self._by_rows else block.T.tocsr()
