"""A tile in a byte or less for each entry, with each column in one run of bytes.

An entry is its column's offset plus its code times its column's step. A sparse tile keeps only its
stored entries, with their rows. An outlier would make the step too coarse for the rest of its
column, so it is kept apart, exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array, Floats, Ints
from ..support.native import loops
from .dense_kernels import whole_columns

GAP = 255  # the code of NaN; the numbers have the codes below it
_PATCH = 2**17  # entries that are packed at a time, within the CPU's cache
_RUN = 64  # entries of an average row at a time; fewer would waste the lines that are read
_DENSE_BYTES, _SPARSE_BYTES, _PLINK_CALLS = range(3)  # the codings, as the compiled loops know them


@dataclass(frozen=True)
class Packed:
    shape: tuple[int, int]
    codes: Array  # uint8
    rows: Array  # of each code, if the tile is sparse; else empty
    outlier_rows: Ints
    outliers: Floats
    spans: Ints  # for each column: its first code and their number, and the same of its outliers
    grid: Floats  # for each column: the offset, the step, the squared error, and its range
    is_sparse: bool = False
    is_plink: bool = False  # four of PLINK's codes to a byte

    dtype = np.dtype(np.float32)

    @classmethod
    def of_plink(cls, calls: Array, n: int) -> "Packed":
        """``calls`` has a row of bytes for each variant, as a .bed file does."""
        none = np.zeros(0, np.uint16), np.zeros(0, np.intp), np.zeros(0)
        spans, grid = _spans_and_grid_of_calls(*calls.shape)
        return cls((n, len(calls)), calls.reshape(-1), *none, spans, grid, is_plink=True)

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.codes, self.rows, self.outlier_rows, self.outliers, self.spans, self.grid

    @property
    def for_loops(self) -> tuple[Any, ...]:
        bytes_coding = _SPARSE_BYTES if self.is_sparse else _DENSE_BYTES
        return self.shape[0], _PLINK_CALLS if self.is_plink else bytes_coding, *self.parts

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in self.parts)

    def take(self, columns: Ints | slice) -> "Packed":
        """Some columns. Their codes are shared, and not copied."""
        spans = self.spans[columns]
        return replace(
            self, shape=(self.shape[0], len(spans)), spans=spans, grid=self.grid[columns]
        )

    def compacted(self) -> "Packed":
        """Without the codes of the columns that were not taken, to be sent elsewhere."""
        codes, apart = self.spans[:, :2].copy(), self.spans[:, 2:].copy()
        return replace(
            self,
            codes=_gathered(self.codes, codes),
            rows=_gathered(self.rows, codes) if self.is_sparse else self.rows,
            outlier_rows=_gathered(self.outlier_rows, apart)
            if len(self.outliers)
            else apart[:0, 0],
            outliers=_gathered(self.outliers, apart) if len(self.outliers) else self.outliers,
            spans=np.c_[_spans_of(codes[:, 1]), _spans_of(apart[:, 1])],
        )


def with_gaps_fitted(tile: Packed, design: Floats, effects: Floats) -> Packed:
    """Each gap becomes an outlier, which is kept exactly; see `gaps.fitted`."""
    loops.count_gaps(tile.for_loops, counts := np.empty(tile.shape[1], np.intp))
    rows, values = np.empty(counts.sum(), np.intp), np.empty(counts.sum())
    loops.fitted_gaps(tile.for_loops, design, effects, rows, values)
    spans = np.c_[tile.spans[:, :2], _spans_of(counts)]
    return replace(tile, outlier_rows=rows, outliers=values, spans=spans)


def packed_bytes(shape: tuple[int, int], row_panels: int, stored_entries: int | None) -> int:
    """About what all of a matrix takes; ``stored_entries`` is None for a dense one."""
    codes = shape[0] * shape[1] if stored_entries is None else 3 * stored_entries
    return codes + 64 * shape[1] * row_panels


def pack(tile: Any) -> Packed:
    """From a NumPy array or a SciPy matrix."""
    (n, p), is_sparse = tile.shape, sparse.issparse(tile)
    if is_sparse:
        tile, counts = tile.tocsr(), np.empty(p, np.intp)
        tile = tile if tile.has_sorted_indices else tile.sorted_indices()
        loops.count_places((tile.indptr, tile.indices, tile.data), counts)
        edges = np.r_[0, np.cumsum(counts)]
        rows = np.empty(edges[-1], np.uint16 if n <= 2**16 else np.uint32)
        patches = _stored_columns(tile, edges, rows)
    else:
        edges, rows = np.arange(p + 1) * n, np.zeros(0, np.uint16)
        patches = ((columns, patch.reshape(-1)) for columns, patch in whole_columns(tile))
    codes, grid = np.empty(edges[-1], np.uint8), np.zeros((p, 4))
    places, outliers = [np.zeros(0, np.intp)], [np.zeros(0)]
    for columns, values in patches:
        own = edges[columns.start : columns.stop + 1]
        found = loops.encode(values, own - own[0], codes[own[0] : own[-1]], grid[columns])
        places.append(found + own[0])
        outliers.append(values[found])
    at = np.concatenate(places)
    spans = np.c_[_spans_of(np.diff(edges)), _spans_of(np.diff(np.searchsorted(at, edges)))]
    outlier_rows = rows[at].astype(np.intp) if is_sparse else at % n
    return Packed(
        (n, p), codes, rows, outlier_rows, np.concatenate(outliers), spans, grid, is_sparse
    )


@lru_cache(maxsize=4)
def _spans_and_grid_of_calls(p: int, width: int) -> tuple[Ints, Floats]:
    """Tiles of one shape share them, which saves 64 bytes for each variant."""
    spans, grid = np.zeros((p, 4), np.intp), np.tile([0.0, 1.0, 0.0, 2.0], (p, 1))
    spans[:, 0], spans[:, 1] = np.arange(p) * width, width
    spans.flags.writeable = grid.flags.writeable = False
    return spans, grid


def _spans_of(counts: Ints) -> Ints:
    return np.c_[np.cumsum(counts) - counts, counts]  # type: ignore[no-any-return]


def _gathered(array: Array, spans: Ints) -> Array:
    found = np.empty(spans[:, 1].sum(), array.dtype)
    loops.gather_bytes(array.view(np.uint8), spans, array.itemsize, found.view(np.uint8))
    return found


def _stored_columns(tile: Any, edges: Ints, rows: Array) -> Iterator[tuple[slice, Floats]]:
    """The entries of a CSR matrix, a few columns at a time. Their ``rows`` are filled in meanwhile.

    Each patch overwrites the one before. To transpose all at once would take a second copy, and
    miss the CPU's cache at each entry.
    """
    (n, p), cursors = tile.shape, tile.indptr[:-1].astype(np.intp)
    width = max(16, max(_PATCH, _RUN * n) * p // max(1, edges[-1]))
    most = np.diff(edges[:-1][::width], append=edges[-1]).max(initial=0)
    memory, scratch = np.empty(most), np.empty(2 * most, np.intp)  # once, to spare page faults
    csr = tile.indptr, tile.indices, tile.data
    for left in range(0, p, width):
        own = edges[left : left + width + 1]
        found = rows[own[0] : own[-1]], (values := memory[: own[-1] - own[0]])
        loops.take_next_columns(csr, left, own - own[0], cursors, *found, scratch)
        yield slice(left, left + len(own) - 1), values
